"""The report of a sizing by money, as a consultant would hand it to a client."""

from hessmpc.records import BreakEven, Offer, PurchaseRecord
from hessmpc.report.backup import backup_sections, survival_sentences
from hessmpc.report.bills import bills_section, currency_of
from hessmpc.report.devices import device_sections, unmet_sentences
from hessmpc.report.investment import (
    NAMES,
    assumptions_section,
    cash_flow_plot,
    cash_flow_section,
    cost_facts,
    key_figures,
    money,
    sensitivity_section,
)
from hessmpc.report.page import Block, Notes, Report, Section, Table
from hessmpc.report.purchase_plots import npv_maps, peak_day_sections, size_columns
from hessmpc.report.ranking import BEST
from hessmpc.report.run import result_facts, split_notes
from hessmpc.report.run_plots import price_plot
from hessmpc.report.shortfalls import run_topics, shed_sentence
from hessmpc.report.topics import FORESIGHT
from hessmpc.report.words import MAX_SENTENCES, capital, counted, digits, listed
from hessmpc.scenario import Scenario
from hessmpc_plant.investment.costs import Costs

MAX_OFFERS = 30
MAP = (
    "Each figure is the NPV of a simulated size, or the highest of several that differ in other "
    "equipment. A recommended size has a frame, and empty cells were not tried."
)
TERMS = (
    "Money is in the currency of the prices. The saving is the fall in the bill and in any fuel "
    "and penalties, against the same site without the purchase. Ownership is the price, spread "
    "with interest over each life, and any upkeep. The gain is the first year's saving less "
    "ownership. The payback is without interest. The recommended size is marked *. "
    f"At most the {MAX_OFFERS} best sizes are listed, and curve.csv has all."
)


def purchase_report(purchase: PurchaseRecord) -> Report:
    best, result, before = purchase.best, purchase.result, purchase.without
    # If nothing pays, the reader still wants to see by how much the nearest size misses.
    shown = best if best.price else _quickest(purchase) or best
    lead: list[Block] = []
    sections = []
    if shown.investment and shown.price:
        foresight = purchase.saving_with_foresight_per_year if best.price else None
        header = ["Recommended" if best.price else "Not recommended", capital(_goods(shown))]
        lead = [
            Table(header, list(key_figures(shown, foresight, _shed_saving(purchase)).items())),
            cash_flow_plot(shown.investment, currency_of(result)),
        ]
        sections = [cash_flow_section(shown.investment), sensitivity_section(shown.investment)]
    if best.price and before:
        if before.billed and result.billed and (before.kpis["bill"] or result.kpis["bill"]):
            bills = {"Before": before.billed.months, "After": result.billed.months}
            sections.append(bills_section(bills, currency_of(result)))
        sections += peak_day_sections(before, result)
    sections += backup_sections(purchase)
    if maps := list(npv_maps(purchase.offers, best, shown)):
        sections.append(Section("NPV over sizes", [MAP, *maps]))
    sections.append(Section("Sizes tried", [offers_table(purchase), TERMS]))
    if prices := price_plot(result.series):
        sections.append(Section("Prices of energy", [prices]))
    sections += [*device_sections(result), assumptions_section(shown, result)]
    warnings, notes = split_notes(result.notes)
    if notes:
        sections.append(Section("Notes on the run at the best size", [Notes(notes)]))
    title = result.scenario.name or "The storage that pays best"
    warnings = [*purchase.warnings, *warnings]
    return Report(title, result_facts(result), sections, verdict(purchase), lead, warnings)


def purchase_facts(purchase: PurchaseRecord) -> dict[str, str]:
    return result_facts(purchase.result) | cost_facts(purchase.result.scenario.costs)


