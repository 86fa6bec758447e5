import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hessmpc_plant.series import Series, resample


def series(durations_s, values):
    edges_s = np.append(0.0, np.cumsum(durations_s))
    return Series(edges_s[:-1], edges_s[1:], np.array(values, dtype=float))


def test_finer_data_are_averaged():
    assert resample(series([2] * 10, range(10)), 0, 10, 2) == pytest.approx([2, 7])


def test_coarser_data_run_straight_between_centres():
    steps = resample(series([40, 40], [0, 80]), 0, 10, 8)
    assert steps == pytest.approx([0, 0, 10, 30, 50, 70, 80, 80])


def test_held_data_step():
    assert list(resample(series([20, 20], [1, 3]), 0, 10, 4, hold=True)) == [1, 1, 3, 3]


def test_data_at_the_simulator_step_are_unchanged():
    assert list(resample(series([10] * 3, [0.1, 0.7, 0.3]), 0, 10, 3)) == [0.1, 0.7, 0.3]


@given(st.lists(st.tuples(st.integers(1, 900), st.floats(0, 1000)), min_size=1, max_size=30))
def test_energy_is_conserved_whatever_the_steps(rows):
    durations_s, values = map(list, zip(*rows, strict=True))
    durations_s[-1] += -sum(durations_s) % 10
    steps = resample(series(durations_s, values), 0, 10, sum(durations_s) // 10)
    assert steps.sum() * 10 == pytest.approx(np.dot(durations_s, values), abs=1e-6)
    assert min(values) - 1e-9 <= steps.min() <= steps.max() <= max(values) + 1e-9
