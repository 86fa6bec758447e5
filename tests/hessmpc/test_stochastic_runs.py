"""The controller `stochastic` in closed loop, and what every run says of money."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

import hessmpc
from hessmpc.local_service import local_service
from hessmpc.report.comparison import comparison_facts, comparison_table
from tests.hessmpc.house import KEYS, cheap_nights, house, site, sun


def clouds(seed, days=2):
    random = np.random.default_rng(seed)
    return site(days, 1, pv_kw=lambda h: 150 * sun(h) * random.choice([0.15, 1]), load_kw=400.0)


@pytest.mark.parametrize("controller", ["rules", "stochastic", "hierarchical", "battery_only"])
def test_every_controller_states_its_bill_and_the_bill_without_storage(controller, tmp_path):
    """18 h at 1 kW and 0.3, and 6 h of 2 kW in surplus at 0.05."""
    data = site(pv_kw=lambda h: 3 * (9 <= h < 15), load_kw=1, import_price=0.3, export_price=0.05)
    result = hessmpc.simulate(**house(data, controller=controller))
    grid_kw = result.series["grid_kw"]
    bill = (0.3 * grid_kw.clip(lower=0) + 0.05 * grid_kw.clip(upper=0)).sum() / 2
    assert (result.kpis["bill"], result.kpis["bill_without_storage"]) == approx((bill, 5.4 - 0.6))
    result.save(tmp_path)
    assert json.loads((tmp_path / "kpis.json").read_text())["bill"] == approx(bill)
    assert "Bill without storage" in (tmp_path / "report.html").read_text()


def test_with_no_prices_there_is_no_bill():
    assert (
        "bill" not in hessmpc.simulate(**house(site(pv_kw=sun, load_kw=1), controller="rules")).kpis
    )


def test_with_prices_and_a_week_of_history_it_buys_the_days_need_at_night():
    """With 0.5 kW of load and no sun, all 12 kWh of a day can be bought at 0.1."""
    data = site(9, pv_kw=0, load_kw=0.5, import_price=cheap_nights)
    result = hessmpc.simulate(**house(data, controller="stochastic", day="2026-06-08"))
    assert (result.forecast_label, result.scenario.objective) == ("ensemble", "cost")
    assert result.kpis["bill"] == approx(1.2, abs=0.01)
    assert result.references["rules"].kpis["bill"] == approx(0.5 * (6 * 0.1 + 18 * 0.3))


def test_the_users_own_forecast_is_the_centre_of_the_futures():
    """After a week of sun comes a dark day, which only the user's forecast knows of."""
    pv_kw = lambda h: sun(h) * (h < 7 * 24)  # noqa: E731
    data = site(9, pv_kw=pv_kw, load_kw=0.5, import_price=cheap_nights, forecast_pv_kw=pv_kw)
    keys = {"controller": "stochastic", "day": "2026-06-08"}
    assert hessmpc.simulate(**house(data, **keys)).kpis["bill"] == approx(1.2, abs=0.01)
    assert hessmpc.simulate(**house(data.drop(columns="forecast_pv_kw"), **keys)).kpis["bill"] > 2


def test_a_comparison_has_it_by_default_and_allows_for_the_energy_left():
    data = site(pv_kw=0, load_kw=0.25, import_price=0.2)
    results = hessmpc.compare(**house(data, initial_battery_soc=1.0)).results
    assert results["stochastic"].forecast_label == "ensemble"
    for result in results.values():
        assert result.kpis["bill_adjusted"] >= 1.2 - 1e-6
    assert (results["rules"].kpis["bill"], results["rules"].kpis["bill_adjusted"]) == approx(
        (0, 1.2)
    )
    assert "Adjusted bill" in comparison_table(results).header
    assert comparison_facts(results)["Bill without storage"] == "1.20"


