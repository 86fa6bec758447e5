"""`GET /status` and `POST /override` of a PMU on the emulator, over real HTTP on loopback."""

import socket

import pytest

from hessmpc import InputError
from hessmpc.site.status.override import Override, Request
from tests.hessmpc.site.rig import NOON_S, PLANT, free_port, served

CHEAP_HOUR = '[tariff]\nimport_price = { "12:00" = 0.1, "13:00" = 0.4 }\n'
FLAT = "[tariff]\nimport_price = 0.3\n"


def status(site):
    return site.http.get("/status").raise_for_status().json()


def order(site, battery, minutes=60):
    body = {"battery": battery, "minutes": minutes}
    return site.http.post("/override", json=body).raise_for_status().json()


def test_the_status_has_the_plan_with_its_prices_and_the_reason(rig):
    site = served(rig(soc=0.1), more=CHEAP_HOUR)
    assert (status(site)["mode"], status(site)["plan"]) == ("released", [])
    site.run(2)
    found = status(site)
    assert (found["mode"], found["alarms"], found["override"]) == ("control", [], None)
    first, _, third = found["plan"][:3]
    assert (first["time"], first["import_price"]) == ("2026-06-01T12:00:00+00:00", 0.1)
    assert (third["time"], third["import_price"]) == ("2026-06-01T13:00:00+00:00", 0.4)
    assert first["battery_kw"] == pytest.approx(-50)
    assert first["battery_soc"] == pytest.approx(0.1 + 25 * 0.95 / 2000, abs=5e-4)
    assert found["sentence"].startswith(
        "The battery is charging at 50.0 kW from the grid, as a kWh costs 0.1 now and 0.4 at "
    )


def test_an_override_outlives_a_restart_and_ends_by_itself(rig):
    site = served(rig(), interval_s=5)
    assert site.run(10)[-1] == pytest.approx(0, abs=0.1)
    assert order(site, "hold", 2)["override"]["until"] == "2026-06-01T12:02:10+00:00"
    assert site.run(60) == pytest.approx([20] * 12, abs=0.1)
    assert status(site)["sentence"].endswith("resting because you asked it to hold until 12:02.")
    site.running.close()
    assert served(site, interval_s=5).run(70) == pytest.approx([20] * 12 + [0] * 2, abs=0.1)
    assert status(site)["override"] is None


@pytest.mark.parametrize(
    ("battery", "changes", "weather", "battery_kw", "grid_kw"),
    [
        ("charge", {}, {}, -50, 70),
        ("charge", {"grid": {"max_import_kw": 30.0}}, {}, -10, 30),
        ("charge", {"battery": {"charge_from_grid": False}}, {"sun_kw": 25.0}, -5, 0),
        ("charge", {}, {"soc": 0.9}, 0, 20),
        ("discharge", {"grid": {"max_export_kw": 100.0}}, {}, 50, -30),
        ("discharge", {"grid": {"max_export_kw": 5.0}}, {}, 25, -5),
        ("discharge", {}, {"sun_kw": 15.0}, 5, 0),
        ("discharge", {}, {"soc": 0.1}, 0, 20),
        ("hold", {"grid": {"max_import_kw": 12.0}}, {}, 8, 12),
        ("hold", {}, {"sun_kw": 60.0}, 0, 0),
    ],
)
def test_an_override_never_passes_a_limit(rig, battery, changes, weather, battery_kw, grid_kw):
    site = served(rig(plant=PLANT.updated(changes), **weather))
    order(site, battery)
    assert site.run(5)[1:] == pytest.approx([grid_kw] * 4, abs=0.15)
    assert site.plant.battery_kw == pytest.approx(battery_kw, abs=0.15)
    obeyed = (battery_kw == 0) == (battery == "hold")
    assert ("because you asked" if obeyed else "although you asked") in status(site)["sentence"]


def test_an_override_keeps_the_ramp_limit(rig):
    site = served(rig(plant=PLANT.updated({"grid": {"max_ramp_kw_per_min": 30.0}})), interval_s=10)
    site.run(70)
    order(site, "charge")
    grid_kw = [0.0, *site.run(240)]
    assert max(b - a for a, b in zip(grid_kw, grid_kw[6:], strict=False)) <= 30.1
    assert grid_kw[-1] == pytest.approx(70, abs=0.1)


def test_a_dry_run_only_says_what_an_override_would_do(rig):
    site = served(rig(), control=False)
    order(site, "charge")
    site.run(2)
    assert site.is_free
    assert status(site)["sentence"].startswith("In this dry run the battery would charge at 50.0")


