"""The report of a search for the stores that pay best."""

from hessmpc.records import Offer, PurchaseRecord
from hessmpc.report.bills import WITH, currency_of, monthly_sections
from hessmpc.report.devices import device_sections, unmet_sentences
from hessmpc.report.figures import Points, with_point, xy_plot
from hessmpc.report.page import Block, Figure, Notes, Report, Section, Table
from hessmpc.report.ranking import BEST
from hessmpc.report.run import result_facts, split_notes
from hessmpc.report.run_plots import price_plot
from hessmpc.report.shortfalls import run_topics, shed_sentence
from hessmpc.report.topics import FORESIGHT
from hessmpc.report.words import MAX_SENTENCES

NAMES = {"battery": "battery", "supercap": "supercapacitor"}
CAPTION = (
    "Ownership is the cost of owning the store for a year, and the gain is the saving less that. "
    "Each capacity is shown with its best power."
)
TERMS = (
    "Money is in the currency of the prices. The saving is the fall in the bill and in any "
    "penalties, against the same site without the stores that are sized. Ownership is the price, "
    "spread with interest over the store's life. The gain is the saving less ownership, and the "
    "best size, marked *, has the highest gain. "
    "The payback is the price over the saving, without interest."
)


def purchase_report(purchase: PurchaseRecord) -> Report:
    bought = sorted(
        purchase.best.sizes, key=lambda name: not purchase.best.sizes[name].capacity_kwh
    )
    first, *others = (_curve(purchase, name) for name in bought)
    sections = [Section("The other store", others)] if others else []
    sections.append(Section("Sizes tried", [offers_table(purchase), TERMS]))
    if purchase.best.price:
        sections += monthly_sections({WITH: purchase.result})
    if prices := price_plot(purchase.result.series):
        sections.append(Section("Prices of energy", [prices]))
    sections += device_sections(purchase.result)
    warnings, notes = split_notes(purchase.result.notes)
    if notes:
        sections.append(Section("Notes on the run at the best size", [Notes(notes)]))
    title = purchase.result.scenario.name or "The storage that pays best"
    lead: list[Block] = [first, CAPTION]
    warnings = [*purchase.warnings, *warnings]
    return Report(title, purchase_facts(purchase), sections, verdict(purchase), lead, warnings)


def purchase_facts(purchase: PurchaseRecord) -> dict[str, str]:
    costs = purchase.result.scenario.costs
    prices = {
        f"Price of a {NAMES[name]}": f"{cost.price_per_kwh:,.10g} a kWh, "
        f"{cost.price_per_kw:,.10g} a kW and {cost.fixed_price:,.10g} fixed, "
        f"for {cost.life_years:g} years"
        + (f" or {cost.life_cycles:,.0f} cycles" if cost.life_cycles else "")
        for name, cost in costs.stores.items()
    }
    rate = {"Discount rate": f"{100 * costs.discount_rate:g} % a year"}
    return result_facts(purchase.result) | prices | rate


def verdict(purchase: PurchaseRecord) -> str:
    """What to buy, what it saves and when it has paid for itself; and if load is still shed."""
    best, result = purchase.best, purchase.result
    shed = [shed_sentence(result)] if run_topics(result).shed_load else []
    shed += unmet_sentences(result)
    paying = [offer for offer in purchase.offers if offer.payback_years]
    nothing = (
        "Buy nothing: at these prices, no size that was tried saves as much as it costs to own."
    )
    if best.price:
        unwanted = (NAMES[name] for name, size in best.sizes.items() if not size.capacity_kwh)
        said = [
            f"Buy {_goods(best)}{''.join(f', and no {name}' for name in unwanted)}.",
            f"That {_terms(best)}.",
            f"After the cost of owning it, you gain {_money(best.gain_per_year)} a year.",
        ]
    elif paying:
        quickest = min(paying, key=lambda offer: offer.payback_years or 0.0)
        said = [
            nothing,
            f"The quickest to pay back is {_goods(quickest)}, which {_terms(quickest)}.",
            f"Over its life it would lose {_money(-quickest.gain_per_year)} a year.",
        ]
    else:
        said = [nothing, "None of them lowers the bill."]
    if result.forecast_label == FORESIGHT and best.price:
        said[1] = f"With foresight, which no real plant has, that {_terms(best)}."
    return " ".join(said[: MAX_SENTENCES - len(shed)] + shed)


def offers_table(purchase: PurchaseRecord) -> Table:
    sizes = [
        f"{NAMES[name].capitalize()} ({unit})"
        for name in purchase.best.sizes
        for unit in ("kWh", "kW")
    ]
    money = ["Price", "Saving a year", "Ownership a year", "Gain a year", "Payback (years)"]
    rows = [
        [
            *(f"{value:,.10g}" for size in offer.sizes.values() for value in size),
            *map(_money, (offer.price, offer.saving_per_year, offer.ownership_per_year)),
            _money(offer.gain_per_year),
            f"{offer.payback_years:,.1f}" if offer.payback_years else "never" * bool(offer.price),
        ]
        for offer in purchase.offers
    ]
    gain, best = len(sizes) + money.index("Gain a year"), purchase.offers.index(purchase.best)
    return Table([*sizes, *money], rows, 0, {gain: "higher is better"}, {(best, gain): BEST})


def _goods(offer: Offer) -> str:
    return " and ".join(
        f"a {NAMES[name]} of {size.capacity_kwh:,.10g} kWh and {size.power_kw:,.10g} kW"
        for name, size in offer.sizes.items()
        if size.capacity_kwh
    )


def _terms(offer: Offer) -> str:
    return (
        f"costs {_money(offer.price)}, saves {_money(offer.saving_per_year)} a year and pays back "
        f"in {offer.payback_years:,.1f} years"
    )


def _money(amount: float) -> str:
    return f"{amount:z,.2f}" if 0 < abs(amount) < 10 else f"{amount:z,.0f}"


def _curve(purchase: PurchaseRecord, name: str) -> Figure:
    """For each capacity, the offer with the best power and the best other store."""
    by_gain = sorted(purchase.offers, key=lambda offer: offer.gain_per_year)
    best_at = {offer.sizes[name].capacity_kwh: offer for offer in by_gain}
    sizes_kwh = sorted(best_at)
    offers = [best_at[kwh] for kwh in sizes_kwh]
    lines: dict[str, Points] = {
        "Saving": (sizes_kwh, [offer.saving_per_year for offer in offers]),
        "Ownership": (sizes_kwh, [offer.ownership_per_year for offer in offers]),
        "Gain": (sizes_kwh, [offer.gain_per_year for offer in offers]),
    }
    figure = xy_plot(
        f"{NAMES[name].capitalize()} (kWh)",
        f"{currency_of(purchase.result) or 'Money'} a year",
        lines,
    )
    best = purchase.best
    return with_point(figure, "Best", best.sizes[name].capacity_kwh, best.gain_per_year)
