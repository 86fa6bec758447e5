"""The options that every command which runs a scenario shares."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

_DATA, _CONTROL = "Data and plant", "Control"

# Each is a key of the scenario file, which holds the defaults and does the checking.
_OPTIONS: list[tuple[str, Any, str, str]] = [
    ("data", Path, _DATA, "A site file: time,pv_kw,load_kw."),
    ("pv", Path, _DATA, "The array's power."),
    ("irradiance", Path, _DATA, "Irradiance, in place of --pv. Needs a site."),
    ("load", Path, _DATA, "The load."),
    ("plant", Path, _DATA, "A plant file (TOML). Default: the paper's plant."),
    ("latitude", float, _DATA, "Of the site, north positive."),
    ("longitude", float, _DATA, "Of the site, east positive."),
    ("day", str, _DATA, "The first day, YYYY-MM-DD. Default: the first whole day."),
    ("days", int, _DATA, "How many days. Default: 1."),
    ("seed", int, _DATA, "Of the built-in case study's clouds and noise. Default: 0."),
    ("step_s", int, _DATA, "The simulator's step: 1, 2, 5 or 10 (default)."),
    (
        "controller",
        str,
        _CONTROL,
        "hierarchical (default), battery_only, unified, filter, rules, ramp_rate or fuzzy.",
    ),
    ("forecast", str, _CONTROL, "perfect (default), persistence, adaptive or replay."),
    ("caution", float, _CONTROL, "With adaptive: more holds more blocks and dumps more PV."),
    ("horizon_min", int, _CONTROL, "Of the lower layer. Default: 30."),
    ("objective", str, _CONTROL, "self_sufficiency (default), paper or cost."),
    ("solver", str, _CONTROL, "auto (default), milp or nlp."),
    ("block_s", int, _CONTROL, "How long grid power is held. Default: 300; 10 for no hold."),
    ("battery_assist_kw", float, _CONTROL, "How far the battery may leave its schedule."),
    ("deadline_ms", float, _CONTROL, "For each plan. Default: 60000."),
    ("url", str, _CONTROL, "Take the plans from this running service."),
]

Command = Callable[..., None]


def scenario_options(*without: str) -> Callable[[Command], Command]:
    """Give a command SCENARIO.toml and the options above; it receives them as `scenario`."""
    options = [option for option in _OPTIONS if option[0] not in without]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(scenario_file: Path | None, **values: Any) -> None:
            from hessmpc.scenario import load_scenario

            given = {name: values.pop(name) for name, *_ in options}
            changes = {name: value for name, value in given.items() if value is not None}
            command(scenario=load_scenario(scenario_file, **changes), **values)

        file = typer.Argument(metavar="[SCENARIO.toml]", help="Options replace its keys.")
        own = inspect.signature(command).parameters.values()
        parameters = [
            _parameter("scenario_file", Path, file),
            *(p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name != "scenario"),
            *(
                _parameter(name, kind, typer.Option(help=text, rich_help_panel=panel))
                for name, kind, panel, text in options
            ),
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def _parameter(name: str, kind: Any, info: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, info]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
