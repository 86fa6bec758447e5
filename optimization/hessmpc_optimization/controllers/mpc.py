"""The predictive controllers: Algorithm 1 of Masaki et al. (2019), also with the planner down.

Both layers are planned at each slot and the lower layer at each block, and only the first block is
applied. If the battery has drifted, its schedule is cut to what it can still do. With no blocks the
lower layer is planned every minute, and at every step while the forecast is off by over 0.5 % of
the PV rating.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np

from hessmpc_optimization.controllers.predictive import LOWER_STEP_S, Predictive, next_multiple
from hessmpc_optimization.fallback.plan import fallback_plan
from hessmpc_optimization.messages.answer import Plan, Planning, Powers
from hessmpc_optimization.messages.layers import Layer
from hessmpc_optimization.messages.options import Options
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_plant.control.assist import ramped, steadied
from hessmpc_plant.control.schedule import Running
from hessmpc_plant.control.signals import Observation, Setpoint
from hessmpc_plant.control.tracking import need_kw
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import IdealStore
from hessmpc_plant.forecasting.history import Forecaster
from hessmpc_plant.simulation.kpis import BLOCK_S, RAMP_WINDOW_S
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.units import DAY_S, HOUR_S, Array

ROUNDING_KW = 1e-6
ON_COURSE_SHARE = 0.005
"""Of the PV rating: a forecast error below this is no reason for a new plan."""


@dataclass(frozen=True)
class _Course:
    """The plan being followed, with what was assumed when it was made."""

    start_s: int
    powers: Powers
    supercap_kw: list[float]
    curtail_kw: list[float]
    meter_curtail_kw: list[float]
    schedule_kw: list[float]
    layer: Layer
    banded: bool
    source: str

    def step_at(self, time_s: int) -> int | None:
        """None once the plan has run out."""
        step = (time_s - self.start_s) // self.powers.step_s
        return step if 0 <= step < len(self.curtail_kw) else None


class MpcController(Predictive):
    """The upper layer at each slot and the lower at each block; only the first block is applied.

    With no blocks it plans every minute, and at every step while the forecast is off.
    With a `lower_step_s` of 0 it is battery-only MPC. With `options.unified` it plans all
    devices over `horizon_s` at once, every `replan_s`. When the planner is unavailable it follows
    the rest of its last plan, then a local rule, and asks again at every block.
    """

    def __init__(
        self,
        planner: Planning,
        plant: Plant,
        options: Options,
        forecaster: Forecaster,
        zone: tzinfo,
        devices: Sequence[Running] = (),
        tariff: Tariff | None = None,
        horizon_s: int = 1800,
        lower_step_s: int = LOWER_STEP_S,
        replan_s: int = 1800,
    ) -> None:
        super().__init__(planner, plant, options, forecaster, zone, devices, tariff)
        self._step_s, self.replan_s = lower_step_s, replan_s
        self.lower_steps = max(horizon_s // lower_step_s, 1) if lower_step_s else 0
        self._blockless = options.block_s <= lower_step_s and not options.unified
        self._course: _Course | None = None
        self._schedule_start_s = 0
        self._schedule_kw: list[float] = []
        self._peaks: tuple[int, int, Sequence[float | None]] = 0, 1, ()

    def advance(self, now: Observation) -> None:
        self._observe(now)
        course = self._course
        if course is None or now.time_s >= self._due_s or course.step_at(now.time_s) is None:
            course = self._course = self._replan(now)
        step = course.step_at(now.time_s) or 0
        if self._blockless and not self._planner_down and not self._on_course(course, step, now):
            self._due_s = min(self._due_s, next_multiple(now.time_s, self._step_s))
        riding = self._planner_down and course.source != "local_rule"
        self.source = "last_plan" if riding else course.source

    def setpoint(self, now: Observation) -> Setpoint:
        course = self._course
        assert course is not None
        step = course.step_at(now.time_s) or 0
        battery_kw = course.powers.battery_kw[step]
        off_kw = battery_kw - course.schedule_kw[step]
        assist_kw = self.options.battery_assist_kw if self.lower_steps else 0.0
        setpoint = Setpoint(
            course.powers.grid_kw[step],
            battery_kw,
            course.supercap_kw[step],
            course.curtail_kw[step],
            max(assist_kw - off_kw, 0.0) if assist_kw else 0.0,
            max(assist_kw + off_kw, 0.0) if assist_kw else 0.0,
            bool(self.lower_steps),
            course.meter_curtail_kw[step],
        )
        if course.banded and self._blockless:
            ramp_kw, recent_kw = self.plant.grid.max_ramp_kw_per_min, self.meter.last_minute_kw
            setpoint = ramped(self._equipment, setpoint, now, ramp_kw, recent_kw)
        elif course.banded and assist_kw:
            setpoint = steadied(self._equipment, setpoint, now)
        return self._under_the_peak(setpoint, now) if self._peaks[2] else setpoint

    def _under_the_peak(self, setpoint: Setpoint, now: Observation) -> Setpoint:
        """The battery gives what would lift this interval's mean import above the planned peak."""
        (start_s, step_s, peaks_kw), meter = self._peaks, self.meter
        peak_kw = peaks_kw[min(max(now.time_s - start_s, 0) // step_s, len(peaks_kw) - 1)]
        if peak_kw is None:
            return setpoint
        left_kwh = max(peak_kw * meter.interval_s / HOUR_S - meter.interval_kwh, 0.0)
        allowed_kw = left_kwh * HOUR_S / (meter.interval_end_s - now.time_s)
        least_kw = need_kw(self._equipment, now, allowed_kw) - setpoint.supercap_kw
        return setpoint._replace(
            grid_kw=min(setpoint.grid_kw, allowed_kw), battery_kw=max(setpoint.battery_kw, least_kw)
        )

    def _on_course(self, course: _Course, step: int, now: Observation) -> bool:
        assert isinstance(course.layer.load_kw, list)
        error_kw = abs(now.pv_kw - course.layer.pv_kw[step])
        error_kw += abs(now.load_kw - course.layer.load_kw[step])
        return error_kw <= ON_COURSE_SHARE * self.plant.pv.rated_kw

    def _replan(self, now: Observation) -> _Course:
        request = self._request(now)
        plan = self._ask(request)
        if plan is None:
            self._due_s = next_multiple(now.time_s, BLOCK_S)
            last = self._course
            if last and last.source != "local_rule" and last.step_at(now.time_s) is not None:
                return last
            plan = fallback_plan(request, self.plant, "the planner is unavailable")
            self._upper_due_s = 0
            return self._course_of(request, plan, "local_rule")
        if plan.upper:
            self._schedule_start_s = now.time_s - now.time_s % self.slot_s
            self._schedule_kw = plan.upper.battery_kw
            self._upper_due_s = self._schedule_start_s + self.slot_s
        if layer := plan.lower if self.options.unified else plan.upper:
            self._peaks = now.time_s - now.time_s % layer.step_s, layer.step_s, layer.peak_kw or ()
        if self.options.unified:
            self._due_s = next_multiple(now.time_s, self.replan_s)
        elif self._blockless:
            self._due_s = next_multiple(now.time_s, RAMP_WINDOW_S)
        else:
            self._due_s = min(round(plan.setpoints.valid_until.timestamp()), self._upper_due_s)
        return self._course_of(request, plan, plan.status)

    def _course_of(self, request: PlanRequest, plan: Plan, source: str) -> _Course:
        layer, powers = request.lower or request.upper, plan.lower or plan.upper
        assert layer is not None
        assert powers is not None
        steps, start_s = len(layer.pv_kw), round(request.start.timestamp())
        if plan.upper and self._scheduler:
            self._scheduler.follow(plan.upper, start_s)
        available_kw = np.maximum(layer.pv_kw, 0.0) * self.plant.pv.converter_efficiency
        # With a band the plan curtails only to be safe, so the stores may have what is spare.
        banded = plan.lower is not None and layer.pv_low_kw is not None
        curtail_kw = (available_kw - powers.pv_supply_kw) * (not banded)
        unused_kw = np.subtract(layer.meter_pv_kw or 0.0, powers.meter_pv_supply_kw or 0.0)
        meter_curtail_kw = np.broadcast_to(np.maximum(unused_kw, 0.0) * (not banded), steps)
        schedule_kw = powers.battery_kw
        if request.lower and isinstance(request.lower.battery_kw, list):
            schedule_kw = request.lower.battery_kw
        elif plan.lower and plan.upper:
            schedule_kw = self._per_step(plan.upper.battery_kw, start_s).tolist()
        return _Course(
            start_s if plan.lower else start_s - start_s % self.slot_s,
            powers,
            plan.lower.supercap_kw if plan.lower else [0.0] * steps,
            curtail_kw.tolist(),
            meter_curtail_kw.tolist(),
            schedule_kw,
            layer,
            banded,
            source,
        )

    def _request(self, now: Observation) -> PlanRequest:
        request = self._fields(now, self._step_s)
        state = request["state"]
        if self.lower_steps:
            if self.plant.grid.max_ramp_kw_per_min is not None:
                state["grid_history_kw"] = self.meter.history_kw(now.time_s, self._step_s)
            request["lower"] = self._forecast(
                now, now.time_s, self._step_s, self.lower_steps
            ).lists()
            request["lower"]["step_s"] = self._step_s
        if self.options.unified:
            return self._admitted(request, now)
        if now.time_s >= self._upper_due_s or not self.lower_steps:
            request["upper"] = self._upper(now)
            state["battery_kw"] = self._schedule_kw[0] if self._schedule_kw else 0.0
        else:
            request["lower"]["battery_kw"] = self._schedule(now).tolist()
        return self._admitted(request, now)

    def _upper(self, now: Observation) -> dict[str, Any]:
        times, slot_s = self._upper_times(now), self.slot_s
        past_s, slots = now.time_s % slot_s, DAY_S // slot_s
        if not past_s:
            return times | self._forecast(now, now.time_s, slot_s, slots).lists()
        first = self._forecast(now, now.time_s, slot_s - past_s, 1).lists()
        rest = self._forecast(now, now.time_s - past_s + slot_s, slot_s, max(slots - 1, 1)).lists()
        return {**times, **_joined(first, rest)}

    def _schedule(self, now: Observation) -> Array:
        """The upper plan from now on, each slot cut to what the battery can still do in it."""
        battery = IdealStore(self.plant.battery, now.battery_soc)
        slots_kw, time_s = [], now.time_s
        for power_kw in self._schedule_kw[(time_s - self._schedule_start_s) // self.slot_s :]:
            if time_s >= now.time_s + self.lower_steps * self._step_s:
                break
            left_s = next_multiple(time_s, self.slot_s) - time_s
            low_kw, high_kw = battery.range_kw(left_s)
            possible_kw = min(max(power_kw, low_kw), high_kw)
            slots_kw.append(power_kw if abs(possible_kw - power_kw) < ROUNDING_KW else possible_kw)
            battery.apply(possible_kw, left_s)
            time_s += left_s
        return self._per_step(slots_kw, now.time_s)

    def _per_step(self, slots_kw: list[float], start_s: int) -> Array:
        """Powers per slot from the present one on, as powers per lower step; 0 past their end."""
        slot = (start_s % self.slot_s + self._step_s * np.arange(self.lower_steps)) // self.slot_s
        return np.append(slots_kw, 0.0)[np.minimum(slot, len(slots_kw))]


def _joined(first: Any, rest: Any) -> Any:
    """Two forecasts' lists, one after the other."""
    if isinstance(first, list):
        return first + rest
    return {name: _joined(first[name], rest[name]) for name in first.keys() & rest.keys()}
