"""Formats that whole countries use. The samples are made up, after each format's description."""

import sys

import pandas as pd
import pytest

from hessmpc import read
from hessmpc_plant.errors import InputError
from tests.hessmpc.data.readers.reading import assert_rows, read_text, says
from tests.hessmpc.data.readers.test_conventions import saved_by_pandas, warns
from tests.hessmpc.data.readers.test_text_and_layout import workbook

START_S = 1_720_000_800  # 2024-07-03 10:00 UTC


def entry(content, **links):
    tags = [
        f'<link rel="{rel}" href="{h}"/>' for rel, hrefs in links.items() for h in hrefs.split()
    ]
    return f"<entry><content>{content}</content>{''.join(tags)}</entry>"


def element(name, **fields):
    return f"<e:{name}>{''.join(f'<e:{k}>{v}</e:{k}>' for k, v in fields.items())}</e:{name}>"


def block(values, step_s=900):
    readings = (
        f"<e:IntervalReading><e:cost>7</e:cost>"
        f"{element('timePeriod', duration=step_s, start=START_S + n * step_s)}"
        f"<e:value>{value}</e:value></e:IntervalReading>"
        for n, value in enumerate(values)
    )
    whole = element("interval", duration=86_400, start=START_S)
    return f"<e:IntervalBlock>{whole}{''.join(readings)}</e:IntervalBlock>"


def feed(*channels, meters=("A",)):
    """Each channel is the fields of a ReadingType and a block. The types come last, reversed."""
    entries = [entry(element("LocalTimeParameters", tzOffset=-18_000, dstOffset=3600))]
    for meter in meters:
        for n, (_, readings) in enumerate(channels):
            own = f"UsagePoint/{meter}/MeterReading/{n}"
            related = f"{own}/IntervalBlock ReadingType/{n}"
            entries.append(entry("<e:MeterReading/>", self=own, related=related))
            entries.append(entry(readings, up=f"{own}/IntervalBlock"))
    for n, (fields, _) in reversed(list(enumerate(channels))):
        entries.append(entry(element("ReadingType", **fields), self=f"ReadingType/{n}"))
    return f'<feed xmlns:e="http://naesb.org/espi">{"".join(entries)}</feed>'


USED = ({"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": -1}, block([5000, 5100, 5200]))
OTHERS = [
    ({"uom": 72, "flowDirection": 19}, block([100, 0, 300])),
    ({"uom": 169, "commodity": 7}, block([9, 9, 9])),
    ({"uom": 38, "flowDirection": 1}, block([4000, 4000, 4000])),
    ({"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": 3}, block([40], 86_400)),
]


def test_green_button_gives_the_finest_consumption_among_its_channels(tmp_path):
    reading = read_text(tmp_path, feed(*OTHERS, USED))
    assert_rows(reading, "2024-07-03 10:00", 900, [2, 2.04, 2.08])
    assert str(reading.table.index.tz) == "America/New_York"


def test_green_buttons_export_is_not_taken_for_pv_in_silence(tmp_path):
    reading = read_text(tmp_path, feed(*OTHERS, USED), "pv")
    assert_rows(reading, "2024-07-03 10:00", 900, [0.4, 0, 1.2])
    assert warns(reading, "export")


def test_green_button_with_two_meters_needs_a_choice(tmp_path):
    text = feed(USED, meters="AB")
    with pytest.raises(InputError, match="--where 'meter=A'"):
        read_text(tmp_path, text)
    assert_rows(
        read_text(tmp_path, text, where="meter=A,B"), "2024-07-03 10:00", 900, [4, 4.08, 4.16]
    )


def test_a_green_button_reading_of_no_length_is_as_long_as_the_one_before(tmp_path):
    before, _, after = feed(USED).rpartition(">900<")
    assert_rows(
        read_text(tmp_path, f"{before}>0<{after}"), "2024-07-03 10:00", 900, [2, 2.04, 2.08]
    )


