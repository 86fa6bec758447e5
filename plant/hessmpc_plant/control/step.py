"""One step of a site: schedule, then track, then account.

The simulator, the fallback and the PMU all run `Site`. Compiled runs and the look-ahead run
`ideal_step`, which is the same for stores with constant efficiencies.

The balancing devices (PV, battery, supercapacitor and grid) see only the sum of the scheduled
ones. Those give way as a last resort, the last in the plant first: before load is shed, before the
battery's reserve is spent, and where they would trade with the grid although they may not. A
generator joins in before they do, as `control.backup` says.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

from hessmpc_plant.control.backup import Duty, Trial, duty_of
from hessmpc_plant.control.easing import eased_kw
from hessmpc_plant.control.schedule import Running, Wish
from hessmpc_plant.control.signals import Flows, Observation, Setpoint
from hessmpc_plant.control.tracking import track
from hessmpc_plant.devices.equipment import Equipment, to_bus_kw
from hessmpc_plant.devices.scheduled.generator import GeneratorDevice
from hessmpc_plant.devices.storage import Storage, power_range_kw, power_to_reach_kw, soc_after
from hessmpc_plant.network.buses import LocalBuses

ROUNDING = 1e-9

Decide = Callable[[Observation], Setpoint]


class Site:
    """The devices of a site, with their states."""

    def __init__(
        self,
        equipment: Equipment,
        battery: Storage,
        supercap: Storage,
        devices: Sequence[Running] = (),
        buses: LocalBuses | None = None,
    ) -> None:
        self.equipment, self.battery, self.supercap = equipment, battery, supercap
        self.devices, self.buses = devices, buses
        self.scheduled_kw: Sequence[float] = ()
        """What each wish of the last `flows` was granted."""
        self.generator = next((e for e in devices if isinstance(e.device, GeneratorDevice)), None)
        self.duty = Duty()
        """The generator's, in the last `flows`."""

    @property
    def told_kw(self) -> Sequence[float]:
        """`scheduled_kw`, but for a generator that is starting, and gives nothing yet."""
        if not self.generator:
            return self.scheduled_kw
        granted = zip(self.devices, self.scheduled_kw, strict=True)
        return [self.duty.told_kw if each is self.generator else kw for each, kw in granted]

    def step(self, now: Observation, decide: Decide, wishes: Sequence[Wish] = ()) -> Flows:
        """Run one step. `wishes` are for a site that is told only its devices' summed power."""
        flows, step_s = self.flows(now, decide, now.step_s, wishes), now.step_s
        self.battery.apply(flows.battery_kw, step_s)
        self.supercap.apply(flows.supercap_kw, step_s)
        if self.devices:
            for device, power_kw in zip(self.devices, self.told_kw, strict=True):
                device.apply(power_kw, step_s)
        if self.buses:
            self.buses.apply(step_s)
        return flows

    def flows(
        self, now: Observation, decide: Decide, left_s: float, wishes: Sequence[Wish] = ()
    ) -> Flows:
        """The flows for the `left_s` that remain of a step. No state changes."""
        if self.devices:
            if self.generator:
                return self._backed_up(self.generator, now, decide, left_s)
            wishes = [device.wish(now.step_s) for device in self.devices]
        if wishes:
            self.scheduled_kw = [wish.power_kw for wish in wishes]
            if any(self.scheduled_kw):
                return self._scheduled(now, decide, left_s, wishes)
        return self._tracked(now, decide, left_s)[1]

    def _backed_up(
        self, generator: Running, now: Observation, decide: Decide, left_s: float
    ) -> Flows:
        wishes = [each.wish(now.step_s) for each in self.devices if each is not generator]
        unexported = now._replace(limits=now.limits._replace(max_export_kw=0.0))

        def tried(power_kw: float, longer_s: float, runs: bool = False) -> tuple[Trial, Flows]:
            fed = (unexported if power_kw or runs else now)._replace(meter_scheduled_kw=power_kw)
            self.scheduled_kw, sides_kw, denied_kw = [0.0] * len(wishes), [0.0, power_kw], 0.0
            if any(wish.power_kw for wish in wishes):
                self._scheduled(fed, decide, left_s + longer_s, wishes)
                for wish, kw in zip(wishes, self.scheduled_kw, strict=True):
                    sides_kw[wish.at_meter] += kw
                    denied_kw += max(kw - wish.power_kw, 0.0) * wish.may_import
                fed = Observation(*fed[:-2], *sides_kw)
            seen, flows, whole = self._tracked(fed, decide, left_s + longer_s)
            sun_kw = min(seen.pv_kw * self.equipment.pv_efficiency, seen.limits.max_pv_kw)
            return Trial(
                whole.unserved_kw + whole.meter_unserved_kw + denied_kw,
                sun_kw + seen.meter_pv_kw - whole.pv_supply_kw - whole.meter_pv_supply_kw,
                abs(left_over_kw(self.equipment, seen, whole)),
            ), flows

        trial = cache(lambda power_kw, longer_s: tried(power_kw, longer_s)[0])
        self.duty = duty = duty_of(generator, trial, now.step_s, tolerance_kw(self.equipment, now))
        flows = tried(duty.given_kw, 0.0, duty.made_kw > 0)[1]
        others_kw = iter(self.scheduled_kw)
        self.scheduled_kw = [
            duty.made_kw if each is generator else next(others_kw) for each in self.devices
        ]
        return flows

    def _tracked(
        self, now: Observation, decide: Decide, left_s: float
    ) -> tuple[Observation, Flows, Flows]:
        """The site as one bus, the central bus's flows, and the flows of that one bus."""
        setpoint, supercap_range_kw = decide(now), self.supercap.range_kw(left_s)
        if left_s != now.step_s:
            now = now._replace(step_s=left_s)
        if self.buses:
            one = self.buses.joined(self.equipment, setpoint, now, supercap_range_kw)
            setpoint, now, supercap_range_kw = one.setpoint, one.now, one.supercap_range_kw
        flows = track(
            self.equipment, setpoint, now, self.battery.range_kw(left_s), supercap_range_kw
        )
        return now, self.buses.settled(one, flows) if self.buses else flows, flows

    def _scheduled(
        self, now: Observation, decide: Decide, left_s: float, wishes: Sequence[Wish]
    ) -> Flows:
        powers_kw = self.scheduled_kw = [wish.power_kw for wish in wishes]
        tiny_kw, flows = tolerance_kw(self.equipment, now), Flows(0.0, 0.0, 0.0, 0.0, 0.0)

        def harm_kw(place: int, power_kw: float) -> float:
            """With one device at `power_kw`. Leaves the result in `flows`."""
            nonlocal flows
            powers_kw[place], sides_kw = power_kw, [0.0, now.meter_scheduled_kw]
            for wish, kw in zip(wishes, powers_kw, strict=True):
                sides_kw[wish.at_meter] += kw
            seen, flows, whole = self._tracked(Observation(*now[:-2], *sides_kw), decide, left_s)
            wish = wishes[place]
            barred_kw = barred_trade_kw(wish.power_kw, flows.grid_kw, *wish[-2:])
            return strain_kw(self.equipment, seen, whole) + barred_kw

        def settle(place: int, safe_kw: float) -> float:
            """Grant one device what the site can bear, from `safe_kw` on. Gives the harm left."""
            wish = wishes[place]
            if (harm := harm_kw(place, wish.power_kw)) <= tiny_kw:
                return harm
            power_kw = eased_kw(partial(harm_kw, place), wish.power_kw, safe_kw, harm, tiny_kw)
            too_little = -wish.least_kw * (1 - ROUNDING) < power_kw < 0
            return harm_kw(place, 0.0 if too_little else power_kw)

        active = [place for place, wish in enumerate(wishes) if wish.power_kw]
        harms = [settle(place, 0.0) for place in reversed(active)]
        if len(active) > 1:
            # One device's cut can strand another that relied on it, or leave room for another.
            if harms[-1] > tiny_kw:
                powers_kw[:] = [0.0] * len(wishes)
            for place in 2 * active:
                if powers_kw[place] != wishes[place].power_kw:
                    settle(place, powers_kw[place])
        # A grid that is held, or another device's cut, can leave a barred trade in place.
        for place in reversed(active):
            if barred_trade_kw(powers_kw[place], flows.grid_kw, *wishes[place][-2:]) > tiny_kw:
                if len(active) == 1:
                    harm_kw(place, 0.0)
                    break
                rest = [*wishes[:place], wishes[place]._replace(power_kw=0.0), *wishes[place + 1 :]]
                return self._scheduled(now, decide, left_s, rest)
        return flows


