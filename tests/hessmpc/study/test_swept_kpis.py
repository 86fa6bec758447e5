"""A swept key may have the name of a KPI."""

import pandas as pd
import pytest

import hessmpc


def test_sweeping_every_key_that_is_also_a_kpi_gives_one_column_for_each(tmp_path):
    hours = pd.date_range("2026-06-01", periods=24, freq="h", tz="UTC", name="time")
    pd.DataFrame({"pv_kw": 0, "load_kw": 1}, hours).to_csv(tmp_path / "dark.csv")
    (tmp_path / "study.toml").write_text("""
        data = "dark.csv"
        controller = "rules"
        step_s = 1800
        sweep = { initial_battery_soc = [0.2, 0.6], initial_supercap_soc = [0.3, 0.5] }
        [plant]
        preset = "plain"
        grid.inverter_efficiency = 1
        battery = { capacity_kwh = 10, discharge_efficiency = 1, converter_efficiency = 1 }
    """)
    study = hessmpc.run_study(tmp_path / "study.toml", tmp_path / "out", workers=1)
    assert study.runs[0][1].kpis.keys() & hessmpc.Scenario.model_fields <= set(study.swept_keys)
    assert study.table.columns.is_unique
    table = pd.read_csv(tmp_path / "out/results.csv")
    assert table["initial_battery_soc"].tolist() == [0.2, 0.2, 0.6, 0.6]
    # The day takes 24 kWh, of which the battery gives what it holds above its floor of 0.1.
    assert table["import_kwh"].tolist() == pytest.approx([23, 23, 19, 19])
    assert "Against initial battery" in (tmp_path / "out/report.html").read_text("utf-8")
