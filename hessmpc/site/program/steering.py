"""From the site's flows to an order for each device, through a `Pmu`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hessmpc.site.devices.protocol import Device, DeviceCommand
from hessmpc.site.pmu import Command, Pmu
from hessmpc.site.program.balance import Flows
from hessmpc.site.program.curtailment import Curtailment
from hessmpc.site.program.fleet import Readings
from hessmpc.site.program.scheduled import Scheduled
from hessmpc_plant.devices.parameters import Plant


@dataclass(frozen=True)
class Decision:
    command: Command
    pv_limit_kw: float | None
    orders: dict[str, DeviceCommand]
    inputs: dict[str, float]
    """PV and load as the `Pmu` got them, by their columns in a data file."""
    scheduled_kw: dict[str, float | None]
    """Each scheduled device's command, by its setting. None leaves it to its own control."""


class Coupling:
    """Which PV and load pass the inverter between the battery's bus and the meter's side.

    On an AC site only a hybrid's own PV does. A site whose inverter has losses or takes commands
    has a DC bus, which carries everything. With no `inverter_kw` the sides need not be told apart.
    """

    def __init__(self, plant: Plant, devices: Sequence[Device]) -> None:
        hybrids = {
            d.name
            for d in devices
            if "ac_kw" in d.gives or getattr(d.settings, "limit_includes_battery", False)
        }
        dc_bus = plant.grid.inverter_efficiency != 1 or any("grid_kw" in d.takes for d in devices)
        self.split = plant.grid.inverter_kw is not None and bool(hybrids or not dc_bus)
        self.all_outside = self.split and not hybrids
        self.outside = {
            d.name
            for d in devices
            if self.all_outside or (self.split and "pv_kw" in d.gives and d.name not in hybrids)
        }
        self.load_key = "meter_load_kw" if self.split else "load_kw"
        self.pv_key = "meter_pv_kw" if self.all_outside else "pv_kw"


class Steering:
    def __init__(
        self, pmu: Pmu, plant: Plant, devices: Sequence[Device], scheduled: Sequence[Scheduled]
    ) -> None:
        self._pmu, self._plant, self._devices, self._scheduled = pmu, plant, devices, scheduled
        self._coupling = Coupling(plant, devices)
        self._outside = self._coupling.outside
        self.start_over()

    def start_over(self) -> None:
        """Forget the limits, as they have been lifted."""
        takers = [device.name for device in self._devices if "pv_limit_kw" in device.takes]
        rated_kw = self._plant.pv.rated_kw
        self._inner = Curtailment([n for n in takers if n not in self._outside], rated_kw)
        self._outer = Curtailment([n for n in takers if n in self._outside], rated_kw)

    def decide(self, flows: Flows, readings: Readings, now_s: float) -> Decision:
        """Raises `InputError` if the `Pmu` refuses a reading."""
        pmu, efficiency = self._pmu, self._plant.pv.converter_efficiency
        outputs_kw = {
            name: values["pv_kw"] for name, values in readings.items() if "pv_kw" in values
        }
        outer_kw = {name: kw for name, kw in outputs_kw.items() if name in self._outside}
        inner_kw = {name: kw for name, kw in outputs_kw.items() if name not in self._outside}
        pv_kw, meter_pv_kw = (max(sum(group.values()), 0.0) for group in (inner_kw, outer_kw))
        if flows.pv_available_kw is not None and self._inner.binds(pv_kw):
            pv_kw = max(pv_kw, flows.pv_available_kw - meter_pv_kw)
        elif self._coupling.all_outside and self._outer.binds(meter_pv_kw):
            meter_pv_kw = max(meter_pv_kw, flows.pv_available_kw or 0.0)
        told: dict[str, Any] = {}
        load_kw = flows.load_kw
        for each in self._scheduled:
            for part, value in each.told(flows.scheduled, now_s, flows.dark).items():
                each.device.enter(told, value, f"{each.device.noun}_{part}")
            load_kw += each.as_load_kw(flows.scheduled, pmu.scheduled_kw)
        inputs = {"pv_kw": pv_kw / efficiency, "load_kw": 0.0}
        if self._coupling.split:
            inputs["meter_pv_kw"] = meter_pv_kw
        inputs[self._coupling.load_key] = max(load_kw, 0.0)
        if flows.grid_available is not None:
            told["grid_available"] = bool(flows.grid_available)
        command = pmu.step(
            battery_soc=flows.battery_soc or 0.0,
            supercap_soc=flows.supercap_soc or 0.0,
            grid_kw=flows.grid_kw,
            battery_kw=flows.battery_kw,
            **inputs,
            **told,
        )
        self._inner.update(command.pv_supply_kw, pmu.curtailing, inner_kw, now_s)
        self._outer.update(pmu.meter_pv_supply_kw, pmu.curtailing, outer_kw, now_s)
        limits_kw = self._inner.limits_kw | self._outer.limits_kw
        scheduled_kw: dict[str, float | None] = {}
        for each in self._scheduled:
            scheduled_kw |= each.commands(pmu.scheduled_kw[each.device.name])
        settings = command._asdict() | scheduled_kw
        orders: dict[str, DeviceCommand] = {
            device.name: {
                name: limits_kw[device.name] if name == "pv_limit_kw" else settings[name]
                for name in sorted(device.takes)
            }
            for device in self._devices
            if device.takes
        }
        limit_kw = self._inner.total_kw
        if limit_kw is not None or self._outer.total_kw is not None:
            groups = (self._inner, inner_kw), (self._outer, outer_kw)
            limit_kw = sum(
                sum(kw.values()) if g.total_kw is None else g.total_kw for g, kw in groups
            )
        if flows.grid_available is not None:
            inputs["grid_available"] = flows.grid_available
        return Decision(command, limit_kw, orders, inputs, scheduled_kw)
