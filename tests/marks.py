import pytest


def slow_among(cases, *slow):
    """The cases of a parametrized test, with the named ones left to `make test-all`."""
    assert set(slow) <= set(cases)
    return [pytest.param(case, marks=[pytest.mark.slow] * (case in slow)) for case in cases]
