"""Plots, as Plotly's JSON."""

import base64
import html
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hessmpc.report.page import Figure
from hessmpc_plant.units import Array

MAX_POINTS = 9_000
"""Per line: a day at 10 s is drawn whole."""
MAX_GREYED = 100
"""More stretches than this would be a blur, and slow to draw."""
HEIGHT_PX = 340
SHORT_BAR_SHARE = 0.1
LABEL_WIDTH = 20
"""Characters in a line of a bar's name, so that a phone has room for the bar."""

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
BLUE, ORANGE, GREEN, RED, PINK = PALETTE[:5]
INK, GREY, PALE = "#1c2530", "#9aa4ae", "#c5ccd3"

Span = tuple[pd.Timestamp, pd.Timestamp]
Points = tuple[Sequence[float | str], Sequence[float | None]]


@dataclass(frozen=True)
class Line:
    """A series on a regular clock. Later lines are drawn over earlier ones."""

    name: str
    values: "pd.Series[float]"
    colour: str | None = None
    dashed: bool = False
    bold: bool = False
    stepped: bool = False
    """Whether each value holds until the next, as a price does."""


def time_plot(
    unit: str, lines: Sequence[Line], shaded: Sequence[Span] = (), height: int = HEIGHT_PX
) -> Figure:
    """Lines over time, with `unit` on the y axis. Long lines are thinned and keep their peaks."""
    start, stop = lines[0].values.index[[0, -1]]
    # One offset throughout: when the clocks go back, local time would draw an hour twice.
    clock = timezone(start.utcoffset())

    def stamp(time: pd.Timestamp) -> str:
        return f"{time.astimezone(clock):%Y-%m-%d %H:%M:%S}"

    def trace(line: Line) -> dict[str, Any]:
        times = line.values.index
        values, stride = thinned(np.asarray(line.values, np.float64))
        return {
            "name": _plain(line.name),
            "mode": "lines",
            "x0": stamp(times[0]),
            "dx": 1000 * stride * (times[1] - times[0]).total_seconds(),
            "y": {"dtype": "f4", "bdata": base64.b64encode(values.astype("<f4").data).decode()},
            "line": {
                "color": line.colour,
                "width": 2 if line.bold and stride < 4 else 1.2,
                "dash": "dot" if line.dashed else "solid",
                "shape": "hv" if line.stepped else "linear",
            },
        }

    layout = _layout(f"Time ({clock})", unit, meta="time", hovermode="x unified", height=height)
    layout["xaxis"] |= {"type": "date", "tickangle": 0, "range": [stamp(start), stamp(stop)]}
    layout["shapes"] = [
        {"type": "rect", "x0": stamp(first), "x1": stamp(last), "yref": "paper", "y0": 0, "y1": 1}
        | {"fillcolor": RED, "opacity": 0.18, "layer": "below", "line": {"color": RED, "width": 1}}
        for first, last in shaded
    ]
    description = f"{', '.join(line.name for line in lines)} over time, in {unit}"
    return Figure(description, {"data": [trace(line) for line in lines], "layout": layout})


def xy_plot(
    x_title: str,
    y_title: str,
    lines: Mapping[str, Points],
    *,
    bars: bool = False,
    log_x: bool = False,
    log_y: bool = False,
) -> Figure:
    """Named lines with markers, or groups of bars. Text for x is a date or a category."""
    data = [
        {
            "name": _plain(name),
            "x": [_plain(x) if isinstance(x, str) else float(x) for x in xs],
            "y": [float(y) if y is not None and math.isfinite(y) else None for y in ys],
        }
        | ({"type": "bar"} if bars else {"mode": "lines+markers" if len(xs) <= 60 else "lines"})
        for name, (xs, ys) in lines.items()
    ]
    layout = _layout(x_title, y_title, showlegend=any(lines))
    if texts := [x for xs, _ in lines.values() for x in xs if isinstance(x, str)]:
        are_dates = all(re.fullmatch(r"\d{4}-\d\d-\d\d", text) for text in texts)
        layout["xaxis"]["type"] = "date" if are_dates and not bars else "category"
    for axis, log in (("xaxis", log_x), ("yaxis", log_y)):
        if log:
            layout[axis] |= {"type": "log", "dtick": "D2", "minorloglabels": "complete"}
    return Figure(f"{y_title} against {x_title}", {"data": data, "layout": layout})


class Bar(NamedTuple):
    name: str
    value: float
    text: str
    """The value, as it is written at the bar."""
    colour: str = BLUE


