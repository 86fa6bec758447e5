"""Conventions that shift a series in time, and advice that must lead to the right reading."""

import io
import re
from datetime import datetime, timedelta
from itertools import zip_longest

import pandas as pd
import pytest
import pytz

import hessmpc
from hessmpc_plant.errors import InputError
from tests.hessmpc.data.readers.reading import assert_rows, read_text, says

DAY = [5, 3, 8, 2] * 12
CHICAGO = {"timezone": "America/Chicago"}


def series(first, step_min, values, form="%Y-%m-%d %H:%M", header="time,load_kw"):
    """A value of None leaves its row out."""
    times = pd.date_range(first, periods=len(values), freq=f"{step_min}min")
    rows = (f"{t:{form}},{v}" for t, v in zip(times, values, strict=True) if v is not None)
    return "\n".join([header, *rows])


def warns(reading, text=""):
    return any(note.startswith("warning: ") and text in note for note in reading.notes)


def saved_by_pandas(text, times=1):
    for _ in range(times):
        text = pd.read_csv(io.StringIO(text), dtype=str).to_csv()
    return text


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("first", "form"),
    [("2024-05-14 00:30", "%d.%m.%Y %H:%M"), ("2024-05-13 22:30", "%Y-%m-%dT%H:%MZ")],
    ids=["local", "in UTC"],
)
def test_stamps_from_one_step_past_midnight_to_a_midnight_are_ends(
    tmp_path, first, form, newest_first
):
    header, *rows = series(first, 30, DAY, form).split("\n")
    text = "\n".join([header, *(rows[::-1] if newest_first else rows)])
    reading = read_text(tmp_path, text, timezone="Europe/Paris")
    assert_rows(reading, "2024-05-13 22:00", 1800, DAY)
    assert warns(reading, "--stamp start")
    as_asked = read_text(tmp_path, text, timezone="Europe/Paris", stamp="start")
    assert_rows(as_asked, "2024-05-13 22:30", 1800, DAY)
    assert not warns(as_asked)


@pytest.mark.parametrize(("values", "ends"), [(["", *DAY], True), ([*DAY, ""], False)])
def test_between_two_midnights_the_empty_one_tells_ends_from_starts(tmp_path, values, ends):
    reading = read_text(tmp_path, series("2024-05-14", 30, values), timezone="UTC")
    assert_rows(reading, "2024-05-14", 1800, DAY)
    assert warns(reading, "--stamp start") == ends


@pytest.mark.parametrize(("first", "count"), [("00:30", 60), ("06:00", 85)])
def test_half_the_signs_of_end_stamps_give_a_warning_and_no_shift(tmp_path, first, count):
    values = (DAY * 2)[:count]
    reading = read_text(tmp_path, series(f"2024-05-14 {first}", 30, values), timezone="UTC")
    assert_rows(reading, f"2024-05-14 {first}", 1800, values)
    assert warns(reading, "--stamp end")


def test_whole_days_of_starts_are_not_doubted_in_any_zone(tmp_path):
    text = series("2024-01-14", 60, DAY, "%Y-%m-%dT%H:%MZ")
    reading = read_text(tmp_path, text, timezone="Europe/Vienna")  # 01:00 to 00:00 there
    assert_rows(reading, "2024-01-14", 3600, DAY)
    assert not warns(reading)


def test_a_reading_that_was_printed_reads_back_the_same(tmp_path):
    reading = read_text(
        tmp_path, series("2024-05-14 00:30", 30, DAY), timezone="UTC", stamp="start"
    )
    again = read_text(tmp_path, "".join(reading.csv_lines()), unit="kW")
    assert_rows(again, "2024-05-14 00:30", 1800, DAY)


def test_an_enedis_curve_has_end_stamps_and_its_unit_in_the_title(tmp_path):
    text = (
        "Identifiant PRM;Type de donnees;Date de debut;Unite;Pas en minutes\n"
        "12345678901234;Courbe de charge;03/02/2025;W;30\nHorodate;Valeur\n"
        "2025-02-03T09:30:00+01:00;700\n2025-02-03T10:00:00+01:00;900\n"
    )
    assert_rows(read_text(tmp_path, text), "2025-02-03 08:00", 1800, [0.7, 0.9])


