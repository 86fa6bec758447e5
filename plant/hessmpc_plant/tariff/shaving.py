"""Which peaks a battery can hold, and the energy that it needs for them.

A row of `net_kw` is one future: what the meter would read in each step with the battery idle. The
battery gives what lies above a cap, and recharges as fast as the cap allows.
"""

from collections.abc import Callable
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.units import Array

RESOLUTION = 1 / 256
"""Of the battery's power: how finely a cap is found."""
COARSEST_TRADE, FINEST_TRADE = 1 / 4, 1 / 32
"""Of the battery's power: the steps in which one charge's cap is traded against another's."""
_ROUNDING = 1e-9


class Shaver(NamedTuple):
    """A battery as the meter sees it. Energy is what it would deliver there."""

    charge_kw: float
    discharge_kw: float
    round_trip: float
    usable_kwh: float
    kwh_per_soc: float
    from_grid: bool

    @classmethod
    def of(cls, plant: Plant, floor_soc: float = 0.0) -> "Shaver":
        battery, inverter = plant.battery, plant.grid.inverter_efficiency
        rating_kw = np.inf if plant.grid.inverter_kw is None else plant.grid.inverter_kw
        kwh_per_soc = battery.capacity_kwh * battery.delivered_per_drawn * inverter
        return cls(
            min(battery.bus_charge_limit_kw / inverter, rating_kw),
            min(battery.bus_discharge_limit_kw * inverter, rating_kw),
            battery.stored_per_charged * battery.delivered_per_drawn * inverter**2,
            max(battery.max_soc - max(battery.min_soc, floor_soc), 0.0) * kwh_per_soc,
            kwh_per_soc,
            battery.charge_from_grid,
        )


