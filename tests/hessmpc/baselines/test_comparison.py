import pandas as pd
import pytest

from hessmpc.runs.comparison import compare, variant
from hessmpc.runs.simulation import simulate
from hessmpc.scenario import Scenario
from hessmpc_plant.errors import InputError
from tests.hessmpc.baselines.command_line import EXAMPLES, hessmpc

KUMAR = EXAMPLES / "kumar2022.toml"


def test_each_row_is_the_run_that_simulate_gives_and_names_its_forecast():
    table = compare(KUMAR, ["battery_only:persistence,battery_only", "fuzzy"]).table
    assert table["forecast"].to_dict() == {
        "battery_only:persistence": "persistence",
        "battery_only": "perfect",
        "fuzzy": "none",
    }
    alone = simulate(KUMAR, controller="fuzzy").kpis
    assert table.loc["fuzzy", list(alone)].to_dict() == alone


def test_spending_stored_energy_does_not_lower_the_adjusted_import(one_cloud):
    plant = one_cloud["plant"] | {"battery": {}, "grid": {}, "supercap": {"capacity_kwh": 0.0}}
    runs = ["rules", "rules:initial_battery_soc=0.9"]
    table = compare(None, runs, data=one_cloud["data"], plant=plant).table
    needed_kwh, spent_kwh = 300 * 12 / 0.95, 0.4 * 1464 * 0.85 / 0.95
    assert table["import_kwh"].tolist() == pytest.approx([needed_kwh, needed_kwh - spent_kwh])
    assert table["import_adjusted_kwh"].tolist() == pytest.approx([needed_kwh] * 2)


def test_a_name_sets_the_forecast_scenario_keys_own_settings_and_stores():
    mpc = variant(Scenario(), "hierarchical : adaptive : battery_assist_kw = 200 : objective=paper")
    assert (mpc.forecast, mpc.battery_assist_kw, mpc.objective) == ("adaptive", 200, "paper")
    rule = variant(Scenario(), "filter:time_constant_s=600:recharge=false:plant.supercap.min_soc=0")
    assert (rule.filter.time_constant_s, rule.filter.recharge) == (600, False)
    assert (rule.plant.supercap.min_soc, rule.plant.supercap.capacity_kwh) == (0, 5.74)


@pytest.mark.parametrize(
    ("controllers", "cause"),
    [
        ("rules,fuzy", "in 'fuzy': controller"),
        ("hierarchical:psychic", "forecast"),
        ("filter:perfect", "filter uses no forecast"),
        ("filter:time_constant=5", "did you mean 'time_constant_s'"),
        ("filter:time_constant_s=nan", "finite"),
        ("filter:time_constant_s=", "number"),
        ("rules:days=2", "days is the same for all runs"),
        ("rules:plant.pv.rated_kw=5", "same for all runs"),
        ("hierarchical:url=elsewhere", "same for all runs"),
        (" , ", "name 1 to 24 controllers, not 0"),
        (",".join(f"filter:time_constant_s={s}" for s in range(25)), "not 25"),
    ],
)
def test_a_bad_name_is_refused_before_any_data_are_read(controllers, cause):
    with pytest.raises(InputError, match=cause):
        compare(None, controllers, data="missing.csv")


@pytest.mark.slow
def test_command_prints_and_writes_every_default_controller(tmp_path):
    done = hessmpc("compare", EXAMPLES / "argyrou2021.toml", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "comparison.csv")
    rules = {"filter", "rules", "ramp_rate", "fuzzy"}
    assert set(table["controller"]) == {"battery_only", "hierarchical", "stochastic", *rules}
    assert set(table["forecast"]) > {"perfect", "none"}
    page = (tmp_path / "report.html").read_text("utf-8")
    printed = [line.split()[:2] for line in done.stdout.splitlines()]
    assert all(row in printed for row in table[["controller", "forecast"]].to_numpy().tolist())
    assert all(f">{name}<" in page for name in table["run"])


def test_bad_input_exits_with_2_and_writes_nothing(tmp_path):
    done = hessmpc("compare", "--controllers", "rules,nonsense", "--out", tmp_path / "out")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert not (tmp_path / "out").exists()
