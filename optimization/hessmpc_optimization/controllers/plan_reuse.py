"""When an upper plan with futures can serve beyond its own slot, since nothing is to be decided."""

import numpy as np

from hessmpc_optimization.messages.answer import UpperPlan
from hessmpc_optimization.messages.layers import UpperLayer
from hessmpc_plant.control.policy import Policy
from hessmpc_plant.devices.storage import StoreModel
from hessmpc_plant.inputs import PRICES, RULES
from hessmpc_plant.units import HOUR_S

IDLE_SOC = 0.005
"""A battery whose SoC moves less than this is idle."""
LONGEST_IDLE_S = 2 * HOUR_S


def idle_s(layer: UpperLayer, planned: UpperPlan) -> int:
    """Half of the time for which the plan leaves the battery idle, under prices that stay."""
    if _ruled(layer, planned):
        return 0
    moved = np.abs(np.subtract(planned.battery_soc[1:], planned.battery_soc[0])) > IDLE_SOC
    for price in _prices(layer, planned):
        if isinstance(price, list):
            moved |= np.not_equal(price, price[0])
    return min(int(np.append(moved, True).argmax()) // 2 * layer.step_s, LONGEST_IDLE_S)


def just_follows_the_load(
    layer: UpperLayer, planned: UpperPlan, policy: Policy, battery: StoreModel
) -> bool:
    """Whether the battery does so, and no price or rule ahead can change that."""
    follows = (
        policy.spend_above_soc <= battery.min_soc and policy.store_below_soc >= battery.max_soc
    )
    if not follows or policy.buy_below_soc or policy.sell_above_soc < 1 or _ruled(layer, planned):
        return False
    buy, sell = (np.atleast_1d(price or 0.0) for price in _prices(layer, planned))
    return bool(buy[:2].min() == buy.max() and sell.min() == sell.max())


def _prices(layer: UpperLayer, planned: UpperPlan) -> list[list[float] | float | None]:
    return [getattr(planned, name) or getattr(layer, name) for name in PRICES]


def _ruled(layer: UpperLayer, planned: UpperPlan) -> bool:
    if layer.generator or layer.outage_risk:
        return True
    return bool(planned.peak_kw) or any(getattr(layer, rule) is not None for rule in RULES)