@pytest.mark.parametrize("timezone", [None, "Europe/Berlin", "Europe/Lisbon"])
@pytest.mark.parametrize("time_column", [None, "local_time"])
@pytest.mark.parametrize(
    "title",
    [
        "# Units: time in UTC, local_time in Europe/Berlin, output in kW",
        '"# time is in UTC and local_time is in Europe/Berlin; output in kW"',
        "# TIME IN UTC, LOCAL_TIME IN EUROPE/BERLIN, OUTPUT IN KW",
        "# time: UTC\n# local_time: Europe/Berlin\n# output: kW",
    ],
)
def test_a_zone_that_a_title_states_for_a_column_holds(tmp_path, title, time_column, timezone):
    rows = [f"2024-07-01 {h}:00,2024-07-01 {h + 2}:00,{v}" for h, v in ((10, 5), (11, 3))]
    text = "\n".join([title, "time,local_time,output", *rows])
    reading = read_text(tmp_path, text, "pv", timezone=timezone, time_column=time_column)
    assert_rows(reading, "2024-07-01 10:00", 3600, [5, 3])


INDEXED = {
    "NSRDB": "Source,Location ID,Latitude,Longitude,Time Zone,GHI Units\nNSRDB,1,40,0,0,w/m2\n"
    "Year,Month,Day,Hour,Minute,GHI\n2021,6,1,11,30,800\n2021,6,1,12,30,700\n",
    "TOA5": "TOA5,Roof,CR1000\nTIMESTAMP (UTC),RECORD,GHI\nTS,RN,W/m^2\n"
    "2021-06-01 12:00:00,7,800\n2021-06-01 13:00:00,8,700\n",
    "TMY3": "123456,TOWN,ST,0.0,36.1,1.5,273\n"
    "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),GHI source\n"
    "06/01/2021,12:00,800,1\n06/01/2021,13:00,700,1\n",
    "PVGIS": "time(UTC),T2m,G(h),WS10m\n2021-06-01 11:10:00,9,800,1\n2021-06-01 12:10:00,9,700,1\n",
}


@pytest.mark.parametrize("times", [0, 1, 2])
@pytest.mark.parametrize("text", INDEXED.values(), ids=INDEXED)
def test_a_format_is_known_after_pandas_added_an_index(tmp_path, text, times):
    reading = read_text(tmp_path, saved_by_pandas(text, times), "ghi")
    assert_rows(reading, "2021-06-01 11:00", 3600, [800, 700])


def test_an_index_column_counts_among_the_columns_and_is_no_rival(tmp_path):
    text = saved_by_pandas(series("2024-05-14", 30, DAY, header="time,value"))
    for column in (None, 3):
        reading = read_text(tmp_path, text, timezone="UTC", unit="kW", column=column)
        assert_rows(reading, "2024-05-14", 1800, DAY)


def test_nsrdb_without_its_title_is_a_guess(tmp_path):
    reading = read_text(tmp_path, INDEXED["NSRDB"].split("\n", 2)[2], "ghi", timezone="UTC")
    assert_rows(reading, "2021-06-01 11:00", 3600, [800, 700])
    assert warns(reading, "minute 30")


def test_a_pytz_zone_starts_the_day_at_midnight():
    index = pd.date_range("2024-06-05", periods=24, freq="h", tz=pytz.timezone("Europe/Vienna"))
    reading = hessmpc.read(pd.Series(100.0, index), "load")
    assert datetime(2024, 6, 5, tzinfo=reading.table.index.tz).utcoffset() == timedelta(hours=2)
    result = hessmpc.simulate(pv=pd.Series(0.0, index), load=100.0, controller="rules")
    assert result.series.index[0] == pd.Timestamp("2024-06-04 22:00Z")


@pytest.mark.parametrize("name", ["REVISION_DATE", "Published", "Batch"])
@pytest.mark.parametrize("days", [1, 2])
def test_a_publication_date_is_not_the_readings_time(tmp_path, name, days):
    form = "%m/%d/%Y,06/%d/2024 06:14:00,%H:%M"
    text = series("2024-05-14", 30, DAY * days, form, f"DATE,{name},START_TIME,load_kw")
    assert_rows(read_text(tmp_path, text, **CHICAGO), "2024-05-14 05:00", 1800, DAY * days)


def test_a_daily_table_is_dated_by_its_days_and_not_by_their_updates(tmp_path):
    text = series("2024-05-14", 1440, DAY[:4], "%Y-%m-%d 07:10,%Y-%m-%d", "Updated,Day,load_kw")
    assert_rows(read_text(tmp_path, text, timezone="UTC"), "2024-05-14", 86_400, DAY[:4])