def test_held_values_stay_and_linear_ones_run_between_their_centres():
    data = site(minutes=60, pv_kw=0, load_kw=lambda h: 4 * (h >= 1))
    for interpolation, load_kw in (("hold", [0, 0, 4, 4]), ("linear", [0, 1, 3, 4])):
        keys = house(data, controller="rules", interpolation=interpolation)
        assert hessmpc.simulate(**keys).series["load_kw"].tolist()[:4] == approx(load_kw)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"step_s": 60}, "too long for a supercapacitor"),
        ({"step_s": 3600, "plant": KEYS}, "should divide slot_s"),
        ({"step_s": 7}, "step_s: input should be 1, 2, 5"),
        ({"slot_s": 420}, "divide a day"),
    ],
)
def test_a_step_that_cannot_work_is_refused(keys, words):
    with pytest.raises(hessmpc.InputError, match=words):
        hessmpc.load_scenario(**keys)


@pytest.mark.parametrize("step_s", [60, 900])
@pytest.mark.parametrize(
    "controller", ["stochastic", "hierarchical", "filter", "ramp_rate", "fuzzy"]
)
def test_every_controller_balances_at_the_datas_own_step(controller, step_s):
    keys = house(site(pv_kw=sun, load_kw=1), controller=controller, step_s=step_s, horizon_min=5)
    series = hessmpc.compare(None, [keys.pop("controller")], **keys).results[controller].series
    assert len(series) == 86_400 // step_s
    assert series[["pv_supply_kw", "battery_kw", "grid_kw"]].sum(axis=1).tolist() == approx(
        [1] * len(series)
    )


@pytest.fixture(scope="module")
def cloudy_day():
    return hessmpc.simulate(data=clouds(0), day="2026-06-02", controller="stochastic")


def test_changing_later_data_changes_nothing_earlier(cloudy_day):
    other = pd.concat([clouds(0)[:"2026-06-02 12:01"], 0.5 * clouds(1)["2026-06-02 12:02":]])
    changed = hessmpc.simulate(data=other, day="2026-06-02", controller="stochastic").series
    before = slice("2026-06-02 12:01:20")  # From here on, interpolation reaches the new values.
    assert changed[before].to_dict() == cloudy_day.series[before].to_dict()
    assert not changed["grid_kw"].equals(cloudy_day.series["grid_kw"])


@pytest.mark.slow
def test_a_run_through_the_service_is_the_run_in_process(cloudy_day):
    with local_service(workers=1) as url:
        remote = hessmpc.simulate(
            data=clouds(0), day="2026-06-02", controller="stochastic", url=url
        )
    assert remote.series.equals(cloudy_day.series)


def test_under_generated_clouds_it_breaks_fewer_blocks_than_the_filter(cloudy_day):
    rival = cloudy_day.references["filter"]
    assert cloudy_day.kpis["grid_held_pct"] > rival.kpis["grid_held_pct"]
    assert cloudy_day.kpis["unserved_kwh"] == 0


@pytest.mark.slow
def test_a_study_and_a_sizing_take_it(tmp_path):
    site(pv_kw=0, load_kw=95, import_price=0.2).rename_axis("time").to_csv(tmp_path / "site.csv")
    text = 'data = "site.csv"\ncontroller = "stochastic"\n[sweep]\nbroken_block_cost = [1, 50]\n'
    (tmp_path / "study.toml").write_text(text)
    table = hessmpc.run_study(tmp_path / "study.toml", tmp_path / "out", workers=1).table
    assert table["forecast_label"].tolist() == ["ensemble"] * 2
    assert table["bill"].tolist() == approx([24 * 100 * 0.2] * 2, rel=0.01)
    assert hessmpc.size(data=tmp_path / "site.csv", controller="stochastic").capacity_kwh == 0


def test_a_large_supercapacitor_does_not_keep_the_battery_from_its_work():
    """Six sunny hours store 10 kWh, which covers the 6 kWh of the evening with no import."""
    data = site(3, pv_kw=lambda h: 3 * (9 <= h % 24 < 15), load_kw=lambda h: 1 * (h % 24 >= 18))
    keys = house(data, step_s=10, block_s=10, day="2026-06-02", initial_supercap_soc=1.0)
    keys["plant"] = KEYS | {
        "supercap": {"capacity_kwh": 4, "max_charge_kw": 5, "max_discharge_kw": 5}
    }
    result = hessmpc.compare(None, ["stochastic"], **keys).results["stochastic"]
    assert result.kpis["import_kwh"] == approx(0, abs=0.05)
    assert result.series["battery_kw"].clip(lower=0).sum() / 360 == approx(6, abs=0.5)
