"""What every bench of control does, and gives."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from hessmpc.runs.comparison import compare
from hessmpc.runs.result import Result

Figures = dict[str, float]
Tick = Callable[[], None]
"""Is called before each run."""


class Outcome(NamedTuple):
    title: str
    data_label: str
    rows: dict[tuple[str, str], Figures]
    """By controller and forecast."""
    savings: Mapping[str, float] = {}
    """What foresight saves in each case, if the figures are shares of that."""


def run_once(controller: str, keys: Mapping[str, Any], days: int | None) -> Result:
    """`controller` is spelled as for `compare`. With `days`, the run is cut short."""
    keys = {**keys, "days": min(days or keys["days"], keys["days"])}
    (result,) = compare(None, [controller], **keys).results.values()
    return result
