"""A rate of the US Utility Rate Database (URDB), as the keys of a `Tariff`.

The fields are those of OpenEI's `utility_rates` API. Where it leaves their use open, we follow
NREL's System Advisor Model (SAM).
"""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

from hessmpc.data.urdb_fields import Fields, Tier, only_rate
from hessmpc_plant.errors import InputError
from hessmpc_plant.tariff.definition import MAX_NOTES

Keys = dict[str, Any]

_KW_PER_HP = 0.7457
_NETTING: dict[str, Keys] = {
    "net metering": {"netting": "month", "netting_by_rate": True, "carry_credit": True},
    "net billing instantaneous": {},
    "net billing hourly": {"netting": "hour"},
    "buy all sell all": {},
}
_NOT_MODELLED = {
    "coincidentratestructure": "a charge on demand at the utility's own peak",
    "demandreactivepowercharge": "a charge on reactive power",
    "demandratchetpercentage": "a ratchet with no stated number of months",
    "fixedchargeeaaddl": "a charge for each further meter",
    "energyattrs": "further terms for energy, in words",
    "demandattrs": "further terms for demand, in words",
    "fixedattrs": "further fixed charges, in words",
}


def urdb_keys(document: Any) -> Keys:
    """From a rate, bare or inside `items`. What is not modelled is named in `notes`."""
    fields = Fields(only_rate(document))
    country = fields.text("country") or "USA"
    keys: Keys = {
        "name": ": ".join(filter(None, map(fields.text, ("utility", "name"))))[:200],
        "currency": "USD" if country in ("USA", "US") else f"({country[:3]} currency)",
        "import": [],
        "export": [],
    }
    _add_energy(keys, fields)
    _add_demand(keys, fields)
    _add_fixed(keys, fields)
    _add_netting(keys, fields)
    for name, meaning in _NOT_MODELLED.items():
        if fields.is_set(name):
            fields.warn(f"{name}, {meaning}, is not in the bill")
    if unknown := fields.unknown():
        fields.warn(f"unknown fields are not in the bill: {', '.join(unknown)}")
    return keys | {"notes": [note[:400] for note in dict.fromkeys(fields.notes)][:MAX_NOTES]}


def _add_energy(keys: Keys, fields: Fields) -> None:
    structure, labels = fields.structure("energyratestructure"), fields.get("energytoulabels")
    if not structure:
        if not (fields.is_set("demandratestructure") or fields.is_set("flatdemandstructure")):
            raise InputError(
                "has no energyratestructure and no demand charge; "
                "download the rate again with detail=full"
            )
        fields.warn("the rate has no energyratestructure, so energy is free")
        keys["import"].append({"name": "Energy"})
    for period, windows in _windows(fields, "energy", len(structure)):
        tiers, name = structure[period], f"Energy, period {period + 1}"
        if isinstance(labels, list) and len(labels) == len(structure) and labels[period]:
            name = str(labels[period])[:150]
        place = f"energyratestructure[{period}]"
        prices = [tier.price for tier in tiers]
        keys["import"].append({"name": name, **windows, **_tiered(fields, place, tiers, prices)})
        if any(sells := [tier.sell for tier in tiers]):
            sold = _tiered(fields, place, tiers, sells)
            keys["export"].append({"name": f"{name}, sold", **windows, **sold})
    adjustments = fields.monthly("fueladjustmentsmonthly")
    for price in dict.fromkeys(filter(None, adjustments)):
        months = [month for month, own in enumerate(adjustments, 1) if own == price]
        keys["import"].append({"name": "Fuel adjustment", "per_kwh": price, "months": months})
        fields.notes.append("fueladjustmentsmonthly is added to the rates, which SAM does not do")


