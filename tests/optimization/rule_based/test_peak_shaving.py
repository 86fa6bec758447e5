"""The cap for each month, on loads whose answers are worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc_optimization.controllers.peak_shaving import lowest_cap_kw
from tests.optimization.rule_based.rig import drive, lossless

NO_SUPERCAP = {"capacity_kwh": 0.0}


def plant(kwh=100.0, kw=1000.0, **battery):
    battery |= {"capacity_kwh": kwh, "max_charge_kw": kw, "max_discharge_kw": kw}
    return lossless(battery=battery, supercap=NO_SUPERCAP)


@pytest.mark.parametrize(
    ("site", "hours_kw", "cap_kw"),
    [
        (plant(), [100, 300, 300, 100], 250),  # 100 kWh over two hours.
        (plant(kw=20), [100, 300, 300, 100], 280),
        (plant(discharge_efficiency=0.8), [100, 300, 300, 100], 260),
        (plant(), [300, 200, 300], 700 / 3),  # The dip gives back only the cap less 200.
        (plant(), [], 0),
    ],
)
def test_the_lowest_cap_is_set_by_energy_power_and_recharge(site, hours_kw, cap_kw):
    assert lowest_cap_kw(site, np.array(hours_kw, float), 3600) == pytest.approx(cap_kw)


def test_it_holds_a_stated_cap_and_then_the_peak_that_is_paid_for():
    load_kw = [100, 100, 280, 280, 300, 200, 200]
    run = drive("peak_shaving", plant(), 0, load_kw, (0.0, 0.5), step_s=3600, cap_kw=160)
    assert run["grid_kw"].tolist() == pytest.approx([160, 140, 180, 280, 300, 300, 200])


def test_a_spike_raises_the_cap_only_by_what_it_adds_to_its_quarter_hour():
    load_kw = [100] * 14 + [400] + [50]
    run = drive("peak_shaving", plant(), 0, load_kw, (0.0, 0.5), step_s=60, cap_kw=100)
    assert run["grid_kw"].iloc[-1] == pytest.approx(120)


def test_a_battery_that_may_not_charge_from_the_grid_takes_only_spare_pv():
    hours = pd.date_range("2026-06-01", periods=24, freq="h", tz="UTC")
    result = hessmpc.simulate(
        pv=pd.Series(np.where(hours.hour == 12, 130.0, 60.0), hours), load=100,
        plant=plant(charge_from_grid=False), controller="peak_shaving", step_s=1800,
        interpolation="hold", peak_shaving={"cap_kw": 500},
    )  # fmt: skip
    assert result.kpis["stored_change_kwh"] == pytest.approx(30)
    assert result.kpis["pv_dumped_pct"] == pytest.approx(0)


@pytest.mark.parametrize(("charge", "february_kw"), [({}, 150), ({"ratchet": 0.9}, 180)])
def test_each_months_cap_comes_from_the_weeks_before_it(charge, february_kw):
    """Each noon has two hours at 200 kW, of which 100 kWh shave 50 kW. One January day has 250."""
    hours = pd.date_range("2026-01-01", "2026-02-03", freq="h", tz="UTC", inclusive="left")
    noon_kw = np.where((hours.month == 1) & (hours.day == 2), 250.0, 200.0)
    load_kw = pd.Series(np.where(hours.hour.isin([12, 13]), noon_kw, 100.0), hours)
    grid_kw = hessmpc.simulate(
        pv=0 * load_kw, load=load_kw, plant=plant(), controller="peak_shaving", step_s=1800,
        interpolation="hold", day="2026-01-03", days=31, initial_battery_soc=1.0,
        tariff={"import": [{"per_kwh": 0.1}], "demand": [{"per_kw": 10} | charge]},
    ).series["grid_kw"]  # fmt: skip
    assert grid_kw.groupby(grid_kw.index.month).max().tolist() == pytest.approx([200, february_kw])
