"""The options that every command which runs a scenario shares."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hessmpc.data.sources import INPUT_KEYS, Source, takes_a_number
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import INPUTS, Input
from hessmpc_plant.validation import first_paragraph

if TYPE_CHECKING:
    from hessmpc.scenario import Scenario

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DATA, _CONTROL = "Data and plant", "Control"


def _help(row: Input) -> str:
    return f"{first_paragraph(row.meaning)} A file{', or a number' * takes_a_number(row)}."


# Each is a key of the scenario file, which holds the defaults and does the checking.
_OPTIONS: list[tuple[str, Any, str, str]] = [
    ("data", Path, _DATA, "A data file: time,pv_kw,load_kw."),
    ("irradiance", Path, _DATA, "Irradiance, in place of --pv. Needs a site."),
    *((row.key, str if takes_a_number(row) else Path, _DATA, _help(row)) for row in INPUTS),
    ("tariff", Path, _DATA, "A tariff: TOML, or JSON from the US Utility Rate Database."),
    ("peak_price_per_kw", float, _DATA, "A charge on each month's highest mean import of a slot."),
    ("timezone", str, _DATA, "Of the run's days, and of every file that names none."),
    ("max_gap_min", float, _DATA, "The longest gap in the data that is filled. Default: 60."),
    ("plant", Path, _DATA, "A plant file (TOML). Default: the paper's plant."),
    ("plant_model", str, _DATA, "ideal (default), or electrical: circuit models of each device."),
    ("latitude", float, _DATA, "Of the site, north positive."),
    ("longitude", float, _DATA, "Of the site, east positive."),
    ("day", str, _DATA, "The first day, YYYY-MM-DD. Default: the first whole day."),
    ("days", int, _DATA, "How many days. Default: 1."),
    ("seed", int, _DATA, "Of the built-in case study's clouds and noise. Default: 0."),
    ("step_s", int, _DATA, "The simulator's step: 10 by default; longer with no supercapacitor."),
    ("interpolation", str, _DATA, "Of coarse data: linear (default) or hold."),
    (
        "controller",
        str,
        _CONTROL,
        "hierarchical (default), stochastic, battery_only, paper_baseline, unified, "
        "filter, rules, ramp_rate, fuzzy or peak_shaving.",
    ),
    (
        "forecast",
        str,
        _CONTROL,
        "perfect (default), ensemble (with stochastic), persistence, adaptive or replay.",
    ),
    ("caution", float, _CONTROL, "With adaptive: more holds more blocks and dumps more PV."),
    ("horizon_min", int, _CONTROL, "Of the lower layer. Default: 30."),
    ("objective", str, _CONTROL, "self_sufficiency (default), paper or cost."),
    ("solver", str, _CONTROL, "auto (default), milp or nlp."),
    ("block_s", int, _CONTROL, "How long grid power is held. Default: 300; 10 for no hold."),
    ("battery_assist_kw", float, _CONTROL, "How far the battery may leave its schedule."),
    ("slot_s", int, _CONTROL, "The upper layer's step. Default: 1800."),
    ("stored_energy_value", float, _CONTROL, "The worth of a kWh left at the horizon's end."),
    ("broken_block_cost", float, _CONTROL, "With stochastic: of a block that is not held."),
    ("ramp_violation_cost", float, _CONTROL, "With stochastic: of a minute beyond the ramp limit."),
    ("movement_cost_per_kw", float, _CONTROL, "With stochastic: of a change in battery power."),
    ("deadline_ms", float, _CONTROL, "For each plan. Default: 60000."),
    ("url", str, _CONTROL, "Take the plans from this running service."),
]

# Each is a key of the table `costs`: --battery-life-years is `costs.battery.life_years`.
_COSTS = "What the stores cost, for sizing by money"
_STORE_COSTS = {
    "price_per_kwh": "Installed, for each kWh of capacity.",
    "price_per_kw": "For each kW of power. Default: 0.",
    "fixed_price": "Paid once, for any size. Default: 0.",
    "life_years": "Needed with a price.",
    "life_cycles": "Full cycles, if they can end its life sooner.",
}
_COST_KEYS = {
    f"{store}_{key}": (store, key) for store in ("battery", "supercap") for key in _STORE_COSTS
}
_COST_OPTIONS: list[tuple[str, Any, str, str]] = [
    *((name, float, _COSTS, _STORE_COSTS[key]) for name, (_, key) in _COST_KEYS.items()),
    ("discount_rate", float, _COSTS, "A year, net of inflation: 0.03 is 3 %. Default: 0."),
]

# Every input takes every key of a source as --INPUT-KEY; the help shows those of the load.
_PER_INPUT = "Reading a file (likewise --pv-unit, --irradiance-column and so on)"
READING_HELP = {
    "column": "The column of values, by name or number. Several are added up.",
    "timezone": "Of its stamps: Europe/Vienna, UTC, UTC-07:00.",
    "unit": "Such as W, kW, Wh, kWh, W/m2, EUR/MWh or ct/kWh.",
    "scale": "A factor on every value.",
    "stamp": "What a stamp marks: start, end or instant.",
    "where": "COLUMN=A,B: the rows of a long table to read.",
    "day": "The date in this file that is replayed on the run's first day.",
}
_INPUT_OPTIONS = {
    f"{key}_{option}": (key, option)
    for key in INPUT_KEYS
    for option in Source.model_fields
    if option != "file" and (key == "irradiance" or option not in ("dni_column", "dhi_column"))
}
# A flag takes the place of these keys of a scenario file, as well as of its own.
_DISPLACES = {
    "data": ("pv", "irradiance", "load"),
    "tariff": ("import_price", "export_price"),
    "import_price": ("tariff",),
    "grid_import": ("load", "ac_load", "meter_load"),
    "pv": ("irradiance",),
    "irradiance": ("pv",),
}

Command = Callable[..., None]


def scenario_options(*without: str, with_costs: bool = False) -> Callable[[Command], Command]:
    """Give a command SCENARIO.toml and the options above; it receives them as `scenario`."""
    options = [option for option in _OPTIONS if option[0] not in without]
    options = _COST_OPTIONS * with_costs + options
    per_input = [name for name, (key, _) in _INPUT_OPTIONS.items() if key not in without]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(scenario_file: Path | None, **values: Any) -> None:
            names = [*(name for name, *_ in options), *per_input]
            given = {name: value for name in names if (value := values.pop(name)) is not None}
            command(scenario=_scenario(scenario_file, given), **values)

        file = typer.Argument(metavar="[SCENARIO.toml]", help="Options replace its keys.")
        own = inspect.signature(command).parameters.values()
        parameters = [
            _parameter("scenario_file", Path, file),
            *(p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name != "scenario"),
            *(
                _parameter(name, kind, typer.Option(help=text, rich_help_panel=panel))
                for name, kind, panel, text in options
            ),
            *map(_input_parameter, per_input),
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def _scenario(path: Path | None, given: dict[str, Any]) -> "Scenario":
    from hessmpc.scenario import load_scenario

    flags = {name: value for name, value in given.items() if name not in _INPUT_OPTIONS}
    costs = _taken_costs(flags)
    flags |= {key: _number_or_path(flags[key]) for key in INPUT_KEYS if key in flags}
    displaced = [other for key in flags for other in _DISPLACES.get(key, ())]
    if "load" in flags and flags.keys() & {"pv", "irradiance"}:
        displaced.append("data")
    if path and (of_site := _site_keys(path, "data" in flags)):
        displaced += ["peak_price_per_kw", "spot_price"] * ("tariff" in flags)
        kept = {key: value for key, value in of_site.items() if key not in displaced}
        scenario = load_scenario(**kept | flags)
    else:
        scenario = load_scenario(path, **dict.fromkeys(displaced) | flags)
    changes: dict[str, dict[str, Any]] = {"costs": costs} if costs else {}
    for name in (name for name in given if name in _INPUT_OPTIONS):
        key, option = _INPUT_OPTIONS[name]
        # --pv-column beside --data picks that column of the data file.
        source = scenario.inputs.get(key, scenario.data if getattr(scenario, key) is None else None)
        if source is None:
            flag = key.replace("_", "-")
            raise InputError(f"--{name.replace('_', '-')} needs a file as --{flag}")
        changes.setdefault(key, source.model_dump(exclude_unset=True))[option] = given[name]
    if "load" in changes and changes.keys() & {"pv", "irradiance"} and scenario.data:
        return scenario.updated(changes | {"data": None})
    return scenario.updated(changes) if changes else scenario


def _site_keys(path: Path, has_data: bool) -> dict[str, Any] | None:
    """If the file is a PMU's, which its devices tell, the keys that replay its log."""
    from hessmpc.data.documents import read_toml

    if not (path.is_file() and read_toml(path).keys() & {"sunspec", "registers", "mqtt"}):
        return None
    from hessmpc.site.devices.extra import require_extra

    require_extra()
    from hessmpc.site.program.replaying import scenario_keys

    return scenario_keys(path, has_data)


def _taken_costs(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags of costs, taken out of `flags`, as the table `costs`."""
    costs = {"discount_rate": flags.pop("discount_rate")} if "discount_rate" in flags else {}
    for name, (store, key) in _COST_KEYS.items():
        if name in flags:
            costs.setdefault(store, {})[key] = flags.pop(name)
    return costs


def _number_or_path(value: str | Path) -> float | str | Path:
    return float(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else value


def _input_parameter(name: str) -> inspect.Parameter:
    key, option = _INPUT_OPTIONS[name]
    shown = key == "load" and option in READING_HELP
    info = typer.Option(help=READING_HELP.get(option), rich_help_panel=_PER_INPUT, hidden=not shown)
    return _parameter(name, {"scale": float, "column": list[str]}.get(option, str), info)


def _parameter(name: str, kind: Any, info: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, info]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