class Shaving(NamedTuple):
    """Futures, the steps in which each demand charge counts, and the battery that meets them."""

    net_kw: Array
    step_h: Array
    windows: NDArray[np.bool_]
    battery: Shaver
    spent_kwh: float
    """How far below full the battery starts."""

    def step_caps_kw(self, caps_kw: Array) -> Array:
        return np.asarray(np.where(self.windows, caps_kw[:, None], np.inf).min(axis=0))

    def failures(self, caps_kw: Array, recharge_caps_kw: Array | None = None) -> int:
        """The number of futures in which the battery runs out of energy or of power."""
        depth_kwh, weak = self._depth_kwh(self.net_kw, caps_kw, recharge_caps_kw)
        empty = depth_kwh.max(axis=1) > self.battery.usable_kwh * (1 + _ROUNDING)
        return int(np.count_nonzero(empty | weak))

    def fullest_kwh(self, net_kw: Array, caps_kw: Array) -> Array:
        """The most energy at each step's end that the caps leave room for, in one future."""
        depth_kwh = self._depth_kwh(net_kw[None], caps_kw, None)[0][0]
        return np.asarray(np.maximum(self.battery.usable_kwh - depth_kwh, 0.0))

    def refills(self, net_kw: Array, caps_kw: Array) -> bool:
        """Whether in one future the caps let the battery take in as much as they take from it."""
        cap_kw = self.step_caps_kw(caps_kw)
        return bool(self._spent_kwh(net_kw[None], cap_kw, cap_kw)[0][0, -1] <= _ROUNDING)

    def needed_kwh(self, net_kw: Array, caps_kw: Array) -> Array:
        """The energy at each step's end with which the caps hold in every row of `net_kw`."""
        cap_kw = self.step_caps_kw(caps_kw)
        spent_kwh = self._spent_kwh(net_kw, cap_kw, cap_kw)[0]
        ahead_kwh = np.maximum.accumulate(spent_kwh[:, ::-1], axis=1)[:, ::-1] - spent_kwh
        return np.asarray(np.minimum(ahead_kwh.max(axis=0), self.battery.usable_kwh))

    def surprise_kwh(self, caps_kw: Array) -> Array:
        """How much more than the mean future the worst has taken by each step's end.

        It is NaN in steps in which no future is above the cap.
        """
        net_kw = np.vstack([self.net_kw.mean(axis=0), self.net_kw])
        over_kw = np.maximum(net_kw - self.step_caps_kw(caps_kw), 0.0)
        more_kwh = ((over_kw[1:] - over_kw[0]) * self.step_h).cumsum(axis=1).max(axis=0)
        return np.where(over_kw.any(axis=0), more_kwh, np.nan)

    def cheapest_caps_kw(self, paid_kw: Array, prices: Array, allowed: int) -> Array:
        """The caps that cost least above `paid_kw`, and fail in at most `allowed` futures."""

        def holds(caps_kw: Array) -> bool:
            return self.failures(caps_kw) <= allowed

        power_kw = self.battery.discharge_kw
        peaks_kw = np.where(self.windows[:, None], self.net_kw, 0.0).max(axis=(1, 2))
        caps_kw = self.lowest_kw(holds, paid_kw, np.maximum(paid_kw, peaks_kw))
        if len(caps_kw) == 1 or caps_kw is paid_kw:
            return caps_kw
        alone, trade_kw = np.eye(len(caps_kw)), COARSEST_TRADE * power_kw
        for one in np.argsort(-prices, kind="stable"):
            caps_kw = self.lowest_kw(holds, np.where(alone[one], paid_kw, caps_kw), caps_kw)
        while trade_kw >= FINEST_TRADE * power_kw > 0:
            before_kw = caps_kw
            for one, other in permutations(range(len(caps_kw)), 2):
                lower_kw = np.maximum(caps_kw - trade_kw * alone[one], paid_kw)
                # The other cap may rise by a little less than costs the same.
                rise_kw = 0.95 * (caps_kw - lower_kw) @ prices / prices[other]
                if rise_kw > RESOLUTION * power_kw and holds(
                    top_kw := lower_kw + rise_kw * alone[other]
                ):
                    caps_kw = self.lowest_kw(holds, lower_kw, top_kw)
            trade_kw /= 2 if caps_kw is before_kw else 1
        return caps_kw

    def lowest_kw(self, holds: Callable[[Array], bool], low_kw: Array, high_kw: Array) -> Array:
        """The first caps that hold as one level rises, each kept within `low_kw` and `high_kw`."""
        free = high_kw > low_kw
        if not free.any() or holds(low_kw):
            return low_kw
        low, high = low_kw[free].min(), high_kw[free].max()
        while high - low > max(RESOLUTION * self.battery.discharge_kw, 1e-6 * high):
            middle = (low + high) / 2
            low, high = (low, middle) if holds(np.clip(middle, low_kw, high_kw)) else (middle, high)
        return np.asarray(np.clip(high, low_kw, high_kw))

    def _depth_kwh(
        self, net_kw: Array, caps_kw: Array, recharge_caps_kw: Array | None
    ) -> tuple[Array, NDArray[np.bool_]]:
        """How far below full an endless battery is after each step, and where it is too weak."""
        cap_kw = self.step_caps_kw(caps_kw)
        recharge_kw = cap_kw if recharge_caps_kw is None else self.step_caps_kw(recharge_caps_kw)
        spent_kwh, weak = self._spent_kwh(net_kw, cap_kw, recharge_kw)
        # What a full battery cannot take is lost, so the depth counts from the last such step.
        spent_kwh -= np.minimum.accumulate(np.minimum(spent_kwh, -self.spent_kwh), axis=1)
        return spent_kwh, weak

    def _spent_kwh(
        self, net_kw: Array, cap_kw: Array, recharge_cap_kw: Array
    ) -> tuple[Array, NDArray[np.bool_]]:
        """The running sum of what an endless battery gives, and where its power is too small."""
        battery, over_kw = self.battery, net_kw - cap_kw
        room_kw = (recharge_cap_kw if battery.from_grid else 0.0) - net_kw
        given_kw = np.minimum(np.maximum(over_kw, 0.0), battery.discharge_kw)
        given_kw -= battery.round_trip * np.minimum(np.maximum(room_kw, 0.0), battery.charge_kw)
        weak = over_kw.max(axis=1) > battery.discharge_kw * (1 + _ROUNDING)
        return (given_kw * self.step_h).cumsum(axis=1), weak
