"""The sections on each bus and link, for the report of a run with several buses."""

from collections.abc import Container, Iterator
from itertools import cycle

import pandas as pd

from hessmpc.records import RunRecord
from hessmpc.report import figures
from hessmpc.report.figures import PALETTE, Line
from hessmpc.report.kpis import format_kpi
from hessmpc.report.page import Section, Table
from hessmpc.report.shortfalls import run_topics
from hessmpc_optimization.controllers.network import bus_split
from hessmpc_plant.network.sizes import battery_size, bus_figures
from hessmpc_plant.network.whole import bus_plant

_DONE = {
    "pv_supplied_kwh": "PV supplied (kWh)",
    "pv_dumped_kwh": "PV dumped (kWh)",
    "load_kwh": "Load (kWh)",
    "unserved_kwh": "Load shed (kWh)",
    "link_peak_kw": "Link peak (kW)",
    "link_full_min": "Link at its rating (min)",
    "supercap_peak_kw": "Supercapacitor peak (kW)",
}
_SIZES = {
    "split_s": "Time constant (s)",
    "link_rated_kw": "Link has (kW)",
    "link_needed_kw": "Link needs (kW)",
    "supercap_kwh": "Supercapacitor has (kWh)",
    "supercap_needed_kwh": "Supercapacitor needs (kWh)",
    "supercap_needed_kw": "Supercapacitor needs (kW)",
}


def bus_table(result: RunRecord) -> pd.DataFrame:
    """A row for each local bus: what it did, and the sizes that Ye's split needs on it."""
    return bus_figures(result.series, result.scenario.plant, _split_s(result))


def bus_sections(result: RunRecord) -> Iterator[Section]:
    """None for one bus."""
    plant, series = result.scenario.plant, result.series
    if not plant.buses:
        return
    found = bus_table(result)
    with_supercap = [name for name, bus in plant.buses.items() if bus.supercap.present]
    idle = set() if with_supercap else {"supercap_peak_kw", "supercap_kwh"}
    idle |= set() if run_topics(result).shed_load else {"unserved_kwh"}

    def table(labels: dict[str, str]) -> Table:
        labels = {key: label for key, label in labels.items() if key not in idle}
        rows = found[list(labels)].iterrows()
        cells = [[str(bus), *(format_kpi(str(k), v) for k, v in row.items())] for bus, row in rows]
        return Table(["Bus", *labels.values()], cells)

    def lines(column: str, buses: Container[str], scale: float = 1.0) -> list[Line]:
        named = zip(plant.buses, cycle(PALETTE))
        return [
            Line(f"Bus {bus}", scale * series[f"{bus}.{column}"], colour)
            for bus, colour in named
            if bus in buses
        ]

    text = "The other sections show the sums over all buses. A link counts at its central end."
    yield Section("Buses and links", [text, table(_DONE)])
    size_kwh, size_kw = (
        format_kpi("size", value) for value in battery_size(series, plant, _split_s(result))
    )
    text = (
        "With these sizes, a low-pass split of this time constant meets no limit on these data "
        "(Ye et al. 2016, section 3.1). They hold whichever controller ran. The stores' losses are "
        "left out, and each store must start at the right charge, so add a margin."
    )
    battery = (
        f"To keep grid power at its mean throughout, the battery would need {size_kwh} kWh and "
        f"{size_kw} kW. It has {plant.battery.capacity_kwh:,g} kWh."
    )
    yield Section("How large each must be", [text, table(_SIZES), battery])
    power = figures.time_plot("Power (kW)", lines("link_kw", plant.buses))
    yield Section("Links", ["Power toward the local bus is positive.", power])
    if with_supercap:
        charge = figures.time_plot("State of charge (%)", lines("supercap_soc", with_supercap, 100))
        yield Section("Local supercapacitors", [charge])


def _split_s(result: RunRecord) -> dict[str, float]:
    """A time constant that was named also sizes a bus that has no supercapacitor yet."""
    plant, settings = result.scenario.plant, result.scenario.filter
    return {
        name: settings.time_constant_s
        or bus_split(bus_plant(plant, name), settings).time_constant_s
        for name in plant.buses
    }
