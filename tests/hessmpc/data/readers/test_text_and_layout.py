import io
import zipfile
from datetime import datetime, time

import openpyxl
import pytest

from hessmpc.data.readers.files import MAX_FILE_BYTES
from hessmpc.data.reading import read
from hessmpc_plant.errors import InputError
from tests.hessmpc.data.readers.reading import assert_rows, read_text, says

T = [f"2024-03-15T00:{minute}:00Z" for minute in ("00", "15", "30")]
VALUES = [1200.5, 3.25, 987]


def table(header="time,load_kw", row="{t},{v}", values=VALUES):
    return (
        "\n".join([header, *(row.format(t=t, v=v) for t, v in zip(T, values, strict=True))]) + "\n"
    )


def assert_usual(reading):
    assert_rows(reading, "2024-03-15", 900, VALUES)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encoding_and_line_ends_change_nothing(tmp_path, encoding, line_end):
    text = table("Zeit,Zähler (kW),Other (kW)", "{t},{v},1").replace("\n", line_end)
    assert_usual(read_text(tmp_path, text.encode(encoding), column="Zähler (kW)"))


LAYOUTS = {
    "semicolons": table("time;load_kw", "{t};{v}"),
    "tabs": table("time\tload_kw", "{t}\t{v}"),
    "bars": table("time|load_kw", "{t}|{v}"),
    "spaces": table("time   load_kw", "{t}  {v}"),
    "spaces, date and time apart": table("date time load_kw x", "{t} {v} 1").replace("T", " "),
    "spaces, date and time as one": table("time load (kW) x", "{t} {v} 1").replace("T", " "),
    "padded cells": table(" time , load_kw ", " {t} , {v} "),
    "all quoted": table('"time", "load_kw"', '"{t}", "{v}"'),
    "whole rows quoted": table('"time,load_kw"', '"{t},{v}"'),
    "text formulas": table(row='="{t}",="{v}"'),
    "capitals": table("TIME,LOAD_KW"),
    "sep line": "sep=;\n" + table("time;load_kw", "{t};{v}"),
    "titles with dates": "Customer,Doe\nFrom,01.03.2024\nTo,31.03.2024\nPeak,5,kW\n\n" + table(),
    "a title with a time and a number": "Exported,2024-04-01T09:00:00Z,3,rows\n" + table(),
    "comments": "# logger 7\n# 3 rows, 1 channel\n" + table(),
    "unit row": table("time,load\n,kW"),
    "unit row under a title": "Site,Depot\n" + table("Date,Power\n[dd.MM.yyyy],[kW]"),
    "unit as the name": "Site,Depot\n" + table("time,kW"),
    "unit in a title": "Load in kW\n" + table("time,value"),
    "unit in a legend": table("time,P1") + "\nP1: Active power (kW)\n",
    "unit column": table("time,value,unit", "{t},{v},kW"),
    "unit in each cell": table("time,value", values=["1.2005 MW", "3250 W", "987 kW"]),
    "footer": table() + "\nTotal,2190.75\nMaximum,1200.5,2024-03-15T00:00:00Z\nEnd of report\n",
    "a series called total": table("series,time,load_kw", "Total,{t},{v}"),
    "a total with a time": table("site,time,load_kw", "A,{t},{v}") + f"Maximum,{T[0]},1200.5",
    "empty rows": table().replace("\n", "\n\n,\n"),
    "trailing delimiters": table("time,load_kw,,", "{t},{v},,"),
    "empty first column": table(",time,load_kw", ",{t},{v}"),
    "row numbers": ",time,load_kw\n" + "".join(f"{i},{T[i]},{VALUES[i]}\n" for i in range(3)),
    "time last": table("load_kw,time", "{v},{t}"),
    "header repeated": table().replace(T[2], f"time,load_kw\n{T[2]}"),
    "header on two lines": table('time,"load\n(kW)"'),
    "other columns": table("time,Status,Voltage (V),Reactive kW,Power kW", "{t},0,230,7,{v}"),
    "decimal commas": table("time;load_kw", "{t};{v}", ["1200,5", "3,25", "987"]),
    "quoted decimal commas": table(values=['"1200,5"', '"3,25"', "987"]),
    "thousands points": table("time;load_kw", "{t};{v}", ["1.200,5", "3,25", "987"]),
    "thousands commas": table(values=['"1,200.5"', "3.25", "987"]),
    "thousands spaces": table("time;load_kw", "{t};{v}", ["1\u00a0200,5", "3,25", "987"]),
    "thousands apostrophes": table(values=["1'200.5", "3.25", "987"]),
    "exponents": table(values=["1.2005E+03", "+325e-2", "987."]),
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_layout_changes_nothing(tmp_path, text):
    assert_usual(read_text(tmp_path, text))


def test_a_file_without_names_is_read_from_its_first_row(tmp_path):
    assert_usual(read_text(tmp_path, table(header=""), unit="kW"))


@pytest.mark.parametrize(("delimiter", "mark"), [",,", ";."])
def test_whole_numbers_show_that_a_mark_groups_thousands(tmp_path, delimiter, mark):
    values = [f'"1{mark}200"', "987", f'"2{mark}001"']
    reading = read_text(
        tmp_path, table(f"time{delimiter}load_kw", f"{{t}}{delimiter}{{v}}", values)
    )
    assert list(reading.table["value"]) == [1200, 987, 2001]


def test_another_column_settles_the_decimal_mark(tmp_path):
    text = table("time;load_kw;Voltage (V)", "{t};{v};229,5", ["1.200", "3.987", "2.001"])
    assert list(read_text(tmp_path, text).table["value"]) == [1200, 3987, 2001]


def test_a_mark_that_could_be_either_needs_the_option(tmp_path):
    text = table("time;load_kw", "{t};{v}", ["1.200", "3.987", "2.001"])
    with pytest.raises(InputError, match=r"'1\.200'.*--decimal"):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, decimal="comma").table["value"].iloc[0] == 1200
    assert read_text(tmp_path, text, decimal="point").table["value"].iloc[0] == 1.2


