"""The job that proposes a plant for the uploaded data."""

import numpy as np

from hessmpc.data.feeds import Feed, read_feeds
from hessmpc.data.joining import load_profile
from hessmpc.data.readers.table import several
from hessmpc.runs.data_adequacy import YEAR_DAYS
from hessmpc.scenario import Scenario
from hessmpc.starters.fitting import Fit, figure, fitted, fitted_without_pv, rating_for
from hessmpc.web.job_request import JobRequest
from hessmpc.web.period import choose_period
from hessmpc.web.scenarios import scenario_keys
from hessmpc_plant.days import days_text
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.units import Array
from hessmpc_plant.validation import validate

STEP_S = 1800


def propose(order: JobRequest, plant: Plant) -> dict[str, object]:
    """The plant's keys, the reasons for them, and remarks on the days that the data cover."""
    scenario = validate(Scenario, scenario_keys(order, plant))
    feeds = read_feeds(scenario, scenario.sited_plant)
    period = choose_period(scenario, YEAR_DAYS, history=False)
    coverage = (
        f"The page can use {several(period.days, 'whole day')} in a row of your data: "
        f"{days_text(period.day, period.days)}."
    )
    fit = Fit()
    if order.example:  # The server's own plant is no guess, so it stays.
        fit = _fit(str(order.starter), scenario.updated(period.keys), feeds)
    return {
        "plant": fit.plant,
        "reasons": fit.reasons,
        "coverage": coverage,
        "remarks": period.remarks + period.replays,
    }


def _fit(kind: str, scenario: Scenario, feeds: dict[str, Feed]) -> Fit:
    def peak_kw(*roles: str) -> float:
        return sum(float(feeds[role].series.values.max()) for role in roles if role in feeds)

    highest_kw = peak_kw("load", "ac_load", "meter_load")
    if not feeds.keys() & {"pv", "meter_pv", "irradiance"}:
        return fitted_without_pv(kind, max(highest_kw, peak_kw("grid_import")))
    if scenario.irradiance:
        rated_kw = scenario.plant.pv.rated_kw
        why = (
            f"Irradiance does not tell the size of the array, so it is taken as "
            f"{figure(rated_kw)} kW. Put in yours, and the rest follows."
        )
    else:
        rated_kw = rating_for(pv_peak_kw := peak_kw("pv", "meter_pv"))
        why = (
            f"Your PV reaches {figure(pv_peak_kw)} kW, so the array is taken as "
            f"{figure(rated_kw)} kW."
        )
    plant = scenario.sited_plant.updated({"pv": {"rated_kw": rated_kw}})
    profile = load_profile(scenario.model_copy(update={"step_s": STEP_S}), plant)

    def total_kw(*sides: Array | None) -> Array:
        return np.asarray(sum(kw[profile.first : profile.stop] for kw in sides if kw is not None))

    pv_kw = total_kw(profile.pv_kw, profile.meter_pv_kw)
    load_kw = total_kw(profile.load_kw, profile.meter_load_kw)
    highest_kw = max(highest_kw, float(load_kw.max()))
    fit = fitted(kind, rated_kw, highest_kw, pv_kw, load_kw, STEP_S)
    return Fit(fit.plant, [why, *fit.reasons])
