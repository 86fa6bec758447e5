"""A network seen as one plant, and a local bus seen as a plant of its own."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hessmpc_plant.devices.parameters import CENTRAL, Bus, BusLink, Plant
from hessmpc_plant.units import Array

if TYPE_CHECKING:
    import pandas as pd


def bus_plant(plant: Plant, name: str) -> Plant:
    """`plant` with the array and the supercapacitor of the local bus `name`."""
    bus = plant.buses[name]
    return plant.model_copy(update={"pv": bus.pv, "supercap": bus.supercap, "buses": {}})


def carried_kw(link: BusLink, local_kw: Array) -> Array:
    """At a link's central end and within its rating, when its bus asks for `local_kw`."""
    central_kw = np.maximum(local_kw / link.efficiency, local_kw * link.efficiency)
    return np.asarray(central_kw.clip(-link.rated_kw, link.rated_kw))


def devices_by_bus(plant: Plant) -> dict[str, Plant | Bus]:
    """What holds each bus's `pv` and `supercap`, the central one first."""
    return {CENTRAL: plant, **plant.buses}


def mean_soc(plant: Plant, socs: Sequence[Any]) -> Any:
    """Of all supercapacitors, by capacity. `socs` has a number or a series for each bus."""
    sizes_kwh = [each.supercap.capacity_kwh for each in devices_by_bus(plant).values()]
    if not (plant.buses and any(sizes_kwh)):
        return socs[0]
    return sum(kwh * soc for kwh, soc in zip(sizes_kwh, socs, strict=True)) / sum(sizes_kwh)


def with_one_supercap(plant: Plant) -> Plant:
    """`plant` with a supercapacitor like its largest one, but of the size of all together."""
    stores = [each.supercap for each in devices_by_bus(plant).values()]
    sizes = {
        key: sum(getattr(store, key) for store in stores if store.present)
        for key in ("capacity_kwh", "max_charge_kw", "max_discharge_kw")
    }
    largest = max(stores, key=lambda store: store.capacity_kwh)
    return plant.model_copy(update={"supercap": largest.model_copy(update=sizes)})


def whole_plant(plant: Plant, series: "pd.DataFrame") -> Plant:
    """The plant by which a run is judged: the arrays that had any sun, and all supercapacitors."""
    if not plant.buses:
        return plant
    arrays = [e.pv for name, e in devices_by_bus(plant).items() if series[f"{name}.pv_kw"].any()]
    rated_kw = sum(pv.rated_kw for pv in arrays or [plant.pv])
    most_kw = sum(pv.rated_kw * pv.converter_efficiency for pv in arrays or [plant.pv])
    whole = {"rated_kw": rated_kw, "converter_efficiency": most_kw / rated_kw}
    return with_one_supercap(plant).model_copy(update={"pv": plant.pv.model_copy(update=whole)})
