"""A generator and outages in plans, runs and a PMU, against hand calculations."""

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc.local_service import local_service
from hessmpc.runs.comparison import compare
from hessmpc_plant.outages import GridRecord

approx = pytest.approx
START = pd.Timestamp("2026-06-01T00:00Z")
ENGINE = {"rated_kw": 50, "min_kw": 20, "cost_per_kwh": 0.5, "cost_per_hour": 4}
BATTERY = {
    "capacity_kwh": 40, "max_charge_kw": 40, "max_discharge_kw": 40, "min_soc": 0, "max_soc": 1,
    "charge_efficiency": 1, "discharge_efficiency": 1, "converter_efficiency": 1,
}  # fmt: skip
LINK = {"inverter_efficiency": 1}
OFF_GRID = LINK | {"max_import_kw": 0, "max_export_kw": 0}
BY_SOLVER, BY_RECURSION, BY_RULE = {}, {"scenarios": [{}]}, 1e-6


def plant_of(grid=OFF_GRID, battery=None, **generator):
    plant = {"preset": "plain", "pv": {"rated_kw": 50, "converter_efficiency": 1}, "grid": grid}
    plant |= {"site": {"timezone": "UTC"}} | ({"battery": battery} if battery else {})
    return plant | {"generator": ENGINE | generator}


def plan(plant, load_kw, state=None, options=None, **upper):
    return hessmpc.plan(
        start=START.isoformat(),
        plant=plant,
        state={"battery_soc": 0} | (state or {}),
        upper={"pv_kw": [0] * len(load_kw), "load_kw": load_kw, "step_s": 3600} | upper,
        options={"objective": "cost", "deadline_ms": 60_000} | (options or {}),
    )


def run(plant, controller, days=1, step_s=3600, past_days=0, **keys):
    hours = pd.date_range(
        START - pd.Timedelta(days=past_days), START + pd.Timedelta(days=days), freq="h"
    )
    keys = {"load": 10, "day": START.date(), "days": days, "slot_s": 3600} | keys
    keys |= {"pv": pd.Series(0.0, hours[:-1]), "plant": plant, "step_s": step_s}
    return compare(None, [controller], **keys).results[controller]


@pytest.mark.parametrize("method", [BY_SOLVER, BY_RECURSION])
class TestAPlan:
    def test_runs_it_for_one_hour_and_stores_the_rest(self, method):
        found = plan(
            plant_of(battery=BATTERY), [10] * 4, options={"stored_energy_value": 0}, **method
        )
        near = 0.04 if method else 1e-6  # The recursion knows the SoC at some levels only.
        assert found.upper.generator.power_kw == approx([40, 0, 0, 0], rel=near)
        assert found.upper.objective == approx(0.5 * 40 + 4, rel=near)

    def test_keeps_the_least_run_time_and_dumps_what_nothing_takes(self, method):
        own = plan(plant_of(min_run_min=150), [0, 30, 0, 5, 0], **method).upper.generator
        assert sum(kw > 0 for kw in own.power_kw) == 3
        assert (sum(own.power_kw), sum(own.dumped_kw)) == approx((70, 35))

    def test_goes_on_with_a_run_that_has_begun(self, method):
        found = plan(plant_of(min_run_min=120), [0] * 3, {"generator_run_s": 1800}, **method)
        assert found.upper.generator.power_kw == approx([20, 20, 0])

    def test_counts_a_shortened_first_step_toward_the_least_run_time(self, method):
        late, hourly = START + pd.Timedelta(minutes=45), {"step_s": 3600, "start": START}
        found = hessmpc.plan(
            start=late.isoformat(), plant=plant_of(min_run_min=60), options={"objective": "cost"},
            upper={"pv_kw": [0] * 3, "load_kw": [30, 0, 0]} | hourly | method,
        )  # fmt: skip
        assert found.upper.generator.power_kw == approx([30, 20, 0])

    @pytest.mark.parametrize(("per_start", "between_kw"), [(13, 0), (15, 20)])
    def test_idles_where_a_start_costs_more_than_an_hour(self, method, per_start, between_kw):
        found = plan(plant_of(cost_per_start=per_start), [30, 0, 30], **method)
        assert found.upper.generator.power_kw == approx([30, between_kw, 30])

    def test_uses_it_where_it_is_cheaper_or_the_grid_is_down_and_never_exports(self, method):
        lists = {"import_price": [0.1, 0.1, 0.9], "export_price": [0, 0, 0.8]}
        found = plan(plant_of(LINK), [30] * 3, grid_available=[1, 0, 1], **lists, **method).upper
        assert found.generator.power_kw == approx([0, 30, 30])
        assert found.grid_kw == approx([30, 0, 0])

    def test_serves_the_critical_share_and_prices_what_is_shed(self, method):
        options = {"critical_share": 0.6, "unserved_cost_per_kwh": 10}
        found = plan(plant_of(LINK), [100], None, options, grid_available=False, **method)
        assert (found.status, found.upper.unserved_kw) == ("relaxed", approx([10]))
        assert found.upper.objective == approx(0.5 * 50 + 4 + 10 * 10)


