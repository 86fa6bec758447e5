"""The optimiser's year against a linear program that shares nothing with it, and against bills."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import hessmpc
from hessmpc.data.joining import load_profile
from hessmpc.records import StoreSize
from hessmpc.runs.buying.foresight import Foresight
from hessmpc.runs.buying.space import Space
from hessmpc.runs.buying.trials import Trials
from hessmpc_optimization.sizing import year

PER_KWH, PER_KW, YEARS, EFFICIENCY, STEP_H = 300, 450, 12, 0.95, 0.25
BATTERY = {"charge_efficiency": EFFICIENCY, "discharge_efficiency": EFFICIENCY}
BATTERY |= {"converter_efficiency": 1, "min_soc": 0}


def optimiser(**keys):
    scenario = hessmpc.load_scenario(controller="rules", interpolation="hold", **keys)
    profile = load_profile(scenario, scenario.sited_plant)
    trials = Trials(scenario, profile, None)
    return Foresight(Space(scenario, profile, trials.without)), trials


def least_yearly_cost(rate, net_kw, size=None):
    """By quarter hours, from the database's own fields. Export earns nothing.

    The columns are import, charge, discharge and energy for each step, then kWh, kW and the peaks.
    """
    times, count, years = net_kw.index, len(net_kw), len(net_kw) / (365 * 96)

    def periods(kind):
        weekday, weekend = (
            np.array(rate[f"{kind}week{days}schedule"])[times.month - 1, times.hour]
            for days in ("day", "end")
        )
        return np.where(times.day_of_week < 5, weekday, weekend)

    def prices(structure):
        return np.array([tiers[0]["rate"] + tiers[0].get("adj", 0) for tiers in rate[structure]])

    windows, per_kw = [], []
    for month in np.unique(times.month):
        own, charges = times.month == month, []
        if "flatdemandstructure" in rate:
            charges += [(own, prices("flatdemandstructure")[rate["flatdemandmonths"][month - 1]])]
        if "demandratestructure" in rate:
            each = enumerate(prices("demandratestructure"))
            charges += [(own & (periods("demand") == period), price) for period, price in each]
        for window, price in charges:
            if price and window.any():
                windows.append(window)
                per_kw.append(12 * price * own.mean())
    one, none = sparse.eye(count, format="csr"), sparse.csr_matrix((count, count))

    def less(column):
        entries = (-np.ones(count), (np.arange(count), np.full(count, column)))
        return sparse.csr_matrix(entries, (count, 2 + len(per_kw)))

    rows = [
        sparse.hstack([-one, one, -one, none, 0 * less(0)]),
        sparse.hstack([none, none, none, one, less(0)]),
        sparse.hstack([none, one, one, none, less(1)]),
        *(
            sparse.hstack([one, none, none, none, less(2 + n)], format="csr")[window]
            for n, window in enumerate(windows)
        ),
    ]
    rise = one - sparse.eye(count, k=-1) - sparse.eye(count, k=count - 1)
    stored = [none, -STEP_H * EFFICIENCY * one, STEP_H / EFFICIENCY * one, rise, 0 * less(0)]
    per_kwh = STEP_H / years * prices("energyratestructure")[periods("energy")]
    sizes = [(each, each) for each in size] if size else [(0, None)] * 2
    found = linprog(
        np.concatenate([per_kwh, np.zeros(3 * count), [PER_KWH / YEARS, PER_KW / YEARS], per_kw]),
        sparse.vstack(rows),
        np.append(-net_kw, np.zeros(sum(row.shape[0] for row in rows) - count)),
        sparse.hstack(stored),
        np.zeros(count),
        [(0, None)] * 4 * count + sizes + [(0, None)] * len(per_kw),
    )
    assert found.success
    return found.fun


def building(measured, name, tariff, days, first="2018-05-22"):
    """Its keys, its tariff's own fields and its load less PV. The sun is that of another site."""
    table = pd.read_csv(measured / f"raw/ucsd_{name}_load.csv")
    clock = pd.to_datetime(table["DateTime"], format="%m/%d/%Y %H:%M")
    load_kw = table["RealPower"].groupby(clock).mean().asfreq("15min").interpolate().loc["2018"]
    sun = pd.read_csv(measured / "sites/pymgrid_2.csv")["pv_kw"].to_numpy()
    pv_kw = np.repeat(sun / sun.max(), 4) * round(0.6 * load_kw.mean())
    data = pd.DataFrame({"meter_load_kw": load_kw, "meter_pv_kw": pv_kw}).tz_localize("Etc/GMT+8")
    data = data.loc[first:].iloc[: 96 * days]
    path = measured / f"tariffs/{tariff}.json"
    document = json.loads(path.read_text("utf-8"))
    keys = {
        "meter_load": data["meter_load_kw"],
        "meter_pv": data["meter_pv_kw"],
        "tariff": path,
        "days": days,
        "step_s": 900,
        "plant": {
            "preset": "plain",
            "pv": {"rated_kw": pv_kw.max()},
            "battery": BATTERY,
            "grid": {"inverter_efficiency": 1},
        },
        "costs": {
            "battery": {"price_per_kwh": PER_KWH, "price_per_kw": PER_KW, "life_years": YEARS}
        },
    }
    return keys, document.get("items", [document])[0], data["meter_load_kw"] - data["meter_pv_kw"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tariff"), [("geisel", "sce_tou8"), ("music", "sce_tou8"), ("music", "sce_ev9")]
)
def test_sizes_from_hourly_steps_cost_within_half_a_percent_of_the_least(
    name, tariff, measured, monkeypatch
):
    monkeypatch.setattr(year, "MOST_STEPS", 0)  # Hourly steps, as a whole year gets.
    keys, rate, net_kw = building(measured, name, tariff, days=21)
    foresight, trials = optimiser(**keys)
    size = StoreSize(*foresight.best()[:2])
    least, without = least_yearly_cost(rate, net_kw), least_yearly_cost(rate, net_kw, (0, 0))
    ours = least_yearly_cost(rate, net_kw, size)
    assert least < 0.99 * without
    assert ours - least < min(0.005 * least, 0.05 * (without - least))
    owning = (PER_KWH * size.capacity_kwh + PER_KW * size.power_kw) / YEARS
    saving = foresight.saving_per_year(trials.nothing._replace(battery=size))
    assert saving == pytest.approx(without - ours + owning, rel=0.05)


