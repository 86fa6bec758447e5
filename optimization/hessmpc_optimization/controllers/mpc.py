"""The predictive controllers: Algorithm 1 of Masaki et al. (2019), and riding through outages."""

import math
import time
from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from hessmpc_optimization.admission import admit
from hessmpc_optimization.answer import Plan, Planning, Powers
from hessmpc_optimization.fallback import fallback_plan
from hessmpc_optimization.request import LowerLayer, Options, PlanRequest
from hessmpc_plant.assist import ramped, steadied
from hessmpc_plant.control import Forecast, Forecaster, Observation, Setpoint
from hessmpc_plant.equipment import equipment_of
from hessmpc_plant.errors import PlannerUnavailableError
from hessmpc_plant.kpis import BLOCK_S, RAMP_WINDOW_S
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import DAY_S, Array
from hessmpc_plant.storage import IdealStore

SLOT_S = 1800
LOWER_STEP_S = 10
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
    schedule_kw: list[float]
    lower: LowerLayer | None
    banded: bool
    source: str

    def step_at(self, time_s: int) -> int | None:
        """None once the plan has run out."""
        step = (time_s - self.start_s) // self.powers.step_s
        return step if 0 <= step < len(self.curtail_kw) else None


class MpcController:
    """The upper layer at each slot and the lower at each block; only the first block is applied.

    With no blocks it plans every minute, and at every step while the forecast is off.
    Without the supercapacitor it is battery-only MPC. With `options.unified` it plans all
    devices over `horizon_s` at once, every `replan_s`. When the planner is unavailable it follows
    the rest of its last plan, then a local rule, and asks again at every block.
    """

    def __init__(
        self,
        planner: Planning,
        plant: Plant,
        options: Options,
        forecaster: Forecaster,
        horizon_s: int = 1800,
        use_supercap: bool = True,
        replan_s: int = 1800,
    ) -> None:
        self.planner, self.plant, self.options = planner, plant, options
        self.forecaster, self.source = forecaster, "local_rule"
        self._equipment = equipment_of(plant)
        self.lower_steps = max(horizon_s // LOWER_STEP_S, 1) if use_supercap else 0
        self.replan_s = replan_s
        self._blockless = use_supercap and options.block_s <= LOWER_STEP_S and not options.unified
        self.plan_ms: list[float] = []
        """How long each plan took to arrive."""
        # All keys are sent, so that a service's own plant has no say.
        self._plant_keys = plant.model_dump()
        self._course: _Course | None = None
        self._outage = False
        self._due_s = self._upper_due_s = self._schedule_start_s = self._last_s = 0
        self._schedule_kw: list[float] = []
        self._grid_history: deque[tuple[float, float]] = deque()

    def control(self, now: Observation) -> Setpoint:
        if now.time_s < self._last_s:  # The clock was set back.
            self._due_s = self._upper_due_s = 0
            self._grid_history.clear()
        self._last_s = now.time_s
        if not math.isnan(now.grid_kw):
            self._grid_history.append((now.time_s - now.step_s, now.grid_kw))
        while self._grid_history and self._grid_history[0][0] < now.time_s - RAMP_WINDOW_S:
            self._grid_history.popleft()
        course = self._course
        if course is None or now.time_s >= self._due_s or course.step_at(now.time_s) is None:
            course = self._course = self._replan(now)
        step = course.step_at(now.time_s) or 0
        if self._blockless and not self._outage and not self._on_course(course, step, now):
            self._due_s = min(self._due_s, _next_multiple(now.time_s, LOWER_STEP_S))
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
        )
        riding = self._outage and course.source != "local_rule"
        self.source = "last_plan" if riding else course.source
        if course.banded and self._blockless:
            ramp_kw, recent_kw = self.plant.grid.max_ramp_kw_per_min, self._grid_history
            return ramped(self._equipment, setpoint, now, ramp_kw, [kw for _, kw in recent_kw])
        return steadied(self._equipment, setpoint, now) if course.banded and assist_kw else setpoint

    def _on_course(self, course: _Course, step: int, now: Observation) -> bool:
        assert course.lower is not None
        assert isinstance(course.lower.load_kw, list)
        error_kw = abs(now.pv_kw - course.lower.pv_kw[step])
        error_kw += abs(now.load_kw - course.lower.load_kw[step])
        return error_kw <= ON_COURSE_SHARE * self.plant.pv.rated_kw

    def _replan(self, now: Observation) -> _Course:
        request = self._request(now)
        began_s = time.perf_counter()
        try:
            plan = self.planner.plan(request)
        except PlannerUnavailableError:
            self._outage = True
            self._due_s = _next_multiple(now.time_s, BLOCK_S)
            last = self._course
            if last and last.source != "local_rule" and last.step_at(now.time_s) is not None:
                return last
            plan = fallback_plan(request, self.plant, "the planner is unavailable")
            self._upper_due_s = 0
            return self._course_of(request, plan, "local_rule")
        self.plan_ms.append(1e3 * (time.perf_counter() - began_s))
        self._outage = False
        if plan.upper:
            self._schedule_start_s = now.time_s - now.time_s % SLOT_S
            self._schedule_kw = plan.upper.battery_kw
            self._upper_due_s = self._schedule_start_s + SLOT_S
        if self.options.unified:
            self._due_s = _next_multiple(now.time_s, self.replan_s)
        elif self._blockless:
            self._due_s = _next_multiple(now.time_s, RAMP_WINDOW_S)
        else:
            self._due_s = min(round(plan.setpoints.valid_until.timestamp()), self._upper_due_s)
        return self._course_of(request, plan, plan.status)

    def _course_of(self, request: PlanRequest, plan: Plan, source: str) -> _Course:
        layer, powers = request.lower or request.upper, plan.lower or plan.upper
        assert layer is not None
        assert powers is not None
        steps = len(layer.pv_kw)
        start_s = round(request.start.timestamp())
        available_kw = np.maximum(layer.pv_kw, 0.0) * self.plant.pv.converter_efficiency
        # With a band the plan curtails only to be safe, so the stores may have what is spare.
        banded = plan.lower is not None and layer.pv_low_kw is not None
        curtail_kw = (available_kw - powers.pv_supply_kw) * (not banded)
        schedule_kw = powers.battery_kw
        if request.lower and isinstance(request.lower.battery_kw, list):
            schedule_kw = request.lower.battery_kw
        elif plan.lower and plan.upper:
            schedule_kw = self._per_step(plan.upper.battery_kw, start_s).tolist()
        return _Course(
            start_s if plan.lower else start_s - start_s % SLOT_S,
            powers,
            plan.lower.supercap_kw if plan.lower else [0.0] * steps,
            curtail_kw.tolist(),
            schedule_kw,
            request.lower,
            banded,
            source,
        )

    def _request(self, now: Observation) -> PlanRequest:
        state: dict[str, Any] = {"battery_soc": now.battery_soc}
        request: dict[str, Any] = {
            "start": datetime.fromtimestamp(now.time_s, UTC),
            "state": state,
            "plant": self._plant_keys,
            "options": self.options,
        }
        if self.lower_steps:
            state["supercap_soc"] = now.supercap_soc
            # A block that began during the last step has no value to hold yet.
            if now.time_s % self.options.block_s >= LOWER_STEP_S and not math.isnan(now.grid_kw):
                state["grid_kw"] = now.grid_kw
            if self._grid_history and self.plant.grid.max_ramp_kw_per_min is not None:
                times_s = np.arange(now.time_s - RAMP_WINDOW_S, now.time_s, LOWER_STEP_S)
                known_s, known_kw = zip(*self._grid_history, strict=True)
                state["grid_history_kw"] = np.interp(times_s, known_s, known_kw).tolist()
            request["lower"] = self._forecast(
                now, now.time_s, LOWER_STEP_S, self.lower_steps
            ).lists()
        if self.options.unified:
            return admit(request, self.plant)[0]
        if now.time_s >= self._upper_due_s or not self.lower_steps:
            request["upper"] = self._upper(now)
            state["battery_kw"] = self._schedule_kw[0] if self._schedule_kw else 0.0
        else:
            request["lower"]["battery_kw"] = self._schedule(now).tolist()
        return admit(request, self.plant)[0]

    def _upper(self, now: Observation) -> dict[str, Any]:
        past_s, slots = now.time_s % SLOT_S, DAY_S // SLOT_S
        if past_s:
            first = self._forecast(now, now.time_s, SLOT_S - past_s, 1).lists()
            rest = self._forecast(now, now.time_s - past_s + SLOT_S, SLOT_S, slots - 1).lists()
            lists = {name: first[name] + rest[name] for name in first.keys() & rest.keys()}
        else:
            lists = self._forecast(now, now.time_s, SLOT_S, slots).lists()
        return {
            **lists,
            "step_s": SLOT_S,
            "start": datetime.fromtimestamp(now.time_s - past_s, UTC),
        }

    def _forecast(self, now: Observation, start_s: int, step_s: int, steps: int) -> Forecast:
        return self.forecaster.forecast(
            now_s=now.time_s, start_s=start_s, step_s=step_s, steps=steps
        )

    def _schedule(self, now: Observation) -> Array:
        """The upper plan from now on, each slot cut to what the battery can still do in it."""
        battery = IdealStore(self.plant.battery, now.battery_soc)
        slots_kw, time_s = [], now.time_s
        for power_kw in self._schedule_kw[(time_s - self._schedule_start_s) // SLOT_S :]:
            if time_s >= now.time_s + self.lower_steps * LOWER_STEP_S:
                break
            left_s = _next_multiple(time_s, SLOT_S) - time_s
            low_kw, high_kw = battery.range_kw(left_s)
            possible_kw = min(max(power_kw, low_kw), high_kw)
            slots_kw.append(power_kw if abs(possible_kw - power_kw) < ROUNDING_KW else possible_kw)
            battery.apply(possible_kw, left_s)
            time_s += left_s
        return self._per_step(slots_kw, now.time_s)

    def _per_step(self, slots_kw: list[float], start_s: int) -> Array:
        """Powers per slot from the present one on, as powers per lower step; 0 past their end."""
        slot = (start_s % SLOT_S + LOWER_STEP_S * np.arange(self.lower_steps)) // SLOT_S
        return np.append(slots_kw, 0.0)[np.minimum(slot, len(slots_kw))]


def _next_multiple(time_s: int, period_s: int) -> int:
    return time_s - time_s % period_s + period_s
