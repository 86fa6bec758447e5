"""A month's closed loop against the best that any controller could do, by an independent LP."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import hessmpc

POWER_KW, CAPACITY_KWH, EFFICIENCY, STEP_H = 180, 360, 0.95, 0.25
PLANT = {
    "preset": "plain",
    "battery": {
        "capacity_kwh": CAPACITY_KWH,
        "max_charge_kw": POWER_KW,
        "max_discharge_kw": POWER_KW,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
        "converter_efficiency": 1,
        "min_soc": 0,
    },
    "grid": {"inverter_efficiency": EFFICIENCY, "inverter_kw": POWER_KW},
}


def least_bill(rate, load_kw, power_kw):
    """Of energy and demand, from the database's own fields. The battery begins empty."""
    times, load, count = load_kw.index, load_kw.to_numpy(), len(load_kw)

    def periods(kind):
        weekday, weekend = (
            np.array(rate[f"{kind}week{days}schedule"])[times.month - 1, times.hour]
            for days in ("day", "end")
        )
        return np.where(times.day_of_week < 5, weekday, weekend)

    def prices(structure):
        return np.array([tier["rate"] + tier.get("adj", 0) for (tier,) in rate[structure]])

    per_kw_step = STEP_H * prices("energyratestructure")[periods("energy")]
    flat = prices("flatdemandstructure")[rate["flatdemandmonths"][times[0].month - 1]]
    per_kw = [flat, *prices("demandratestructure")]
    windows = [np.ones(count, bool), *(periods("demand") == p for p in range(len(per_kw) - 1))]
    # The columns are charge, discharge and stored energy for each step, and then the peaks.
    one, none = sparse.eye(count, format="csr"), sparse.csr_matrix((count, count))
    rise, peaks = one - sparse.eye(count, k=-1), np.eye(len(per_kw))
    stored = [-STEP_H * EFFICIENCY * one, STEP_H / EFFICIENCY * one, rise, none[:, : len(per_kw)]]
    under_peaks = [
        sparse.hstack([one, -one, none, -np.tile(peak, (count, 1))], format="csr")[window]
        for peak, window in zip(peaks, windows, strict=True)
    ]
    found = linprog(
        np.concatenate([per_kw_step, -per_kw_step, np.zeros(count), per_kw]),
        sparse.vstack(under_peaks),
        np.concatenate([-load[window] for window in windows]),
        sparse.hstack(stored),
        np.zeros(count),
        [(0, power_kw)] * (2 * count) + [(0, CAPACITY_KWH)] * count + [(0, None)] * len(per_kw),
    )
    assert found.success
    assert load.min() > power_kw, "so nothing is exported"
    return found.fun + per_kw_step @ load


@pytest.mark.slow
@pytest.mark.parametrize("month", ["2018-01", "2018-07"])
def test_with_foresight_a_month_gets_95_percent_of_the_best_saving(month, measured):
    path = measured / "tariffs/sce_tou8.json"
    document = json.loads(path.read_text("utf-8"))
    rate = document.get("items", [document])[0]
    table = pd.read_csv(measured / "raw/ucsd_geisel_load.csv")
    clock = pd.to_datetime(table["DateTime"], format="%m/%d/%Y %H:%M")
    year_kw = table["RealPower"].groupby(clock).mean().asfreq("15min").interpolate()
    load_kw = year_kw.tz_localize("Etc/GMT+8").loc[month]
    without = least_bill(rate, load_kw, 0)
    best_saving = without - least_bill(rate, load_kw, POWER_KW)
    keys = {"meter_load": load_kw, "plant": PLANT, "tariff": path, "days": 31, "step_s": 900}
    (result,) = hessmpc.compare(controllers="hierarchical:perfect", **keys).results.values()
    kpis = result.kpis
    assert kpis["bill_without_storage"] == pytest.approx(without + rate["fixedchargefirstmeter"])
    share = (kpis["bill_without_storage"] - kpis["bill"]) / best_saving
    print(f"{month}: {share:.2%} of {best_saving:.0f}")
    assert 0.95 <= share <= 1 + 1e-6
