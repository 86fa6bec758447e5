import csv
import errno
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hessmpc.runs import output
from hessmpc.runs.output import check_writable, safe_csv, write_files
from hessmpc_plant.errors import InputError
from tests.hessmpc.results import made_up_result, made_up_series


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() or not any(path.iterdir()))
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_series_csv_has_the_interface_columns_and_nine_decimals(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "ROWS_PER_CHUNK", 100)
    result = made_up_result()
    result.save(tmp_path)
    table = pd.read_csv(tmp_path / "series.csv")
    assert ",".join(table) == (
        "time,pv_kw,load_kw,pv_supply_kw,battery_kw,supercap_kw,grid_kw,unserved_kw,"
        "battery_soc,supercap_soc,source"
    )
    np.testing.assert_allclose(table.iloc[:, 1:-1], result.series.iloc[:, :-1], rtol=0, atol=1e-9)
    assert table["time"].iloc[-1] == "2026-06-01T00:59:50+02:00"


@pytest.mark.parametrize("zone", ["Europe/Vienna", "America/St_Johns", "Asia/Kathmandu", "UTC"])
def test_times_carry_their_own_offset_across_a_change_of_clocks(zone):
    series = made_up_series(9000, "2023-10-29", zone)
    table = pd.read_csv(io.StringIO("".join(output.series_csv(series))))
    assert table["time"].tolist() == [time.isoformat() for time in series.index]


def test_kpis_json_is_flat_and_says_which_data_and_forecast(tmp_path):
    made_up_result(kpis={"import_kwh": np.float64(2.5), "life": float("inf")}).save(tmp_path)
    assert json.loads((tmp_path / "kpis.json").read_text()) == {
        "format_version": 1,
        "controller": "hierarchical",
        "forecast": "persistence",
        "data": "made-up data",
        "import_kwh": 2.5,
        "life": None,
    }


def test_a_file_name_that_is_not_unicode_does_not_stop_the_output(tmp_path):
    made_up_result(data_label="caf\udce9.csv").save(tmp_path)
    assert "caf?.csv" in (tmp_path / "report.html").read_text("utf-8")


def test_each_earlier_result_is_kept_with_a_word_and_other_files_are_not_touched(tmp_path, caplog):
    write_files(tmp_path, {"a": "1st", "mine": "keep"})
    assert caplog.text == ""
    write_files(tmp_path, {"a": "2nd", "b": ["1", "2"]})
    write_files(tmp_path, {"a": "3rd", "b": "12"})
    assert contents(tmp_path) == {
        **{"a": "3rd", "b": "12", "mine": "keep"},
        **{"earlier/1/a": "1st", "earlier/2/a": "2nd", "earlier/2/b": "12"},
    }
    assert f"a and b moved to {tmp_path / 'earlier' / '2'}" in caplog.messages[-1]


def test_the_same_result_again_is_not_kept_twice(tmp_path, caplog):
    made_up_result().save(tmp_path)
    made_up_result().save(tmp_path)
    assert (set(contents(tmp_path)), caplog.text) == (set(output.RUN_FILES), "")


def test_a_check_of_the_link_goes_with_the_run_that_it_was_made_from(tmp_path):
    write_files(tmp_path, {"series.csv": "old"})
    write_files(tmp_path, {"link.json": "of old"})
    write_files(tmp_path, {"series.csv": "new"})
    kept = {"earlier/1/series.csv": "old", "earlier/1/link.json": "of old"}
    assert contents(tmp_path) == {"series.csv": "new", **kept}


def test_another_commands_tables_stay_for_scripts_that_read_them_and_are_named(tmp_path, caplog):
    write_files(tmp_path, {"kpis.json": "run", "report.html": "run"})
    write_files(tmp_path, {"comparison.csv": "compared", "report.html": "compared"})
    assert (tmp_path / "kpis.json").read_text() == "run"
    assert "left in place: kpis.json." in caplog.text


def test_a_users_own_file_named_earlier_is_kept(tmp_path):
    write_files(tmp_path, {"earlier": "mine", "a": "old"})
    write_files(tmp_path, {"a": "new"})
    assert contents(tmp_path) == {"earlier": "mine", "a": "new", "earlier_/1/a": "old"}


def full_disk():
    yield "half"
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_leaves_the_old_files(tmp_path):
    write_files(tmp_path, {"a": "old"})
    with pytest.raises(InputError, match="No space left"):
        write_files(tmp_path, {"a": "new", "b": full_disk()})
    assert contents(tmp_path) == {"a": "old"}


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(InputError):
        write_files(tmp_path / "new" / "deeper", {"a": full_disk()})
    assert contents(tmp_path) == {}


def test_a_file_that_cannot_be_replaced_brings_the_others_back(tmp_path, monkeypatch):
    write_files(tmp_path, {"a": "old", "c": "open elsewhere"})
    replace = Path.replace

    def locked(source, target):
        if tmp_path / "c" in (source, target):
            raise PermissionError(errno.EACCES, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match="Permission denied"):
        write_files(tmp_path, dict.fromkeys("abc", "new"))
    assert contents(tmp_path) == {"a": "old", "c": "open elsewhere"}


def test_an_unusable_folder_is_named_before_anything_runs(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "report.html").mkdir()
    with pytest.raises(InputError, match="file is not a folder"):
        check_writable(tmp_path / "file" / "out")
    with pytest.raises(InputError, match=r"report\.html: a folder has that name"):
        check_writable(tmp_path)
    with pytest.raises(InputError, match="too long"):
        check_writable(tmp_path / ("x" * 300))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+2", "@SUM(A1)", "\t=1", "\r=1", "  =1"])
def test_text_that_looks_like_a_formula_stays_text(text):
    rows = list(csv.reader(io.StringIO(safe_csv([text, "b"], [[text, 'x,"y"\n=1']]), newline="")))
    assert rows == [[f"'{text}", "b"], [f"'{text}", 'x,"y"\n=1']]


def test_negative_numbers_stay_numbers_and_missing_ones_are_empty():
    assert safe_csv("abc", [[-1.5, None, float("nan")]]).splitlines() == ["a,b,c", "-1.5,,"]
