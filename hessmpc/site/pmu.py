"""A power management unit: measurements in, powers for the converters out."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np

from hessmpc.site.billing import Billing
from hessmpc.site.live_devices import LiveDevices
from hessmpc.site.merged_forecast import (
    MergedForecast,
    OwnForecast,
    OwnLimits,
    OwnPrices,
    strictest,
)
from hessmpc.site.overriding import Order, ordered_setpoint
from hessmpc.site.readings import Reading, SocWatch, Sun, checked_reading, log, was_glitch
from hessmpc.site.state import StateFile
from hessmpc_optimization.controllers.mpc import MpcController
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S
from hessmpc_optimization.controllers.stochastic import StochasticController
from hessmpc_optimization.messages.answer import Plan, Planning, UpperPlan
from hessmpc_optimization.messages.fields import MAX_STEPS
from hessmpc_optimization.messages.options import Options, with_objective
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.limits import BELOW_SOC, step_limits
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.signals import Flows, Observation, Setpoint
from hessmpc_plant.control.step import Site
from hessmpc_plant.days import site_zone
from hessmpc_plant.devices.equipment import equipment_of
from hessmpc_plant.devices.inherited import inherited_defaults
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled.device import Steps
from hessmpc_plant.devices.storage import IdealStore
from hessmpc_plant.errors import InputError, PlannerUnavailableError
from hessmpc_plant.forecasting.live import LiveForecasts
from hessmpc_plant.inputs import GRID_AVAILABLE, PRICES
from hessmpc_plant.outages import Outage, available_by, checked_timetable
from hessmpc_plant.tariff.definition import Tariff

if TYPE_CHECKING:
    from hessmpc.data.tariffs import TariffSource

SAVE_S = 900
_SHORTEST_HOLD_S = 1.0
"""Even a command for a step's last instant stays in force until the next one arrives."""
_LONGEST_HOLD_S = 3 * LOWER_STEP_S
"""After this long with no new command, the last one is taken to have lapsed."""


class Command(NamedTuple):
    """What `Pmu.step` says to apply now. The powers balance, and keep every limit.

    Attributes:
        pv_supply_kw: What the PV converter should deliver to the bus.
        battery_kw, supercap_kw: Each store's power at the bus. Discharge is positive.
        grid_kw: The power at the meter. Import is positive.
        unserved_kw: Load to shed. It is 0 unless everything else is at its limit.
        source: The status of the plan being followed, or while the planner is unavailable
            'last_plan' or 'local_rule'.
        valid_until: The end of the present 10 s step. Call `step` again by then.

    Example:
        >>> pmu = hessmpc.Pmu(hessmpc.Planner(), hessmpc.Plant())
        >>> command = pmu.step(pv_kw=0, load_kw=95, battery_soc=0.8, supercap_soc=0.6)
        >>> command.unserved_kw
        0.0
    """

    pv_supply_kw: float
    battery_kw: float
    supercap_kw: float
    grid_kw: float
    unserved_kw: float
    source: str
    valid_until: datetime


