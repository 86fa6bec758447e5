"""How a predictive controller puts the scheduled devices into requests, and hands out the plans."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hessmpc_optimization.messages.answer import UpperPlan
from hessmpc_optimization.messages.layers import SCHEDULED
from hessmpc_plant.control.schedule import Order, Running
from hessmpc_plant.control.signals import Observation
from hessmpc_plant.days import zone_name
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled.device import AHEAD_DAYS, Inputs, Prospects, Steps
from hessmpc_plant.devices.scheduled.generator import GeneratorDevice, owed_s
from hessmpc_plant.units import DAY_S, HOUR_S, Array

TRADE_SHARE = 1e-6
"""Of the PV rating: a planned grid power below this is none."""
CALLED_IN_S = 300
"""A generator that runs against the plan calls for a new plan no more often than this."""


class Scheduler:
    """A device that the last upper plan does not cover follows its plain rule."""

    def __init__(self, plant: Plant, devices: Sequence[Running]) -> None:
        self._plant, self._devices = plant, devices
        self._start_s, self._slot_s = 0, DAY_S
        self._powers_kw = np.empty((len(devices), 0))
        self._can_wait = [False] * len(devices)
        self._first_orders = [Order()] * len(devices)
        self._slot: int | None = None
        self._owing = False
        self._generator = next((e for e in devices if isinstance(e.device, GeneratorDevice)), None)
        self._quiet_until_s = 0

    def add_upper(self, request: dict[str, Any], time_s: int, import_price: Array | float) -> None:
        """Add each device's state, and its table in the request's upper layer."""
        upper, efficiency = request["upper"], self._plant.grid.inverter_efficiency
        slot_s, planned = upper["step_s"], len(upper["pv_kw"])
        steps = Steps(time_s - time_s % slot_s, slot_s, AHEAD_DAYS * DAY_S // slot_s)
        step_h = np.full(steps.number, slot_s / HOUR_S)
        step_h[0] -= time_s % slot_s / HOUR_S
        # Beyond the horizon, its prices and its room on the connection are taken to repeat.
        price = np.resize(import_price, steps.number)
        spare_kw = np.resize(self._spare_kw(upper) / len(self._devices), steps.number)
        for place, running in enumerate(self._devices):
            device = running.device
            kept = 1.0 if device.at_meter else efficiency
            ahead = Prospects(step_h, planned, price / kept, spare_kw * kept)
            table, self._can_wait[place] = device.terms(
                running.state, _from(time_s, running, steps), ahead
            )
            device.enter(upper, table)
            device.add_state(request["state"], running.state)
            if device.follows_the_clock and running.agenda:
                request["timezone"] = zone_name(running.agenda.zone, time_s)

    def add_lower(self, lower: dict[str, Any], time_s: int) -> None:
        """Add their planned sums to a lower layer that is sent with no upper one."""
        times_s = time_s + lower["step_s"] * np.arange(len(lower["pv_kw"]))
        slots, covered = (times_s - self._start_s) // self._slot_s, self._powers_kw.shape[1]
        for side, name in enumerate(SCHEDULED):
            sum_kw = self._powers_kw[[each.device.at_meter == side for each in self._devices]].sum(
                axis=0
            )
            found_kw = np.append(sum_kw, 0.0)[slots.clip(0, covered)]
            lower[name] = found_kw.tolist() if found_kw.any() else 0.0

    def follow(self, plan: UpperPlan, time_s: int, keeps_to_its_source: bool = False) -> None:
        """Take a new plan.

        With `keeps_to_its_source`, what was planned for the sun is not drawn from the grid instead,
        unless it cannot wait, and what was planned for the load is not exported.
        """
        devices = (each.device for each in self._devices)
        self._powers_kw = np.array([np.multiply(d.sign, d.entry(plan).power_kw) for d in devices])
        self._start_s, self._slot_s, self._slot = time_s - time_s % plan.step_s, plan.step_s, None
        grid_kw, tiny_kw = plan.grid_kw[0], TRADE_SHARE * self._plant.pv.rated_kw
        free = not keeps_to_its_source
        self._first_orders = [
            Order(power_kw, free or grid_kw > tiny_kw or not can_wait, free or grid_kw < -tiny_kw)
            for power_kw, can_wait in zip(
                self._powers_kw[:, 0].tolist(), self._can_wait, strict=True
            )
        ]
        self.hand_out(time_s)

    def hand_out(self, time_s: int) -> None:
        """Give each device its order for the slot that holds `time_s`."""
        if (slot := (time_s - self._start_s) // self._slot_s) != self._slot:
            self._slot, planned = slot, 0 <= slot < self._powers_kw.shape[1]
            for place, running in enumerate(self._devices):
                order = Order(self._powers_kw.item(place, slot)) if planned else Order()
                running.order = order if slot else self._first_orders[place]

    def called_in(self, time_s: int) -> bool:
        """Whether a generator has had to join in against its order, for the first time lately."""
        if time_s < self._quiet_until_s or not (generator := self._generator):
            return False
        owed_kw = generator.wish(1.0).power_kw
        if not generator.state[0] or generator.order.power_kw > 0 or owed_kw:
            return False
        self._quiet_until_s = time_s + CALLED_IN_S
        return True

    def set_free(self, step_s: float) -> bool:
        """Whether a generator that is told to run has just done its least run time.

        A plan keeps it on for the whole slot in which that time ends, so a new one may stop it.
        """
        if not (generator := self._generator):
            return False
        assert isinstance(generator.device, GeneratorDevice)
        owed, self._owing = self._owing, owed_s(generator.device.model, generator.state[0]) > 0
        return owed and not self._owing and generator.order.power_kw > 0 and step_s < self._slot_s

    def idle_slots(self) -> int:
        """For how many slots the plan leaves every device idle."""
        return int(np.append(self._powers_kw.any(axis=0), True).argmax())

    def joined(self, now: Observation) -> Observation:
        """`now` with what the devices are about to do."""
        sides_kw = [0.0, 0.0]
        for wish in (each.wish(now.step_s) for each in self._devices):
            sides_kw[wish.at_meter] += wish.power_kw
        return now._replace(scheduled_kw=sides_kw[0], meter_scheduled_kw=sides_kw[1])

    def _spare_kw(self, upper: dict[str, Any]) -> Array:
        """What the connection leaves with no sun and the highest load of all futures.

        With one future there is no doubt to allow for. Off the grid, the load comes first.
        """
        grid, futures = self._plant.grid, [each for each in upper.get("scenarios", ()) if each]
        if not (futures and grid.max_import_kw):
            return np.array([np.inf])
        limit_kw = np.minimum(upper.get("max_import_kw", np.inf), grid.max_import_kw)
        for name, kept in (("load_kw", grid.inverter_efficiency), ("meter_load_kw", 1.0)):
            if name in futures[0]:
                limit_kw = limit_kw - np.max([each[name] for each in futures], axis=0) / kept
        return np.asarray(np.maximum(limit_kw, 0.0))


def _from(time_s: int, running: Running, steps: Steps) -> Inputs:
    """A device's inputs over `steps`, of which the first counts only from `time_s` on."""
    assert running.agenda is not None
    inputs = running.agenda.inputs(steps)
    if past_s := time_s - steps.start_s:
        rest = running.agenda.inputs(Steps(time_s, steps.step_s - past_s, 1))
        for row in running.device.inputs:
            # A floor at the slot's end may stem from the next slot, which `rest` does not see.
            own, whole = rest[row.name][0], inputs[row.name][0]
            inputs[row.name][0] = max(own, whole) if row.limit == "floor" else own
    return inputs
