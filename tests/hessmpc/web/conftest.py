import json
import shutil

import pytest

from hessmpc.web import work
from hessmpc_plant.devices.parameters import Plant
from tests.hessmpc.browser import browser, complaints, page
from tests.service.live import Live

__all__ = ["browser", "complaints", "page"]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    temporary = tmp_path_factory.mktemp("uploads")
    with Live("--workers", "1", environment={"TMPDIR": str(temporary)}) as service:
        service.temporary = temporary
        yield service


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """The last line of a job that is done in this process."""
    monkeypatch.chdir(tmp_path)

    def last_line(kind, order, plant=None):
        lines, folder = [], tmp_path / "job"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        work.answer(kind, json.dumps(order).encode(), plant or Plant(), str(folder), lines.append)
        return json.loads(lines[-1])

    return last_line
