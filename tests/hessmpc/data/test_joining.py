import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hessmpc.cli import build_app
from hessmpc.cli.options import scenario_options
from hessmpc.data.joining import load_profile
from hessmpc.scenario import load_scenario
from hessmpc_plant.errors import InputError
from tests.hessmpc.data.readers.test_formats import epw

DAY = 8640


def site(first="2024-06-01", days=1, zone="+02:00", step="15min"):
    """PV is a triangle from 06:00 to 18:00 with 3,600 kWh; load is 100 kW plus the date."""
    start = pd.Timestamp(first, tz=zone)
    index = pd.date_range(start, start + pd.DateOffset(days=days), freq=step, inclusive="left")
    hours = index.hour + index.minute / 60 + pd.Timedelta(step).total_seconds() / 7200
    pv_kw = np.maximum(600 - 100 * abs(hours.to_numpy() - 12), 0)
    return pd.DataFrame({"pv_kw": pv_kw, "load_kw": 100.0 + index.day}, index.rename("time"))


def saved(folder, frame, name="site.csv"):
    frame.to_csv(folder / name)
    return folder / name


def without(frame, first, last):
    return frame.drop(frame.loc[first:last].index)


def profile_of(path=None, **keys):
    scenario = load_scenario(path, **keys)
    return load_profile(scenario, scenario.sited_plant)


def run(profile, name):
    return getattr(profile, name)[profile.first : profile.stop]


def noon_h(profile):
    return np.average((np.arange(DAY) + 0.5) / 360, weights=run(profile, "pv_kw"))


def says(profile, text):
    return any(text in note for note in profile.notes)


def test_a_run_has_four_weeks_before_it_and_two_days_after(tmp_path):
    profile = profile_of(data=saved(tmp_path, site(days=40)), day="2024-07-01", days=2)
    assert (profile.first, profile.stop, len(profile.pv_kw)) == (28 * DAY, 30 * DAY, 32 * DAY)
    assert profile.time_s(profile.first) == pd.Timestamp("2024-07-01T00:00+02:00").timestamp()
    assert run(profile, "pv_kw").sum() / 360 == pytest.approx(7200)
    assert profile.label == "site.csv, 2024-07-01 to 2024-07-02"


def test_the_default_day_is_the_first_whole_one():
    assert profile_of(data=site(days=3).iloc[2:]).label.endswith("2024-06-02")


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_day_with_a_clock_change_has_its_true_length(tmp_path, day, hours):
    profile = profile_of(data=saved(tmp_path, site(day, zone="Europe/Vienna")))
    assert profile.stop - profile.first == hours * 360


def test_a_day_outside_the_data_is_refused_with_their_span():
    with pytest.raises(InputError, match=r"2024-06-03 is outside.*2024-06-01 00:00.*--day"):
        profile_of(data=site(days=2), day="2024-06-03")


def test_a_short_gap_is_bridged_by_a_line_and_reported():
    profile = profile_of(data=without(site(), "2024-06-01 09:00", "2024-06-01 09:45"))
    assert run(profile, "pv_kw") == pytest.approx(run(profile_of(data=site()), "pv_kw"))
    assert says(profile, "filled: 1 short gap in pv, 1 h in all, from 2024-06-01 09:00")


def test_a_long_gap_is_refused_in_the_run_and_only_shortens_the_history():
    frame = without(site(days=3), "2024-06-01 09:00", "2024-06-01 11:45")
    with pytest.raises(InputError, match=r"gap of 3 h from 2024-06-01 09:00.*--max-gap-min"):
        profile_of(data=frame, day="2024-06-01")
    assert profile_of(data=frame).first == 12 * 360
    assert profile_of(data=frame, day="2024-06-01", max_gap_min=180).first == 0


def test_an_inverter_that_sleeps_gives_zero_at_night_but_not_by_day():
    pv_kw = site(days=3)["pv_kw"]
    awake = pv_kw[pv_kw > 0]
    profile = profile_of(pv=awake, load=100, days=3)
    assert run(profile, "pv_kw").sum() / 360 == pytest.approx(3 * 3600)
    with pytest.raises(InputError, match="gap of"):
        profile_of(pv=without(awake, "2024-06-02 06:30", "2024-06-02 17:30"), load=100, days=3)