def test_green_button_without_links_follows_the_order_of_its_entries(tmp_path):
    parts = [entry(element("ReadingType", **kind)) + entry(b) for kind, b in (OTHERS[0], USED)]
    reading = read_text(tmp_path, f"<feed>{''.join(parts)}</feed>")
    assert_rows(reading, "2024-07-03 10:00", 900, [2, 2.04, 2.08])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE feed [<!ENTITY a "1">]>' + feed(USED).replace("5000", "&a;"), "DTD"),
        ('<!DOCTYPE feed SYSTEM "feed.dtd">' + feed(USED), "DTD"),
        (feed(USED).replace("5000", "&a;"), "undefined entity"),
        (feed(USED)[:-9], "not valid XML"),
        (feed(USED).replace("5000", "many"), "'many' as a <value>"),
        (feed(OTHERS[1]), "no readings of electricity"),
        (feed(USED, OTHERS[0]).replace("ReadingType/", "lost/", 2), "no ReadingType"),
        ("<a>" * 1000 + feed(USED), "nested too deeply"),
        ("<!DOCTYPE html><html>Please log in</html>", "no Green Button file"),
    ],
    ids=lambda value: value[:20],
)
def test_xml_that_cannot_be_trusted_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path, text)


HALVES = [0.5, 0.25] * 24


def channel(suffix, values=HALVES, unit="kWh", meter="4100000001", day="20240114", quality="A"):
    return (
        f"200,{meter},E1B1,1,{suffix},N1,SERIAL,{unit},{1440 // len(values)},\n"
        f"300,{day},{','.join(map(str, values))},{quality},,,20240117010000,\n"
    )


def nem12(*channels):
    return f"100,NEM12,202401170100,MDP,RETAILER\n{''.join(channels)}900\n"


def padded(text):
    return "".join(line + "," * (55 - line.count(",")) + "\n" for line in text.split())


METER = nem12(channel("B1", [0.125] * 48), channel("E1"), channel("Q1", [9] * 48, "kVArh"))
NEM12_FORMS = {
    "plain": METER,
    "no 100 record": METER.partition("\n")[2],
    "padded": padded(METER),
    "semicolons and decimal commas": METER.replace(",", ";").replace(".", ","),
    "saved by pandas": saved_by_pandas(padded(METER)),
    "a workbook": workbook(A=[line.split(",") for line in METER.split()]),
    "in Wh": nem12(channel("E1", [500, 250] * 24, "WH")),
    "two circuits": nem12(channel("E1", [0.25, 0] * 24), channel("E2", [0.125] * 96)),
    "a revised day": nem12(channel("E1", [7] * 48), channel("E1")),
}


@pytest.mark.parametrize("content", NEM12_FORMS.values(), ids=NEM12_FORMS)
def test_nem12_gives_the_consumption_in_market_time(tmp_path, content):
    reading = read_text(tmp_path, content, timezone="Australia/Sydney")  # an hour ahead in January
    assert_rows(reading, "2024-01-13 14:00", 1800, [1, 0.5] * 24)


def test_a_nem12_channel_is_a_column(tmp_path):
    assert_rows(read_text(tmp_path, METER, column="B1"), "2024-01-13 14:00", 1800, [0.25] * 48)


def test_a_nem12_meter_may_change_its_step(tmp_path):
    text = nem12(channel("E1", [1] * 48), channel("E1", [1] * 288, day="20240115"))
    assert list(read_text(tmp_path, text).table["value"]) == pytest.approx([2] * 48 + [12] * 288)


def test_null_intervals_of_nem12_are_gaps_and_not_zeros(tmp_path):
    mixed = channel("E1", quality="V") + "400,1,2,A,,\n400,3,4,N,,\n400,5,48,S14,1,\n"
    reading = read_text(
        tmp_path, nem12(mixed, channel("E1", [0] * 48, day="20240115", quality="N"))
    )
    assert_rows(reading, "2024-01-13 14:00", 1800, [1, 0.5, None, None, *[1, 0.5] * 22])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (nem12(channel("E1"), channel("E1", meter="4100000002")), "--where 'meter=4100000001'"),
        (METER.replace(",30,", ",15,"), "line 3 has 48 values.*96"),
        (METER.replace("0.25,", "0.2.5,", 1), r"line 5: '0\.2\.5' is not a number"),
        (METER.replace("20240114", "20241401"), "line 3: '20241401' is not a date"),
        (METER.replace("NEM12", "NEM13"), "NEM13"),
        (nem12(), "no day of active energy"),
    ],
    ids=lambda value: value[:20],
)
def test_nem12_that_cannot_be_understood_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path, text)


