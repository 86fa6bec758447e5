"""Scheduled stores in the less usual places and hours."""

import pytest

import hessmpc
from tests.hessmpc.test_scheduled_stores import CAR, HOUSE_DAY, TANK, home, plant

approx = pytest.approx


def test_a_trip_may_end_on_the_next_day():
    shift = {"days": "mon", "leave": "22:00", "back": "06:00", "kwh": 6, "soc": 0.6}
    run = home(stores={"car": {"trips": [shift], "initial_soc": 0.6}}, controller="rules", days=2)
    car_kw = run.series["car_kw"]
    assert f"{car_kw[car_kw < 0].index[0]:%a %H:%M}" == "Tue 06:00"
    assert run.kpis["car_charged_kwh"] == approx(6)


def test_a_car_that_may_not_import_adds_nothing_to_the_bill_without_storage():
    solar = plant(car=CAR | {"charge_from_grid": False})
    run = home(plant=solar, controller="rules", days=1)
    assert run.kpis["bill_without_storage"] == approx(HOUSE_DAY)


@pytest.mark.parametrize(("at", "key"), [("bus", "scheduled_kw"), ("meter", "meter_scheduled_kw")])
def test_a_replan_of_the_lower_layer_has_the_car_on_its_own_side(at, key):
    sent = []

    class Spy(hessmpc.Planner):
        def plan(self, request):
            sent.append(request)
            return super().plan(request)

    time_s = 1_780_272_000
    pmu = hessmpc.Pmu(
        Spy(), hessmpc.Plant(**plant(car=CAR | {"at": at})), horizon_min=5, clock=lambda: time_s,
        stores={"car": {"min_soc": 0.8, "initial_soc": 0.1}},
    )  # fmt: skip
    for _ in range(2):
        pmu.step(pv_kw=0, load_kw=0.5, battery_soc=0, supercap_soc=0)
        time_s += 300
    assert sent[-1].upper is None
    assert getattr(sent[-1].lower, key) == approx([-11] * 30)


def test_a_tanks_standby_loss_and_its_last_energy_count_in_heat():
    def planned(value):
        return hessmpc.plan(
            start="2026-06-01T00:00Z",
            plant=plant(tank=TANK | {"standby_kw": 0.3}),
            state={"store_soc": {"tank": 0.2}},
            upper={"pv_kw": [0], "load_kw": 0, "import_price": 0.3, "step_s": 3600}
            | {"stores": {"tank": {"stored_energy_value": value}}},
            options={"objective": "cost", "deadline_ms": 60_000},
        ).upper.stores["tank"]

    # A kWh of heat costs 0.10.
    assert planned(0.09).soc == approx([0.2, 0.2 - 0.3 / 15])
    assert planned(0.11).soc == approx([0.2, 0.2 + (3 * 2 - 0.3) / 15])


def test_a_peak_that_is_paid_for_ends_with_its_month():
    plan = hessmpc.plan(
        start="2026-06-30T23:30+02:00",
        timezone="Europe/Berlin",
        plant=plant(),
        state={"peak_kw": 10},
        upper={"pv_kw": [0, 0], "load_kw": 4, "import_price": 0},
        options={"objective": "cost", "peak_price_per_kw": 5, "deadline_ms": 60_000},
    )
    assert plan.upper.objective == approx(4 * 5)