def greyed_plot(
    unit: str, lines: Sequence[Line], spans: Sequence[Span], height: int = HEIGHT_PX
) -> Figure:
    """A `time_plot` with grey stretches, unless they are more than `MAX_GREYED`."""
    found = time_plot(unit, lines, spans if len(spans) <= MAX_GREYED else (), height)
    for shape in found.spec["layout"]["shapes"]:
        shape.update(fillcolor=GREY, opacity=0.25, line={"width": 0})
    return found


def spans_of(holds: "pd.Series[bool]") -> list[Span]:
    """The stretches of a regular clock in which something holds."""
    edges, times = np.flatnonzero(np.diff(holds, prepend=False, append=False)), holds.index
    step = times[1] - times[0] if len(times) > 1 else timedelta()
    return [(times[first], times[stop - 1] + step) for first, stop in edges.reshape(-1, 2)]


def bar_plot(title: str, bars: Sequence[Bar]) -> Figure:
    """Lying down, so that long names can be read, with each value written at its bar."""
    names = [textwrap.wrap(re.sub(": ?", ": ", bar.name), LABEL_WIDTH) for bar in bars]
    short = SHORT_BAR_SHARE * max(abs(bar.value) for bar in bars)
    data = {
        "type": "bar",
        "orientation": "h",
        "x": [float(bar.value) for bar in bars],
        "y": list(range(len(bars))),
        "text": [_plain(bar.text) for bar in bars],
        "marker": {"color": [bar.colour for bar in bars]},
        # Left to itself, Plotly writes nothing at a bar of no length.
        "textposition": ["outside" if abs(bar.value) <= short else "auto" for bar in bars],
        "hoverinfo": "skip",
        "cliponaxis": False,
        "textangle": 0,
        "constraintext": "none",
    }
    row_px = 14 + 15 * max(map(len, names))
    layout = _layout("", "", showlegend=False, height=42 + row_px * len(bars))
    layout["margin"] |= {"t": 6, "b": 30, "r": 24}
    layout["xaxis"] |= {"exponentformat": "none", "separatethousands": True, "tickangle": 0}
    layout["yaxis"] |= {
        "autorange": "reversed",
        "tickvals": data["y"],
        "ticktext": ["<br>".join(map(_plain, lines)) for lines in names],
        "ticklabelstandoff": 6,
        "showgrid": False,
        "zeroline": False,
    }
    description = ", ".join(f"{bar.name} {bar.text}" for bar in bars)
    return titled(Figure(description, {"data": [data], "layout": layout}), title)


def stacked_plot(
    title: str,
    bars: Sequence[tuple[str, str]],
    stacks: Mapping[str, tuple[str, Sequence[float]]],
) -> Figure:
    """Lying bars, each named by its group and itself. A stack has a colour and a value for each."""
    groups = list(dict.fromkeys(group for group, _ in bars))
    places = [place + 0.5 * groups.index(group) for place, (group, _) in enumerate(bars)]
    names = [f"{group}, {name}" if len(groups) > 1 else name for group, name in bars]
    data = [
        {"type": "bar", "orientation": "h", "name": _plain(name), "x": list(map(float, values))}
        | {"y": places, "marker": {"color": colour}, "hovertemplate": "%{x:,.2f}"}
        for name, (colour, values) in stacks.items()
        if any(values)
    ]
    row_px = 24 if len(bars) <= 12 else 12  # A year's bars and their table then fit on one sheet.
    layout = _layout(title, "", barmode="relative", height=110 + round(row_px * (places[-1] + 1)))
    layout["legend"]["traceorder"] = "normal"
    layout["yaxis"]["tickfont"] = {"size": min(12, row_px - 2)}
    layout["yaxis"] |= {"tickvals": places, "ticktext": list(map(_plain, names))}
    layout["yaxis"] |= {"autorange": "reversed", "showgrid": False, "zeroline": False}
    return Figure(f"{title}: {', '.join(stacks)}", {"data": data, "layout": layout})