def day_of_prices(title, names):
    cells = ";".join(f"{40 + n},50" for n in range(len(names)))
    return (
        f"{title}\n\n;{';'.join(names)};\nPrecio marginal (EUR/MWh);{cells};\n"
        f"Energía total (MWh);{';'.join(['900,0'] * len(names))};\n;;;\n"
    )


def numbers(count):
    return [str(n + 1) for n in range(count)]


@pytest.mark.parametrize(
    ("day", "names", "first_utc", "step_s"),
    [
        ("03/05/2024", numbers(24), "2024-05-02 22:00", 3600),
        ("31/03/2024", numbers(23), "2024-03-30 23:00", 3600),
        ("27/10/2024", numbers(25), "2024-10-26 22:00", 3600),
        ("26/10/2025", numbers(100), "2025-10-25 22:00", 900),
        ("03/11/2025", [f"H{h}Q{q}" for h in numbers(24) for q in "1234"], "2025-11-02 23:00", 900),
    ],
)
def test_omie_has_its_day_in_the_title_and_its_periods_as_columns(
    tmp_path, day, names, first_utc, step_s
):
    text = day_of_prices(f"OMIE - Mercado;Fecha Emisión :01/03/2024 - 13:00;;{day};Precio", names)
    prices = [(40.5 + n) / 1000 for n in range(len(names))]
    assert_rows(read_text(tmp_path, text, "price"), first_utc, step_s, prices)


def test_omies_table_without_names_has_a_price_for_each_country(tmp_path):
    text = "MARGINALPDBC;\n" + "".join(f"2024;05;03;{n};10.5;20.5;\n" for n in numbers(24)) + "*\n"
    reading = read_text(tmp_path, text, "price", column="Spain")
    assert_rows(reading, "2024-05-02 22:00", 3600, [0.0205] * 24)


def test_any_day_with_its_hours_as_columns_needs_one_date_in_its_titles(tmp_path):
    clocks = [f"{hour:02}:00" for hour in range(24)]
    text = day_of_prices("Published;2024-05-13\nPrices for 2024-05-14", clocks)
    reading = read_text(tmp_path, text, "price", timezone="UTC")
    assert_rows(reading, "2024-05-14", 3600, [(40.5 + n) / 1000 for n in range(24)])
    with pytest.raises(InputError, match="name the days '2024-05-13', '2024-05-14'"):
        read_text(tmp_path, text.replace("Published", "Day"), "price", timezone="UTC")


def test_a_day_of_many_nodes_is_chosen_from_by_its_labels(tmp_path):
    rows = [
        f"{node},{part},{','.join([str(price + node)] * 24)}"
        for node in (51, 52)
        for part, price in (("CongLMP", -50), ("TotalLMP", 0))
    ]
    names = ",".join(f"HE {n}" for n in numbers(24))
    text = "\n".join(["Day-ahead prices", "05/14/2024", f"PNODEID,Section,{names}", *rows])
    options = {"quantity": "price", "unit": "USD/MWh", "timezone": "UTC-05:00"}
    with pytest.raises(InputError, match="choose with --where 'Section=TotalLMP'"):
        read_text(tmp_path, text, where="PNODEID=52", **options)
    reading = read_text(tmp_path, text, where=["PNODEID=52", "Section=TotalLMP"], **options)
    assert_rows(reading, "2024-05-14 05:00", 3600, [0.052] * 24)


def hours(extra, place):
    names = [f"H{n}" for n in numbers(24)]
    return [*names[:place], extra, *names[place:]]


@pytest.mark.parametrize("filler", ["", "0", "-"])
@pytest.mark.parametrize(
    ("names", "place"),
    [
        (hours("H2DST", 2), 2),
        (hours("H2*", 2), 2),
        (hours("H2", 2), 2),
        (hours("H2X", 24), 24),
        (["Hour 1", "Hour 2A", "Hour 2B", *(f"Hour {n}" for n in range(3, 25))], 2),
        ([f"{h:02}:00" for h in range(24)] + ["01:00 DST"], 24),
    ],
)
def test_a_doubled_hour_in_its_own_column_is_kept(tmp_path, names, place, filler):
    def row(date, doubled):
        return ",".join([date, *["5"] * place, doubled, *["5"] * (24 - place)])

    rows = [row("20241102", filler), row("20241103", "90"), row("20241104", filler)]
    text = "\n".join([",".join(["Date", *names]), *rows])
    reading = read_text(tmp_path, text, unit="kW", timezone="America/New_York")
    assert_rows(reading, "2024-11-02 04:00", 3600, [5] * 26 + [90] + [5] * 46)


