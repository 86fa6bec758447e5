"""Wiring, permissions, limits by the hour, standby and the peak, on the lossless house."""

import subprocess
import sys
from base64 import b64decode

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import hessmpc
from hessmpc.report.run import run_report
from hessmpc.runs.simulation import as_scenario, load_profile, run_on
from hessmpc_plant.devices.electrical.battery import BatteryCell
from hessmpc_plant.devices.electrical.pack import Pack
from tests.hessmpc.house import PLANT, House, cheap_nights, house, own, site, sun

PREDICTIVE = ["stochastic", "hierarchical", "battery_only"]
each_controller = pytest.mark.parametrize(
    "controller", [*PREDICTIVE, "filter", "rules", "ramp_rate", "fuzzy", "peak_shaving"]
)
each_live_controller = pytest.mark.parametrize("controller", ["stochastic", "hierarchical"])


def run(data, controller, plant=None, **keys):
    """In steps of a minute, at which the lower layer runs too."""
    keys = house(data, controller=controller, step_s=60, horizon_min=5, block_s=1800) | keys
    scenario = as_scenario(None, keys).updated({"plant": plant or {}})
    return run_on(scenario, load_profile(scenario, scenario.plant))


@each_controller
def test_load_and_pv_on_the_meters_side_pass_no_inverter(controller):
    data = site(meter_pv_kw=lambda h: 1 * (10 <= h < 14), meter_load_kw=3, import_price=0.5)
    plant = {"grid": {"inverter_efficiency": 0.8}, "battery": {"capacity_kwh": 0}}
    kpis = run(data, controller, plant, forecast="perfect").kpis
    assert (kpis["load_kwh"], kpis["pv_generated_kwh"]) == approx((72, 4))
    assert kpis["import_kwh"] - kpis["pv_dumped_pct"] / 100 * 4 == approx(68)
    assert kpis["bill_without_storage"] == approx(34)


def test_the_report_plots_what_is_on_the_meters_side():
    sections = run_report(run(site(meter_pv_kw=2, meter_load_kw=3), "rules")).sections
    (plot,) = (section.blocks[1] for section in sections if section.title == "PV and load")
    drawn = (
        np.frombuffer(b64decode(line["y"]["bdata"]), line["y"]["dtype"])
        for line in plot.spec["data"]
    )
    assert [values.max() for values in drawn] == approx([2, 2, 3])


def test_the_ensemble_learns_an_ac_coupled_site_as_well():
    data = site(4, meter_pv_kw=sun, meter_load_kw=0.5)
    kpis = run(data, "stochastic", day="2026-06-03", initial_battery_soc=0.5, block_s=10).kpis
    assert (kpis["import_kwh"], kpis["pv_dumped_pct"]) == approx((0, 0), abs=0.01)


@each_controller
def test_the_inverters_rating_holds(controller):
    data = site(pv_kw=sun, load_kw=0, meter_load_kw=1)
    series = run(data, controller, {"grid": {"inverter_kw": 2}}).series
    assert (series["grid_kw"] - 1).abs().max() == approx(2)


@each_controller
def test_the_battery_never_trades_with_the_grid_where_that_is_forbidden(controller):
    prices = {"import_price": cheap_nights, "export_price": lambda h: 0.25 * (18 <= h < 20)}
    plant = {"battery": {"charge_from_grid": False, "discharge_to_grid": False}}
    series = run(site(pv_kw=sun, load_kw=0.7, **prices), controller, plant, objective="cost").series
    battery_kw, grid_kw = series["battery_kw"], series["grid_kw"]
    assert (battery_kw * grid_kw).min() > -1e-6
    assert battery_kw.min() < -0.5


@each_controller
def test_limits_and_a_floor_by_the_hour_are_kept(controller):
    rules = {"max_export_kw": lambda h: 1 if 12 <= h < 14 else None}
    rules["min_battery_soc"] = lambda h: 0.8 * (18 <= h < 23)
    series = run(site(pv_kw=sun, load_kw=0.7, **rules), controller).series
    assert series["grid_kw"].between_time("12:00", "13:59").min() >= -1 - 1e-6
    assert series["grid_kw"].min() < -1.5
    assert series["battery_soc"].between_time("18:30", "22:59").min() >= 0.8 - 1e-6


@pytest.mark.parametrize("controller", PREDICTIVE)
def test_a_floor_is_reached_by_the_time_that_it_begins(controller):
    data = site(pv_kw=0, load_kw=1, min_battery_soc=lambda h: 0.8 * (18 <= h < 23))
    socs = run(data, controller).series["battery_soc"]
    assert socs.between_time("18:00", "22:59").min() == approx(0.8, abs=0.01)


@pytest.mark.parametrize("controller", PREDICTIVE)
def test_an_hour_with_no_import_is_prepared_for(controller):
    data = site(pv_kw=0, load_kw=2, max_import_kw=lambda h: 0 if 18 <= h < 19 else 20)
    result = run(data, controller)
    assert result.series["grid_kw"].between_time("18:00", "18:59").max() == approx(0, abs=1e-6)
    assert result.kpis["unserved_kwh"] == approx(0, abs=1e-3)


@each_controller
def test_standby_at_the_floor_is_made_good_from_the_grid(controller):
    plant = {"battery": {"min_soc": 0.2, "standby_kw": 0.05}}
    result = run(site(pv_kw=0, load_kw=1), controller, plant)
    assert result.series["battery_soc"].min() >= 0.2 - 1e-6
    assert result.kpis["import_kwh"] - result.kpis["stored_change_kwh"] == approx(25.2)


