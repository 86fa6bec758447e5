import pandas as pd
import pytest

from hessmpc.starters import write_starter
from hessmpc_plant.errors import InputError
from tests.hessmpc.data.test_joining import noon_h, profile_of, run, saved, says, site


def first_date(profile):
    return str(pd.Timestamp(profile.time_s(profile.first), unit="s", tz=profile.zone).date())


def daily_means(profile, name, days):
    return run(profile, name).reshape(days, -1).mean(axis=1).tolist()


def dated_pv(first, days, zone="+02:00"):
    """A day's mean is 15 kW times its date."""
    pv_kw = site(first, days, zone)["pv_kw"]
    return pv_kw * pv_kw.index.day / 10


def test_other_years_are_paired_by_month_and_day_on_the_dates_of_the_load():
    profile = profile_of(pv=dated_pv("2021-05-28", 9), load=site(days=9)["load_kw"], days=3)
    assert first_date(profile) == "2024-06-01"
    assert daily_means(profile, "pv_kw", 3) == pytest.approx([15, 30, 45])
    assert says(profile, "warning: ")
    assert says(profile, "replayed on that file's dates by month and day")


def test_the_input_that_holds_the_runs_day_keeps_its_dates():
    load_kw = site(days=9)["load_kw"]
    profile = profile_of(pv=dated_pv("2021-05-28", 9), load=load_kw, day="2021-06-03")
    assert run(profile, "load_kw").mean() == pytest.approx(103)
    assert says(profile, "its weekdays may differ")


def test_inputs_that_share_days_are_never_moved():
    profile = profile_of(pv=dated_pv("2023-06-05", 366), load=site(days=20)["load_kw"])
    assert not says(profile, "replayed")
    with pytest.raises(InputError, match="outside the data"):
        profile_of(pv=dated_pv("2023-06-05", 366), load=site(days=20)["load_kw"], day="2024-06-10")


def test_a_leap_day_takes_the_day_before_it():
    load_kw = site("2024-02-27", 4)["load_kw"]
    profile = profile_of(pv=dated_pv("2023-02-26", 6), load=load_kw, days=4)
    assert daily_means(profile, "pv_kw", 4) == pytest.approx([405, 420, 420, 15])


@pytest.mark.parametrize("zone", ["-08:00", "+10:00"])
@pytest.mark.parametrize("in_utc", [False, True])
def test_the_sun_of_another_year_and_place_has_its_noon_at_noon(zone, in_utc):
    pv_kw = site("2021-05-28", 9, zone)["pv_kw"].tz_convert("UTC" if in_utc else zone)
    assert noon_h(profile_of(pv=pv_kw, load=site()["load_kw"])) == pytest.approx(12)


def test_the_advice_for_files_of_different_seasons_runs_and_warns():
    pv_kw, load_kw = dated_pv("2021-01-10", 5), site(days=2)["load_kw"]
    with pytest.raises(InputError, match="seasons, give --day 2024-06-01 --pv-day 2021-01-13"):
        profile_of(pv=pv_kw, load=load_kw)
    profile = profile_of(pv={"file": pv_kw, "day": "2021-01-13"}, load=load_kw, day="2024-06-01")
    assert run(profile, "pv_kw").mean() == pytest.approx(195)
    assert says(profile, "warning: the seasons differ, as the load of June")


def test_the_day_advised_for_a_third_file_is_one_that_the_other_two_share():
    keys = {"pv": dated_pv("2024-06-10", 2), "load": site("2024-05-01", 100)["load_kw"]}
    prices = site("2022-11-01", 2)["load_kw"].rename("import_price") / 1000
    with pytest.raises(InputError, match="give --day 2024-06-10 --import-price-day 2022-11-01"):
        profile_of(**keys, import_price=prices)


def test_a_day_of_another_season_is_warned_of_with_the_date_that_fits():
    load = {"file": site("2020-06-01", 2)["load_kw"], "day": "2020-06-01"}
    profile = profile_of(pv=dated_pv("2021-01-01", 160), load=load)
    assert says(profile, "for the same season give --day 2021-06-01")


@pytest.mark.parametrize("kind", ["house", "commercial"])
def test_a_starter_runs_on_the_dates_of_the_one_file_that_the_user_brings(tmp_path, kind):
    write_starter(kind, tmp_path)
    pv = {"file": saved(tmp_path, site("2019-11-04", 10)[["pv_kw"]] / 200)}
    profile = profile_of(tmp_path / "scenario.toml", pv=pv, days=1)
    assert first_date(profile).startswith("2019-11")
    assert run(profile, "pv_kw").mean() == pytest.approx(0.75)
    assert says(profile, "generated_load.csv has no day in common with site.csv")


def test_a_repeated_generated_load_keeps_its_weekends(tmp_path):
    write_starter("commercial", tmp_path)
    pv = {"file": saved(tmp_path, site("2019-11-01", 12)[["pv_kw"]] / 10)}
    profile = profile_of(tmp_path / "scenario.toml", pv=pv, day="2019-11-04", days=7)
    monday_on_kw = daily_means(profile, "meter_load_kw", 7)
    assert max(monday_on_kw[5:]) < 0.8 * min(monday_on_kw[:5])


def test_a_users_file_is_not_taken_for_generated_by_its_name(tmp_path):
    pv = saved(tmp_path, site("2021-01-10", 8)[["pv_kw"]], "generated_pv.csv")
    with pytest.raises(InputError, match="no whole day in common"):
        profile_of(pv=pv, load=site()["load_kw"])
