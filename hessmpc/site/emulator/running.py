"""Serve an emulated plant in real time, or run it faster with a PMU of its own."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from hessmpc.data.joining import load_profile
from hessmpc.scenario import Scenario
from hessmpc.site.emulator.plant import EmulatedPlant, Wiring
from hessmpc.site.emulator.replay import Replay, on_an_ac_busbar
from hessmpc.site.emulator.server import Server
from hessmpc.site.emulator.site_file import site_text, write_own
from hessmpc.site.program.running import Program, stop_requests, wait
from hessmpc.site.program.settings import load_site
from hessmpc_plant.errors import InputError
from hessmpc_plant.timetable import DAY_MIN, minute_of_day

STEP_S = 0.2
REPORT_S = 10.0
_OPTIONS = (
    "objective",
    "peak_price_per_kw",
    "slot_s",
    "stored_energy_value",
    "movement_cost_per_kw",
    "unserved_cost_per_kwh",
    "critical_share",
)


@dataclass(frozen=True)
class Emulation:
    """The options of `hessmpc emulate`."""

    out: Path
    port: int
    wiring: Wiring
    meter_lag_s: float
    at: str
    with_pmu: bool
    speed: float
    duration_s: float


def emulate(scenario: Scenario, how: Emulation, say: Callable[[str], None]) -> None:
    """Until `duration_s` of the plant's time has passed, or a signal comes."""
    try:
        into_day_s = 60 * (minute_of_day(how.at) % DAY_MIN)
    except ValueError as error:
        raise InputError(f"--at: {error}") from None
    if how.speed != 1 and not how.with_pmu:
        raise InputError("--speed needs --pmu, as any other PMU runs in real time")
    plant = on_an_ac_busbar(scenario.sited_plant)
    if how.wiring == "hybrid" and not plant.battery.present:
        raise InputError("--wiring hybrid needs a plant with a battery")
    profile = load_profile(scenario, plant)
    own_s = profile.time_s(profile.first) + into_day_s
    start_s = own_s if how.with_pmu else math.floor(time.time())
    replay = Replay(profile, plant, start_s - own_s, scenario.outages, scenario.critical_share)
    soc = scenario.initial_battery_soc
    soc = (plant.battery.min_soc + plant.battery.max_soc) / 2 if soc is None else soc
    emulated = EmulatedPlant(
        plant,
        replay,
        start_s,
        soc,
        how.wiring,
        how.meter_lag_s,
        replay.agendas(scenario),
        replay.grid_is_up if replay.has_outages else None,
    )
    with stop_requests() as stopped, Server(emulated.units, how.port) as server:
        path, lag_s = how.out / "SITE.toml", how.meter_lag_s
        announced = [each.model_dump() for each in scenario.outages if scenario.outages_announced]
        tables = {
            "": ({"smooth_s": 3 * lag_s} if lag_s > 2 else {})
            | ({"outages": announced} if announced else {}),
            "options": scenario.model_dump(include=set(_OPTIONS), exclude_unset=True),
            **replay.tables(scenario, how.out, start_s),
        }
        write_own(path, site_text(emulated, server.address, tables))
        units = ", ".join(map(str, sorted(emulated.units)))
        say(f"Data: {profile.label}, from {how.at}; the plant has no supercapacitor.")
        say(f"SunSpec devices are at {server.address}, units {units}. Their site file is {path}")

        def done() -> bool:
            return stopped() or emulated.time_s >= start_s + how.duration_s

        if how.with_pmu:
            _with_pmu(emulated, server, path, how.speed, done)
        else:
            say(f"Try: hessmpc pmu {path} --control")
            _alone(emulated, server, done, say)


def _alone(
    emulated: EmulatedPlant, server: Server, done: Callable[[], bool], say: Callable[[str], None]
) -> None:
    then_s, said_s = time.monotonic(), -math.inf
    while not done():
        time.sleep(STEP_S)
        now_s = time.monotonic()
        with server.lock:
            emulated.advance(now_s - then_s)
            forced, limited = emulated.forced_kw is not None, emulated.limit_kw < math.inf
        then_s = now_s
        if now_s - said_s >= REPORT_S:
            said_s = now_s
            say(
                f"PV {emulated.pv_kw:.1f} kW ({'limited' if limited else 'free'}), "
                f"battery {emulated.battery_kw:.1f} kW ({'commanded' if forced else 'free'}), "
                + "".join(
                    f"{e.device.name} {e.device.sign * e.power_kw + 0.0:.1f} kW, "
                    for e in emulated.scheduled.values()
                )
                + f"grid {emulated.grid_kw:.1f} kW; {server.writes} writes so far"
            )


def _with_pmu(
    emulated: EmulatedPlant, server: Server, path: Path, speed: float, done: Callable[[], bool]
) -> None:
    """The two take turns on the plant's clock, and talk through Modbus all the same."""

    def clock() -> float:
        return emulated.time_s

    with TemporaryDirectory() as folder:  # Each run lives through the same hours afresh.
        site = load_site(path).model_copy(update={"state_dir": folder})
        with Program(site, True, clock, clock, report_s=2 * speed) as program:
            while not done():
                began_s = time.monotonic()
                program.turn()
                with server.lock:
                    emulated.advance(site.interval_s)
                wait(began_s + site.interval_s / speed - time.monotonic(), done)
