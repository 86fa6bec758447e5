"""The KPIs at the edges of their definitions in docs/reference/scenario.md, for a 200 kW array."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.simulation.kpis import kpis

PLANT = Plant().updated({"pv": {"rated_kw": 200}})


def figures(start="12:00", step_s=60, steps=10, **columns):
    times = pd.date_range(f"2026-06-01T{start}+02:00", periods=steps, freq=f"{step_s}s")
    names = ("pv", "load", "pv_supply", "battery", "supercap", "grid", "unserved")
    return kpis(pd.DataFrame({f"{name}_kw": 0.0 for name in names} | columns, times), PLANT)


def test_an_idle_night_holds_every_block_and_all_else_is_zero():
    found = figures()
    assert found.pop("grid_held_pct") == 100
    assert set(found.values()) == {0}


@pytest.mark.parametrize(("start", "held_pct"), [("12:02:00", 100), ("12:01:59", 200 / 3)])
def test_blocks_follow_the_clock_and_not_the_start_of_the_run(start, held_pct):
    """The grid steps up after three minutes: at 12:05, or a second before."""
    found = figures(start, pv_kw=100.0, grid_kw=np.repeat([40.0, 90], [3, 7]))
    assert found["grid_held_pct"] == approx(held_pct)


@pytest.mark.parametrize(("pv_kw", "held_pct"), [(1.9, 100), (2.0, 100), (2.1, 0)])
def test_one_step_above_a_hundredth_of_the_rating_makes_a_block_daylight(pv_kw, held_pct):
    found = figures(pv_kw=[0, pv_kw] + [0] * 8, grid_kw=[0.0, 50] * 5)
    assert found["grid_held_pct"] == held_pct


@pytest.mark.parametrize(("spread_kw", "held_pct"), [(2.009, 100), (2.011, 0)])
@pytest.mark.parametrize("level_kw", [-70, 70])
def test_a_held_block_varies_by_a_hundredth_of_the_rating_at_any_level(
    level_kw, spread_kw, held_pct
):
    found = figures(pv_kw=100.0, grid_kw=[level_kw, level_kw + spread_kw] * 5)
    assert found["grid_held_pct"] == held_pct


@pytest.mark.parametrize("step_s", [1, 10, 60])
@pytest.mark.parametrize(("change_kw", "seconds"), [(20.009, 0), (20.011, 60), (-20.011, 60)])
def test_a_jump_past_a_tenth_of_the_rating_counts_for_a_minute(step_s, change_kw, seconds):
    grid_kw = np.repeat([70, 70 + change_kw], 120 // step_s)
    found = figures(step_s=step_s, steps=len(grid_kw), grid_kw=grid_kw)
    assert found["ramp_violations"] * step_s == seconds


def test_fractions_of_a_kilowatt_count_in_full():
    """Five minutes each way. Of 0.9 kW of PV at the bus, 0.18 are dumped."""
    found = figures(pv_kw=1.0, pv_supply_kw=0.72, grid_kw=[0.6, -0.24] * 5)
    assert (found["import_kwh"], found["export_kwh"]) == approx((0.05, 0.02))
    assert found["pv_dumped_pct"] == approx(20)


def test_stores_that_work_against_each_other_cancel_in_the_peak():
    assert figures(battery_kw=30.0, supercap_kw=-50.0)["peak_storage_kw"] == 20
