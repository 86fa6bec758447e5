import math

import pytest

from hessmpc import read
from hessmpc_plant.errors import InputError
from tests.hessmpc.data.readers.reading import assert_rows, read_text, says


def hourly(name, values, minutes=60):
    times = (divmod(index * minutes, 1440) for index in range(len(values)))
    stamps = (f"2024-03-{15 + day}T{m // 60:02}:{m % 60:02}Z" for day, m in times)
    return "\n".join([f"time,{name}", *map("{},{}".format, stamps, values)])


@pytest.mark.parametrize(
    ("quantity", "name", "factor"),
    [
        ("load", "Power (W)", 0.001),
        ("load", "PowerKW", 1),
        ("load", "totalkW", 1),
        ("load", "load [MW]", 1000),
        ("load", "Usage in kilowatt-hours", 4),
        ("load", "VERBRAUCH KWH", 4),
        ("load", "energy_wh", 0.004),
        ("load", "Energy (kWh/h)", 1),
        ("pv", "GridMs.TotW", 0.001),
        ("pv", "Yield of 5 kWp array (MWh)", 4000),
        ("ghi", "GHI (W/m²)", 1),
        ("ghi", "ghi_w_m2", 1),
        ("ghi", "Global [W m-2]", 1),
        ("ghi", "Solar (kW/m^2)", 1000),
        ("ghi", "Global Wh/m2", 4),
        ("ghi", "Global (MJ/m2)", 1e6 / 900),
        ("ghi", "Global (J/cm2)", 1e4 / 900),
        ("price", "Price [EUR/MWh]", 0.001),
        ("price", "LMP ($/MWh)", 0.001),
        ("price", "Preis (ct/kWh)", 0.01),
        ("price", "Pris öre/kWh", 0.01),
        ("price", "Rate (p/kWh)", 0.01),
        ("price", "SEK_per_kWh", 1),
        ("price", "price_eur_mwh", 0.001),
    ],
)
def test_the_unit_comes_from_the_name(tmp_path, quantity, name, factor):
    reading = read_text(tmp_path, hourly(name, [30, 10, 20], 15), quantity)
    assert_rows(reading, "2024-03-15", 900, [30 * factor, 10 * factor, 20 * factor])


def test_fahrenheit_becomes_celsius(tmp_path):
    reading = read_text(tmp_path, hourly("Air temperature (°F)", [32, 212]), "temperature")
    assert_rows(reading, "2024-03-15", 3600, [0, 100])


def test_the_option_overrules_the_header_and_says_so(tmp_path):
    reading = read_text(tmp_path, hourly("load_kw", [3000, 1000]), unit="w", scale=2)
    assert_rows(reading, "2024-03-15", 3600, [6, 2])
    assert says(reading, "the file says kW")


def test_a_price_without_a_unit_is_taken_only_if_it_can_only_be_per_kwh(tmp_path):
    assert_rows(
        read_text(tmp_path, hourly("price", [0.3, -0.1]), "price"), "2024-03-15", 3600, [0.3, -0.1]
    )
    with pytest.raises(InputError, match="has no unit; give --unit EUR/kWh"):
        read_text(tmp_path, hourly("price", [30, 28]), "price")


def test_negative_night_readings_are_zero(tmp_path):
    reading = read_text(tmp_path, hourly("ghi", [-2, -1.5, 40]), "ghi")
    assert_rows(reading, "2024-03-15", 3600, [0, 0, 40])


def test_generation_with_a_meter_sign_is_not_read_as_zero(tmp_path):
    text = hourly("pv_kw", [0, -40, -70])
    with pytest.raises(InputError, match="--scale -1"):
        read_text(tmp_path, text, "pv")
    assert_rows(read_text(tmp_path, text, "pv", scale=-1), "2024-03-15", 3600, [0, 40, 70])


@pytest.mark.parametrize(
    ("readings", "energies"),
    [
        ([1000, 1002, 1003, 1006], [2, 1, 3]),
        ([1000, 1002, 1004, 1, 3, 4], [2, 2, 1, 2, 1]),
        ([1000, 1002, 1004, 400, 402, 403], [2, 2, None, 2, 1]),
    ],
    ids=["plain", "reset to zero", "meter swapped"],
)
def test_a_counter_gives_the_energy_between_readings(tmp_path, readings, energies):
    assert_rows(read_text(tmp_path, hourly("kWh", readings)), "2024-03-15", 3600, energies)


@pytest.mark.parametrize("false", [[0], [860], [1003.9], [0] * 6, [99_000], ["unavailable"]])
def test_false_readings_add_no_energy(tmp_path, false):
    after = 1004 + 2 * (len(false) + 1)
    readings = [1000, 1002, 1004, *false, after, after + 2, after + 4]
    assert list(read_text(tmp_path, hourly("kWh", readings)).table["value"]) == [2] * 5


def test_a_dip_does_not_hide_a_short_counter(tmp_path):
    reading = read_text(tmp_path, hourly("kWh", [5000, 5001, 0, 5003]))
    assert list(reading.table["value"]) == [1, 1]


def test_a_counter_that_restarts_each_day_keeps_every_day(tmp_path):
    day = [0] * 8 + [1, 3, 6, 10, 13, 15, 16] + [16] * 9
    dull = [value / 10 for value in day]
    reading = read_text(tmp_path, hourly("Yield kWh", day + dull + day), "pv")
    assert reading.table["value"].sum() == pytest.approx(16 + 1.6 + 16)