def test_later_data_do_not_change_earlier_values():
    frame, other = site(days=2), site(days=2)
    other.loc["2024-06-01 13:00":] *= 1.5
    before, after = (profile_of(data=each).pv_kw[: int(12.75 * 360)] for each in (frame, other))
    assert np.array_equal(before, after)


def test_inputs_of_different_steps_and_zones_are_joined_by_the_instant():
    pv_kw = site(days=3, step="1min")["pv_kw"].tz_convert("UTC")
    load_kw = site(days=3, step="1h")["load_kw"]
    profile = profile_of(pv=pv_kw, load=load_kw, ac_load=19, day="2024-06-02")
    assert noon_h(profile) == pytest.approx(12)
    assert run(profile, "load_kw").mean() == pytest.approx(102 + 19 / 0.95)


def test_different_dates_are_paired_midnight_to_midnight():
    pv_kw, load_kw = site()["pv_kw"], site("2019-01-05", 3, "-08:00")["load_kw"]
    with pytest.raises(InputError, match="no whole day"):
        profile_of(pv=pv_kw, load=load_kw)
    profile = profile_of(pv=pv_kw, load={"file": load_kw, "day": "2019-01-06"})
    assert run(profile, "load_kw").mean() == pytest.approx(106)
    assert "(from 2019-01-06)" in profile.label


@pytest.mark.parametrize("zone", ["+02:00", "-08:00", "+10:00"])
def test_moved_pv_in_utc_keeps_its_noon(zone):
    pv = {"file": site("2016-06-01", 3, zone)["pv_kw"].tz_convert("UTC"), "day": "2016-06-02"}
    assert noon_h(profile_of(pv=pv, load=site()["load_kw"])) == pytest.approx(12)


def test_prices_are_held_and_repeat_beyond_their_end():
    prices = pd.Series([0.1, 0.3] * 12, site("2024-06-02", step="1h").index)
    profile = profile_of(data=site(days=3), import_price=prices, export_price=0.05)
    assert np.array_equal(profile.inputs["import_price"], np.tile(np.repeat([0.1, 0.3], 360), 36))
    assert set(profile.inputs["export_price"]) == {0.05}


def test_a_data_file_brings_its_optional_columns():
    extras = {"ac_load_kw": 95, "import_price": 30, "air_temperature_c": -3, "forecast_pv_kw": 7}
    profile = profile_of(data=site().assign(**extras))
    assert profile.load_kw == pytest.approx(201)
    assert profile.inputs["import_price"] == pytest.approx(30)
    assert profile.inputs["air_temperature_c"] == pytest.approx(-3)
    assert profile.inputs["forecast_pv_kw"] == pytest.approx(7)


def test_a_forecast_with_a_band_gives_each_edge_its_column(tmp_path):
    frame = site()[[]].assign(pv_estimate=5, pv_estimate10=2, pv_estimate90=9)
    keys = ("forecast_pv", "forecast_pv_low", "forecast_pv_high")
    profile = profile_of(data=site(), **dict.fromkeys(keys, saved(tmp_path, frame)))
    assert [profile.inputs[f"{key}_kw"].mean() for key in keys] == pytest.approx([5, 2, 9])


def test_pv_in_watts_and_a_net_meter_are_refused():
    with pytest.raises(InputError, match="--pv-unit W"):
        profile_of(pv=site()["pv_kw"] * 1000, load=100)
    with pytest.raises(InputError, match="load is negative"):
        profile_of(pv=site()["pv_kw"], load=site().eval("load_kw - pv_kw"))


