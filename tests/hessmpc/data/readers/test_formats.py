import io
import json

import pandas as pd
import pytest

from hessmpc.data.reading import read
from hessmpc_plant.errors import InputError
from tests.hessmpc.data.readers.reading import assert_rows, read_text, says

T = [f"2024-03-15T0{hour}:00:00+00:00" for hour in range(3)]
MS = [1_710_460_800_000 + 3_600_000 * hour for hour in range(4)]
V = [5, 3, 8]
RECORDS = [{"time": t, "load_kw": v} for t, v in zip(T, V, strict=True)]
FRAME = pd.DataFrame(RECORDS)

DOCUMENTS = {
    "records": RECORDS,
    "wrapped records": {"status": "ok", "data": {"series": RECORDS}, "links": [{"rel": "self"}]},
    "nested fields": [{"at": t, "power": {"kw": v}} for t, v in zip(T, V, strict=True)],
    "numbers as text": [{"time": t, "load_kw": str(v)} for t, v in zip(T, V, strict=True)],
    "parallel lists": {"units": {"load": "kW"}, "hourly": {"time": T, "load": V}},
    "keyed by time": {"load_kw": dict(zip(T, V, strict=True))},
    "records keyed by time": {t: {"load_kw": v} for t, v in zip(T, V, strict=True)},
    "pairs": {"unit": "kW", "values": [list(pair) for pair in zip(MS, V, strict=False)]},
    "lists that follow on": {"today": RECORDS[:2], "tomorrow": RECORDS[2:]},
    "a list for each day": [{"name": "x", "rows": RECORDS[:2]}, {"name": "x", "rows": RECORDS[2:]}],
    "a list of lists": [RECORDS],
    "start and end": [
        {"end": MS[i + 1], "start": MS[i], "v": V[i], "unit": "kWh"} for i in range(3)
    ],
    "end and length": [{"period_end": MS[i + 1], "period": "PT1H", "kw": V[i]} for i in range(3)],
    **{f"pandas {o}": json.loads(FRAME.to_json(orient=o)) for o in ("columns", "split", "index")},
}


@pytest.mark.parametrize("document", DOCUMENTS.values(), ids=DOCUMENTS)
def test_json_of_any_shape_gives_the_same_series(tmp_path, document):
    assert_rows(read_text(tmp_path, json.dumps(document, indent=1)), "2024-03-15", 3600, V)


def test_json_lines_are_records(tmp_path):
    assert_rows(read_text(tmp_path, "\n".join(map(json.dumps, RECORDS))), "2024-03-15", 3600, V)


def test_a_record_labels_the_series_that_it_holds(tmp_path):
    def meter(kind, factor):
        values = [{"date": t, "value": v * factor} for t, v in zip(T, V, strict=True)]
        return {"type": kind, "values": values}

    text = json.dumps({"unit": "W", "meters": [meter("Production", 1), meter("Consumption", 1000)]})
    with pytest.raises(InputError, match="--where 'type=Production'"):
        read_text(tmp_path, text)
    assert_rows(read_text(tmp_path, text, where="type=Consumption"), "2024-03-15", 3600, V)


def test_a_price_is_told_from_its_parts_and_from_the_current_one(tmp_path):
    hours = [{"total": v / 10, "tax": 0.1, "startsAt": t} for t, v in zip(T, V, strict=True)]
    text = json.dumps(
        {"homes": [{"prices": {"current": hours[0], "today": hours, "tomorrow": []}}]}
    )
    assert_rows(read_text(tmp_path, text, "price"), "2024-03-15", 3600, [0.5, 0.3, 0.8])


def test_broken_json_is_refused_with_its_line(tmp_path):
    with pytest.raises(InputError, match=r"not valid JSON.*line 2"):
        read_text(tmp_path, '[\n{"time": }]')


def test_a_data_logger_stamps_the_end(tmp_path):
    text = (
        '"TOA5","Roof","CR1000","1234","CR1000.Std.32","CPU:sun.CR1","4321","Table1"\n'
        '"TIMESTAMP","RECORD","Batt_Min","SlrW_Avg"\n"TS","RN","Volts","W/m^2"\n"","","Min","Avg"\n'
        '"2024-03-15 12:01:00",0,13.1,500\n"2024-03-15 12:02:00",1,13.1,"NAN"\n'
        '"2024-03-15 12:03:00",2,13.1,520\n'
    )
    reading = read_text(tmp_path, text, "ghi", timezone="UTC")
    assert_rows(reading, "2024-03-15 12:00", 60, [500, None, 520])


def test_a_row_of_keys_over_values_gives_zone_and_units(tmp_path):
    text = (
        "Source,Location ID,City,Latitude,Longitude,Time Zone,Local Time Zone,GHI Units\n"
        "NSRDB,1,-,39.7,-105.2,-7,-6,w/m2\nYear,Month,Day,Hour,Minute,Clearsky GHI,GHI,DNI\n"
        "2020,6,1,11,30,990,800,1\n2020,6,1,12,30,995,700,1\n"
    )
    assert_rows(read_text(tmp_path, text, "ghi"), "2020-06-01 18:00", 3600, [800, 700])


def test_a_table_without_years_is_a_typical_year_in_standard_time(tmp_path):
    text = (
        "Hourly performance\nLatitude (DD),39.7\nDC System Size (kW),4\n\n"
        "Month,Day,Hour,Beam Irradiance (W/m2),DC Array Output (W),AC System Output (W)\n"
        "7,1,11,900,3100,3000\n7,1,12,900,2600,2500\nTotals,,,1800,5700,5500\n"
    )
    reading = read_text(tmp_path, text, "pv", timezone="America/Denver")
    assert_rows(reading, "1990-07-01 18:00", 3600, [3, 2.5])


