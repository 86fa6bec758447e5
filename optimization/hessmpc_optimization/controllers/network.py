"""The controllers of several buses: Ye's filter, and the MPC.

Under the filter each link carries the low-pass of its bus's load less PV, the local supercapacitor
takes the rest, and the battery takes the sum of the links. The same settings hold for every bus.
The MPC plans every bus and link, with a forecast for each bus.
"""

import math
from typing import Any

from hessmpc_optimization.controllers.filter import (
    FilterController,
    FilterSettings,
    FilterTuning,
    reference,
)
from hessmpc_optimization.controllers.mpc import ON_COURSE_SHARE, MpcController
from hessmpc_optimization.controllers.predictive import next_multiple
from hessmpc_optimization.controllers.sharing import Split, split_kw, time_constant_s
from hessmpc_plant.control.signals import Observation, Setpoint
from hessmpc_plant.control.tracking import need_kw
from hessmpc_plant.devices.equipment import clip, equipment_of, to_ac_kw
from hessmpc_plant.devices.parameters import BusLink, Plant
from hessmpc_plant.devices.storage import power_range_kw
from hessmpc_plant.network.buses import LocalBuses
from hessmpc_plant.network.tracking import BusSetpoint
from hessmpc_plant.network.whole import bus_plant, mean_soc, with_one_supercap
from hessmpc_plant.validation import MAX_KW


class NetworkFilter(FilterController):
    """Each link carries the low-pass of its bus, and the battery their sum (Ye eq. 8 to 12)."""

    tuning: FilterTuning

    def __init__(self, plant: Plant, settings: FilterSettings, buses: LocalBuses) -> None:
        super().__init__(plant, settings)
        self._buses, self._split = buses, bus_split(plant, settings)
        self._links = [bus.link for bus in plant.buses.values()]
        self._splits = [bus_split(bus_plant(plant, name), settings) for name in plant.buses]
        # After the filter's own memory comes that of each bus's split.
        self._next_memory += (math.nan,) * len(plant.buses)

    def setpoint(self, now: Observation) -> Setpoint:
        asked, unsmoothed_kw, outputs_kw = [], 0.0, [*self.memory[4:]]
        for place, (bus, link) in enumerate(zip(self._buses.now, self._links, strict=True)):
            split, net_kw = self._splits[place], bus.load_kw - bus.available_kw
            slow_kw, outputs_kw[place] = split_kw(
                split, outputs_kw[place], net_kw, now._replace(supercap_soc=bus.supercap_soc)
            )
            range_kw = power_range_kw(split.supercap, bus.supercap_soc, now.step_s)
            fast_kw = clip(net_kw - slow_kw, *range_kw)
            asked.append(BusSetpoint(_carried_kw(link, net_kw - fast_kw), fast_kw))
            unsmoothed_kw += _carried_kw(link, net_kw)
        whole = now._replace(load_kw=now.load_kw + unsmoothed_kw)
        referred = reference(self.equipment, self.tuning, self.memory[:3], whole)
        grid_kw = clip(referred[0], -now.limits.max_export_kw, now.limits.max_import_kw)
        central_kw = need_kw(self.equipment, now, grid_kw)
        range_kw = power_range_kw(self._split.supercap, now.supercap_soc, now.step_s)
        slow_kw, output_kw = split_kw(self._split, self.memory[3], central_kw, now)
        self._next_memory, self._buses.asked = (*referred, output_kw, *outputs_kw), asked
        fast_kw = clip(central_kw - slow_kw, *range_kw)
        battery_kw = central_kw - fast_kw + sum(each.link_kw for each in asked)
        return Setpoint(grid_kw, battery_kw, fast_kw, 0.0, MAX_KW, MAX_KW)


def bus_split(plant: Plant, settings: FilterSettings) -> Split:
    """The split on a plant's own bus. With no supercapacitor nothing is split off."""
    equipment = equipment_of(plant)
    split_s = time_constant_s(settings.time_constant_s, equipment, spans=1)
    return Split(equipment.supercap, split_s * plant.supercap.present, settings.recharge)


class NetworkMpc(MpcController):
    """Each link follows its plan for as long as its bus's supercapacitor can meet the errors."""

    runs_buses = True

    def __init__(self, *arguments: Any, buses: LocalBuses, **keys: Any) -> None:
        super().__init__(*arguments, **keys)
        self._buses = buses
        # Assist spares all supercapacitors together, as tracking lends them to the central bus.
        self._equipment = equipment_of(with_one_supercap(self.plant))

    def setpoint(self, now: Observation) -> Setpoint:
        course, buses = self._course, self._buses.now
        assert course is not None
        assert course.powers.buses is not None
        step, asked, links_kw = course.step_at(now.time_s) or 0, [], 0.0
        for (name, bus), present in zip(self.plant.buses.items(), buses, strict=True):
            plan, forecast = course.powers.buses[name], (course.layer.buses or {})[name]
            assert isinstance(forecast.pv_kw, list)
            assert isinstance(forecast.load_kw, list)
            available_kw = max(forecast.pv_kw[step], 0.0) * bus.pv.converter_efficiency
            curtail_kw = (available_kw - plan.pv_supply_kw[step]) * (not course.banded)
            asked.append(BusSetpoint(plan.link_kw[step], plan.supercap_kw[step], curtail_kw))
            net_kw = present.load_kw - present.available_kw
            links_kw += _carried_kw(bus.link, net_kw)
            error_kw = abs(net_kw - (forecast.load_kw[step] - available_kw))
            if (
                self._blockless
                and not self._planner_down
                and error_kw > ON_COURSE_SHARE * bus.pv.rated_kw
            ):
                self._due_s = min(self._due_s, next_multiple(now.time_s, self._step_s))
        soc = mean_soc(self.plant, [now.supercap_soc, *(bus.supercap_soc for bus in buses)])
        self._buses.asked = asked
        return super().setpoint(now._replace(load_kw=now.load_kw + links_kw, supercap_soc=soc))

    def _fields(self, now: Observation, lower_step_s: int) -> dict[str, Any]:
        fields = super()._fields(now, lower_step_s)
        socs = (bus.supercap_soc for bus in self._buses.now)
        fields["state"]["bus_supercap_soc"] = dict(zip(self.plant.buses, socs, strict=True))
        return fields


def _carried_kw(link: BusLink, local_kw: float) -> float:
    """At a link's central end, when its bus asks for `local_kw`."""
    return clip(to_ac_kw(local_kw, link.efficiency), -link.rated_kw, link.rated_kw)
