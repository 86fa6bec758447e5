"""A plant's physics as plain numbers, which are quick to read and which numba can take."""

from typing import TYPE_CHECKING, NamedTuple

from hessmpc_plant.devices.storage import StoreModel, store_model

if TYPE_CHECKING:  # The plant is built from its devices, which use this module.
    from hessmpc_plant.devices.parameters import Plant


class Equipment(NamedTuple):
    rated_kw: float
    pv_efficiency: float
    inverter_efficiency: float
    battery: StoreModel
    supercap: StoreModel


def equipment_of(plant: "Plant") -> Equipment:
    return Equipment(
        float(plant.pv.rated_kw),
        float(plant.pv.converter_efficiency),
        float(plant.grid.inverter_efficiency),
        store_model(plant.battery),
        store_model(plant.supercap),
    )


def to_bus_kw(ac_kw: float, inverter_efficiency: float) -> float:
    """What reaches the DC bus when the inverter takes `ac_kw` from its AC side."""
    return ac_kw * inverter_efficiency if ac_kw > 0 else ac_kw / inverter_efficiency


def to_ac_kw(bus_kw: float, inverter_efficiency: float) -> float:
    """What the inverter takes from its AC side when it gives `bus_kw` to the DC bus."""
    return bus_kw / inverter_efficiency if bus_kw > 0 else bus_kw * inverter_efficiency


def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
