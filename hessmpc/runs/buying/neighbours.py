"""The search that starts from the optimiser's sizes, and simulates them and their neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass

from hessmpc.baselines import RULE_CONTROLLERS
from hessmpc.runs.buying.choice import Choice
from hessmpc.runs.buying.foresight import Foresight
from hessmpc.runs.buying.outage import Condition
from hessmpc.runs.buying.space import Space
from hessmpc.runs.buying.trials import Trials
from hessmpc.runs.data_adequacy import YEAR_DAYS
from hessmpc_optimization.sizing.sizes import Sizes

STRIDE = 1.25
"""The ratio of a size to its neighbour's."""
RULE_STRIDES = (1.6, STRIDE, 1.1)
"""A rule is quick to run, and its best size may be far from the optimiser's."""
RUNS_AT_ONCE = 2
"""Under a controller that plans. It is fixed, so that the answer is the same on every machine."""
MOST_ROUNDS = 12
HOPE = 0.2
"""A neighbour is hoped to lose this much less of foresight's saving than the best size does."""
WORTH_A_RUN = 0.01
"""The least gain that is hoped for, as a share of the NPV, or of the cost of owning if less."""
CHEAPER = (0.7, 0.5, 0.35, 0.25, 0.12, 0.06, 0.02)
"""If nothing pays, the prices are lowered to these shares in turn until something does."""
SIZEABLE_SHARE = 0.05
"""Of the largest size."""
_MOVES = (("battery_kwh", "battery_kw"), *((name,) for name in Sizes._fields))


@dataclass(frozen=True)
class Neighbours:
    trials: Trials
    foresight: Foresight
    condition: Condition | None = None

    def search(self) -> None:
        trials, start = self.trials, self._start()
        if start is None:
            return
        if trials.base.controller in RULE_CONTROLLERS:
            self._try_all_around(start)
        else:
            self._try_the_promising(start)

    def _start(self) -> Choice | None:
        """If nothing pays, it is what comes nearest to paying."""
        space = self.foresight.space
        if self.condition:
            sizes = self.foresight.best(survives=True)
            # Rounding and the optimiser's mix of sizes can leave it a little too small.
            for growth in (1.0, 1.03, 1.06, 1.12, 1.25, 1.5, 2.0):
                if choice := self._choice(Sizes(*(growth * size for size in sizes))):
                    return choice
            return self._choice(space.most)
        foresight, nothing = self.foresight, self.trials.nothing
        first = space.choice(space.allowed(foresight.best()))
        if first != nothing and self._npv(first, 1.0) > 0:
            return first
        # Without a fixed price, a speck of a battery always comes nearest to paying.
        found = [foresight.best(factor) for factor in (1.0, *CHEAPER)]
        worthy = [sizes for sizes in found if _is_sizeable(sizes, space)] or found[-1:]
        return max(
            (choice for choice in self._choices(worthy) if choice != nothing),
            key=lambda choice: foresight.saving_per_year(choice) / foresight.present_cost(choice),
            default=None,
        )

    def _try_all_around(self, centre: Choice) -> None:
        space = self.foresight.space
        first = space.sizes(centre)
        for stride in RULE_STRIDES:
            for _ in range(MOST_ROUNDS):
                # An item that was left out on the way may be worth having again.
                whole = Sizes(*(a or b for a, b in zip(space.sizes(centre), first, strict=True)))
                self.trials.run([centre, *self._choices([whole]), *self._around(centre, stride)])
                if centre == (centre := self._leader(centre)):
                    break

    def _try_the_promising(self, centre: Choice) -> None:
        ranked = sorted(self._around(centre, STRIDE), key=lambda each: -self._npv(each, 1.0))
        self.trials.run([centre, *ranked[: RUNS_AT_ONCE - 1]])
        for _ in range(MOST_ROUNDS):
            centre = self._leader(centre)
            new = [each for each in self._promising(centre) if each not in self.trials.offers]
            if not new:
                return
            self.trials.run(new[:RUNS_AT_ONCE])

    def _promising(self, centre: Choice) -> Iterator[Choice]:
        """The neighbours that may be better than `centre`, the likeliest first."""
        trials, foresight = self.trials, self.foresight
        npv, cost = trials.offers[centre].npv, foresight.present_cost(centre)
        ideal = foresight.saving_per_year(centre) * foresight.values.of_saving
        # Taken from the NPV, the share also allows for fade and for a life that cycling shortens.
        share = min(max((npv + cost) / ideal, 0.0), 1.0) if ideal > 0 else 1.0
        margin = WORTH_A_RUN * min(abs(npv), cost)
        to_beat = min(trials.npv(trials.choice), self._npv(centre, share)) + margin
        if trials.choice == trials.nothing:
            to_beat = trials.npv(trials.nothing)
        hoped_share, near = share + HOPE * (1 - share), [*self._around(centre, STRIDE)]
        if self._present_cost_of_shedding() > margin:  # Foresight cannot tell what would end that.
            hoped_share, sizes = 1.0, foresight.space.sizes(centre)
            larger_kw = (factor * sizes.generator_kw for factor in (STRIDE**2, STRIDE**4))
            yield from self._choices([sizes._replace(generator_kw=kw) for kw in larger_kw])
        if 0 < share < 1 / STRIDE**0.5:  # To such a controller, prices are in effect higher.
            near += self._choices([foresight.best(1 / share, bool(self.condition))])
        hopes = {choice: self._npv(choice, hoped_share) for choice in near}
        yield from (c for c in sorted(hopes, key=lambda c: -hopes[c]) if hopes[c] > to_beat)

    def _present_cost_of_shedding(self) -> float:
        """In the best run so far."""
        base, worth = self.trials.base, self.foresight.values.of_saving
        shed_kwh = self.trials.result.kpis["unserved_kwh"] * YEAR_DAYS / base.days
        return shed_kwh * (base.unserved_cost_per_kwh or 0.0) * worth

    def _npv(self, choice: Choice, share: float) -> float:
        """If the controller made `share` of the saving with foresight."""
        foresight = self.foresight
        worth = share * foresight.saving_per_year(choice) * foresight.values.of_saving
        return worth - foresight.present_cost(choice)

    def _leader(self, centre: Choice) -> Choice:
        """The best choice so far, or `centre` if none beats buying nothing."""
        trials = self.trials
        return centre if trials.choice == trials.nothing else trials.choice

    def _around(self, centre: Choice, stride: float) -> Iterator[Choice]:
        """Each size larger and smaller, the battery's two together, and each item left out."""
        sizes, moved = self.foresight.space.sizes(centre), []
        for names in _MOVES:
            for factor in (stride, 1 / stride, *[0.0] * (names != ("battery_kw",))):
                moved.append(sizes._replace(**{n: factor * getattr(sizes, n) for n in names}))
        skipped = {centre, self.trials.nothing}
        yield from (choice for choice in self._choices(moved) if choice not in skipped)

    def _choices(self, wanted: list[Sizes]) -> list[Choice]:
        return list(dict.fromkeys(filter(None, map(self._choice, wanted))))

    def _choice(self, wanted: Sizes) -> Choice | None:
        space = self.foresight.space
        sizes = space.allowed(wanted)
        return self.condition.reserved(sizes) if self.condition else space.choice(sizes)


def _is_sizeable(sizes: Sizes, space: Space) -> bool:
    return any(
        least < most and size >= SIZEABLE_SHARE * most
        for size, least, most in zip(sizes, space.least, space.most, strict=True)
    )
