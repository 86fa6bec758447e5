"""The plots of a check of the DC link."""

from collections.abc import Mapping, Sequence

import numpy as np

from hessmpc.report.figures import Points, thinned, with_levels, xy_plot
from hessmpc.report.page import Figure
from hessmpc_plant.dclink.loops import Loop
from hessmpc_plant.dclink.response import Response
from hessmpc_plant.units import Array

MAX_POINTS = 6000
BODE_POINTS = 400
LOWEST_PHASE_DEG = -270.0
NAMES = {"battery": "Battery", "supercap": "Supercapacitor", "inverter": "Inverter"}


def voltage_plot(response: Response) -> Figure:
    link, lines = response.link, {"Link": response.trace.voltage_v}
    if link.phases == 1:
        lines["Without the ripple"] = response.mean_v
    edges_v = [link.voltage_v * (1 + sign * link.band_pct / 100) for sign in (-1, 1)]
    figure = _over_time(response, "Voltage (V)", lines)
    return with_levels(figure, f"Band, ±{link.band_pct:g} %", edges_v)


def current_plot(response: Response) -> Figure:
    trace = response.trace
    stores_a = {"battery": trace.battery_a, "supercap": trace.supercap_a}
    lines = {"Grid import, amplitude": trace.grid_w / response.link.inverter_w_per_a}
    lines |= {NAMES[name]: stores_a[name] for name in response.case.stores}
    return _over_time(response, "Current (A)", lines)


def bode_plots(loops: Sequence[Loop]) -> list[Figure]:
    """Gain and phase of each open loop, from well below the slowest to above the fastest."""
    crossovers = [loop.margins.crossover_rad_s or 1000.0 for loop in loops]
    rad_s = np.geomspace(min(crossovers) / 30, max(crossovers) * 20, BODE_POINTS)
    gains: dict[str, Points] = {}
    phases: dict[str, Points] = {}
    for loop in loops:
        gain_db, phase_deg = loop.transfer.bode(rad_s)
        phase_deg[phase_deg < LOWEST_PHASE_DEG] = np.nan
        gains[loop.name.capitalize()] = rad_s.tolist(), gain_db.round(2).tolist()
        phases[loop.name.capitalize()] = rad_s.tolist(), phase_deg.round(2).tolist()
    figures = []
    for title, lines, name, level in (
        ("Open-loop gain (dB)", gains, "0 dB", 0.0),
        ("Open-loop phase (°)", phases, "-180°", -180.0),
    ):
        figure = xy_plot("Frequency (rad/s)", title, lines, log_x=True)
        figure.spec["layout"]["xaxis"] |= {"dtick": 1, "exponentformat": "none"}
        if len(lines) > 2:  # The two current loops are often alike.
            figure.spec["data"][-1]["line"] = {"dash": "dot"}
        figures.append(with_levels(figure, name, [level]))
    return figures


def _over_time(response: Response, title: str, lines: Mapping[str, Array]) -> Figure:
    time_s = response.trace.time_s
    unit, per_s = ("s", 1) if time_s[-1] > 2 else ("ms", 1000)
    first = int(np.searchsorted(time_s, -time_s[-1] / 20)) if time_s[-1] > 0 else 0
    points: dict[str, Points] = {}
    for name, values in lines.items():
        kept, _ = thinned(values[first:], MAX_POINTS)
        times = per_s * np.linspace(time_s[first], time_s[-1], len(kept))
        points[name] = times.round(5).tolist(), kept.round(4).tolist()
    figure = xy_plot(f"Time ({unit})", title, points)
    for line in figure.spec["data"]:
        line |= {"mode": "lines", "line": {"width": 1.5}}
    return figure
