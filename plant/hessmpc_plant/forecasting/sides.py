"""Forecasts are made for all PV and all load, and then shared between the inverter's two sides."""

from dataclasses import replace
from typing import Any, NamedTuple

from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.units import DAY_S, Array


class Sides(NamedTuple):
    """About the last day's energy on each side. Only the ratios matter."""

    pv: float = 0.0
    load: float = 0.0
    meter_pv: float = 0.0
    meter_load: float = 0.0

    def after(self, step_s: float, *powers_kw: float) -> "Sides":
        kept = 1 - step_s / DAY_S
        return Sides(*(kept * old + step_s * kw for old, kw in zip(self, powers_kw, strict=True)))


def split(whole: Forecast, sides: Sides) -> Forecast:
    """`whole` with the meter's side taken out of its PV and load, in the last day's proportions."""
    if not (sides.meter_pv or sides.meter_load):
        return whole
    pv_share = sides.meter_pv / (sides.pv + sides.meter_pv or 1.0)
    load_share = sides.meter_load / (sides.load + sides.meter_load or 1.0)

    def shared(pv_kw: Array, load_kw: Array) -> dict[str, Array]:
        return {
            "pv_kw": pv_kw * (1 - pv_share),
            "load_kw": load_kw * (1 - load_share),
            "meter_pv_kw": pv_kw * pv_share,
            "meter_load_kw": load_kw * load_share,
        }

    low_kw, high_kw = (
        None if edge_kw is None else edge_kw * (1 - pv_share)
        for edge_kw in (whole.pv_low_kw, whole.pv_high_kw)
    )
    futures = whole.futures and shared(whole.futures["pv_kw"], whole.futures["load_kw"])
    own: dict[str, Any] = shared(whole.pv_kw, whole.load_kw)
    return replace(whole, **own, pv_low_kw=low_kw, pv_high_kw=high_kw, futures=futures)
