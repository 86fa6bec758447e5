"""hessmpc emulate."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hessmpc.cli.options import scenario_options
from hessmpc_plant.errors import InputError

if TYPE_CHECKING:
    from hessmpc.scenario import Scenario

_WIRINGS: tuple[Any, ...] = ("ac", "der", "hybrid")
_OF_THE_SIMULATOR = (
    "controller", "forecast", "caution", "horizon_min", "solver", "block_s", "battery_assist_kw",
    "deadline_ms", "url", "plant_model", "temperature", "forecast_pv", "forecast_pv_low",
    "forecast_pv_high", "forecast_load",
)  # fmt: skip


@scenario_options(*_OF_THE_SIMULATOR)
def command(
    scenario: "Scenario",
    out: Annotated[Path, Option(help="Folder for the SITE.toml.")] = Path("out/emulate"),
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free one.")] = 5020,
    wiring: Annotated[
        str, Option(help="ac: SunSpec models 123 and 124. der: model 704. hybrid: one inverter.")
    ] = "ac",
    meter_lag_s: Annotated[float, Option(min=0, max=60, help="How late the meter is.")] = 0.0,
    at: Annotated[str, Option(metavar="HH:MM", help="Where in the first day to begin.")] = "11:00",
    pmu: Annotated[bool, Option("--pmu", help="Also run a PMU that controls the devices.")] = False,
    speed: Annotated[float, Option(min=1, help="With --pmu: times faster than real time.")] = 1.0,
    duration_s: Annotated[
        float | None, Option(min=0, help="Stop after this much of the plant's time.")
    ] = None,
) -> None:
    """Serve the simulated plant as SunSpec devices on loopback, with a SITE.toml that fits them."""
    from hessmpc.site.devices.extra import require_extra

    require_extra()
    if wiring not in _WIRINGS:
        raise InputError(f"--wiring should be one of {', '.join(_WIRINGS)}")
    if not math.isfinite(meter_lag_s + speed):
        raise InputError("--meter-lag-s and --speed should be finite")
    from hessmpc.cli.terminal import printable
    from hessmpc.site.emulator.running import Emulation, emulate
    from hessmpc.site.program.running import log_to_terminal

    log_to_terminal()
    kind, until_s = _WIRINGS[_WIRINGS.index(wiring)], math.inf if duration_s is None else duration_s
    how = Emulation(out, port, kind, meter_lag_s, at, pmu, speed, until_s)
    emulate(scenario, how, lambda line: print(printable(line), flush=True))
