from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hessmpc_plant.errors import InputError
from tests.hessmpc.data.readers.reading import assert_rows, read_text, says

VALUES = [5, 3, 8, 2]
VIENNA = {"timezone": "Europe/Vienna"}


def rows(header, stamps, values=VALUES):
    lines = [f"{stamp};{value}" for stamp, value in zip(stamps, values, strict=True)]
    return "\n".join([f"{header};load_kw", *lines])


def written(form, first=datetime(2024, 3, 15, 23, 30)):
    times = [first + timedelta(minutes=15 * i) for i in range(5)]
    return [form.format(t=t, end=end) for t, end in pairwise(times)]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "{t:%Y-%m-%d %H:%M}"),
        ("time", "{t:%Y/%m/%d %H:%M:%S}.000"),
        ("time", "{t:%d.%m.%Y %H:%M} Uhr"),
        ("time", "{t:%d.%m.%y %H.%M}"),
        ("time", "{t:%d/%m/%Y, %H:%M}"),
        ("time", "{t.month}/{t.day}/{t.year} {t.hour}:{t:%M}"),
        ("time", "{t:%m/%d/%y %I:%M %p}"),
        ("time", "{t:%d-%b-%Y %H:%M}"),
        ("time", "{t:%d}. März {t:%Y %H:%M}"),
        ("time", "{t:%a, %B %d, %Y %I:%M%p}"),
        ("time", "{t:%Y%m%dT%H%M%S}"),
        ("time", "{t:%Y%m%d%H%M}"),
        ("time", "{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}"),
        ("time", "{t:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"),
        ("time", "{t:%Y-%m-%dT%H:%M}/{end:%Y-%m-%dT%H:%M}"),
        ("time", "{t:%d.%m.%Y %H:%M} - {end:%H:%M}"),
        ("time", "{t:%d.%m.%Y %H:%M}-{end:%H:%M}"),
        ("Date;Time", "{t:%d.%m.%Y;%H:%M}"),
        ("Time;Date", "{t:%I:%M %p;%m/%d/%Y}"),
        ("Date;Time", "{t:%d.%m.%Y 00:00:00;%H:%M:%S}"),
        ("Date;Time", "{t:%Y%m%d;%H%M}"),
        ("Date;Period", "{t:%d.%m.%Y;%H:%M} - {end:%H:%M}"),
        ("Datum;von;bis", "{t:%d.%m.%Y;%H:%M};{end:%H:%M}"),
        ("From date;From time;To date;To time", "{t:%d-%m-%Y;%H:%M};{end:%d-%m-%Y;%H:%M}"),
        ("Date;Start;End", "{t:%m/%d/%Y;%m/%d/%Y %I:%M%p};{end:%m/%d/%Y %I:%M%p}"),
        ("end_time;start_time", "{end:%Y-%m-%d %H:%M};{t:%Y-%m-%d %H:%M}"),
        ("Interval ending", "{end:%Y-%m-%d %H:%M}"),
        ("exported;time", "2024-04-01 09:00;{t:%Y-%m-%d %H:%M}"),
        ("Year;Month;Day;Hour;Minute", "{t.year};{t.month};{t.day};{t.hour};{t.minute}"),
        ("Year;DOY;Time", "{t:%Y;%j;%H%M}"),
    ],
)
def test_every_spelling_of_a_time_means_the_same(tmp_path, header, form):
    reading = read_text(tmp_path, rows(header, written(form)), **VIENNA)
    assert_rows(reading, "2024-03-15 22:30", 900, VALUES)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "{t:%Y-%m-%dT%H:%M:%S}+01:00"),
        ("time", "{t:%Y-%m-%d %H:%M:%S} +0100"),
        ("time", "{t:%Y-%m-%d %H:%M}+01"),
        ("time", "{t:%Y-%m-%d %H:%M} CET"),
        ("time", "{t:%a %b %d %Y %H:%M:%S} GMT+0100 (Central European Standard Time)"),
        ("Time (UTC+1)", "{t:%Y-%m-%d %H:%M}"),
        ("Time Europe/Vienna", "{t:%Y-%m-%d %H:%M}"),
        ("MTU (CET/CEST)", "{t:%Y-%m-%d %H:%M}"),
        ("Time zone: Europe/Vienna\ntime", "{t:%Y-%m-%d %H:%M}"),
        ("All times in UTC+01:00\ntime", "{t:%Y-%m-%d %H:%M}"),
        ("time;timezone", "{t:%Y-%m-%d %H:%M};+01:00"),
        ("time;timezone", "{t:%Y-%m-%d %H:%M};Europe/Vienna"),
    ],
)
def test_a_file_that_states_its_zone_needs_no_option(tmp_path, header, form):
    assert_rows(read_text(tmp_path, rows(header, written(form))), "2024-03-15 22:30", 900, VALUES)


