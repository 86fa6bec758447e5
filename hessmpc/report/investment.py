"""A purchase's money: its cash flow, how its NPV moves, and what it assumes."""

from collections.abc import Iterator

from hessmpc.records import Offer, RunRecord
from hessmpc.report.figures import BLUE, INK, RED, xy_plot
from hessmpc.report.page import Figure, Notes, Section, Table
from hessmpc.report.run import plant_facts
from hessmpc.report.words import capital, counted, digits, percent
from hessmpc_plant.investment.costs import Costs, StoreCost
from hessmpc_plant.investment.finance import Investment
from hessmpc_plant.simulation.wear import assumptions

NAMES = {
    "battery": "battery",
    "supercap": "supercapacitor",
    "pv": "PV array",
    "generator": "generator",
}
FACTORS = (0.6, 0.8, 1.0, 1.2, 1.4)
RATE_STEPS = (-0.04, -0.02, 0.0, 0.02, 0.04)
LEFT_OUT = (
    "Income tax, depreciation, property tax, loans and leases are left out. Prices of equipment "
    "count as they were given, and tax on electricity only if the tariff states it."
)


def money(amount: float) -> str:
    return f"{amount:z,.2f}" if 0.005 <= abs(amount) < 10 else f"{amount:z,.0f}"


def key_figures(offer: Offer, with_foresight: float | None, for_shed_load: float) -> dict[str, str]:
    """What a buyer asks first."""
    assert offer.investment
    study = counted(offer.investment.costs.study_years, "year")
    paybacks = offer.payback_years, offer.discounted_payback_years
    simple, discounted = (years and f"{years:,.1f} years" for years in paybacks)
    figures = {
        "Price": money(offer.price),
        "Price after the incentive": offer.investment.costs.incentive_share
        and money(-offer.investment.cash_flow[0]),
        "Saving in the first year": money(offer.saving_per_year),
        "A year's price of load no longer shed": for_shed_load > 0.5 and money(for_shed_load),
        "Saving with foresight, which no real plant has": with_foresight and money(with_foresight),
        f"Net present value (NPV) over {study}": money(offer.npv),
        "Internal rate of return": "none" if offer.irr is None else percent(100 * offer.irr),
        "Simple payback": simple or "never",
        "Discounted payback": discounted or f"not within {study}",
        "Cost of each kWh supplied": offer.cost_per_kwh and digits(offer.cost_per_kwh),
    }
    return {name: text for name, text in figures.items() if isinstance(text, str)}


