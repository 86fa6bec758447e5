"""How a part checks a finished plan, from its powers alone."""

from enum import IntEnum

import numpy as np

from hessmpc_optimization.messages.answer import PlanWarning
from hessmpc_optimization.model.layout import Value
from hessmpc_optimization.model.problem import Mask, Problem
from hessmpc_plant.units import Array

MAIN_BUS = "main"
METER_BUS = "meter"
"""Between the meter and the inverter. It exists only where it has load or PV."""

TOLERANCE = 1e-7
"""Of `Problem.scale_kw` for a power, and absolute for a state of charge."""

Dispatch = dict[str, Array]
"""Net powers by their names in a plan, so that nothing can flow both ways at once."""

Rank = int


class Ranks(IntEnum):
    """What can give way, the most precious first. Each is minimised before the next.

    A part may use any number between these.
    """

    LOAD = 10
    FLOOR_UNDER_SCHEDULE = 15
    STORES_CUT = 18
    SCHEDULE_EXCEEDED = 20
    SCHEDULE_CUT = 30
    STEADY_GRID = 40
    GOAL = 50
    """From here on, a shortfall is allowed in every model and does not make a plan `relaxed`."""
    OTHER_GOAL = 60
    FINAL_SOC = 70


class UnsoundPlanError(ArithmeticError):
    """A plan breaks the plant's physics or a limit that cannot give way."""


class Review:
    """One layer's `powers`, and what the parts find in them."""

    def __init__(self, problem: Problem, powers: Dispatch) -> None:
        self.powers = powers
        self.tolerance_kw = TOLERANCE * problem.scale_kw
        self.objective = 0.0
        """The request's objective. Each part adds its share."""
        self.socs: dict[str, Array] = {}
        """By store: the SoC at the start and after each step, where it is known."""
        self.net_kw: dict[str, Array] = {}
        """By bus: the sum of all injections."""
        self.concessions: list[tuple[Rank, PlanWarning]] = []
        self.warnings: list[PlanWarning] = []
        """Those that do not make the plan `relaxed`."""
        self._layer = "upper" if problem.supercap_soc is None else "lower"

    def inject(self, power_kw: Array, bus: str = MAIN_BUS) -> None:
        """Count power given to a bus. Every bus must balance."""
        self.net_kw[bus] = self.net_kw[bus] + power_kw if bus in self.net_kw else power_kw

    def require(
        self,
        what: str,
        values: Array,
        low: Value = -np.inf,
        high: Value = np.inf,
        tolerance: float | None = None,
    ) -> None:
        """Reject the plan unless `values` are within their limits. A NaN never is."""
        tolerance = self.tolerance_kw if tolerance is None else tolerance
        # Against one number it is enough, and quicker, to compare the extreme value.
        least = values if isinstance(low, np.ndarray) else values[values.argmin()]
        most = values if isinstance(high, np.ndarray) else values[values.argmax()]
        within = (least >= low - tolerance) & (most <= high + tolerance)
        if not (within.all() if within.ndim else within):
            raise UnsoundPlanError(f"{what} is outside its limits")

    def step(self, where: Mask) -> str:
        """The first step `where` something holds, in words."""
        return f"{self._layer} step {where.argmax()}"

    def concede(self, rank: Rank, code: str, what: str, excess_kw: Array) -> None:
        """Warn, and make the plan `relaxed`, if `excess_kw` is above zero anywhere."""
        noise_kw = 10 * self.tolerance_kw
        if (worst_kw := excess_kw[excess_kw.argmax()]) > noise_kw:
            message = (
                f"{what} by up to {worst_kw:.4g} kW, first at {self.step(excess_kw > noise_kw)}."
            )
            self.concessions.append((rank, PlanWarning(code=code, message=message)))
