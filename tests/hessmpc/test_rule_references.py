"""What stands beside a rule that runs on the user's own data."""

import pickle

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc_optimization.planner import Planner


def flickering(**keys):
    times = pd.date_range("2026-06-01", periods=1440, freq="min", tz="UTC")
    sun_kw = pd.Series(np.tile([600.0, 300.0], 720), times, name="pv_kw")
    return hessmpc.simulate(pv=sun_kw, load=400.0, **keys)


def test_its_report_shows_the_same_rule_with_no_supercapacitor_and_asks_for_no_plan(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(Planner, "plan", lambda *_: pytest.fail("a plan was asked for"))
    result = flickering(controller="filter")
    result.save(tmp_path)
    bare = flickering(controller="filter", plant={"supercap": {"capacity_kwh": 0}})
    assert result.stand_ins["no supercapacitor"].kpis == bare.kpis != result.kpis
    assert bare.stand_ins == {}
    assert "with no supercapacitor" in result.conclusion
    assert "the same rule on the same data" in (tmp_path / "report.html").read_text()


def test_its_references_are_still_the_planned_battery_even_after_pickling():
    result = pickle.loads(pickle.dumps(flickering(controller="filter")))
    assert type(result.references) is dict
    assert result.references is result.references
    ((name, run),) = result.references.items()
    assert name == "battery only"
    pd.testing.assert_frame_equal(run.series, flickering(controller="battery_only").series)
