from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.hessmpc.browser import browser, complaints, page
from tests.service.live import Live

__all__ = ["browser", "complaints", "page"]


@pytest.fixture(scope="session")
def service():
    """Two workers and a key. Tests leave it as they found it."""
    with Live("--workers", "2", key="open-sesame") as live:
        yield live


@pytest.fixture
def threads():
    with ThreadPoolExecutor(16) as pool:
        yield pool
