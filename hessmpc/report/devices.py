"""What reports say of scheduled devices. All of it is made from what each kind declares."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hessmpc.records import RunRecord
from hessmpc.report import figures
from hessmpc.report.figures import GREEN, ORANGE, PINK, RED, Line
from hessmpc.report.kpis import format_kpi
from hessmpc.report.page import Block, Figure, Section, Table
from hessmpc.report.words import capital, key_label, listed
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled.device import Device
from hessmpc_plant.simulation.kpis import step_of, with_meter_side_kw
from hessmpc_plant.simulation.scheduled import own_kpis, unmet_needs
from hessmpc_plant.units import HOUR_S, Array

MAX_NAMED = 3

Figures = Mapping[str, float]
Named = Sequence[tuple[str, Plant, Figures]]
"""Runs, each as its name, its plant and its KPIs."""


def device_keys(plant: Plant) -> set[str]:
    """The KPIs that the devices' own tables show."""
    return {f"{device.name}_{key}" for device in plant.devices for key in device.kpi_labels}


def gained_kwh(result: RunRecord) -> float:
    """What all stores hold at the end, less what they began with."""
    keys = ["stored_change_kwh", *(f"{d.name}_gained_kwh" for d in result.scenario.plant.devices)]
    return sum(result.kpis.get(key, 0.0) for key in keys)


def unmet_sentences(result: RunRecord) -> list[str]:
    """One sentence for all needs that a run did not meet, or none."""
    texts = unmet_needs(result.scenario.plant, result.kpis)
    needs = [text.partition(": ")[2].removesuffix(".") for text in texts]
    return [capital("; ".join(n[0].lower() + n[1:] for n in needs)) + "."] if needs else []


def unmet_in_runs(runs: Named) -> list[str]:
    """The same for several runs. One that leaves a need unmet may look the cheaper for it."""
    failing: dict[str, list[str]] = {}
    for name, plant, kpis in runs:
        for device in plant.devices:
            if any(device.shortfalls(own_kpis(device.name, kpis))):
                failing.setdefault(device.label, []).append(name)

    def which(names: list[str]) -> str:
        if len(names) == len(runs):
            return "in any run"
        if len(names) > MAX_NAMED:
            return f"in {len(names):,} of {len(runs):,} runs"
        return f"with {listed(f'“{name}”' for name in names)}"

    said = [f"{label} did not get all it needed {which(names)}" for label, names in failing.items()]
    return [f"{capital('; '.join(said))}."] if said else []


def device_sections(result: RunRecord) -> Iterator[Section]:
    """For each device its figures and plots, and then the site's energy. None without devices."""
    runs = named({"This run": result})
    for device in result.scenario.plant.devices:
        blocks: list[Block] = [_table(device, runs), _legend(device, result)]
        yield Section(capital(device.label), [*blocks, *_plots(device, result)])
    if result.scenario.plant.devices:
        yield _energy_section({"This run": result})


def compared_device_sections(results: Mapping[str, RunRecord]) -> Iterator[Section]:
    """The runs share their devices and what is asked of them."""
    first = next(iter(results.values()))
    for device in first.scenario.plant.devices:
        blocks: list[Block] = [_table(device, named(results)), _legend(device, first)]
        for name, result in results.items():
            blocks += [figures.titled(plot, name) for plot in _plots(device, result)]
        yield Section(capital(device.label), blocks, two_columns=True)
    if first.scenario.plant.devices:
        yield _energy_section(results)


def study_device_sections(runs: Named, most_rows: int) -> Iterator[Section]:
    """A study keeps no series, so each device has only a row for each run."""
    devices = {device.label: device for _, plant, _ in runs for device in plant.devices}
    for label, device in devices.items():
        wide = _table(device, runs[:most_rows])
        header, *rows = zip(["Run", *wide.header[1:]], *wide.rows, strict=True)
        yield Section(capital(label), [Table(header, rows)])


def named(results: Mapping[str, RunRecord]) -> Named:
    return [(name, result.scenario.plant, result.kpis) for name, result in results.items()]


