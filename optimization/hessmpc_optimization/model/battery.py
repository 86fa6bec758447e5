"""What is asked of the battery beyond being a store: a schedule, slots, smoothness, levels."""

from pyomo.core import Block, inequality

from hessmpc_optimization.model.components import Expr, add_constraints, add_variables, store_kw
from hessmpc_optimization.model.shape import Give, Shape


def add_battery_duties(battery: Block, steps: range, shape: Shape) -> None:
    battery.shape = shape
    if shape.scheduled:
        add_variables(battery, steps, "assist_up_kw", "assist_down_kw")
        if shape.give is Give.ALL:
            add_variables(battery, steps, "cut_up_kw", "cut_down_kw")
            add_variables(battery, steps, "beyond_up_kw", "beyond_down_kw")
        add_constraints(battery, steps, follow_schedule)
    elif shape.battery_ramp_kw is None:
        add_variables(battery, steps, "rise_kw", "fall_kw")
        add_constraints(battery, steps, movement)
    elif shape.battery_ramp_kw == 0:
        add_constraints(battery, steps[1:], slot_charge, slot_discharge)
    else:
        add_variables(battery, steps, "level_kw")
        add_constraints(battery, steps[1:], slot_level)
        add_constraints(battery, steps, slot_start, slot_ramp)
    if shape.battery_reserve:
        add_variables(battery, steps, "short", "excess")
        add_constraints(battery, steps, keep_reserve, keep_headroom)
    if shape.final_soc:
        add_variables(battery, steps[-1:], "final_short")
        add_constraints(battery, steps[-1:], reach_final)


def follow_schedule(battery: Block, step: int) -> Expr:
    """The battery is on its schedule (34a), but for assist, a cut toward zero, and more."""
    off_kw = battery.assist_up_kw[step] - battery.assist_down_kw[step]
    if battery.shape.give is Give.ALL:
        off_kw += battery.cut_up_kw[step] - battery.cut_down_kw[step]
        off_kw += battery.beyond_up_kw[step] - battery.beyond_down_kw[step]
    return store_kw(battery, step) == battery.model().given.schedule_kw[step] + off_kw


def movement(battery: Block, step: int) -> Expr:
    """Splits each change of power into a rise and a fall, for the tie-break."""
    before_kw = store_kw(battery, step - 1) if step else battery.model().given.battery_kw[0]
    return store_kw(battery, step) - before_kw == battery.rise_kw[step] - battery.fall_kw[step]


def slot_charge(battery: Block, step: int) -> Expr:
    """Charging is constant within a slot (30g with limits of zero)."""
    return battery.charge_kw[step] == battery.charge_kw[step - 1]


def slot_discharge(battery: Block, step: int) -> Expr:
    """Discharging is constant within a slot (30f with limits of zero)."""
    return battery.discharge_kw[step] == battery.discharge_kw[step - 1]


def slot_level(battery: Block, step: int) -> Expr:
    """A slot has one level."""
    return battery.level_kw[step] == battery.level_kw[step - 1]


def slot_start(battery: Block, step: int) -> Expr:
    """That level is the power in the slot's first step."""
    return battery.level_kw[step] == store_kw(battery, step)


def slot_ramp(battery: Block, step: int) -> Expr:
    """Power stays near the slot's level (30f, 30g)."""
    limit_kw = battery.shape.battery_ramp_kw
    return inequality(-limit_kw, store_kw(battery, step) - battery.level_kw[step], limit_kw)


def keep_reserve(battery: Block, step: int) -> Expr:
    """Energy is kept back for assist, or the shortfall is paid for."""
    return battery.stored[step] + battery.short[step] >= battery.model().given.reserve[step]


def keep_headroom(battery: Block, step: int) -> Expr:
    """Room is kept for assist, or the excess is paid for."""
    return battery.stored[step] - battery.excess[step] <= battery.model().given.headroom[step]


def reach_final(battery: Block, step: int) -> Expr:
    """The horizon ends at or above the target, less a shortfall that is minimised first."""
    return battery.stored[step] + battery.final_short[step] >= battery.model().given.final[0]
