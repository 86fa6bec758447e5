import io

import pytest

from hessmpc.data.documents import MAX_DOCUMENT_BYTES, read_json, read_toml
from hessmpc.scenario import load_plant
from hessmpc_optimization.messages.parsing import parse_json
from hessmpc_plant.errors import InputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_document_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "file"
    path.write_bytes(f'name = "Zürich"{line_end}days = 2{line_end}'.encode(encoding))
    assert read_toml(path) == {"name": "Zürich", "days": 2}
    path.write_bytes(f'{{{line_end}"name": "Zürich"}}'.encode(encoding))
    assert read_json(path) == {"name": "Zürich"}


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("[1]".encode("utf-16"))))
    assert read_json("-") == [1]


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("min_soc = 0,5", "decimal point"),
        ("name = \u201cRoof\u201d", "straight quotes"),
        (r'data = "C:\Users\me.csv"', "forward slashes"),
        ("controller = filter", "in quotes"),
        ("noise = False", "lower case"),
    ],
)
def test_a_common_slip_gets_its_line_and_its_remedy(tmp_path, line, hint):
    (tmp_path / "a.toml").write_text(f"days = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"a.toml: .*line 2.*{hint}"):
        read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "is empty"),
        (b'{"a": 1, "a": 2}', "'a' is given twice"),
        (b"[" * 100_000, "nested too deeply"),
        (b"9" * 5000, "not valid JSON"),
    ],
    ids=["empty", "repeated key", "deep", "long number"],
)
def test_bad_json_names_its_origin_and_cause(raw, cause):
    with pytest.raises(InputError, match=f"the body: .*{cause}"):
        parse_json(raw, "the body")


def test_a_missing_or_oversized_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_toml(tmp_path / "none.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_toml(tmp_path)
    (tmp_path / "big.json").write_bytes(b" " * (MAX_DOCUMENT_BYTES + 1))
    with pytest.raises(InputError, match="limit is 8 MB"):
        read_json(tmp_path / "big.json")


def test_a_misspelt_key_gets_the_nearest_right_one(tmp_path):
    (tmp_path / "plant.toml").write_text("[battery]\ncapacity_kw = 5\n", encoding="utf-16")
    with pytest.raises(InputError, match=r"battery\.capacity_kw: .*did you mean 'capacity_kwh'"):
        load_plant(tmp_path / "plant.toml")
