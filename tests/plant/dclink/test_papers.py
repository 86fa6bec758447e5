"""The two papers' links in time. 'The model' is an independent one, from the same parameters."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hessmpc_plant.dclink import argyrou, kumar, trackers
from hessmpc_plant.dclink.cases import Case, Powers, load_step
from hessmpc_plant.dclink.design import Link
from hessmpc_plant.dclink.loops import tuned
from hessmpc_plant.dclink.response import respond
from hessmpc_plant.devices.electrical.battery import BatteryCell
from hessmpc_plant.devices.electrical.pack import Pack
from hessmpc_plant.devices.storage import Store

PRINTED = pd.read_csv(
    Path(__file__).parents[2] / "optimization/rule_based/argyrou_tables.csv",
    comment="#",
    dtype={0: str},
)
TRACKERS = [trackers.perturb_and_observe, trackers.incremental_conductance]


def run(design, case, finer=1, **changes):
    link = Link(**design | changes)
    return respond(link, tuned(link, [case]), case, finer=finer)


@cache
def house(table):
    return run(argyrou.DESIGN, argyrou.preset(table).case)


def house_with(pv_w, load_w, battery_soc=0.5, supercap_soc=0.7):
    return argyrou.house(argyrou.Table(pv_w, load_w, battery_soc, supercap_soc, (), 0), "")


@pytest.mark.parametrize(
    ("table", "at_limit_s", "ripple_v"),
    [("4.2", [8.6, 23.3], 5), ("4.3", [4.8], 3), ("4.4", [8.4, 20.3], 5), ("4.5", [7.6], 4)],
)
def test_the_battery_reaches_its_limits_and_the_link_ripples_as_published(
    table, at_limit_s, ripple_v
):
    assert argyrou.at_limit_s(house(table)) == pytest.approx(at_limit_s, abs=0.2)
    assert house(table).ripple.peak_to_peak_v == pytest.approx(ripple_v, abs=1)


@pytest.mark.parametrize(
    ("table", "near"), [("4.2", 3e-5), ("4.3", 7e-5), ("4.4", 3e-5), ("4.5", 3e-5)]
)
def test_the_supercapacitors_charge_is_as_published_at_each_seconds_end(table, near):
    rows = PRINTED[(PRINTED["table"] == table) & (PRINTED["end"] % 1 == 0)]
    rows = rows.iloc[int(table == "4.5") :]  # Its first row gives the SoC at the start.
    trace = house(table).trace
    ours = np.interp(rows["end"] - 0.001, trace.time_s, trace.supercap_soc)
    assert ours == pytest.approx(rows["supercap_soc"], abs=near)


def test_the_steps_widen_the_published_band_of_ripple():
    assert (house("4.2").min_v, house("4.2").max_v) == pytest.approx((396.9, 404.3), abs=0.2)


@pytest.mark.parametrize("notch", [False, True])
def test_4775_microfarads_ripple_by_5_volts_at_3_kilowatts(notch):
    case = house_with([3000], [3000])
    response = run(argyrou.DESIGN, case, capacitance_mf=4.775, notch=notch)
    assert response.ripple.peak_to_peak_v == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(("notch", "thd_pct", "phase_deg"), [(False, 18, 10), (True, 0.1, 0)])
def test_a_notch_keeps_the_ripple_out_of_the_grid_current(notch, thd_pct, phase_deg):
    ripple = run(argyrou.DESIGN, house_with([2871], [0], 0.9, 0.95), notch=notch).ripple
    assert ripple.thd_pct == pytest.approx(thd_pct, rel=0.05, abs=0.1)
    assert ripple.phase_deg == pytest.approx(phase_deg, abs=0.5)


def test_the_supercapacitor_slows_the_battery_but_does_not_steady_the_link():
    def rise_ms(trace):
        reached = [(trace.battery_a > f * trace.battery_a[-1]).argmax() for f in (0.1, 0.9)]
        return 1000 * np.diff(trace.time_s[reached]).item()

    case = house_with([0], [3000], battery_soc=0.85)
    alone = run(argyrou.DESIGN, replace(case, stores={"battery": case.stores["battery"]}))
    helped = run(argyrou.DESIGN, case)
    assert rise_ms(alone.trace) == pytest.approx(4, abs=0.2)
    assert rise_ms(helped.trace) == pytest.approx(np.log(9) * 31.83, rel=0.02)
    assert abs(helped.min_v - alone.min_v) < 0.1


def test_the_rate_limiter_ramps_the_battery():
    trace = run(argyrou.DESIGN, house_with([0], [3000]), rate_limit_kw_per_s=5.0).trace
    battery_v = 14 * (3.2416 + 1.3905 / 2 - 1.3781 / 4 + 0.9206 / 8)
    assert np.interp(0.3, trace.time_s, trace.battery_a) * battery_v == pytest.approx(
        1500, rel=0.01
    )


def test_without_its_ripple_a_3_kilowatt_step_dips_as_the_closed_form_says():
    link = Link(**argyrou.DESIGN)
    response = run(argyrou.DESIGN, load_step(link, 3, {}), phases=3, kp=2.79 / 3, ki=324.81 / 3)
    assert 400 - response.min_v == pytest.approx(4.26, abs=0.03)


def test_halving_the_time_step_moves_the_houses_extremes_by_under_one_percent():
    fine = run(argyrou.DESIGN, argyrou.preset("4.3").case, finer=2)
    assert 400 - fine.min_v == pytest.approx(400 - house("4.3").min_v, rel=0.01)
    assert fine.max_v - 400 == pytest.approx(house("4.3").max_v - 400, rel=0.01)


def test_the_day_of_table_4_1_fills_and_empties_the_battery_as_published():
    capacity_kwh = 14 * 69 * BatteryCell.full_j / 3.6e6
    store = Store(capacity_kwh=capacity_kwh, converter_efficiency=1, min_soc=0.2, max_soc=0.9)
    pack, socs = Pack(store, BatteryCell(0.5)), []
    hours = PRINTED[(PRINTED["table"] == "4.1") & (PRINTED["start"] % 1 == 0)]
    for deficit_kw in np.repeat(hours["load_w"] - hours["pv_w"], 100) / 1000:
        pack.apply(float(np.clip(deficit_kw, *pack.range_kw(36))), 36)
        socs.append(pack.soc)
    assert np.isclose(socs, 0.9).argmax() / 100 + 0.01 == pytest.approx(10.3, abs=0.05)
    assert np.isclose(socs, 0.2).argmax() / 100 + 0.01 == pytest.approx(19.1, abs=0.05)


def test_pv_reaches_the_link_as_published():
    published_w = {1000: 2871, 900: 2579, 800: 2286, 600: 1696, 400: 1105, 200: 520}
    ours = {sun: trackers.at_link_w(trackers.maximum(sun), 400) for sun in published_w}
    assert ours == pytest.approx(published_w, abs=1)


@pytest.mark.parametrize("tracker", TRACKERS)
def test_a_tracker_finds_table_3_3s_maximum_through_the_thesis_scenario(tracker):
    suns = [1000, 800, 600, 400, 200, 1000]
    samples = trackers.track(tracker, np.repeat(suns, 40), 175.0)
    for level, sun in enumerate(suns):
        settled = samples[40 * level + 32 : 40 * level + 40]
        mean_w = np.mean([sample.power_w for sample in settled])
        assert mean_w == pytest.approx(trackers.maximum(sun).power_w, rel=1e-4)
    assert mean_w == pytest.approx(2887.55, rel=1e-3)
    assert np.mean([sample.voltage_v for sample in settled]) == pytest.approx(181.06, abs=0.5)


@pytest.mark.parametrize("tracker", TRACKERS)
def test_a_tracker_climbs_from_weak_to_full_sun_in_23_samples(tracker):
    assert trackers.maximum(200).voltage_v == pytest.approx(169.6, abs=0.1)
    assert argyrou.samples_to_maximum(tracker) == pytest.approx(23, abs=2)


@pytest.mark.parametrize(
    ("changes", "deviation_pct", "recovery_ms"),
    [
        ({}, 5.0, 39),
        ({"scale_references": False}, 11.2, 174),
        ({"split_s": 1e-4, "battery_share": 1.0}, 4.7, None),
        ({"capacitance_mf": 12.0}, 3.1, None),
    ],
)
def test_kumars_step_is_that_of_the_model(changes, deviation_pct, recovery_ms):
    response = run(kumar.DESIGN, kumar.preset().case, **changes)
    assert response.deviation_pct == pytest.approx(deviation_pct, rel=0.1)
    if recovery_ms:
        assert 1000 * response.settle_s == pytest.approx(recovery_ms, rel=0.1)


def test_kumars_battery_and_grid_end_up_sharing_the_deficit_seven_to_three():
    trace = run(kumar.DESIGN, kumar.preset().case).trace
    ends_w = 48 * trace.battery_a[-1], trace.grid_w[-1], 16.2 * trace.supercap_a[-1]
    assert ends_w == pytest.approx((0.7 * 156, 0.3 * 156, 0), abs=3)


def test_the_grid_takes_kumars_transient_when_the_supercapacitor_is_empty():
    stores = dict(kumar.preset().case.stores)
    stores["supercap"] = stores["supercap"]._replace(soc=0.0)
    case = Case("", [Powers(), Powers(resistor_w=128)], stores)
    response = run(kumar.DESIGN, case)
    assert response.trace.grid_w.max() > 110
    assert response.peak_a["supercap"] < 0.2
