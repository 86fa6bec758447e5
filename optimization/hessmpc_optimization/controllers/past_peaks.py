"""The peaks that the battery could have held on each of the last days."""

from datetime import datetime, tzinfo

import numpy as np

from hessmpc_plant.days import MEMORY_DAYS
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.forecasting.history import Forecaster
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.marginal import marginal_costs
from hessmpc_plant.tariff.shaving import Shaver, Shaving
from hessmpc_plant.units import DAY_S, HOUR_S

STEP_S = 900
WEEK_DAYS = 7


class PastPeaks:
    """Each past day meets the windows of the coming week's fullest day, with a full battery."""

    def __init__(self, plant: Plant, tariff: Tariff, zone: tzinfo, forecaster: Forecaster) -> None:
        self._plant, self._tariff, self._zone, self._forecaster = plant, tariff, zone, forecaster
        self._known: dict[tuple[int, bytes], list[float] | None] = {}
        self._until_s, self._peaks_kw = 0, list[list[float]]()

    def at(self, time_s: int) -> list[list[float]]:
        """For each demand charge, a value for each whole day that is known."""
        if not 0 < self._until_s - time_s <= DAY_S:
            # Days begin at 03:00 of standard time, when a battery is most likely to be full.
            end_s = time_s - (time_s + _standard_offset_s(self._zone) - 3 * HOUR_S) % DAY_S
            self._until_s, self._peaks_kw = end_s + DAY_S, self._before(end_s, time_s)
        return self._peaks_kw

    def _before(self, end_s: int, now_s: int) -> list[list[float]]:
        tariff, steps = self._tariff, DAY_S // STEP_S
        windows, prices = (
            np.zeros((len(tariff.demand), WEEK_DAYS * steps), bool),
            np.zeros(len(tariff.demand)),
        )
        series: dict[str, float] = dict.fromkeys(tariff.series, 0.0)
        for term in marginal_costs(
            tariff, self._zone, end_s, STEP_S, WEEK_DAYS * steps, None, series
        ).demand:
            windows[term.charge] |= term.steps
            prices[term.charge] = term.price_per_kw
        by_day = windows.reshape(len(prices), WEEK_DAYS, steps)
        windows = by_day[:, by_day.sum(axis=(0, 2)).argmax()]
        used, history = windows.any(axis=1), self._forecaster.history(now_s)
        known, self._known = self._known, {}
        for start_s in range(end_s - MEMORY_DAYS * DAY_S, end_s, DAY_S) if used.any() else ():
            if (key := (start_s, windows.tobytes())) not in known:
                pv_kw, load_kw = (
                    history.span(kw, start_s, STEP_S, steps)
                    for kw in (history.pv_kw, history.load_kw)
                )
                net_kw, known[key] = load_kw - self._plant.pv.converter_efficiency * pv_kw, None
                if not np.isnan(net_kw).any():
                    step_h = np.full(steps, STEP_S / HOUR_S)
                    shaving = Shaving(
                        net_kw[None], step_h, windows[used], Shaver.of(self._plant), 0.0
                    )
                    known[key] = shaving.cheapest_caps_kw(
                        np.zeros(used.sum()), prices[used], 0
                    ).tolist()
            self._known[key] = known[key]
        columns = zip(*filter(None, self._known.values()), strict=True)
        return [list(next(columns, ())) if is_used else [] for is_used in np.atleast_1d(used)]


def _standard_offset_s(zone: tzinfo) -> int:
    offsets = (datetime(2025, month, 1, tzinfo=zone).utcoffset() for month in (1, 7))
    return int(min(offset.total_seconds() for offset in offsets if offset is not None))
