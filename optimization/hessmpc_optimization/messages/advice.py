"""Warnings about a request itself, whatever its plan.

A replan that sends `lower.battery_kw` or `lower.battery_value` may carry the upper layer's options
along, without the warning `option_unused`.
"""

from collections.abc import Iterator

import numpy as np

from hessmpc_optimization.messages.answer import PlanWarning
from hessmpc_optimization.messages.layers import SCHEDULED, LowerLayer
from hessmpc_optimization.messages.options import Options
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.review import TOLERANCE
from hessmpc_plant.devices.inherited import inherited_defaults
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.inputs import PRICE_SERIES, PRICES

_DEFAULTS = vars(Options())
_NO_HOLD_S = LowerLayer.model_fields["step_s"].default
_ALWAYS_USED = {"objective", "solver", "deadline_ms", "unified", "slot_s", "critical_share"}


def request_warnings(request: PlanRequest, plant: Plant) -> Iterator[PlanWarning]:
    """What was corrected in the request, what it inherited, and what has no effect."""
    state = request.state
    stores = [
        ("battery", plant.battery, state.battery_soc),
        ("supercapacitor", plant.supercap, state.supercap_soc),
    ]
    stores += [(f"store {n}", plant.stores[n], soc) for n, soc in (state.store_soc or {}).items()]
    stores += [
        (f"supercapacitor of the bus {name}", plant.buses[name].supercap, soc)
        for name, soc in (state.bus_supercap_soc or {}).items()
    ]
    for name, store, soc in stores:
        if soc is None or not store.present:
            continue
        if not store.min_soc - TOLERANCE <= soc <= store.max_soc + TOLERANCE:
            window = f"{store.min_soc:g} to {store.max_soc:g}"
            message = f"The {name} starts at {soc:g}, outside {window}; it goes no further out."
            yield PlanWarning(code="soc_outside_window", message=message)
    for name, layer in (("upper", request.upper), ("lower", request.lower)):
        for key in ("pv_kw", "meter_pv_kw") if layer else ():
            values = getattr(layer, key)
            if values and (min(values) if isinstance(values, list) else values) < 0:
                message = f"Negative values in {name}.{key} were read as 0."
                yield PlanWarning(code="pv_clipped", message=message)
        for bus, own in (layer.buses or {}).items() if layer else ():
            if np.min(own.pv_kw) < 0:
                message = f"Negative values in {name}.buses.{bus}.pv_kw were read as 0."
                yield PlanWarning(code="pv_clipped", message=message)
    if text := inherited_defaults(plant):
        yield PlanWarning(code="plant_defaults", message=text)
    for key, lacking in _unused(request, plant):
        yield PlanWarning(code="option_unused", message=f"{key} has no effect without {lacking}.")


def _unused(request: PlanRequest, plant: Plant) -> Iterator[tuple[str, str]]:
    """Each key that has no effect, with what it lacks. A key at its default is no reason."""
    options = request.options
    for key in sorted(options.model_fields_set - _ALWAYS_USED):
        if getattr(options, key) != _DEFAULTS[key] and (lacking := _lacks(key, request, plant)):
            yield f"options.{key}", lacking
    if (
        (lower := request.lower)
        and not request.upper
        and all(getattr(lower, n) is None for n in SCHEDULED)
    ):
        for device in plant.devices:
            yield f"plant.{device.path}", "upper or lower.scheduled_kw"
    given = {
        n for e in (request.upper, lower) if e for n in PRICE_SERIES if getattr(e, n) is not None
    }
    for name in () if request.tariff else sorted(given - set(PRICES)):
        yield name, "a tariff that follows it"
    if options.objective != "cost" and (request.tariff or given & set(PRICES)):
        yield (
            "The tariff" if request.tariff else "A price",
            "the objective cost: the plan does not minimise the bill",
        )
    for name, layer in (("upper", request.upper), ("lower", request.lower)):
        if layer and layer.min_battery_soc:
            if not plant.battery.present:
                yield f"{name}.min_battery_soc", "a battery"
            elif request.state.battery_soc is None:
                yield f"{name}.min_battery_soc", "state.battery_soc"


def _lacks(key: str, request: PlanRequest, plant: Plant) -> str | None:
    options, upper, lower = request.options, request.upper, request.lower
    futures = request.has_futures
    battery = (plant.battery.present, "a battery")
    # A replan under a schedule that was handed down may carry the upper layer's options along.
    replan = lower and (lower.battery_kw is not None or lower.battery_value)
    planned = (upper or options.unified or replan, "upper or options.unified")
    valued = (planned[0] or futures, planned[1])
    banded = any(
        layer and (layer.pv_low_kw is not None or layer.pv_high_kw is not None)
        for layer in (upper, lower)
    )
    scenarios = (futures, "scenarios")
    needs: dict[str, list[tuple[object, str]]] = {
        "block_s": [(lower or options.block_s <= _NO_HOLD_S, "lower")],
        "battery_assist_kw": [
            battery,
            (not options.unified, "a schedule to leave, and unified MPC has none"),
            (lower or banded, "lower or a band"),
        ],
        "battery_reserve_kwh": [
            battery,
            (
                (upper or replan) and banded and options.battery_assist_kw,
                "upper, a band and battery_assist_kw; for a backup reserve, send min_battery_soc",
            ),
        ],
        "final_battery_soc": [battery, planned],
        "battery_ramp_kw": [battery, (options.unified, "options.unified")],
        "stored_energy_value": [battery, valued],
        "peak_price_per_kw": [(options.objective == "cost", "the objective cost"), valued],
        "unserved_cost_per_kwh": [(options.objective == "cost", "the objective cost")],
        "broken_block_cost": [scenarios, (lower, "lower")],
        "ramp_violation_cost": [scenarios, (lower, "lower")],
        "movement_cost_per_kw": [scenarios, (lower, "lower")],
    }
    return next((what for present, what in needs.get(key, ()) if not present), None)
