from datetime import date

import numpy as np
import pytest

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.simulation.case_study import DEFAULT_DAY, case_study


def generate(plant=None, day=DEFAULT_DAY, days=1, seed=0, **more):
    return case_study(Plant().updated(plant or {}), day, days, 10, seed, **more)


def run(profile, name):
    return getattr(profile, name)[profile.first : profile.stop]


def snr_db(clean, noisy):
    return 10 * np.log10(np.mean(clean**2) / np.mean((noisy - clean) ** 2))


def test_a_day_has_the_size_of_the_papers_and_is_labelled_as_generated():
    profile = generate()
    assert run(profile, "pv_kw").sum() / 360 == pytest.approx(5800, rel=0.1)
    assert run(profile, "load_kw").sum() / 360 == pytest.approx(10_000, rel=0.02)
    assert profile.label.startswith("Generated")
    assert (profile.first, len(profile.pv_kw) - profile.stop) == (7 * 8640, 2 * 8640)


def test_the_noise_is_the_papers():
    profile = generate()
    light = profile.upper_pv_kw > 0
    assert snr_db(profile.upper_pv_kw[light], profile.pv_kw[light]) == pytest.approx(25, abs=1)
    assert not profile.pv_kw[~light].any()
    # Lines between independent 5-minute draws keep two thirds of their power: 1.76 dB less.
    assert snr_db(profile.upper_load_kw, profile.load_kw) == pytest.approx(36.76, abs=0.5)


def test_without_noise_both_layers_see_the_same():
    profile = generate(noise=False)
    assert np.array_equal(profile.pv_kw, generate().upper_pv_kw)
    assert np.array_equal(profile.load_kw, profile.upper_load_kw)


def test_a_dates_weather_depends_on_the_seed_and_not_on_the_run():
    second_of_two = run(generate(days=2), "pv_kw")[8640:]
    assert np.array_equal(second_of_two, run(generate(day=date(2026, 6, 2)), "pv_kw"))
    assert not np.array_equal(second_of_two, run(generate(day=date(2026, 6, 2), seed=1), "pv_kw"))


def test_pv_scales_with_the_array():
    assert np.allclose(generate({"pv": {"rated_kw": 250}}).pv_kw * 4, generate().pv_kw)


def test_another_site_has_its_own_noon_and_polar_night_is_dark():
    pv_kw = run(generate({"site": {"latitude": 40.0, "longitude": -105.0}}), "pv_kw")
    assert np.average(np.arange(8640) / 360, weights=pv_kw) == pytest.approx(12, abs=0.5)
    assert not generate({"site": {"latitude": -85.0, "longitude": 0.0}}).pv_kw.any()
