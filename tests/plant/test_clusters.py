import pytest
from hypothesis import given
from hypothesis import strategies as st

import hessmpc
from hessmpc import BatteryArray, InputError, Plant

LOSSLESS = dict.fromkeys(("charge_efficiency", "converter_efficiency"), 1)
PLANT = Plant().updated({"battery": LOSSLESS})  # Its window is 0.5 to 0.9.


def cluster(capacity_kwh, soc, rating_kw=100, available=True):
    ratings = {"max_charge_kw": rating_kw, "max_discharge_kw": rating_kw}
    return {"capacity_kwh": capacity_kwh, "soc": soc, "available": available, **ratings}


def after(clusters, shares_kw, hours):
    return [
        each | {"soc": each["soc"] - kw * hours / each["capacity_kwh"]}
        for each, kw in zip(clusters, shares_kw, strict=True)
    ]


def test_clusters_give_by_energy_left_and_take_by_room_left_within_their_ratings():
    array = BatteryArray(PLANT, [cluster(900, 0.8), cluster(500, 0.6), cluster(9, 0.9, 9, False)])
    assert array.soc == pytest.approx(1020 / 1400)
    assert array.share(64, 300) == pytest.approx([54, 10, 0])
    assert array.share(-48, 300) == pytest.approx([-18, -30, 0])
    assert array.share(160, 300) == pytest.approx([100, 60, 0])


CLUSTERS = st.builds(cluster, st.floats(1, 500), st.floats(0, 1), st.floats(0, 200), st.booleans())


@given(st.lists(CLUSTERS, min_size=1, max_size=6), st.floats(-500, 500))
def test_shares_add_up_and_no_cluster_leaves_its_window_or_rating(clusters, power_kw):
    array = BatteryArray(PLANT, clusters)
    shares_kw, (low_kw, high_kw) = array.share(power_kw, 1800), array.range_kw(1800)
    assert sum(shares_kw) == pytest.approx(min(max(power_kw, low_kw), high_kw), abs=1e-9)
    for was, now, kw in zip(clusters, after(clusters, shares_kw, 0.5), shares_kw, strict=True):
        assert min(was["soc"], 0.5) - 1e-9 <= now["soc"] <= max(was["soc"], 0.9) + 1e-9
        assert abs(kw) <= was["max_charge_kw"] * was["available"]
        assert kw * power_kw >= 0


def test_unequal_socs_converge_over_a_cycle():
    clusters, gaps = [cluster(300, 0.85), cluster(100, 0.55)], []
    for power_kw in [40] * 8 + [-40] * 12:
        clusters = after(clusters, BatteryArray(PLANT, clusters).share(power_kw, 900), 0.25)
        gaps.append(clusters[0]["soc"] - clusters[1]["soc"])
    assert gaps == sorted(gaps, reverse=True)
    # Of 110 kWh left 30 remain; then of 130 kWh of room 10 remain.
    assert gaps[-1] == pytest.approx(0.3 * 30 / 110 * 10 / 130)


@pytest.mark.parametrize(("working", "battery_kw"), [(2, 200), (1, 100), (0, 0)])
def test_a_lost_cluster_lowers_the_next_plan(working, battery_kw):
    array = BatteryArray(PLANT, [cluster(500, 0.9, available=n < working) for n in range(2)])
    request = {"start": "2026-06-01T00:00:00Z", "state": {"battery_soc": array.soc}}
    request |= {"upper": {"pv_kw": [0], "load_kw": 300}, "options": {"deadline_ms": 60_000}}
    plan = hessmpc.plan(request | {"plant": array.plant.request_keys()})
    assert plan.setpoints.battery_kw == pytest.approx([battery_kw])


def test_a_bad_reading_names_its_cluster():
    with pytest.raises(InputError, match=r"clusters\[1\].soc: 80 looks like percent"):
        BatteryArray(PLANT, [cluster(1, 0.5), cluster(1, 80)])