def _tiered(fields: Fields, place: str, tiers: list[Tier], prices: list[float]) -> Keys:
    """URDB states where a tier ends, and a `Rate` where it begins."""
    if len(tiers) == 1:
        return {"per_kwh": prices[0]}
    units = [(tier.unit or "kwh").removesuffix(" daily") for tier in tiers]
    limited = [tier for tier in tiers if tier.max is not None]
    daily = {tier.unit.endswith(" daily") for tier in limited}
    if not set(units) <= {"kwh", "kwh/kw", "kwh/kva", "kwh/hp"} or len(daily) > 1:
        names = " and ".join(dict.fromkeys(repr(tier.unit[:20]) for tier in tiers))
        fields.warn(f"{place}: tiers with the unit {names} are not modelled; the first is billed")
        return {"per_kwh": prices[0]}
    if "kwh/kva" in units:
        fields.warn(f"{place}: the unit kWh/kVA is billed as kWh/kW, as if the power factor were 1")
    ends: list[tuple[float, Keys]] = []
    block: Keys = {}
    for number, (tier, unit, price) in enumerate(zip(tiers, units, prices, strict=True)):
        if unit == "kwh":
            ends.append((price, block | ({} if tier.max is None else {"above_kwh": tier.max})))
            continue
        per_kw = 1 / _KW_PER_HP if unit == "kwh/hp" else 1
        block = {} if tier.max is None else {"above_kwh_per_kw": tier.max * per_kw}
        # Tiers in kWh that follow one in kWh/kW divide its block, and replace its price.
        is_open_end = number + 2 == len(tiers) and tiers[-1].max is None
        if units[number + 1 : number + 2] != ["kwh"] or is_open_end:
            ends.append((price, block))
    # A tier with no end leaves nothing for those after it.
    ends = ends[: next((n + 1 for n, (_, end) in enumerate(ends) if not end), len(ends))]
    later = [{"per_kwh": price, **end} for (_, end), (price, _) in pairwise(ends)]
    period = "mean_day" if True in daily else "month"
    return {"per_kwh": ends[0][0], "tiers": later, "tier_period": period, "tiers_count": "all"}


def _add_demand(keys: Keys, fields: Fields) -> None:
    flat, timed = fields.structure("flatdemandstructure"), fields.structure("demandratestructure")
    flat_charges, timed_charges = [], []
    if fields.is_set("flatdemandstructure"):
        of_month = fields.periods_by_month("flatdemandmonths", len(flat))
        for period in sorted(set(of_month)):
            months = [month for month, own in enumerate(of_month, 1) if own == period]
            if charge := _charge(fields, "flatdemandunit", flat[period]):
                season = {"months": months} if len(months) < 12 else {}
                flat_charges.append({"name": "Demand, any hour", **season, **charge})
    if fields.is_set("demandratestructure"):
        for period, windows in _windows(fields, "demand", len(timed)):
            if charge := _charge(fields, "demandrateunit", timed[period]):
                timed_charges.append({"name": f"Demand, period {period + 1}", **windows, **charge})
    ratchet = _ratchet(fields)
    tiers = (tier for rate in keys["import"] for tier in rate.get("tiers", ()))
    is_seasonal = any("months" in charge for charge in flat_charges)
    peak: list[Keys] = []
    if any("above_kwh_per_kw" in tier for tier in tiers) or (ratchet and is_seasonal):
        peak = [{"name": "Billing demand", "per_kw": 0.0, **ratchet}]
    for charge in flat_charges or timed_charges:
        charge |= ratchet | ({"ratchet_of": "Billing demand"} if ratchet and is_seasonal else {})
    if ratchet and timed_charges:
        what = "the flat demand charge alone" if flat_charges else "each period's own peaks"
        fields.warn(f"lookbackpercent is applied to {what}; check the utility's rate sheet")
    keys["demand"] = flat_charges + timed_charges + peak
    minutes = fields.number("demandwindow")
    if minutes and (minutes < 1 or 60 % minutes):
        fields.warn(f"demandwindow {minutes:g} does not divide an hour, so 15 minutes are used")
    elif minutes not in (0, 15):
        fields.notes.append(f"demandwindow averages peaks over {minutes:g} min, which SAM does not")
        for charge in keys["demand"]:
            charge["minutes"] = minutes


def _charge(fields: Fields, unit_field: str, tiers: list[Tier]) -> Keys:
    """Empty if it is free."""
    if not any(tier.price for tier in tiers):
        return {}
    stated = [tier.unit for tier in tiers if tier.unit not in ("", "kw")]
    unit = stated[0] if stated else fields.text(unit_field).lower() or "kw"
    name, power = "a tier's unit" if stated else unit_field, unit.removesuffix(" daily")
    if power not in ("kw", "kva", "hp"):
        raise InputError(f"{name} is {unit[:20]!r}; write kW, kVA or hp, with or without 'daily'")
    if power == "kva":
        fields.warn(f"{name} is kVA, which is billed as kW, as if the power factor were 1")
    size_kw = _KW_PER_HP if power == "hp" else 1.0
    charge: Keys = {"per_kw": tiers[0].price / size_kw, "tiers": []}
    for before, tier in pairwise(tiers):
        if before.max is None:
            break
        charge["tiers"].append({"above_kw": before.max * size_kw, "per_kw": tier.price / size_kw})
    if unit != power:
        fields.warn(f"{name} is daily, which is billed as the month's peak for each of its days")
        charge["price_period"] = "day"
    return charge


