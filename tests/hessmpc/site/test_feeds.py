"""Feeds that change, fail, hang or are cut short, and limits that change."""

import csv
import logging
import os
import socket

import pytest

from hessmpc import InputError
from hessmpc.site.program.checking import check
from hessmpc.site.program.settings import load_site
from tests.hessmpc.site.feed_server import Fed, hourly
from tests.hessmpc.site.rig import NOON_S, PLANT
from tests.hessmpc.waiting import wait_until

approx = pytest.approx
HOUR_S, TOKEN = 3600, "s3cr3t-0123456789abcdef0123456789abcdef-0123456789"
CHEAP_NOW = hourly([0.4] * 12 + [0.05] + [0.4] * 35)
DEAR_NOW = hourly([0.1] * 12 + [0.9] + [0.1] * 35)
FILE = '[tariff]\nimport_price = { file = "prices.csv", unit = "EUR/MWh" }'


def from_url(url, more=""):
    return f'[tariff]\nimport_price = {{ url = "{url}", every_s = 5 {more} }}\n'


def run(site, duration_s):
    """On the fast clock, a fetch ends within the second in which it began."""
    for _ in range(duration_s):
        site.run(1)
        wait_until(lambda: not site.program._feeds.fetching)


@pytest.mark.slow
def test_the_battery_follows_a_price_server_through_news_an_outage_and_a_restart(
    rig, server, caplog
):
    site, more = rig(soc=0.2), from_url(server.url)
    server.serve(CHEAP_NOW)
    run(site.start(more=more), 11)
    assert site.plant.battery_kw == approx(-50, abs=0.1)
    assert "import_price: new values have arrived, up to 2026-06-03 00:00" in caplog.text

    server.serve(DEAR_NOW)
    asked = len(server.asked)
    while len(server.asked) == asked:
        run(site, 1)
    run(site, 10)
    assert site.plant.battery_kw == approx(20, abs=0.1)

    server.serve(CHEAP_NOW)
    run(site, 15)
    server.serve("", 503)
    run(site, 70)
    assert site.plant.battery_kw == approx(-50, abs=0.1)
    assert "is stale" in site.program.alarms.active["import_price"]
    assert "HTTP 503" in site.program.alarms.active["import_price"]

    site.running.close()
    run(site.start(more=more), 1)
    assert site.plant.battery_kw == approx(-50, abs=0.1)
    assert "is stale" in site.program.alarms.active["import_price"]
    server.serve(CHEAP_NOW)
    run(site, 8)
    assert not site.program.alarms.active


def test_control_goes_on_while_a_server_hangs_and_missing_prices_are_an_alarm(rig, server):
    server.answer = lambda _: server.closing.wait(60) and ""
    site = rig().start(more=from_url(server.url, ", timeout_s = 60"))
    site.run(1)
    wait_until(lambda: server.asked)
    assert site.run(20) == approx([0] * 20, abs=0.1)
    assert site.program._feeds.fetching
    assert len(server.asked) == 1
    assert site.program.state["source"] == "no_prices"
    assert site.program.alarms.active == {"import_price (age)": "nothing has arrived yet"}


def test_a_server_that_trickles_or_floods_is_cut_off(tmp_path, server):
    def trickle(_):
        while not server.closing.wait(0.02):
            yield "1"

    server.answer = trickle
    fed = Fed(tmp_path, from_url(server.url, ", timeout_s = 0.3"))
    fed.after()
    assert "no whole answer came within 0.3 s" in fed.alarms["import_price"]
    server.answer = lambda _: ("1" * 100_000 for _ in range(60))
    fed = Fed(tmp_path, from_url(server.url))
    fed.after()
    assert "over 5 MB" in fed.alarms["import_price"]


def times_asked_s(fed, server, duration_s, step_s):
    times_s = []
    for time_s in range(0, duration_s, step_s):
        asked = len(server.asked)
        fed.after(step_s * bool(time_s))
        times_s += [time_s] * (len(server.asked) > asked)
    return times_s


@pytest.mark.parametrize(
    ("headers", "expected_s"),
    [
        ({}, [0, 5, 15, 35, 75, 135, 195]),
        ({"Retry_After": "90"}, [0, 90, 180]),
        ({"Retry_After": "Mon, 01 Jun 2026 12:03:00 GMT"}, [0, 180, 190]),
    ],
)
def test_failures_are_retried_ever_later_and_as_the_server_asks(
    tmp_path, server, headers, expected_s
):
    server.serve("", 429, **headers)
    assert times_asked_s(Fed(tmp_path, from_url(server.url)), server, 200, 5) == expected_s


def test_the_same_answer_is_no_news_and_a_clock_set_back_stops_no_fetch(tmp_path, server):
    server.serve(CHEAP_NOW)
    fed = Fed(tmp_path, from_url(server.url))
    assert [fed.after(), fed.after(5), fed.after(-HOUR_S)] == [True, False, False]
    assert len(server.asked) == 3