class Pmu:
    """A power management unit (PMU), which runs a controller on a live plant.

    Args:
        planner: Where plans come from: a `Client` of a service, or a `Planner` in this process.
        plant: The plant that is controlled.
        options: How to plan. `deadline_ms` may be at most 5,000, as `step` waits for the plan.
        controller: 'hierarchical', the paper's, or 'stochastic'.
        forecast: 'ensemble', 'adaptive' or 'persistence', which learn from the measurements, or
            your own `forecast(start_s, step_s, steps) -> Forecast`, which may give None while it
            has nothing. By default 'ensemble' with 'stochastic', and else 'adaptive'.
        prices: `prices(start_s, step_s, steps) -> (import_price, export_price)`, per kWh.
        tariff: A `Tariff`, its file or its table. If it follows spot prices, then
            `prices(start_s, step_s, steps)` gives those alone.
        caution: From 0 to 10. With 'adaptive', more holds more blocks and dumps more PV.
        horizon_min: The horizon of the lower layer of 'hierarchical', in minutes.
        outages: A weekly timetable of announced outages, each with `days` and `hours`.
        limits: `limits(start_s, step_s, steps) -> {"max_import_kw": ...}`, for limits that change.
            It is asked at every call of `step`, and a new value holds at once.
        state_file: Keeps the history and the billing period across restarts.
        clock: Gives Unix time, in seconds.
        **devices: The scheduled devices' tables, as in a scenario: `stores={"car": {"trips":
            [...]}}`. An input is a number, or `function(start_s, step_s, steps)`.

    Example:
        With no sun and both stores at their floors, the grid serves the load through an inverter
        that is 95 % efficient.

        >>> pmu = hessmpc.Pmu(hessmpc.Planner(), hessmpc.Plant(), forecast="persistence")
        >>> command = pmu.step(pv_kw=0, load_kw=95, battery_soc=0.5, supercap_soc=0.25)
        >>> round(command.grid_kw)
        100
    """

    def __init__(
        self,
        planner: Planning,
        plant: Plant,
        options: Options | None = None,
        *,
        controller: str = "hierarchical",
        forecast: str | OwnForecast | None = None,
        prices: OwnPrices | None = None,
        tariff: "TariffSource | None" = None,
        caution: float = 1.0,
        horizon_min: int = 30,
        outages: Sequence[Mapping[str, Any] | Outage] = (),
        limits: OwnLimits | None = None,
        state_file: str | Path | None = None,
        clock: Callable[[], float] = time.time,
        **devices: Mapping[str, Any],
    ) -> None:
        options, stochastic = options or Options(), controller == "stochastic"
        if not stochastic and controller != "hierarchical":
            raise InputError(f"controller should be hierarchical or stochastic, not {controller!r}")
        if not 0 < horizon_min * 60 <= MAX_STEPS * LOWER_STEP_S:
            raise InputError("horizon_min should be from 1 to 1440")
        if not 0 <= caution <= 10:
            raise InputError("caution should be from 0 to 10")
        if options.deadline_ms > 1000 * LOWER_STEP_S / 2:
            raise InputError("deadline_ms should be at most 5000: `step` waits for the plan")
        own = forecast if callable(forecast) and not isinstance(forecast, LiveForecasts) else None
        tariff = _checked_tariff(tariff, plant, options, bool(own or prices))
        if plant.generator and not (plant.grid.max_import_kw or own or prices or tariff):
            prices = nothing_to_trade
        remedy = "prices, a tariff, or a forecast of your own with prices"
        options = with_objective(
            options, bool(own or prices or tariff), bool(prices or tariff), remedy
        )
        if not isinstance(forecast, LiveForecasts):
            name = (
                forecast if isinstance(forecast, str) else "ensemble" if stochastic else "adaptive"
            )
            forecast = LiveForecasts(
                name, plant, caution=caution, assist_kw=options.battery_assist_kw
            )
        self._plant, self._clock, self._learnt = plant, clock, forecast
        if inherited := inherited_defaults(plant):
            log.warning("plant_defaults: %s", inherited)
        self._equipment = equipment_of(plant)
        self._planner = _Forgiving(planner)
        zone, costed = site_zone(plant.site), options.objective == "cost"
        now = Steps(int(clock()) if plant.devices else 0, LOWER_STEP_S, 1)
        self._devices = LiveDevices(plant, devices, zone, now, options.slot_s)
        self._stores = IdealStore(plant.battery, 0.0), IdealStore(plant.supercap, 0.0)
        self._site = Site(self._equipment, *self._stores, self._devices.running)
        timetable = (
            partial(available_by, checked_timetable(outages), zone=zone) if outages else None
        )
        merged = MergedForecast(
            forecast, own, prices, stochastic, costed, tariff, timetable, limits
        )
        self._own_limits, self._present_limits = merged.limits, dict[str, float]()
        self._announced_grid, self._grid_available = merged.announced_grid, 1.0
        parts = self._planner, plant, options, merged, zone, self._devices.running, tariff
        self._controller = (
            StochasticController(*parts) if stochastic else MpcController(*parts, horizon_min * 60)
        )
        self._billing = Billing(self._controller.meter)
        self._state = state_file and StateFile(
            state_file, forecast, self._billing, self._devices.running, self._controller.grid
        )
        if self._state:
            self._state.load()
            self._devices.paused_s = self._state.counted.load()
        if stochastic and (warm := getattr(planner, "warm", None)):
            warm()
        self._battery = SocWatch("battery_soc", self._equipment.battery)
        self._supercap = SocWatch("supercap_soc", self._equipment.supercap)
        self._suns = Sun(plant.pv.rated_kw), Sun(plant.pv.rated_kw)
        self._calls: list[_Call] = []
        self._step_start_s: int | None = None
        self._saved: tuple[int, float] | None = None
        self._told = False
        self._limits: tuple[object, Limits] = None, Limits()
        self._order: Order = "auto"
        self.curtailing = False
        """Whether the last command holds PV below what it could give."""
        self.meter_pv_supply_kw = 0.0
        """Beside the last command: what PV on the meter's side should deliver."""
        self.scheduled = self._devices.running
        """The scheduled devices, each with the `state` that it is believed to have."""
        self.scheduled_kw: dict[str, float] = {}
        """Beside the last command: each scheduled device's power, by name. Drawing is negative."""

    def step(
        self,
        *,
        pv_kw: float,
        load_kw: float,
        battery_soc: float,
        supercap_soc: float,
        grid_kw: float | None = None,
        battery_kw: float | None = None,
        meter_pv_kw: float = 0.0,
        meter_load_kw: float = 0.0,
        grid_available: float | None = None,
        **devices: Any,
    ) -> Command:
        """What to apply now. Call it at least once in every 10 s of the clock.

        `pv_kw` is what the array generates or could, and `load_kw` the demand at the bus. The
        `meter_` pair is the same on the meter's side of the inverter. `grid_kw` and `battery_kw`
        are the last command's unless they are given. A reading that cannot be true raises
        `InputError` and changes nothing; trouble with the planner never raises.

        `grid_available` is whether the grid is up. By default it is, unless an outage is announced.
        In an outage the loads are those that are still on.

        The loads leave out the scheduled devices. Give what is known of those by name, as in
        `store_soc={"car": 0.6}, store_available={"car": True}`, and apply `scheduled_kw`. A
        generator is to run while its power there is above 0, from the start of its delay.
        """
        values = {"pv_kw": pv_kw, "load_kw": load_kw, "grid_kw": grid_kw, "battery_kw": battery_kw}
        values |= {"battery_soc": battery_soc, "supercap_soc": supercap_soc}
        values |= {"meter_pv_kw": meter_pv_kw, "meter_load_kw": meter_load_kw}
        reading = checked_reading(values, self._equipment.rated_kw)
        read = self._devices.checked(devices) if devices else {}
        if grid_available not in (None, True, False):
            raise InputError("grid_available should be true or false")
        now_s = self._clock()
        present = Steps(int(now_s // LOWER_STEP_S) * LOWER_STEP_S, LOWER_STEP_S, 1)
        self._grid_available = (
            self._announced_grid(present) if grid_available is None else float(grid_available)
        )
        given = {name: value.item() for name, value in self._own_limits(present).items()}
        if given != self._present_limits:
            self._present_limits = given
            self._controller.replan_at_once()
        now = self._observed(reading, now_s)
        self._observe_devices(int(now_s // LOWER_STEP_S) * LOWER_STEP_S, read)

        self._planner.may_wait = True
        # If the step ends during the wait for a plan, its setpoint has expired: take the next.
        while (start_s := int(now_s // LOWER_STEP_S) * LOWER_STEP_S) != self._step_start_s:
            self._observe_devices(start_s, read)
            self._begin_step(now._replace(time_s=start_s))
            asked_s, now_s = now_s, self._clock()
            self._planner.may_wait = now_s - asked_s < LOWER_STEP_S / 2

        end_s = start_s + LOWER_STEP_S
        now = now._replace(time_s=start_s, limits=self._limits_at(start_s, now.battery_soc))
        self._stores[0].soc, self._stores[1].soc = now.battery_soc, now.supercap_soc
        flows = self._site.flows(
            now._replace(battery_kw=self._began.battery_kw, grid_kw=self._began.grid_kw),
            self._decide,
            max(end_s - now_s, _SHORTEST_HOLD_S),
        )
        names = (each.device.name for each in self._devices.running)
        self.scheduled_kw = dict(zip(names, self._site.told_kw, strict=True))
        if self._state:
            self._state.counted.note(start_s, LOWER_STEP_S, self.scheduled_kw)
        self._remember(_Call(now_s, reading, flows), now)
        unserved_kw, until = (
            flows.unserved_kw + flows.meter_unserved_kw,
            datetime.fromtimestamp(end_s, UTC),
        )
        return Command(*flows[:4], unserved_kw, self._controller.source, until)

    def replan(self) -> None:
        """Plan anew as the next 10 s step begins. Call it when prices or other inputs change."""
        self._devices.forget_inputs()
        self._controller.replan_at_once()

    def save(self) -> None:
        """Write the state file now. `step` does so at least every 15 minutes."""
        if self._state and self._calls:
            self._state.save()

    def override(self, battery: Order) -> None:
        """Make the battery 'hold', 'charge' or 'discharge' within every limit, until 'auto'."""
        if battery not in get_args(Order):
            raise InputError(f"battery should be auto, hold, charge or discharge, not {battery!r}")
        if battery != self._order:
            self._order = battery
            self._controller.replan_at_once()

    @property
    def plan(self) -> UpperPlan | None:
        """The planner's last plan for the day, with its prices. It knows of no override."""
        return self._planner.upper

    @property
    def limits(self) -> Limits:
        """Those that the last command kept."""
        return self._limits[1]

    def _decide(self, now: Observation) -> Setpoint:
        if self._order == "auto":
            return self._controller.setpoint(now)
        ramp_kw, meter = self._plant.grid.max_ramp_kw_per_min, self._controller.meter
        return ordered_setpoint(self._equipment, self._order, ramp_kw, meter.last_minute_kw, now)

    def _observed(self, reading: Reading, now_s: float) -> Observation:
        """The plant as it is believed to be."""
        calls = self._calls
        last = calls[-1] if calls else _Call(now_s, reading, Flows(0.0, 0.0, 0.0, math.nan, 0.0))
        held_s = min(max(now_s - last.time_s, 0.0), _LONGEST_HOLD_S)
        battery_kw = last.flows.battery_kw if reading.battery_kw is None else reading.battery_kw
        grid_kw = last.flows.grid_kw if reading.grid_kw is None else reading.grid_kw
        battery_soc = self._battery.soc(reading.battery_soc, battery_kw, held_s)
        supercap_soc = self._supercap.soc(reading.supercap_soc, last.flows.supercap_kw, held_s)
        if len(calls) == 2 and was_glitch(
            calls[0].reading, last.reading, reading, self._equipment.rated_kw
        ):
            log.warning("one reading was far from those before and after it, and is forgotten")
            battery_kw, grid_kw = calls[0].flows.battery_kw, math.nan
            self._controller.start_over()
            self._step_start_s = None
        return Observation(
            0,
            LOWER_STEP_S,
            self._suns[0].available_kw(reading.pv_kw),
            reading.load_kw,
            battery_soc,
            supercap_soc,
            battery_kw,
            grid_kw,
            Limits(grid_available=self._grid_available),
            self._suns[1].available_kw(reading.meter_pv_kw),
            reading.meter_load_kw,
        )

    def _observe_devices(self, time_s: int, read: Mapping[tuple[str, str], float]) -> None:
        if self._devices.running and self._devices.observe(time_s, read, self.scheduled_kw):
            self._controller.replan_at_once()

    def _begin_step(self, now: Observation) -> None:
        controller = self._controller
        # The forecast is of the whole load. With none of it on, it is taken to be 0.
        share = max(self._grid_available, controller.options.critical_share) or math.inf
        load_kw, meter_load_kw = now.load_kw / share, now.meter_load_kw / share
        self._learnt.record(now.time_s, now.pv_kw, load_kw, now.meter_pv_kw, meter_load_kw)
        controller.plan_ms.clear()  # A PMU runs for years.
        self._billing.move_to(now.time_s)
        controller.advance(now)
        self._step_start_s, self._began = now.time_s, now
        if not self._told and (unused := controller.warnings.get("option_unused")):
            log.warning("option_unused: %s", unused)
            self._told = True
        meter = controller.meter
        if self._state and self._saved != (due := (now.time_s // SAVE_S, meter.interval_end_s)):
            self._state.save()
            self._saved = due
        elif self._state and meter.interval_s:
            self._state.save_billing(now.time_s)

    def _limits_at(self, time_s: int, battery_soc: float) -> Limits:
        rules = self._controller.rules_at(time_s)
        for name, value in self._present_limits.items():
            rules[name] = float(strictest(name, value, rules.get(name, value)))
        rules[GRID_AVAILABLE] = self._grid_available
        if (key := (rules, battery_soc < self._plant.battery.min_soc - BELOW_SOC)) != self._limits[
            0
        ]:
            arrays = {name: np.array([value]) for name, value in rules.items()}
            self._limits = (
                key,
                Limits(*step_limits(self._plant, arrays, 1, battery_soc)[0].tolist()),
            )
        return self._limits[1]

    def _remember(self, call: "_Call", now: Observation) -> None:
        self._calls = [*self._calls[-1:], call]
        reading, flows = call.reading, call.flows
        generated_kw = flows.pv_supply_kw / self._equipment.pv_efficiency
        self._suns[0].commanded(generated_kw, now.pv_kw, reading.pv_kw)
        self._suns[1].commanded(flows.meter_pv_supply_kw, now.meter_pv_kw, reading.meter_pv_kw)
        unused_kw = now.pv_kw + now.meter_pv_kw - generated_kw - flows.meter_pv_supply_kw
        self.curtailing = unused_kw > 1e-6 * self._equipment.rated_kw
        self.meter_pv_supply_kw = flows.meter_pv_supply_kw


def nothing_to_trade(start_s: int, step_s: int, steps: int) -> tuple[float, float]:
    """An island's prices: its generator's costs are all that there are."""
    return 0.0, 0.0


def _checked_tariff(
    given: "TariffSource | None", plant: Plant, options: Options, has_prices: bool
) -> Tariff | None:
    if given is None:
        return None
    from hessmpc.data.tariffs import load_tariff

    tariff = load_tariff(given)
    if not (plant.site.given or "timezone" in plant.site.model_fields_set):
        raise InputError("a tariff's hours are on the site's clock; give plant.site.timezone")
    if options.peak_price_per_kw:
        raise InputError("give tariff or peak_price_per_kw, not both")
    if tariff.series and not has_prices:
        raise InputError(f"the tariff follows {tariff.series[0]}; give a function as prices")
    return tariff


class _Call(NamedTuple):
    """One call of `step`."""

    time_s: float
    reading: Reading
    flows: Flows


class _Forgiving:
    """To a running plant a refusal, such as that of a changed key, is an unavailable planner."""

    def __init__(self, planner: Planning) -> None:
        self.may_wait = True
        self.upper: UpperPlan | None = None
        self._planner, self._trouble = planner, ""

    def plan(self, request: PlanRequest) -> Plan:
        if not self.may_wait:
            raise PlannerUnavailableError("the last plan took too long")
        try:
            plan = self._planner.plan(request)
        except (InputError, PlannerUnavailableError) as error:
            if str(error) != self._trouble:
                log.warning("no new plan: %s", error)
            self._trouble = str(error)
            raise PlannerUnavailableError(str(error)) from None
        if plan.upper:
            prices = {n: getattr(plan.upper, n) or getattr(request.upper, n) for n in PRICES}
            self.upper = plan.upper.model_copy(update=prices)
        self._trouble = ""
        return plan
