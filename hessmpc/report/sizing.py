"""The report of a search for the supercapacitor's size."""

from hessmpc.records import SizingRecord
from hessmpc.report.criteria import DUMPED, HELD, LIFE, RAMPS, SHED
from hessmpc.report.devices import device_sections, unmet_sentences
from hessmpc.report.figures import Points, with_levels, with_point, xy_plot
from hessmpc.report.kpis import format_kpi
from hessmpc.report.page import Figure, Notes, Report, Section, Table
from hessmpc.report.ranking import Count
from hessmpc.report.run import result_facts, split_notes
from hessmpc.report.run_conclusion import KNEW_THE_FUTURE
from hessmpc.report.shortfalls import run_topics, shed_sentence
from hessmpc.report.topics import FORESIGHT, SHED_KWH
from hessmpc.report.words import MAX_SENTENCES, counted, digits, listed, percent
from hessmpc_plant.investment.sizing import capacitance_f
from hessmpc_plant.simulation.wear import assumptions
from hessmpc_plant.units import HOUR_S

PACK_V = 800.0
TOO_COARSE = "These data cannot show whether a supercapacitor is needed"
PHRASES = {
    "grid_held_pct": "at least {:g} % of blocks held",
    "pv_dumped_pct": "at most {:g} % of PV dumped",
    "ramp_violations": "at most {:,} violations of a ramp limit of {:,g} kW a minute",
}
ESTIMATES = (
    "The estimates know neither the target nor the controller. Argyrou's bears the largest "
    "one-minute change of load less PV for 20 s. Ye's never fills or empties under a low-pass "
    "split with a constant grid power."
)


def sizing_report(sizing: SizingRecord) -> Report:
    counts, deciding = _counts(sizing), _deciding(sizing)
    varied = [c for c in counts if c is not deciding and len({*_texts(sizing, c)}) > 1]
    sections = []
    if plots := [_curve(sizing, count) for count in varied]:
        sections.append(Section("The other figures against size", plots, two_columns=True))
    wear = assumptions(sizing.result.scenario.plant.battery)
    sections += [
        Section("Sizes tried", [curve_table(sizing), *[wear] * (LIFE in counts)]),
        Section("The papers' estimates", [estimates_table(sizing), ESTIMATES]),
        *device_sections(sizing.result),
    ]
    warnings, notes = split_notes(sizing.result.notes)
    if notes:
        sections.append(Section("Notes on the run at that size", [Notes(notes)]))
    title = sizing.result.scenario.name or "Size of the supercapacitor"
    lead = [_curve(sizing, deciding)]
    warnings = [*sizing.warnings, *warnings]
    return Report(title, sizing_facts(sizing), sections, verdict(sizing), lead, warnings)


def sizing_facts(sizing: SizingRecord) -> dict[str, str]:
    ramp_kw = sizing.result.scenario.plant.grid.max_ramp_kw_per_min
    limits = (PHRASES[key].format(limit, ramp_kw) for key, limit in sizing.target.limits.items())
    return result_facts(sizing.result) | {"Target": ", ".join(limits)}


