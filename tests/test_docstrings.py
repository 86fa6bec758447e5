"""Each public name has a docstring that names its arguments, and an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import hessmpc
from hessmpc.local_service import local_service
from tests.marks import slow_among

USUAL_URL = "http://127.0.0.1:8000"


@pytest.fixture(scope="module")
def service_url():
    with local_service(workers=1) as url:
        yield url


def arguments_of(public):
    if isinstance(public, type) and issubclass(public, Exception):
        return []
    return list(inspect.signature(public).parameters)


def named_in(docstring):
    """The names that head an entry, as in `low_kw, high_kw: ...`, or stand in backticks."""
    prose = docstring.partition(">>>")[0]
    heads = re.findall(r"^ +((?:\**\w+,\s+)*\**\w+):", prose, re.M)
    return set(re.findall(r"\w+", " ".join(heads))) | set(re.findall(r"`(\w+)`", prose))


@pytest.mark.parametrize("name", hessmpc.__all__)
def test_the_docstring_names_every_argument(name):
    public = getattr(hessmpc, name)
    assert set(arguments_of(public)) - named_in(public.__doc__) == set()


@pytest.mark.parametrize(
    "name", slow_among(hessmpc.__all__, "Client", "Result", "StudyResult", "run_study")
)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch, request):
    docstring = getattr(hessmpc, name).__doc__
    if USUAL_URL in docstring:
        docstring = docstring.replace(USUAL_URL, request.getfixturevalue("service_url"))
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(docstring, {"hessmpc": hessmpc}, name, None, 0)
    assert example.examples, "there is no example"
    assert not any(line.options.get(doctest.SKIP) for line in example.examples)
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed, "".join(
        report
    )


def test_the_openapi_file_has_no_python_example():
    assert ">>>" not in (Path(__file__).parents[1] / "openapi/openapi.json").read_text()