def test_a_short_table_beside_a_long_one_keeps_its_own_times(tmp_path):
    halves, hours = (series("2024-05-14", s, DAY[:n]).split("\n") for s, n in ((30, 48), (60, 6)))
    text = "\n".join(map(",".join, zip_longest(halves, hours, fillvalue=",")))
    reading = read_text(tmp_path, text, timezone="UTC", column="load_kw #2")
    assert_rows(reading, "2024-05-14", 3600, DAY[:6])


def test_markets_number_the_intervals_within_an_hour(tmp_path):
    rows = [f"05/14/2024,{n // 4 + 1},{n % 4 + 1},{v}" for n, v in enumerate(DAY * 2)]
    text = "\n".join(["Delivery Date,Delivery Hour,Delivery Interval,load_kw", *rows])
    assert_rows(read_text(tmp_path, text, **CHICAGO), "2024-05-14 05:00", 900, DAY * 2)


def test_the_first_advice_on_where_gives_the_whole_load(tmp_path):
    rows = [
        f"05/14/2024,{hour:02}:00,{'AE'[kind == 'Consumption']},{kind},{value}"
        for hour in range(24)
        for kind, value in (("Surplus Generation", 1), ("Consumption", DAY[hour]))
    ]
    text = "\n".join(["DATE,START,ESTIMATED_ACTUAL,KIND,kWh", *rows])
    with pytest.raises(InputError) as refusal:
        read_text(tmp_path, text, **CHICAGO)
    where = re.search("--where '(.*?)'", str(refusal.value))[1]
    reading = read_text(tmp_path, text, where=where, **CHICAGO)
    assert_rows(reading, "2024-05-14 05:00", 3600, DAY[:24])
    assert not warns(reading)


def test_a_column_of_times_is_never_offered_as_a_series(tmp_path):
    text = series("2024-05-14", 30, DAY * 2, "%m/%d/%Y,06/%d/2024 06:14,%H:%M", "Day,Batch,At,kW")
    with pytest.raises(InputError, match=r"most times repeat.*'At'; see --time-column") as refusal:
        read_text(tmp_path, text, time_column="Batch", date_order="mdy", **CHICAGO)
    assert "At=" not in str(refusal.value)


def test_a_choice_of_rows_that_leaves_most_times_out_is_warned_of(tmp_path):
    values = [f"{'day' if n > 11 else 'night'},{v}" for n, v in enumerate(DAY)]
    text = series("2024-05-14", 30, values, header="time,tariff,load_kw")
    reading = read_text(tmp_path, text, timezone="UTC", where="tariff=night")
    assert warns(reading, "12 of the file's 48 times")
    assert not warns(read_text(tmp_path, text, timezone="UTC", where="tariff=night,day"))


def quarters(first_utc, odd, header="Date,Start,End,load_kw"):
    """Four hours about a clock change in Chicago, with the middle row written as `odd`."""
    times = pd.date_range(first_utc, periods=17, freq="15min", tz="UTC").tz_convert("US/Central")
    ends = [f",{end:%H:%M}" * ("End" in header) for end in times[1:]]
    stamps = [f"{start:%Y-%m-%d,%H:%M}{end}" for start, end in zip(times, ends, strict=False)]
    stamps[8] = f"{times[8]:%Y-%m-%d},{odd}"
    return "\n".join([header, *map("{},{}".format, stamps, DAY)])


@pytest.mark.parametrize(
    ("first_utc", "odd"),
    [
        ("2024-11-03 05:00", "02:00,01:15"),
        ("2024-11-03 05:00", "01:00,02:15"),
        ("2024-11-03 05:00", "02:00"),
        ("2024-03-10 06:00", "02:00,03:15"),
        ("2024-03-10 06:00", "03:00,02:15"),
        ("2024-03-10 06:00", "02:00"),
    ],
)
def test_one_odd_row_at_a_clock_change_takes_its_place_in_the_series(tmp_path, first_utc, odd):
    header = "Date,Start,End,load_kw" if "," in odd else "Date,Start,load_kw"
    reading = read_text(tmp_path, quarters(first_utc, odd, header), **CHICAGO)
    assert_rows(reading, first_utc, 900, DAY[:16])


