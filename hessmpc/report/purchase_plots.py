"""The plots of a purchase: the day of the worst peak, and the map of NPV over sizes."""

from collections.abc import Iterator, Sequence

import pandas as pd

from hessmpc.records import Offer, RunRecord
from hessmpc.report import figures
from hessmpc.report.figures import BLUE, GREEN, GREY, ORANGE, PINK, Line
from hessmpc.report.investment import NAMES, money
from hessmpc.report.page import Figure, Section
from hessmpc.report.run_plots import POWER, both_sides_kw
from hessmpc.report.words import amount, capital, duration
from hessmpc_plant.simulation.kpis import step_of

MAP_SIZES = 8
"""Along each side of a map, so that every cell has room for its figure on paper."""


def size_columns(offer: Offer) -> dict[str, float]:
    """Each size, by its title."""
    columns = {
        f"{capital(NAMES[name])} ({unit})": value
        for name, size in offer.sizes.items()
        for unit, value in zip(("kWh", "kW"), size, strict=True)
    }
    return columns | {f"{capital(NAMES[name])} (kW)": kw for name, kw in offer.sources_kw.items()}


def peak_day_sections(before: RunRecord, after: RunRecord) -> list[Section]:
    """The day of the highest import before the purchase, or if there is none, of the load."""
    series, on_grid = after.series, before.series["grid_kw"].max() > 0
    peaking = before.series["grid_kw"] if on_grid else both_sides_kw(series, "load_kw")
    times = pd.DatetimeIndex(series.index)
    when = times[int(peaking.argmax())]
    on_day = times.tz_localize(None).normalize() == when.tz_localize(None).normalize()
    if peaking.max() <= 0 or on_day.sum() < 2:
        return []
    day, step = series[on_day], duration(step_of(series))
    if on_grid:
        highest = times[int(series["grid_kw"].argmax())]
        text = (
            f"Before the purchase, import is highest on {when:%Y-%m-%d at %H:%M}, with "
            f"{amount(peaking.max())} kW over {step}. After it, that day's highest is "
            f"{amount(max(day['grid_kw'].max(), 0))} kW"
        )
        elsewhere = f", and the whole run's is {amount(series['grid_kw'].max())} kW, on "
        worse = series["grid_kw"].max() > max(1.001 * day["grid_kw"].max(), 0)
        text += f"{elsewhere}{highest:%Y-%m-%d}." if worse else "."
        lines = [
            Line("Grid before", peaking[on_day], GREY, bold=True, stepped=True),
            Line("Grid after", day["grid_kw"], BLUE, bold=True, stepped=True),
        ]
    else:
        text = f"The load is highest on {when:%Y-%m-%d at %H:%M}, with {amount(peaking.max())} kW."
        lines = [Line("Load", peaking[on_day], GREY, bold=True, stepped=True)]
    others = [
        Line("PV", both_sides_kw(day, "pv_kw"), ORANGE, stepped=True),
        Line("Battery", day["battery_kw"], GREEN, stepped=True),
        Line("Generator", day.get("generator_kw", 0 * day["grid_kw"]), PINK, stepped=True),
    ]
    plot = figures.time_plot(POWER, [*(line for line in others if line.values.any()), *lines])
    del plot.spec["layout"]["meta"]  # It must not zoom with the plots of the whole run.
    return [
        Section("The day of the worst peak", [f"{text} Import and discharge are positive.", plot])
    ]


def npv_maps(offers: Sequence[Offer], best: Offer, around: Offer) -> Iterator[Figure]:
    """A map for each store's power against its energy, and for each source against the first size.

    They show the sizes nearest to those of `around`, and frame `best`.
    """
    titles, bought = list(size_columns(best)), [offer for offer in offers if offer.price]
    stores = 2 * len(best.sizes)
    pairs = list(zip(titles[:stores:2], titles[1:stores:2], strict=True))
    pairs += [(titles[0], title) for title in titles[max(stores, 1) :]]
    if not pairs and bought:
        kws = [size_columns(offer)[titles[0]] for offer in offers]
        kws, npvs = map(
            list, zip(*sorted(zip(kws, (o.npv for o in offers), strict=True)), strict=True)
        )
        plot = figures.xy_plot(titles[0], "NPV", {"NPV": (kws, npvs)})
        yield figures.with_point(plot, "Best", size_columns(best)[titles[0]], best.npv)
    for across, up in pairs if bought else ():
        npvs_at = {_at(o, across, up): o.npv for o in sorted(bought, key=lambda o: o.npv)}
        xs, ys = (
            _nearest({point[axis] for point in npvs_at}, _at(around, across, up)[axis])
            for axis in (0, 1)
        )
        cells = {
            at: (npv, money(npv)) for at, npv in npvs_at.items() if at[0] in xs and at[1] in ys
        }
        yield figures.map_plot(across, up, cells, _at(best, across, up) if best.price else None)


def _at(offer: Offer, across: str, up: str) -> tuple[float, float]:
    sizes = size_columns(offer)
    return sizes[across], sizes[up]


def _nearest(sizes: set[float], middle: float) -> list[float]:
    ordered = sorted(sizes | {middle})
    first = max(min(ordered.index(middle) - MAP_SIZES // 2, len(ordered) - MAP_SIZES), 0)
    return ordered[first : first + MAP_SIZES]
