import gc
import os
import re
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, is_hypothesis_test, settings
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

# As in the command line: the libraries' many lasting objects are searched for garbage less often.
gc.set_threshold(50_000)

# The caller's keys, proxies and terminal would change what commands do and print. Without
# bytecode on disk, each process that a test starts would compile the source again.
CALLERS_OWN = re.compile(
    r"HESSMPC_(?!DATA$).*|(?i:.*_proxy)|COLUMNS|LINES|TERMINAL_WIDTH|TTY_.*|GITHUB_ACTIONS"
    r"|(FORCE|NO)_COLOR|PY_COLORS|PYTHONDONTWRITEBYTECODE"
)
for name in list(filter(CALLERS_OWN.fullmatch, os.environ)):
    del os.environ[name]


def pytest_addoption(parser):
    parser.addoption(
        "--fewer-examples",
        action="store_true",
        help="give each property test a quarter of its examples, but at least 20",
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("--fewer-examples"):
        for test in filter(is_hypothesis_test, {item.function for item in items}):
            # A profile would not do, since a test's own `max_examples` goes before it.
            own = test._hypothesis_internal_use_settings
            count = min(own.max_examples, max(own.max_examples // 4, 20))
            test._hypothesis_internal_use_settings = settings(own, max_examples=count)


@pytest.fixture(scope="session", autouse=True)
def usual_signals():
    """Give the processes that tests start the signals that they would have from a terminal.

    A script's `&` and `nohup` leave signals ignored, and a child inherits that. It does not inherit
    a handler, so one that does nothing leaves only this process as deaf as it was asked to be.
    """
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM):
            if signal.getsignal(number) is signal.SIG_IGN:
                signal.signal(number, lambda *_: None)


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
