"""Runs, comparisons, studies and sizing under a tariff, with bills worked out by hand."""

import pandas as pd
import pytest

import hessmpc

HOURS = pd.date_range("2026-06-30", periods=48, freq="h", tz="Europe/Amsterdam")
TARIFF = {
    "currency": "EUR",
    "tax": 0.25,
    "fixed_per_day": 1,
    "import": [{"per_kwh": 0.2}, {"per_kwh": 0.2, "hours": "18:00-20:00"}],
    "export": [{"per_kwh": 0.05}],
    "demand": [{"per_kw": 4, "minutes": 60}],
}
LOSSLESS = {"converter_efficiency": 1, "charge_efficiency": 1, "discharge_efficiency": 1}


def shop(**keys):
    """It draws 2 kW, and 6 kW from 18:00 to 20:00, on the last day of June and the next."""
    battery = {"capacity_kwh": 8, "min_soc": 0, "max_soc": 1, **LOSSLESS}
    return {
        "pv": pd.Series(0.0, HOURS),
        "meter_load": pd.Series(2.0 + 4 * HOURS.hour.isin([18, 19]), HOURS),
        "interpolation": "hold",
        "plant": {
            "preset": "plain",
            "battery": battery | {"max_charge_kw": 4, "max_discharge_kw": 4},
            "grid": {"inverter_efficiency": 1},
        },
        "tariff": TARIFF,
        "step_s": 900,
        "days": 2,
    } | keys


def test_a_run_is_billed_month_by_month_under_the_whole_tariff():
    result = hessmpc.simulate(**shop(controller="rules"))
    energy, demand, fixed = 1.25 * (44 * 0.2 + 12 * 0.4), 1.25 * 4 * 6, 1.25
    assert list(result.bills.index) == ["2026-06", "2026-07"]
    for part, amount in {"energy": energy, "demand": demand, "fixed": fixed}.items():
        assert list(result.bills[f"{part}_without_storage"]) == pytest.approx([amount] * 2)
    assert result.kpis["bill_without_storage"] == pytest.approx(2 * (energy + demand + fixed))
    assert result.kpis["peak_import_kw"] == pytest.approx(6)
    prices = result.series[["import_price", "export_price"]]
    assert list(prices.loc["2026-06-30 17:45"]) == pytest.approx([0.25, 0.05])
    assert list(prices.loc["2026-06-30 18:00"]) == pytest.approx([0.5, 0.05])
