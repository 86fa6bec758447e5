"""Runs, comparisons, studies and sizing under a tariff, with bills worked out by hand."""

import pickle

import pandas as pd
import pytest

import hessmpc
from hessmpc.report.comparison import comparison_report
from hessmpc.report.run import run_report
from hessmpc.runs.study.definition import load_study
from hessmpc_plant.errors import InputError

HOURS = pd.date_range("2026-06-30", periods=48, freq="h", tz="Europe/Amsterdam")
TARIFF = {
    "currency": "EUR",
    "tax": 0.25,
    "fixed_per_day": 1,
    "import": [{"per_kwh": 0.2}, {"per_kwh": 0.2, "hours": "18:00-20:00"}],
    "export": [{"per_kwh": 0.05}],
    "demand": [{"per_kw": 4, "minutes": 60}],
}
SPOT = {"currency": "EUR", "import": [{"spot": True, "per_kwh": 0.1}]}
LOSSLESS = {"converter_efficiency": 1, "charge_efficiency": 1, "discharge_efficiency": 1}


def shop(**keys):
    """It draws 2 kW, and 6 kW from 18:00 to 20:00, on the last day of June and the next."""
    battery = {"capacity_kwh": 8, "min_soc": 0, "max_soc": 1, **LOSSLESS}
    return {
        "meter_load": pd.Series(2.0 + 4 * HOURS.hour.isin([18, 19]), HOURS),
        "interpolation": "hold",
        "plant": {
            "preset": "plain",
            "battery": battery | {"max_charge_kw": 4, "max_discharge_kw": 4},
            "grid": {"inverter_efficiency": 1},
        },
        "tariff": TARIFF,
        "step_s": 900,
        "days": 2,
    } | keys


def test_a_run_is_billed_month_by_month_under_the_whole_tariff():
    result = hessmpc.simulate(**shop(controller="rules"))
    energy, demand, fixed = 1.25 * (44 * 0.2 + 12 * 0.4), 1.25 * 4 * 6, 1.25
    assert list(result.bills.index) == ["2026-06", "2026-07"]
    for part, amount in {"energy": energy, "demand": demand, "fixed": fixed}.items():
        assert list(result.bills[f"{part}_without_storage"]) == pytest.approx([amount] * 2)
    assert result.kpis["bill_without_storage"] == pytest.approx(2 * (energy + demand + fixed))
    assert result.kpis["peak_import_kw"] == pytest.approx(6)
    prices = result.series[["import_price", "export_price"]]
    assert list(prices.loc["2026-06-30 17:45"]) == pytest.approx([0.25, 0.05])
    assert list(prices.loc["2026-06-30 18:00"]) == pytest.approx([0.5, 0.05])


@pytest.fixture(scope="module")
def planned():
    return hessmpc.simulate(**shop(step_s=1800))


def test_a_plan_spreads_the_days_energy_as_far_as_the_battery_allows():
    """It charges over 18 hours what it gives in two: 18 (peak - 2) = 2 (6 - peak)."""
    load_kw = shop()["meter_load"].shift(-10, freq="D")
    result = hessmpc.simulate(**shop(meter_load=load_kw, step_s=1800, days=1))
    assert result.kpis["peak_import_kw"] == pytest.approx(2.4, abs=0.01)


def test_bills_csv_has_the_months_and_leaves_with_its_run(planned, tmp_path):
    planned.save(tmp_path)
    saved = pd.read_csv(tmp_path / "bills.csv", index_col="month")
    assert list(saved["total_without_storage"]) == pytest.approx([17 + 30 + 1.25] * 2)
    hessmpc.simulate(**shop(controller="rules", tariff=None)).save(tmp_path)
    assert [path.parent.name for path in tmp_path.rglob("bills.csv")] == ["1"]


def test_the_report_has_the_months_in_the_currency_and_no_pv(planned):
    report = run_report(planned)
    text, _, table = next(s.blocks for s in report.sections if s.title == "Monthly bills")
    assert "EUR" in text
    assert "EUR" in report.conclusion
    assert table.rows[2][:6] == ["2026-06", "Without storage", "17.00", "30.00", "1.25", "48.25"]
    assert "PV" not in report.body()
    assert not [note for note in planned.notes if "warning" in note]


def test_a_comparison_shows_each_runs_months():
    results = hessmpc.compare(controllers="rules,filter", **shop()).results
    report = comparison_report(results)
    table = next(s.blocks[-1] for s in report.sections if s.title == "Monthly bills")
    assert [row[1] for row in table.rows] == ["Without storage", "rules", "filter"] * 3
    assert table.rows[0][5] == "96.50"


