"""The value of the battery's energy over its SoC, and the levels at which trading starts to pay."""

from typing import NamedTuple

import numpy as np

from hessmpc_optimization.stochastic.penalties import Penalties
from hessmpc_plant.devices.storage import StoreModel
from hessmpc_plant.units import Array

TIE_SHARE = 1e-3
"""Of a kWh's worth. Within it the battery stores and spends, but neither buys nor sells."""
BEND_POINTS = 5


class Curve(NamedTuple):
    """Concave, and straight between its points."""

    soc: Array
    value: Array


class BusPrices(NamedTuple):
    """Per kWh at the bus: what it costs to buy or store, and what it earns to spend or sell."""

    buy: float
    spend: float
    store: float
    sell: float


class Levels(NamedTuple):
    """The fields of a `Policy` that say when the battery works."""

    buy_below_soc: float
    spend_above_soc: float
    store_below_soc: float
    sell_above_soc: float
    dump_above_soc: float


def bent(curve: Curve, end_soc: float, width_soc: float, slope: float) -> Curve:
    """`curve`, falling away toward one end of the window, where it is steeper by `slope`.

    `width_soc` is positive at the floor, which keeps a reserve, and negative at the ceiling.
    """
    if abs(width_soc) < 1e-6:
        return curve
    known = curve.soc.tolist()
    added = (
        round(end_soc + width_soc * point / (BEND_POINTS - 1), 9) for point in range(BEND_POINTS)
    )
    socs = np.array(sorted({*known, *(soc for soc in added if known[0] < soc < known[-1])}))
    inside = np.maximum(1 - (socs - end_soc) / width_soc, 0.0)
    return Curve(socs, np.interp(socs, *curve) - slope * abs(width_soc) * inside**2 / 2)


def floored(curve: Curve, floor_soc: float, slope: float) -> Curve:
    """`curve`, steeper by `slope` below a floor."""
    socs = np.unique(np.append(curve.soc, np.clip(floor_soc, curve.soc[0], curve.soc[-1])).round(9))
    return Curve(socs, np.interp(socs, *curve) - slope * np.maximum(floor_soc - socs, 0.0))


def levels_of(
    curve: Curve, battery: StoreModel, penalties: Penalties, prices: BusPrices, kwh_worth: float
) -> Levels:
    """Where a kWh in the battery is worth as much as each of `prices`."""
    worth = np.diff(curve.value) / np.diff(curve.soc) / (battery.capacity_kwh or 1.0)
    charged = worth * battery.stored_per_charged - penalties.battery_charge_per_kwh
    discharged = worth / battery.delivered_per_drawn + penalties.battery_discharge_per_kwh
    tie = TIE_SHARE * kwh_worth
    socs = [0.0, *curve.soc[1:-1].tolist(), 1.0]

    def up_to(worths: Array, price: float) -> float:
        soc = socs[int((worths > price).sum())]
        return min(max(soc, battery.min_soc), battery.max_soc)

    dumped = min(-penalties.dumped_per_kwh, prices.buy)
    buy_below, spend_above = up_to(charged, prices.buy + tie), up_to(discharged, prices.spend + tie)
    # Where export pays more than import costs, buying comes first.
    store_below = max(up_to(charged, max(prices.store, dumped) - tie), buy_below)
    sell_above = max(up_to(discharged, max(prices.sell, dumped) - tie), buy_below)
    return Levels(
        buy_below if buy_below > battery.min_soc else 0.0,
        spend_above,
        store_below,
        sell_above if sell_above < battery.max_soc else 1.0,
        max(up_to(charged, dumped - tie), store_below),
    )