def test_irradiance_is_never_placed_at_the_default_site():
    ghi = site()["pv_kw"].rename("ghi")
    with pytest.raises(InputError, match="needs a site; give --latitude"):
        profile_of(irradiance=ghi, load=100)
    flat = {"pv": {"tilt_deg": 0.0, "rated_kw": 500.0}}
    profile = profile_of(irradiance=ghi, load=100, latitude=48, longitude=30, plant=flat)
    assert run(profile, "pv_kw").sum() / 360 == pytest.approx(1800)
    assert says(profile_of(irradiance=ghi, load=100, latitude=48, longitude=-30), "solar noon")


def test_measured_parts_are_used_and_global_stands_in_where_they_lack():
    ghi = site()["pv_kw"]
    wall = {"site": {"latitude": 48.0, "longitude": 30.0}, "pv": {"tilt_deg": 90.0, "albedo": 0.0}}
    overcast = pd.DataFrame({"GHI": ghi, "DNI": 0.0, "DHI": ghi})
    assert run(
        profile_of(irradiance=overcast, load=1, plant=wall), "pv_kw"
    ).sum() / 360 == pytest.approx(1800)
    overcast.loc["2024-06-01 09:00":, "DNI"] = np.nan
    afternoons = [
        profile_of(irradiance=e, load=1, plant=wall).pv_kw[4320:]
        for e in (overcast, overcast["GHI"])
    ]
    assert np.allclose(*afternoons)


def test_irradiance_in_the_arrays_plane_needs_no_site():
    profile = profile_of(irradiance=site()["pv_kw"].rename("POA"), load=1)
    assert run(profile, "pv_kw").sum() / 360 == pytest.approx(3600)


def test_a_typical_year_pairs_with_any_year_and_brings_site_and_temperature(tmp_path):
    (tmp_path / "town.epw").write_text(epw([0] * 8 + [400] * 8 + [0] * 8))
    plant = {"pv": {"tilt_deg": 0.0}}
    load_kw = site("2031-06-01", zone="+01:00")["load_kw"]
    profile = profile_of(irradiance=tmp_path / "town.epw", load=load_kw, plant=plant)
    assert run(profile, "pv_kw").sum() / 360 == pytest.approx(3200)
    assert any("48.2" in note and "16.4" in note for note in profile.notes)
    assert profile.inputs["air_temperature_c"] == pytest.approx(20)


def test_a_typical_year_wraps_round_and_has_a_leap_day(tmp_path):
    hours = pd.date_range("2001-01-01", periods=8760, freq="h")
    frame = pd.DataFrame({"Month": hours.month, "Day": hours.day, "Hour": hours.hour})
    frame.assign(pv_kw=hours.day * 10).to_csv(tmp_path / "year.csv", index=False)
    keys = {"pv": tmp_path / "year.csv", "load": 1, "timezone": "UTC"}
    assert list(run(profile_of(day="2024-02-28", days=3, **keys), "pv_kw")[4320::DAY]) == [
        280,
        280,
        10,
    ]
    assert list(run(profile_of(day="2023-12-31", days=2, **keys), "pv_kw")[4320::DAY]) == [310, 10]


def test_pandas_inputs_survive_an_update():
    scenario = load_scenario(pv=site()["pv_kw"], load=site()["load_kw"])
    changed = scenario.updated({"controller": "filter", "load": {"scale": 2.0}})
    assert load_profile(changed, changed.plant).load_kw == pytest.approx(202)
    assert changed.files == []


