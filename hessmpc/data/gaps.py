"""Gaps in a measured series: nights that a logger sleeps through, and short dropouts."""

from datetime import timedelta, tzinfo

import numpy as np

from hessmpc.data.readers.checks import peak_time_s
from hessmpc_plant.days import date_at, midnight_s
from hessmpc_plant.series import TOUCH_S, Series, joined
from hessmpc_plant.units import DAY_S, HOUR_S

_DUSK_SHARE = 0.25
_MIDDAY_S = 3 * HOUR_S
_MAX_PIECES = 360


def dark_gaps(pv: Series, zone: tzinfo) -> Series:
    """Zeros for the nights in which an inverter or a forecast has no rows.

    A gap is a night if the power is low on both sides and it keeps clear of midday.
    """
    first_s = midnight_s(date_at(pv.start_s[0], zone), zone)
    last_s = midnight_s(date_at(pv.end_s[-1] - 1, zone) + timedelta(1), zone)
    start_s, end_s = np.append(first_s, pv.end_s), np.append(pv.start_s, last_s)
    beside = np.maximum(np.append(0, pv.values), np.append(pv.values, 0))
    since_noon_s = (start_s - peak_time_s(pv)) % DAY_S
    dark = (
        (end_s - start_s > TOUCH_S)
        & (beside < _DUSK_SHARE * pv.values.max())
        & (since_noon_s >= _MIDDAY_S)
        & (since_noon_s + end_s - start_s <= DAY_S - _MIDDAY_S)
    )
    return Series(start_s, end_s, np.zeros(len(start_s)))[dark]


def unbroken_spans(series: Series, max_gap_s: float) -> Series:
    """The stretches that have no gap longer than `max_gap_s`."""
    breaks = np.flatnonzero(series.start_s[1:] - series.end_s[:-1] > max_gap_s + TOUCH_S)
    start_s, end_s = series.start_s[np.append(0, breaks + 1)], series.end_s[np.append(breaks, -1)]
    return Series(start_s, end_s, np.ones(len(start_s)))


def bridged(series: Series, hold: bool) -> Series:
    """The series with a straight line across every gap or, with `hold`, the value before it."""
    gaps = series.gaps()
    before = np.searchsorted(series.end_s, gaps.start_s)
    counts = np.ceil(gaps.duration_s / series.duration_s[before]).clip(1, _MAX_PIECES).astype(int)
    gap = np.repeat(np.arange(len(gaps)), counts)
    place = np.arange(len(gap)) - np.repeat(np.cumsum(counts) - counts, counts)
    length_s = (gaps.duration_s / counts)[gap]
    start_s = gaps.start_s[gap] + place * length_s
    line = np.interp(start_s + length_s / 2, series.centre_s, series.values)
    held = series.values[before][gap]
    return joined(series, Series(start_s, start_s + length_s, held if hold else line))
