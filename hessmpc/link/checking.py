"""Check a DC link, from Python or the command line."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import orjson

from hessmpc.data.documents import read_toml
from hessmpc.link.settings import LinkSettings, PresetName
from hessmpc.link.steps import Source, steps_of
from hessmpc.report.link import LinkRecord, assumed, cautions, link_report, verdict
from hessmpc.runs.output import write_files
from hessmpc_plant.dclink.cases import Case, load_step
from hessmpc_plant.dclink.check import examine
from hessmpc_plant.dclink.design import STORES, Link
from hessmpc_plant.dclink.loops import Loop
from hessmpc_plant.dclink.preset import Preset
from hessmpc_plant.dclink.response import Response
from hessmpc_plant.errors import InputError
from hessmpc_plant.validation import merged, validate

FORMAT_VERSION = 1
FILES = ("link.json", "link.html")
"""Not report.html, so that they can go into the run's own folder."""
HALF_FULL = 0.5


@dataclass(frozen=True)
class LinkCheck(LinkRecord):
    """What `check_link` found. `to_dict()` has all of it as plain data, and `save` writes it.

    Attributes:
        passes: Whether every loop is stable and the voltage stays in its band.
        deviation_pct: The voltage's largest distance from nominal, in % of nominal.
        title: The report's title.
        facts: Where the steps of power came from.
        findings: The tuned loops, the response to each step with the worst first, and remedies.
        origins: 'given' or 'preset', for each key of the design that is not assumed.
        published, notes: With a preset, the paper's figures beside ours, and remarks on them.

    Example:
        >>> check = hessmpc.check_link(step_kw=204, voltage_v=800, capacitance_mf=10)
        >>> check.passes
        False
        >>> check.to_dict()["least_capacitance_mf"] > 10
        True
    """

    @property
    def passes(self) -> bool:
        """Whether every loop is stable and the voltage stays in its band."""
        return self.findings.passes

    @property
    def deviation_pct(self) -> float:
        """The voltage's largest distance from nominal, in % of that."""
        return self.findings.deviation_pct

    def to_dict(self) -> dict[str, Any]:
        """The content of link.json. No number in it is NaN or infinite."""
        findings, remedies = self.findings, self.findings.remedies
        return {
            "format_version": FORMAT_VERSION,
            "passes": self.passes,
            "deviation_pct": self.deviation_pct,
            "verdict": findings.verdict,
            "message": verdict(findings),
            "source": dict(self.facts),
            "design": findings.link.model_dump(),
            "assumed": list(assumed(self)),
            "stores": {
                name: {"voltage_v": stage.full_v, "inductance_mh": 1000 * stage.inductance_h}
                for name, stage in findings.tuning.stages.items()
            },
            "loops": [_loop(loop) for loop in findings.loops],
            "steps": [_step(response) for response in findings.responses],
            "least_capacitance_mf": remedies.capacitance_mf,
            "least_capacitance_keeps_gains": remedies.keeps_gains,
            "shortest_ramp_ms": remedies.ramp_ms,
            "retuned_loops": remedies.loops and [_loop(loop) for loop in remedies.loops],
            "published": [figure._asdict() for figure in self.published],
            "notes": [*cautions(self), *self.notes],
        }

    def json(self) -> str:
        """`to_dict()` as text."""
        style = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        return orjson.dumps(self.to_dict(), option=style).decode()

    def save(self, folder: str | Path) -> None:
        """Write link.json and link.html, both or neither."""
        contents = self.json(), link_report(self).html()
        write_files(Path(folder), dict(zip(FILES, contents, strict=True)))