class Clocks:
    def __init__(self, folder):
        self.path, self.time_s, self.steady_s = folder / "override.json", NOON_S, 0

    def started(self):
        return Override(self.path, True, lambda: self.time_s, lambda: self.steady_s)

    def go(self, time_s, jump_s=0):
        self.time_s, self.steady_s = self.time_s + time_s + jump_s, self.steady_s + time_s


@pytest.mark.parametrize("restarts", [False, True])
def test_a_clock_that_is_set_back_makes_no_override_longer(tmp_path, restarts):
    override = (clocks := Clocks(tmp_path)).started()
    override.set(Request(battery="hold", minutes=10))
    clocks.go(10, jump_s=-86_400)
    assert override.turn() == "hold"
    override = clocks.started() if restarts else override
    clocks.go(589)
    assert override.turn() == "hold"
    clocks.go(1)
    assert override.turn() == "auto"


def test_an_override_ends_when_its_time_cannot_be_known_and_never_comes_back(tmp_path):
    clocks = Clocks(tmp_path)
    for jump_s in (-3600, 3600):
        clocks.started().set(Request(battery="charge", minutes=10))
        clocks.go(0, jump_s)
        assert clocks.started().turn() == "auto"
        clocks.go(0, -jump_s)
        assert clocks.started().turn() == "auto"
    clocks.path.write_text('{"battery": "cha')
    assert clocks.started().turn() == "auto"


def test_bad_orders_and_foreign_pages_are_refused(rig):
    site = served(rig())
    for body, code, cause in [
        ('{"battery": "sell"}', 422, "battery"),
        ('{"battery": "hold", "minutes": 0}', 422, "minutes"),
        ('{"battery": "hold", "minutes": 1441}', 422, "1440"),
        ('{"battery": "hold", "minutes": NaN}', 422, "minutes"),
        ('{"battery": "hold", "minutes": true}', 422, "minutes"),
        ('{"battery": "hold", "minute": 5}', 422, "minutes"),
        ("hold", 422, "JSON"),
        ("[" * 1000, 422, "JSON"),
        (" " * 1001, 413, "1000 bytes"),
    ]:
        answer = site.http.post("/override", content=body)
        assert (answer.status_code, cause in answer.json()["detail"]) == (code, True), body
    for headers in ({"Origin": "https://a.example"}, {"Origin": "null"}, {"Host": "a.example"}):
        answer = site.http.post("/override", json={"battery": "hold"}, headers=headers)
        assert answer.status_code == site.http.get("/status", headers=headers).status_code == 403
        assert "--allow-origin" not in answer.text
    assert site.http.get("/override").status_code == 405
    assert status(site)["override"] is None


def test_a_key_guards_both_routes(rig, monkeypatch):
    monkeypatch.setenv("HESSMPC_API_KEY", "sesame")
    site = served(rig())
    assert site.http.get("/").status_code == 200
    assert site.http.get("/status").status_code == 401
    assert site.http.post("/override", json={"battery": "hold"}).status_code == 401
    site.http.headers["Authorization"] = "Bearer sesame"
    assert order(site, "hold")["override"]["battery"] == "hold"


def test_an_open_address_with_no_key_and_a_port_in_use_are_refused(rig):
    site = rig()
    with pytest.raises(InputError, match=r"status: .*set HESSMPC_API_KEY"):
        site.start(status=f"0.0.0.0:{free_port()}")  # It is refused before a socket is made.
    with pytest.raises(InputError, match=r"status: cannot listen .* in use"):
        site.start(status=site.server.address)


def test_a_client_that_stalls_holds_up_neither_control_nor_others(rig):
    site = served(rig())
    with socket.create_connection(("127.0.0.1", site.http.base_url.port)) as stalled:
        stalled.sendall(b"POST /override HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{")
        assert site.run(3) == pytest.approx([0] * 3, abs=0.1)
        assert status(site)["mode"] == "control"


def test_the_last_day_and_the_month_are_counted_across_a_restart(rig):
    site = served(rig(), more=FLAT, interval_s=10)
    order(site, "hold", 15)
    site.run(910)
    site.running.close()
    served(site, more=FLAT, interval_s=10).run(900)
    found = status(site)
    # A quarter of an hour of 20 kW from the grid, and then one from the battery.
    assert found["month"]["peak_kw"] == pytest.approx(20, abs=0.05)
    assert found["month"]["bill"] == pytest.approx(5 * 0.3, abs=0.01)
    assert found["month"]["saving"] == pytest.approx(5 * 0.3, abs=0.02)  # Less the restart's 10 s.
    assert [row["time"][11:16] for row in found["last_day"]][::5] == ["12:00", "12:25"]
    assert [round(row["grid_kw"]) for row in found["last_day"]] == [20, 20, 20, 0, 0, 0]
