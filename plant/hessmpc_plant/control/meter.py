"""What a controller remembers of the grid meter: the last minute, and the billing period."""

import math
from collections import deque
from collections.abc import Mapping
from datetime import tzinfo

import numpy as np

from hessmpc_plant.simulation.kpis import RAMP_WINDOW_S
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.ledger import Ledger
from hessmpc_plant.tariff.state import BillingState
from hessmpc_plant.units import DAY_S, HOUR_S, Array

MAX_PENDING = 10_000


def steps_in_a_minute(step_s: float) -> int:
    """Over which a ramp is measured; one at least."""
    return max(int(RAMP_WINDOW_S // step_s), 1)


class Meter:
    """With a `tariff`, readings are counted into its bill, a batch at a time."""

    def __init__(self, zone: tzinfo, tariff: Tariff | None) -> None:
        self.zone, self.tariff = zone, tariff
        self._times_s: deque[float] = deque()
        self.last_minute_kw: deque[float] = deque()
        self._ledger = Ledger(tariff, zone) if tariff else None
        self._pending_kw: list[float] = []
        self._end_s = self._step_s = 0.0
        self._prices: tuple[float, int, Mapping[str, Array]] = 0.0, 1, {}
        self.interval_s = (
            min((each.interval_s for each in tariff.demand), default=0) if tariff else 0
        )
        """The shortest interval over which a demand charge takes the mean; 0 if there is none."""
        self.interval_kwh, self.interval_end_s = 0.0, -math.inf
        """The import so far in the present such interval, and its end."""

    def record(self, time_s: int, step_s: float, grid_kw: float) -> None:
        """`grid_kw` is that of the step that ends at `time_s`, or NaN."""
        if not math.isnan(grid_kw):
            self._times_s.append(time_s - step_s)
            self.last_minute_kw.append(grid_kw)
            if self._ledger:
                if (time_s - step_s, step_s) != (self._end_s, self._step_s) or len(
                    self._pending_kw
                ) > MAX_PENDING:
                    self._count()
                self._pending_kw.append(grid_kw)
                self._end_s, self._step_s = time_s, step_s
                self.interval_kwh += max(grid_kw, 0.0) * step_s / HOUR_S
        while self._times_s and self._times_s[0] < time_s - max(RAMP_WINDOW_S, step_s):
            self._times_s.popleft()
            self.last_minute_kw.popleft()
        if self.interval_s and not 0 < self.interval_end_s - time_s <= self.interval_s:
            self._begin_interval(time_s)

    def note_prices(self, start_s: float, step_s: int, prices: Mapping[str, Array]) -> None:
        """The series that the tariff follows, by which the coming readings are billed."""
        self._count()
        self._prices = start_s, step_s, prices

    def billing(self, time_s: float | None = None) -> BillingState | None:
        """The billing period up to `time_s`, or else up to the last reading."""
        if not (self._ledger and self.tariff):
            return None
        self._count()
        state = self._ledger.state()
        if time_s is None:
            return state
        if state and state.time_s > time_s + DAY_S:  # It was counted on a clock that was far ahead.
            self._ledger = Ledger(self.tariff, self.zone)
        elif state and state.time_s >= time_s:
            in_month = state.time_s < self._ledger.schedule.month_at(time_s).end_s
            return state if in_month else None
        self._ledger.skip_to(time_s)
        return self._ledger.state()

    def restore(self, state: BillingState) -> None:
        """Go on from `state`. Raises `InputError` if it is that of a tariff of another shape."""
        if self.tariff:
            self._ledger = Ledger(self.tariff, self.zone, state)
            self._begin_interval(state.time_s)
            for charge, own in zip(self.tariff.demand, state.demand, strict=False):
                if charge.interval_s == self.interval_s:
                    self.interval_kwh = own.interval_kwh

    def forget_the_last_minute(self) -> None:
        self._times_s.clear()
        self.last_minute_kw.clear()

    def history_kw(self, time_s: int, step_s: int) -> list[float] | None:
        """The last 60 s in steps of `step_s`, oldest first."""
        if not self._times_s:
            return None
        times_s = np.arange(time_s - RAMP_WINDOW_S, time_s, step_s)
        return list(np.interp(times_s, self._times_s, self.last_minute_kw).tolist())

    def _begin_interval(self, time_s: float) -> None:
        if self._ledger and self.tariff and self.interval_s:
            clock = min(self.tariff.demand, key=lambda charge: charge.interval_s).clock
            start_s = self._ledger.schedule.month_at(time_s).interval_start_s(
                time_s, self.interval_s, clock
            )
            self.interval_kwh, self.interval_end_s = 0.0, start_s + self.interval_s

    def _count(self) -> None:
        if not (self._pending_kw and self._ledger):
            return
        (from_s, price_step_s, known), step_s = self._prices, self._step_s
        start_s, prices = self._end_s - step_s * len(self._pending_kw), dict[str, Array]()
        for name in self._ledger.schedule.series:
            steps = (start_s - from_s + step_s * np.arange(len(self._pending_kw))) // price_step_s
            prices[name] = np.take(known.get(name, [0.0]), steps.astype(int), mode="clip")
        self._ledger.add(start_s, step_s, np.array(self._pending_kw), prices)
        self._pending_kw.clear()
