"""What the page calls the load is a building's consumption, so it lies on the meter's side."""

from typing import Any

from hessmpc.data.feeds import read_feeds, tables_of
from hessmpc.data.readers.reading import named_column
from hessmpc.data.sources import Source
from hessmpc.scenario import Scenario
from hessmpc_plant.validation import validate


def with_load_at_the_meter(scenario: Scenario) -> Scenario:
    """`scenario` with its `load` as `meter_load`. A file that names the sides keeps its own."""
    feeds = read_feeds(scenario, scenario.sited_plant)
    if feeds.keys() & {"meter_load", "ac_load"}:
        return scenario
    keys: dict[str, Any] = scenario.model_dump(exclude_unset=True)
    if "load" in feeds:
        source = scenario.inputs[feeds["load"].key]
        keys["meter_load"] = source.model_dump(exclude_unset=True) | _load_column(source)
    elif scenario.load is not None:
        keys["meter_load"] = scenario.load
    else:
        return scenario
    keys["load"] = 0.0  # Or a data file's column would count twice.
    if scenario.data and scenario.pv:  # The data file may no longer stand as a whole.
        rest = scenario.data.model_dump(exclude={"unit", "scale", "energy"}, exclude_unset=True)
        keys |= {role: rest for role, f in feeds.items() if f.key == "data" and role != "load"}
        del keys["data"]
    return validate(Scenario, keys)


def _load_column(source: Source) -> dict[str, str]:
    """The column that was read as `load`, which `meter_load` would not pick by itself."""
    if source.column:
        return {}
    tables = tables_of(source)
    own = (c.name for table in tables for c in table.columns if c.words == "load kw")
    column = next(own, None) or named_column(tables, "load", source)
    return {"column": column} if column else {}