def verdict(sizing: SizingRecord) -> str:
    """The answer with its price, as a target may be met by dumping PV or by shedding load."""
    result, sizes_kwh, found_kwh = sizing.result, sizing.curve.index, sizing.capacity_kwh
    kpis, counts = result.kpis, _counts(sizing)
    figures = listed(
        [f"{percent(kpis[HELD.key])} of blocks held"] * (HELD in counts)
        + [f"{percent(kpis[DUMPED.key])} of PV dumped"]
        + [counted(int(kpis[RAMPS.key]), "ramp violation")] * (RAMPS in counts)
    )
    if found_kwh is None:
        nearest_kwh = result.scenario.plant.supercap.capacity_kwh
        answer = (
            f"No size up to {sizes_kwh[-1]:,g} kWh reaches the target; nearest is "
            f"{nearest_kwh:,g} kWh, with {figures}."
        )
        more = "Ease the target, allow a larger size, or try another controller."
    elif not found_kwh:
        answer = f"The target is reached with no supercapacitor: {figures}."
        more = "So this target gives no reason to buy one."
    else:
        answer = (
            f"The smallest supercapacitor found that reaches the target has {found_kwh:,g} kWh, "
            f"with {figures}."
        )
        smaller_kwh = sizes_kwh[sizes_kwh < found_kwh][-1]
        more = f"The next smaller size tried, {smaller_kwh:,g} kWh, misses it."
    doubts = [shed_sentence(result)] if run_topics(result).shed_load else []
    doubts += unmet_sentences(result)
    if any(TOO_COARSE in warning for warning in sizing.warnings):
        more = ""
        doubts.append("But the PV data are too coarse to show clouds, so do not rely on this.")
    doubts += [KNEW_THE_FUTURE] * (result.forecast_label == FORESIGHT)
    said = [answer, *[more] * bool(more and len(doubts) < MAX_SENTENCES - 1), *doubts]
    return " ".join(said[:MAX_SENTENCES])


def estimates_table(sizing: SizingRecord) -> Table:
    """The size found, and the papers' estimates beside it."""
    found = {} if sizing.capacity_kwh is None else {"Closed-loop search": sizing.capacity_kwh}
    rows = [
        [method, digits(kwh), digits(capacitance_f(kwh * 1000 * HOUR_S, PACK_V, 0.0))]
        for method, kwh in (found | sizing.estimates_kwh).items()
    ]
    return Table(["Method", "Capacity (kWh)", f"At {PACK_V:g} V (F)"], rows)


def curve_table(sizing: SizingRecord) -> Table:
    counts, sizes_kwh = _counts(sizing), sizing.curve.index
    reached = [
        "yes, the smallest" if kwh == sizing.capacity_kwh else "yes" if met else "no"
        for kwh, met in sizing.curve["reached"].items()
    ]
    columns = [f"{kwh:,g}" for kwh in sizes_kwh], reached, *(_texts(sizing, c) for c in counts)
    header = ["Size (kWh)", "Target reached", *(count.label for count in counts)]
    hints = {column: count.hint for column, count in enumerate(counts, 2)}
    return Table(header, list(zip(*columns, strict=True)), 2, hints)


def _counts(sizing: SizingRecord) -> list[Count]:
    """The figures of the target, and those that matter at the site."""
    topics = run_topics(sizing.result)
    counts = [
        count
        for count in (HELD, DUMPED, RAMPS, LIFE)
        if count.key in sizing.target.limits or topics.shows(count.key)
    ]
    return counts + [SHED] * bool(sizing.curve[SHED.key].max() >= SHED_KWH)


def _deciding(sizing: SizingRecord) -> Count:
    """The figure of the target that the largest of the sizes that are too small misses most."""
    curve, target = sizing.curve, sizing.target
    too_small = curve[curve.index < sizing.capacity_kwh] if sizing.capacity_kwh else curve
    misses = target.misses({key: too_small[key].iloc[-1] for key in target.limits})
    return max((c for c in (HELD, DUMPED, RAMPS) if c.key in misses), key=lambda c: misses[c.key])


def _texts(sizing: SizingRecord, count: Count) -> list[str]:
    return [format_kpi(count.key, value) for value in sizing.curve[count.key]]


def _curve(sizing: SizingRecord, count: Count) -> Figure:
    values = sizing.curve[count.key]
    lines: dict[str, Points] = {"Sizes tried": (values.index.tolist(), values.tolist())}
    figure = xy_plot("Supercapacitor (kWh)", count.label, lines)
    if count.key in sizing.target.limits:
        with_levels(figure, "Target", [sizing.target.limits[count.key]])
    if (found_kwh := sizing.capacity_kwh) is not None:
        with_point(figure, "Size found", found_kwh, float(values.loc[found_kwh]))
    return figure
