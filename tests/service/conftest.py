from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.service.live import Live


@pytest.fixture(scope="session")
def service():
    """Two workers and a key. Tests leave it as they found it."""
    with Live("--workers", "2", key="open-sesame") as live:
        yield live


@pytest.fixture
def threads():
    with ThreadPoolExecutor(16) as pool:
        yield pool
