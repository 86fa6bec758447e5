"""The manual's examples run, its tables are current, and its links lead somewhere."""

import re
import shlex
import subprocess
from pathlib import Path
from typing import get_args

import pytest
import typer

import hessmpc
from hessmpc.cli import build_app
from hessmpc.scenario import ControllerName, ForecastName
from tests.manual.examples import Block, Terminal, blocks
from tests.manual.tables import renewed

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
ALL_PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
PAGES = [page for page in ALL_PAGES[1:] if page.name != "tutorial.md"]
"""test_readme.py runs the README's examples, and test_wheel.py the tutorial's."""
COMMANDS = typer.main.get_command(build_app()).commands


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(name):
    return (DOCS / name).read_text("utf-8")


def is_run(block):
    return block.language != "text" and block.mark not in ("not-run", "tested-in")


def parse(line, whole=True):
    """Give a line to the real command line's parser. A mention in the text need not be `whole`."""
    _, name, *arguments = shlex.split(line)
    command = COMMANDS.get(name)
    assert command, line
    if whole:
        command.make_context(name, arguments)
    flags = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    assert {word for word in arguments if word.startswith("--")} <= {*flags, "--help"}, line


@pytest.mark.slow
@each([page for page in PAGES if any(map(is_run, blocks(page)))])
def test_a_pages_examples_run(page, tmp_path):
    with Terminal(tmp_path) as terminal:
        for block in filter(is_run, blocks(page)):
            terminal.run(block)


@each(PAGES)
def test_no_example_goes_unchecked(page):
    text, found = page.read_text("utf-8"), blocks(page)
    assert 2 * len(found) == text.count("```")
    for number, block in enumerate(found):
        if block.mark == "file":
            assert any(block.argument in later.text for later in found[number + 1 :])
        elif block.mark == "tested-in":
            assert str(page.relative_to(ROOT)) in (ROOT / block.argument).read_text("utf-8")
        elif block.mark == "not-run":
            subprocess.run(["sh", "-n"], input=block.text, text=True, check=True)
            for line in block.lines:
                if line.startswith("hessmpc "):
                    parse(line)
            for path in re.findall(r" ((?:docker|openapi|examples)/\S+)", block.text):
                assert (ROOT / path).exists(), path
        elif block.language not in ("python", "text"):
            assert block.mark in ("prints", "until"), block.text
        assert block.argument or not block.mark
    for mention in re.findall(r"`(hessmpc [a-z][^`]*)`", text):
        parse(mention, whole=False)


def test_a_wrong_example_is_noticed(tmp_path):
    with pytest.raises(Exception, match="No such option"):
        parse("hessmpc bench --quickly")
    with Terminal(tmp_path) as terminal:
        with pytest.raises(AssertionError, match="did not print"):
            terminal.run(Block("prints", "two", "sh", "echo one\n"))
        with pytest.raises(AssertionError, match="ZeroDivisionError"):
            terminal.run(Block("", "", "python", "1 / 0\n"))


@each([page for page in PAGES if "<!--table=" in page.read_text("utf-8")])
def test_a_pages_tables_are_current(page):
    text = page.read_text("utf-8")
    assert text == renewed(text), "run: python -m tests.manual.tables"


def test_every_scenario_key_controller_and_forecast_is_listed():
    names = [*hessmpc.Scenario.model_fields, *get_args(ControllerName), *get_args(ForecastName)]
    text = "".join(text_of(f"reference/{name}.md") for name in ("scenario", "controllers", "api"))
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_listed_kpis_are_those_of_a_run():
    keys = {"step_s": 1800, "import_price": 0.3, "peak_price_per_kw": 1, "grid_available": 1}
    plant = {
        "generator": {"rated_kw": 9},
        "preset": "plain",
        "battery": {"capacity_kwh": 9},
        "stores": {"NAME": {"capacity_kwh": 9}},
        "loads": {"PUMP": {"power_kw": 1, "run_h": 1}},
    }
    comparison = hessmpc.compare(None, ["rules"], plant=plant, **keys)
    (result,) = comparison.results.values()
    kpis = [key.replace("PUMP", "NAME") for key in result.kpis]
    rows = re.findall(r"^\|(`.*?)\|", text_of("reference/scenario.md").split("## KPIs")[1], re.M)
    assert set(re.findall(r"\w+", " ".join(rows))) == {*kpis, "link_loss_kwh"}


@pytest.mark.parametrize(
    ("package", "pattern", "page", "table"),
    [
        ("optimization", r'(?:code=|concede\([\w.]+, )"(\w+)"', "reference/api.md", "warnings"),
        ("service", r'\blog\(\s*"(\w+)"', "guides/service.md", "events"),
    ],
)
def test_the_listed_warnings_and_events_are_those_in_the_code(package, pattern, page, table):
    source = "".join(path.read_text("utf-8") for path in (ROOT / package).rglob("*.py"))
    listed = text_of(page).split(f"<!--table={table}-->")[1].split("\n\n")[1]
    names = re.findall(r"\w+", " ".join(re.findall(r"^\|(`.*?)\|", listed, re.M)))
    assert set(names) == set(re.findall(pattern, source))


def test_the_index_lists_every_page():
    listed = {DOCS / path for path in re.findall(r"\]\((.*?)\)", text_of("README.md"))}
    assert listed == set(ALL_PAGES[1:]) - {DOCS / "README.md"}


@each(ALL_PAGES)
def test_links_within_the_manual_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_pages_that_code_and_examples_name_exist():
    folders = "hessmpc", "service", "optimization", "plant", "benchmarks", "examples"
    files = [path for name in folders for path in (ROOT / name).rglob("*")]
    text = "".join(f.read_text("utf-8") for f in files if f.suffix in (".py", ".toml", ".html"))
    named = set(re.findall(r"docs/[\w/-]+\.md", text))
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
