"""What one run shows, in two or three sentences."""

import numpy as np

from hessmpc.records import NO_SUPERCAP, RunRecord
from hessmpc.report.bills import currency_of
from hessmpc.report.buses import bus_table
from hessmpc.report.devices import gained_kwh, unmet_sentences
from hessmpc.report.shortfalls import beyond_ramp_s, daylight_blocks, run_topics, shed_sentence
from hessmpc.report.supply import supply_sentences
from hessmpc.report.topics import FORESIGHT, HAD_FORESIGHT, Topics
from hessmpc.report.words import (
    MAX_SENTENCES,
    amount,
    capital,
    counted,
    duration,
    listed,
    money_decimals,
    percent,
)
from hessmpc_plant.simulation.kpis import step_of

BATTERY_ONLY = "battery only"
RULES = ("filter", "ramp_rate", "rules")
NOTABLE_DUMPED_PCT = 0.05
NOTABLE_SHARE = 0.1
"""Of a saving. Stored energy that was spent is named if it is worth more."""
KNEW_THE_FUTURE = f"The controller {HAD_FORESIGHT}"


def run_conclusion(result: RunRecord) -> str:
    """What went unserved, then what the site aims at, and last whether the run had foresight."""
    topics = run_topics(result)
    aims = [_steadiness(result, topics), _money(result, topics)]
    if topics.supply:
        aims = supply_sentences(result)
    elif topics.money_first:
        aims.reverse()
    findings = [sentence for sentence in aims if sentence]
    if result.scenario.plant.buses:
        findings.insert(1, _links(result))
    if len(findings) < 2:
        findings += _energy(result, topics, with_dumped=not topics.steady_grid)
    if findings:
        span = duration(len(result.series) * step_of(result.series))
        findings[0] = f"Over {span}, {findings[0]}"
    first = [shed_sentence(result)] if topics.shed_load and not topics.supply else []
    first += unmet_sentences(result)
    last = [KNEW_THE_FUTURE] if result.forecast_label == FORESIGHT else []
    room = MAX_SENTENCES - len(first) - len(last)
    if topics.supply and room < len(aims) == MAX_SENTENCES:
        del findings[1]  # The table below has the figures of the site with no storage.
    return " ".join([*first, *map(capital, findings[:room]), *last])


def rival_of(result: RunRecord) -> tuple[str, RunRecord] | None:
    """The reference that the run is judged against, with its name in a sentence."""
    for name in RULES:
        if name in result.shown_references:
            return f"the simple rule “{name}”", result.shown_references[name]
    if NO_SUPERCAP in result.shown_references:
        return NO_SUPERCAP, result.shown_references[NO_SUPERCAP]
    if BATTERY_ONLY in result.shown_references:
        topics, name = run_topics(result), "the day-ahead plan alone"
        if topics.supercap:
            name = "the battery only" if topics.battery else "no storage"
        return name, result.shown_references[BATTERY_ONLY]
    return None


def mean_price(result: RunRecord) -> float:
    """Per kWh, of import or of export, whichever is dearer."""
    columns = [name for name in ("import_price", "export_price") if name in result.series]
    return max((float(result.series[name].mean()) for name in columns), default=0.0)


def _money(result: RunRecord, topics: Topics) -> str:
    if not topics.prices:
        return ""
    bill = result.kpis["bill"]
    without = result.kpis.get("bill_without_storage", bill)
    # Rounded alike, so that the figures of the sentence add up.
    decimals = money_decimals(max(abs(bill), abs(without)))
    bill, without = round(bill, decimals), round(without, decimals)
    saving, earns = without - bill, bill < 0
    ours, other, gap = (f"{abs(value):,.{decimals}f}" for value in (bill, without, saving))
    said = f"the {'net revenue' if earns else 'bill'} was {ours} {currency_of(result)}".rstrip()
    if "peak_import_kw" in result.kpis:
        said += " (with each month's peak charged in full)"
    if not topics.shows("bill_without_storage") or "bill_without_storage" not in result.kpis:
        return f"{said}."
    bare = "without storage or planned charging" if topics.devices else "without storage"
    if not saving:
        return f"{said}, the same as {bare}."
    if (without < 0) != earns:
        other = f"a {'bill' if earns else 'net revenue'} of {other}"
    outcome = "a loss" if saving < 0 else "a gain" if earns else "a saving"
    caveat = ", but shed load is not billed" if topics.shed_load else _left_in_store(result, saving)
    return f"{said}, against {other} {bare}: {outcome} of {gap}{caveat}."


