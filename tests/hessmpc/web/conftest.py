import pytest

from hessmpc.local_service import ServiceProcess
from tests.hessmpc.browser import browser, complaints, page

__all__ = ["browser", "complaints", "page"]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    temporary = tmp_path_factory.mktemp("uploads")
    with ServiceProcess("--workers", "1", environment={"TMPDIR": str(temporary)}) as service:
        service.temporary = temporary
        yield service
