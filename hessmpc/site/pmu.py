"""A power management unit: measurements in, powers for the converters out."""

import logging
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from hessmpc_optimization.admission import MAX_PV_PER_RATED
from hessmpc_optimization.answer import Plan, Planning
from hessmpc_optimization.controllers.mpc import LOWER_STEP_S, MpcController
from hessmpc_optimization.limits import step_limits
from hessmpc_optimization.request import MAX_STEPS, Options, PlanRequest, Signed
from hessmpc_plant.control import Forecast, Observation, Setpoint
from hessmpc_plant.equipment import equipment_of
from hessmpc_plant.errors import InputError, PlannerUnavailableError
from hessmpc_plant.forecasting.live import LiveForecasts
from hessmpc_plant.limits import Limits
from hessmpc_plant.parameters import Amount, Fraction, Plant
from hessmpc_plant.storage import power_range_kw
from hessmpc_plant.tracking import track
from hessmpc_plant.validation import FieldError, Record, validate

_SHORTEST_HOLD_S = 1.0
"""Even a command for a step's last instant stays in force until the next one arrives."""

_log = logging.getLogger("hessmpc.pmu")


class Command(NamedTuple):
    """Balanced powers within every limit. Discharge and import are positive."""

    pv_supply_kw: float
    battery_kw: float
    supercap_kw: float
    grid_kw: float
    unserved_kw: float
    source: str
    """The status of the plan being followed, or in an outage 'last_plan' or 'local_rule'."""
    valid_until: datetime
    """The end of the present step. Call `step` again by then."""


class _Reading(Record):
    pv_kw: Signed
    load_kw: Amount
    battery_soc: Fraction
    supercap_soc: Fraction
    grid_kw: Signed | None


class Pmu:
    """Runs the hierarchy on a live plant, with plans from a `Client` or a `Planner`.

    `forecast` is 'adaptive' or 'persistence', which learn from the measurements, or your own
    `forecast(start_s, step_s, steps) -> Forecast`. With 'adaptive', more `caution` holds more
    blocks and dumps more PV. `clock` gives Unix time.
    """

    def __init__(
        self,
        planner: Planning,
        plant: Plant,
        options: Options | None = None,
        *,
        forecast: str | Callable[[int, int, int], Forecast] = "adaptive",
        caution: float = 1.0,
        horizon_min: int = 30,
        clock: Callable[[], float] = time.time,
    ) -> None:
        options = options or Options()
        if not 0 < horizon_min * 60 <= MAX_STEPS * LOWER_STEP_S:
            raise InputError("horizon_min should be from 1 to 1440")
        if not 0 <= caution <= 10:
            raise InputError("caution should be from 0 to 10")
        if options.deadline_ms > 1000 * LOWER_STEP_S / 2:
            raise InputError("deadline_ms should be at most 5000: `step` waits for the plan")
        if options.objective == "cost" and isinstance(forecast, str):
            raise InputError("the objective cost needs a forecast of your own, with prices")
        self._plant, self._clock = plant, clock
        if isinstance(forecast, str):
            forecast = LiveForecasts(
                forecast, plant, caution=caution, assist_kw=options.battery_assist_kw
            )
        self._forecast = forecast
        self._equipment = equipment_of(plant)
        self._limits = Limits(*step_limits(plant, {}, 1)[0].tolist())
        self._planner = _Forgiving(planner)
        self._controller = MpcController(
            self._planner, plant, options, _Own(forecast), horizon_min * 60
        )
        self._step_start_s: int | None = None
        self._setpoint = Setpoint(0.0, 0.0)
        self._last: Command | None = None

    def step(
        self,
        *,
        pv_kw: float,
        load_kw: float,
        battery_soc: float,
        supercap_soc: float,
        grid_kw: float | None = None,
    ) -> Command:
        """What to apply now. Call it at least once in every 10 s of the clock.

        `pv_kw` is what the array could generate, and `load_kw` the demand at the bus. `grid_kw`
        is the last command's unless it is given. A reading that cannot be true raises
        `InputError` and changes nothing; trouble with the planner never raises.
        """
        plant = self._plant
        state = {"battery_soc": battery_soc, "supercap_soc": supercap_soc, "grid_kw": grid_kw}
        reading = validate(_Reading, {"pv_kw": pv_kw, "load_kw": load_kw, **state})
        if pv_kw > MAX_PV_PER_RATED * plant.pv.rated_kw:
            raise FieldError([("pv_kw", f"{pv_kw:g} is far above pv.rated_kw; is it in W?")])

        self._planner.may_wait = True
        now_s = self._clock()
        # If the step ends during the wait for a plan, its setpoint has expired: take the next.
        while (start_s := int(now_s // LOWER_STEP_S) * LOWER_STEP_S) != self._step_start_s:
            self._setpoint = self._control(start_s, reading)
            self._step_start_s = start_s
            asked_s, now_s = now_s, self._clock()
            self._planner.may_wait = now_s - asked_s < LOWER_STEP_S / 2

        end_s = start_s + LOWER_STEP_S
        left_s = max(end_s - now_s, _SHORTEST_HOLD_S)
        flows = track(
            self._equipment,
            self._setpoint,
            self._observation(start_s, left_s, reading),
            power_range_kw(self._equipment.battery, battery_soc, left_s),
            power_range_kw(self._equipment.supercap, supercap_soc, left_s),
        )
        until = datetime.fromtimestamp(end_s, UTC)
        self._last = Command(*flows[:5], self._controller.source, until)
        return self._last

    def _control(self, start_s: int, reading: _Reading) -> Setpoint:
        if isinstance(self._forecast, LiveForecasts):
            self._forecast.record(start_s, reading.pv_kw, reading.load_kw)
        self._controller.plan_ms.clear()  # A PMU runs for years.
        return self._controller.control(self._observation(start_s, LOWER_STEP_S, reading))

    def _observation(self, start_s: int, step_s: float, reading: _Reading) -> Observation:
        last = self._last
        commanded_kw = last.grid_kw if last else math.nan
        return Observation(
            start_s,
            step_s,
            max(reading.pv_kw, 0.0),
            reading.load_kw,
            reading.battery_soc,
            reading.supercap_soc,
            last.battery_kw if last else 0.0,
            commanded_kw if reading.grid_kw is None else reading.grid_kw,
            self._limits,
        )


class _Own(NamedTuple):
    """A live plant's forecast, as a `Forecaster`. Its own clock says what time it is."""

    call: Callable[[int, int, int], Forecast]

    def forecast(self, *, now_s: int, start_s: int, step_s: int, steps: int) -> Forecast:
        return self.call(start_s, step_s, steps)


class _Forgiving:
    """To a running plant a refusal, such as that of a changed key, is one more kind of outage."""

    def __init__(self, planner: Planning) -> None:
        self.may_wait = True
        self._planner = planner

    def plan(self, request: PlanRequest) -> Plan:
        if not self.may_wait:
            raise PlannerUnavailableError("the last plan took too long")
        try:
            return self._planner.plan(request)
        except (InputError, PlannerUnavailableError) as error:
            _log.warning("no new plan: %s", error)
            raise PlannerUnavailableError(str(error)) from None
