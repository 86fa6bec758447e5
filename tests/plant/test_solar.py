import numpy as np
import pandas as pd
import pvlib
import pytest

from hessmpc_plant.devices.parameters import Pv
from hessmpc_plant.devices.solar import Sun, array_power_kw, sun_at

# 30 degrees high and due north, on day 100, where the sky diffuse factor is 0.095.
SUN = Sun(-25.75, np.array([60.0]), np.array([0.0]), np.array([100.0]))
PV = Pv(rated_kw=1000, tilt_deg=60, albedo=0.2)


def power_kw(pv=PV, sun=SUN, **parts):
    return array_power_kw(pv, sun, **{k: np.array([float(v)]) for k, v in parts.items()})[0]


def test_beam_alone_takes_the_papers_diffuse_and_reflected_parts():
    beam, diffuse, reflected = 800, 0.095 * 800 * 0.75, 0.2 * 800 * (0.5 + 0.095) * 0.25
    assert power_kw(dni=800) == pytest.approx(beam + diffuse + reflected)


@pytest.mark.parametrize("left_out", [None, "ghi", "dni", "dhi"])
def test_any_two_measured_parts_give_the_same_power(left_out):
    parts = {k: v for k, v in {"ghi": 500, "dni": 800, "dhi": 100}.items() if k != left_out}
    assert power_kw(**parts) == pytest.approx(800 + 100 * 0.75 + 0.2 * 500 * 0.25)


def test_a_flat_array_gets_the_global_irradiance():
    assert power_kw(Pv(rated_kw=10, tilt_deg=0), ghi=500) == pytest.approx(5)


def test_an_array_that_faces_away_gets_no_beam():
    away = Pv(tilt_deg=60, azimuth_deg=180, albedo=0)
    assert power_kw(away, dni=800, dhi=100) == pytest.approx(75)


def test_a_beam_reading_at_night_gives_nothing():
    assert (
        power_kw(sun=Sun(-25.75, np.array([95.0]), np.array([0.0]), np.array([1.0])), dni=50) == 0
    )


@pytest.mark.parametrize(("latitude", "longitude"), [(39.7, -105.2), (-23.4, 28.2), (78.0, 15.0)])
def test_the_interpolated_sun_is_within_a_hundredth_of_a_degree(latitude, longitude):
    time_s = 1_734_739_200 + np.arange(0, 86_400, 97.0)
    exact = pvlib.solarposition.spa_python(
        pd.to_datetime(time_s, unit="s", utc=True), latitude, longitude
    )
    sun = sun_at(time_s, latitude, longitude)
    apart = pvlib.irradiance.aoi(exact["zenith"], exact["azimuth"], sun.zenith_deg, sun.azimuth_deg)
    assert apart.max() < 0.01
    assert sun.day_of_year[0] == 356
