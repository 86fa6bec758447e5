import logging
from contextlib import ExitStack

import pytest

from tests.hessmpc.site.feed_server import FeedServer
from tests.hessmpc.site.rig import rig_in


@pytest.fixture
def rig(tmp_path, caplog, monkeypatch):
    """Call it for an emulated site."""
    monkeypatch.delenv("HESSMPC_API_KEY", raising=False)
    caplog.set_level(logging.INFO, "hessmpc.pmu")
    with ExitStack() as stack:
        yield lambda **keys: stack.enter_context(rig_in(tmp_path, **keys))


@pytest.fixture
def server():
    with FeedServer() as running:
        yield running
