from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hessmpc_plant.devices.electrical.battery import BatteryCell
from hessmpc_plant.devices.electrical.pack import Pack
from tests.optimization.rule_based.rig import drive, lossless

TABLES = pd.read_csv(Path(__file__).with_name("argyrou_tables.csv"), comment="#", dtype={0: str})
NO_RATE_LIMIT = {"rate_limit_pct_per_min": 1e9}


def energy_j(soc):
    """Of one supercapacitor cell, at the thesis's SoC, which counts charge (eq. 23 and 25)."""
    volts = (np.sqrt(2100**2 + 2 * 623 * 8100 * soc) - 2100) / 623
    return 2100 * volts**2 / 2 + 623 * volts**3 / 3


def by_energy(soc):
    return energy_j(soc) / energy_j(1)


def case_of(plant, now):
    """Table 3.6 numbers its cases by the deficit and the SoCs; section 3.9.1 has the first four."""
    battery, supercap, deficit = plant.battery, plant.supercap, now.load_kw >= now.pv_kw
    room = now.battery_soc - battery.min_soc if deficit else battery.max_soc - now.battery_soc
    group = 2 * deficit + (room <= 1e-6)
    if not supercap.capacity_kwh:
        return 1 + group
    full = now.supercap_soc >= supercap.max_soc - 1e-6
    empty = now.supercap_soc <= supercap.min_soc + 1e-6
    return 3 * group + (2 if full else 3 if empty else 1)


@cache
def replay(table):
    """The thesis's system in closed loop, in 100 steps per second or hour of the table."""
    rows, hourly = TABLES[TABLES["table"] == table].reset_index(), table == "4.1"
    plant = lossless(
        pv={"rated_kw": 3.0},
        # 14 x 69 cells, and 24.
        battery={"capacity_kwh": 966 * BatteryCell.full_j / 3.6e6, "min_soc": 0.2, "max_soc": 0.9},
        supercap={
            "capacity_kwh": 0.0 if hourly else 24 * energy_j(1) / 3.6e6,
            "min_soc": by_energy(0.5),
            "max_soc": by_energy(0.95),
        },
    )
    # Table 4.5 starts at 0.9501, yet reads 0.95001 a second later with no power drawn.
    supercap_share = 0.5 if hourly else rows["supercap_soc"][int(table == "4.5")]
    if table == "4.3":  # The thesis's filter starts at 0, and ours settled: add the first swing.
        supercap_share += 420 / (2 * np.pi * 5) / (37.6 * 8100)
    steps = (100 * (rows["end"] - rows["start"])).round().astype(int)
    run = drive(
        "rules",
        plant,
        np.repeat(rows["pv_w"], steps) / 1000,
        np.repeat(rows["load_w"], steps) / 1000,
        socs=(None, by_energy(supercap_share)),
        step_s=36 if hourly else 0.01,
        battery=Pack(plant.battery, BatteryCell(rows["battery_soc"][0])),
        time_constant_s=1 / (2 * np.pi * 5),  # Its cut-off is 5 Hz.
        **NO_RATE_LIMIT,
    )
    return rows, run.assign(case=[case_of(plant, now) for now in run["seen"]])


@pytest.mark.parametrize("table", ["4.1", "4.2", "4.3", "4.4", "4.5"])
def test_cases_follow_the_thesis_in_order_and_time(table):
    rows, run = replay(table)
    printed, ours = (frame[frame["case"].diff() != 0] for frame in (rows, run))
    assert ours["case"].tolist() == printed["case"].tolist()
    # Times are printed to 0.1. The battery's first SoC is rounded by up to 0.000005, or 180 J.
    before_w = rows["battery_w"].shift().abs()[printed.index]
    rounding = (180 / before_w[before_w > 0]).reindex(printed.index, fill_value=0) * (
        table != "4.1"
    )
    assert (
        np.abs(ours.index / 100 - printed["start"].to_numpy()) <= 0.11 + rounding.to_numpy()
    ).all()


@pytest.mark.parametrize("table", ["4.1", "4.2", "4.3", "4.4", "4.5"])
def test_settled_powers_are_the_thesis_to_a_watt(table):
    rows, run = replay(table)
    rows = rows[rows["end"] - rows["start"] > 0.65]  # Shorter rows are all change of case.
    middles = run.iloc[(50 * (rows["start"] + rows["end"])).round().astype(int)]
    for name in ("battery", "grid"):
        assert 1000 * middles[f"{name}_kw"].to_numpy() == pytest.approx(rows[f"{name}_w"], abs=1)


@pytest.mark.parametrize("table", ["4.2", "4.3", "4.4", "4.5"])
def test_supercapacitor_charge_follows_the_thesis(table):
    rows, run = replay(table)
    rows = rows.iloc[int(table == "4.5") :]
    ends = run.iloc[(100 * rows["end"]).round().astype(int) - 1]
    # A step of 1 kW moves it by 0.0001.
    assert ends["supercap_soc"].to_numpy() == pytest.approx(
        by_energy(rows["supercap_soc"]), abs=1e-4
    )


def test_the_tables_cover_all_twelve_cases():
    assert set(TABLES["case"]) == set(range(1, 13))


def test_rate_limiter_ramps_the_battery_and_leaves_the_rest_to_the_supercapacitor():
    run = drive(
        "rules", lossless(), 0, [0, 50, 50, 50, 50], time_constant_s=0, rate_limit_pct_per_min=12
    )
    assert run["battery_kw"].tolist() == pytest.approx([0, 20, 40, 50, 50])
    assert run["supercap_kw"].tolist() == pytest.approx([0, 30, 10, 0, 0])


def test_javeds_rival_shares_only_what_exceeds_the_threshold():
    settings = {"battery_threshold_kw": 100, "threshold_share": 0.75, "time_constant_s": 0}
    run = drive("rules", lossless(), [0, 0, 300], [80, 180, 0], **settings, **NO_RATE_LIMIT)
    assert run["battery_kw"].tolist() == pytest.approx([80, 120, -150])
    assert run["supercap_kw"].tolist() == pytest.approx([0, 60, -150])


def test_grid_takes_what_exceeds_the_battery_rating():
    plant = lossless(battery={"max_charge_kw": 100.0}, supercap={"capacity_kwh": 0.0})
    run = drive("rules", plant, [500, 500], 100)
    assert run.iloc[-1][["battery_kw", "grid_kw", "pv_supply_kw"]].tolist() == [-100, -300, 500]
