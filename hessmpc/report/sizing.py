"""The report of a search for the supercapacitor's size."""

from hessmpc.records import SizingRecord
from hessmpc.report.comparison import HEADLINES
from hessmpc.report.figures import Points, xy_plot
from hessmpc.report.kpis import format_kpi, kpi_label
from hessmpc.report.page import Figure, Notes, Report, Section, Table
from hessmpc.report.run import result_facts
from hessmpc_plant.profile import HOUR_S
from hessmpc_plant.sizing import capacitance_f
from hessmpc_plant.wear import ASSUMPTIONS

PACK_V = 800.0
CURVES = ("grid_held_pct", "pv_dumped_pct", "ramp_violations", "battery_life_years")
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
    plots = [_curve(sizing, key) for key in CURVES]
    sections = [
        Section("Result", [verdict(sizing), *sizing.warnings]),
        Section("Against size", plots, two_columns=True),
        Section("Sizes tried", [curve_table(sizing), f"Life is the battery's. {ASSUMPTIONS}"]),
        Section("The papers' estimates", [estimates_table(sizing), ESTIMATES]),
    ]
    if notes := sizing.result.notes:
        sections.append(Section("Notes", [Notes(notes)]))
    title = sizing.result.scenario.name or "Size of the supercapacitor"
    return Report(title, sizing_facts(sizing), sections)


def sizing_facts(sizing: SizingRecord) -> dict[str, str]:
    ramp_kw = sizing.result.scenario.plant.grid.max_ramp_kw_per_min
    limits = (PHRASES[key].format(limit, ramp_kw) for key, limit in sizing.target.limits.items())
    return result_facts(sizing.result) | {"Target": ", ".join(limits)}


def verdict(sizing: SizingRecord) -> str:
    """The answer, with its price: a target may be met by dumping much PV."""
    sizes_kwh, found_kwh, kpis = sizing.curve.index, sizing.capacity_kwh, sizing.result.kpis
    figures = (
        f"{kpis['grid_held_pct']:.1f} % of blocks held, {kpis['pv_dumped_pct']:.2f} % of PV dumped "
        f"and {kpis['ramp_violations']:,} ramp violations"
    )
    if found_kwh is None:
        nearest_kwh = sizing.result.scenario.plant.supercap.capacity_kwh
        return (
            f"No size up to {sizes_kwh[-1]:,g} kWh reaches the target. Nearest is "
            f"{nearest_kwh:,g} kWh, with {figures}. Ease the target, raise --max-kwh, or try "
            "another controller."
        )
    if not found_kwh:
        return f"The target is reached with no supercapacitor: {figures}."
    return (
        f"The smallest supercapacitor found that reaches the target has {found_kwh:,g} kWh, with "
        f"{figures}. {sizes_kwh[sizes_kwh < found_kwh][-1]:,g} kWh misses it."
    )


def estimates_table(sizing: SizingRecord) -> Table:
    """The size found, and the papers' estimates beside it."""
    found = {} if sizing.capacity_kwh is None else {"Closed-loop search": sizing.capacity_kwh}
    rows = [
        [method, _digits(kwh), _digits(capacitance_f(kwh * 1000 * HOUR_S, PACK_V, 0.0))]
        for method, kwh in (found | sizing.estimates_kwh).items()
    ]
    return Table(["Method", "Capacity (kWh)", f"At {PACK_V:g} V (F)"], rows)


def curve_table(sizing: SizingRecord) -> Table:
    keys = [*CURVES, *(["unserved_kwh"] if sizing.curve["unserved_kwh"].any() else [])]
    rows = [
        [f"{kwh:,g}", "yes" if row["reached"] else "no", *(format_kpi(k, row[k]) for k in keys)]
        for kwh, row in sizing.curve.to_dict("index").items()
    ]
    return Table(["Size (kWh)", "Reached", *(HEADLINES[key] for key in keys)], rows, 2)


def _digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def _curve(sizing: SizingRecord, key: str) -> Figure:
    values = sizing.curve[key]
    sizes_kwh = values.index.tolist()
    lines: dict[str, Points] = {"Closed loop": (sizes_kwh, values.tolist())}
    if key in sizing.target.limits:
        lines["Target"] = ([0.0, sizes_kwh[-1]], [sizing.target.limits[key]] * 2)
    return xy_plot("Supercapacitor (kWh)", kpi_label(key), lines)