def test_what_was_kept_is_not_used_for_another_source_or_when_damaged(tmp_path, server):
    server.serve(CHEAP_NOW)
    Fed(tmp_path, from_url(server.url)).after()
    assert Fed(tmp_path, from_url(server.url)).price() == 0.05
    assert Fed(tmp_path, from_url(f"{server.url}/other")).feeds.lacks_prices
    kept = tmp_path / "SITE.state/import_price.feed"
    kept.write_bytes(kept.read_bytes()[:300])
    assert Fed(tmp_path, from_url(server.url)).feeds.lacks_prices


@pytest.mark.parametrize("place", ["?key={}", "/{}/prices", "bearer", "password"])
def test_a_token_reaches_the_server_and_nothing_else(tmp_path, server, caplog, monkeypatch, place):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("MY_TOKEN", TOKEN)
    more = {
        "bearer": from_url(server.url, ', token_env = "MY_TOKEN"'),
        "password": from_url(server.url.replace("//", f"//me:{TOKEN}@")),
    }.get(place, from_url(server.url + place.format(TOKEN)))
    fed, said = Fed(tmp_path, more), []
    for answer in (
        (401, {"detail": f"{TOKEN} is wrong"}, {"X-Token": TOKEN}),
        (200, hourly([TOKEN] * 24, TOKEN), {}),
        (302, "", {"Location": f"/{TOKEN}"}),
    ):
        server.answer = lambda _, answer=answer: answer
        fed.after(60)
        said.append(fed.alarms["import_price"])
    server.serve(CHEAP_NOW)
    fed.after(60)
    assert said[0].endswith("HTTP 401 Unauthorized: *** is wrong")
    assert place == "password" or TOKEN in str(server.asked[0])
    assert "s3cr3t" not in f"{said}{caplog.text}"
    assert b"s3cr3t" not in (tmp_path / "SITE.state/import_price.feed").read_bytes()


@pytest.mark.parametrize(
    ("feed", "message"),
    [
        (f'{{ url = "ftp://127.0.0.1/{TOKEN}" }}', "begins with http"),
        (f'{{ file = "http://127.0.0.1/{TOKEN}" }}', "as url, and not as file"),
        (f'{{ provider = "tibber", token = "{TOKEN}" }}', "its name in token_env"),
        ('{ provider = "tiber" }', "did you mean 'tibber'"),
        ('{ provider = "Nord Pool" }', "give a zone for Nord Pool"),
        ('{ provider = "ENTSO-E", zone = "DE" }', "EIC code or one of AT, BE"),
        ('{ provider = "open-meteo" }', "Open-Meteo gives only forecast_pv"),
        ('{ provider = "tibber", every_s = 5 }', "at least 60 for Tibber"),
        ('{ provider = "tibber", unit = "ct/kWh" }', "unit does not go with Tibber"),
        ('{ file = "a.csv", every_s = 5 }', "every_s does not go with a file"),
        ('{ file = "a.csv", url = "http://127.0.0.1" }', "give either"),
        ("0.3\n[limits]\nmin_battery_soc = 80", "limits.min_battery_soc: .* from 0 to 1"),
        ('0.3\n[limits]\nmax_import_kw = { "17:00" = -1 }', "is never negative"),
        ("0.3\n[limits]\nmax_imprt_kw = 3", "did you mean 'max_import_kw'"),
    ],
)
def test_a_mistake_in_a_feed_s_keys_is_named(rig, feed, message):
    with pytest.raises(InputError, match=message) as refusal:
        load_site(rig().write_site(more=f"[tariff]\nimport_price = {feed}"))
    assert "s3cr3t" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "feed: no such file"),
        ("", "feed: is empty"),
        (hourly([90] * 24, "spot_price"), "looks like another unit"),
        ("pipe", "is a pipe"),
        ("url", "the request failed"),
    ],
)
def test_a_bad_feed_is_an_alarm_at_the_start_and_is_refused_by_the_check(
    rig, tmp_path, content, message
):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        source = f"http://127.0.0.1:{deaf.getsockname()[1]}" if content == "url" else "feed"
        if content == "pipe":
            os.mkfifo(tmp_path / "feed")
        elif content is not None:
            (tmp_path / "feed").write_text(content)
        more = f'[tariff]\nspot_price = "{source}"\nimport = [{{ spot = true, per_kwh = 0.1 }}]'
        site = rig().start(more=more)
        run(site, 2)
        assert site.program.state["mode"] == "control"
        assert message in site.program.alarms.active["spot_price"]
        with pytest.raises(InputError, match=message):
            list(check(site.site))


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_file_cut_at_any_byte_changes_no_price(tmp_path, restart, form):
    path, whole = tmp_path / "prices.csv", hourly([312.5] * 3, "price", NOON_S)
    if form == "json":
        rows = (line.split(",") for line in whole.split()[1:])
        whole = "{" + ",\n".join(f'"{time}": {price}' for time, price in rows) + "}"
    path.write_text(whole)
    fed = Fed(tmp_path, FILE)
    for length in range(len(whole)):
        path.write_text(whole[:length])
        fed = Fed(tmp_path, FILE) if restart else fed
        assert not fed.after(1) + fed.after(6), length
        assert [fed.price(hour * HOUR_S) for hour in range(3)] == approx([0.3125] * 3)
    assert fed.alarms["import_price"].endswith("what was read before stays in use")


