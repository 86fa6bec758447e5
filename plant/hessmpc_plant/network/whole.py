"""A network seen as one plant, and a local bus seen as a plant of its own."""

from typing import TYPE_CHECKING

from hessmpc_plant.parameters import CENTRAL, Bus, Plant

if TYPE_CHECKING:
    import pandas as pd


def bus_plant(plant: Plant, name: str) -> Plant:
    """`plant` with the array and the supercapacitor of the local bus `name`."""
    bus = plant.buses[name]
    return plant.model_copy(update={"pv": bus.pv, "supercap": bus.supercap, "buses": {}})


def devices_by_bus(plant: Plant) -> dict[str, Plant | Bus]:
    """What holds each bus's `pv` and `supercap`, the central one first."""
    return {CENTRAL: plant, **plant.buses}


def whole_plant(plant: Plant, series: "pd.DataFrame") -> Plant:
    """The plant by which a run is judged. Its PV rating is that of all arrays that had any sun."""
    if not plant.buses:
        return plant
    arrays = [e.pv for name, e in devices_by_bus(plant).items() if series[f"{name}.pv_kw"].any()]
    rated_kw = sum(pv.rated_kw for pv in arrays or [plant.pv])
    most_kw = sum(pv.rated_kw * pv.converter_efficiency for pv in arrays or [plant.pv])
    whole = {"rated_kw": rated_kw, "converter_efficiency": most_kw / rated_kw}
    return plant.model_copy(update={"pv": plant.pv.model_copy(update=whole)})