def epw(values):
    head = ["LOCATION,Town,ST,XYZ,TMYx,000000,48.2,16.4,1.0,200", "DESIGN CONDITIONS,0"]
    head += [
        "TYPICAL/EXTREME PERIODS,0",
        "GROUND TEMPERATURES,0",
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
    ]
    head += ["COMMENTS 1,", "COMMENTS 2,", "DATA PERIODS,1,1,Data,Sunday,1/1,12/31"]
    body = [
        f"2005,6,1,{hour + 1},0,?,20,10,50,99000,0,0,300,{ghi},0,{ghi}" + ",0" * 19
        for hour, ghi in enumerate(values)
    ]
    return "\n".join(head + body) + "\n"


def test_epw_hours_end_at_their_number(tmp_path):
    reading = read_text(tmp_path, epw([10, 9999, 30]), "ghi")
    assert_rows(reading, "2005-05-31 23:00", 3600, [10, None, 30])


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_tmy3_reads_the_same_after_a_spreadsheet_saved_it(tmp_path, delimiter):
    text = (
        "123456,TOWN,ST,-5.0,36.1,-79.95,273\n"
        "Date (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),"
        "GHI source\n01/02/1988,12:00,700,400,1\n01/02/1988,13:00,700,300,1\n"
    )
    reading = read_text(tmp_path, text.replace(",", delimiter), "ghi")
    assert_rows(reading, "1988-01-02 16:00", 3600, [400, 300])


def test_surfrad_stamps_the_end_in_utc(tmp_path):
    body = [f" 2016 1 1 1 19 {m} 19.0 60.0 {v} 0" + " 1.0 0" * 19 for m, v in ((1, 500), (2, 510))]
    text = "\n".join([" Town", "   37.70  105.92 2317 m version 1", *body])
    reading = read_text(tmp_path, text, "ghi")
    assert_rows(reading, "2016-01-01 19:00", 60, [500, 510])
    assert not says(reading, "night")


PVGIS = (
    "Latitude (decimal degrees):\t28.5\nLongitude (decimal degrees):\t-16.3\nElevation (m):\t5\n"
    "Radiation database:\tX\n\ntime,P,G(i),H_sun,T2m,WS10m,Int\n"
    "20230101:1209,3000.0,700.0,35.0,20.0,3.0,0.0\n20230101:1309,2500.0,600.0,36.0,20.0,3.0,0.0\n"
)
PVGIS_JSON = {"outputs": {"hourly": pd.read_csv(io.StringIO(PVGIS), skiprows=5).to_dict("records")}}


@pytest.mark.parametrize(
    "text",
    [PVGIS, PVGIS.replace(",", ";"), PVGIS.replace("\n", "\n\n"), json.dumps(PVGIS_JSON)],
    ids=["csv", "semicolons", "empty rows", "json"],
)
def test_pvgis_samples_stand_for_their_clock_hour(tmp_path, text):
    assert_rows(read_text(tmp_path, text, "pv"), "2023-01-01 12:00", 3600, [3, 2.5])


def test_irradiance_on_a_tilted_plane_is_not_taken_for_global(tmp_path):
    with pytest.raises(InputError, match="no column looks like ghi"):
        read_text(tmp_path, PVGIS, "ghi")


def test_months_from_different_years_become_one_year(tmp_path):
    hours = pd.date_range("2001-01-01", periods=8760, freq="h")
    lines = [f"{2005 + t.month % 5}{t:%m%d:%H%M},20,{t.month},1" for t in hours]
    months = [f"{month},{2005 + month % 5}" for month in range(1, 13)]
    head = [*PVGIS.split("\n")[:3], "month,year", *months, "time(UTC),T2m,G(h),WS10m"]
    for delimiter in ",;":
        text = "\n".join([*head, *lines, ""]).replace(",", delimiter)
        assert_rows(
            read_text(tmp_path, text, "ghi", unit="W/m2"), "1990-01-01", 3600, list(hours.month)
        )


def test_a_pandas_series_is_in_kw_and_keeps_its_zone():
    index = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Vienna")
    reading = read(pd.Series([5.0, None, 8.0], index), "load")
    assert_rows(reading, "2024-10-26 23:00", 3600, [5, None, 8])
    assert str(reading.table.index.tz) == "Europe/Vienna"


def test_the_failed_sensor_of_a_measured_file_is_warned_of(measured):
    path = measured / "files/sauran_sun_hour_2023.csv"
    reading = read(path, "ghi", column="SunWM_Avg", timezone="Africa/Johannesburg")
    assert says(reading, "sun at night")
    assert says(reading, "physical limit")


def test_a_summary_is_not_taken_for_the_series(tmp_path):
    entries = [{"start": t, "area": {"NO1": v / 10}} for t, v in zip(T, V, strict=True)]
    text = json.dumps({"entries": entries, "blocks": [{"start": T[0], "averagePrice": 0.5}]})
    with pytest.raises(InputError, match=r"'averagePrice', 'area\.NO1'; choose with --column"):
        read_text(tmp_path, text, "price")
    assert_rows(
        read_text(tmp_path, text, "price", column="NO1"), "2024-03-15", 3600, [0.5, 0.3, 0.8]
    )
