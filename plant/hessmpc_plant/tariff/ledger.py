"""Count a meter's readings into a billing state, and close each month's bill."""

import copy
from collections.abc import Mapping
from datetime import tzinfo

import numpy as np

from hessmpc_plant.errors import InputError
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.entries import MAX_RATCHET_MONTHS
from hessmpc_plant.tariff.schedule import EXPORT, IMPORT, Indices, Schedule, schedule_of
from hessmpc_plant.tariff.settlement import MonthBill, scaled, settle, uncancelled
from hessmpc_plant.tariff.state import BillingState, DemandState, TierState, as_array
from hessmpc_plant.units import HOUR_S, Array

Prices = Mapping[str, Array | float]
"""For each name in `Tariff.series`, a price per kWh for every step, or one for all."""
_SAME_PEAK = 1 - 1e-11


class Ledger:
    """A bill in the making. The result is the same however the readings are split into calls.

    It starts from `state`, or else at the first reading. Time that is skipped is billed without
    energy, and time that was counted already is passed over.
    """

    def __init__(self, tariff: Tariff, zone: tzinfo, state: BillingState | None = None) -> None:
        self.schedule = schedule = schedule_of(tariff, zone)
        self.finished: list[MonthBill] = []
        """The months that have ended since the ledger was made."""
        self._started = state is not None
        self._last_month: Ledger | None = None
        """Kept if an interval on the clock of UTC reaches from it into this month."""
        state = state or BillingState(time_s=0)
        state.check_fits(schedule)
        self._start_at(state.time_s, state.days)
        self._energy, self._interval, self._carried = (
            as_array(rows, schedule) for rows in (state.energy, state.interval, state.carried)
        )
        self._year_months, self._year_cost = state.year_months, state.year_cost
        tiers = state.tiers or [TierState()] * len(schedule.in_order)
        self._counted_kwh = [own.counted_kwh for own in tiers]
        self._above_kwh = [
            np.array(own.above_kwh or [0.0] * len(schedule.rates[number].tiers))
            for own, number in zip(tiers, schedule.in_order, strict=True)
        ]
        demand = state.demand or [DemandState()] * len(tariff.demand)
        self._peaks = [(own.peak_kw, own.peak_s) for own in demand]
        self._earlier_kw = [own.earlier_kw for own in demand]
        self._clocks: list[tuple[int, str]] = [
            (charge.interval_s, charge.clock) for charge in tariff.demand
        ]
        self._interval_kwh = {
            clock: own.interval_kwh for clock, own in zip(self._clocks, demand, strict=True)
        }

    def add(
        self, start_s: float, step_s: float, grid_kw: Array | float, prices: Prices | None = None
    ) -> None:
        """Count one step, or an array of steps, of the meter's mean power. Import is positive."""
        powers_kw = np.array(grid_kw, dtype=float, ndmin=1)
        self.add_intervals(start_s + step_s * np.arange(len(powers_kw) + 1.0), powers_kw, prices)

    def add_intervals(
        self,
        edges_s: Array,
        grid_kw: Array,
        prices: Prices | None = None,
        export_kw: Array | None = None,
    ) -> None:
        """Count intervals between rising `edges_s`. `export_kw` is a register of its own."""
        values = np.array([grid_kw, -grid_kw, *price_rows(self.schedule, prices, len(grid_kw))])
        np.maximum(values[:2], 0.0, out=values[:2])
        if export_kw is not None:
            values[EXPORT] += export_kw
        if not np.isfinite(values).all():
            raise InputError("a power or a price to be billed is not a number")
        self.skip_to(float(edges_s[0]))
        self._count(edges_s, values)

    def skip_to(self, time_s: float) -> None:
        """Let time pass without energy."""
        if not self._started:
            self._started = True
            self._start_at(time_s, 0.0)
        elif time_s > self.time_s:
            self._count(
                np.array([self.time_s, time_s]), np.zeros((2 + len(self.schedule.series), 1))
            )

    def state(self) -> BillingState | None:
        """None until the ledger has a time."""
        return self._state() if self._started else None

    def bills(self) -> list[MonthBill]:
        """The finished months, and the present one as if the meter stopped now."""
        if not self._started or not self._days():
            return list(self.finished)
        closed = self._copy()
        present, _ = closed._settled()
        return [*closed.finished, present]

    def _copy(self) -> "Ledger":
        shared = self.schedule, self._month, *self.finished
        return copy.deepcopy(self, {id(each): each for each in shared})

    def _start_at(self, time_s: float, days: float) -> None:
        self.time_s, self._month = time_s, self.schedule.month_at(time_s)
        self._days_missed = self._month.days_until(time_s) - days

    def _days(self) -> float:
        return max(self._month.days_until(self.time_s) - self._days_missed, 0.0)

    def _state(self) -> BillingState:
        schedule = self.schedule
        return BillingState(
            time_s=self.time_s,
            days=self._days(),
            energy=self._energy.tolist(),
            interval=self._interval.tolist() if schedule.netting_s else [],
            carried=self._carried.tolist() if schedule.tariff.nets_months else [],
            tiers=[
                TierState(counted_kwh=counted_kwh, above_kwh=above_kwh.tolist())
                for counted_kwh, above_kwh in zip(self._counted_kwh, self._above_kwh, strict=True)
            ],
            demand=[
                DemandState(
                    peak_kw=kw, peak_s=at_s, interval_kwh=self._interval_kwh[clock], earlier_kw=past
                )
                for (kw, at_s), clock, past in zip(
                    self._peaks, self._clocks, self._earlier_kw, strict=True
                )
            ],
            year_months=self._year_months,
            year_cost=self._year_cost,
        )

    def _count(self, edges_s: Array, values: Array) -> None:
        """A month at a time. The rows of `values` are import, export and the series of prices."""
        while self.time_s < edges_s[-1]:
            end_s = float(min(self._month.end_s, edges_s[-1]))
            self._count_within(*self._pieces(edges_s, values, end_s))
            self.time_s = end_s
            if end_s == self._month.end_s:
                self._next_month()

    def _pieces(self, edges_s: Array, values: Array, end_s: float) -> tuple[Array, Array]:
        """The intervals from now to `end_s`, cut wherever a rate or a netting interval begins."""
        month, netting_s = self._month, self.schedule.netting_s
        first, last = month.starts_s.searchsorted((self.time_s + 1e-6, end_s)).tolist()
        cuts_s = [month.starts_s[first:last]] if last > first else []
        if (
            netting_s
            and (next_s := month.interval_start_s(self.time_s, netting_s) + netting_s) < end_s
        ):
            cuts_s.append(np.arange(next_s, end_s, netting_s))
        if not cuts_s and edges_s[0] == self.time_s and edges_s[-1] == end_s:
            return edges_s, values
        first, last = edges_s.searchsorted((self.time_s, end_s)).tolist()
        own_s = np.unique(np.concatenate([[self.time_s, end_s], edges_s[first:last], *cuts_s]))
        return own_s, values[:, edges_s.searchsorted(own_s[:-1], "right") - 1]

    def _count_within(self, edges_s: Array, values: Array) -> None:
        schedule, starts_s = self.schedule, edges_s[:-1]
        periods = self._month.period[self._month.stretches(starts_s)]
        flows = np.zeros((4, len(periods)))
        flows[:2] = values[:2] * ((edges_s[1:] - starts_s) / HOUR_S)
        for row, factors in enumerate(schedule.factors.values(), 2):
            flows[2:] += flows[:2] * values[row] * factors.take(periods, axis=1)
        for clock in self._interval_kwh:
            self._average(clock, edges_s, flows[IMPORT])
        if schedule.netting_s:
            self._net(edges_s, periods, flows)
        else:
            self._book(edges_s, periods, flows)

    def _net(self, edges_s: Array, periods: Indices, flows: Array) -> None:
        """Book the quarter hours or hours that end, and hold back the one that does not."""
        length_s = self.schedule.netting_s
        since_s = edges_s - self._month.interval_start_s(self.time_s, length_s)
        if ended := int(since_s[-1] // length_s):
            held = np.arange(self.schedule.periods.count)
            intervals = np.concatenate([0 * held, since_s[:-1] // length_s]).astype(np.intp)
            periods = np.concatenate([held, periods])
            flows = np.concatenate([self._interval, flows], axis=1)
            shares = uncancelled(np.array([np.bincount(intervals, kwh) for kwh in flows[:2]]))
            done = intervals.searchsorted(ended)
            times_s = np.concatenate([np.full(len(held), self.time_s), edges_s])[: done + 1]
            self._book(
                times_s, periods[:done], scaled(flows[:, :done], shares[:, intervals[:done]])
            )
            self._interval, periods, flows = 0 * self._interval, periods[done:], flows[:, done:]
        np.add.at(self._interval.T, periods, flows.T)

    def _book(self, edges_s: Array, periods: Indices, flows: Array) -> None:
        """Add netted energy to the month's totals and to its tiers."""
        schedule = self.schedule
        for row in range(4 if schedule.series else 2):
            self._energy[row] += np.bincount(periods, flows[row], schedule.periods.count)
        for place, number in enumerate(schedule.in_order):
            kwh = flows[schedule.sides[number]] * schedule.counts[number][periods]
            at_edges_kwh = self._counted_kwh[place] + np.concatenate([[0.0], kwh.cumsum()])
            counted_kwh, last_kwh = at_edges_kwh[1:], at_edges_kwh[-1]
            if number in schedule.daily and edges_s[-1] >= self._month.next_midnight_s(self.time_s):
                days = np.searchsorted(self._month.midnights_s, edges_s, "right")
                before_kwh = at_edges_kwh[days.searchsorted(days)] * (days > days[0])
                counted_kwh, last_kwh = counted_kwh - before_kwh[:-1], last_kwh - before_kwh[-1]
            limits_kwh = np.array(schedule.rates[number].limits_kwh(1.0, 0.0))[:, None]
            above_kwh = np.minimum(np.maximum(counted_kwh - limits_kwh, 0.0), kwh)
            self._above_kwh[place] += above_kwh @ schedule.periods.holds[number][periods]
            self._counted_kwh[place] = float(last_kwh)

    def _average(self, clock: tuple[int, str], edges_s: Array, import_kwh: Array) -> None:
        """Raise the peaks by the intervals of one length that end, and keep the rest."""
        length_s = clock[0]
        start_s = self._month.interval_start_s(self.time_s, *clock)
        so_far_kwh = np.zeros(len(edges_s))
        import_kwh.cumsum(out=so_far_kwh[1:])
        so_far_kwh += self._interval_kwh[clock]
        self._interval_kwh[clock] = float(so_far_kwh[-1])
        if ended := int((edges_s[-1] - start_s) // length_s):
            # Of a long time without import, only the interval that was open can be a peak.
            ended = ended if so_far_kwh[-1] > so_far_kwh[0] else 1
            bounds_s = start_s + length_s * np.arange(ended + 1.0)
            at_bounds_kwh = np.interp(bounds_s, edges_s, so_far_kwh)
            at_bounds_kwh[0] = 0.0
            self._raise_peaks(clock, bounds_s[:-1], at_bounds_kwh[1:] - at_bounds_kwh[:-1])
            self._interval_kwh[clock] = max(float(so_far_kwh[-1] - at_bounds_kwh[-1]), 0.0)

    def _raise_peaks(self, clock: tuple[int, str], starts_s: Array, kwh: Array) -> None:
        """An interval counts for the windows that hold its middle."""
        length_s, month = clock[0], self._month
        inside = month.in_demand.take(month.stretches(starts_s + length_s / 2), axis=1)
        if self._last_month and starts_s[0] < month.start_s:  # It counts where it began.
            self._last_month._interval_kwh[clock] = float(kwh[0])
            self.finished[-1], _ = self._last_month._settled()
            inside[:, 0] = False
        # Of equal peaks the first is named, whatever the last digits of the sums.
        inside_kwh = inside * kwh
        is_highest = inside_kwh >= _SAME_PEAK * inside_kwh.max(axis=1, keepdims=True)
        for number, best in enumerate(is_highest.argmax(axis=1).tolist()):
            if self._clocks[number] == clock and inside[number, best]:
                peak_kw = float(kwh[best]) * HOUR_S / length_s
                if _SAME_PEAK * peak_kw > self._peaks[number][0]:
                    self._peaks[number] = peak_kw, float(starts_s[best])

    def _settled(self) -> tuple[MonthBill, Array]:
        """Close the open intervals as if nothing more flowed in them, and bill the month."""
        for clock, kwh in self._interval_kwh.items():
            start_s = self._month.interval_start_s(self.time_s, *clock)
            self._raise_peaks(clock, np.array([start_s]), np.array([kwh]))
        shares = uncancelled(self._interval[:2].sum(axis=1, keepdims=True))
        if self._interval.any():
            held = np.arange(self.schedule.periods.count)
            self._book(np.full(len(held) + 1, self.time_s), held, scaled(self._interval, shares))
            self._interval = np.zeros_like(self._interval)
        return settle(self.schedule, self._month, self._state())

    def _next_month(self) -> None:
        (bill, self._carried), month = self._settled(), self._month
        going_on = {
            clock: kwh
            for clock, kwh in self._interval_kwh.items()
            if clock[1] == "utc" and month.end_s % clock[0]
        }
        self._last_month = None
        if going_on:
            self._last_month = self._copy()
        self.finished.append(bill)
        self._year_months += bill.days / month.days
        self._year_cost += bill.total - bill.tax
        if month.ends_year:
            self._year_months = self._year_cost = 0.0
        self._earlier_kw = [
            [peak_kw, *earlier_kw][:MAX_RATCHET_MONTHS] if followers else []
            for peak_kw, earlier_kw, followers in zip(
                bill.peaks_kw, self._earlier_kw, self.schedule.ratcheted, strict=True
            )
        ]
        self._peaks = [(0.0, None)] * len(self._peaks)
        self._interval_kwh = dict.fromkeys(self._interval_kwh, 0.0) | going_on
        self._energy = np.zeros_like(self._energy)
        self._counted_kwh = [0.0] * len(self._counted_kwh)
        self._above_kwh = [0 * above_kwh for above_kwh in self._above_kwh]
        self._start_at(self.time_s, 0.0)


def monthly_bills(
    tariff: Tariff,
    zone: tzinfo,
    start_s: float,
    step_s: float,
    grid_kw: Array,
    prices: Prices | None = None,
    state: BillingState | None = None,
) -> list[MonthBill]:
    """The exact bill of each calendar month that the steps touch."""
    ledger = Ledger(tariff, zone, state)
    ledger.add(start_s, step_s, grid_kw, prices)
    return ledger.bills()


def price_rows(schedule: Schedule, prices: Prices | None, steps: int) -> list[Array]:
    """The series that the tariff follows, in its order."""
    rows = []
    for name in schedule.series:
        if prices is None or name not in prices:
            raise InputError(f"the tariff follows the input {name}, which is missing")
        row = np.asarray(prices[name], dtype=float)
        if row.ndim and len(row) != steps:
            raise InputError(f"{name} has {len(row)} values for {steps} steps; give one for each")
        rows.append(row if row.ndim else np.full(steps, row))
    return rows