def test_sizing_scales_energy_by_the_day_and_peaks_by_the_month():
    demand = [{"per_kw": 4, "minutes": 60}, {"per_kw": 0.1, "minutes": 60, "price_period": "day"}]
    costs = {"battery": {"price_per_kwh": 100, "life_years": 10}}
    keys = shop(controller="rules", tariff=TARIFF | {"demand": demand}, costs=costs)
    found = hessmpc.size_by_money(**keys)
    assert found.best.bill_per_year == pytest.approx(365 * (17 + 1.25 + 0.75) + 12 * 30)
    assert max(offer.sizes["battery"].capacity_kwh for offer in found.offers) == 50, "of 56 a day"


def test_a_data_files_prices_give_way_to_the_tariff():
    columns = {"pv_kw": 0.0, "meter_load_kw": 1.0, "import_price": 9.0, "spot_price": 0.1}
    keys = shop(data=pd.DataFrame(columns, HOURS), meter_load=None, days=1, step_s=1800)
    result = hessmpc.simulate(**keys)
    assert result.kpis["bill_without_storage"] == pytest.approx(1.25 * (5.2 + 4 + 1))
    assert sum("unused" in note for note in result.notes) == 2


def test_spot_prices_are_billed_and_recorded():
    result = hessmpc.simulate(**shop(tariff=SPOT, spot_price=0.05, controller="rules"))
    assert result.kpis["bill"] == pytest.approx(112 * 0.15)
    assert list(result.series[["spot_price", "import_price"]].mean()) == pytest.approx([0.05, 0.15])


@pytest.mark.parametrize(
    ("spot_price", "cause"),
    [
        (None, "--spot-price"),
        (pd.Series(0.1, HOURS[:30]), "end too early"),
        (pd.Series(85.0, HOURS), "--spot-price-unit"),
    ],
)
def test_unfit_spot_prices_are_refused(spot_price, cause):
    with pytest.raises(InputError, match=cause):
        hessmpc.simulate(**shop(tariff=SPOT, spot_price=spot_price, controller="rules"))


def test_coarse_readings_or_steps_and_the_tariffs_own_notes_are_named():
    tariff = TARIFF | {"demand": [{"per_kw": 4}], "notes": ["Made up."]}
    keys = shop(controller="rules", tariff=tariff, interpolation="linear")
    notes = " ".join(hessmpc.simulate(**keys).notes)
    for words in ("Made up.", "readings' step of", "--interpolation hold"):
        assert words in notes
    quarters = keys["meter_load"].resample("15min").ffill()
    keys |= {"meter_load": quarters, "step_s": 1800, "days": 1}
    assert "run's step of 30 min" in " ".join(hessmpc.simulate(**keys).notes)


def test_a_scenario_keeps_changes_or_replaces_its_tariff():
    scenario = pickle.loads(pickle.dumps(hessmpc.Scenario(tariff=TARIFF)))
    assert scenario.updated({"days": 3}).tariff == hessmpc.load_tariff(TARIFF)
    changes = {"tax": 0.1, "export": []}
    assert scenario.updated({"tariff": changes}).tariff == hessmpc.load_tariff(TARIFF | changes)
    assert scenario.updated({"tariff": SPOT}).tariff == hessmpc.load_tariff(SPOT)
    assert scenario.updated({"tariff": None}).tariff is None


@pytest.fixture
def study(tmp_path):
    shop()["meter_load"].rename("meter_load_kw").to_csv(tmp_path / "meter.csv", index_label="time")
    for name, price in (("a", 0.1), ("b", 0.3)):
        (tmp_path / f"{name}.toml").write_text(f"[[import]]\nper_kwh = {price}\n")
    (tmp_path / "study.toml").write_text(
        'meter_load = "meter.csv"\ncontroller = "rules"\nstep_s = 900\nplant.preset = "plain"\n'
        '[sweep]\ntariff = ["a.toml", "b.toml"]\n"tariff.tax" = [0, 0.5]\n'
    )
    return tmp_path / "study.toml"


def test_a_study_sweeps_tariffs_and_their_keys(study):
    runs = pickle.loads(pickle.dumps(load_study(study))).runs
    swept = [(run.scenario.tariff.imports[0].per_kwh, run.scenario.tariff.tax) for run in runs]
    assert swept == [(0.1, 0), (0.1, 0.5), (0.3, 0), (0.3, 0.5)]


@pytest.mark.slow
def test_a_study_runs_again_only_what_a_changed_tariff_touches(study):
    hessmpc.run_study(study, study.parent / "out", workers=1)
    (study.parent / "b.toml").write_text("[[import]]\nper_kwh = 0.4\n")
    again = hessmpc.run_study(study, study.parent / "out", workers=1)
    assert again.reused == 2
    bills = [outcome.kpis["bill"] for _, outcome in again.runs]
    assert bills == pytest.approx([56 * price for price in (0.1, 0.15, 0.4, 0.6)])