def test_a_last_line_with_no_break_is_used_once_the_file_is_still(tmp_path):
    path, whole = tmp_path / "prices.csv", hourly([100, 100, 100, 312.5], "price", NOON_S).strip()
    path.write_text(whole[:-4])
    fed = Fed(tmp_path, FILE)
    assert fed.price(3 * HOUR_S) == approx(0.1)
    path.write_text(whole)
    assert [fed.after(1), fed.after(5)] == [False, True]
    assert fed.price(3 * HOUR_S) == approx(0.3125)
    assert not fed.alarms


def test_a_last_line_that_lacks_its_decimals_is_never_used(tmp_path):
    (tmp_path / "prices.csv").write_text(hourly(["312.50"] * 13, "price")[:-6])
    fed = Fed(tmp_path, FILE)
    fed.after(60)
    assert fed.price() == approx(0.3125)


def test_a_bare_number_that_is_being_written_waits(tmp_path):
    (path := tmp_path / "price").write_text("312.5\n")
    fed = Fed(tmp_path, '[tariff]\nimport_price = "price"')
    for text, after_s, price in (("3", 1, 312.5), ("31\n", 1, 31), ("4", 1, 31), (None, 5, 4)):
        if text:
            path.write_text(text)
        fed.after(after_s)
        assert fed.price() == price


def test_a_limit_that_is_withdrawn_from_a_feed_s_end_holds_for_a_minute(tmp_path):
    (path := tmp_path / "cap.csv").write_text(hourly([9, 9, 3], "max_import_kw", NOON_S))
    fed = Fed(tmp_path, '[limits]\nmax_import_kw = "cap.csv"')
    path.write_text(hourly([8, 8], "max_import_kw", NOON_S))
    for after_s, expected_kw in ((1, [8, 8, 3, 20]), (60, [8, 8, 20, 20])):
        assert fed.after(after_s)
        assert fed.feeds.limits(NOON_S, HOUR_S, 4)["max_import_kw"].tolist() == expected_kw


def test_a_new_grid_limit_binds_the_next_command_and_is_lifted_again(rig, tmp_path):
    (path := tmp_path / "cap").write_text("100\n")
    plant = PLANT.updated({"grid": {"max_export_kw": 200.0}})
    site = rig(plant=plant, sun_kw=80.0, soc=0.9).start(more='[limits]\nmax_export_kw = "cap"')
    assert site.run(3)[-1] == approx(-60, abs=0.2)
    path.write_text("15\n")
    assert site.run(2) == approx([-15, -15], abs=0.2)
    path.write_text("100\n")
    assert site.run(20)[-1] == approx(-60, abs=0.2)


def test_a_timetable_limits_the_import_of_a_battery_that_charges(rig, tmp_path):
    tariff = '[tariff]\nimport_price = { "12:00" = 0.05, "13:00" = 0.4 }\n'
    site = rig(soc=0.1).start(more=tariff + '[limits]\nmax_import_kw = {"0:00" = 30, "12:01" = 60}')
    grid_kw = site.run(62)
    assert grid_kw[:60] == approx([30] * 60, abs=0.1)
    assert grid_kw[60:] == approx([60] * 2, abs=0.1)
    site.running.close()
    with (tmp_path / "SITE.state/log/2026-06-01.csv").open() as log:
        assert [float(row["max_import_kw"]) for row in csv.DictReader(log)] == [30, 60]


def test_a_storm_reserve_from_a_server_charges_the_battery(rig, server):
    server.serve("0")
    site = rig(soc=0.5).start(
        more=f'[limits]\nmin_battery_soc = {{ url = "{server.url}", every_s = 1 }}'
    )
    run(site, 3)
    assert site.plant.battery_kw == approx(20, abs=0.1)
    server.serve("0.85")
    run(site, 3)
    assert site.plant.battery_kw == approx(-50, abs=0.1)


def test_an_announced_outage_stops_the_import(rig, tmp_path):
    (path := tmp_path / "grid").write_text("on\n")
    tariff = '[tariff]\nimport_price = { "12:00" = 0.05, "13:00" = 0.4 }\n'
    site = rig(soc=0.2).start(more=tariff + '[limits]\ngrid_available = "grid"')
    assert site.run(2)[-1] == approx(70, abs=0.1)
    path.write_text("off\n")
    assert site.run(1) == approx([0], abs=0.1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_bare_number_may_be_saved_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "price").write_bytes("0.25\r\n".encode(encoding))
    assert Fed(tmp_path, '[tariff]\nimport_price = "price"').price() == 0.25
