"""Several controllers on the same data."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hessmpc.baselines import RULE_CONTROLLERS
from hessmpc.data.joining import load_profile
from hessmpc.data.sources import Sources
from hessmpc.report.comparison import comparison_conclusion, comparison_report
from hessmpc.runs import network
from hessmpc.runs.output import safe_csv, write_files
from hessmpc.runs.result import Result
from hessmpc.runs.simulation import as_scenario, run_on
from hessmpc.scenario import Scenario
from hessmpc_plant.errors import InputError
from hessmpc_plant.network.whole import whole_plant
from hessmpc_plant.simulation.simulator import Progress
from hessmpc_plant.validation import merged

FILES = ("comparison.csv", "report.html")
MAX_RUNS = 24
GENERATOR_RULES = ("load_following", "cycle_charging")
DEFAULT_CONTROLLERS = ("battery_only", "hierarchical", "stochastic", *RULE_CONTROLLERS)

# All runs share the data, whatever shapes them, and the source of plans.
_SHARED = {*Sources.model_fields, "latitude", "longitude", "url", "tariff"}
_OWN_PLANT_KEYS = ("plant.battery.", "plant.supercap.", "plant.grid.max_ramp_kw_per_min")


@dataclass(frozen=True)
class Comparison:
    """What `compare` gives: several runs on the same data.

    `results` has each `Result` by the name under which it was asked for. `table` has their KPIs,
    whose names carry their units, and `conclusion` says which run is best.

    >>> comparison = hessmpc.compare(controllers=["filter", "rules"])
    >>> comparison.table["forecast"].to_dict()
    {'filter': 'none', 'rules': 'none'}
    >>> comparison.save("compared")
    """

    results: dict[str, Result]

    @property
    def conclusion(self) -> str:
        """The two or three sentences with which the report opens."""
        return comparison_conclusion(self.results)

    @property
    def table(self) -> pd.DataFrame:
        """One row per run: its controller, its forecast, the data and the KPIs."""
        rows = {
            name: {
                "controller": result.scenario.controller,
                "forecast": result.forecast_label,
                "data": result.data_label,
                **result.kpis,
            }
            for name, result in self.results.items()
        }
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="run"))

    def save(self, folder: str | Path) -> None:
        """Write comparison.csv and report.html, both or neither."""
        write_files(Path(folder), comparison_files(self))


def comparison_files(comparison: Comparison) -> dict[str, str]:
    """The text of each file, by name."""
    table = comparison.table.reset_index()
    contents = (
        safe_csv(list(table.columns), table.to_numpy().tolist()),
        comparison_report(comparison.results).html(),
    )
    return dict(zip(FILES, contents, strict=True))


def compare(
    scenario: Scenario | str | Path | None = None,
    /,
    controllers: Sequence[str] | None = None,
    *,
    progress: Progress | None = None,
    **keys: Any,
) -> Comparison:
    """Run several controllers on the same data.

    Args:
        scenario: A `Scenario` or its file. By default, the generated case study.
        controllers: Each is `NAME[:FORECAST][:KEY=VALUE]...`, such as "hierarchical:adaptive" or
            "filter:time_constant_s=600". Commas separate several in one string. By default, all
            but `unified` and `paper_baseline`.
        progress: Called with the work done and the work in all.
        **keys: Replace the scenario's keys for every run.

    >>> table = hessmpc.compare(controllers=["filter", "filter:time_constant_s=600"]).table
    >>> list(table.index)
    ['filter', 'filter:time_constant_s=600']
    >>> table["unserved_kwh"].tolist()
    [0.0, 0.0]
    """
    base = as_scenario(scenario, keys)
    variants = {name: variant(base, name) for name in _names(base, controllers)}
    profile = load_profile(base, base.sited_plant)
    results: dict[str, Result] = {}

    def advance(done: int, total: int) -> None:
        if progress:
            progress(len(results) * total + done, len(variants) * total)

    for name, changed in variants.items():
        result = run_on(changed, profile, advance)
        adjusted = {"import_adjusted_kwh": adjusted_import_kwh(result)}
        if "bill" in result.kpis:
            gained_kwh = result.kpis["import_kwh"] - adjusted["import_adjusted_kwh"]
            adjusted["bill_adjusted"] = result.kpis["bill"] - gained_kwh * _mean_price(result)
        results[name] = replace(result, kpis=result.kpis | adjusted)
    return Comparison(results)


def adjusted_import_kwh(result: Result) -> float:
    """Import, less the import that the energy gained by the stores would still replace."""
    plant, gained_kwh = whole_plant(result.scenario.plant, result.series), 0.0
    for name, store in (("battery", plant.battery), ("supercap", plant.supercap)):
        rise = float(result.series[f"{name}_soc"].iloc[-1]) - result.kpis[f"initial_{name}_soc"]
        gained_kwh += rise * store.capacity_kwh * store.delivered_per_drawn
    efficiency = plant.grid.inverter_efficiency
    for device in plant.devices:
        own_kwh = result.kpis.get(f"{device.name}_gained_kwh", 0.0)
        gained_kwh += own_kwh * (efficiency if device.at_meter else 1.0)
    return result.kpis["import_kwh"] - gained_kwh / efficiency


def _mean_price(result: Result) -> float:
    """Of import, or on a site that can only export, of export."""
    name = "import_price" if result.scenario.plant.grid.max_import_kw else "export_price"
    return float(result.series[name].mean()) if name in result.series else 0.0


def variant(scenario: Scenario, name: str) -> Scenario:
    """`scenario` with the controller, the forecast and the keys that `name` gives."""
    controller, *parts = (part.strip() for part in name.split(":"))
    changes: dict[str, Any] = {"controller": controller}
    try:
        for part in parts:
            changes = merged(changes, _change(scenario, controller, part))
        network.check_controller(changed := scenario.updated(changes))
        return changed
    except InputError as error:
        raise InputError(f"in '{name[:80]}': {error}") from None


def _names(scenario: Scenario, controllers: Sequence[str] | None) -> list[str]:
    if controllers is None:
        defaults: list[str] = [*DEFAULT_CONTROLLERS]
        if scenario.forecast == "perfect":  # The rules see no future, so show an MPC that does not.
            defaults.insert(2, "hierarchical:adaptive")
        if "forecast" in scenario.model_fields_set and scenario.forecast != "ensemble":
            defaults[defaults.index("stochastic")] = "stochastic:ensemble"
        if not (scenario.peak_price_per_kw or (scenario.tariff and scenario.tariff.demand)):
            defaults.remove("peak_shaving")
        if not scenario.plant.generator:
            defaults = [name for name in defaults if name not in GENERATOR_RULES]
        if scenario.plant.buses:
            return [name for name in defaults if name.partition(":")[0] in network.CONTROLLERS]
        return defaults
    text = controllers if isinstance(controllers, str) else ",".join(controllers)
    names = list(dict.fromkeys(name.strip() for name in text.split(",") if name.strip()))
    if not 0 < len(names) <= MAX_RUNS:
        raise InputError(f"name 1 to {MAX_RUNS} controllers, not {len(names)}")
    return names


def _change(scenario: Scenario, controller: str, part: str) -> dict[str, Any]:
    key, text = map(str.strip, part.split("=", 1)) if "=" in part else ("forecast", part)
    path = key.split(".")
    if path[0] in _SHARED or (path[0] == "plant" and not key.startswith(_OWN_PLANT_KEYS)):
        raise InputError(f"{key} is the same for all runs; to vary it, use `hessmpc study`")
    if controller in RULE_CONTROLLERS:
        if key == "forecast":
            raise InputError(f"{controller} uses no forecast; give a setting as KEY=VALUE")
        if path[0] not in type(scenario).model_fields:
            path.insert(0, controller)
    try:
        value: Any = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    for table in reversed(path[1:]):
        value = {table: value}
    return {path[0]: value}
