"""A first guess at the plant that suits a site's data, in the proportions of its kind."""

from dataclasses import dataclass, field

import numpy as np

from hessmpc.runs.buying.ladder import round_size, rung_below
from hessmpc.starters import starter_keys
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled.generator import Generator
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import DAY_S, HOUR_S, Array

CONSUMERS = ("house", "commercial", "weak-grid", "island")
"""The kinds whose battery serves their own load. The others' steadies what they export."""
LEAST_SHIFT = 0.05
"""With less than this share of the load to shift, surplus PV says nothing of a battery's size."""
UNLIKE = 25
"""An array this many times larger or smaller than the example's suggests a mistake."""
SHAVED_H = 0.5
"""Without PV, the battery holds the highest load for this long."""
IMPORT_MARGIN = 1.1
"""Over the highest load, for the inverter's loss."""


@dataclass
class Fit:
    """Keys of a plant, table by table, and the reasons for them in whole sentences."""

    plant: dict[str, dict[str, float]] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)


def rating_for(peak_kw: float) -> float:
    """The array that gives this peak: the next round size."""
    if peak_kw <= 0:
        raise InputError("the PV is never above 0; check the file and its --pv-column")
    return _round_up(peak_kw)


def fitted(
    kind: str, rated_kw: float, peak_load_kw: float, pv_kw: Array, load_kw: Array, step_s: int
) -> Fit:
    """The stores and grid limits for an array of `rated_kw`. The two series begin at midnight."""
    example = Plant.model_validate(starter_keys(kind)["plant"])
    share = rated_kw / example.pv.rated_kw
    fit = Fit({"pv": {"rated_kw": rated_kw}})
    if not 1 / UNLIKE < share < UNLIKE:
        fit.reasons.append(
            f"That is far from the {example.pv.rated_kw:,g} kW of the example. Check the unit of "
            "your PV file, and the kind of site that you chose."
        )
    shift_kwh = daily_shift_kwh(pv_kw, load_kw, step_s)
    daily_kwh, scaled_kwh = 24 * float(load_kw.mean()), share * example.battery.capacity_kwh
    if kind in CONSUMERS and shift_kwh > LEAST_SHIFT * daily_kwh:
        window = example.battery.max_soc - example.battery.min_soc
        size = _store(example, "battery", _round_up(shift_kwh / window), fit)
        fit.reasons.append(
            f"On a typical day, {figure(shift_kwh)} kWh of spare PV could be stored and used by "
            f"your load. A battery of {size} holds that."
        )
    elif kind in CONSUMERS and daily_kwh:
        size = _store(example, "battery", _round_up(min(scaled_kwh, daily_kwh)), fit)
        fit.reasons.append(
            "Little spare PV could serve your load on a typical day. So the battery is the "
            f"example's, scaled to your array and kept to about a day's load at most: {size}."
        )
    else:
        size = _store(example, "battery", _round_up(scaled_kwh), fit)
        fit.reasons.append(f"The battery is the example's, scaled to your array: {size}.")
    if example.supercap.present:
        size = _store(example, "supercap", _round_up(share * example.supercap.capacity_kwh), fit)
        fit.reasons.append(f"The supercapacitor is the example's, scaled to your array: {size}.")
    _supply(example, share, peak_load_kw, fit)
    return fit


def fitted_without_pv(kind: str, peak_load_kw: float) -> Fit:
    """With no surplus to store, a battery is there for the peaks and the prices."""
    if peak_load_kw <= 0:
        raise InputError("there is no PV, and the load is never above 0; check the files")
    example, fit = Plant.model_validate(starter_keys(kind)["plant"]), Fit()
    size = _store(example, "battery", _round_up(SHAVED_H * peak_load_kw), fit)
    fit.reasons.append(
        f"Your data have no PV, so the array's size is not used. A battery of {size} holds half "
        f"an hour of your highest load, which is {figure(peak_load_kw)} kW."
    )
    _supply(example, 0.0, peak_load_kw, fit)
    return fit


def daily_shift_kwh(pv_kw: Array, load_kw: Array, step_s: int) -> float:
    """The median over the days of the surplus or the shortfall, whichever is less."""
    net_kwh = (pv_kw - load_kw) * step_s / HOUR_S
    # Rounded, as a change of the clocks makes a stretch an hour short or long.
    days = np.array_split(net_kwh, max(round(len(net_kwh) * step_s / DAY_S), 1))
    return float(np.median([min(day[day > 0].sum(), -day[day < 0].sum()) for day in days]))


def _store(example: Plant, name: str, capacity_kwh: float, fit: Fit) -> str:
    """Add a store that lasts as long as the example's, and return its size in words."""
    like = getattr(example, name)
    power_kw = _three_digits(capacity_kwh * like.max_discharge_kw / like.capacity_kwh)
    fit.plant[name] = {
        "capacity_kwh": capacity_kwh,
        "max_charge_kw": power_kw,
        "max_discharge_kw": power_kw,
    }
    return f"{figure(capacity_kwh)} kWh and {figure(power_kw)} kW"


def _supply(example: Plant, share: float, peak_load_kw: float, fit: Fit) -> None:
    if example.generator and peak_load_kw:
        _generator(example.generator, peak_load_kw, fit)
    limited = example.preset == "paper" or "grid" in example.model_fields_set
    if limited and example.grid.max_import_kw:
        _grid(example, share, peak_load_kw, fit)


def _generator(like: Generator, peak_load_kw: float, fit: Fit) -> None:
    rated_kw = _round_up(IMPORT_MARGIN * peak_load_kw)
    scaled = ("rated_kw", "min_kw", "cost_per_hour", "cost_per_start")
    fit.plant["generator"] = {
        key: _three_digits(getattr(like, key) * rated_kw / like.rated_kw) for key in scaled
    }
    fit.reasons.append(
        f"A generator of {figure(rated_kw)} kW carries your highest load alone. Its least power "
        "and its costs are the example's, scaled to that."
    )


def _grid(example: Plant, share: float, peak_load_kw: float, fit: Fit) -> None:
    like = example.grid
    import_kw = _round_up(max(share * like.max_import_kw, IMPORT_MARGIN * peak_load_kw))
    export_kw = _round_up(share * like.max_export_kw) if share else 0.0
    fit.plant["grid"] = {"max_import_kw": import_kw, "max_export_kw": export_kw}
    fit.reasons.append(
        f"The grid may give {figure(import_kw)} kW and take {figure(export_kw)} kW, enough for "
        f"your highest load of {figure(peak_load_kw)} kW and all the PV. If you know the limits "
        "of your connection, put those in."
    )
    if like.max_ramp_kw_per_min and share:
        ramp_kw = fit.plant["grid"]["max_ramp_kw_per_min"] = _three_digits(
            share * like.max_ramp_kw_per_min
        )
        percent = 100 * like.max_ramp_kw_per_min / example.pv.rated_kw
        fit.reasons.append(
            f"Grid power may change by {figure(ramp_kw)} kW a minute, which is {percent:g} % of "
            "the array, as in the example."
        )


def _round_up(size: float) -> float:
    rung = rung_below(size)
    return round_size(rung if np.isclose(round_size(rung), size) else rung + 1)


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")


def figure(value: float) -> str:
    """To three digits, with no exponent."""
    return f"{_three_digits(value):,.10g}"
