"""What a controller remembers of the grid meter: the last minute, the slot, the month's peak."""

import math
from collections import deque
from datetime import datetime, tzinfo

import numpy as np

from hessmpc_plant.simulation.kpis import RAMP_WINDOW_S
from hessmpc_plant.units import HOUR_S


def steps_in_a_minute(step_s: float) -> int:
    """Over which a ramp is measured; one at least."""
    return max(int(RAMP_WINDOW_S // step_s), 1)


class Meter:
    """A peak is the highest mean import of a clock slot, within a calendar month of `zone`."""

    def __init__(self, zone: tzinfo, slot_s: int) -> None:
        self._zone, self._slot_s = zone, slot_s
        self._times_s: deque[float] = deque()
        self.last_minute_kw: deque[float] = deque()
        self.slot_import_kwh = self.peak_kw = 0.0
        self.slot = self.month = -1

    def record(self, time_s: int, step_s: float, grid_kw: float) -> None:
        """`grid_kw` is that of the step that ends at `time_s`, or NaN."""
        if not math.isnan(grid_kw):
            self._times_s.append(time_s - step_s)
            self.last_minute_kw.append(grid_kw)
            if grid_kw > 0:
                self.slot_import_kwh += grid_kw * step_s / HOUR_S
        while self._times_s and self._times_s[0] < time_s - max(RAMP_WINDOW_S, step_s):
            self._times_s.popleft()
            self.last_minute_kw.popleft()
        if time_s // self._slot_s != self.slot:
            local = datetime.fromtimestamp(time_s, self._zone)
            month, mean_kw = (
                12 * local.year + local.month,
                self.slot_import_kwh * HOUR_S / self._slot_s,
            )
            self.peak_kw = max(self.peak_kw, mean_kw) if month == self.month else 0.0
            self.slot, self.month, self.slot_import_kwh = time_s // self._slot_s, month, 0.0

    def forget_the_last_minute(self) -> None:
        self._times_s.clear()
        self.last_minute_kw.clear()

    def history_kw(self, time_s: int, step_s: int) -> list[float] | None:
        """The last 60 s in steps of `step_s`, oldest first."""
        if not self._times_s:
            return None
        times_s = np.arange(time_s - RAMP_WINDOW_S, time_s, step_s)
        return list(np.interp(times_s, self._times_s, self.last_minute_kw).tolist())
