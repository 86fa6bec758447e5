"""Local control of several buses. The simulator and the fallback both run it.

Each local bus first meets its own surprises. What it can still do is then lent to the central bus,
as if that had more PV and a larger supercapacitor, so that the one tracking law settles the rest.

Arrays and supercapacitors share by the room that they have. What a link cannot carry is curtailed
or shed on its own bus.
"""

from collections.abc import Sequence
from typing import NamedTuple

from hessmpc_plant.control.signals import Flows, Observation, Setpoint
from hessmpc_plant.devices.equipment import Equipment, clip, to_ac_kw, to_bus_kw
from hessmpc_plant.devices.parameters import BusLink
from hessmpc_plant.devices.storage import Range

_ROUNDING = 1e-11


class BusNow(NamedTuple):
    """A local bus at the start of a step."""

    available_kw: float
    """What its PV converter could deliver."""
    load_kw: float
    supercap_soc: float


class BusSetpoint(NamedTuple):
    """What a controller asks of a local bus. The bus itself makes it balance."""

    link_kw: float
    """At the link's central end; positive toward the local bus."""
    supercap_kw: float = 0.0
    curtail_kw: float = 0.0


class BusFlows(NamedTuple):
    """What a local bus delivered in one step."""

    pv_supply_kw: float
    supercap_kw: float
    link_kw: float
    unserved_kw: float


class Room(NamedTuple):
    """By how much each means can lower or raise what a bus draws from the central one."""

    more_pv_kw: float
    more_supercap_kw: float
    less_load_kw: float
    less_supercap_kw: float
    less_pv_kw: float


class LocalStep:
    """One local bus in one step. `link_kw` is as near to the setpoint as the bus can keep it."""

    def __init__(self, link: BusLink, now: BusNow, setpoint: BusSetpoint, range_kw: Range) -> None:
        self._efficiency, self._now, self._range_kw = link.efficiency, now, range_kw
        available_kw, rated_kw = now.available_kw, link.rated_kw
        self._pv_kw = clip(available_kw - setpoint.curtail_kw, 0.0, available_kw)
        self._supercap_kw = clip(setpoint.supercap_kw, *range_kw)
        pv_kw, supercap_kw, _, _ = self.at(clip(setpoint.link_kw, -rated_kw, rated_kw))
        # A surplus goes to the link before it is curtailed.
        self._pv_kw, self._supercap_kw = max(pv_kw, self._pv_kw), supercap_kw
        least_kw, uncurtailed_kw, self.link_kw, charging_kw, most_kw = (
            clip(to_ac_kw(now.load_kw - own_kw, link.efficiency), -rated_kw, rated_kw)
            for own_kw in (
                available_kw + range_kw[1],
                available_kw + supercap_kw,
                self._pv_kw + supercap_kw,
                self._pv_kw + range_kw[0],
                range_kw[0],
            )
        )
        self.room = Room(
            self.link_kw - uncurtailed_kw,
            uncurtailed_kw - least_kw,
            max(least_kw, 0.0),
            charging_kw - self.link_kw,
            most_kw - charging_kw,
        )

    def at(self, link_kw: float) -> BusFlows:
        """The flows with the link at `link_kw`.

        A deficit is met by curtailed PV, the supercapacitor and shedding. A surplus goes to the
        supercapacitor, and is then curtailed.
        """
        now = self._now
        need_kw = now.load_kw - to_bus_kw(link_kw, self._efficiency)
        pv_kw = clip(need_kw - self._supercap_kw, self._pv_kw, now.available_kw)
        supercap_kw = clip(need_kw - pv_kw, *self._range_kw)
        pv_kw = clip(need_kw - supercap_kw, 0.0, pv_kw)
        shed_kw = need_kw - supercap_kw - pv_kw
        tiny_kw = _ROUNDING * (now.load_kw + now.available_kw + abs(link_kw))
        return BusFlows(pv_kw, supercap_kw, link_kw, shed_kw if shed_kw > tiny_kw else 0.0)


class AsOneBus:
    """A network in one step, as the `setpoint`, `now` and `supercap_range_kw` for `track`."""

    def __init__(
        self,
        equipment: Equipment,
        setpoint: Setpoint,
        now: Observation,
        supercap_range_kw: Range,
        buses: Sequence[LocalStep],
    ) -> None:
        low_kw, high_kw = supercap_range_kw if setpoint.hold_grid else (0.0, 0.0)
        available_kw = clip(now.pv_kw * equipment.pv_efficiency, 0.0, now.limits.max_pv_kw)
        self._pv_kw = pv_kw = clip(available_kw - setpoint.curtail_kw, 0.0, available_kw)
        self._supercap_kw = supercap_kw = clip(setpoint.supercap_kw, low_kw, high_kw)
        shedable_kw = max(now.load_kw - now.scheduled_kw, 0.0)
        own = Room(
            available_kw - pv_kw, high_kw - supercap_kw, shedable_kw, supercap_kw - low_kw, pv_kw
        )
        self._buses, self._rooms = buses, [own, *(bus.room for bus in buses)]
        self._total = total = Room(*map(sum, zip(*self._rooms, strict=True)))
        # Each link counts as the most that it could draw, less what PV and supercapacitor spare it.
        spared_kw = total.less_supercap_kw - own.less_supercap_kw
        links_kw = sum(bus.link_kw + bus.room.less_pv_kw for bus in buses) + spared_kw
        lent_kw = supercap_kw + spared_kw
        self.setpoint = setpoint._replace(supercap_kw=lent_kw, curtail_kw=total.more_pv_kw)
        self.supercap_range_kw = low_kw, lent_kw + total.more_supercap_kw
        self.now = now._replace(
            pv_kw=(total.less_pv_kw + total.more_pv_kw) / equipment.pv_efficiency,
            load_kw=now.load_kw + links_kw,
            limits=now.limits._replace(max_pv_kw=float("inf")),
        )

    def apart(self, flows: Flows) -> tuple[Flows, list[BusFlows]]:
        """The central bus's flows and each local one's. Each does its part by the room it has."""
        pv_kw = flows.pv_supply_kw - self._total.less_pv_kw
        supercap_kw = flows.supercap_kw - self.setpoint.supercap_kw
        used = (pv_kw, supercap_kw, flows.unserved_kw, -supercap_kw, -pv_kw)
        more_pv, more_supercap, shed, less_supercap, less_pv = (
            clip(kw / room_kw, 0.0, 1.0) if room_kw > 0 else 0.0
            for kw, room_kw in zip(used, self._total, strict=True)
        )
        own, *others = (
            (
                more_pv * room.more_pv_kw - less_pv * room.less_pv_kw,
                more_supercap * room.more_supercap_kw - less_supercap * room.less_supercap_kw,
                shed * room.less_load_kw,
            )
            for room in self._rooms
        )
        central = flows._replace(
            pv_supply_kw=self._pv_kw + own[0],
            supercap_kw=self._supercap_kw + own[1],
            unserved_kw=own[2],
        )
        pairs = zip(self._buses, others, strict=True)
        return central, [bus.at(bus.link_kw - sum(moved_kw)) for bus, moved_kw in pairs]