def energy_kwh(result: RunRecord) -> dict[str, float]:
    """What came into the site, its sum, and where that went."""
    series, kpis, plant = result.series, result.kpis, result.scenario.plant
    columns = {"the battery": series["battery_kw"], "the supercapacitor": series["supercap_kw"]}
    columns |= {device.label: device.sign * series[f"{device.name}_kw"] for device in plant.devices}

    def kwh(power_kw: "Array | pd.Series[float]") -> float:
        return float(np.maximum(power_kw, 0.0).sum()) * step_of(series) / HOUR_S

    came = {"PV supplied": kwh(with_meter_side_kw(series, "pv_supply_kw"))}
    came |= {"Import": kpis["import_kwh"]}
    came |= {f"From {label}": kwh(power_kw) for label, power_kw in columns.items()}
    went = {"Load served": kpis["load_kwh"] - kpis["unserved_kwh"], "Export": kpis["export_kwh"]}
    went |= {f"To {label}": kwh(-power_kw) for label, power_kw in columns.items()}
    total = sum(came.values())
    lost = {f"Lost in the inverter{' and links' * bool(plant.buses)}": total - sum(went.values())}
    return came | {"All that came in": total} | went | lost


def _energy_section(results: Mapping[str, RunRecord]) -> Section:
    each = [energy_kwh(result) for result in results.values()]
    rows = [
        [label, *(format_kpi("energy_kwh", found[label]) for found in each)]
        for label in each[0]
        if any(round(found[label], 2) for found in each)
    ]
    text = (
        "The rows above the sum say where energy came from, and those below where it went. "
        "Self-sufficiency counts what the devices took, less what they gave, as load."
    )
    return Section("Where the energy went", [Table(["Energy (kWh)", *results], rows), text])


def _table(device: Device, runs: Named) -> Table:
    rows = [
        [label, *(format_kpi(key, kpis.get(f"{device.name}_{key}")) for *_, kpis in runs)]
        for key, label in device.kpi_labels.items()
    ]
    return Table(["Figure", *(name for name, *_ in runs)], rows)


def _legend(device: Device, result: RunRecord) -> str:
    side = "on the meter's side of the inverter" if device.at_meter else "at the DC bus"
    taken = "negative" if device.sign > 0 else "positive"
    text = f"Its power is measured {side}, and what it takes is {taken}."
    if not device.range_kw[0]:
        text = f"Its power is measured {side}."
    if absences := len(_absences(device, _inputs(device, result))):
        text += (
            " It is away in the grey stretches."
            if absences <= figures.MAX_GREYED
            else f" It is away {absences:,} times, which is too often to shade."
        )
    return text


def _inputs(device: Device, result: RunRecord) -> pd.DataFrame:
    changes = result.device_inputs.get(device.name)
    if changes is None:
        return pd.DataFrame(index=result.series.index)
    return changes.reindex(result.series.index, method="ffill")


def _away(device: Device, inputs: pd.DataFrame) -> "pd.Series[bool]":
    flags = [row.name for row in device.inputs if row.values == "flag" and row.name in inputs]
    return (inputs[flags] == 0).any(axis=1)


def _absences(device: Device, inputs: pd.DataFrame) -> list[figures.Span]:
    return figures.spans_of(_away(device, inputs))


def _plots(device: Device, result: RunRecord) -> list[Figure]:
    """Its power with its other powers, and each fraction of its state with the floors on that."""
    series, inputs = result.series, _inputs(device, result)
    absences = _absences(device, inputs)
    given = [row for row in device.inputs if row.name in inputs and inputs[row.name].any()]

    def plot(unit: str, lines: list[Line]) -> Figure:
        return figures.greyed_plot(unit, lines, absences, 260)

    # A trip's energy is drawn in a single step, which would dwarf every real power.
    at_home = inputs.mask(_away(device, inputs), 0.0, axis=0)
    powers = [
        Line(key_label(row.name).partition(" (")[0], at_home[row.name], ORANGE)
        for row in given
        if row.values == "load" and at_home[row.name].any()
    ]
    powers.append(Line("Electric power", series[f"{device.name}_kw"], PINK, bold=True))
    plots = [plot("Power (kW)", [replace(line, stepped=True) for line in powers])]
    if "soc" in device.states:
        lines = [
            Line("Least that is asked", 100 * inputs[row.name], RED, dashed=True)
            for row in given
            if row.limit == "floor"
        ]
        lines.append(Line("State of charge", 100 * series[f"{device.name}_soc"], GREEN, bold=True))
        plots.append(plot("State of charge (%)", lines))
    return plots