@pytest.mark.parametrize("mark", ["", "NA", "NaN", "-", "#N/A", "#DIV/0!", "null", "inf", "-9999"])
def test_a_mark_for_no_value_leaves_the_interval_out(tmp_path, mark):
    assert_rows(read_text(tmp_path, table(values=[1, mark, 2])), "2024-03-15", 900, [1, None, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,load_kw\n", "has no data"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "not a text file"),
        ("<?xml version='1.0'?><feed/>", "XML"),
        (b"PK\x03\x04 broken", "damaged"),
        (table(values=["1,5", "2,25", "3"]), "line 2 has more cells than the header"),
        (table(values=["1.5", "2.2.5", "3.5"]), r"line 3: '2\.2\.5'"),
        (table("time;load_kw", "{t};{v}", ["1.5", "2,25", "3.5"]), "line 3.*--decimal"),
        (table(values=['"1', "2", "3"]), "line 2 opens a quote"),
        (table("time,value"), "'value' has no unit; give --unit"),
        (table("time,L1 kW,L2 kW", "{t},{v},1"), "'L1 kW', 'L2 kW'; choose with --column"),
        (table("time,pv_kw"), "no column looks like load"),
        ("a,b\n1,2\n3,4\n", "no column of dates.*--time-column"),
    ],
)
def test_a_file_that_cannot_be_understood_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, content)


@pytest.mark.parametrize("name", ["Site Load (kW)", "site load", "SITE_LOAD_KW", "3", 3])
def test_a_column_is_found_by_any_spelling_or_its_number(tmp_path, name):
    text = table("time,Pump Load (kW),Site Load (kW)", "{t},1,{v}")
    assert_usual(read_text(tmp_path, text, column=name))


def test_a_misspelt_column_gets_the_nearest_name(tmp_path):
    with pytest.raises(InputError, match="did you mean 'load_kw'"):
        read_text(tmp_path, table(), column="laod_kw")


def test_tables_side_by_side_each_have_their_own_times(tmp_path):
    hours = iter(["2024-03-16T00:00Z,5", "2024-03-16T01:00Z,6", ","])
    text = "time,kW,time,kW\n" + "".join(f"{r},{next(hours)}\n" for r in table().split()[1:])
    assert_usual(read_text(tmp_path, text, column="kW"))
    assert_rows(read_text(tmp_path, text, column="kW #2"), "2024-03-16", 3600, [5, 6])