def ideal_step(
    equipment: Equipment, setpoint: Setpoint, now: Observation
) -> tuple[Flows, float, float]:
    """The flows, and the battery's and the supercapacitor's SoC after them."""
    battery, supercap, step_s = equipment.battery, equipment.supercap, now.step_s
    flows = track(
        equipment,
        setpoint,
        now,
        power_range_kw(battery, now.battery_soc, step_s),
        power_range_kw(supercap, now.supercap_soc, step_s),
    )
    return (
        flows,
        soc_after(battery, now.battery_soc, flows.battery_kw, step_s),
        soc_after(supercap, now.supercap_soc, flows.supercap_kw, step_s),
    )


def left_over_kw(equipment: Equipment, now: Observation, flows: Flows) -> float:
    """What the scheduled devices give and nothing takes. What they draw in vain is negative."""
    ac_kw = flows.grid_kw + flows.meter_pv_supply_kw + flows.meter_unserved_kw
    ac_kw += now.meter_scheduled_kw - now.meter_load_kw
    left_kw = flows.pv_supply_kw + flows.battery_kw + flows.supercap_kw + flows.unserved_kw
    return left_kw + (
        to_bus_kw(ac_kw, equipment.inverter_efficiency) + now.scheduled_kw - now.load_kw
    )


def strain_kw(equipment: Equipment, now: Observation, flows: Flows) -> float:
    """Load that is shed, power that nothing takes, and power from the battery's reserve."""
    strain = abs(left_over_kw(equipment, now, flows)) + flows.unserved_kw + flows.meter_unserved_kw
    battery, floor_soc = equipment.battery, now.limits.min_battery_soc
    if floor_soc > 0:
        to_floor_kw = power_to_reach_kw(battery, now.battery_soc, floor_soc, now.step_s)
        strain += max(flows.battery_kw - max(to_floor_kw, -battery.bus_charge_limit_kw), 0.0)
    return strain


def barred_trade_kw(power_kw: float, grid_kw: float, may_import: bool, may_export: bool) -> float:
    """The import while a device draws, or the export while it gives, where that is not allowed."""
    if power_kw < 0 and not may_import:
        return max(grid_kw, 0.0)
    return max(-grid_kw, 0.0) if power_kw > 0 and not may_export else 0.0


def tolerance_kw(equipment: Equipment, now: Observation) -> float:
    return ROUNDING * (equipment.rated_kw + now.load_kw + now.meter_load_kw)
