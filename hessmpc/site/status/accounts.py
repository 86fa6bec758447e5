"""The last day's flows, and the month's peak and saving.

The saving is the bill for the measured import and export, taken from the bill that the same hours
would have had without the stores' power. It leaves out wear, and what moving a load has saved.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hessmpc.site.program.balance import Flows
from hessmpc.site.program.settings import SiteSettings
from hessmpc.site.status.kept import keep, recall
from hessmpc_plant.days import site_zone
from hessmpc_plant.devices.equipment import to_ac_kw, to_bus_kw
from hessmpc_plant.tariff.definition import Tariff, tariff_of_prices
from hessmpc_plant.tariff.entries import Demand
from hessmpc_plant.tariff.ledger import Ledger
from hessmpc_plant.tariff.state import BillingState
from hessmpc_plant.units import DAY_S
from hessmpc_plant.validation import Record

ROW_S, BILLED_S, SAVE_S = 300, 60, 900
SHOWN = ("pv_kw", "load_kw", "grid_kw", "battery_kw", "battery_soc")
_LONGEST_TURN_S = 30.0
"""A longer time between two readings is a gap, in which nothing is counted."""
_LONGEST_GAP_S = 62 * DAY_S


class _Kept(Record):
    tariff: str
    states: list[BillingState]
    rows: dict[int, dict[str, float]]


class Accounts:
    """`rows` and `month` are replaced and never changed, so that another thread may read them."""

    def __init__(
        self, site: SiteSettings, path: Path, prices_at: Callable[[float], dict[str, float]]
    ) -> None:
        self._site, self._path, self._prices_at = site, path, prices_at
        self._tariff, self._zone = _tariff_of(site), site_zone(site.plant.site)
        self._values: dict[str, list[float]] = defaultdict(list)
        self._traded_kws = np.zeros((2, 2))  # Import and export, with the stores and without.
        self._last_s: float | None = None
        self._ledgers = self._new_ledgers()
        self.rows: dict[int, dict[str, float]] = {}
        """The means over each 5 minutes, by their start."""
        self.month: dict[str, Any] | None = None
        if kept := recall(path, _Kept):
            self.rows = kept.rows
            if kept.tariff == self._tariff.model_dump_json() and len(kept.states) == 2:
                self._ledgers = [Ledger(self._tariff, self._zone, each) for each in kept.states]
                self._settle()

    def record(self, time_s: float, flows: Flows, grid_kw: float) -> None:
        """`grid_kw` stands in on a site that has no meter."""
        last_s = time_s if self._last_s is None else self._last_s
        grid_kw = grid_kw if flows.grid_kw is None else flows.grid_kw
        if 0 < time_s - last_s <= _LONGEST_TURN_S:
            both_kw = np.array([[grid_kw], [self._storeless_kw(flows, grid_kw)]])
            self._traded_kws += np.maximum(both_kw * [1, -1], 0.0) * (time_s - last_s)
        for period_s, close in ((BILLED_S, self._bill), (ROW_S, self._close_row)):
            if time_s // period_s != last_s // period_s:
                close(int(last_s // period_s) * period_s)
        if time_s // SAVE_S != last_s // SAVE_S:
            self._save()
        self._last_s = time_s
        for name in SHOWN:
            if (value := grid_kw if name == "grid_kw" else getattr(flows, name)) is not None:
                self._values[name].append(value)

    def close(self) -> None:
        if self._last_s is not None:
            self._close_row(int(self._last_s // ROW_S) * ROW_S)
            self._save()

    def _storeless_kw(self, flows: Flows, grid_kw: float) -> float:
        """What could not have been exported would have been curtailed."""
        grid, stores_kw = self._site.plant.grid, (flows.battery_kw or 0) + (flows.supercap_kw or 0)
        bus_kw = to_bus_kw(grid_kw, grid.inverter_efficiency) + stores_kw
        return max(to_ac_kw(bus_kw, grid.inverter_efficiency), min(-grid.max_export_kw, grid_kw))

    def _new_ledgers(self) -> list[Ledger]:
        return [Ledger(self._tariff, self._zone) for _ in range(2)]

    def _bill(self, start_s: int) -> None:
        traded_kw, self._traded_kws = self._traded_kws / BILLED_S, np.zeros((2, 2))
        if not -DAY_S < start_s - self._ledgers[0].time_s < _LONGEST_GAP_S:
            self._ledgers = self._new_ledgers()
        prices = self._prices_at(start_s + BILLED_S / 2)
        if any(map(math.isnan, prices.values())):  # Its peak still counts.
            prices = dict.fromkeys(prices, 0.0)
        edges_s = np.array([start_s, start_s + BILLED_S], float)
        for ledger, powers_kw in zip(self._ledgers, traded_kw, strict=True):
            ledger.add_intervals(edges_s, powers_kw[:1], prices, powers_kw[1:])
            del ledger.finished[:-1]
        self._settle()

    def _settle(self) -> None:
        if not (bills := [each for ledger in self._ledgers for each in ledger.bills()[-1:]]):
            return
        (bill, without), priced = bills, self._site.tariff is not None
        charge = int(np.argmax(bill.peaks_kw))
        self.month = {
            "month": bill.month,
            "days": round(bill.days, 3),
            "peak_kw": round(bill.peaks_kw[charge], 3),
            "peak_minutes": self._tariff.demand[charge].interval_s / 60,
            "bill": round(bill.total, 4) if priced else None,
            "saving": round(without.total - bill.total, 4) if priced else None,
            "currency": self._tariff.currency,
        }

    def _close_row(self, start_s: int) -> None:
        row = {name: round(sum(each) / len(each), 4) for name, each in self._values.items()}
        self._values.clear()
        earlier = {at_s: each for at_s, each in self.rows.items() if 0 < start_s - at_s < DAY_S}
        self.rows = earlier | {start_s: row}

    def _save(self) -> None:
        states = [state for ledger in self._ledgers if (state := ledger.state())]
        tariff = self._tariff.model_dump_json()
        keep(self._path, _Kept.model_construct(tariff=tariff, states=states, rows=self.rows))


def _tariff_of(site: SiteSettings) -> Tariff:
    """With no demand charge, a free one measures the peak."""
    priced, options = site.tariff is not None, site.options
    tariff = (site.tariff and site.tariff.rates) or tariff_of_prices(
        priced, priced, options.peak_price_per_kw or 0.0, options.slot_s
    )
    return tariff.model_copy(update={"demand": tariff.demand or [Demand(per_kw=0, minutes=15)]})
