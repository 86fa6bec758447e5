"""A meter's own record gives the meter's bill, and columns add up wherever one is named."""

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc_plant.errors import InputError
from tests.hessmpc.test_init import run

TIMES = pd.date_range("2026-06-01", periods=96, freq="15min", tz="Europe/Amsterdam", name="time")
SUNNY = TIMES.hour.isin([11, 12])
PV_KW = pd.Series(5.0 * SUNNY, TIMES)
IMPORT_KW, EXPORT_KW = pd.Series(2.0 * ~SUNNY, TIMES), pd.Series(2.0 * SUNNY, TIMES)
TARIFF = {"import": [{"per_kwh": 0.3}], "export": [{"per_kwh": 0.1}], "demand": [{"per_kw": 5}]}
BILL = 44 * 0.3 - 4 * 0.1 + 2 * 5
PLANT = {"preset": "plain", "pv": {"rated_kw": 5}, "battery": {"capacity_kwh": 4}}
SITE = {"plant": PLANT, "tariff": TARIFF, "controller": "rules", "step_s": 300}


def warnings_of(result):
    return [note for note in result.notes if note.startswith("warning")]


@pytest.fixture
def meter(tmp_path):
    night = TIMES.hour < 7
    columns = {
        "Import day (kWh)": IMPORT_KW.where(~night),
        "Import night (kWh)": IMPORT_KW.where(night),
        "Export (kWh)": EXPORT_KW,
    }
    (pd.DataFrame(columns) / 4).to_csv(tmp_path / "meter.csv")
    return tmp_path / "meter.csv"


@pytest.mark.parametrize(("side", "delivered_kw"), [("meter_pv", 5), ("pv", 5 * 0.98 * 0.97)])
def test_the_bill_without_storage_is_the_meters(side, delivered_kw, meter):
    bought = {"file": meter, "column": ["Import day (kWh)", "Import night (kWh)"]}
    keys = {"grid_import": bought, "grid_export": meter, side: PV_KW, "step_s": 900}
    result = hessmpc.simulate(**SITE | keys)
    assert result.kpis["bill_without_storage"] == pytest.approx(BILL)
    assert result.series["meter_load_kw"][SUNNY].to_numpy() == pytest.approx(delivered_kw - 2)
    assert result.kpis["bill"] < BILL - 0.5
    assert warnings_of(result) == []


@pytest.mark.parametrize("netting", ["none", "hour", "month"])
def test_it_is_so_with_short_steps_and_with_both_ways_in_one_reading(netting):
    bought, sold = np.random.default_rng(1).uniform(0, 3, (2, 96))
    table = pd.DataFrame({"grid_import_kw": bought, "grid_export_kw": sold * SUNNY}, TIMES)
    tariff = TARIFF | {"netting": netting}
    result = hessmpc.simulate(**SITE | {"data": table.assign(pv_kw=PV_KW), "tariff": tariff})
    real = hessmpc.bill(table, tariff, column="grid_import_kw", export_column="grid_export_kw")
    assert result.kpis["bill_without_storage"] == pytest.approx(real.total)
    assert any("in and out again" in note for note in result.notes)


def test_one_signed_column_will_do_and_too_little_pv_is_named():
    keys = {"grid_import": IMPORT_KW - EXPORT_KW, "meter_pv": PV_KW / 10, "step_s": 900}
    result = hessmpc.simulate(**SITE | keys)
    assert result.kpis["bill_without_storage"] == pytest.approx(BILL)
    (warning,) = warnings_of(result)
    assert "negative for 2 h" in warning
    assert "-1.5 kW" in warning


def test_a_limit_that_changes_the_record_is_named():
    plant = PLANT | {"grid": {"max_export_kw": 1}}
    keys = {"grid_import": IMPORT_KW, "grid_export": -EXPORT_KW, "meter_pv": PV_KW, "plant": plant}
    assert "change 2 kWh" in " ".join(warnings_of(hessmpc.simulate(**SITE | keys)))


def test_an_export_column_that_is_left_out_is_named(meter):
    result = hessmpc.simulate(**SITE, grid_import={"file": meter, "column": [2, 3]}, pv=PV_KW)
    assert "not taken as export" in " ".join(warnings_of(result))


def test_a_data_file_that_has_the_load_is_not_read_as_a_record():
    table = pd.DataFrame({"pv_kw": PV_KW, "load_kw": 1.0, "grid_kw": 9.0})
    assert hessmpc.simulate(**SITE, data=table).kpis["load_kwh"] == pytest.approx(24)


def test_a_named_array_without_its_data_is_warned_of():
    result = hessmpc.simulate(**SITE, grid_import=IMPORT_KW)
    assert "runs without it" in " ".join(warnings_of(result))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"grid_import": IMPORT_KW, "meter_load": 2}, "leave out meter_load"),
        ({"grid_export": EXPORT_KW, "pv": PV_KW}, "needs the same meter's grid_import"),
        ({"meter_load": {"file": IMPORT_KW, "column": []}}, "name 1 to 100 columns"),
        ({"meter_load": {"file": IMPORT_KW, "column": [2, 0.5]}}, "name or number"),
    ],
)
def test_inputs_that_do_not_fit_together_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        hessmpc.simulate(**SITE, **keys)


def test_repeated_flags_add_columns_up(meter):
    printed = run("read", meter, "--quantity", "load", "--column", 2, "--column", 3).stdout
    assert [row.split(",")[2] for row in printed.split()[1:]] == [f"{kw:g}" for kw in IMPORT_KW]
    flags = "--meter-load-column", 2, "--meter-load-column", 3, "--import-price", 1
    (meter.parent / "s.toml").write_text(
        'plant.preset = "plain"\nstep_s = 900\ncontroller = "rules"'
    )
    printed = run("simulate", meter.parent / "s.toml", "--meter-load", meter, *flags).stdout
    assert "the bill was 44" in printed
    with pytest.raises(InputError, match="named twice"):
        hessmpc.read(meter, "load", column=[2, "Import day (kWh)"])
