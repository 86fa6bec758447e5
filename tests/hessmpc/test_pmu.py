import itertools
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hessmpc.local_service import local_service
from hessmpc.report.run import run_report
from hessmpc.runs.simulation import simulate
from hessmpc.site.pmu import Pmu
from hessmpc_optimization.messages.options import Options
from hessmpc_optimization.planner import Planner
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError, PlannerUnavailableError
from hessmpc_plant.forecasting.forecast import Forecast
from tests.service.live import Live

MIDNIGHT_S = 1_780_272_000
# With both stores at their floors, 95 kW at the bus is 100 kW at the meter.
NIGHT = {"pv_kw": 0.0, "load_kw": 95.0, "battery_soc": 0.5, "supercap_soc": 0.25}


class Rig:
    """A PMU on a clock that the test moves, with a real planner whose line can be cut."""

    def __init__(self, **keys):
        self.now_s, self.delay_s, self.error, self.requests = MIDNIGHT_S, 0, None, []
        keys = {"forecast": "persistence"} | keys
        self.pmu = Pmu(self, Plant(), Options(deadline_ms=5000), clock=lambda: self.now_s, **keys)

    def plan(self, request):
        self.requests.append(request)
        self.now_s += self.delay_s
        if self.error:
            raise self.error
        return Planner().plan(request)

    def at(self, after_s, **reading):
        self.now_s = MIDNIGHT_S + after_s
        return self.pmu.step(**NIGHT | reading)


def test_a_night_load_is_imported_with_one_plan_a_block():
    rig = Rig()
    commands = [rig.at(second) for second in range(0, 600, 2)]
    assert [command.grid_kw for command in commands] == pytest.approx([100] * 300)
    assert len(rig.requests) == 2
    assert commands[7].valid_until.timestamp() == MIDNIGHT_S + 20


def test_the_default_forecast_needs_no_history_for_a_balanced_command():
    command = Pmu(Planner(), Plant(), Options(deadline_ms=5000), clock=lambda: MIDNIGHT_S).step(
        **NIGHT
    )
    assert (command.source, command.unserved_kw) == ("optimal", 0)
    assert 0.95 * command.grid_kw + command.battery_kw + command.supercap_kw == pytest.approx(95)


def test_within_a_step_the_supercapacitor_takes_a_surprise_and_the_grid_holds():
    rig = Rig()
    first = rig.at(0, supercap_soc=0.9)
    second = rig.at(3, supercap_soc=0.9, load_kw=145.0)
    assert second.grid_kw == first.grid_kw
    assert second.supercap_kw == pytest.approx(first.supercap_kw + 50)


@pytest.mark.parametrize("error", [PlannerUnavailableError("down"), InputError("wrong key")])
def test_an_outage_runs_on_the_last_plan_then_the_local_rule_and_ends_by_itself(error, caplog):
    rig, commands = Rig(), []
    for second in range(0, 3000, 10):
        rig.error = error if 100 <= second < 2650 else None
        commands.append(rig.at(second))
    spans = [(s, 10 * len(list(g))) for s, g in itertools.groupby(c.source for c in commands)]
    assert spans == [("optimal", 300), ("last_plan", 1500), ("local_rule", 900), ("optimal", 300)]
    assert [command.grid_kw for command in commands] == pytest.approx([100] * 300)
    assert str(error) in caplog.text


@pytest.mark.parametrize("jump_s", [1800, 86_400, -600])
def test_a_plan_is_never_followed_outside_its_own_time(jump_s):
    rig = Rig()
    rig.at(0)
    rig.error = PlannerUnavailableError()
    assert rig.at(jump_s).source == "local_rule"


@pytest.mark.parametrize(
    ("delay_s", "source"), [(12, "optimal"), (400, "last_plan"), (2000, "local_rule")]
)
def test_a_late_plan_gives_the_setpoint_for_when_it_arrives(delay_s, source):
    rig = Rig()
    rig.delay_s = delay_s
    command = rig.at(0)
    assert 0 < command.valid_until.timestamp() - rig.now_s <= 10
    assert (command.source, len(rig.requests)) == (source, 1)


def test_a_start_in_mid_block_holds_the_measured_grid_power():
    command = Rig().at(283, supercap_soc=0.9, grid_kw=80.0)
    assert (command.grid_kw, command.supercap_kw) == pytest.approx((80, 95 - 80 * 0.95))


def test_ones_own_forecast_reaches_both_layers():
    rig = Rig(forecast=lambda _, step_s, steps: Forecast(np.zeros(steps), np.full(steps, step_s)))
    rig.at(0)
    assert (rig.requests[0].upper.load_kw, rig.requests[0].lower.load_kw) == (
        [1800] * 48,
        [10] * 180,
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("pv_kw", math.nan),
        ("pv_kw", 812_000),
        ("load_kw", -5),
        ("battery_soc", 70),
        ("load_kw", None),
    ],
)
def test_a_bad_reading_is_named_and_forgotten(name, value):
    rig = Rig()
    with pytest.raises(InputError, match=name):
        rig.at(0, **{name: value})
    assert rig.at(10).grid_kw == pytest.approx(100)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"forecast": "perfect"}, "persistence or adaptive"),
        ({"horizon_min": 0}, "horizon_min"),
        ({"caution": math.nan}, "caution"),
        ({"options": Options(deadline_ms=60_000)}, "deadline_ms"),
        ({"options": Options(objective="cost")}, "prices"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_before_the_plant_runs(keys, words):
    with pytest.raises(InputError, match=words):
        Pmu(Planner(), Plant(), **keys)


@pytest.mark.slow
def test_a_day_completes_across_a_restart_of_the_service_and_its_report_shows_the_gap():
    options = ("--no-page", "--workers", "1")
    services = [Live(*options)]
    url = services[0].url

    def outage_from_ten_to_eleven(done, total):
        if done * 24 == total * 10:
            services[0].stop()
        elif done * 24 == total * 11:
            services.append(Live(*options, "--port", url.rpartition(":")[2]))

    try:
        result = simulate(url=url, progress=outage_from_ten_to_eleven)
    finally:
        services[-1].stop()
    source = result.series["source"]
    assert set(source.between_time("10:00", "10:24:50")) == {"last_plan"}
    assert set(source.between_time("10:25", "10:59:50")) == {"local_rule"}
    assert source.isin(["last_plan", "local_rule"]).sum() == 360
    assert result.kpis["unserved_kwh"] == 0
    assert "Gaps in planning" in run_report(result).html()


@pytest.mark.slow
def test_a_run_through_the_service_is_the_run_in_process_whatever_the_servers_plant(tmp_path):
    (tmp_path / "plant.toml").write_text("[grid]\nmax_export_kw = 0\nmax_ramp_kw_per_min = 5\n")
    with local_service(tmp_path / "plant.toml", workers=2) as url:
        remote = simulate(url=url, horizon_min=10)
    assert remote.series.equals(simulate(horizon_min=10).series)


@pytest.mark.slow
def test_the_example_runs_against_a_service():
    example = Path(__file__).parents[2] / "examples/pmu.py"
    with local_service(workers=1) as url:
        done = subprocess.run([sys.executable, example, url, "1"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("optimal: PV")
