"""Sample exports from outside the repository, as they are and as other programs save them."""

import csv
import io
import json
import re
from functools import partial

import pandas as pd
import pytest

from hessmpc import read
from hessmpc_optimization.messages.parsing import decode
from hessmpc_plant.errors import InputError


def cases(folder):
    for case in json.loads((folder / "expected.json").read_text()):
        options = {key: case[key] for key in ("column", "timezone", "unit", "stamp") if case[key]}
        yield case, folder / case["file"], partial(read, quantity=case["quantity"], **options)


@pytest.mark.parametrize("folder", ["files", "files/made_up"])
def test_every_export_reads_as_labelled(measured, folder):
    for case, path, reader in cases(measured / folder):
        table = reader(path).table
        energy = (table["value"] * table["duration_s"]).sum() / 3600
        total = {"price": table["value"].mean(), "ghi": energy / 1000}.get(case["quantity"], energy)
        assert total == pytest.approx(case["total"], rel=0.005), path.name
        if case["first_utc"]:
            assert table.index[0] == pd.Timestamp(case["first_utc"]), path.name
        if folder == "files/made_up":
            assert set(table["duration_s"]) == {case["step_s"]}, path.name


def separated(text, delimiter, decimal=".", quoting=csv.QUOTE_MINIMAL):
    own, saved = max(";,", key=text.count), io.StringIO()
    rows = csv.reader(io.StringIO(text), delimiter=own)
    marked = ([re.sub(r"^ *(\d*)[.,](\d+)$", rf"\1{decimal}\2", c) for c in row] for row in rows)
    csv.writer(saved, delimiter=delimiter, quoting=quoting).writerows(marked)
    return saved.getvalue()


def dated(text, form):
    for pattern in (
        r"(?P<y>20\d\d)-(?P<m>\d\d)-(?P<d>\d\d)",
        r"(?P<d>1[3-9]|[23]\d)[./](?P<m>\d\d)[./](?P<y>20\d\d)",
        r"(?P<m>[01]\d)[-/](?P<d>\d\d)[-/](?P<y>20\d\d)",
    ):
        if re.search(pattern, text):
            return re.sub(
                pattern,
                lambda m: f"{pd.Timestamp('{y}-{m}-{d}'.format(**m.groupdict())):{form}}",
                text,
            )
    return text


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
SAVINGS = {
    "tabs": partial(separated, delimiter="\t"),
    "commas": partial(separated, delimiter=","),
    "quoted": partial(separated, delimiter=",", quoting=csv.QUOTE_ALL),
    "semicolons": partial(separated, delimiter=";", decimal=","),
    **{
        form: partial(dated, form=form) for form in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y")
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("saving", [*ENCODINGS, *SAVINGS])
def test_an_export_saved_again_reads_the_same(measured, tmp_path, saving):
    compared = 0
    for _, path, reader in cases(measured / "files/made_up"):
        if path.suffix == ".parquet" or (path.suffix == ".xml" and saving in SAVINGS):
            continue
        text = decode(path.read_bytes())
        content = SAVINGS[saving](text).encode() if saving in SAVINGS else text.encode(saving)
        (tmp_path / path.name).write_bytes(content)
        if (saving, path.name) == ("%m/%d/%Y", "omie_day.txt"):  # OMIE puts the day first
            with pytest.raises(InputError, match=r"not a valid time.*--date-order"):
                reader(tmp_path / path.name)
            continue
        pd.testing.assert_frame_equal(
            reader(tmp_path / path.name).table, reader(path).table, obj=path.name
        )
        compared += 1
    assert compared >= 10