@pytest.mark.parametrize(
    "names",
    [
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour:02}:00" for hour in range(1, 25)],
        [f"{hour % 24:02}:00" for hour in range(1, 25)],
        [f"{hour:02}:00-{(hour + 1) % 24:02}:00" for hour in range(24)],
        [f"H{hour}" for hour in range(1, 25)],
        [str(hour) for hour in range(24)],
    ],
)
def test_a_row_for_each_day_is_unfolded(tmp_path, names):
    days = [f"2024-03-{15 + day};" + ";".join(["2", "5"] * 12) + ";84" for day in range(2)]
    text = "\n".join(["Day;" + ";".join(names) + ";Total", *days])
    reading = read_text(tmp_path, text, unit="kWh", timezone="UTC")
    assert_rows(reading, "2024-03-15", 3600, [2, 5] * 24)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


ROWS = [(datetime(2024, 3, 15, 0, 15 * i), value) for i, value in enumerate(VALUES)]
NAMES = ("time", "load_kw")
BOOKS = {
    "typed cells": {"A": [NAMES, *ROWS]},
    "a cover sheet": {"Info": [("Meter", 12), ("Made", datetime(2024, 4, 1))], "A": [NAMES, *ROWS]},
    "a sheet per period": {"A": [NAMES, *ROWS[:2]], "B": [NAMES, ROWS[2]]},
    "date and time apart": {
        "A": [("date", *NAMES), *((datetime(2024, 3, 15), time(0, t.minute), v) for t, v in ROWS)]
    },
    "unformatted dates": {"A": [NAMES, *((45366 + i / 96, v) for i, v in enumerate(VALUES))]},
    "csv in one column": {"A": [(line,) for line in table().split()]},
}


@pytest.mark.parametrize("sheets", BOOKS.values(), ids=BOOKS)
def test_a_workbook_reads_like_its_csv(tmp_path, sheets):
    assert_usual(read_text(tmp_path, workbook(**sheets), timezone="UTC"))


def test_sheets_with_the_same_times_need_a_choice(tmp_path):
    content = workbook(North=[NAMES, *((t, 1) for t, _ in ROWS)], South=[NAMES, *ROWS])
    with pytest.raises(InputError, match="--where 'table=North'"):
        read_text(tmp_path, content, timezone="UTC")
    reading = read_text(tmp_path, content, timezone="UTC", where="table=South")
    assert_usual(reading)
    assert says(reading, "column 'load_kw' in kW")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    path = tmp_path / "big.csv"
    with path.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit is 200 MB"):
        read(path, "load")


def test_a_workbook_is_measured_unpacked(tmp_path):
    content = io.BytesIO(workbook(A=[NAMES, *ROWS]))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(MAX_FILE_BYTES))
    with pytest.raises(InputError, match="200 MB unpacked"):
        read_text(tmp_path, content.getvalue())


def test_a_stray_cell_in_the_far_corner_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="too large"):
        read(tmp_path / "far.xlsx", "load")


@pytest.mark.parametrize(("name", "code_page"), [("Zużycie", "cp1250"), ("Нагрузка", "cp1251")])
def test_names_in_another_code_page_can_be_asked_for(tmp_path, name, code_page):
    text = table(f"time,Other,{name},Site", f"{{t}},1,{{v}},{name}")
    options = {"column": name, "where": f"Site={name}", "unit": "kW"}
    assert_usual(read_text(tmp_path, text.encode(code_page), **options))


def test_a_stray_byte_and_padding_spoil_nothing_else(tmp_path):
    raw = b"\xff\n" + table("time,Zähler Süd kW,B kW", "{t},{v},1").encode() + bytes(40)
    assert_usual(read_text(tmp_path, raw, column="Zähler Süd kW"))


def test_no_other_column_stands_in_for_an_empty_one(tmp_path):
    with pytest.raises(InputError, match="'load_kw' holds no values"):
        read_text(tmp_path, table("time,load_kw,battery_kw", "{t},,{v}"))
