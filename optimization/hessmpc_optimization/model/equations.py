"""How a part states its variables and rows in Pyomo.

Pyomo is imported only when a model is built, as tracking and the fallback load the parts too.
"""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

from hessmpc_optimization.model.layout import ModelError
from hessmpc_optimization.model.review import MAIN_BUS

Site = Any
"""A Pyomo block with one block for each part, as in `site.grid.import_kw[step]`."""
Expr = Any
Rule = Callable[..., Expr]
"""`rule(site, step)`. A row is a relation, or a tuple `(low, expression, high)`."""
Index = Iterable[Any] | None


class _Builds(Protocol):
    name: str

    def build(self, equations: "Equations") -> None: ...


class Equations:
    """One part's Pyomo `block` in a `site`. `over` is an index in place of all the `steps`."""

    def __init__(self, site: Site, block: Any, steps: range, buses: dict[str, list[Rule]]) -> None:
        self.site, self.block, self.steps, self._buses = site, block, steps, buses

    def variables(self, *names: str, over: Index = None, signed: bool = False) -> None:
        """Decisions, which are at least 0 unless they are `signed`."""
        from pyomo.core import Var

        for name in names:
            variable = Var(self._index(over), bounds=(None if signed else 0, None))
            self.block.add_component(name, variable)

    def binaries(self, *names: str, over: Index = None) -> None:
        """Decisions that are 0 or 1. They are bounded, priced and read like any other."""
        from pyomo.core import Binary, Var

        for name in names:
            self.block.add_component(name, Var(self._index(over), domain=Binary))

    def scalar(self, name: str, signed: bool = False) -> None:
        """A decision with no step, such as a peak."""
        from pyomo.core import Var

        self.block.add_component(name, Var(bounds=(None if signed else 0, None)))

    def data(self, *names: str, over: Index = None) -> None:
        """Values that `Bounds.fix` sets for each request."""
        self.variables(*names, over=over, signed=True)
        for name in names:
            self.block.component(name).is_data = True

    def rows(self, *rules: Rule, over: Index = None) -> None:
        """One family of constraints for each rule, under the rule's name.

        A row is linear, or else says that the product of two decisions is 0.
        """
        from pyomo.core import Constraint

        for rule in rules:
            rows = Constraint(self._index(over), rule=lambda _, *at, of=rule: of(self.site, *at))
            self.block.add_component(rule.__name__, rows)

    def inject(self, rule: Rule, bus: str = MAIN_BUS) -> None:
        """Power given to a bus; what is taken is negative. Naming a bus creates it."""
        self._buses.setdefault(bus, []).append(rule)

    def add_to(self, rows: str, rule: Rule) -> None:
        """Add a term to the right of an earlier part's equations, such as `battery.energy`."""
        family = self.site.find_component(rows)
        if family is None or not all(row.equality for row in family.values()):
            raise ModelError(f"the model has no equations {rows!r}")
        for step, row in family.items():
            left, right = row.expr.args
            row.set_value(left == right + rule(self.site, step))

    def case(self, name: str, parts: Iterable[_Builds], steps: range) -> "Equations":
        """A second copy of the site, which must cover its demand but may waste power."""
        from pyomo.core import Block

        self.site.add_component(name, site := Block())
        build_site(site, parts, steps, may_waste=True)
        return Equations(self.site, site, steps, {})

    def _index(self, over: Index) -> list[Any]:
        return list(self.steps if over is None else over)


def build_site(site: Site, parts: Iterable[_Builds], steps: range, may_waste: bool = False) -> None:
    """Each part's block, and for each bus a row `BUS_balance` (27a, 30a, 34a)."""
    from pyomo.core import Block, Constraint

    buses: dict[str, list[Rule]] = {}
    site.may_waste = may_waste
    for part in parts:
        site.add_component(part.name, block := Block())
        part.build(Equations(site, block, steps, buses))

    for bus, injections in buses.items():
        net_kw = [sum(injection(site, step) for injection in injections) for step in steps]
        rows = {step: kw >= 0 if may_waste else kw == 0 for step, kw in enumerate(net_kw)}
        site.add_component(f"{bus}_balance", Constraint(list(steps), rule=rows))
