import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import hessmpc
from tests.hessmpc.baselines.command_line import EXAMPLES
from tests.hessmpc.baselines.command_line import hessmpc as command

RELEASED_RUN = Path(__file__).parents[2] / "release/d775e95/run"
LINK = {"voltage_v": 800, "capacitance_mf": 20}
FLAGS = ["--voltage-v", 800, "--capacitance-mf", 20]
PCT_PER_KW = 0.707 * 1000 / (800 * 0.02 * 250) / 8
HEADER = "time,pv_kw,load_kw,pv_supply_kw,battery_kw,supercap_kw,grid_kw,unserved_kw"
# The inverter's share at the link goes 95, 95, 195 and 190 kW.
SERIES = f"""{HEADER},battery_soc,supercap_soc,source
2026-06-01T12:00:00+02:00,250,300.5,200.5,5,0,100,0,0.5,0.64,optimal
2026-06-01T12:00:10+02:00,250,300.5,200.5,0,5,100,0,0.5,0.25,optimal
2026-06-01T12:00:20+02:00,125,300.5,100.5,0,5,205.3,0,0.5,0.9,optimal
2026-06-01T12:00:30+02:00,125,300.5,100.5,0,5,200,5,0.5,0.9,optimal
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "series.csv").write_text(SERIES)
    return tmp_path


def test_a_runs_worst_step_is_found_at_its_time_and_its_stores_voltage(run):
    check = hessmpc.check_link(run, **LINK)
    worst = check.to_dict()["steps"][0]
    assert (worst["name"], worst["step_kw"]) == ("2026-06-01 12:00:20+02:00", pytest.approx(100))
    assert check.deviation_pct == pytest.approx(100 * PCT_PER_KW, rel=0.05)
    assert worst["peak_a"]["supercap"] == pytest.approx(5000 / (640 * 0.25**0.5), rel=0.1)


def test_the_command_writes_beside_the_run_and_prints_the_same_json(run):
    (run / "report.html").write_text("the run's own")
    (run / "kpis.json").write_text('{"data": "site.csv", "forecast": "adaptive"}')
    done = command("link", run, *FLAGS, "--band-pct", 1, "--json", "--out", run)
    assert (done.returncode, done.stderr) == (0, "")
    found = json.loads(done.stdout)
    assert found == json.loads((run / "link.json").read_text())
    assert (found["passes"], found["verdict"]) == (False, "leaves_band")
    assert found["least_capacitance_mf"] == pytest.approx(20 * 100 * PCT_PER_KW, rel=0.05)
    assert (found["source"]["Data"], found["source"]["Forecast"]) == ("site.csv", "adaptive")
    assert {"delay_us", "battery.inductance_mh"} <= set(found["assumed"])
    assert "band_pct" not in found["assumed"]
    assert (run / "report.html").read_text() == "the run's own"


def test_flags_replace_a_design_file_and_the_text_has_the_verdict(tmp_path):
    design = tmp_path / "link.toml"
    design.write_text("voltage_v = 400\ncapacitance_mf = 1\n[supercap]\ninductance_mh = 5\n")
    flags = ["--capacitance-mf", 5, "--supercap-kp", 0.113, "--supercap-ki", 685.58]
    done = command("link", "--step-kw", 3, "--design", design, *flags, "--delay-us", 150)
    assert done.returncode == 0, done.stderr
    assert "400 V and 5 mF" in done.stdout
    assert "Fails: the supercapacitor current loop is unstable." in done.stdout
    assert "nan" not in done.stdout.lower()


def test_a_folder_that_the_release_wrote_is_read():
    found = hessmpc.check_link(RELEASED_RUN, voltage_v=400, capacitance_mf=2).to_dict()
    assert found["source"]["Data"] == "generated.csv, 2026-06-01"
    assert (found["passes"], list(found["stores"])) == (True, ["battery"])


def test_a_result_and_its_folder_give_the_same_answer(tmp_path):
    result = hessmpc.simulate(EXAMPLES / "kumar2022.toml")
    result.save(tmp_path)
    keys = {"voltage_v": 80, "capacitance_mf": 1.66, "holder": "stores"}
    ours, saved = (hessmpc.check_link(source, **keys) for source in (result, tmp_path))
    assert ours.deviation_pct == pytest.approx(saved.deviation_pct, rel=1e-4)
    assert ours.to_dict()["steps"][0]["name"] == saved.to_dict()["steps"][0]["name"]


def test_a_plan_is_checked_at_its_largest_step_of_grid_power(tmp_path):
    plan = hessmpc.plan(
        start="2026-06-01T12:00:00+02:00",
        state={"battery_soc": 0.5, "supercap_soc": 0.25},
        plant={"battery": {"capacity_kwh": 0}, "supercap": {"capacity_kwh": 0}},
        upper={"pv_kw": [0, 0, 0], "load_kw": [95, 190, 190]},
    )
    (tmp_path / "plan.json").write_text(plan.model_dump_json())
    for source in (plan, tmp_path / "plan.json"):
        check = hessmpc.check_link(source, **LINK)
        assert check.deviation_pct == pytest.approx(100 * PCT_PER_KW, rel=0.05)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SERIES.replace(",", ";").replace(".", ","), "utf-8-sig"),
        (SERIES.replace(",", "\t"), "utf-16"),
        (f"My run\n\n{SERIES}", "utf-8"),
    ],
    ids=["decimal comma", "utf-16", "title"],
)
def test_a_series_that_a_spreadsheet_saved_is_read_alike(run, text, encoding):
    as_written = hessmpc.check_link(run, **LINK).deviation_pct
    (run / "series.csv").write_text(text, encoding)
    assert hessmpc.check_link(run, **LINK).deviation_pct == pytest.approx(as_written)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda table: table.iloc[::-1], "not in order"),
        (lambda table: table.drop(index=1), "not in order and evenly spaced"),
        (lambda table: table.iloc[:1], "only one step"),
        (lambda table: table.drop(columns="battery_kw"), "no column 'battery_kw'"),
        (lambda table: table.assign(load_kw=[1, None, 1, 1]), "load_kw at .*12:00:10"),
        (lambda table: table.assign(supercap_soc=64), "should be a fraction, not 64"),
    ],
)
def test_a_damaged_series_is_refused_with_the_cause(run, damage, message):
    damage(pd.read_csv(run / "series.csv")).to_csv(run / "series.csv", index=False)
    with pytest.raises(hessmpc.InputError, match=message):
        hessmpc.check_link(run, **LINK)


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        (None, LINK, "give a run's folder, a plan, --step-kw or --preset"),
        (None, {"step_kw": 1}, "give --voltage-v and --capacitance-mf"),
        (RELEASED_RUN, LINK | {"step_kw": 1}, "not both"),
        (RELEASED_RUN, LINK | {"supercap_soc": 0.5}, "go with --step-kw"),
        (RELEASED_RUN.parent, LINK, "has no series.csv"),
        (RELEASED_RUN / "nowhere", LINK, "no such file"),
        (EXAMPLES / "request.json", LINK, "is not a plan"),
        (None, LINK | {"step_kw": float("nan")}, "step_kw"),
        (None, {"step_kw": 1, "voltage_v": 800, "capacitance_mf": 0}, "capacitance_mf"),
        (None, LINK | {"step_kw": 1, "kp": 1}, "give kp and ki together"),
        (None, LINK | {"step_kw": 1, "battery": {"voltage_v": 900}}, "below the link's"),
        (None, LINK | {"step_kw": 1, "bandwith_rad_s": 9}, "did you mean 'bandwidth_rad_s'"),
        (None, {"preset": "kumar", "battery": {"kp": 1e9, "ki": 1e9}}, "beyond any converter"),
        (None, {"preset": "javed"}, "'kumar'"),
        (None, {"preset": "argyrou-4.3", "holder": "stores"}, "follow Argyrou's rules"),
        (None, {"preset": "argyrou-4.3", "ramp_ms": 2000}, "must fit in the 1 s"),
    ],
)
def test_bad_input_is_named(source, keys, message):
    with pytest.raises(hessmpc.InputError, match=message):
        hessmpc.check_link(source, **keys)


def test_kumars_figures_stand_beside_ours_as_not_reproduced():
    found = hessmpc.check_link(preset="kumar").to_dict()
    beside = {row["quantity"]: row for row in found["published"]}
    assert beside["Deviation (%)"]["published"] == "3.1"
    assert float(beside["Deviation (%)"]["ours"]) == pytest.approx(5.0, rel=0.1)
    assert any("not reproduced" in note for note in found["notes"])


def test_a_capacitor_cures_kumars_unstable_loop_only_if_its_gains_stay():
    found = hessmpc.check_link(preset="kumar", capacitance_mf=0.22).to_dict()
    assert (found["verdict"], found["least_capacitance_keeps_gains"]) == ("unstable", True)
    assert hessmpc.check_link(preset="kumar", capacitance_mf=found["least_capacitance_mf"]).passes


def test_a_bandwidth_takes_the_place_of_a_presets_gains():
    keys = {"bandwidth_rad_s": 100, "battery": {"bandwidth_rad_s": 2000}}
    loops = hessmpc.check_link(preset="argyrou", step_kw=3, **keys).to_dict()["loops"]
    crossovers = [loop["crossover_rad_s"] for loop in loops]
    assert crossovers == pytest.approx([100, 2000, 10_470], rel=0.01)


def test_a_link_below_the_grids_peak_is_pointed_out():
    def notes(voltage_v):
        check = hessmpc.check_link(step_kw=1, voltage_v=voltage_v, capacitance_mf=5, grid_v=230)
        return " ".join(check.to_dict()["notes"])

    assert "below the grid's peak of 563 V" in notes(400)
    assert "grid's peak" not in notes(700)


def test_the_help_loads_no_compiler():
    code = "import sys, hessmpc.cli; hessmpc.cli.build_app(); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_argyrous_example_uses_24_cells_from_50_to_95_percent_of_their_charge():
    supercap = hessmpc.load_scenario(EXAMPLES / "argyrou2021.toml").plant.supercap
    volts = [2.7 * soc**0.5 for soc in (supercap.min_soc, supercap.max_soc)]
    charges = [(2100 * v + 623 * v**2 / 2) / 8100 for v in volts]
    assert charges == pytest.approx([0.5, 0.95], abs=0.001)
    cell_j = 2100 * 2.7**2 / 2 + 623 * 2.7**3 / 3
    assert supercap.capacity_kwh * 3.6e6 / cell_j == pytest.approx(24, abs=0.01)


def test_yes_example_holds_what_its_pack_does_at_700_volts():
    supercap = hessmpc.load_scenario(EXAMPLES / "ye2016.toml").plant.supercap
    cell_j = 270 * (700 / 150) ** 2 / 2 + 190 * (700 / 150) ** 3 / 3
    assert supercap.capacity_kwh * supercap.max_soc == pytest.approx(
        12_000 * cell_j / 3.6e6, abs=0.1
    )
