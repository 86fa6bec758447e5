"""The files that a sizing by money leaves behind."""

import json

from hessmpc.records import Offer, PurchaseRecord
from hessmpc.report.backup import sure_h
from hessmpc.report.purchase import purchase_report, verdict
from hessmpc.runs import sizing
from hessmpc.runs.output import FORMAT_VERSION, safe_csv
from hessmpc_plant.investment.finance import Investment

FILES = (*sizing.FILES, "cash_flow.csv", "backup.csv")
_TERMS = {"escalation", "incentive_share", "upkeep_share"}
"""Left out of sizing.json unless given, so that an older file's `costs` read as they did."""
_FIGURES = (
    *("price", "bill_per_year", "saving_per_year", "ownership_per_year", "gain_per_year"),
    *("payback_years", "npv", "irr", "discounted_payback_years"),
)


def purchase_files(purchase: PurchaseRecord) -> dict[str, str]:
    """The text of each of `FILES`, by its name."""
    best, result = purchase.best, purchase.result
    costs, backup = result.scenario.costs, purchase.backup
    hours = zip(backup.hours.index, backup.hours, strict=True) if backup else ()
    assert best.investment
    rows = [_flat(offer) for offer in purchase.offers]
    document = {
        "format_version": FORMAT_VERSION,
        "controller": result.scenario.controller,
        "forecast": result.forecast_label,
        "data": result.data_label,
        "costs": costs.model_dump(exclude_none=True, exclude=_TERMS - costs.model_fields_set),
        "buy": bool(best.price),
        "pv_kw": result.scenario.plant.pv.rated_kw,
        **_flat(best),
        "saving_with_foresight_per_year": purchase.saving_with_foresight_per_year,
        "break_even_price_share": purchase.break_even and purchase.break_even.price_share,
        "backup_h": backup and sure_h(backup),
        "reserve_soc": backup and backup.reserve_soc,
        "survival_price": backup and backup.npv_lost,
        "conclusion": verdict(purchase),
        "warnings": purchase.warnings,
    }
    contents = (
        safe_csv(list(rows[0]), [list(row.values()) for row in rows]),
        json.dumps(document, indent=2) + "\n",
        purchase_report(purchase).html(),
        _cash_flow_csv(best.investment),
        safe_csv(["time", "backup_h"], [(time.isoformat(), each) for time, each in hours]),
    )
    return dict(zip(FILES, contents, strict=True))


def _cash_flow_csv(investment: Investment) -> str:
    columns = {
        "cash_flow": investment.cash_flow,
        **investment.columns,
        "discounted": investment.discounted,
    }
    years = zip(*(values.tolist() for values in columns.values()), strict=True)
    return safe_csv(["year", *columns], [(year, *row) for year, row in enumerate(years)])


def _flat(offer: Offer) -> dict[str, float | None]:
    flat: dict[str, float | None] = {
        f"{name}_{key}": value
        for name, size in offer.sizes.items()
        for key, value in size._asdict().items()
    }
    flat |= {f"{name}_kw": kw for name, kw in offer.sources_kw.items()}
    return flat | {name: getattr(offer, name) for name in (*_FIGURES, "cost_per_kwh")}
