"""The controller that plans over several futures, and follows a policy between plans.

In a calm night a policy serves until its slot ends, and the controller only moves the held level at
each block. While the battery also idles, the upper plan serves for up to two hours. With no lower
layer, a policy that just follows the load at the day's highest price serves two slots.
"""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any

from hessmpc_optimization.controllers.past_peaks import PastPeaks
from hessmpc_optimization.controllers.plan_reuse import IDLE_SOC, idle_s, just_follows_the_load
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S, Predictive, next_multiple
from hessmpc_optimization.fallback.plan import fallback_plan
from hessmpc_optimization.messages.answer import Planning, PlanPolicy, UpperPlan
from hessmpc_optimization.messages.fields import MAX_STEPS
from hessmpc_optimization.messages.layers import BatteryValue
from hessmpc_optimization.messages.options import Options
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.stochastic.policies import followed
from hessmpc_plant.control.policy import Policy, follow
from hessmpc_plant.control.schedule import Running
from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.control.tracking import meter_kw
from hessmpc_plant.devices.equipment import Equipment
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import soc_after
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.forecasting.history import Forecaster
from hessmpc_plant.simulation.compiled import Memory, Segment
from hessmpc_plant.simulation.kpis import BLOCK_S, HELD_SHARE, RAMP_WINDOW_S
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.units import DAY_S, HOUR_S, Array

BEHIND_SOC = 0.15
"""A battery that is this far below its plan needs a new one."""
PASSED = 1.002
"""An interval that imports this many times its allowance has set a new peak."""


