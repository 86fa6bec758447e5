import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever of our modules happen to be imported. That
# differs with the share of the tests that a worker gets, so the examples would not repeat.
providers.is_local_module_file = lambda _: False


@pytest.fixture(scope="session")
def measured():
    """The folder of measured data, which is no part of the repository."""
    folder = os.environ.get("HESSMPC_DATA")
    if not folder:
        pytest.skip("set HESSMPC_DATA to the folder of measured data")
    return Path(folder).resolve()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """CI installs IPOPT and a browser, so there only missing data may skip a test."""
    report = yield
    no_data = "measured" in item.fixturenames and not os.environ.get("HESSMPC_DATA")
    if report.skipped and os.environ.get("CI") and not no_data:
        report.outcome = "failed"
    return report
