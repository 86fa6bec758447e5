"""One set of sizes, and the scenario and the data of a site that has them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hessmpc.records import StoreSize
from hessmpc.scenario import Scenario
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.inputs import INPUTS
from hessmpc_plant.simulation.profile import Profile

NOTHING = StoreSize(0.0, 0.0)
_GROW_WITH_A_GENERATOR = ("min_kw", "cost_per_hour", "cost_per_start")
_FLOOR = "min_battery_soc"


class Choice(NamedTuple):
    """A size is None if it has no price, and so stays as it is in the scenario."""

    battery: StoreSize | None = None
    supercap: StoreSize | None = None
    pv_kw: float | None = None
    generator_kw: float | None = None
    reserve_soc: float | None = None
    """The floor that the controller keeps for outages."""

    @property
    def stores(self) -> dict[str, StoreSize]:
        named = {"battery": self.battery, "supercap": self.supercap}
        return {name: size for name, size in named.items() if size is not None}

    def with_store(self, name: str, size: StoreSize) -> "Choice":
        return self._replace(battery=size) if name == "battery" else self._replace(supercap=size)


def nothing_bought(scenario: Scenario) -> Choice:
    costs = scenario.costs
    battery, supercap = (NOTHING if cost else None for cost in (costs.battery, costs.supercap))
    return Choice(battery, supercap, 0.0 if costs.pv else None, 0.0 if costs.generator else None)


def plant_keys(plant: Plant, choice: Choice) -> dict[str, Any]:
    """What `choice` changes in `plant`. An array of 0 kW keeps its rating, and gets no sun."""
    keys: dict[str, Any] = {
        name: {"capacity_kwh": kwh, "max_charge_kw": kw, "max_discharge_kw": kw}
        for name, (kwh, kw) in choice.stores.items()
    }
    if choice.pv_kw:
        keys["pv"] = {"rated_kw": choice.pv_kw}
    if (kw := choice.generator_kw) is not None and (like := plant.generator):
        share = kw / like.rated_kw
        keys["generator"] = {key: share * getattr(like, key) for key in _GROW_WITH_A_GENERATOR}
        keys["generator"] |= {"rated_kw": kw, "min_kw": min(share * like.min_kw, kw)}
    return keys


def equipped(base: Scenario, profile: Profile, choice: Choice) -> tuple[Scenario, Profile]:
    keys: dict[str, Any] = {"plant": plant_keys(base.plant, choice)}
    if choice.pv_kw is not None:
        profile = _with_pv(profile, choice.pv_kw / base.plant.pv.rated_kw)
    if (soc := choice.reserve_soc) is not None:
        floors = np.maximum(profile.inputs.get(_FLOOR, np.zeros(len(profile.load_kw))), soc)
        profile = replace(profile, inputs={**profile.inputs, _FLOOR: floors})
        keys["initial_battery_soc"] = max(base.initial_socs[0], soc)
        if not np.ptp(floors):
            keys[_FLOOR] = float(floors[0])
    return base.updated(keys), profile


def _with_pv(profile: Profile, factor: float) -> Profile:
    fields = {name: getattr(profile, name) for name in ("pv_kw", "upper_pv_kw", "meter_pv_kw")}
    forecasts = {row.name for row in INPUTS if row.values == "pv"} & profile.inputs.keys()
    return replace(
        profile,
        **{name: factor * kw for name, kw in fields.items() if kw is not None},
        inputs={**profile.inputs, **{name: factor * profile.inputs[name] for name in forecasts}},
    )
