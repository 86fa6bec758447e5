"""The report of a check of the DC link."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hessmpc.report.figures import titled
from hessmpc.report.link_plots import NAMES, bode_plots, current_plot, voltage_plot
from hessmpc.report.page import Notes, Report, Section, Table
from hessmpc.report.words import digits, key_label, listed, setting
from hessmpc_plant.dclink.check import Findings
from hessmpc_plant.dclink.design import LEAST_MF
from hessmpc_plant.dclink.loops import Loop
from hessmpc_plant.dclink.preset import Beside
from hessmpc_plant.dclink.response import COLLAPSE_PCT, Response

THIN_MARGIN_DEG = 40.0
HIGH_THD_PCT = 5.0
METHOD = (
    "The converters are averaged over a switching period and are lossless, with no current limit. "
    "Each store keeps the voltage that it has at the step. All powers of a step change together, "
    "and at once unless a ramp or a skew is given. This is a check of a design, not of protection."
)
STEPS = (
    "A step's size is the largest change of any one power. The voltage has settled once it stays "
    "within {:g} % of nominal, its ripple aside. "
)
RIPPLE = (
    "Ripple is peak to peak, once settled. THD and phase are those of the grid's current, from the "
    "control alone and without switching harmonics."
)


@dataclass(frozen=True)
class LinkRecord:
    """The figures of one check of a DC link."""

    title: str
    facts: Mapping[str, str]
    """Where the steps came from."""
    findings: Findings
    origins: Mapping[str, str]
    """'given' or 'preset', for each key of the design that is not assumed."""
    published: Sequence[Beside] = ()
    notes: Sequence[str] = ()

    @property
    def conclusion(self) -> str:
        """Whether the link passes, and the least change with which it would."""
        findings = self.findings
        return (
            f"{verdict(findings)} {remedies(findings)[0] if findings.passes else _cure(findings)}"
        )


def link_report(record: LinkRecord) -> Report:
    findings, worst = record.findings, record.findings.responses[0]
    steps = [steps_table(findings.responses), currents_table(findings.responses)]
    legend = STEPS.format(findings.link.settle_pct) + (RIPPLE if worst.ripple else "")
    sections = [
        *([] if findings.passes else [Section("What would pass", [Notes(remedies(findings))])]),
        Section(f"Currents at {worst.case.name}", [current_plot(worst)]),
        Section("Steps checked", [*steps, legend]),
        Section(
            "Loops, each at its least margin",
            [loops_table(findings.loops), *bode_plots(findings.loops)],
        ),
    ]
    if record.notes:
        beside = [published_table(record.published)] if record.published else []
        sections.append(Section("Beside the paper", [*beside, Notes(record.notes)]))
    sections.append(Section("Design", [design_table(record), METHOD]))
    lead = [titled(voltage_plot(worst), f"The link's voltage at {worst.case.name}")]
    facts = link_facts(record)
    return Report(record.title, facts, sections, record.conclusion, lead, list(cautions(record)))


def link_facts(record: LinkRecord) -> dict[str, str]:
    link = record.findings.link
    phases = "one phase" if link.phases == 1 else "three phases"
    text = f"{link.voltage_v:,g} V and {link.capacitance_mf:,g} mF, held by the {link.holder}"
    return {**record.facts, "Link": f"{text}; {phases}"}


def headline_tables(record: LinkRecord) -> list[Table]:
    responses = record.findings.responses
    tables = [steps_table(responses), currents_table(responses), loops_table(record.findings.loops)]
    return [*tables, published_table(record.published)] if record.published else tables


def verdict(findings: Findings) -> str:
    worst, band = findings.responses[0], f"its band of ±{findings.link.band_pct:g} %"
    span = f"{worst.deviation_pct:.2f} %, from {worst.min_v:,.1f} to {worst.max_v:,.1f} V"
    unstable = [loop.name for loop in findings.loops if not loop.margins.stable]
    loops = " and ".join(unstable) + (" loops are" if len(unstable) > 1 else " loop is")
    return {
        "passes": f"Passes: the link stays in {band}. It moves by at most {span}.",
        "leaves_band": f"Fails: the link leaves {band}. It moves by {span}.",
        "collapses": f"Fails: the link collapses. It moves by more than {COLLAPSE_PCT:g} %.",
        "unstable": f"Fails: the {loops} unstable.",
    }[findings.verdict]


def remedies(findings: Findings) -> list[str]:
    """A sentence for each. Any one of them is enough."""
    found = findings.remedies
    if found.capacitance_mf is None:
        capacitor = "No capacitance alone would pass."
    elif found.capacitance_mf <= LEAST_MF:
        capacitor = f"These steps need no more than {LEAST_MF:g} mF."
    else:
        capacitor = (
            f"The least capacitance that passes is {digits(found.capacitance_mf)} mF, with the "
            f"voltage loop's gains {'as they are' if found.keeps_gains else 'in proportion'}."
        )
    if findings.passes:
        return [capacitor]
    ramp, gains = "No ramp alone would pass.", "No gains alone would pass."
    if found.ramp_ms is not None:
        ramp = f"The shortest ramp of the powers that passes is {digits(found.ramp_ms)} ms."
    if found.loops:
        present = [loop.gains for loop in findings.loops]
        changed = [loop for loop in found.loops if loop.gains not in present]
        gains = f"These gains alone pass: {'; '.join(map(_gains_text, changed or found.loops))}."
    return [capacitor, ramp, gains]


def _cure(findings: Findings) -> str:
    """The remedies of a link that fails, in one sentence."""
    found = findings.remedies
    cures = []
    if found.capacitance_mf is not None:
        gains = "" if found.keeps_gains else " (with the gains in proportion)"
        cures.append(f"a capacitor of {digits(found.capacitance_mf)} mF{gains}")
    if found.ramp_ms is not None:
        cures.append(f"the powers ramped over {digits(found.ramp_ms)} ms")
    if found.loops:
        cures.append("retuned loops")
    if not cures:
        return "No capacitor, ramp or gains alone would make it pass."
    return f"It would pass with {listed(cures, 'or')}."


def cautions(record: LinkRecord) -> Iterator[str]:
    """What a verdict alone would hide."""
    findings, link = record.findings, record.findings.link
    for name, _, _, (_, margin_deg, stable) in findings.loops:
        if stable and margin_deg is not None and abs(margin_deg) < THIN_MARGIN_DEG:
            yield f"The {name} loop has only {abs(margin_deg):.0f}° of margin, so it will ring."
    if link.kp is None and (findings.loops[0].margins.phase_deg or 0) < link.margin_deg - 1:
        yield (
            f"At {link.bandwidth_rad_s:,g} rad/s the delay and the lags leave no PI controller "
            f"a margin of {link.margin_deg:g}°."
        )
    if findings.passes and any(response.settle_s is None for response in findings.responses):
        yield f"The voltage does not settle to within {link.settle_pct:g} %."
    ripples = [response.ripple for response in findings.responses]
    thd_pct = max((ripple.thd_pct or 0 for ripple in ripples if ripple), default=0)
    if thd_pct > HIGH_THD_PCT and not link.notch:
        yield f"The ripple gives the grid's current a THD of {thd_pct:.0f} %; try --notch."
    peak_v = link.grid_v * math.sqrt(2 * link.phases)
    lowest_v = min(response.min_v for response in findings.responses)
    if "grid_v" in record.origins and not findings.responses[0].stopped and lowest_v < peak_v:
        yield (
            f"The link is at times below the grid's peak of {peak_v:,.0f} V. With no transformer, "
            "the inverter would then lose control of its current, which is not modelled."
        )
    if values := assumed(record):
        named = (setting(key, value) for key, value in values.items())
        yield f"Assumed, as not given: {', '.join(named)}."


def assumed(record: LinkRecord) -> dict[str, str]:
    """The values that neither the user nor a preset gave, by their keys."""
    return {key: value for key, value, origin in _design(record) if origin == "assumed"}


def steps_table(responses: Sequence[Response]) -> Table:
    rows = [
        [
            response.case.name,
            digits(round(response.case.step_w / 1000, 6)),
            f"{response.min_v:,.1f}",
            f"{response.max_v:,.1f}",
            "collapses" if response.stopped else f"{response.deviation_pct:.2f}",
            "never" if (settle_s := response.settle_s) is None else f"{1000 * settle_s:,.0f}",
        ]
        for response in responses
    ]
    header = ["Step", "Size (kW)", "Lowest (V)", "Highest (V)", "Deviation (%)", "Settles (ms)"]
    return Table(header, rows)


def currents_table(responses: Sequence[Response]) -> Table:
    header = ["Step", *(f"{NAMES[name]} peak (A)" for name in responses[0].peak_a)]
    rows = [[r.case.name, *(digits(round(a, 3)) for a in r.peak_a.values())] for r in responses]
    if responses[0].link.phases == 1:
        header += ["Ripple (V)", "THD (%)", "Phase (°)"]
        for row, response in zip(rows, responses, strict=True):
            row += [_fixed(value, 1) for value in response.ripple or (None, None, None)]
    return Table(header, rows)


def loops_table(loops: Sequence[Loop]) -> Table:
    rows = [
        [
            name.capitalize(),
            "yes" if found.stable else "no",
            *(digits(gain, 5) for gain in gains),
            _fixed(found.crossover_rad_s, 0),
            _fixed(found.phase_deg, 1),
        ]
        for name, gains, _, found in loops
    ]
    return Table(["Loop", "Stable", "Kp", "Ki", "Crossover (rad/s)", "Phase margin (°)"], rows, 2)


def published_table(figures: Sequence[Beside]) -> Table:
    return Table(["Quantity", "Published", "Ours"], figures)


def design_table(record: LinkRecord) -> Table:
    rows = [[key_label(key), value, origin, key] for key, value, origin in _design(record)]
    return Table(["Setting", "Value", "Origin", "Key"], rows, 4)


def _design(record: LinkRecord) -> Iterator[tuple[str, str, str]]:
    """Key, value and origin of all that bears on the result. The gains stand with the loops."""
    link, stages = record.findings.link, record.findings.tuning.stages
    idle = {"kp", "ki", "battery", "supercap"}
    idle |= {"bandwidth_rad_s", "margin_deg"} if link.kp else set()
    idle |= set() if stages else {"decoupling"}
    idle |= {"battery_share", "scale_references"} if link.holder == "inverter" else set()
    idle |= {"grid_hz"} if link.phases == 3 and not link.notch else set()
    values = link.model_dump(exclude=idle, exclude_none=True)
    for name, stage in stages.items():
        values[f"{name}.voltage_v"] = stage.full_v
        values[f"{name}.inductance_mh"] = 1000 * stage.inductance_h
    for key, value in values.items():
        text = f"{value:,.4g}" if isinstance(value, float) and value < 1e4 else str(value).lower()
        yield key, text, record.origins.get(key, "assumed")


def _gains_text(loop: Loop) -> str:
    kp, ki = (digits(gain, 4) for gain in loop.gains)
    return (
        f"Kp {kp} and Ki {ki} for the {loop.name} ({_fixed(loop.margins.crossover_rad_s, 0)} rad/s)"
    )


def _fixed(value: float | None, decimals: int) -> str:
    return "none" if value is None else f"{value:,.{decimals}f}"
