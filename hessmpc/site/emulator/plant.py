"""An AC busbar with PV, a battery, a load and a meter, which obeys what is written to its maps."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Literal

from hessmpc.site.devices import words
from hessmpc.site.devices.points import POINTS
from hessmpc.site.emulator.generator import EmulatedGenerator
from hessmpc.site.emulator.image import Image
from hessmpc.site.emulator.scheduled import EmulatedDevice
from hessmpc.site.emulator.server import BAD_ADDRESS, ModbusError, Registers
from hessmpc_plant.control.schedule import Agenda
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled.generator import GeneratorDevice
from hessmpc_plant.devices.storage import IdealStore

Wiring = Literal["ac", "der", "hybrid"]
"""An inverter and a battery under models 123 and 124, or under 704; or one hybrid inverter."""
Weather = Callable[[float], tuple[float, float]]
"""At a Unix time: what the array could generate, and the load, in kW."""
INVERTER_UNIT, BATTERY_UNIT, METER_UNIT = 1, 2, 3
RELAY_UNIT, FIRST_SCHEDULED_UNIT = 4, 11
_EMULATED: dict[type, type[EmulatedDevice]] = {GeneratorDevice: EmulatedGenerator}
_ASLEEP, _RUNNING, _THROTTLED = 2, 4, 5


class GridRelay:
    """One register, which holds 1 while the grid is up."""

    def __init__(self, is_up: Callable[[], bool]) -> None:
        self.is_up = is_up

    def read(self, address: int, count: int) -> list[int]:
        if (address, count) != (0, 1):
            raise ModbusError(BAD_ADDRESS)
        return [int(self.is_up())]

    def write(self, address: int, values: list[int]) -> None:
        raise ModbusError(BAD_ADDRESS)


class EmulatedPlant:
    """Left alone, the battery is idle and PV is not limited. The grid takes what is left."""

    def __init__(
        self,
        plant: Plant,
        weather: Weather,
        start_s: float,
        battery_soc: float,
        wiring: Wiring = "ac",
        meter_lag_s: float = 0.0,
        agendas: Sequence[Agenda] = (),
        grid_is_up: Callable[[float], bool] | None = None,
    ) -> None:
        self.plant, self.weather, self.wiring, self.time_s = plant, weather, wiring, start_s
        self.store, self._lag_s = IdealStore(plant.battery, battery_soc), meter_lag_s
        self.pv_kw = self.battery_kw = self.grid_kw = self.shed_kw = 0.0
        self._metered: deque[tuple[float, float]] = deque()
        self._rated_kw = plant.pv.rated_kw
        if wiring == "hybrid":
            shared_kw = plant.grid.inverter_kw
            self._rated_kw = shared_kw or self._rated_kw + plant.battery.max_discharge_kw
            self.inverter = self.battery = Image("hybrid inverter", (103, 120, 123, 124, 160))
        elif wiring == "der":
            self.inverter = Image("inverter", (701, 702, 704))
            self.battery = Image("battery", (701, 702, 704, 713))
        else:
            self.inverter = Image("inverter", (103, 120, 123))
            self.battery = Image("battery", (124, 802))
        self.meter = Image("meter", (203,))
        self._images = {INVERTER_UNIT: self.inverter, METER_UNIT: self.meter}
        if wiring != "hybrid" and plant.battery.present:
            self._images[BATTERY_UNIT] = self.battery
        self.scheduled = {
            unit: _EMULATED.get(type(agenda.device), EmulatedDevice)(agenda, start_s)
            for unit, agenda in enumerate(agendas, FIRST_SCHEDULED_UNIT)
        }
        self.units: dict[int, Registers] = {**self._images, **self.scheduled}
        engines = (e for e in self.scheduled.values() if isinstance(e, EmulatedGenerator))
        self.generator = next(engines, None)
        self.grid = GridRelay(lambda: grid_is_up(self.time_s)) if grid_is_up else None
        if self.grid:
            self.units[RELAY_UNIT] = self.grid
        self._set_ratings()
        self._show()

    def advance(self, step_s: float) -> float:
        """Run for `step_s` under the present commands. Returns the grid's power over that time."""
        self._settle(step_s)
        grid_kw = self.grid_kw
        self.store.apply(self.battery_kw, step_s)
        for each in self.scheduled.values():
            each.apply(step_s)
        self.time_s += step_s
        self._show()
        return grid_kw

    @property
    def limit_kw(self) -> float:
        """On the inverter's AC power; infinite while none is in force."""
        model, switch = (704, "WMaxLimPctEna") if self.wiring == "der" else (123, "WMaxLim_Ena")
        if not self.inverter.get(model, switch):
            return math.inf
        if "needs_toggle" in self.inverter.quirks:
            return self.inverter.latched_pct / 100 * self._rated_kw
        return self.inverter.get(model, "WMaxLimPct") / 100 * self._rated_kw

    @property
    def forced_kw(self) -> float | None:
        """The battery's command, at the bus; None while none is in force."""
        image = self.battery
        if self.wiring == "der":
            is_set = image.get(704, "WSetEna") and image.get(704, "WSetMod") == 1
            return image.get(704, "WSet") / 1000 if is_set else None
        if image.get(124, "StorCtl_Mod") != 3:
            return None
        percent = min(max(0.0, -image.get(124, "InWRte")), image.get(124, "OutWRte"))
        kw = percent / 100 * image.get(124, "WChaMax") / 1000
        if "charges_in_steps" in image.quirks and kw < 0 and round(1000 * kw) % 10:
            return 0.0
        return kw * self._dc_efficiency if kw > 0 else kw / self._dc_efficiency

    @property
    def _dc_efficiency(self) -> float:
        return self.plant.battery.converter_efficiency if self.wiring == "hybrid" else 1.0

    def _settle(self, step_s: float) -> None:
        sun_kw, load_kw = self.weather(self.time_s)
        self._available_kw = sun_kw * self.plant.pv.converter_efficiency
        low_kw, high_kw = self.store.range_kw(step_s)
        hybrid, most_kw = self.wiring == "hybrid", self.limit_kw
        if self.wiring != "der" and not self.battery.get(124, "ChaGriSet"):
            low_kw = max(low_kw, -self._available_kw if hybrid else 0.0)
        if hybrid:
            most_kw = min(most_kw, self._rated_kw)
            high_kw = min(high_kw, most_kw)
        elif (rated_kw := self.plant.grid.inverter_kw) is not None:
            low_kw, high_kw = max(low_kw, -rated_kw), min(high_kw, rated_kw)
        self.battery_kw = min(max(self.forced_kw or 0.0, low_kw), high_kw)
        self.pv_kw = min(self._available_kw, most_kw - self.battery_kw * hybrid)
        load_kw -= sum(each.settle(step_s) for each in self.scheduled.values())
        self.grid_kw, self.shed_kw = load_kw - self.pv_kw - self.battery_kw, 0.0
        if self.grid or self.generator:
            self._keep_to_the_grid(low_kw, high_kw)

    def _keep_to_the_grid(self, low_kw: float, high_kw: float) -> None:
        """What the grid cannot give or take falls to the generator, the battery, and PV or load."""
        up, limits = not self.grid or self.grid.is_up(), self.plant.grid
        grid_kw = min(max(self.grid_kw, -limits.max_export_kw * up), limits.max_import_kw * up)
        short_kw, self.grid_kw = self.grid_kw - grid_kw, grid_kw
        if generator := self.generator:
            generator.called = short_kw + generator.power_kw + self.battery_kw > high_kw
            short_kw -= generator.take_on(max(short_kw, 0.0))
        battery_kw = min(max(self.battery_kw + short_kw, low_kw), high_kw)
        short_kw, self.battery_kw = short_kw + self.battery_kw - battery_kw, battery_kw
        cut_kw = min(max(-short_kw, 0.0), self.pv_kw)
        self.pv_kw, self.shed_kw = self.pv_kw - cut_kw, max(short_kw, 0.0)
        if generator:  # It cannot give more than the site takes.
            generator.power_kw += min(short_kw + cut_kw, 0.0) * bool(generator.power_kw)

    def _show(self) -> None:
        for image in self._images.values():
            image.advance_to(self.time_s)
        self._settle(1.0)
        self._metered.append((self.time_s, self.grid_kw))
        while len(self._metered) > 1 and self._metered[1][0] <= self.time_s - self._lag_s + 1e-6:
            self._metered.popleft()
        self.meter.measure(203, "W", 1000 * self._metered[0][1])
        pv_w, battery_w, percent = 1000 * self.pv_kw, 1000 * self.battery_kw, 100 * self.store.soc
        state = _THROTTLED if self.pv_kw < self._available_kw else _RUNNING if pv_w else _ASLEEP
        if self.wiring == "der":
            self.inverter.measure(701, "W", pv_w)
            self.inverter.set(701, "InvSt", state - 1)
            sign = -1 if "charge_positive" in self.battery.quirks else 1
            self.battery.measure(701, "W", sign * battery_w)
            self.battery.set(701, "InvSt", _RUNNING - 1)
            self.battery.set(713, "SoC", percent)
            return
        self.inverter.set(103, "St", state)
        self.battery.set(124, "ChaState", percent)
        if self.wiring == "hybrid":
            share = self._dc_efficiency
            self.inverter.measure(103, "W", pv_w + battery_w)
            string_w = pv_w / self.plant.pv.converter_efficiency
            self.inverter.measure_dc(
                string_w, max(-battery_w, 0) * share, max(battery_w, 0) / share
            )
        else:
            self.inverter.measure(103, "W", pv_w)
            self.battery.measure(802, "W", battery_w)
            self.battery.set(802, "SoC", percent)

    def _set_ratings(self) -> None:
        store = self.plant.battery
        battery_w = 1000 * max(store.bus_charge_limit_kw, store.bus_discharge_limit_kw)
        if self.wiring == "hybrid":
            battery_w = 1000 * max(store.max_charge_kw, store.max_discharge_kw) * store.present
        if self.wiring == "der":
            for image, rated_w in (
                (self.inverter, 1000 * self._rated_kw),
                (self.battery, battery_w),
            ):
                image.measure(702, "WMaxRtg", rated_w)
                image.set(702, "WMax", rated_w)
                image.put_words(
                    704, POINTS[704]["WSet"].scale_offset or 0, words.encode(0, "int16")
                )
            return
        self.inverter.measure(120, "WRtg", 1000 * self._rated_kw)
        self.inverter.set(123, "WMaxLimPct", 100)
        self.battery.measure(124, "WChaMax", battery_w)
        for rate in ("OutWRte", "InWRte"):
            self.battery.set(124, rate, 100)
