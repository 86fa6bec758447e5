import pytest

from tests.hessmpc.browser import browser, complaints, page
from tests.service.live import Live

__all__ = ["browser", "complaints", "page"]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    temporary = tmp_path_factory.mktemp("uploads")
    with Live("--workers", "1", environment={"TMPDIR": str(temporary)}) as service:
        service.temporary = temporary
        yield service
