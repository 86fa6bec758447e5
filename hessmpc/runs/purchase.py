"""What to buy: sizes are found with foresight, and then chosen by what a controller saves."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hessmpc.baselines import RULE_CONTROLLERS
from hessmpc.data.joining import load_profile
from hessmpc.records import Backup, PurchaseRecord
from hessmpc.report.purchase import verdict
from hessmpc.runs.buying.checks import check_data, check_scenario, sheds_for_free
from hessmpc.runs.buying.choice import NOTHING
from hessmpc.runs.buying.doubts import doubts
from hessmpc.runs.buying.foresight import Foresight
from hessmpc.runs.buying.ladder import climb_ladder
from hessmpc.runs.buying.neighbours import Neighbours
from hessmpc.runs.buying.outage import Condition, backup_hours, longest_h
from hessmpc.runs.buying.space import Space
from hessmpc.runs.buying.trials import Trials
from hessmpc.runs.data_adequacy import over_whole_data
from hessmpc.runs.output import write_files
from hessmpc.runs.purchase_files import purchase_files
from hessmpc.runs.result import Result
from hessmpc.runs.simulation import as_scenario
from hessmpc.scenario import Scenario
from hessmpc_plant.investment.backup import SURVIVING_SHARE
from hessmpc_plant.simulation.simulator import Progress

USUAL_RUNS = 20
"""Of the search for one item under a rule. It only paces the report of progress."""
RESERVE_SHARES = (SURVIVING_SHARE, 0.975, 1.0)
"""If no run keeps its reserve well enough, the reserve is planned for more of the hours."""


@dataclass(frozen=True)
class Purchase(PurchaseRecord):
    """What `size_by_money` found.

    `best` is the offer that gains most a year, and `result` is its run. Its price is 0 if the
    answer is to buy nothing. `offers` are all that were tried. Each has `sizes` in kWh and kW, a
    `price`, a `saving_per_year`, a `gain_per_year` and `payback_years`; money is in the currency of
    the prices. `warnings` say why the data may not support the answer.
    `saving_with_foresight_per_year` is what the best sizes would save if the year were known ahead.
    `break_even` has the price at which a size would pay if none does, and `backup` says how long
    the site would last if the grid failed. `without` is the run in which nothing is bought.

    >>> site = {"plant": {"preset": "plain"}, "controller": "rules", "step_s": 1800}
    >>> dear = {"battery": {"price_per_kwh": 9000, "life_years": 10}}
    >>> purchase = hessmpc.size_by_money(**site, import_price=0.3, costs=dear)
    >>> purchase.best.price, purchase.conclusion[:11]
    (0.0, 'Buy nothing')
    """

    result: Result

    @property
    def conclusion(self) -> str:
        """The two or three sentences with which the report opens."""
        return verdict(self)

    def save(self, folder: str | Path) -> None:
        """Write curve.csv, sizing.json, cash_flow.csv, backup.csv and report.html, all or none."""
        write_files(Path(folder), purchase_files(self))


def size_by_money(
    scenario: Scenario | str | Path | None = None,
    /,
    *,
    progress: Progress | None = None,
    **keys: Any,
) -> Purchase:
    """Find the sizes of stores, array and generator that pay best under the named controller.

    Args:
        scenario: A `Scenario` or its file. It needs a tariff, and each item with a price in its
            table `costs` is sized. Unless it names its `days`, up to a year of its data is run.
        progress: Called with the work done and the work in all.
        **keys: Replace the scenario's keys.

    >>> site = {"plant": {"preset": "plain"}, "controller": "rules", "step_s": 1800}
    >>> costs = {"battery": {"price_per_kwh": 200, "life_years": 15}}
    >>> best = hessmpc.size_by_money(**site, import_price=0.3, costs=costs).best
    >>> best.sizes["battery"].capacity_kwh > 0, best.payback_years < 15
    (True, True)
    """
    base = as_scenario(scenario, keys)
    check_scenario(base)
    base = over_whole_data(base)
    profile = load_profile(base, base.sited_plant)
    check_data(base, profile)
    trials = Trials(base, profile, progress)
    space = Space(base, profile, trials.without)
    foresight, npv_lost = None if sheds_for_free(base, trials.without) else Foresight(space), None
    if base.survive_outage_h:
        foresight, npv_lost = _search_surviving(trials, space, base.survive_outage_h)
    else:
        _search(trials, space, foresight)
    result, choice, ideal = trials.named_result(), trials.choice, None
    if foresight and not _has_fast_costs(base):
        ideal = foresight.saving_per_year(choice) if trials.best.price else 0.0
        # The optimiser simplifies some tariffs and all devices, but could do as the run did.
        ideal = max(ideal, trials.best.saving_per_year)
    backup = None
    if base.plant.grid.max_import_kw and not base.plant.buses:
        hours = backup_hours(space, result, choice)
        backup = Backup(hours, longest_h(space), choice.reserve_soc, npv_lost)
    offers = [offer for each, offer in trials.offers.items() if each not in trials.refused]
    return Purchase(
        trials.best,
        sorted(offers, key=lambda offer: (*offer.sizes.values(), *offer.sources_kw.values())),
        result,
        tuple(dict.fromkeys(doubts(trials, space, result))),
        without=trials.without,
        saving_with_foresight_per_year=ideal,
        backup=backup,
    )


def _search(
    trials: Trials, space: Space, foresight: Foresight | None, condition: Condition | None = None
) -> None:
    """A battery alone is left to runs where they are quick, or see what the optimiser cannot."""
    base, costs = trials.base, trials.base.costs
    is_rule = base.controller in RULE_CONTROLLERS
    by_runs = not (costs.sources or condition) and (is_rule or _has_fast_costs(base))
    if by_runs or is_rule or not foresight:
        trials.expected_runs += USUAL_RUNS * len(costs.priced)
    if foresight and not by_runs:
        Neighbours(trials, foresight, condition).search()
    elif costs.battery:
        climb_ladder(trials, "battery", space.largest_kwh("battery"))
    if costs.supercap:
        climb_ladder(trials, "supercap", space.largest_kwh("supercap"))
        if costs.battery and not condition and trials.choice.supercap != NOTHING:
            # The supercapacitor has taken over some of the battery's work.
            climb_ladder(trials, "battery", space.largest_kwh("battery"))


def _search_surviving(trials: Trials, space: Space, outage_h: float) -> tuple[Foresight, float]:
    """Also gives the price of the condition: the NPV that is lost by it."""
    condition = Condition(space, outage_h)
    condition.check_possible()
    foresight = Foresight(space, condition.survivors)
    _search(trials, space, foresight)
    free_npv = trials.best.npv
    if condition.is_met(trials.result, trials.choice):
        return foresight, 0.0
    trials.start_again(condition.is_met)
    for share in RESERVE_SHARES:
        _search(trials, space, foresight, Condition(space, outage_h, share))
        if trials.choice not in trials.refused:
            return foresight, max(free_npv - trials.best.npv, 0.0)
    raise condition.refusal()


def _has_fast_costs(scenario: Scenario) -> bool:
    """Whether some of the saving shows only in steps of seconds."""
    return bool(
        scenario.costs.supercap or scenario.ramp_violation_cost or scenario.broken_block_cost
    )