@pytest.mark.parametrize("per_s", [1, 1000, 10**9])
def test_unix_time_is_utc_in_any_unit(tmp_path, per_s):
    stamps = [(1_710_541_800 + 900 * i) * per_s for i in range(4)]
    assert_rows(read_text(tmp_path, rows("ts", stamps), **VIENNA), "2024-03-15 22:30", 900, VALUES)


def test_times_without_a_zone_are_refused(tmp_path):
    with pytest.raises(InputError, match="no time zone; give --timezone"):
        read_text(tmp_path, rows("time", written("{t}")))


def test_a_date_that_reads_both_ways_needs_the_option(tmp_path):
    text = rows("time", written("{t:%d/%m/%Y %H:%M}", datetime(2024, 2, 1)))
    with pytest.raises(InputError, match=r"'01/02/2024 00:00'.*--date-order"):
        read_text(tmp_path, text, timezone="UTC")
    for order, day in (("dmy", "2024-02-01"), ("mdy", "2024-01-02")):
        assert_rows(read_text(tmp_path, text, timezone="UTC", date_order=order), day, 900, VALUES)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "{t:%d/%m/%Y %H:%M}"),
        ("time", "{t:%m/%d/%Y %H:%M}"),
        ("time", "{t:%y-%m-%d %H:%M}"),
    ],
)
def test_days_that_run_on_settle_the_order(tmp_path, header, form):
    text = rows(header, written(form, datetime(2024, 2, 1, 23, 30)))
    assert_rows(read_text(tmp_path, text, timezone="UTC"), "2024-02-01 23:30", 900, VALUES)


def test_a_header_can_give_the_order(tmp_path):
    text = rows("Time (MM/DD/YYYY)", written("{t:%m/%d/%Y %H:%M}", datetime(2024, 2, 1)))
    assert_rows(read_text(tmp_path, text, timezone="UTC"), "2024-02-01", 900, VALUES)


@pytest.mark.parametrize("bad", ["31.02.2024 00:15", "15.03.2024 25:15", "15.03.2024 00:1x"])
def test_an_impossible_time_is_refused_with_its_line(tmp_path, bad):
    stamps = ["15.03.2024 00:00", bad, "15.03.2024 00:30", "15.03.2024 00:45"]
    with pytest.raises(InputError, match=f"line 3: '{bad}' is not a valid time"):
        read_text(tmp_path, rows("time", stamps), **VIENNA)


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
def test_a_day_that_runs_to_midnight_is_stamped_at_the_end(tmp_path, midnight):
    stamps = [f"15.03.2024;{hour:02}:00" for hour in range(1, 24)] + [f"15.03.2024;{midnight}"]
    options = {"stamp": "end"} if midnight == "00:00" else {}
    reading = read_text(tmp_path, rows("Date;Time", stamps, VALUES * 6), timezone="UTC", **options)
    assert_rows(reading, "2024-03-15", 3600, VALUES * 6)


