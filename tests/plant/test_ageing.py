import runpy
from pathlib import Path

import numpy as np
import pytest

from hessmpc_plant.devices.ageing import ageing, life_per_cycle
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError

PEER = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/ageing_peer.py"))
BLAST_FADE_PCT = {
    ("lfp", "solar"): 12.20,
    ("lfp", "two peaks"): 17.12,
    ("lfp", "standby"): 7.06,
    ("nmc", "solar"): 22.14,
    ("nmc", "two peaks"): 24.99,
    ("nmc", "standby"): 23.74,
}
"""What benchmarks/ageing_peer.py prints with NREL's BLAST-Lite 1.1.1."""


@pytest.mark.parametrize(("chemistry", "duty"), BLAST_FADE_PCT)
def test_ten_years_fade_is_that_of_blast_lite(chemistry, duty):
    fade = ageing(chemistry, PEER["day_of"](duty), PEER["STEP_S"]).fade(10)
    assert 100 * fade == pytest.approx(BLAST_FADE_PCT[chemistry, duty], abs=0.7)


@pytest.mark.parametrize("chemistry", ["lfp", "nmc", "lead_acid"])
def test_a_life_depends_on_neither_the_step_nor_the_length_of_the_run(chemistry):
    day = PEER["day_of"]("solar")
    fine_week = np.interp(np.arange(7 * 8640 + 1) % 8640 / 90, np.arange(len(day)), day)
    life_years = ageing(chemistry, day, 900).life_years
    assert ageing(chemistry, fine_week, 10).life_years == pytest.approx(life_years, rel=0.005)


def test_lead_acid_lasts_854_half_cycles_less_what_time_takes():
    daily = ageing("lead_acid", np.array([1, 0.5, 1]), 43200)
    assert daily.life_years == pytest.approx(1 / (365.25 / 854 + 1 / 10))
    assert ageing("lead_acid", np.ones(3), 43200).life_years == pytest.approx(10)
    assert life_per_cycle("lead_acid", 0.5, 1) == pytest.approx(1 / 427)


def test_a_run_of_one_step_counts_the_way_back():
    one_way = ageing("lead_acid", np.array([1, 0.5]), 3600)
    assert one_way.life_years == pytest.approx(1 / (24 * 365.25 / 854 + 1 / 10))


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"battery": {"chemistry": "LiFePO4"}}, "'lfp', 'nmc' or 'lead_acid'"),
        ({"supercap": {"chemistry": "lfp"}}, "for plant.battery only"),
        ({"stores": {"car": {"capacity_kwh": 9, "chemistry": "nmc"}}}, "for plant.battery only"),
    ],
)
def test_a_chemistry_that_has_no_law_is_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        Plant().updated(tables)


def test_a_request_names_a_chemistry_only_if_the_plant_does():
    plant = Plant(stores={"car": {"capacity_kwh": 9}})
    assert "chemistry" not in str(plant.request_keys())
    named = plant.updated({"battery": {"chemistry": "nmc"}}).request_keys()
    assert Plant.model_validate(named).battery.chemistry == "nmc"