TIERS = [{"per_kwh": 0.1, "tiers": [{"above_kwh": 500, "per_kwh": 0.3}]}]
FLAT, SOLD = [{"per_kwh": 0.3}], [{"per_kwh": 0.05}]
TARIFFS = {
    "rising tiers": {"imports": TIERS, "tax": 0.2},
    "falling tiers": {"imports": [{"per_kwh": 0.3, "tiers": [{"above_kwh": 50, "per_kwh": 0.1}]}]},
    "daily tiers": {
        "imports": [
            {"per_kwh": 0.1, "tier_period": "day", "tiers": [{"above_kwh": 20, "per_kwh": 0.4}]}
        ]
    },
    "tiers of export": {
        "imports": FLAT,
        "exports": [{"per_kwh": 0.2, "tiers": [{"above_kwh": 300, "per_kwh": 0.02}]}],
    },
    "a netted month": {"imports": FLAT, "exports": SOLD, "netting": "month"},
    "a netted year": {"imports": FLAT, "exports": SOLD, "netting": "year"},
    "a ratchet": {
        "imports": FLAT,
        "demand": [{"per_kw": 20, "ratchet": 0.9, "hours": "10:00-14:00"}],
    },
    "a contract": {
        "imports": FLAT,
        "demand": [{"per_kw": 10, "contract_kw": 2, "excess_per_kw": 40, "hours": "10:00-14:00"}],
    },
    "a daily price of demand": {
        "imports": FLAT,
        "demand": [{"per_kw": 1, "price_period": "day", "minutes": 60, "hours": "10:00-14:00"}],
    },
}


@pytest.mark.parametrize("name", TARIFFS)
def test_an_array_alone_saves_with_foresight_what_the_bills_say(name):
    """With no store there is nothing to decide, so the ledger is an independent check."""
    times = pd.date_range("2026-06-21", periods=24 * 20, freq="h", tz="UTC")
    pv_kw = pd.Series(1.0 * times.hour.isin(range(9, 15)), times)
    load_kw = pd.Series(np.where(times.month == 6, 4.0, 1.5), times)
    foresight, trials = optimiser(
        meter_pv=pv_kw,
        meter_load=load_kw,
        tariff=TARIFFS[name],
        days=20,
        step_s=1800,
        plant={"preset": "plain", "pv": {"rated_kw": 1}},
        costs={"pv": {"price_per_kw": 1000, "max_kw": 20}},
    )
    for kw in (1.0, 3.0) if name == "falling tiers" else (1.0, 3.0, 9.0):
        trials.run([choice := trials.nothing._replace(pv_kw=kw)])
        billed = trials.offers[choice].saving_per_year
        assert foresight.saving_per_year(choice) == pytest.approx(billed, rel=1e-6)