def map_plot(
    x_title: str,
    y_title: str,
    cells: Mapping[tuple[float, float], tuple[float, str]],
    framed: tuple[float, float] | None,
) -> Figure:
    """A grid of values with their texts: blue above 0, and red below. One cell may have a frame."""
    xs, ys = (sorted({point[axis] for point in cells}) for axis in (0, 1))
    grid = [[cells.get((x, y), (None, "")) for x in xs] for y in ys]
    values = [value for value, _ in cells.values()]
    # Large losses of sizes that nobody would buy must not wash out the differences among gains.
    top = max(values)
    reach = top if top > 0 else -min(values)
    middle, pale = 0.0, "#eef1f4"
    if min(values) > 0:  # Then the palest cell is a little below the median, not at 0.
        reach = 2 * (top - float(np.median(values))) or top
        middle = top - reach
    data = {
        "type": "heatmap",
        "z": [[value for value, _ in row] for row in grid],
        "text": [[_plain(text) for _, text in row] for row in grid],
        "texttemplate": "%{text}",
        "textfont": {"size": 12, "color": INK},
        "colorscale": [[0, "#f0a875" if min(values) <= 0 else pale], [0.5, pale], [1, PALETTE[5]]],
        "showscale": False,
        "hoverinfo": "skip",
    } | {"zmin": middle - reach, "zmax": middle + reach, "xgap": 2, "ygap": 2}
    layout = _layout(x_title, y_title, showlegend=False, height=max(70 + 30 * len(ys), 170))
    layout["margin"]["t"] = 6
    for axis, sizes in (("xaxis", xs), ("yaxis", ys)):
        layout[axis] |= {"tickvals": list(range(len(sizes))), "showgrid": False, "zeroline": False}
        layout[axis] |= {"ticktext": [f"{size:,.10g}" for size in sizes], "fixedrange": True}
    if framed in cells and framed:
        x, y = xs.index(framed[0]), ys.index(framed[1])
        corners = {"x0": x - 0.5, "x1": x + 0.5, "y0": y - 0.5, "y1": y + 0.5}
        layout["shapes"] = [{"type": "rect", "line": {"color": INK, "width": 2.5}, **corners}]
    return Figure(f"A map over {x_title} and {y_title}", {"data": [data], "layout": layout})


def titled(figure: Figure, title: str) -> Figure:
    """`figure` under a title, which unlike that of an axis wraps on a narrow screen."""
    return replace(figure, description=f"{title}. {figure.description}", title=title)


def with_levels(figure: Figure, name: str, levels: Sequence[float]) -> Figure:
    """`figure` with dashed horizontal lines across it, under one name."""
    layout = figure.spec["layout"]
    xs = layout["xaxis"].get("range") or figure.spec["data"][0]["x"]
    figure.spec["data"].append(
        {
            "name": _plain(name),
            "x": [xs[0], xs[-1], None] * len(levels),
            "y": [y for level in levels for y in (level, level, None)],
            "mode": "lines",
            "line": {"color": GREY, "dash": "dash", "width": 1.5},
            "hoverinfo": "skip",
        }
    )
    return figure


def with_point(figure: Figure, name: str, x: float, y: float) -> Figure:
    """`figure` with a ring around one point."""
    ring = {"symbol": "circle-open", "size": 16, "color": INK, "line": {"width": 2.5}}
    point = {"name": _plain(name), "x": [x], "y": [y], "mode": "markers", "marker": ring}
    figure.spec["data"].append(point)
    return figure


def thinned(values: Array, max_points: int = MAX_POINTS) -> tuple[Array, float]:
    """The least and greatest value of each stretch, in their order, and the steps per point."""
    if len(values) <= max_points:
        return values, 1.0
    width = math.ceil(len(values) / (max_points // 2))
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    extremes = np.sort([stretches.argmin(axis=1), stretches.argmax(axis=1)], axis=0).T
    return np.take_along_axis(stretches, extremes, axis=1).ravel(), width / 2


def _plain(text: str) -> str:
    """Plotly reads tags in its labels, links among them."""
    return html.escape(text, quote=False)


def _layout(x_title: str, y_title: str, **changes: object) -> dict[str, Any]:
    axis = {"gridcolor": "#e8ebef", "zerolinecolor": GREY, "automargin": True}
    return {
        "height": HEIGHT_PX,
        "margin": {"l": 56, "r": 12, "t": 34, "b": 40},
        "font": {"family": "system-ui, sans-serif", "color": INK},
        "colorway": [*PALETTE, INK, GREY],
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1},
        "xaxis": axis | {"title": {"text": _plain(x_title), "standoff": 6}},
        "yaxis": axis
        | {
            "title": {"text": _plain(y_title)},
            "hoverformat": ",.5~r",
            "exponentformat": "none",
            "separatethousands": True,
        },
        **changes,
    }