def cash_flow_plot(investment: Investment, currency: str) -> Figure:
    flow = investment.cash_flow.tolist()
    years = range(len(flow))
    lines = {"Cash flow": flow, "Discounted sum so far": investment.discounted.cumsum().tolist()}
    figure = xy_plot("Year", currency or "Money", {n: (years, ys) for n, ys in lines.items()})
    bars, total = figure.spec["data"]
    del bars["mode"]
    bars |= {"type": "bar", "marker": {"color": [BLUE if each >= 0 else RED for each in flow]}}
    bars["showlegend"] = False  # Its sign in the legend would take the colour of the first bar.
    total["line"] = {"color": INK}
    figure.spec["layout"]["height"] = 280
    figure.spec["layout"]["xaxis"] |= {"dtick": 1 + len(flow) // 27, "zeroline": False}
    figure.spec["layout"]["xaxis"]["range"] = [-0.6, len(flow) - 0.4]
    return figure


def cash_flow_section(investment: Investment) -> Section:
    parts = {name: part for name, part in investment.columns.items() if part.any()}
    parts |= {"cash_flow": investment.cash_flow, "discounted_sum": investment.discounted.cumsum()}
    rows = [
        [str(year), *(money(amount) if amount else "" for amount in amounts)]
        for year, amounts in enumerate(zip(*parts.values(), strict=True))
    ]
    header = ["Year", *(capital(name.replace("_", " ")) for name in parts)]
    text = "Money that comes in is positive. The last discounted sum is the NPV."
    return Section("Cash flow", [text, Table(header, rows)])


def sensitivity_section(investment: Investment) -> Section:
    """Five cases for each assumption, with the assumed one in the middle."""
    changes = [f"{100 * (factor - 1):+.0f} %" if factor != 1 else "as given" for factor in FACTORS]
    cases = {
        f"Price of the {NAMES[name]}": [investment.with_price(name, factor) for factor in FACTORS]
        for name, item in investment.items.items()
        if item.price
    }
    cases["Rates, fuel and penalties"] = list(map(investment.with_rates, FACTORS))
    by_factor = [[name, *(money(case.npv) for case in own)] for name, own in cases.items()]
    # No negative rate is shown, so the steps begin at 0 if they must.
    middle = max(investment.costs.discount_rate, -RATE_STEPS[0])
    rates = sorted(
        {
            round(r, 9)
            for r in (investment.costs.discount_rate, *(middle + step for step in RATE_STEPS))
        }
    )
    by_rate = ["NPV", *(money(investment.with_discount_rate(rate).npv) for rate in rates)]
    text = "The NPV if one assumption changes, while the sizes and their operation stay the same."
    tables = [
        Table(["NPV", *changes], by_factor),
        Table(["Discount rate", *(percent(100 * rate) for rate in rates)], [by_rate]),
    ]
    return Section("If prices or interest differ", [text, *tables])


def cost_facts(costs: Costs) -> dict[str, str]:
    facts = {}
    for name, cost in costs.priced.items():
        text = f"{cost.price_per_kw:,.10g} a kW and {cost.fixed_price:,.10g} fixed, "
        text += f"for up to {cost.life_years:g} years"
        if isinstance(cost, StoreCost):
            text = f"{cost.price_per_kwh:,.10g} a kWh, {text}"
            text += f" or {cost.life_cycles:,.0f} cycles" if cost.life_cycles else ""
        facts[f"Price of a {NAMES[name]}"] = text
    return facts | {"Discount rate": f"{100 * costs.discount_rate:g} % a year"}


def assumptions_section(offer: Offer, result: RunRecord) -> Section:
    """`result` is the run of `offer`."""
    costs = result.scenario.costs
    terms = cost_facts(costs) | {
        "Study's length": counted(costs.study_years, "year"),
        "Rise of the bill": f"{100 * costs.escalation:g} % a year",
        "Incentive": f"{100 * costs.incentive_share:g} % of the price, paid back at once",
        "Upkeep": f"{100 * costs.upkeep_share:g} % of the price a year",
    }
    table = Table(["Assumption", "Value"], list(terms.items()), text_columns=2)
    notes = [*plant_facts(result.scenario), *_plant_notes(offer, result), *_money_notes(result)]
    return Section("Assumptions", [table, Notes(notes)])


def _plant_notes(offer: Offer, result: RunRecord) -> Iterator[str]:
    plant = result.scenario.sited_plant
    yield f"The inverter is {percent(100 * plant.grid.inverter_efficiency)} efficient each way."
    for name, store in (("battery", plant.battery), ("supercap", plant.supercap)):
        if store.present:
            round_trip = percent(100 * store.stored_per_charged * store.delivered_per_drawn)
            said = f"The {NAMES[name]} gives back {round_trip} of what it takes."
            if store.wear_cost_per_kwh:
                said += f" A plan counts {digits(store.wear_cost_per_kwh)} of wear for each kWh."
            yield said
    items = offer.investment.items if offer.investment else {}
    for name, item in items.items():
        if item.price and name == "battery" and plant.battery.chemistry:
            yield (
                f"{assumptions(plant.battery)} Here it lasts {digits(item.life_years)} years, and "
                "its part of the saving falls with its capacity."
            )
        elif item.price:
            yield f"The {NAMES[name]} lasts {digits(item.life_years)} years, and does not fade."


def _money_notes(result: RunRecord) -> Iterator[str]:
    scenario = result.scenario
    yield (
        f"The saving is that of {counted(scenario.days, 'simulated day')}, scaled to a year, "
        "against the same site without the purchase. The mean monthly peak is charged twelve "
        "times, and every year has the same weather and load."
    )
    for what, price in {
        "kWh of shed load": scenario.unserved_cost_per_kwh,
        "broken block": scenario.broken_block_cost,
        "minute beyond the ramp limit": scenario.ramp_violation_cost,
    }.items():
        if price:
            yield f"Each {what} is priced at {price:,.10g}."
    yield (
        "All money and rates are net of inflation. A worn-out item is bought again at today's full "
        "price. When the study ends, each is worth the unused share of its life."
    )
    yield LEFT_OUT
