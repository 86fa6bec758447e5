"""What gave way in a run and for how long, measured on what the plant delivered."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hessmpc.records import RunRecord
from hessmpc.report.topics import Topics, topics_of
from hessmpc.report.words import amount, duration, percent
from hessmpc_plant.network.whole import whole_plant
from hessmpc_plant.simulation.kpis import (
    BLOCK_S,
    DAYLIGHT_SHARE,
    RAMP_WINDOW_S,
    step_of,
    with_meter_side_kw,
)

WARNING = "warning: "
NOISE_KW = 1e-6


def run_topics(result: RunRecord) -> Topics:
    return topics_of([(result.scenario, result.kpis)])


def shortfall_notes(result: RunRecord) -> Iterator[str]:
    """What gave way, and whether the run's steps are too long to show it."""
    if gave_way := what_gave_way(result):
        yield gave_way
    if (step_s := step_of(result.series)) > RAMP_WINDOW_S and run_topics(result).ramp_limit:
        yield (
            f"Steps of {duration(step_s)} hide all that is faster, so the figures on ramps say "
            "little."
        )


def what_gave_way(result: RunRecord) -> str:
    """A sentence for each of the load, the hold and the ramp limit that gave way; else nothing."""
    topics, kpis, said = run_topics(result), result.kpis, []
    if topics.blocks and (broken_pct := 100 - kpis.get("grid_held_pct", 100)):
        broken_s = BLOCK_S * round(daylight_blocks(result) * broken_pct / 100)
        said.append(f"Grid power was not held flat for {duration(broken_s)} of daylight.")
    if topics.ramp_limit and kpis.get("ramp_violations"):
        said.append(f"Grid power broke the ramp limit for {duration(beyond_ramp_s(result))}.")
    if topics.shed_load:
        return " ".join([shed_sentence(result), *said])
    relaxed_s = step_of(result.series) * int((result.series["source"] == "relaxed").sum())
    if relaxed_s and not said:
        said.append(
            f"For {duration(relaxed_s)} the plans could not keep to the battery's schedule, or "
            "expected to miss a limit later on."
        )
    return " ".join([*said, "No load was shed."] if said and topics.load else said)


def shed_sentence(result: RunRecord) -> str:
    """How much load was shed, for how long, and when first."""
    series, shed_kwh = result.series, result.kpis["unserved_kwh"]
    steps = np.flatnonzero(series["unserved_kw"].to_numpy() > NOISE_KW)
    load_kwh = result.kpis.get("load_kwh")
    share = f", or {percent(100 * shed_kwh / load_kwh)} of the load," if load_kwh else ""
    if not len(steps):
        return f"Load was shed: {amount(shed_kwh)} kWh{share} went unserved."
    first: pd.Timestamp = series.index[steps[0]]
    return (
        f"Load was shed for {duration(len(steps) * step_of(series))}, first at "
        f"{first:%H:%M on %Y-%m-%d}: {amount(shed_kwh)} kWh{share} went unserved."
    )


def beyond_ramp_s(result: RunRecord) -> float:
    """The time that grid power spent beyond the ramp limit."""
    return result.kpis["ramp_violations"] * step_of(result.series)


def daylight_blocks(result: RunRecord) -> int:
    """How many 5-minute blocks of the clock have sun, as the KPI `grid_held_pct` counts them."""
    series = result.series
    rated_kw = whole_plant(result.scenario.plant, series).pv.rated_kw
    lit = np.flatnonzero(with_meter_side_kw(series, "pv_kw") > DAYLIGHT_SHARE * rated_kw)
    blocks = (int(series.index[0].timestamp()) + step_of(series) * lit) // BLOCK_S
    return int(np.count_nonzero(np.diff(blocks))) + bool(len(lit))