def test_the_fallback_starts_it_rather_than_shed_load():
    state, options = {"battery_soc": 0.5}, {"deadline_ms": BY_RULE}
    found = plan(plant_of(battery=BATTERY, start_delay_s=600), [15, 15, 60], state, options)
    assert found.status == "fallback"
    assert found.upper.generator.power_kw == approx([0, 20, 50])
    assert found.upper.unserved_kw == [0, 0, 0]


@pytest.mark.parametrize(("shed_price", "kept_soc"), [(10, 0.75), (1.5, 0.25), (0.4, 0)])
def test_the_reserve_is_what_the_price_of_shed_load_justifies(shed_price, kept_soc):
    """A kWh spent now saves 0.3, and is refilled for nothing once the grid is next up.

    With an outage after one hour in three that lasts each further hour at odds of a half, the
    first, second and third 10 kWh are needed with the chances 1/3, 1/6 and 1/12.
    """
    plant = plant_of(LINK, BATTERY, rated_kw=0)
    risk = {"outage_risk": {"mean_up_h": 3, "mean_down_h": 2}, "import_price": [0.3, 0, 0, 0]}
    options = {"unserved_cost_per_kwh": shed_price, "stored_energy_value": 0}
    found = plan(plant, [40, 10, 10, 10], {"battery_soc": 1}, options, **risk, **BY_RECURSION)
    assert found.policy.spend_above_soc == approx(kept_soc, abs=0.015)


@pytest.mark.parametrize(("down_for_h", "made_kw"), [(0, 40), (3, 20)])
def test_it_charges_the_battery_only_if_the_outage_is_not_about_to_end(down_for_h, made_kw):
    """All outages have lasted 4 h, and the grid is far cheaper."""
    risk = {"mean_up_h": 1e6, "mean_down_h": 4, "lengths_h": [4] * 200, "down_for_h": down_for_h}
    lists = {"import_price": 0.01, "grid_available": [0, 1, 1, 1, 1], "outage_risk": risk}
    found = plan(plant_of(LINK, BATTERY), [10] * 5, **lists, **BY_RECURSION)
    assert found.upper.generator.power_kw[0] == approx(made_kw, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"plant": plant_of(min_kw=60)}, "min_kw 60 is above rated_kw 50"),
        ({"plant": {}, "generator": {"available": 0}}, r"no table \[plant.generator\]"),
        ({"outages": [{"hours": "18-20"}]}, r"outages\[0\].hours"),
        ({"grid_available": 0.5}, "grid_available is 1 for yes and 0 for no"),
        ({"critical_share": 40}, "looks like percent"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(keys, words):
    with pytest.raises(hessmpc.InputError, match=words):
        run(**{"plant": plant_of(), "controller": "load_following"} | keys)


@pytest.mark.parametrize(
    ("rule", "pattern_kw"),
    [
        ("load_following", [20, 0]),
        ("cycle_charging", [50, 0, 0, 0, 0]),
    ],
)
def test_the_two_rules(rule, pattern_kw):
    result = run(plant_of(battery=BATTERY, cost_per_start=1), rule)
    made_kw = np.resize(pattern_kw, 24)
    assert result.series["generator_kw"].tolist() == approx(made_kw.tolist())
    hours = np.count_nonzero(made_kw)
    assert (result.kpis["generator_hours"], result.kpis["generator_starts"]) == (hours, hours)
    assert result.kpis["operating_cost"] == approx(0.5 * made_kw.sum() + (4 + 1) * hours)


def test_cycle_charging_goes_on_until_its_soc():
    plant = plant_of(battery=BATTERY | {"max_charge_kw": 15})
    made_kw = run(plant, "cycle_charging:cycle_charging.until_soc=0.7").series["generator_kw"]
    assert made_kw.tolist()[:6] == approx([25, 25, 0, 0, 0, 25])


def test_in_a_timetabled_outage_only_the_critical_share_is_served():
    outages = [{"days": "mon", "hours": "18:00-20:30"}, {"days": "sun", "hours": "23:00-01:00"}]
    keys = {"critical_share": 0.4, "unserved_cost_per_kwh": 2, "import_price": 0.1}
    kpis = run(plant_of(LINK, rated_kw=0), "rules", outages=outages, **keys).kpis
    assert (kpis["outage_hours"], kpis["dark_hours"], kpis["unserved_kwh"]) == approx((4, 4, 16))
    assert kpis["operating_cost"] == approx(20 * 10 * 0.1 + 16 * 2)


@pytest.mark.slow
@pytest.mark.parametrize(("supercap_kwh", "dark_s"), [(0, 30), (0.06, 10), (0.2, 0)])
def test_the_stores_bridge_its_start_if_they_can(supercap_kwh, dark_s):
    """10 kW for 10 s are 0.028 kWh."""
    supercap = BATTERY | {"capacity_kwh": supercap_kwh}
    plant = plant_of(LINK, start_delay_s=30, min_run_min=60) | {"supercap": supercap}
    keys = {"outages": [{"hours": "01:00-01:30"}], "initial_supercap_soc": 1}
    result = run(plant, "load_following", step_s=10, **keys)
    assert result.kpis["dark_hours"] * 3600 == approx(dark_s)


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["stochastic:perfect", "stochastic", "battery_only:perfect"])
def test_an_outage_changes_nothing_before_it_begins_unless_it_is_announced(controller):
    def morning(**keys):
        plant = plant_of(LINK, BATTERY | {"charge_efficiency": 0.9})
        series = run(plant, controller, import_price=0.1, critical_share=0.5, **keys).series
        return series.filter(["grid_kw", "battery_kw", "generator_kw"]).to_numpy()[:12]

    noon = [{"hours": "12:00-16:00"}]
    assert np.array_equal(morning(outages=noon), undisturbed := morning(grid_available=1))
    assert not np.allclose(morning(outages=noon, outages_announced=True), undisturbed, atol=1)