def _left_in_store(result: RunRecord, saving: float) -> str:
    """A run can seem to save by ending emptier than it began, and to lose by ending fuller."""
    change_kwh = gained_kwh(result)
    if change_kwh * saving >= 0 or abs(change_kwh) * mean_price(result) < NOTABLE_SHARE * abs(
        saving
    ):
        return ""
    state = "fuller" if change_kwh > 0 else "emptier"
    return f", though storage ended {amount(abs(change_kwh))} kWh {state} than it began"


def _steadiness(result: RunRecord, topics: Topics) -> str:
    kpis, parts = result.kpis, []
    rival_name, rival = rival_of(result) or ("", None)
    if topics.blocks and "grid_held_pct" in kpis and daylight_blocks(result):
        held = percent(kpis["grid_held_pct"])
        parts.append(f"was held flat in {held} of the 5-minute blocks of daylight")
        if rival and "grid_held_pct" in rival.kpis:
            theirs = percent(rival.kpis["grid_held_pct"])
            parts[0] += f" ({'as' if theirs == held else theirs} with {rival_name})"
    if topics.ramp_limit and "ramp_violations" in kpis:
        limit_kw = result.scenario.plant.grid.max_ramp_kw_per_min
        limit, beyond_s = f"its ramp limit of {limit_kw:,.10g} kW a minute", beyond_ramp_s(result)
        said = f"broke {limit} for {duration(beyond_s)}" if beyond_s else f"never broke {limit}"
        if rival and not parts and "ramp_violations" in rival.kpis:
            theirs_s = beyond_ramp_s(rival)
            theirs = "as" if theirs_s == beyond_s else duration(theirs_s) if theirs_s else "never"
            said += f" ({theirs} with {rival_name})"
        parts.append(said)
    if not parts:
        return ""
    # Steady power can be bought by dumping PV, so the two stand together.
    dumped = f", and {_dumped(kpis['pv_dumped_pct'])}" if "pv_dumped_pct" in kpis else ""
    return f"grid power {' and '.join(parts)}{dumped}."


def _links(result: RunRecord) -> str:
    """Of a site with several buses: whether a link between them held it back."""
    full_min = bus_table(result)["link_full_min"]
    if not full_min.any():
        return "no link between the buses reached its rating."
    others = int(np.count_nonzero(full_min)) - 1
    return (
        f"the link of bus “{full_min.idxmax()}” was at its rating for "
        f"{duration(round(60 * full_min.max()))}"
        + f", and {counted(others, 'other link')} also ran full" * bool(others)
        + "."
    )


def _dumped(dumped_pct: float) -> str:
    return (
        f"{percent(dumped_pct)} of the PV was dumped" if dumped_pct > 1e-6 else "no PV was dumped"
    )


def _energy(result: RunRecord, topics: Topics, with_dumped: bool) -> list[str]:
    """Where the load's energy came from, and where the PV went."""
    kpis, said = result.kpis, []
    if not topics.pv:
        return [f"the site imported {amount(kpis['import_kwh'])} kWh."]
    if topics.load and "self_sufficiency_pct" in kpis:
        share = percent(kpis["self_sufficiency_pct"])
        imported = f" and imported {amount(kpis['import_kwh'])} kWh" if topics.grid else ""
        labels = [device.label for device in result.scenario.plant.devices]
        counting = f" (counting {listed(labels)})" if labels else ""
        said.append(f"the site met {share} of its load itself{counting}{imported}.")
    if "pv_generated_kwh" in kpis:
        if not kpis["pv_generated_kwh"]:
            return [*said, "there was no PV power."]
        made = f"the PV generated {amount(kpis['pv_generated_kwh'])} kWh"
        if topics.grid:
            made += f", and the site exported {amount(round(kpis['export_kwh'], 3))} kWh"
        if with_dumped and kpis["pv_dumped_pct"] >= NOTABLE_DUMPED_PCT:
            made += f"; {_dumped(kpis['pv_dumped_pct'])}"
        said.append(f"{made}.")
    return said
