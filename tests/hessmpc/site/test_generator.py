"""A generator and a grid that fails under `hessmpc pmu`, in closed loop with the emulator."""

from datetime import UTC

import pandas as pd
import pytest

import hessmpc
from hessmpc.site.emulator.running import Emulation, emulate
from hessmpc.site.program.settings import load_site
from hessmpc.starters import write_starter
from hessmpc_plant.control.schedule import Agenda
from tests.hessmpc.site.rig import NOON_S, PLANT, Spy, warnings

approx = pytest.approx
ENGINE = {"rated_kw": 40, "min_kw": 10, "cost_per_kwh": 0.5, "min_run_min": 3, "start_delay_s": 20}
PRICE = "[tariff]\nimport_price = 0.1\n"
GENERATOR = 11


def with_a_generator(rig, down_s=(60, 180), soc=0.1, **changes):
    """The load is 20 kW, and by default the battery is empty."""
    plant = PLANT.updated({"generator": ENGINE, "battery": {"charge_from_grid": False}} | changes)
    (device,) = plant.devices
    up = down_s and (lambda time_s: not down_s[0] <= time_s - NOON_S < down_s[1])
    agendas = [Agenda(device, device.settings_type(), {}, UTC)]
    return rig(plant=plant, soc=soc, agendas=agendas, grid_is_up=up)


def course(site, duration_s):
    """The run command, the generator's power and the shed load, every 2 s."""
    found = []
    for _ in range(duration_s // 2):
        site.run(2)
        told = site.program.state.get("command_generator_on")
        found.append((told, site.plant.generator.power_kw, site.plant.shed_kw))
    return found


@pytest.mark.slow
def test_it_starts_when_the_grid_fails_and_runs_its_least_time(rig, caplog):
    site = with_a_generator(rig).start(more=PRICE, interval_s=2)
    told, made_kw, shed_kw = zip(*course(site, 330), strict=True)
    assert told == (0,) * 30 + (1,) * 100 + (0,) * 35  # 20 s to start, and 3 minutes.
    assert min(made_kw[40:88]) >= 20 - 0.01
    assert 2 * sum(kw > 0.01 for kw in shed_kw) == approx(20, abs=2)
    assert site.program.loop.mode == "control"
    assert [text for text in warnings(caplog) if "generator" in text or "reading" in text] == []
    site.running.close()
    log = next(site.path.parent.glob("*.state/log/*.csv"))
    assert pd.read_csv(log)["grid_available"].tolist()[:4] == [1, 0, 0, 1]


@pytest.mark.slow
def test_one_that_does_not_start_raises_an_alarm_and_is_released(rig, caplog):
    site = with_a_generator(rig, down_s=(0, 900))
    site.server.units[GENERATOR] = Spy(
        site.plant.generator, lambda at, words: not any(words) or at > 100
    )
    site.start(more=PRICE, interval_s=2)
    told = [each[0] for each in course(site, 120)]
    assert (told[0], told[-1]) == (1, None)
    assert any("the generator (power): it has not started" in text for text in warnings(caplog))
    assert site.plant.shed_kw == 0  # Its own control has started it.


@pytest.mark.slow
def test_one_that_runs_already_is_taken_over(rig):
    site = with_a_generator(rig, down_s=(0, 40))
    for _ in range(45):
        site.plant.advance(1)
    site.start(more=PRICE, interval_s=2)
    told = [each[0] for each in course(site, 240)]
    assert 2 * told.index(0) == approx(180, abs=10)
    assert not any(told[told.index(0) :])


@pytest.mark.slow
def test_an_island_needs_neither_a_meter_nor_a_tariff(rig, caplog):
    site = with_a_generator(rig, down_s=None, grid={"max_import_kw": 0.0})
    text = site.write_site().read_text()
    meter = text[text.index("[sunspec.meter]") : text.index("[sunspec.battery]")]
    site.start(edit={meter: ""}, interval_s=2)
    told, made_kw, shed_kw = zip(*course(site, 90), strict=True)
    assert (told[-1], shed_kw[-1]) == (1, 0)
    assert site.program.state["load_kw"] == approx(20, abs=0.1)
    assert made_kw[-1] >= 20 - 0.01


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["weak-grid", "island"])
def test_the_starters_are_emulated(tmp_path, caplog, kind):
    write_starter(kind, tmp_path)
    outages = [{"hours": "20:00-21:00"}] * (kind == "weak-grid")
    scenario = hessmpc.load_scenario(
        tmp_path / "scenario.toml", outages=outages, outages_announced=bool(outages)
    )
    caplog.set_level("INFO")
    emulate(scenario, Emulation(tmp_path, 0, "ac", 0.0, "20:00", True, 1e4, 20), print)
    site = load_site(tmp_path / "SITE.toml")
    assert (site.plant.generator, site.outages) == (scenario.plant.generator, scenario.outages)
    assert "in control" in caplog.text
    assert ("the grid is down" in caplog.text) == bool(outages)
