"""Day-ahead prices per kWh, from yesterday to tomorrow, as each provider serves them.

The requests, the answers and ENTSO-E's codes of the zones are as the clients entsoe-py 0.8,
pynordpool 0.4 and pyTibber 0.39 have them.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import numpy as np

from hessmpc.site.feeds.web import Asked, Web
from hessmpc_plant.errors import InputError
from hessmpc_plant.series import Series
from hessmpc_plant.units import DAY_S, HOUR_S

Interval = tuple[float, float, float | None]
"""A start, an end and a value."""
MARKET_ZONE = ZoneInfo("Europe/Brussels")
KWH_PER_MWH, PENCE_PER_POUND = 1000, 100
ENTSOE_ZONES = {
    "AT": "10YAT-APG------L", "BE": "10YBE----------2", "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ", "CZ": "10YCZ-CEPS-----N", "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W", "DK2": "10YDK-2--------M", "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0", "FI": "10YFI-1--------U", "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y", "HR": "10YHR-HEP------M", "HU": "10YHU-MAVIR----U",
    "IE": "10Y1001A1001A59C", "LT": "10YLT-1001A0008Q", "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L", "NO1": "10YNO-1--------2", "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J", "NO4": "10YNO-4--------9", "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S", "PT": "10YPT-REN------W", "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV", "SE1": "10Y1001A1001A44P", "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L", "SE4": "10Y1001A1001A47J", "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}  # fmt: skip
_RESOLUTIONS_S = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600}
_TIBBER_QUERY = """{ viewer { homes { currentSubscription { priceInfo(resolution: QUARTER_HOURLY) {
    today { startsAt total energy } tomorrow { startsAt total energy } } } } } }"""


def energy_charts(web: Web, asked: Asked) -> Series:
    start_s, end_s = _window_s(web)
    found = web.json("/price", params={"bzn": asked.zone, "start": start_s, "end": end_s})
    return series_of(_until_the_next(found["unix_seconds"], found["price"]), KWH_PER_MWH)


def entsoe(web: Web, asked: Asked) -> Series:
    zone = asked.zone or ""
    code = ENTSOE_ZONES.get(zone, zone)
    start, end = (f"{datetime.fromtimestamp(s, UTC):%Y%m%d%H%M}" for s in _window_s(web))
    params = {"securityToken": web.needed_token(), "periodStart": start, "periodEnd": end}
    params |= {"documentType": "A44", "contract_MarketAgreement.type": "A01"}
    params |= {"in_Domain": code, "out_Domain": code}
    if code in (ENTSOE_ZONES["DE-LU"], ENTSOE_ZONES["AT"]):  # These have a second, local auction.
        params["classificationSequence_AttributeInstanceComponent.position"] = "1"
    body = web.ask("/api", params=params)
    text = body.decode(errors="replace")
    if "<!DOCTYPE" in text.upper():
        raise InputError("the answer is a web page, or XML with a DTD")
    document = ElementTree.fromstring(text)
    if document.find("{*}TimeSeries") is None:  # "No matching data" comes with the status 200.
        raise InputError(web.reason(body) or "the answer has no prices")
    return series_of(_entsoe_intervals(document), KWH_PER_MWH)


def _entsoe_intervals(document: ElementTree.Element) -> Iterator[Interval]:
    for curve in document.iterfind("{*}TimeSeries"):
        # A curve of this type leaves out each point that repeats the one before.
        repeats = curve.findtext("{*}curveType") == "A03"
        for period in curve.iterfind("{*}Period"):
            start_s = unix_s(period.findtext("{*}timeInterval/{*}start", ""))
            end_s = unix_s(period.findtext("{*}timeInterval/{*}end", ""))
            step_s, price = _RESOLUTIONS_S[period.findtext("{*}resolution", "")], None
            prices = {
                int(point.findtext("{*}position", "")): float(point.findtext("{*}price.amount", ""))
                for point in period.iterfind("{*}Point")
            }
            for step in range(int(min(end_s - start_s, 7 * DAY_S) // step_s)):
                price = prices.get(step + 1, price if repeats else None)
                yield start_s + step * step_s, start_s + (step + 1) * step_s, price


def nord_pool(web: Web, asked: Asked) -> Series:
    zone, today = asked.zone, datetime.fromtimestamp(web.now_s, MARKET_ZONE).date()
    params = {"market": "DayAhead", "deliveryArea": zone}
    params["currency"] = asked.currency or "EUR"
    intervals: list[Interval] = []
    for day in (today, today + timedelta(1)):
        # A day that is not yet published has an empty answer, with the status 204.
        found = web.json("/api/DayAheadPrices", params=params | {"date": str(day)}) or {}
        intervals += [
            (
                unix_s(row["deliveryStart"]),
                unix_s(row["deliveryEnd"]),
                row["entryPerArea"].get(zone),
            )
            for row in found.get("multiAreaEntries", ())
        ]
    return series_of(intervals, KWH_PER_MWH)


def tibber(web: Web, asked: Asked) -> Series:
    found = web.json("/v1-beta/gql", bearer=True, json={"query": _TIBBER_QUERY})
    if found.get("errors"):  # These may come with the status 200.
        raise InputError(web.without_secrets(str(found["errors"][0]["message"]))[:200])
    contracts = [home["currentSubscription"] for home in found["data"]["viewer"]["homes"]]
    numbers = [number for number, contract in enumerate(contracts, 1) if contract]
    if not numbers:
        raise InputError("the account has no home with a contract")
    home = asked.home or (numbers[0] if len(numbers) == 1 else None)
    if home is None or home not in numbers:
        raise InputError(f"set home to one of those with a contract: {str(numbers)[1:-1]}")
    days = contracts[home - 1]["priceInfo"]
    rows = days["today"] + (days["tomorrow"] or [])
    part = "total" if asked.key == "import_price" else "energy"
    starts_s = [unix_s(row["startsAt"]) for row in rows]
    return series_of(_until_the_next(starts_s, [row[part] for row in rows]), 1)


def octopus(web: Web, asked: Asked) -> Series:
    agile = "AGILE-OUTGOING-19-05-13" if asked.key == "export_price" else "AGILE-24-10-01"
    product, (start_s, end_s) = asked.product or agile, _window_s(web)
    start, end = (f"{datetime.fromtimestamp(s, UTC):%Y-%m-%dT%H:%M:%SZ}" for s in (start_s, end_s))
    tariff = f"E-1R-{product}-{asked.zone}"
    found = web.json(
        f"/v1/products/{product}/electricity-tariffs/{tariff}/standard-unit-rates/",
        params={"period_from": start, "period_to": end, "page_size": 1500},
    )
    intervals = (
        (
            max(unix_s(row["valid_from"]), start_s),
            unix_s(row["valid_to"]) if row["valid_to"] else end_s,
            row["value_inc_vat"],
        )
        for row in found["results"]
        if row.get("payment_method") != "NON_DIRECT_DEBIT"
    )
    return series_of(intervals, PENCE_PER_POUND)


def unix_s(stamp: str) -> float:
    if (moment := datetime.fromisoformat(stamp)).tzinfo is None:
        raise InputError("the answer has a time with no zone")
    return moment.timestamp()


def series_of(intervals: Iterable[Interval], divisor: float) -> Series:
    """Those with a value, in asked. Of two that overlap, the earlier or shorter one holds."""
    rows: list[tuple[float, float, float]] = []
    for row in sorted((a, b, value / divisor) for a, b, value in intervals if value is not None):
        if row[1] > row[0] and (not rows or row[0] >= rows[-1][1]):
            rows.append(row)
    if not rows:
        raise InputError("the answer has no values")
    return Series(*np.array(rows, float).T)


def _until_the_next(starts_s: Sequence[float], values: Sequence[float]) -> Iterable[Interval]:
    """A price holds until the next, for an hour at most. The last is as long as the one before."""
    spans_s = np.minimum(np.diff(starts_s), HOUR_S).tolist()
    spans_s.append(spans_s[-1] if spans_s else HOUR_S)
    ends_s = [start_s + span_s for start_s, span_s in zip(starts_s, spans_s, strict=False)]
    return zip(starts_s, ends_s, values, strict=True)


def _window_s(web: Web) -> tuple[int, int]:
    """Whole days of UTC, so that the request stays the same for a day."""
    midnight_s = int(web.now_s // DAY_S * DAY_S)
    return midnight_s - DAY_S, midnight_s + 3 * DAY_S
