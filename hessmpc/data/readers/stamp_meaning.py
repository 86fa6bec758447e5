"""Whether stamps are the starts or the ends of their intervals, where nothing says which."""

import re
from datetime import tzinfo

import numpy as np

from hessmpc.data.readers.clocks import Clock
from hessmpc.data.readers.options import Stamp
from hessmpc.data.readers.time_columns import END_WORDS, TimeColumns
from hessmpc.data.readers.zones import offsets_s
from hessmpc_plant.units import DAY_S, HOUR_S, Array

_LONGEST_STEP_S = 6 * HOUR_S
_ENDS = (
    "warning: the stamps run from one step past midnight to a midnight, so they are taken as the "
    "ends of their intervals; if they are starts, give --stamp start"
)
_PERHAPS_ENDS = (
    "warning: the stamps are taken as the starts of their intervals, but {}, "
    "as it is when they are ends; if they are, give --stamp end"
)


def apparent_stamp(
    columns: TimeColumns, clock: Clock, values: Array, zone: tzinfo
) -> tuple[Stamp, str | None]:
    """What the stamps seem to be, and a warning if that is only a guess."""
    if any(column.says(END_WORDS) for column in columns.leading):
        return "end", None
    timed = ~np.isnan(clock.wall_s)
    wall_s = clock.wall_s[timed]
    last = columns.clock or columns.date
    to_midnight = last is not None and any(
        re.search("(^|[ T])24:00", c) for c in last.cells[[0, -1]]
    )
    if to_midnight and 0 < wall_s.min() % DAY_S <= HOUR_S:
        return "end", None
    if any(c.says(r"\b(start|begin|from|von|debut)|^duration s$") for c in columns.used):
        return "start", None
    # An export holds whole days, by the clock that it is written in or by the site's.
    clocks_s = [np.unique(wall_s)]
    if not np.isnan(time_s := wall_s - clock.offset_s[timed]).any():
        edges_s = np.unique(time_s)
        edges_s = np.delete(edges_s, slice(3, -1))
        clocks_s.append(edges_s + offsets_s(edges_s, zone))
    edges = [_edges(each) for each in clocks_s]
    # A meter's export may open with a midnight that has the counter's reading and no energy yet.
    opening, closing = (np.isnan(values[clock.wall_s == s]).all() for s in clocks_s[0][[0, -1]])
    if opening and not closing and any(first == 0 and ends for first, ends, _ in edges):
        return "end", _ENDS
    if any(first == 0 for first, _, _ in edges):
        return "start", None
    if any(first == 1 and at_midnight for first, at_midnight, _ in edges):
        return "end", _ENDS
    for first, at_midnight, span_s in edges:
        if span_s >= DAY_S and (first == 1 or at_midnight):
            sign = (
                "the last is a midnight" if at_midnight else "the first is one step past midnight"
            )
            return "start", _PERHAPS_ENDS.format(sign)
    return "start", None


def _edges(rising_s: Array) -> tuple[float, bool, float]:
    """How many steps past midnight the first stamp is, whether the last is a midnight, the span."""
    step_s = np.diff(rising_s[:3]).min(initial=np.inf)
    if not 0 < step_s <= _LONGEST_STEP_S:
        return np.nan, False, 0.0
    return rising_s[0] % DAY_S / step_s, rising_s[-1] % DAY_S == 0, rising_s[-1] - rising_s[0]
