"""The README's examples run, and the manual's links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

COMMANDS = [["-m", *shlex.split(line)] for line in re.findall(r"^hessmpc \w+ .*", README, re.M)]
SCRIPTS = [["-c", code] for code in re.findall(r"```python\n(.*?)```", README, re.S)]


def test_the_readme_has_examples_of_both_kinds_and_lists_every_page():
    assert COMMANDS
    assert SCRIPTS
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in README] == []


@pytest.mark.parametrize("arguments", COMMANDS + SCRIPTS, ids=lambda a: " ".join(a[1:3])[:16])
def test_a_readme_example_runs(arguments, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    done = subprocess.run(
        [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"optimal|held \(%\)", done.stdout, re.I)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_manual_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
