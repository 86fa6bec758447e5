"""Wrong forecasts, restarts, gaps and bad readings, on the lossless house."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from hessmpc import InputError, Planner, PlannerUnavailableError
from tests.hessmpc.house import MIDNIGHT_S, PLANT, House, learnt, own, sun

NO_EXPORT = PLANT.updated({"grid": {"max_export_kw": 0}})
each_forecast = pytest.mark.parametrize(
    ("controller", "name"),
    [("stochastic", "ensemble"), ("hierarchical", "adaptive"), ("hierarchical", "persistence")],
)
each_controller = pytest.mark.parametrize("controller", ["stochastic", "hierarchical"])


class Line:
    """A planner behind a line that can be cut."""

    def __init__(self, cut=False):
        self.cut = cut

    def plan(self, request):
        if self.cut:
            raise PlannerUnavailableError("down")
        return Planner().plan(request)


@pytest.mark.parametrize(
    ("hour", "soc", "true_kw", "told_kw", "plant"),
    [
        (11, 0.0, (1, 1), (lambda h: 4 * (11 <= h % 24 < 14), 1), PLANT),
        (11, 0.3, (4, 1), (lambda h: 1 * (8 <= h % 24 < 16), 1), NO_EXPORT),
        (20, 0.9, (0, 2.4), (sun, 0.4), PLANT),
        (20, 0.9, (0, 0.3), (sun, lambda h: 3 * (20 <= h % 24 < 22)), PLANT),
    ],
    ids=["less sun", "more sun", "more load", "less load"],
)
def test_a_wrong_forecast_costs_nothing_that_the_battery_can_spare(
    hour, soc, true_kw, told_kw, plant
):
    house = House(soc, plant, forecast=own(pv_kw=told_kw[0], load_kw=told_kw[1]))
    kwh = house.run(hour, hour + 2, *true_kw)
    assert (kwh["import"], kwh["export"], kwh["dumped"]) == approx((0, 0, 0), abs=0.05)


@each_forecast
def test_after_a_restart_at_dawn_the_days_surplus_is_stored(controller, name):
    house = House(0.0, controller=controller, forecast=name, horizon_min=5)
    house.run(7, 17.5, sun, 0.7)
    assert house.soc > 0.9  # The night, from 17:30 to 6:30, needs 9.1 kWh.


@pytest.mark.parametrize("name", ["ensemble", "adaptive", "persistence"])
@pytest.mark.parametrize("known", [(11.9, 12), (-24, -6), (-72, -6)])
def test_a_gap_is_unknown_and_the_present_sun_is_never_forecast_for_the_night(name, known):
    forecasts = learnt(name, *known)
    forecasts.record(MIDNIGHT_S + 12 * 3600, 6.0, 0.7)
    night = forecasts(MIDNIGHT_S + 19 * 3600, 1800, 20)
    assert night.pv_kw == approx(np.zeros(20))
    assert night.load_kw == approx(np.full(20, 0.7))


@each_forecast
@pytest.mark.parametrize("second", [0, 100], ids=["as a plan is made", "in mid-block"])
@pytest.mark.parametrize("wrong", [{"load_kw": 6553.5}, {"load_kw": 0.0}, {"battery_soc": 0.0}])
def test_one_absurd_reading_costs_one_step_at_most(controller, name, second, wrong, day_of_history):
    def run(misread):
        known = day_of_history(name)
        house = House(0.9, controller=controller, forecast=known, horizon_min=5)
        return house.run(20.4, 21.1, 0, 0.7, misread), known(MIDNIGHT_S + 44 * 3600, 1800, 2)

    kwh, tomorrow = run(lambda house: wrong if house.second == 20.5 * 3600 + second else {})
    assert kwh["import"] + kwh["export"] <= 20 / 360 + 0.01
    assert kwh["discharged"] == approx(0.49, abs=5 / 360 + 0.01)
    assert tomorrow.load_kw == approx([0.7, 0.7])


@pytest.fixture(scope="module")
def day_of_history():
    """Recording is slow, so each test gets a copy."""
    known = learnt("persistence", -4, 20.4)

    def copy(name):
        forecasts = learnt(name, 0, 0)
        history = known.history
        forecasts.restore(history.end_s, np.array([history.pv_kw, history.load_kw]), known.sides)
        return forecasts

    return copy


@each_controller
def test_sensor_noise_is_taken_as_the_edge_of_the_range(controller):
    house = House(1.002, controller=controller)
    house.run(0, 0.01, -0.02, -0.01)
    assert house.commands[-1][:5] == approx((0, 0, 0, 0, 0))
    with pytest.raises(InputError, match="battery_soc"):
        House(1.2, controller=controller).run(0, 0.01, 0, 0)


@each_controller
def test_a_frozen_soc_is_warned_of_and_no_more_is_drawn_than_was_there(controller, caplog):
    forecast = own(pv_kw=sun, load_kw=2)
    house = House(0.1, controller=controller, forecast=forecast, horizon_min=5)
    kwh = house.run(0, 6, 0, 2, lambda _: {"battery_soc": 0.1})
    assert 0.5 < kwh["discharged"] <= 1 + 2 / 360
    assert caplog.text.count("battery_soc is frozen at 0.1") == 1


@each_controller
def test_pv_that_is_metered_after_curtailment_is_let_rise_again(controller):
    def metered(house):
        return {"pv_kw": min(house.commands[-1].pv_supply_kw, 6.0)} if house.commands else {}

    house = House(1.0, NO_EXPORT, controller=controller)
    kwh = house.run(11, 12.5, 6, lambda h: 4 if h >= 11.5 else 0.5, metered)
    assert house.commands[-1].pv_supply_kw == approx(4, abs=0.01)
    assert kwh["import"] < 0.3


def test_pv_that_is_reported_in_full_is_never_overstated():
    house = House(1.0, NO_EXPORT)
    house.run(11, 11.2, 6, lambda h: 8 if h >= 11.1 else 0.5)
    assert max(command.pv_supply_kw for command in house.commands) == approx(6)


@each_controller
@pytest.mark.parametrize("options", [{}, {"slot_s": 900}], ids=["found", "given"])
def test_prices_by_the_quarter_hour_are_planned_in_those_slots(controller, options):
    """All 4 kWh are bought in the cheap quarters."""
    forecast = own(pv_kw=0, load_kw=2, import_price=lambda h: 0.4 if int(4 * h) % 2 else 0.1)
    house = House(
        0.0, controller=controller, forecast=forecast, options=options | {"objective": "cost"}
    )
    house.run(0, 2, 0, 2)
    dear_kw = [c.grid_kw for step, c in enumerate(house.commands) if step // 90 % 2]
    assert sum(dear_kw) / 360 == approx(0, abs=0.05)


def test_prices_can_come_without_a_forecast():
    def prices(start_s, step_s, steps):
        return np.where(start_s + step_s * np.arange(steps) < MIDNIGHT_S + 3600, 0.1, 0.4), 0.0

    house = House(0.0, prices=prices, options={"block_s": 10})
    assert house.run(0, 1, 0, 1)["charged"] == approx(5, abs=0.02)


@each_controller
def test_in_an_outage_nothing_is_exported_while_that_costs_money(controller):
    forecast = own(pv_kw=6, load_kw=1, import_price=0.3, export_price=-0.05)
    keys = {"controller": controller, "forecast": forecast, "options": {"objective": "cost"}}
    house = House(0.9, planner=Line(cut=True), **keys)
    kwh = house.run(11, 12, 6, 1)
    assert (kwh["export"], kwh["import"], kwh["charged"]) == approx((0, 0, 1), abs=0.02)
    assert house.commands[-1].source == "local_rule"


def test_an_outage_runs_on_the_last_value_then_by_rule_and_ends_by_itself():
    line = Line()
    house = House(0.5, planner=line)
    for first_min, last_min, cut in ((0, 2, False), (2, 42, True), (42, 50, False)):
        line.cut = cut
        house.run(11 + first_min / 60, 11 + last_min / 60, 3, 1)
    sources = [command.source for command in house.commands[::30]]
    assert sources == ["optimal", *["last_plan"] * 5, *["local_rule"] * 3, "optimal"]
    assert house.kwh["charged"] == approx(2 * 50 / 60, abs=0.01)


@each_forecast
def test_history_outlives_a_restart(controller, name, tmp_path, day_of_history):
    keys = {"controller": controller, "state_file": tmp_path / "new" / "state"}
    House(0.5, forecast=day_of_history(name), **keys).run(20.4, 20.41, 0, 0.7)
    restarted = learnt(name, 0, 0)
    House(0.5, forecast=restarted, **keys).run(21, 21.01, 0, 0.7)
    assert restarted(MIDNIGHT_S + 36 * 3600, 1800, 1).pv_kw == approx([sun(12.25)], rel=0.01)
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["state"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        lambda whole: b"not an archive",
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole.replace(np.float32(0.7).tobytes(), b"\0\0\0\0", 1),
    ],
    ids=["empty", "text", "cut short", "one value changed"],
)
def test_a_damaged_state_file_is_set_aside_with_a_warning(damage, tmp_path, caplog):
    path = tmp_path / "state"
    House(0.5, state_file=path).run(0, 0.01, 0, 0.7)
    path.write_bytes(damaged := damage(path.read_bytes()))
    assert House(0.5, state_file=path).run(1, 1.1, 0, 0.7)["discharged"] == approx(0.07)
    assert (tmp_path / "state.damaged").read_bytes() == damaged
    assert "set aside as state.damaged" in caplog.text


def test_a_state_file_of_a_later_format_is_kept_unread(tmp_path, caplog):
    np.savez(tmp_path / "state.npz", format_version=2)
    House(0.5, state_file=tmp_path / "state.npz")
    assert "format version 2" in caplog.text
    assert (tmp_path / "state.npz.damaged").exists()


def test_a_state_file_that_cannot_be_written_stops_nothing_and_keeps_the_last(tmp_path, caplog):
    house = House(0.5, state_file=tmp_path / "state")
    house.run(0, 0.01, 0, 0.7)
    kept = (tmp_path / "state").read_bytes()
    (tmp_path / "state.part").mkdir()
    house.run(1, 1.01, 0, 0.7)
    assert (tmp_path / "state").read_bytes() == kept
    assert "was not written" in caplog.text
