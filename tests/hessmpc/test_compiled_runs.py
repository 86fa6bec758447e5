"""A long run is compiled, and gives the same digits as the same steps in plain Python."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from hessmpc.data.joining import load_profile
from hessmpc.runs.simulation import as_scenario, run_on
from hessmpc_plant.jit import cached
from hessmpc_plant.simulation import simulator
from hessmpc_plant.simulation.compiled import compiled_steps
from tests.marks import slow_among


def cloudy_site():
    """Generated: flickering sun on both sides of the inverter, prices, and rules that change."""
    random, hours = np.random.default_rng(3), np.arange(1440) / 60
    sun = np.maximum(np.sin((hours - 6) / 12 * np.pi), 0) * random.choice([0.3, 1, 1, 1], 1440)
    columns = {
        "pv_kw": 800 * sun,
        "meter_pv_kw": 100 * sun,
        "load_kw": 300 + 100 * (hours % 3 < 1),
        "meter_load_kw": 40 + random.random(1440),
        "import_price": np.where(hours > 17, 0.3, 0.1),
        "max_import_kw": np.where(abs(hours - 19) < 0.7, 200, 900),
        "min_battery_soc": np.where(abs(hours - 15) < 1, 0.7, 0),
    }
    return pd.DataFrame(columns, pd.date_range("2026-06-01", periods=1440, freq="min", tz="UTC"))


SITES = {
    "blocks and a peak charge": {"peak_price_per_kw": 10},
    "a ramp limit, 5 s steps": {
        "plant": {"grid": {"max_ramp_kw_per_min": 50}, "battery": {"charge_from_grid": False}},
        "block_s": 10,
        "step_s": 5,
    },
    "a battery alone, long steps": {"plant": {"supercap": {"capacity_kwh": 0}}, "step_s": 300},
}


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize(
    "controller",
    slow_among(
        ["filter", "rules", "ramp_rate", "fuzzy", "peak_shaving", "stochastic"], "stochastic"
    ),
)
def test_a_compiled_run_equals_the_run_step_by_step(controller, site, monkeypatch, tmp_path):
    cloudy_site().to_csv(tmp_path / "site.csv", index_label="time")
    keys = {"data": tmp_path / "site.csv", "controller": controller} | SITES[site]
    scenario = as_scenario(None, keys)
    profile, laws, told = load_profile(scenario, scenario.sited_plant), set(), []
    monkeypatch.setattr(
        simulator, "compiled_steps", lambda law: laws.add(law) or compiled_steps(law)
    )
    plain = run_on(scenario, profile)
    assert not laws
    monkeypatch.setattr(simulator, "COMPILED_FROM_STEPS", 0)
    fast = run_on(scenario, profile, lambda *progress: told.append(progress))
    (law,) = laws
    assert len(compiled_steps(law).signatures) == 1
    pd.testing.assert_frame_equal(fast.series, plain.series, check_exact=True)
    assert plain.series["battery_kw"].nunique() > 20
    assert told[-1] == (len(plain.series),) * 2


@pytest.mark.slow
def test_code_kept_on_disk_is_not_used_once_a_function_that_it_calls_has_changed(tmp_path):
    (tmp_path / "outer.py").write_text("from inner import inner\ndef outer(x): return inner(x)\n")
    code = "import outer, hessmpc_plant.jit as jit; print(jit.compiled(outer.outer)(2))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    for factor in (3, 5):
        (tmp_path / "inner.py").write_text(f"def inner(x): return {factor} * x\n")
        printed = subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
        )
        assert int(printed) == 2 * factor
    assert list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("kept_share", [0, 0.5])
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_cache_that_a_power_cut_has_damaged_is_rebuilt(tmp_path, monkeypatch, files, kept_share):
    def triple(x):
        return 3 * x

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert cached(triple)(2) == 6
    (path,) = tmp_path.rglob(files)
    path.write_bytes(path.read_bytes()[: int(kept_share * path.stat().st_size)])
    assert cached(triple)(2) == (again := cached(triple))(2) == 6
    assert again.stats.cache_hits


def test_every_process_gives_a_law_the_same_version_so_that_it_is_compiled_once():
    code = """
import gc, hessmpc.baselines, hessmpc_optimization.controllers.stochastic, inspect
from hessmpc_plant.jit import _reached, _version
laws = (f for f in gc.get_objects() if inspect.isfunction(f) and f.__name__.endswith("_law"))
print(sorted((law.__name__, _version(_reached(law, {}))) for law in laws))
"""
    first, second = (subprocess.check_output([sys.executable, "-c", code]) for _ in range(2))
    assert b"policy_law" in first
    assert b"filter_law" in first
    assert first == second