def test_a_file_that_changes_is_read_again(tmp_path):
    assert profile_of(data=saved(tmp_path, site())).load_kw[0] == 101
    assert profile_of(data=saved(tmp_path, site().assign(load_kw=7))).load_kw[0] == 7


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pv": "a.csv"}, "load is missing"),
        ({"load": 5}, "PV is missing"),
        ({"pv": "a.csv", "irradiance": "b.csv", "load": 1}, "not both"),
        ({"data": "a.csv", "pv": "b.csv", "load": 1}, "would go unused"),
        ({"data": {"file": "a.csv", "timezon": "UTC"}}, "did you mean 'timezone'"),
        (
            {"pv": "a.csv", "load": {"file": "b.csv", "colum": "x"}},
            "load.colum.*did you mean 'column'",
        ),
        ({"data": "a.csv", "timezone": "Mars"}, "unknown time zone"),
        ({"day": "24.09.2018"}, "YYYY-MM-DD"),
        ({"data": "none.csv"}, "none.csv: no such file"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        profile_of(**keys)


def from_flags(*arguments):
    profiles, app = [], build_app()

    @app.command("load")
    @scenario_options()
    def command(scenario):
        profiles.append(load_profile(scenario, scenario.sited_plant))

    CliRunner().invoke(app, ["load", *map(str, arguments)], catch_exceptions=False)
    return profiles[0]


def test_each_refusal_names_the_flag_that_settles_it(tmp_path):
    meter = site()[["load_kw"]].tz_localize(None).rename(columns={"load_kw": "P"})
    flags = [
        "--data",
        saved(tmp_path, site()),
        "--load",
        saved(tmp_path, meter.assign(Q=1), "m.csv"),
    ]
    for flag, value in (
        ("--load-column", "P"),
        ("--load-timezone", "+02:00"),
        ("--load-unit", "W"),
    ):
        with pytest.raises(InputError, match=flag):
            from_flags(*flags)
        flags += [flag, value]
    assert from_flags(*flags).load_kw == pytest.approx(0.101)


def test_flags_displace_the_files_of_a_scenario(tmp_path):
    half = saved(tmp_path, site() / 2, "half.csv")
    saved(tmp_path, site())
    (tmp_path / "data.toml").write_text('data = "site.csv"')
    (tmp_path / "parts.toml").write_text('pv = "site.csv"\nload = {file = "site.csv", scale = 2}')

    def peaks_kw(*flags):
        profile = from_flags(*flags)
        return round(profile.pv_kw.max() / 587.5, 1), round(profile.load_kw.max() / 101, 1)

    assert peaks_kw(tmp_path / "parts.toml") == (1, 2)
    assert peaks_kw(tmp_path / "parts.toml", "--data", half) == (0.5, 0.5)
    assert peaks_kw(tmp_path / "data.toml", "--pv", half) == (0.5, 1)
    assert peaks_kw(tmp_path / "data.toml", "--pv", half, "--load", "303") == (0.5, 3)
    assert peaks_kw(tmp_path / "data.toml", "--load-scale", "4") == (1, 4)


def test_read_prints_the_series_and_keeps_its_notes_apart(tmp_path):
    (tmp_path / "m.csv").write_text("Zeit;kWh\n15.03.2024 00:15;0,5\n15.03.2024 00:30;0,25\n")
    flags = ["--quantity", "load", "--timezone", "-03:30", "--stamp", "end"]
    result = CliRunner().invoke(build_app(), ["read", str(tmp_path / "m.csv"), *flags])
    assert result.stdout.splitlines() == [
        "time,duration_s,value",
        "2024-03-15T00:00:00-03:30,900,2",
        "2024-03-15T00:15:00-03:30,900,1",
    ]
    assert "load from column 'kWh' in kWh per interval; zone UTC-03:30" in result.stderr


def test_a_data_file_loads_without_pvlib(tmp_path):
    code = (
        "import sys; from hessmpc.data.joining import load_profile;"
        "from hessmpc.scenario import Scenario;"
        "s = Scenario(data=sys.argv[1], latitude=48, longitude=16); load_profile(s, s.sited_plant);"
        "sys.exit('pvlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, saved(tmp_path, site())], check=True)


def test_raw_golden_irradiance_gives_the_data_files_energy(measured):
    load = {"file": measured / "raw/ucsd_geisel_load.csv", "unit": "kW", "timezone": "US/Pacific"}
    keys = {"latitude": 39.7424, "longitude": -105.1787, "day": "2018-09-24", "load": load}
    profile = profile_of(irradiance=measured / "raw/midc_golden_2018_09.csv", **keys)
    assert run(profile, "pv_kw").sum() / 360 == pytest.approx(4663, rel=0.02)
    assert not says(profile, "warning")
