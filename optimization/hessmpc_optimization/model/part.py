"""What a part of a site is: all that is true of one device or one rule, in one class.

Equation numbers in the parts are those of Masaki, Zhang and Xia (2019). Powers are in kW. Stored
energy is in kW x steps and counts from the plan's start, so that neither the step's length nor the
state is part of an equation.

A variable is named by its part's file, as in `grid.export_kw`. Stores and buses are keyed by name:
a store is an entry of `Problem.stores`, and injecting into a new name makes a bus with its own
balance. A part can also add a term to an earlier part's equations (`add_to`).

A row is linear, or says that the product of two variables is zero. A bound or a fixed value set in
Pyomo is honoured. A decision may be a whole number (`binaries`). Any other nonlinear row, an
unknown name and data that nothing has set all raise `ModelError`. Tightened bounds are read from
the balances, and the guessed basis is only a place to start, so a new part touches neither.

A limit on power needs only `step_limits`. For a permission or an SoC floor, that is enough for the
check and for tracking, but the part must give the planner its own rows.
"""

from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum
from typing import ClassVar, NamedTuple, Self

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations
from hessmpc_optimization.model.layout import Solution, Value
from hessmpc_optimization.model.problem import Mask, Problem
from hessmpc_optimization.model.review import Dispatch, Rank, Review
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.units import Array

SLACK_PRICE = 10.0
"""In kWh for each kWh that gives way at the horizon's end."""


class Relax(IntEnum):
    """What may give way. Each is a larger model, tried only when the one before has no plan."""

    NOTHING = 0
    GRID = 1
    """The hold and the ramp limit."""
    ALL = 2
    """Those, the battery's schedule and the load."""


class Setting(NamedTuple):
    """The model that a part is asked to join."""

    relax: Relax
    battery_fixed: bool
    """The battery just follows its schedule, and has no variables."""
    parts: Collection["Part"]
    """Those that have joined so far."""


class Part:
    """A device or a rule. Every method is optional.

    A part's fields are its key in the cache of compiled models: make it a frozen dataclass of
    whatever its equations depend on. `build` sees nothing else. All that changes from request to
    request enters through `bound` and `price`.
    """

    name: str
    """Of its Pyomo block; by default its file's. It replaces an earlier part of the same name."""
    order: ClassVar[int] = 100
    """Parts join in this order, which is also that of the solver's columns."""
    is_store_rule: ClassVar[bool] = False
    """If so, `of` is asked only where `Problem.has_store_rules`, which saves time."""
    bounds_search: ClassVar[bool] = False
    """Whether its products can make a proof so slow that the search must be bounded."""

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls) | vars(cls).get("__annotations__", {}):
            cls.name = cls.__module__.rpartition(".")[2]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), *vars(self).values()))

    @property
    def needs_battery(self) -> bool:
        """Whether it uses the battery's variables, so that a scheduled battery must have them."""
        return False

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        """The parts of this kind in `problem`: none, one or several."""
        return [cls()]

    @staticmethod
    def step_limits(plant: Plant, rules: Mapping[str, Array]) -> Mapping[str, Value]:
        """What it allows in one step, by field of `Limits`: a number, or a value for each step."""
        return {}

    def build(self, equations: Equations) -> None:
        """State its variables, its rows and its injection into a bus."""

    def slacks(self) -> Mapping[str, Rank]:
        """The variables by which it gives way, each with its place in the order."""
        return {}

    def can_be_kept(self, problem: Problem) -> bool:
        """False if the data alone show that only `Relax.ALL` can have a plan."""
        return True

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        """Write this request's data and limits."""

    def price(self, problem: Problem, costs: Costs) -> None:
        """Write this request's share of the objective, its penalties and its tie-breaks."""

    def in_low_case(self) -> "Part | None":
        """What stands for it in the copy of the site with PV at the band's low edge."""
        return self

    def trickles(self, problem: Problem, solution: Solution) -> Mapping[str, Mask]:
        """Steps at which a variable had better be zero, if a plan as good exists without them."""
        return {}

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        """Its net powers in the solver's solution."""
        return {}

    def check(self, problem: Problem, review: Review) -> None:
        """Hold a finished plan, whoever made it, to this part. It uses nothing of the model."""