def _ratchet(fields: Fields) -> Keys:
    share, span = fields.number("lookbackpercent"), fields.number("lookbackrange")
    months = [month for month, counts in enumerate(fields.monthly("lookbackmonths"), 1) if counts]
    if not share:
        if span or months:
            fields.warn("lookbackrange and lookbackmonths have no effect without lookbackpercent")
        return {}
    if not 0 < share <= 1:
        raise InputError(f"lookbackpercent is {share:g}; write a fraction, such as 0.8 for 80 %")
    if not span and not months:
        fields.warn("lookbackpercent has no lookbackrange, so it looks back on 11 months")
    return {"ratchet": share, "ratchet_months": round(span) or 11, "ratchet_from": months or None}


def _add_fixed(keys: Keys, fields: Fields) -> None:
    for key, name, unit_field, monthly_name in (
        ("fixed", "fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge"),
        ("minimum", "mincharge", "minchargeunits", "minmonthlycharge"),
    ):
        amount, unit = fields.number(name), fields.text(unit_field).lower().replace(" ", "")
        if not amount:  # Version 3 of the API has no units.
            keys[f"{key}_per_month"] = fields.number(monthly_name)
            continue
        if not unit:
            fields.warn(f"{name} has no {unit_field}, so it is taken as $/month")
        period = unit.rpartition("/")[2] or "month"
        if period not in ("day", "month", "year"):
            raise InputError(f"{unit_field} is {unit[:20]!r}; write $/day, $/month or $/year")
        if period == "day":
            fields.notes.append(f"{name} is paid for each month's own days; SAM takes 365/12")
        if (key, period) == ("fixed", "year"):
            amount, period = amount / 12, "month"
        keys[f"{key}_per_{period}"] = amount
    keys.setdefault("minimum_per_year", fields.number("annualmincharge"))


def _add_netting(keys: Keys, fields: Fields) -> None:
    rule = fields.text("dgrules").lower()
    if not rule and fields.get("usenetmetering") is False:
        rule = "net billing instantaneous"
    elif not rule:
        rule = "net metering"
        if not fields.get("usenetmetering"):
            fields.notes.append("the rate has no dgrules, so any export is net metered, as in SAM")
    if rule not in _NETTING:
        fields.warn(f"dgrules {rule[:40]!r} is unknown, so export earns the sell rates")
    if rule == "buy all sell all":
        fields.warn("dgrules 'Buy All Sell All' needs two meters; this is the bill of a single one")
    keys |= _NETTING.get(rule, {})


def _windows(fields: Fields, kind: str, count: int) -> Iterator[tuple[int, Keys]]:
    """Each period that the schedules use, and its times as the keys of an entry."""
    if not count:
        return
    names = f"{kind}weekdayschedule", f"{kind}weekendschedule"
    weekday, weekend = (fields.schedule(name, count) for name in names)
    for period in range(count):
        months: dict[tuple[str, str], list[int]] = {}
        for month in range(12):
            work, rest = _hours(weekday[month], period), _hours(weekend[month], period)
            parts = [("mon-sun", work)] if work == rest else [("mon-fri", work), ("sat,sun", rest)]
            for days, hours in parts:
                if hours:
                    months.setdefault((days, hours), []).append(month + 1)
        windows = [
            {"days": days, "hours": hours, "months": own if len(own) < 12 else None}
            for (days, hours), own in months.items()
        ]
        if windows:
            yield period, windows[0] | {"also": windows[1:]}


def _hours(row: list[int], period: int) -> str:
    runs = (list(run) for is_own, run in groupby(range(24), lambda h: row[h] == period) if is_own)
    return ",".join(f"{run[0]:02}:00-{run[-1] + 1:02}:00" for run in runs)