def check_link(
    source: Source | None = None, /, *, design: str | Path | None = None, **keys: Any
) -> LinkCheck:
    """Check whether a DC link stays in its band at the worst steps, and what would keep it there.

    Args:
        source: Where the steps of power come from: a `Result`, a `Plan`, a result folder or a
            plan's JSON file. In its place, give the key `step_kw` for one step of load, or
            `preset` for a paper's scenario.
        design: A TOML file that describes the link.
        **keys: The link's keys, as `hessmpc link --help` lists them. They replace those of
            `design` and of the preset. It needs `voltage_v`, and `capacitance_mf` in millifarads.

    Example:
        >>> check = hessmpc.check_link(step_kw=204, voltage_v=800, capacitance_mf=20, band_pct=5)
        >>> check.passes, round(check.deviation_pct)
        (True, 5)
    """
    order = validate(
        LinkSettings, {key: keys.pop(key) for key in LinkSettings.model_fields if key in keys}
    )
    preset = _preset(order.preset) if order.preset else None
    given = _replaced(read_toml(design) if design else {}, keys)
    named = _replaced(preset.design if preset else {}, given)
    link = _link(named, str(design or ""))
    if order.step_kw is None and (order.battery_soc, order.supercap_soc) != (None, None):
        raise InputError("--battery-soc and --supercap-soc go with --step-kw")
    if source is not None and order.step_kw is not None:
        raise InputError("give a run or --step-kw, not both")
    if source is not None:
        steps = steps_of(source)
        cases, facts = steps.worst(link), steps.facts
    elif order.step_kw is not None:
        cases = [_single_step(link, order, order.step_kw)]
        facts = {"Step": f"{cases[0].name}, from rest"}
    elif preset:
        cases, facts = [preset.case], {"Scenario": f"{preset.case.name}, as published"}
    else:
        raise InputError("give a run's folder, a plan, --step-kw or --preset")
    findings = examine(link, cases)
    as_published = preset if preset and cases[0] is preset.case else None
    return LinkCheck(
        preset.title if preset else "The DC link",
        {name: text.encode(errors="replace").decode() for name, text in facts.items()},
        findings,
        _flat(named, "preset") | _flat(given, "given"),
        as_published.figures(findings.responses[0]) if as_published else [],
        preset.remarks if preset else (),
    )


def _preset(name: PresetName) -> Preset:
    if name == "kumar":
        from hessmpc_plant.dclink import kumar

        return kumar.preset()
    from hessmpc_plant.dclink import argyrou  # pvlib is slow to import.

    return argyrou.preset(name.partition("-")[2] or "4.2")


def _replaced(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """As `merged`, but asking for a bandwidth or a margin drops the gains that `base` has."""
    keys = merged(base, changes)
    if changes.keys() & {"bandwidth_rad_s", "margin_deg"} and not changes.keys() & {"kp", "ki"}:
        keys = {key: value for key, value in keys.items() if key not in ("kp", "ki")}
    for name in STORES:
        if isinstance(base.get(name), Mapping) and isinstance(changes.get(name), Mapping):
            keys[name] = _replaced(base[name], changes[name])
    return keys


def _link(keys: Mapping[str, Any], origin: str) -> Link:
    if not keys.keys() & {"voltage_v", "capacitance_mf"} and not origin:
        raise InputError("describe the link: give --voltage-v and --capacitance-mf, or a --preset")
    return validate(Link, keys, origin)


def _single_step(link: Link, order: LinkSettings, step_kw: float) -> Case:
    """A store takes part if it is described; if none is, a supercapacitor holds for the stores."""
    socs = {"battery": order.battery_soc, "supercap": order.supercap_soc}
    named = [name for name in STORES if name in link.model_fields_set or socs[name] is not None]
    if link.holder == "stores" and not named:
        named = ["supercap"]
    return load_step(
        link, step_kw, {name: HALF_FULL if (soc := socs[name]) is None else soc for name in named}
    )


def _flat(keys: Mapping[str, Any], origin: str) -> dict[str, str]:
    """`origin` for each key that has a value, with a store's keys as `battery.kp`."""
    flat = {key: value for key, value in keys.items() if key not in STORES}
    for name in STORES:
        flat |= {f"{name}.{key}": value for key, value in dict(keys.get(name, {})).items()}
    return {key: origin for key, value in flat.items() if value is not None}


def _loop(loop: Loop) -> dict[str, Any]:
    crossover_rad_s, margin_deg, stable = loop.margins
    found = {"crossover_rad_s": crossover_rad_s, "margin_deg": margin_deg, "stable": stable}
    return {"name": loop.name, **loop.gains._asdict(), **found}


def _step(response: Response) -> dict[str, Any]:
    settle_s, ripple = response.settle_s, response.ripple
    return {
        "name": response.case.name,
        "step_kw": response.case.step_w / 1000,
        "min_v": response.min_v,
        "max_v": response.max_v,
        "deviation_pct": response.deviation_pct,
        "settle_ms": None if settle_s is None else 1000 * settle_s,
        "peak_a": response.peak_a,
        "ripple": ripple and ripple._asdict(),
    }