@each_live_controller
def test_a_pmu_brings_a_drained_battery_back_to_its_floor(controller):
    plant = PLANT.updated({"battery": {"min_soc": 0.2, "standby_kw": 0.05}})
    live = House(0.19, plant, controller=controller, forecast=own(pv_kw=0, load_kw=1))
    live.run(0, 1, 0, 1, drain_kw=0.05)
    assert 0.2 - 1e-4 <= live.soc <= 0.2 + 24 * 0.005  # It may buy the day's standby ahead.


@each_live_controller
def test_a_pmu_obeys_the_limits_that_come_with_its_forecast(controller):
    forecast = own(pv_kw=6, load_kw=1, max_export_kw=lambda h: 2 if h < 11.5 else 20)
    live = House(1.0, controller=controller, forecast=forecast)
    assert live.run(11, 11.5, 6, 1)["export"] == approx(1)
    assert live.run(11.5, 12, 6, 1)["export"] > 3


def test_the_bill_counts_each_months_highest_slot():
    """Half of one slot at 9 kW makes its mean 5 kW in June; July's peak is 1 kW."""
    data = site(2, 15, pv_kw=0, load_kw=lambda h: 9 if h == 10 else 1, import_price=0.1)
    data.index += data.index[96] - data.index[0] + 28 * (data.index[96] - data.index[0])
    kpis = run(data, "rules", days=2, peak_price_per_kw=3).kpis
    assert (kpis["bill"], kpis["peak_import_kw"]) == approx((0.1 * 50 + 3 * (5 + 1), 5))
    assert kpis["bill_without_storage"] == approx(kpis["bill"])


@pytest.mark.parametrize("controller", PREDICTIVE)
def test_a_peak_is_shaved(controller):
    """20 h at 1 kW and 4 h at 4 kW are 36 kWh: 1.5 kW all day, with 10 kWh for the evening."""
    data = site(2, pv_kw=0, load_kw=lambda h: 4 if h % 24 >= 20 else 1, import_price=0.1)
    keys = {"objective": "cost", "peak_price_per_kw": 10, "forecast": "perfect"}
    assert run(data, controller, **keys).kpis["peak_import_kw"] == approx(1.5, abs=0.05)


@each_live_controller
def test_a_pmu_defends_the_months_peak_between_plans_and_after_a_restart(controller, tmp_path):
    """With an empty battery a peak of 2 kW is set. Then 5 kW come unforeseen, at a cheap time."""
    forecast = own(pv_kw=0, load_kw=2, import_price=lambda h: 0.1 if h < 6 else 0.3)
    # A kW more in the cheap hours would save 1.20 on each of the month's days.
    keys = {"options": {"objective": "cost", "peak_price_per_kw": 50}, "forecast": forecast}
    keys |= {"controller": controller, "state_file": tmp_path / "state"}
    assert House(0.0, **keys).run(0, 0.51, 0, 2)["import"] == approx(1.02, abs=0.01)
    restarted = House(0.5, **keys)
    assert restarted.run(1, 1.5, 0, 2)["import"] == approx(1, abs=0.02)
    assert 1.9 < restarted.run(1.5, 2, 0, lambda h: 5 if h > 1.6 else 2)["import"] <= 2.01


def test_an_inherited_megawatt_is_warned_of_wherever_the_plant_is_used(tmp_path, caplog):
    (tmp_path / "plant.toml").write_text("[pv]\nrated_kw = 5\n")
    site(pv_kw=lambda h: sun(h) / 2, load_kw=1).rename_axis("time").to_csv(tmp_path / "site.csv")
    flags = ["--plant", "plant.toml", "--data", "site.csv", "--controller", "rules", "--out", "out"]
    done = subprocess.run(
        [sys.executable, "-m", "hessmpc", "simulate", *flags],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert "plant_defaults" in done.stderr
    assert "Supercapacitor: 5.74 kWh" in done.stdout
    assert "plant_defaults" in (tmp_path / "out/report.html").read_text()
    hessmpc.Pmu(hessmpc.Planner(), hessmpc.load_plant(tmp_path / "plant.toml"))
    assert "plant_defaults" in caplog.text


@pytest.mark.parametrize(
    ("column", "words"),
    [({"min_battery_soc": 40}, "fraction"), ({"max_import_kw": -1}, "negative")],
)
def test_a_rule_that_cannot_be_true_is_refused(column, words):
    with pytest.raises(hessmpc.InputError, match=words):
        run(site(pv_kw=0, load_kw=1, **column), "rules")


def test_a_limit_whose_column_is_blank_limits_nothing(tmp_path):
    site(pv_kw=4, load_kw=1, max_export_kw=None).rename_axis("time").to_csv(tmp_path / "site.csv")
    result = run(tmp_path / "site.csv", "rules", initial_battery_soc=1.0)
    assert result.kpis["export_kwh"] == approx(72)


def test_the_electrical_plant_has_the_standby_loss_and_the_taper_too():
    """24 h at 0.05 kW are 1.2 of 10 kWh. At an SoC of 0.75 the limit is halfway from 5 to 1 kW."""
    keys = {"plant_model": "electrical", "initial_battery_soc": 0.75}
    idle = run(site(pv_kw=0, load_kw=0), "rules", {"battery": {"standby_kw": 0.05}}, **keys)
    assert idle.series["battery_soc"].iloc[-1] == approx(0.63, abs=0.015)
    tapered = PLANT.updated({"battery": {"taper_soc": 0.5, "full_charge_kw": 1}}).battery
    assert Pack(tapered, BatteryCell(0.75)).range_kw(10)[0] == approx(-3)