def test_a_clear_day_of_energies_is_no_counter(tmp_path):
    day = [round(max(0, 5 * math.sin((hour - 6) * math.pi / 12)), 3) for hour in range(24)]
    assert_rows(read_text(tmp_path, hourly("kWh", day), "pv"), "2024-03-15", 3600, day)


def test_a_few_rising_values_are_flagged_and_the_option_settles_them(tmp_path):
    text = hourly("kWh", [1, 2, 4])
    assert says(read_text(tmp_path, text), "--energy counter")
    assert_rows(read_text(tmp_path, text, energy="counter"), "2024-03-15", 3600, [1, 2])


LONG = """time,Register,kWh
2024-03-15T05:00Z,Import night,4
2024-03-15T05:00Z,Export night,0
2024-03-15T06:00Z,Import day,1
2024-03-15T06:00Z,Export day,2
2024-03-15T07:00Z,Import day,3
2024-03-15T07:00Z,Export day,7
"""


def test_a_long_table_names_the_column_that_tells_its_series_apart(tmp_path):
    with pytest.raises(InputError, match="--where 'Register=Import night'"):
        read_text(tmp_path, LONG)
    with pytest.raises(InputError, match=r"never says 'Imports'.*'Import day'"):
        read_text(tmp_path, LONG, where="Register=Imports")


def test_series_that_take_turns_are_joined(tmp_path):
    reading = read_text(tmp_path, LONG, where="register=Import night,import day")
    assert_rows(reading, "2024-03-15 05:00", 3600, [4, 1, 3])


def test_series_that_run_together_are_added(tmp_path):
    reading = read_text(tmp_path, LONG, where={"Register": ["Import day", "Export day"]})
    assert_rows(reading, "2024-03-15 06:00", 3600, [3, 10])


def test_two_sensors_that_never_share_a_time_are_not_mixed(tmp_path):
    lines = [f"{name},{5 + i % 3},2024-03-15T00:0{i}Z" for i, name in enumerate("ababab")]
    text = "\n".join(["entity_id,state,time", *lines])
    with pytest.raises(InputError, match=r"several series.*--where"):
        read_text(tmp_path, text, unit="kW")
    reading = read_text(tmp_path, text, unit="kW", where="entity_id=a")
    assert_rows(reading, "2024-03-15", 120, [5, 7, 6])


def sunny(noon_h=12, night=0, peak=600):
    day = [max(night, peak * math.cos((h + 0.5 - noon_h) * math.pi / 12)) for h in range(24)]
    return "Latitude: 20\nLongitude: 0\n" + hourly("ghi", day * 3)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (sunny(night=80), "sun at night"),
        (sunny(peak=2600), "physical limit"),
        (sunny(noon_h=15), "3.0 h from solar noon"),
    ],
)
def test_what_cannot_be_right_is_warned_of(tmp_path, text, warning):
    assert says(read_text(tmp_path, text, "ghi"), warning)


def test_an_ordinary_sky_gives_no_warning(tmp_path):
    assert not says(read_text(tmp_path, sunny(), "ghi"), "warning")


def test_a_meters_number_is_no_rival_to_the_values(tmp_path):
    rows = [f"10012345678,000031,2024-03-15T0{h}:00Z,{h + 1},kWh" for h in range(2)]
    (tmp_path / "meter.csv").write_text("\n".join(["point,serial,time,amount,unit", *rows]))
    assert read(tmp_path / "meter.csv", "load").table["value"].tolist() == [1, 2]


def test_a_unit_can_end_the_description_of_each_row(tmp_path):
    rows = [f"2024-03-15T0{h}:00Z,{h + 1}00,Active import over the interval (W)" for h in range(2)]
    (tmp_path / "meter.csv").write_text("\n".join(["time,amount,kind", *rows]))
    assert read(tmp_path / "meter.csv", "load").table["value"].tolist() == [0.1, 0.2]


@pytest.mark.parametrize("read_at_end", [True, False])
def test_an_empty_energy_is_zero_only_where_the_counter_beside_it_stands_still(
    tmp_path, read_at_end
):
    used_kwh = [1, 3, 2, 0, 0, 4, 1, 5, 2, 1, 3, 2, 1]
    cells = [1, 3, 2, "", "", 4, 1, "", 2, 1, 3, 2, 1]
    counter_kwh = [900 + sum(used_kwh[: row + read_at_end]) for row in range(len(cells))]
    text = hourly("Use (kWh),Meter (kWh)", two_columns(cells, counter_kwh))
    reading = read_text(tmp_path, text, column="Use (kWh)")
    assert_rows(reading, "2024-03-15", 3600, [*used_kwh[:7], None, *used_kwh[8:]])
    assert says(reading, "read as 0: 2 empty cells")
    unrelated = hourly("Use (kWh),Voltage", two_columns(cells, [230] * len(cells)))
    reading = read_text(tmp_path, unrelated, column="Use (kWh)")
    assert_rows(reading, "2024-03-15", 3600, [cell or None for cell in cells])


def two_columns(first, second):
    return list(map("{},{}".format, first, second))