@pytest.mark.parametrize(("name", "count"), [("Hour", 24), ("Period", 48)])
def test_numbered_periods_start_at_midnight(tmp_path, name, count):
    stamps, values = [f"2024-03-15;{n + 1}" for n in range(count)], VALUES * (count // 4)
    reading = read_text(tmp_path, rows(f"Date;{name}", stamps, values), timezone="UTC")
    assert_rows(reading, "2024-03-15", 86_400 / count, values)


def test_numbered_hours_count_elapsed_time_on_a_long_day(tmp_path):
    stamps, values = [f"2024-10-27;{n + 1}" for n in range(25)], [*VALUES * 6, 1]
    reading = read_text(tmp_path, rows("Date;Hour", stamps, values), **VIENNA)
    assert_rows(reading, "2024-10-26 22:00", 3600, values)


def test_a_date_given_once_a_day_holds_for_its_rows(tmp_path):
    stamps = ["15.03.2024;23:30", ";23:45", "16.03.2024;00:00", ";00:15"]
    reading = read_text(tmp_path, rows("Date;Time", stamps), timezone="UTC")
    assert_rows(reading, "2024-03-15 23:30", 900, VALUES)


@pytest.mark.parametrize("last", ["14", "14:59"])
def test_an_end_just_short_of_the_next_start_is_the_whole_interval(tmp_path, last):
    stamps = [f"2024-03-15;00:{m:02};00:{m + 14}{last[2:]}" for m in (0, 15, 30, 45)]
    reading = read_text(tmp_path, rows("DATE;START TIME;END TIME", stamps), timezone="UTC")
    assert_rows(reading, "2024-03-15", 900, VALUES)


@settings(max_examples=120)
@given(
    change=st.sampled_from(
        [
            ("Europe/Vienna", datetime(2024, 3, 31, 1)),
            ("Europe/Vienna", datetime(2024, 10, 27, 1)),
            ("America/Los_Angeles", datetime(2024, 11, 3, 9)),
            ("America/Santiago", datetime(2024, 4, 7, 3)),
            ("Australia/Lord_Howe", datetime(2024, 4, 6, 15)),
        ]
    ),
    step_min=st.sampled_from([5, 15, 30]),
    form=st.sampled_from(["start", "end", "end by the old clock", "both", "both by the old clock"]),
    newest_first=st.booleans(),
)
def test_no_interval_is_lost_or_doubled_at_a_clock_change(
    tmp_path_factory, change, step_min, form, newest_first
):
    zone, step = ZoneInfo(change[0]), timedelta(minutes=step_min)
    first = change[1].replace(tzinfo=UTC) - timedelta(hours=3)
    values = [1 + index % 7 for index in range(360 // step_min)]
    stamps = []
    for index in range(len(values)):
        start, end = ((first + n * step).astimezone(zone) for n in (index, index + 1))
        end = start + step if "old clock" in form else end
        texts = {"start": [start], "end": [end], "both": [start, end]}[form.split()[0]]
        stamps.append(" - ".join(f"{time:%Y-%m-%d %H:%M}" for time in texts))
    order = slice(None, None, -1 if newest_first else 1)
    reading = read_text(
        tmp_path_factory.mktemp("change"),
        rows("time", stamps[order], values[order]),
        timezone=change[0],
        stamp="end" if form.startswith("end") else "start",
    )
    assert_rows(reading, first.replace(tzinfo=None), step.total_seconds(), values)


def test_a_sorted_file_has_the_doubled_hour_in_pairs(tmp_path):
    stamps = [f"2024-10-27 {clock}" for clock in ("02:00", "02:00", "02:30", "02:30")]
    reading = read_text(tmp_path, rows("time", stamps, [1, 3, 2, 4]), **VIENNA)
    assert_rows(reading, "2024-10-27 00:00", 1800, [1, 2, 3, 4])


def test_a_value_in_the_skipped_hour_shows_that_the_zone_is_wrong(tmp_path):
    stamps = [f"2024-03-31 0{hour}:00" for hour in range(4)]
    with pytest.raises(InputError, match=r"line 4.*does not exist.*--timezone UTC\+01:00"):
        read_text(tmp_path, rows("time", stamps), **VIENNA)


def test_changing_offsets_give_a_zone_with_that_change(tmp_path):
    clocks = ("01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00")
    reading = read_text(tmp_path, rows("time", [f"2024-10-27T{clock}" for clock in clocks]))
    assert [f"{time:%H:%M%z}" for time in reading.table.index] == [c[:8] + "00" for c in clocks]


def minutes(*offsets):
    return [f"{datetime(2024, 3, 15) + timedelta(minutes=m):%Y-%m-%dT%H:%M:%S}Z" for m in offsets]


def test_rows_out_of_order_and_repeated_count_once(tmp_path):
    reading = read_text(tmp_path, rows("time", minutes(30, 45, 0, 15, 30), [8, 2, 5, 3, 8]))
    assert_rows(reading, "2024-03-15", 900, VALUES)
    assert says(reading, "1 duplicate row")


@pytest.mark.parametrize(("rule", "value"), [("first", 3), ("last", 7), ("mean", 5), ("sum", 10)])
def test_two_values_at_one_time_need_a_rule(tmp_path, rule, value):
    text = rows("time", minutes(0, 15, 15, 30), [5, 3, 7, 8])
    with pytest.raises(InputError, match=r"lines 3 and 4.*--duplicates"):
        read_text(tmp_path, text)
    assert_rows(read_text(tmp_path, text, duplicates=rule), "2024-03-15", 900, [5, value, 8])


def test_a_gap_is_left_out_and_reported(tmp_path):
    reading = read_text(tmp_path, rows("time", minutes(0, 15, 60, 75)))
    assert_rows(reading, "2024-03-15", 900, [5, 3, None, None, 8, 2])
    assert says(reading, "1 gap, the longest 30 min from 2024-03-15 00:30")


@pytest.mark.parametrize(
    ("stamp", "durations_min"),
    [("start", [10, 10, 10, 1, 1, 1, 1]), ("end", [10, 10, 10, 10, 1, 1, 1])],
)
def test_a_step_that_changes_is_no_gap(tmp_path, stamp, durations_min):
    text = rows("time", minutes(0, 10, 20, 30, 31, 32, 33), [6] * 7)
    reading = read_text(tmp_path, text, unit="kWh", stamp=stamp)
    assert list(reading.table["duration_s"] / 60) == durations_min
    assert list(reading.table["value"]) == pytest.approx([360 / m for m in durations_min])


def test_stamps_that_jitter_leave_no_gaps(tmp_path):
    reading = read_text(tmp_path, rows("time", minutes(0, 5.1, 9.9, 15)))
    assert list(reading.table["duration_s"])[:3] == [306, 288, 306]


def test_hourly_values_among_quarter_hour_rows_last_an_hour(tmp_path):
    values = [cell for value in VALUES for cell in (value, "-", "-", "-")]
    reading = read_text(tmp_path, rows("time", minutes(*range(0, 240, 15)), values), unit="kWh")
    assert_rows(reading, "2024-03-15", 3600, VALUES)


def test_a_log_of_changes_holds_each_value_until_the_next(tmp_path):
    text = rows("last_changed", minutes(0, 1, 200, 202, 203), [5, 3, "unavailable", 2, 1])
    reading = read_text(tmp_path, text)
    assert reading.table.to_numpy().tolist() == [[60, 5], [199 * 60, 3], [60, 2]]


def test_instants_are_joined_by_straight_lines(tmp_path):
    reading = read_text(tmp_path, rows("time", minutes(0, 15, 30, 45)), stamp="instant")
    assert_rows(reading, "2024-03-15", 900, [4, 5.5, 5])