def verdict(purchase: PurchaseRecord) -> str:
    """What to buy, what it saves and when it has paid for itself; and if load is still shed."""
    best, result = purchase.best, purchase.result
    shed = [shed_sentence(result)] if run_topics(result).shed_load else []
    shed += unmet_sentences(result)
    study = counted(result.scenario.costs.study_years, "year")
    nothing = (
        "Buy nothing: at these prices, no size that was tried saves as much as it costs to own."
    )
    if best.price:
        sizes = {name: size.capacity_kwh for name, size in best.sizes.items()} | best.sources_kw
        unwanted = [NAMES[name] for name, size in sizes.items() if not size]
        but = f", and no {listed(unwanted, 'or')}" if unwanted else ""
        terms = _terms(best)
        if best.cost_per_kwh and _shed_saving(purchase) > best.saving_per_year / 2:
            # Against a site that stays dark, any plant pays back at once, which tells nothing.
            per_kwh = digits(best.cost_per_kwh)
            terms = f"costs {money(best.price)}, and with its fuel each kWh comes to {per_kwh}"
        said = [
            f"Buy {_goods(best)}{but}.",
            f"That {terms}.",
            f"Over {study}, its net present value is {money(best.npv)}.",
        ]
        if _years_are_alike(result.scenario):
            gain = money(best.gain_per_year)
            said[2] = f"After the cost of owning it, you gain {gain} a year."
    elif quickest := _quickest(purchase):
        said = [
            nothing,
            f"The quickest to pay back is {_goods(quickest)}, which {_terms(quickest)}.",
            f"Over {study}, its net present value would be {money(quickest.npv)}.",
        ]
    else:
        said = [nothing, "None of them lowers the bill by more than its upkeep."]
    if nearest := purchase.break_even:
        said[2:] = [_break_even(nearest, result.scenario.costs)]
    if best.price and (survival := survival_sentences(purchase)):
        said[2] = f"{said[2][:-1]}; s{survival[0][1:]}"
    if result.forecast_label == FORESIGHT and best.price:
        said[1] = said[1].replace("That", "With foresight, which no real plant has, that", 1)
    return " ".join(said[: MAX_SENTENCES - len(shed)] + shed)


def offers_table(purchase: PurchaseRecord) -> Table:
    header = [*size_columns(purchase.best), "Price", "Saving a year", "Ownership a year"]
    header += ["Gain a year", "NPV", "Payback (years)"]
    ranked = sorted(purchase.offers, key=lambda offer: (offer is not purchase.best, -offer.npv))
    kept = set(map(id, ranked[:MAX_OFFERS]))
    offers = [offer for offer in purchase.offers if id(offer) in kept]
    rows = [
        [
            *(f"{size:,.10g}" for size in size_columns(offer).values()),
            *map(money, (offer.price, offer.saving_per_year, offer.ownership_per_year)),
            *map(money, (offer.gain_per_year, offer.npv)),
            f"{offer.payback_years:,.1f}" if offer.payback_years else "never" * bool(offer.price),
        ]
        for offer in offers
    ]
    npv, best = header.index("NPV"), offers.index(purchase.best)
    return Table(header, rows, 0, {npv: "higher is better"}, {(best, npv): BEST})


def _break_even(nearest: BreakEven, costs: Costs) -> str:
    """It names the price of the first item, and all others fall by the same share."""
    offer, share = nearest
    stores = (costs.stores[name] for name, size in offer.sizes.items() if size.capacity_kwh)
    sources = (costs.sources[name] for name, kw in offer.sources_kw.items() if kw)
    prices = [f"{money(share * each.price_per_kwh)} a kWh" for each in stores]
    prices += [f"{money(share * each.price_per_kw)} a kW" for each in sources]
    return (
        f"{capital(_goods(offer))} would pay if all prices fell to {digits(100 * share, 2)} % of "
        f"those given, such as {prices[0]}."
    )


def _quickest(purchase: PurchaseRecord) -> Offer | None:
    paying = [offer for offer in purchase.offers if offer.payback_years]
    return min(paying, key=lambda offer: offer.payback_years or 0.0, default=None)


def _shed_saving(purchase: PurchaseRecord) -> float:
    """The part of the best offer's yearly saving that is the price of shed load."""
    result, before = purchase.result, purchase.without or purchase.result
    kwh = before.kpis["unserved_kwh"] - result.kpis["unserved_kwh"]
    return (result.scenario.unserved_cost_per_kwh or 0.0) * kwh * 365 / result.scenario.days


def _years_are_alike(scenario: Scenario) -> bool:
    """Whether only stores' prices and interest are given, so that one year's gain says it all."""
    plain = scenario.costs.model_dump(exclude_defaults=True).keys() <= {
        "battery",
        "supercap",
        "discount_rate",
    }
    return plain and not (scenario.plant.battery.chemistry or scenario.survive_outage_h)


def _goods(offer: Offer) -> str:
    goods = [
        f"a {NAMES[name]} of {size.capacity_kwh:,.10g} kWh and {size.power_kw:,.10g} kW"
        for name, size in offer.sizes.items()
        if size.capacity_kwh
    ]
    goods += [f"a {NAMES[name]} of {kw:,.10g} kW" for name, kw in offer.sources_kw.items() if kw]
    return listed(goods)


def _terms(offer: Offer) -> str:
    back = (
        f"pays back in {offer.payback_years:,.1f} years"
        if offer.payback_years
        else "never pays back"
    )
    price = money(offer.price)
    if offer.investment and offer.investment.costs.incentive_share:
        price = f"{money(-offer.investment.cash_flow[0])} after the incentive"
    return f"costs {price}, saves {money(offer.saving_per_year)} a year and {back}"
