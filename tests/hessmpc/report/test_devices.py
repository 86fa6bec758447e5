"""A car in each kind of report, and at the DC link. Every figure is worked out by hand."""

import base64

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc.link.steps import steps_of
from hessmpc.report.comparison import comparison_report
from hessmpc.report.devices import energy_kwh
from hessmpc.report.page import Figure
from hessmpc.report.purchase import purchase_report
from hessmpc.report.run import run_report
from hessmpc.report.sizing import sizing_report
from hessmpc.runs.study.report import study_report
from tests.hessmpc.test_scheduled_stores import CAR, NIGHT_PRICE, NO_SUN, TRIP, plant

approx = pytest.approx
SLOW = CAR | {"max_charge_kw": 1}
"""It gains 7.5 of the 12 kWh that it lacks by 07:30."""
MISSED = "The store car was below the SoC asked of it once, by up to 4.5 kWh."


def home(car=CAR, grid=(), **keys):
    return {
        "plant": plant(grid, car=car),
        "stores": {"car": {"trips": [TRIP], "initial_soc": 0.6}},
        "pv": NO_SUN,
        "meter_load": 0.5,
        "import_price": 0.3,
        "day": "2026-06-01",
        "step_s": 1800,
        "controller": "rules",
    } | keys


def section(report, title="The store car"):
    (found,) = (each for each in report.sections if each.title == title)
    return found


def test_a_run_shows_the_cars_power_and_charge_with_its_floor_and_its_absence():
    table, _, power, charge = section(run_report(hessmpc.simulate(**home()))).blocks
    assert [line["name"] for line in power.spec["data"]] == ["Electric power"]
    assert ["Electricity taken (kWh)", "24"] in table.rows
    for plot in (power, charge):
        (away,) = plot.spec["layout"]["shapes"]
        assert (away["x0"], away["x1"]) == ("2026-06-01 07:30:00", "2026-06-01 18:00:00")
    floor, soc = (
        np.frombuffer(base64.b64decode(line["y"]["bdata"]), "<f4") for line in charge.spec["data"]
    )
    assert np.flatnonzero(floor).tolist() == [14]  # The step that ends at 07:30.
    assert [floor[14], soc[14], soc[35]] == approx([80, 80, 60])


def test_a_saving_that_comes_from_an_emptier_car_says_so():
    # The rule refills the car in the evening, and the plan leaves that for the next night.
    run = hessmpc.simulate(**home(controller="stochastic", import_price=NIGHT_PRICE))
    assert "a saving of 3.60" in run.conclusion
    assert "The rule ended with 12 kWh more in storage" in run_report(run).body()
    keys = {"stores": {"car": {"trips": [TRIP], "initial_soc": 0.8}}, "import_price": NIGHT_PRICE}
    run = hessmpc.simulate(**home(controller="stochastic", **keys))
    assert "though storage ended 12 kWh emptier than it began" in run.conclusion


def test_the_energy_adds_up_with_the_car_and_the_inverters_loss():
    found = energy_kwh(hessmpc.simulate(**home(grid={"inverter_efficiency": 0.8})))
    assert {label: kwh for label, kwh in found.items() if kwh} == approx(
        {
            "Import": 12 + 24 / 0.8,
            "All that came in": 42,
            "Load served": 12,
            "To the store car": 24,
            "Lost in the inverter": 6,
        }
    )


def test_an_unmet_need_opens_the_conclusion_of_a_run_and_of_a_comparison():
    assert hessmpc.simulate(**home(SLOW)).conclusion.startswith(MISSED)
    assert "was below" not in hessmpc.simulate(**home()).conclusion
    comparison = hessmpc.compare(None, ["rules", "filter"], **home(SLOW))
    assert comparison.conclusion.startswith("The store car did not get all it needed in any run.")
    blocks = section(comparison_report(comparison.results)).blocks
    assert ["Furthest below that charge (kWh)", "4.50", "4.50"] in blocks[0].rows
    assert sum(isinstance(block, Figure) for block in blocks) == 4


@pytest.mark.slow
def test_both_sizings_name_an_unmet_need():
    costs = {"battery": {"price_per_kwh": 100, "life_years": 10, "max_kwh": 2}}
    by_money = hessmpc.size_by_money(**home(SLOW, costs=costs, days=1))
    keys = home(SLOW, step_s=10, days=1)
    keys["plant"]["supercap"] = {"max_charge_kw": 1, "max_discharge_kw": 1}
    for_target = hessmpc.size(**keys, max_dumped_pct=5, max_kwh=0.01)
    for report in (purchase_report(by_money), sizing_report(for_target)):
        assert MISSED in report.conclusion
        assert section(report).blocks


@pytest.mark.slow
def test_a_study_names_the_runs_that_leave_a_need_unmet(tmp_path):
    (path := tmp_path / "study.toml").write_text("""
        controller = "rules"
        step_s = 1800
        plant = { preset = "plain", pv.rated_kw = 1000, stores.car.capacity_kwh = 60 }
        stores.car.trips = [{ leave = "07:30", back = "18:00", kwh = 12, soc = 0.8 }]
        sweep."plant.stores.car.max_charge_kw" = [1, 11]
    """)
    report = study_report(hessmpc.run_study(path, tmp_path / "out", workers=1))
    name = "stores car maximum charge 1 kW"
    assert report.conclusion.startswith(f"The store car did not get all it needed with “{name}”.")
    (table,) = section(report).blocks
    missed = table.header.index("Times below the charge asked of it")
    assert [row[missed] for row in table.rows] == ["1", "0"]


@pytest.mark.parametrize(("at", "load_kw"), [("bus", 11), ("meter", 0)])
def test_the_dc_link_bears_a_car_only_if_that_is_on_the_bus(at, load_kw, tmp_path):
    run = hessmpc.simulate(**home(CAR | {"at": at}))
    run.save(tmp_path)
    sheet = tmp_path / "sheet.csv"
    pd.read_csv(tmp_path / "series.csv").to_csv(sheet, sep=";", decimal=",", index=False)
    plan = hessmpc.plan(
        start="2026-06-01T00:00:00Z",
        plant=plant(car=CAR | {"at": at}),
        state={"store_soc": {"car": 0.5}},
        upper={"pv_kw": [0, 0], "load_kw": 0, "stores": {"car": {"min_soc": 1}}},
        options={"deadline_ms": 60_000},
    )
    if at == "meter":
        with pytest.raises(hessmpc.InputError, match="a store, load or PV on the meter's side"):
            steps_of(plan)
    for source in (run, tmp_path, sheet, *[plan] * (at == "bus")):
        assert steps_of(source).table["load_kw"].iloc[0] == approx(load_kw, abs=1e-6)
