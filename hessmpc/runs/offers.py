"""The money of one set of sizes, from its run."""

import math
from collections.abc import Mapping

import numpy as np

from hessmpc.baselines import RULE_CONTROLLERS
from hessmpc.records import Offer, RunRecord, StoreSize
from hessmpc.runs.data_adequacy import YEAR_DAYS
from hessmpc.scenario import Scenario
from hessmpc_plant.devices.ageing import ageing
from hessmpc_plant.devices.parameters import CENTRAL
from hessmpc_plant.investment.finance import Investment, Item
from hessmpc_plant.investment.sizing import cost_per_year
from hessmpc_plant.network.whole import whole_plant


def offer_of(
    sizes: Mapping[str, StoreSize],
    result: RunRecord,
    cost_without: float,
    *,
    pv_kw: float | None = None,
    generator_kw: float | None = None,
) -> Offer:
    """The offer of the sizes that `result` was run with. Each size is priced in full.

    `cost_without` is the `yearly_cost` of the site that buys nothing. A rating is given for each
    source that has a table in the scenario's `costs`.
    """
    costs, bill = result.scenario.costs, yearly_cost(result)
    items = {name: store_item(name, size, result) for name, size in sizes.items()}
    for name, kw in (("pv", pv_kw), ("generator", generator_kw)):
        if kw is not None:
            items[name] = Item(costs.sources[name].price(kw), costs.sources[name].life_years)
    investment = Investment(items, cost_without - bill, costs)
    return Offer(
        dict(sizes),
        investment.price,
        bill,
        investment.saving_per_year,
        investment.ownership_per_year,
        pv_kw=pv_kw,
        generator_kw=generator_kw,
        investment=investment,
        cost_per_kwh=_cost_per_kwh(investment, result),
    )


def yearly_cost(result: RunRecord) -> float:
    """A run's bill, fuel, price of shed load and penalties, scaled to a year."""
    scenario = result.scenario
    # Under another objective the MPC takes the two penalties as kWh, not as money.
    in_money = heeds_prices(scenario) or scenario.controller in RULE_CONTROLLERS
    return cost_per_year(
        result.series,
        result.kpis,
        whole_plant(scenario.plant, result.series),
        result.billed,
        years=_years(result),
        broken_block_cost=in_money * (scenario.broken_block_cost or 0.0),
        ramp_violation_cost=in_money * (scenario.ramp_violation_cost or 0.0),
    )


def heeds_prices(scenario: Scenario) -> bool:
    return scenario.objective == "cost" and scenario.controller not in RULE_CONTROLLERS


def store_item(name: str, size: StoreSize, result: RunRecord) -> Item:
    """A store's price, and its life and fade if it always runs as in `result`."""
    cost, chemistry = result.scenario.costs.stores[name], result.scenario.plant.battery.chemistry
    if name == "battery" and chemistry and size.capacity_kwh:
        socs = np.append(result.kpis["initial_battery_soc"], result.series["battery_soc"])
        aged = ageing(chemistry, socs, result.scenario.step_s)
        life_years = result.kpis["battery_life_years"]
        fade = tuple(map(aged.fade, range(math.ceil(life_years) + 1)))
        return Item(cost.price(*size), life_years, fade)
    # With several buses, the plain column is the mean of all supercapacitors.
    soc = result.series.get(f"{CENTRAL}.{name}_soc", result.series[f"{name}_soc"])
    cycles = float(np.abs(np.diff(soc.to_numpy())).sum()) / 2
    return Item(cost.price(*size), cost.lasts_years(cycles / _years(result)))


def _years(result: RunRecord) -> float:
    return result.scenario.days / YEAR_DAYS


def _cost_per_kwh(investment: Investment, result: RunRecord) -> float | None:
    """Shed load is neither supplied nor paid for, whatever price the scenario puts on it."""
    grid, kpis, years = result.scenario.plant.grid, result.kpis, _years(result)
    supplied_kwh = kpis["load_kwh"] - kpis["unserved_kwh"]
    if grid.max_import_kw or grid.max_export_kw or supplied_kwh <= 1e-6 * kpis["load_kwh"]:
        return None
    return investment.cost_per_kwh(kpis.get("generator_cost", 0.0) / years, supplied_kwh / years)
