"""`hessmpc bill`, its tariff files and its starters, as a user meets them."""

import json

import pandas as pd
import pytest

import hessmpc
from hessmpc.cli import build_app

FLAT = 'currency = "EUR"\ntax = 0.2\nfixed_per_day = 1\n[[import]]\nper_kwh = 0.25\n'
SPOT = 'currency = "EUR"\n[[import]]\nspot = true\n[[export]]\nspot = true\n'
HOURS = pd.date_range("2026-06-30", periods=48, freq="h", tz="Europe/Vienna", name="time")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """In a folder with two days of 2 kW across a month's end, and spot prices of 0.1."""
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"load_kw": 5.0, "grid_kw": 2.0}, HOURS).to_csv("grid.csv")
    pd.DataFrame({"price (EUR/MWh)": 100.0}, HOURS).to_csv("spot.csv")
    (tmp_path / "flat.toml").write_text(FLAT)
    (tmp_path / "spot.toml").write_text(SPOT)

    def run(line):
        build_app(line.split())(line.split(), standalone_mode=False)
        return capsys.readouterr()

    return run


def test_the_json_has_each_month_with_tax(run):
    found = json.loads(run("bill grid.csv --tariff flat.toml --json").out)
    parts = [
        [month[key] for key in ("energy", "demand", "fixed", "total")] for month in found["months"]
    ]
    assert [month["month"] for month in found["months"]] == ["2026-06", "2026-07"]
    assert parts == [pytest.approx([14.4, 0, 1.2, 15.6])] * 2
    assert found["total"] == pytest.approx(31.2)


def test_the_cheapest_of_several_tariffs_is_named(run):
    line = "bill grid.csv --tariff flat.toml --tariff spot.toml --spot-price spot.csv"
    assert "The cheapest is spot.toml, at 9.60 EUR. That is 21.60 EUR less" in run(line).out
    assert json.loads(run(f"{line} --json").out)["cheapest"] == "spot.toml"


def test_a_peak_is_shown_with_its_time_and_coarse_readings_get_a_warning(run, tmp_path):
    pd.DataFrame({"grid_kw": 1.0 + 8 * (HOURS.hour == 18)}, HOURS).to_csv("grid.csv")
    (tmp_path / "peak.toml").write_text(f"{FLAT}[[demand]]\nper_kw = 10\n")
    printed = run("bill grid.csv --tariff peak.toml")
    assert "2026-07-01 18:00+02:00 9.00 kW 10 90.00" in " ".join(printed.out.split())
    assert "means of 15 min, but the readings' step of 1 h is used" in printed.err


def test_columns_are_added_up_and_export_may_have_its_own(run):
    registers = {"day (kWh)": [1.0, 0.0] * 24, "night (kWh)": [0.0, 3.0] * 24, "export (kWh)": 0.5}
    pd.DataFrame(registers, HOURS).to_csv("meter.csv")
    line = "bill meter.csv --tariff spot.toml --spot-price spot.csv --json --column 2 --column 3"
    printed = run(line)
    assert json.loads(printed.out)["total"] == pytest.approx(9.6)
    assert "'export (kWh)' is left out" in printed.err
    assert json.loads(run(f"{line} --export-column 4").out)["total"] == pytest.approx(7.2)


def test_a_gap_is_billed_without_energy_and_with_a_warning():
    found = hessmpc.bill(pd.Series(1.0, HOURS.delete([20, 21, 22])), {"import": {"per_kwh": 1}})
    assert found.total == pytest.approx(45)
    assert any("3 h without readings, from 2026-06-30 20:00" in note for note in found.notes)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (HOURS[:40], r"end too early.* 2026-07-01 16:00\+02:00 to 2026-07-02 00:00.*add prices"),
        (HOURS[2:], "begin too late.* 2026-06-30 00:00"),
        (HOURS.delete([20, 21]), "have a gap.* 2026-06-30 20:00"),
    ],
    ids=["end", "start", "gap"],
)
def test_spot_prices_must_cover_the_readings(run, rows, message):
    pd.DataFrame({"price (EUR/MWh)": 100.0}, rows).to_csv("spot.csv")
    with pytest.raises(hessmpc.InputError, match=f"spot.csv: the spot prices {message}"):
        run("bill grid.csv --tariff spot.toml --spot-price spot.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[[import]]\nper_kwh = 0.2\nhours = "07:00-23:00"',
            r"no import rate covers 00:00-07:00 on Mondays in January; add an \[\[import\]\]",
        ),
        ('[[import]]\nhours = "7-23"', r"import\[0\].hours: '7' is not a time of day, such as"),
        (
            FLAT + "tiers = [{above_kwh = 9, per_kwh = 1}, {above_kwh = 9, per_kwh = 2}]",
            r"import\[0\]: the limits must rise, but tiers\[1\] begins at 9 after 9; list",
        ),
        (FLAT.replace("0.25", "25"), r"import\[0\]: 25 EUR for a kWh.*0.25 if it is in cents"),
        (FLAT.replace("0.2\n", "20\n"), "tax: 20 looks like percent"),
        (FLAT + "per_mwh = 90", r"import\[0\].per_mwh: unknown key; did you mean 'per_kwh'"),
        (FLAT + 'netting = "hour"', r"import\[0\].netting: .* above the first \[\[...\]\] line"),
        ('holidays = "Holland"\n' + FLAT, "holidays: 'Holland' is not a known country"),
        (SPOT, "follows spot prices; give their file as --spot-price"),
    ],
    ids=range(9),
)
def test_a_faulty_tariff_gets_the_place_and_the_remedy(run, tmp_path, text, message):
    (tmp_path / "my.toml").write_text(text)
    with pytest.raises(hessmpc.InputError, match=f"my.toml:? .*{message}"):
        run("bill grid.csv --tariff my.toml")


def test_a_currency_with_small_units_may_have_high_prices():
    assert hessmpc.load_tariff({"currency": "JPY", "import": [{"per_kwh": 31}]}).currency == "JPY"


@pytest.mark.parametrize("kind", ["flat", "time-of-use", "spot", "demand"])
def test_a_starter_bills_as_it_stands_and_says_that_its_rates_are_made_up(run, kind):
    run(f"init {kind}-tariff --out mine")
    printed = run("bill grid.csv --tariff mine/tariff.toml --spot-price spot.csv").out
    assert "with made-up rates" in printed
    assert "The bill comes to" in printed