@pytest.mark.parametrize(
    ("first_utc", "clock", "extra"),
    [
        ("2024-03-10 06:00", "03:00", "2024-03-10,02:30"),
        ("2024-11-03 05:00", "01:00", "2024-11-03,02:15"),
    ],
)
def test_one_row_too_many_at_a_clock_change_is_left_out_with_a_warning(
    tmp_path, first_utc, clock, extra
):
    text = quarters(first_utc, clock, "Date,Start,load_kw") + f"\n{extra},9"
    reading = read_text(tmp_path, text, **CHICAGO)
    assert_rows(reading, first_utc, 900, DAY[:16])
    assert warns(reading, "18")


def test_an_end_before_its_start_is_still_refused_on_an_ordinary_day(tmp_path):
    with pytest.raises(InputError, match="line 10: the interval does not end after its start"):
        read_text(tmp_path, quarters("2024-11-13 05:00", "01:00,00:15"), **CHICAGO)


SUNNY = [0] * 8 + [1, 3, 6, 10, 13, 15, 16] + [16] * 9


@pytest.mark.parametrize("filler", [None, "unavailable", 10], ids=["no rows", "no values", "stuck"])
@pytest.mark.parametrize("back_at_h", [0, 10, 13], ids=["at zero", "lower", "higher"])
def test_a_daily_counter_does_not_hide_an_outage(tmp_path, filler, back_at_h):
    outage = [filler] * (12 + 16 * 24 + back_at_h)
    readings = SUNNY * 2 + SUNNY[:12] + outage + SUNNY[back_at_h:] + SUNNY
    text = series("2024-05-01", 60, readings, header="time,Yield kWh")
    reading = read_text(tmp_path, text, "pv", timezone="UTC")
    assert warns(reading, "outage")
    assert reading.table["duration_s"].max() == 3600
    assert reading.table["2024-05-03 11:00":"2024-05-19"].empty
    assert reading.table["value"].sum() == pytest.approx(16 * 2 + 10 + 16 - SUNNY[back_at_h] + 16)


def test_a_daily_counter_may_sleep_through_the_night(tmp_path):
    day = [None] * 7 + SUNNY[7:17] + [None] * 7
    text = series("2024-05-01", 60, day * 3, header="time,Yield today kWh")
    assert says(read_text(tmp_path, text, "pv", timezone="UTC"), "no gaps")


def test_a_lifetime_counter_keeps_the_energy_of_an_outage_and_warns(tmp_path):
    readings = [1000, 1001, 1002, *[None] * 47, 1098, 1099, 1100]
    reading = read_text(
        tmp_path, series("2024-05-01", 60, readings, header="t,kWh"), timezone="UTC"
    )
    assert list(reading.table["value"]) == [1, 1, 2, 1, 1]
    assert warns(reading, "2 days from 2024-05-01 02:00")


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("missing", [[20], [20, 22], [20, 22, 24, 26, 28]])
@pytest.mark.parametrize("hourly_days", [0, 3])
def test_a_missing_half_hour_does_not_lengthen_its_neighbour(tmp_path, hourly_days, missing, stamp):
    halves = [None if n in missing else 1 for n in range(48)]
    values = [2, None] * 24 * hourly_days + halves
    text = series("2024-05-01", 30, values, header="time,kWh")
    table = read_text(tmp_path, text, timezone="UTC", stamp=stamp).table
    last = table.tail(47 - len(missing))
    assert set(last["duration_s"]) == {1800}
    assert set(last["value"]) == {2}


@pytest.mark.parametrize("first", ["2022-12-31 18:00", "2022-12-24"])
def test_a_real_year_that_spills_into_both_neighbours_keeps_its_dates(tmp_path, first):
    values = [5, 3] * (len(pd.date_range(first, "2024-01-02", freq="6h")) // 2)
    reading = read_text(tmp_path, series(first, 360, values), timezone="UTC")
    assert_rows(reading, first, 21_600, values)


def test_months_from_different_years_are_one_typical_year(tmp_path):
    times = pd.date_range("2023-01-01", periods=4 * 365, freq="6h")
    rows = (f"{2005 + 4 * (time.month % 3)}-{time:%m-%d %H:%M},{time.day}" for time in times)
    reading = read_text(tmp_path, "\n".join(["time,load_kw", *rows]), timezone="UTC")
    assert_rows(reading, "1990-01-01", 21_600, list(times.day))
