"""The sizes that may be chosen, and the site's powers, as the optimiser takes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hessmpc.records import StoreSize
from hessmpc.runs.buying.choice import Choice, plant_keys
from hessmpc.runs.buying.ladder import LONGEST_HOURS, SHORTEST_HOURS, round_size, rung_below
from hessmpc.runs.result import Result
from hessmpc.runs.sizing import LARGEST_S
from hessmpc.scenario import Scenario
from hessmpc_optimization.sizing.sizes import Sizes
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.investment.powers import SitePowers
from hessmpc_plant.network.whole import carried_kw, whole_plant
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import HOUR_S, Array

BATTERY_HOURS = SHORTEST_HOURS["battery"], LONGEST_HOURS["battery"]
MOST_PV_PER_LOAD = 3.0
"""By default the largest array makes this many times the energy of the load."""
MOST_GENERATOR_PER_PEAK = 1.25


@dataclass(frozen=True)
class Space:
    base: Scenario
    profile: Profile
    without: Result
    """The run in which nothing is bought."""

    @cached_property
    def powers(self) -> SitePowers:
        """With the PV of a rating of 1 kW. A local bus counts by what its link carries."""
        profile, plant = self.profile, self.base.plant
        run = slice(profile.first, profile.stop)

        def own(kw: Array | None) -> Array:
            return np.zeros(run.stop - run.start) if kw is None else kw[run]

        pv_kw, load_kw = plant.pv.converter_efficiency * own(profile.pv_kw), own(profile.load_kw)
        for name, bus in plant.buses.items():
            data = profile.buses[name]
            local_kw = own(data.load_kw) - bus.pv.converter_efficiency * own(data.pv_kw)
            link_kw = carried_kw(bus.link, local_kw)
            pv_kw, load_kw = pv_kw + np.maximum(-link_kw, 0.0), load_kw + np.maximum(link_kw, 0.0)
        meter = own(profile.meter_pv_kw), own(profile.meter_load_kw)
        whole = SitePowers(profile.time_s(run.start), profile.step_s, pv_kw, load_kw, *meter)
        return whole.with_pv(1 / plant.pv.rated_kw)

    @cached_property
    def least(self) -> Sizes:
        """0 for what is sized, and the scenario's size for all else."""
        plant, costs = self.base.plant, self.base.costs
        battery = plant.battery
        kept = battery.present and not costs.battery
        return Sizes(
            battery.capacity_kwh * kept,
            max(battery.max_charge_kw, battery.max_discharge_kw) * kept,
            0.0 if costs.pv else plant.pv.rated_kw,
            plant.generator.rated_kw if plant.generator and not costs.generator else 0.0,
        )

    @cached_property
    def most(self) -> Sizes:
        costs, most, powers = self.base.costs, self.least, self.powers
        load_kw = powers.load_kw + powers.meter_load_kw
        if costs.battery:
            kwh = self.largest_kwh("battery")
            most = most._replace(battery_kwh=kwh, battery_kw=kwh / BATTERY_HOURS[0])
        if costs.pv:
            matching_kw = load_kw.sum() / (powers.pv_kw + powers.meter_pv_kw).sum()
            usual_kw = max(MOST_PV_PER_LOAD * matching_kw, self.base.plant.pv.rated_kw)
            most = most._replace(pv_kw=costs.pv.max_kw or rounded(usual_kw))
        if costs.generator:
            usual_kw = MOST_GENERATOR_PER_PEAK * load_kw.max() or 1.0
            most = most._replace(generator_kw=costs.generator.max_kw or rounded(usual_kw))
        return most

    def largest_kwh(self, name: str) -> float:
        """By default a battery holds at most a mean day's PV or load, of all buses together."""
        if stated_kwh := self.base.costs.stores[name].max_kwh:
            return stated_kwh
        plant = self.base.scaled_to(self.profile).plant
        rated_kw = whole_plant(plant, self.without.series).pv.rated_kw
        largest_kwh = rated_kw * LARGEST_S / HOUR_S
        if name == "battery":
            buses = self.profile, *self.profile.buses.values()
            sides = (
                [kw for bus in buses for kw in (bus.pv_kw, bus.meter_pv_kw)],
                [kw for bus in buses for kw in (bus.load_kw, bus.meter_load_kw)],
            )
            means_kw = (sum(float(kw.mean()) for kw in side if kw is not None) for side in sides)
            outage_days = (self.base.survive_outage_h or 0.0) / 24
            largest_kwh = max(24 * max(means_kw) * (1 + 2 * outage_days), rated_kw)
        return round_size(rung_below(largest_kwh))

    def allowed(self, sizes: Sizes) -> Sizes:
        """The nearest sizes within all limits, with those that are sized to two digits."""
        found = Sizes(
            *(
                min(rounded(size), most) if least < most else least
                for size, least, most in zip(sizes, self.least, self.most, strict=True)
            )
        )
        if not self.base.costs.battery:
            return found
        most_kw, least_kw = (found.battery_kwh / hours for hours in BATTERY_HOURS)
        return found._replace(battery_kw=min(max(found.battery_kw, rounded(least_kw)), most_kw))

    def choice(self, sizes: Sizes) -> Choice:
        """With no supercapacitor, if that is sized too."""
        costs = self.base.costs
        return Choice(
            StoreSize(sizes.battery_kwh, sizes.battery_kw) if costs.battery else None,
            StoreSize(0.0, 0.0) if costs.supercap else None,
            sizes.pv_kw if costs.pv else None,
            sizes.generator_kw if costs.generator else None,
        )

    def sizes(self, choice: Choice) -> Sizes:
        least = self.least
        return Sizes(
            *(choice.battery or least[:2]),
            choice.pv_kw or least.pv_kw,
            choice.generator_kw or least.generator_kw,
        )

    def plant(self, sizes: Sizes) -> Plant:
        return self.base.plant.updated(plant_keys(self.base.plant, self.choice(sizes)))


def rounded(size: float) -> float:
    return float(f"{size:.2g}")
