"""Days and weeks on a fast clock: the bill, the daily log and memory."""

import gc
import sys
import tracemalloc
from datetime import UTC

import pandas as pd
import pytest

import hessmpc
from benchmarks.pmu_month import daily_bills, scenario_of, simulated
from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.journal import Journal
from tests.hessmpc.site.rig import NOON_S, PLANT, warnings

DAY_S = 86_400


@pytest.mark.slow
def test_a_golden_day_through_modbus_has_the_simulator_s_bill(measured, tmp_path, caplog):
    scenario = scenario_of(measured / "sites/golden_2018_09.csv", days=1)
    (bill,), kpis = daily_bills(scenario, tmp_path), simulated(scenario)
    assert bill == pytest.approx(kpis["bill"], rel=0.01)
    assert kpis["bill_without_storage"] > 1.1 * bill  # An idle battery would not pass.
    assert warnings(caplog) == []


def test_simulate_reads_the_daily_log_as_it_is(rig):
    site = rig(sun_kw=12.0, load_kw=30.0)
    tariff = '[tariff]\nimport_price = { "00:00" = 0.2, "12:00" = 0.4 }'
    for minutes in (range(0, 720, 30), [*range(720, 1440, 30), 1439]):  # With a restart.
        site.start(control=False, more=tariff)
        for minute in minutes:
            site.plant.time_s = NOON_S - DAY_S / 2 + 60 * minute
            site.run(1)
        site.running.close()
    (path,) = (site.path.parent / "SITE.state/log").iterdir()
    assert path.name == "2026-06-01.csv"
    kpis = hessmpc.simulate(data=path, plant=PLANT, controller="rules").kpis
    assert (kpis["pv_generated_kwh"], kpis["load_kwh"]) == pytest.approx((24 * 12, 24 * 30))
    assert kpis["bill_without_storage"] == pytest.approx(18 * 24 * 0.3, rel=0.01)


def journal_in(folder, alarms=None):
    return Journal(folder, 3, UTC, lambda _: {}, alarms or Alarms())


def test_the_log_keeps_its_newest_days_and_no_other_file_is_touched(tmp_path):
    (tmp_path / "notes.csv").touch()
    journal = journal_in(tmp_path)
    for day in range(6):
        journal.record(NOON_S + day * DAY_S, {"pv_kw": 1.0})
    journal.flush()
    names = sorted(path.stem for path in tmp_path.iterdir())
    assert names == ["2026-06-04", "2026-06-05", "2026-06-06", "notes"]


def test_the_log_survives_a_power_cut_and_a_change_of_columns(tmp_path):
    path = tmp_path / "2026-06-01.csv"
    path.write_text("time,pv_kw\n2026-06-01T12:00:00+00:00,1\n2026-06-01T12:0")
    journal = journal_in(tmp_path)
    for time_s, pv_kw in ((30, 9.0), (60, 2.0), (90, 4.0)):
        journal.record(NOON_S + time_s, {"pv_kw": pv_kw})
    journal.flush()
    assert pd.read_csv(path)["pv_kw"].tolist() == [1, 3]
    journal = journal_in(tmp_path)
    journal.record(NOON_S + 120, {"pv_kw": 5.0, "load_kw": 6.0})
    journal.flush()
    assert [len(pd.read_csv(each)) for each in sorted(tmp_path.iterdir())] == [1, 2]


def test_a_log_that_cannot_be_written_is_only_an_alarm(tmp_path):
    (tmp_path / "log").touch()
    journal = journal_in(tmp_path / "log", alarms := Alarms())
    journal.record(NOON_S, {"pv_kw": 1.0})
    journal.flush()
    assert "cannot write" in alarms.active["the daily log"]


@pytest.mark.slow
def test_memory_is_flat_over_a_month(rig, caplog):
    """In bursts, to be quick. benchmarks/pmu_month.py takes every step."""
    caplog.set_level("CRITICAL", "hessmpc.pmu")  # pytest would keep each record.
    site = rig().start(interval_s=10, more="[tariff]\nimport_price = 0.3")

    def live(days):
        for quarter in range(4 * days):
            site.sun_kw = 30.0 * (quarter % 4)
            site.run(100)
            site.server.drop_clients()
            site.plant.advance(DAY_S / 4 - 100)
        sys._clear_type_cache()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    live(29)  # Until then the history fills, and each day adds a future to the forecast.
    tracemalloc.start()
    try:
        before, after = live(2), live(8)
    finally:
        tracemalloc.stop()
    assert after - before < 24 * 320  # Less than one float for each of the 320 turns.