def test_the_record_gives_the_mean_lengths_of_the_last_four_weeks():
    record, day = GridRecord(), [1.0] * 20 + [0.0] * 2 + [1.0] * 2
    record.recall(0, 3600, np.array([0.0] * 240 + day * 28))
    risk = record.risk((240 + 24 * 28) * 3600)
    assert (risk.mean_up_h, risk.mean_down_h) == approx((22, 2))
    assert risk.lengths_h == [2] * 28
    assert record.risk((240 + 24 * 57) * 3600) is None


@pytest.mark.slow
def test_a_site_that_has_seen_outages_keeps_a_reserve_also_through_a_service():
    plant = plant_of(LINK, BATTERY, rated_kw=0)
    keys = {"outages": [{"hours": "12:00-14:00"}], "import_price": 0.1, "unserved_cost_per_kwh": 10}
    assert run(plant, "stochastic", **keys).kpis["unserved_kwh"] == approx(20)
    assert run(plant, "stochastic", past_days=7, **keys).kpis["unserved_kwh"] == 0
    plant, keys = plant_of(LINK, BATTERY | {"capacity_kwh": 15}), keys | {"past_days": 7}
    with local_service(workers=1) as url:
        served = run(plant, "stochastic", url=url, **keys).series
    pd.testing.assert_frame_equal(served, run(plant, "stochastic", **keys).series)
    assert served["generator_kw"].any()


class Live:
    def __init__(self, plant, controller, **keys):
        self.time_s, self.requests, self.planner = START.timestamp(), [], hessmpc.Planner()
        options = hessmpc.Options(block_s=10, deadline_ms=5000, critical_share=0.5)
        keys |= {"controller": controller, "horizon_min": 1, "clock": lambda: self.time_s}
        self.pmu = hessmpc.Pmu(self, hessmpc.Plant(**plant), options, **keys)

    def plan(self, request):
        self.requests.append(request)
        return self.planner.plan(request)

    def step(self, load_kw=30, **readings):
        command = self.pmu.step(pv_kw=0, load_kw=load_kw, battery_soc=0, supercap_soc=0, **readings)
        self.time_s += 10
        return command.grid_kw, self.pmu.scheduled_kw["generator"], command.unserved_kw


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["hierarchical", "stochastic"])
def test_a_pmu_starts_it_when_the_grid_fails_and_stops_it_afterwards(controller):
    live = Live(plant_of(LINK, start_delay_s=20), controller, prices=lambda *_: (0.1, 0))
    assert live.step(60, grid_available=True) == approx((60, 0, 0))
    down = [live.step(grid_available=False) for _ in range(4)]
    assert [(grid_kw, kw > 0, shed_kw) for grid_kw, kw, shed_kw in down] == [
        (0, True, approx(shed_kw)) for shed_kw in (30, 30, 0, 0)
    ]
    assert down[-1][1] == approx(30)
    assert live.step(60, grid_available=True) == approx((60, 0, 0))


@pytest.mark.slow
def test_a_pmu_follows_a_timetable_and_remembers_outages_over_a_restart(tmp_path):
    keys = {"prices": lambda *_: (0.1, 0), "state_file": tmp_path / "state.npz"}
    live = Live(plant_of(LINK), "stochastic", outages=[{"hours": "00:01-00:02"}], **keys)
    assert [live.step()[0] for _ in range(13)] == approx([30] * 6 + [0] * 6 + [30])
    live.pmu.save()
    later = Live(plant_of(LINK), "stochastic", **keys)
    later.time_s = live.time_s
    later.step()
    assert later.requests[0].upper.outage_risk.mean_down_h == approx((1 / 60 + 2) / 2)
