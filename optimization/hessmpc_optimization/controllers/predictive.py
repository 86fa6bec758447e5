"""What the predictive controllers share: the clock, the meter, and asking for a plan."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np

from hessmpc_optimization.controllers.scheduler import Scheduler
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.messages.answer import Plan, Planning
from hessmpc_optimization.messages.layers import LowerLayer, UpperLayer
from hessmpc_optimization.messages.options import Options
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_plant.control.meter import Meter
from hessmpc_plant.control.schedule import Running
from hessmpc_plant.control.signals import Observation, Setpoint
from hessmpc_plant.days import month_end_s, zone_name
from hessmpc_plant.devices.equipment import equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError, PlannerUnavailableError
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.forecasting.history import Forecaster
from hessmpc_plant.inputs import GRID_AVAILABLE, PRICES, RULES
from hessmpc_plant.outages import GridRecord
from hessmpc_plant.tariff.definition import Tariff, tariff_of_prices
from hessmpc_plant.tariff.marginal import marginal_costs
from hessmpc_plant.tariff.state import BillingState
from hessmpc_plant.units import DAY_S, Array

SLOT_S = 1800
PRICE_SLOT_S = 900
"""Where prices change within the half hour, and no slot was asked for."""
LOWER_STEP_S = 10


class Predictive(ABC):
    """A controller that gets its plans from a planner, which may be unavailable."""

    runs_buses = False

    def __init__(
        self,
        planner: Planning,
        plant: Plant,
        options: Options,
        forecaster: Forecaster,
        zone: tzinfo,
        devices: Sequence[Running] = (),
        tariff: Tariff | None = None,
    ) -> None:
        if plant.buses and not self.runs_buses:
            raise InputError("a Pmu cannot run plant.buses; post their forecasts to /plan instead")
        if options.unified and devices:
            raise InputError(
                f"unified MPC cannot plan {devices[0].device.label}; "
                "choose hierarchical or stochastic"
            )
        if not options.unified:
            check_slot(options.slot_s)
        self.plant, self.options, self.source = plant, options, "local_rule"
        self.plan_ms: list[float] = []
        """How long each plan took to arrive."""
        self.warnings: dict[str, str] = {}
        """The first message of each kind that the plans came with, by code."""
        self.slot_s, self._tariff = options.slot_s, tariff
        if tariff is None and options.peak_price_per_kw:
            tariff = tariff_of_prices(False, False, options.peak_price_per_kw, options.slot_s)
        self.meter = Meter(zone, tariff)
        self.grid = GridRecord()
        self._planner, self._forecaster, self._equipment = planner, forecaster, equipment_of(plant)
        # All keys are sent, so that a service's own plant has no say.
        self._plant_keys = plant.request_keys()
        self._scheduler = Scheduler(plant, devices) if devices else None
        self._planner_down = False
        self._due_s = self._upper_due_s = self._last_s = 0
        self._slot_day: int | None = None
        self._ruled: tuple[int, UpperLayer | LowerLayer | None] = 0, None

    @abstractmethod
    def advance(self, now: Observation) -> None:
        """Begin a step, and plan if a plan is due."""

    @abstractmethod
    def setpoint(self, now: Observation) -> Setpoint:
        """For the step that has begun. It may be asked again, with newer readings."""

    def rules_at(self, time_s: int) -> dict[str, float]:
        """The per-step rules that the last request had for this time."""
        start_s, layer = self._ruled
        if layer is None:
            return {}
        step = min(max(time_s - start_s, 0) // layer.step_s, len(layer.pv_kw) - 1)
        return {key: values[step] for key in RULES if (values := getattr(layer, key)) is not None}

    def replan_at_once(self) -> None:
        """Plan both layers anew at the next step."""
        self._due_s = self._upper_due_s = 0

    def start_over(self) -> None:
        """The same, and hold the grid to nothing that went before."""
        self.replan_at_once()
        self.meter.forget_the_last_minute()

    def _observe(self, now: Observation) -> None:
        if now.time_s < self._last_s:  # The clock was set back.
            self.start_over()
        self._last_s = now.time_s
        self.meter.record(now.time_s, now.step_s, now.grid_kw)
        if now.limits.grid_available != self.grid.up or not self.grid.spells:
            if now.limits.grid_available != self.grid.up:
                self.start_over()
            self.grid.note(now.time_s, now.limits.grid_available)
        if self._scheduler:
            if self._scheduler.set_free(now.step_s) or self._scheduler.called_in(now.time_s):
                self.replan_at_once()
            self._scheduler.hand_out(now.time_s)

    def _admitted(self, request: dict[str, Any], now: Observation) -> PlanRequest:
        """A request whose layers are ready, with the grid's state and the devices added."""
        for name in ("upper", "lower"):
            if name in request:
                self._add_outages(request[name], now.time_s, name == "upper")
        if self._tariff and (upper := request.get("upper")):
            followed: dict[str, Array] = {
                name: np.array(upper[name]) for name in self._tariff.series if name in upper
            }
            self.meter.note_prices(upper["start"].timestamp(), upper["step_s"], followed)
        if self._scheduler and "upper" in request:
            prices = self._prices(
                request["upper"], now.time_s, self.slot_s, request["state"].get("billing")
            )
            self._scheduler.add_upper(
                request, now.time_s, prices[0] if self.options.objective == "cost" else 1.0
            )
        elif self._scheduler:
            self._scheduler.add_lower(request["lower"], now.time_s)
        return admit(request, self.plant)[0]

    def _add_outages(self, layer: dict[str, Any], time_s: int, is_upper: bool) -> None:
        """What is announced holds after the present step. Else the record says what to expect."""
        grid = self.grid
        if GRID_AVAILABLE in layer:
            layer[GRID_AVAILABLE][0] = grid.up
            return
        if not grid.up:
            expected = grid.expected(time_s, layer["step_s"], len(layer["pv_kw"]))
            layer[GRID_AVAILABLE] = expected.tolist()
        if is_upper and "scenarios" in layer and (risk := grid.risk(time_s)):
            layer["outage_risk"] = risk

    def _prices(
        self, lists: Mapping[str, Any], time_s: int, step_s: int, state: BillingState | None = None
    ) -> list[Array]:
        """Of import and of export, for a layer's `lists` from the step that holds `time_s` on."""
        if self._tariff is None:
            return [np.asarray(lists.get(name, 0.0)) for name in PRICES]
        steps = len(lists["pv_kw"])
        found = marginal_costs(
            self._tariff, self.meter.zone, time_s, step_s, steps, state, lists, time_s % step_s
        )
        return [found.import_price, found.export_price]

    def _ask(self, request: PlanRequest) -> Plan | None:
        """None while the planner is unavailable."""
        layer = request.lower or request.upper
        self._ruled = round((getattr(layer, "start", None) or request.start).timestamp()), layer
        began_s = time.perf_counter()
        try:
            plan = self._planner.plan(request)
        except PlannerUnavailableError:
            self._planner_down = True
            return None
        self.plan_ms.append(1e3 * (time.perf_counter() - began_s))
        self._planner_down = False
        for warning in plan.warnings:
            self.warnings.setdefault(warning.code, warning.message)
        return plan

    def _fields(self, now: Observation, lower_step_s: int) -> dict[str, Any]:
        """A request with its state, but no layer yet. With no lower layer, the step is 0."""
        state: dict[str, Any] = {"battery_soc": now.battery_soc}
        start, zone = datetime.fromtimestamp(now.time_s, UTC), self.meter.zone
        fields = {
            "start": start,
            "state": state,
            "plant": self._plant_keys,
            "options": self.options,
        }
        billing = self.meter.billing(now.time_s)
        if self._tariff:
            state["billing"] = billing
            fields |= {"tariff": self._tariff, "timezone": zone_name(zone, now.time_s)}
        elif billing and billing.demand:
            state["peak_kw"], state["slot_import_kwh"] = (
                billing.demand[0].peak_kw,
                billing.demand[0].interval_kwh,
            )
            if month_end_s(now.time_s, zone) < now.time_s + DAY_S:
                fields["timezone"] = zone_name(zone, now.time_s)
        if lower_step_s:
            state["supercap_soc"] = now.supercap_soc
            # A block that began during the last step has no value to hold yet.
            if now.time_s % self.options.block_s >= lower_step_s and not math.isnan(now.grid_kw):
                state["grid_kw"] = now.grid_kw
        return fields

    def _forecast(self, now: Observation, start_s: int, step_s: int, steps: int) -> Forecast:
        return self._forecaster.forecast(
            now_s=now.time_s, start_s=start_s, step_s=step_s, steps=steps
        )

    def _upper_times(self, now: Observation) -> dict[str, Any]:
        """The upper layer's step and start. Once a day, the step is fitted to the prices."""
        options = self.options
        free = "slot_s" not in options.model_fields_set and not options.peak_price_per_kw
        if free and options.objective == "cost" and now.time_s // DAY_S != self._slot_day:
            self._slot_day, self.slot_s = now.time_s // DAY_S, self._price_slot_s(now)
        start_s = now.time_s - now.time_s % self.slot_s
        return {"step_s": self.slot_s, "start": datetime.fromtimestamp(start_s, UTC)}

    def _price_slot_s(self, now: Observation) -> int:
        """Half an hour, unless prices change or peaks are measured by the quarter hour."""
        if PRICE_SLOT_S % now.step_s:
            return SLOT_S
        if 0 < self.meter.interval_s < SLOT_S:
            return PRICE_SLOT_S
        start_s = now.time_s - now.time_s % SLOT_S
        found = self._forecast(now, start_s, PRICE_SLOT_S, DAY_S // PRICE_SLOT_S).arrays()
        known = (each for each in self._prices(found, start_s, PRICE_SLOT_S) if each.ndim)
        return SLOT_S if all(np.allclose(each[::2], each[1::2]) for each in known) else PRICE_SLOT_S


def check_slot(slot_s: int) -> None:
    if slot_s < 120 or slot_s % 60 or DAY_S % slot_s:
        raise InputError("slot_s should be 2 or more whole minutes that divide a day, such as 900")


def next_multiple(time_s: int, period_s: int) -> int:
    return time_s - time_s % period_s + period_s
