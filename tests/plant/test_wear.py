from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hessmpc_plant.devices.ageing import cycles
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.simulation.wear import transients, wear_kpis


def day(soc):
    times = pd.date_range("2026-01-01", periods=8640, freq="10s", tz="UTC")
    return pd.DataFrame({"battery_soc": soc, "pv_kw": 0.0, "battery_kw": 0.0}, times)


def test_rainflow_counts_the_example_of_astm_e1049():
    counted = Counter()
    for depth, count in zip(
        *cycles(np.array([-2, 1, 1, -3, 0, 5, -1, 3, -4, 4, -2.0])), strict=True
    ):
        counted[depth] += count
    assert counted == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


@given(st.lists(st.integers(0, 8), min_size=1, max_size=30))
def test_full_cycles_are_half_the_path_of_the_soc(levels):
    depths, counts = cycles(np.array(levels) / 8)
    assert depths @ counts == pytest.approx(np.abs(np.diff(levels)).sum() / 16)


def test_one_cycle_of_40_percent_a_day_lasts_13_and_a_half_years():
    kpis = wear_kpis(day(np.repeat([0.9, 0.5], 4320)), Plant(), 0.5)
    assert kpis["battery_cycles"] == 1
    assert kpis["battery_full_cycles"] == pytest.approx(0.4)
    assert kpis["battery_fade_pct"] == pytest.approx(0.2846, abs=1e-4)
    assert kpis["battery_life_years"] == pytest.approx(1975.3 / 0.4 / 365.25, rel=1e-4)


def test_ending_full_does_not_lengthen_life():
    kpis = wear_kpis(day(0.9), Plant(), 0.5)
    assert kpis["battery_full_cycles"] == pytest.approx(0.2)
    assert kpis["battery_life_years"] == pytest.approx(1975.3 / 0.4 / 365.25, rel=1e-4)


@pytest.mark.parametrize(("capacity_kwh", "years"), [(10.0, 100), (0.0, 0)])
def test_an_idle_or_absent_battery_has_finite_figures(capacity_kwh, years):
    kpis = wear_kpis(day(0.5), Plant().updated({"battery": {"capacity_kwh": capacity_kwh}}), 0.5)
    assert kpis.pop("battery_life_years") == years
    assert set(kpis.values()) == {0}


@pytest.mark.parametrize("step_s", [1, 10])
def test_only_fast_transients_that_the_battery_answers_reach_it(step_s):
    def held(*levels_kw):
        return np.repeat(levels_kw, 300 // step_s).astype(float)

    # A fall that it answers, a rise that it does not, a small fall, a fall that it worsens.
    pv_kw, battery_kw = held(500, 300, 500, 460, 300), held(0, 200, 200, 100, 0)
    assert transients(pv_kw, battery_kw, step_s, fast_kw=50) == (3, 1)
