"""Each provider against a mock on loopback. The mocks' answers are made up, in the real forms."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.hessmpc.site.feed_server import MIDNIGHT_S, Fed, stamp
from tests.hessmpc.site.rig import NOON_S

approx = pytest.approx
HOUR_S, DAY_S, TOKEN = 3600, 86_400, "s3cr3t-0123456789"
BERLIN = ZoneInfo("Europe/Berlin")
MARKET_DAY_S = MIDNIGHT_S - 2 * HOUR_S
"""Midnight in Berlin, so that noon UTC begins the quarter hour of index 56."""
QUARTERS_S = range(MARKET_DAY_S, MARKET_DAY_S + DAY_S, 900)


@pytest.fixture
def fed(tmp_path, server, monkeypatch):
    for name in ("ENTSOE", "TIBBER"):
        monkeypatch.setenv(f"HESSMPC_{name}_TOKEN", TOKEN)
    monkeypatch.delenv("HESSMPC_FORECAST_SOLAR_TOKEN", raising=False)

    def fetched(provider, keys="", now_s=NOON_S):
        key = "[forecast]\npv" if provider in ("open-meteo", "forecast-solar") else None
        table = f'{{ provider = "{provider}", base_url = "{server.url}" {keys} }}'
        found = Fed(tmp_path, (key or "[tariff]\nimport_price") + f" = {table}", now_s)
        found.after()
        return found

    return fetched


def test_energy_charts_gives_parallel_lists_per_megawatt_hour(fed, server):
    prices = [None if n == 3 else n - 57 for n in range(96)]
    server.serve({"unix_seconds": list(QUARTERS_S), "price": prices, "unit": "EUR / MWh"})
    site = fed("energy-charts", ', zone = "DE-LU"')
    assert [site.price(s) for s in (0, 899, 900, 39 * 900)] == [-0.001, -0.001, 0, 0.038]
    path, query, *_ = server.asked[0]
    assert (path, query["bzn"]) == ("/price", "DE-LU")
    assert int(query["start"]) <= MARKET_DAY_S < MARKET_DAY_S + 2 * DAY_S <= int(query["end"])


def entsoe_curve(resolution, prices):
    points = "".join(
        f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>"
        for at, price in prices.items()
    )
    return f"""<TimeSeries><curveType>A03</curveType><Period><timeInterval>
        <start>2026-05-31T22:00Z</start><end>2026-06-01T22:00Z</end></timeInterval>
        <resolution>{resolution}</resolution>{points}</Period></TimeSeries>"""


def test_entsoe_leaves_out_repeated_points_and_may_give_two_resolutions(fed, server):
    server.serve(f"""<?xml version="1.0" encoding="utf-8"?><Publication_MarketDocument
        xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">
        {entsoe_curve("PT60M", {1: 999})}{entsoe_curve("PT15M", {1: 50, 57: 80.5, 60: -5})}
        </Publication_MarketDocument>""")
    site = fed("entsoe", ', zone = "DE-LU"')
    assert [site.price(900 * n) for n in (-1, 0, 2, 3, 39)] == [
        0.05,
        0.0805,
        0.0805,
        -0.005,
        -0.005,
    ]
    assert server.asked[0][:2] == ("/api", {
        "securityToken": TOKEN, "documentType": "A44", "contract_MarketAgreement.type": "A01",
        "in_Domain": "10Y1001A1001A82H", "out_Domain": "10Y1001A1001A82H",
        "periodStart": "202605310000", "periodEnd": "202606040000",
        "classificationSequence_AttributeInstanceComponent.position": "1",
    })  # fmt: skip


def test_nord_pool_is_asked_at_13_00_and_every_10_minutes_until_tomorrow_is_there(fed, server):
    def answer(asked):
        query = dict(asked.query)
        day = datetime.fromisoformat(query.pop("date")).replace(tzinfo=BERLIN)
        assert query == {"market": "DayAhead", "deliveryArea": "SE3", "currency": "SEK"}
        assert asked.path == "/api/DayAheadPrices"
        if day.day == 2 and not published:
            return 204, "", {}
        starts_s = day.timestamp() + 900 * np.arange(96)
        price = {"entryPerArea": {"SE3": 700 * day.day}}
        rows = [
            {"deliveryStart": stamp(s), "deliveryEnd": stamp(s + 900)} | price for s in starts_s
        ]
        return {"multiAreaEntries": rows}

    server.answer, published, minutes = answer, False, []
    site = fed("nordpool", ', zone = "SE3", currency = "SEK"', NOON_S - 80 * 60)  # 12:40 there.
    for minute in range(45, 150, 5):
        asked, published = len(server.asked), minute >= 75
        site.after(300)
        minutes += [minute] * (len(server.asked) > asked)
    assert minutes == [60, 70, 80, 140]
    assert [site.price(), site.price(DAY_S)] == [0.7, 1.4]
    assert not site.alarms


def tibber_home(total):
    today = [{"startsAt": stamp(s, BERLIN), "total": total, "energy": 0.1} for s in QUARTERS_S]
    today[56]["total"] += 1
    return {"currentSubscription": {"priceInfo": {"today": today, "tomorrow": []}}}


def test_tibber_gives_the_price_with_taxes_of_the_home_that_has_a_contract(fed, server):
    homes = [{"currentSubscription": None}, tibber_home(0.25)]
    server.serve({"data": {"viewer": {"homes": homes}}})
    site = fed("tibber")
    assert [site.price(), site.price(900)] == [1.25, 0.25]
    path, _, headers, body = server.asked[0]
    assert (path, headers["Authorization"]) == ("/v1-beta/gql", f"Bearer {TOKEN}")
    assert "priceInfo(resolution: QUARTER_HOURLY)" in json.loads(body)["query"]
    homes.append(tibber_home(0.5))
    assert fed("tibber", ", home = 3").price() == 1.5
    assert fed("tibber").alarms["import_price"].endswith("with a contract: 2, 3")


def test_octopus_gives_pence_with_the_newest_first_and_an_open_end(fed, server):
    def rate(pence, start_s, end_s, method=None):
        times = {"valid_from": stamp(start_s), "valid_to": end_s and stamp(end_s)}
        return times | {"value_exc_vat": 0, "value_inc_vat": pence, "payment_method": method}

    later = [rate(9, NOON_S + 1800, None, "NON_DIRECT_DEBIT"), rate(21, NOON_S + 1800, None)]
    server.serve({"count": 3, "next": None, "results": [*later, rate(-2, NOON_S, NOON_S + 1800)]})
    site = fed("octopus", ', zone = "C"')
    assert [site.price(s) for s in (0, 1800, DAY_S)] == [-0.02, 0.21, 0.21]
    assert server.asked[0].path == (
        "/v1/products/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/standard-unit-rates/"
    )


def test_open_meteo_s_irradiance_is_of_the_hour_before_its_stamp(fed, server):
    diffuse = [400.0 * (hour % 24 == 13) for hour in range(72)]
    names = "shortwave_radiation", "diffuse_radiation", "direct_normal_irradiance"
    times = [stamp(MIDNIGHT_S + HOUR_S * hour)[:16] for hour in range(72)]
    server.serve({
        "latitude": 48.0, "longitude": 0.0, "utc_offset_seconds": 0, "timezone": "GMT",
        "hourly_units": {"time": "iso8601"} | dict.fromkeys(names, "W/m²"),
        "hourly": {"time": times} | dict(zip(names, (diffuse, diffuse, [0.0] * 72), strict=True)),
    })  # fmt: skip
    # A level array of 10 kW gets all of the sky's 400 W/m².
    forecast = fed("open-meteo").feeds.forecast(NOON_S - HOUR_S, HOUR_S, 3, "load_kw")
    assert forecast.pv_kw == approx([0, 4, 0])
    path, query, *_ = server.asked[0]
    assert (path, query["latitude"]) == ("/v1/forecast", "48.0")
    assert set(query["hourly"].split(",")) == set(names)


def test_forecast_solar_s_energy_is_of_the_period_before_its_stamp(fed, server, monkeypatch):
    periods = {stamp(NOON_S + s, BERLIN): wh for s, wh in ((1800, 0), (3600, 500), (7200, 3000))}
    server.serve({"result": {"watt_hours_period": periods}, "message": {"code": 0}})
    assert fed("forecast-solar").feeds.forecast(NOON_S, 1800, 4, "load_kw").pv_kw == approx(
        [0, 1, 3, 3]
    )
    monkeypatch.setenv("HESSMPC_FORECAST_SOLAR_TOKEN", TOKEN)
    fed("forecast-solar")
    east = "/estimate/48/0/0/-90/10"
    assert [asked.path for asked in server.asked] == [east, f"/{TOKEN}{east}"]


def test_forecast_solar_says_in_its_body_when_to_come_back(fed, server):
    limit = {"retry-at": stamp(NOON_S + 2000, BERLIN)}
    server.serve({"message": {"code": 429, "text": "Rate limit reached", "ratelimit": limit}}, 429)
    site = fed("forecast-solar")
    for after_s, asked in ((1999, 1), (1, 2)):
        site.after(after_s)
        assert len(server.asked) == asked


NO_DATA = "<Acknowledgement_MarketDocument><Reason><text>No matching data found</text></Reason>"
NO_DATA += "</Acknowledgement_MarketDocument>"
BAD_LOGIN = {"errors": [{"message": f"bad {TOKEN}", "extensions": {"code": "UNAUTHENTICATED"}}]}


@pytest.mark.parametrize(
    ("provider", "status", "body", "message"),
    [
        ("open-meteo", 400, {"error": True, "reason": "No such place"}, "Request: No such place"),
        ("forecast-solar", 422, {"message": {"text": "Invalid plane"}}, ": Invalid plane"),
        ("energy-charts", 404, "no content available", "Energy-Charts: HTTP 404 Not Found"),
        ("energy-charts", 200, '{"unix_seconds": [1', "not whole JSON"),
        ("energy-charts", 200, {"prices": []}, "has another form (KeyError)"),
        ("energy-charts", 200, '{"unix_seconds": [1], "price": [NaN]}', "check its unit"),
        ("entsoe", 200, NO_DATA, "ENTSO-E: No matching data found"),
        ("entsoe", 401, f"<a><text>{TOKEN} is unknown</text></a>", "*** is unknown"),
        ("entsoe", 200, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "XML with a DTD"),
        ("nordpool", 204, "", "the answer has no values"),
        ("tibber", 200, BAD_LOGIN, "Tibber: bad ***"),
        ("tibber", 400, BAD_LOGIN, "Bad Request: bad ***"),
        ("octopus", 404, {"detail": "Not found."}, "HTTP 404 Not Found: Not found."),
    ],
)
def test_an_error_reply_is_an_alarm_that_gives_its_reason(
    fed, server, provider, status, body, message
):
    server.serve(body, status)
    zone = {"energy-charts": "NL", "entsoe": "NL", "nordpool": "NL", "octopus": "C"}.get(provider)
    (alarm,) = fed(provider, f', zone = "{zone}"' if zone else "").alarms.values()
    assert alarm.endswith(message)


def test_without_its_token_a_provider_is_not_asked(fed, server, monkeypatch):
    monkeypatch.delenv("HESSMPC_TIBBER_TOKEN")
    assert "set HESSMPC_TIBBER_TOKEN" in fed("tibber").alarms["import_price"]
    assert not server.asked
