"""From the site's flows to an order for each device, through a `Pmu`."""

from collections.abc import Sequence
from dataclasses import dataclass

from hessmpc.site.devices.protocol import Device, DeviceCommand
from hessmpc.site.pmu import Command, Pmu
from hessmpc.site.program.balance import Flows
from hessmpc.site.program.curtailment import Curtailment
from hessmpc.site.program.fleet import Readings
from hessmpc_plant.devices.parameters import Plant


@dataclass(frozen=True)
class Decision:
    command: Command
    pv_limit_kw: float | None
    orders: dict[str, DeviceCommand]
    inputs: dict[str, float]
    """PV and load as the `Pmu` got them, by their columns in a data file."""


def shares_an_inverter(plant: Plant, devices: Sequence[Device]) -> bool:
    """Whether a hybrid's AC rating binds. Load and other inverters are then on the meter's side."""
    has_hybrid = any("ac_kw" in device.gives for device in devices)
    return has_hybrid and plant.grid.inverter_kw is not None


class Steering:
    def __init__(self, pmu: Pmu, plant: Plant, devices: Sequence[Device]) -> None:
        self._pmu, self._plant, self._devices = pmu, plant, devices
        self._split = shares_an_inverter(plant, devices)
        self._outside = {
            d.name for d in devices if self._split and "pv_kw" in d.gives and "ac_kw" not in d.gives
        }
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
        load_kw = max(flows.load_kw, 0.0)
        inputs = {"pv_kw": pv_kw / efficiency, "load_kw": 0.0 if self._split else load_kw}
        if self._split:
            inputs |= {"meter_pv_kw": meter_pv_kw, "meter_load_kw": load_kw}
        command = pmu.step(
            battery_soc=flows.battery_soc or 0.0,
            supercap_soc=flows.supercap_soc or 0.0,
            grid_kw=flows.grid_kw,
            battery_kw=flows.battery_kw,
            **inputs,
        )
        self._inner.update(command.pv_supply_kw, pmu.curtailing, inner_kw, now_s)
        self._outer.update(pmu.meter_pv_supply_kw, pmu.curtailing, outer_kw, now_s)
        limits_kw = self._inner.limits_kw | self._outer.limits_kw
        orders: dict[str, DeviceCommand] = {
            device.name: {
                name: limits_kw[device.name] if name == "pv_limit_kw" else getattr(command, name)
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
        return Decision(command, limit_kw, orders, inputs)