@pytest.mark.parametrize("count", [24, 25])
@pytest.mark.parametrize("empty", [2, 23], ids=["by the clock", "by elapsed hours"])
def test_the_short_day_may_leave_out_its_third_hour_or_its_last(tmp_path, empty, count):
    values = [5 + n % 3 for n in range(23)]
    cells = [*map(str, values[:empty]), "", *map(str, values[empty:])] + [""] * (count - 24)
    text = f"Year,Month,Day,{','.join(numbers(count))}\n2024,3,10,{','.join(cells)}"
    reading = read_text(tmp_path, text, unit="kW", timezone="America/New_York")
    assert_rows(reading, "2024-03-10 05:00", 3600, values)


def test_numbered_meters_are_not_taken_for_hours(tmp_path):
    rows = [f"2024-03-15T0{hour}:00Z,{','.join(['7'] * 24)}" for hour in range(3)]
    text = "\n".join([f"time,{','.join(numbers(24))}", *rows])
    assert_rows(read_text(tmp_path, text, column="5", unit="kW"), "2024-03-15", 3600, [7] * 3)


PVGIS_TITLE = (
    "Latitude (decimal degrees):\t48\nLongitude (decimal degrees):\t0\nElevation (m):\t5\n"
    "Radiation database:\tX\n\n"
)


@pytest.mark.parametrize(
    "header",
    [
        PVGIS_TITLE + "time,Gb(i),Gd(i),Gr(i),H_sun,T2m,WS10m,Int",
        "time,poa_direct,poa_sky_diffuse,poa_ground_diffuse,solar_elevation,temp_air,wind_speed,Int",
    ],
    ids=["PVGIS", "pvlib"],
)
def test_pvgis_components_add_up_to_the_irradiance_on_the_array(tmp_path, header):
    rows = [f"20200514:{h}10,{b},120.5,4.5,50,15,2,0" for h, b in ((11, 600), (12, 0))]
    text = "\n".join([header, *rows, ""])
    assert_rows(read_text(tmp_path, text, "poa"), "2020-05-14 11:00", 3600, [725, 125])
    with pytest.raises(InputError, match="no column looks like ghi"):
        read_text(tmp_path, text, "ghi")
    with pytest.raises(InputError, match=r"'4\.5\.1' in column .* is not a number"):
        read_text(tmp_path, text + "20200514:1310,0,0,4.5.1,50,15,2,0\n", "poa")


TIMES = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Vienna", name="time")
FRAME = pd.DataFrame({"load_kw": [5.5, None, 8], "site": "Roof", "tags": [[1], [], [2]]}, TIMES)
PARQUETS = {
    "an index": FRAME,
    "a column": FRAME.reset_index(),
    "chosen rows": FRAME.reset_index().set_axis([4, 7, 9]),
    "local times": FRAME.tz_localize(None),
    "small types": FRAME.astype({"load_kw": "float32", "site": "category"}),
}


@pytest.mark.parametrize("frame", PARQUETS.values(), ids=PARQUETS)
def test_parquet_reads_like_the_frame_that_it_holds(tmp_path, frame):
    frame.to_parquet(tmp_path / "load")
    reading = read(tmp_path / "load", "load", timezone="Europe/Vienna")
    assert list(reading.table["value"]) == [5.5, 8]
    assert list(reading.table.index) == [TIMES[0], TIMES[2]]


def test_parquet_that_cannot_be_read_names_the_cause(tmp_path, monkeypatch):
    content = FRAME.to_parquet()
    with pytest.raises(InputError, match="damaged Parquet"):
        read_text(tmp_path, content[:-30])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"hessmpc\[parquet\]"):
        read_text(tmp_path, content)


@pytest.mark.parametrize("remark", ["new\nmeter", "off 10:00,\n\non 11:30", 'the ""B""\r\nphase'])
def test_a_quoted_cell_may_hold_line_breaks(tmp_path, remark):
    text = f'time,note,load_kw\n2024-03-15T00:00Z,"{remark}",5\n2024-03-15T01:00Z,,3\n'
    assert_rows(read_text(tmp_path, text), "2024-03-15", 3600, [5, 3])
    line = 3 + remark.count("\n")
    assert says(read_text(tmp_path, text.replace(",,3", ",,NA")), f"in line {line}")
