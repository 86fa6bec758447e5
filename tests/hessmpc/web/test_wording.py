"""No message on the page names a flag of the command line."""

import ast
import re
from pathlib import Path
from typing import get_args

import pytest

import hessmpc
import hessmpc_optimization
import hessmpc_plant
from hessmpc.data.feeds import worded
from hessmpc.data.sources import Source
from hessmpc.web.job_request import FileRole, JobRequest
from hessmpc.web.wording import reworded
from tests.hessmpc.web.orders import hourly, sun, upload

FLAG = re.compile(r"--[a-z]")
ROOT = Path(hessmpc.__file__).parent
ORDER = JobRequest.model_validate(
    {"starter": "house", "files": {role: upload("", "a --b.csv") for role in get_args(FileRole)}}
)


def texts_with_flags(*folders):
    """Every string in the code that names a flag, with a word for each part that is filled in."""
    for path in (path for folder in folders for path in folder.rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}  # docstrings
        for node in nodes:
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            if id(node) not in skipped and isinstance(node, ast.JoinedStr | ast.Constant):
                skipped.update(map(id, parts))
                text = "".join(str(p.value) if isinstance(p, ast.Constant) else "pv" for p in parts)
                if FLAG.search(text):
                    yield text


@pytest.mark.parametrize("key", [*get_args(FileRole), "irradiance"])
def test_every_flag_that_a_reader_names_becomes_a_field_of_the_page(key):
    texts = list(texts_with_flags(ROOT / "data/readers"))
    assert len(texts) > 30
    for text in [*texts, *(f"--{name.replace('_', '-')}" for name in Source.model_fields)]:
        if text not in ("--file", "--dni-column", "--dhi-column"):
            said = reworded(worded(text, key), ORDER)
            assert not FLAG.search(said), said
            assert said.count("“") == len(FLAG.findall(text)), said


def test_no_other_text_that_a_job_can_reach_keeps_a_flag():
    packages = (Path(each.__file__).parent for each in (hessmpc_plant, hessmpc_optimization))
    own = (ROOT / name for name in ("data", "runs", "report", "starters"))
    for text in texts_with_flags(*own, *packages):
        for order in (ORDER, JobRequest()):
            assert not FLAG.search(reworded(text, order)), text


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (
            "if that is the meter's sign, give --pv-scale -1",
            "if that is the meter's sign, set “Scale” to -1",
        ),
        ("give --latitude and --longitude", "set “Latitude” and “Longitude”"),
        ("has no column 'x' (--load-column);", "has no column 'x' (“Column”);"),
        ("else set pv.rated_kw in --plant", "else set “PV array (kW)”"),
        ("has no column load_kw, and", "has no column load_kw, and"),
        ("raise costs.battery.max_kwh.", "raise “Largest battery (kWh)”."),
        (
            "a --b.csv: column 'min_soc --day' is empty",
            "a --b.csv: column 'min_soc --day' is empty",
        ),
    ],
)
def test_advice_reads_as_a_sentence_and_the_users_own_text_stays(message, said):
    assert reworded(message, ORDER) == said


def test_the_notes_of_a_report_and_the_detail_of_an_error_name_no_flag(answer):
    files = {"data": upload(hourly("pv_kw,load_kw", lambda time: f"{sun(0.1)(time)},1"))}
    order = {"starter": "house", "files": files, "controllers": ["rules"], "hold": False}
    result = answer("run", order)["result"]
    for html in (result["html"], result["files"]["report.html"]):
        assert "see “PV array (kW)” and “Scale”" in html
    assert not FLAG.search(str(answer("run", order | {"day": "2030-01-01"})["error"]))