class StochasticController(Predictive):
    """The upper layer values the battery's energy at each slot; the lower commits at each block.

    With no blocks the lower layer runs every 5 minutes, and with nothing to do it is left out.
    When the planner is unavailable, a rule goes on from the last value until its slot ends.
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
    ) -> None:
        if options.unified:
            raise InputError("the controller stochastic does not go with options.unified")
        super().__init__(planner, plant, options, forecaster, zone, devices, tariff)
        self._policy = Policy(0.0, 0.0, 0.0, 1.0, 1.0, 1.0)
        self._later: list[PlanPolicy] = []
        self._planned: UpperPlan | None = None
        self._past_peaks = None
        if (billed := self.meter.tariff) and billed.demand and options.objective == "cost":
            self._past_peaks = PastPeaks(plant, billed, zone, forecaster)
        self._value: BatteryValue | None = None
        self._idle_until_s, self._idle_soc = 0, 0.0
        self._held_within_kw = HELD_SHARE * plant.pv.rated_kw
        self._lowest_kw = self._highest_kw = self._imported_kwh = 0.0
        self._least_load_kw = self._most_load_kw = 0.0

    def advance(self, now: Observation) -> None:
        self._observe(now)
        load_kw = now.load_kw + now.meter_load_kw
        self._least_load_kw = min(self._least_load_kw, load_kw)
        self._most_load_kw = max(self._most_load_kw, load_kw)
        if now.time_s >= self._due_s:
            self._keep_the_value(now)
            if not (self._took_the_next_policy(now) or self._carried_on(now)):
                self._replan(now)
            self._lowest_kw, self._highest_kw = math.inf, -math.inf
            self._least_load_kw = self._most_load_kw = load_kw
            self._imported_kwh = 0.0
        else:
            self._lowest_kw = min(self._lowest_kw, now.grid_kw)
            self._highest_kw = max(self._highest_kw, now.grid_kw)
            if now.grid_kw > 0:
                self._imported_kwh += now.grid_kw * now.step_s / HOUR_S

    def setpoint(self, now: Observation) -> Setpoint:
        minute_kw = self.meter.last_minute_kw or (math.nan,)
        recent = MeterHistory(
            min(minute_kw),
            max(minute_kw),
            self._imported_kwh,
            self._highest_kw - self._lowest_kw > self._held_within_kw,
        )
        return follow(self._equipment, self._policy, now, recent)

    def segment(self, now: Observation) -> Segment:
        return Segment(policy_law, self._policy, (), self._due_s, self._held_within_kw)

    def resume(self, memory: Memory, began: Observation, load_kw: Array, grid_kw: Array) -> None:
        """What `advance` would have noted. It gets the meter's last reading at the next step."""
        time_s, metered_kw, loads_kw = began.time_s, grid_kw[:-1].tolist(), load_kw.tolist()
        for power_kw in metered_kw:
            time_s += int(began.step_s)
            self.meter.record(time_s, began.step_s, power_kw)
        self._least_load_kw, self._most_load_kw = min(loads_kw), max(loads_kw)
        self._lowest_kw = min(metered_kw, default=math.inf)
        self._highest_kw = max(metered_kw, default=-math.inf)
        self._imported_kwh = sum(max(kw, 0.0) * began.step_s / HOUR_S for kw in metered_kw)

    def _took_the_next_policy(self, now: Observation) -> bool:
        """Unless the cap was passed, the battery is far behind, or a plan was called for."""
        if not (self._later and self._due_s and (planned := self._planned)):
            return False
        imported_kwh = self._imported_kwh + max(now.grid_kw, 0.0) * now.step_s / HOUR_S
        slot = now.time_s // planned.step_s - round(planned.start.timestamp()) // planned.step_s
        planned_soc = min(planned.battery_soc[slot : slot + 2], default=1.0)
        if (
            imported_kwh > PASSED * self._policy.slot_import_kwh
            or now.battery_soc < planned_soc - BEHIND_SOC
        ):
            return False
        policy = self._later.pop(0)
        self._policy, self._due_s = followed(policy), round(policy.valid_until.timestamp())
        return now.time_s < self._due_s

    def _keep_the_value(self, now: Observation) -> None:
        """While the battery idles in the dark as planned, its value serves the next slot too."""
        if not (self._value and 0 < self._upper_due_s <= now.time_s < self._idle_until_s):
            return
        if now.pv_kw or now.meter_pv_kw or abs(now.battery_soc - self._idle_soc) > IDLE_SOC:
            return
        self._upper_due_s = end_s = next_multiple(now.time_s, self.slot_s)
        self._value = self._value.model_copy(
            update={"slot_end": datetime.fromtimestamp(end_s, UTC)}
        )
        self._policy = self._policy._replace(slot_end_s=float(end_s))

    def _carried_on(self, now: Observation) -> bool:
        """In a calm night the policy serves the next block too, with the battery where it is."""
        policy, battery = self._policy, self._equipment.battery
        span_s = next_multiple(now.time_s, self._period_s(now)) - now.time_s
        moved_kw = self._most_load_kw - self._least_load_kw
        calm = moved_kw < self._held_within_kw / 2 > self._highest_kw - self._lowest_kw
        if now.time_s + span_s > self._upper_due_s or now.pv_kw or now.meter_pv_kw or not calm:
            return False
        if self._planner_down or policy.slot_import_kwh < math.inf or not self._value:
            return False
        soc = soc_after(battery, now.battery_soc, now.battery_kw, 2 * span_s)
        # A trickle hardly moves the SoC before the next plan, and its end breaks no block.
        idling_kw = IDLE_SOC * battery.capacity_kwh * HOUR_S / self.slot_s
        if abs(now.battery_kw) > min(idling_kw, self._held_within_kw / 2):
            if not policy.spend_above_soc < soc < policy.dump_above_soc:
                return False
            if now.battery_kw < 0 and soc > policy.buy_below_soc:
                return False
        joined = self._scheduler.joined(now) if self._scheduler else now
        if policy.hold_kw and not math.isnan(policy.hold_kw):
            self._policy = policy._replace(
                hold_kw=meter_kw(self._equipment, joined, now.battery_kw)
            )
        self._due_s = now.time_s + span_s
        return True

    def _replan(self, now: Observation) -> None:
        request = self._request(now)
        plan = self._ask(request)
        if plan is None or plan.policy is None:  # A service of an earlier release gives no policy.
            plan = fallback_plan(request, self.plant, "the planner is unavailable")
            self.source = "local_rule" if request.upper else "last_plan"
        else:
            self.source = plan.status
        assert plan.policy is not None
        self._policy, self._later = followed(plan.policy), list(plan.later_policies or ())
        self._planned = plan.upper
        self._due_s = round(plan.policy.valid_until.timestamp())
        if plan.upper and (upper := request.upper):
            self._value = plan.upper.battery_value
            self._upper_due_s = round(self._value.slot_end.timestamp()) if self._value else 0
            lasting_s = math.inf  # A plan serves beyond its slot only while the devices are idle.
            if self._scheduler:
                self._scheduler.follow(
                    plan.upper, now.time_s, keeps_to_its_source=not request.lower
                )
                lasting_s = self._scheduler.idle_slots() * self.slot_s
            if request.lower:
                slot_start_s, self._idle_soc = self._upper_due_s - self.slot_s, now.battery_soc
                self._idle_until_s = slot_start_s + int(min(idle_s(upper, plan.upper), lasting_s))
            elif self._value and lasting_s > self.slot_s:
                battery = self._equipment.battery
                self._due_s += self.slot_s * just_follows_the_load(
                    upper, plan.upper, self._policy, battery
                )
        if not self._upper_due_s and (self._planner_down or request.lower or not self._past_peaks):
            self._due_s = min(self._due_s, next_multiple(now.time_s, BLOCK_S))

    def _period_s(self, now: Observation) -> int:
        holds = self.options.block_s > max(now.step_s, LOWER_STEP_S)
        return self.options.block_s if holds else BLOCK_S

    def _request(self, now: Observation) -> PlanRequest:
        step_s, block_s = max(int(now.step_s), LOWER_STEP_S), self.options.block_s
        holds, limited = block_s > step_s, self.plant.grid.max_ramp_kw_per_min is not None
        fast = step_s <= RAMP_WINDOW_S and (holds or limited or self.plant.supercap.present)
        request = self._fields(now, step_s * fast)
        if now.time_s >= self._upper_due_s or not fast:
            request["upper"] = times = self._upper_times(now)
            start_s = round(times["start"].timestamp())
            if self._past_peaks:
                request["state"]["past_peaks_kw"] = self._past_peaks.at(now.time_s)
            times |= _with_futures(self._forecast(now, start_s, self.slot_s, DAY_S // self.slot_s))
        if fast:
            left_s = next_multiple(now.time_s, self._period_s(now)) - now.time_s
            # A block longer than a slot is held in pieces, each under its own value.
            left_s = min(left_s, next_multiple(now.time_s, self.slot_s) - now.time_s)
            steps = min(math.ceil(left_s / step_s), MAX_STEPS)
            request["lower"] = _with_futures(self._forecast(now, now.time_s, step_s, steps))
            request["lower"] |= {"step_s": step_s}
            request["lower"]["battery_value"] = None if "upper" in request else self._value
            request["state"]["battery_kw"] = now.battery_kw
            request["state"]["grid_history_kw"] = self.meter.history_kw(now.time_s, step_s)
        return self._admitted(request, now)


def policy_law(
    equipment: Equipment, policy: Policy, memory: Memory, now: Observation, recent: MeterHistory
) -> tuple[Setpoint, Memory]:
    return follow(equipment, policy, now, recent), memory


def _with_futures(forecast: Forecast) -> dict[str, Any]:
    """As a request's layer. A forecast with no futures is itself the only one."""
    rows = {
        name: values.tolist() for name, values in (forecast.futures or {}).items() if values.any()
    }
    futures = [dict(zip(rows, future, strict=True)) for future in zip(*rows.values(), strict=True)]
    return forecast.lists() | {"scenarios": futures or [{}], "pv_low_kw": None, "pv_high_kw": None}
