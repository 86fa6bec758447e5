"""Where a feed's versions come from. The control loop polls each source, and never waits."""

import math
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from urllib.parse import urlsplit

from hessmpc.data.text import MAX_FILE_BYTES, read_bytes
from hessmpc.site.devices.broker import Message
from hessmpc.site.devices.protocol import log
from hessmpc.site.feeds.contents import Contents, Version
from hessmpc.site.feeds.providers import PROVIDERS
from hessmpc.site.feeds.settings import FeedSettings, Order
from hessmpc.site.feeds.web import RefusedError, Web
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import DAY_S, HOUR_S

MAX_PAYLOAD_BYTES = 1_000_000
SETTLE_S = 5.0
"""A file that has not changed for this long is no longer being written."""
FIRST_RETRY_S = 30.0


def name_of(settings: FeedSettings) -> str:
    """For people. Of a URL only the host is shown, as the rest may hold a token."""
    if settings.provider:
        return PROVIDERS[settings.provider].title
    if settings.url:
        return urlsplit(settings.url).netloc.rpartition("@")[2]
    return settings.file or f"the message on {settings.topic}"


class FileSource:
    """A file, or a topic whose last message is kept in one."""

    def __init__(self, path: Path, settings: FeedSettings, contents: Contents) -> None:
        self._path, self._settings, self._contents = path, settings, contents
        self._stamp: object = None
        self._changed_s = 0.0
        self.settled = True

    def received(self, message: Message) -> None:
        """A retained message will do: a series carries its own times."""
        draft = self._path.with_suffix(".part")
        try:
            if len(message.payload) > MAX_PAYLOAD_BYTES:
                log.warning("a message on %s is over 1 MB, and is ignored", self._settings.topic)
            elif not self._path.exists() or self._path.read_bytes() != message.payload:
                draft.write_bytes(message.payload)
                draft.replace(self._path)
        except OSError as error:
            log.warning("%s was not written: %s", self._path, error.strerror)

    def poll(self, now_s: float, last: Version | None) -> Version | None:
        """A new version, if there is one. A bad one raises an error when it is read."""
        try:
            stat = self._path.stat()
            stamp, age_s = (
                (stat.st_mtime_ns, stat.st_size, stat.st_ino),
                time.time() - stat.st_mtime,
            )
        except OSError:
            if self._settings.topic:
                return None
            stamp, age_s = (0, 0, 0), math.inf
        if stamp != self._stamp:
            first, self._stamp, self._changed_s = self._stamp is None, stamp, now_s
            self.settled = bool(self._settings.topic) or (first and age_s >= SETTLE_S)
        elif self.settled or abs(now_s - self._changed_s) < SETTLE_S:
            return None
        else:
            self.settled = True
        if self._path.is_fifo():
            raise InputError(
                f"{self._path}: is a pipe, for which the PMU cannot wait; write a file"
            )
        try:
            raw = read_bytes(self._path, MAX_FILE_BYTES)
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None
        version = self._contents.read(raw, last, self.settled)
        self.settled |= bool(version and version.ends_line)
        return version


class WebSource:
    """A URL or a provider. Each fetch runs in a thread of its own, and one runs at a time."""

    settled = True

    def __init__(self, order: Order, contents: Contents, every_s: float, good_s: float) -> None:
        """`every_s` is the default for a URL, and `good_s` the time of the answer that was kept."""
        settings = order.settings
        self._order, self._contents = order, contents
        self._provider = PROVIDERS[settings.provider] if settings.provider else None
        self.every_s = settings.every_s or (HOUR_S if self._provider else every_s)
        # A PMU that restarts over and over must not use up a provider's allowance.
        self._asked_s, self._wait_s = good_s, settings.least_s
        self._retry_s = 0.0
        self._answer: Future[Version] | None = None

    @property
    def busy(self) -> bool:
        return self._answer is not None and not self._answer.done()

    def poll(self, now_s: float, last: Version | None) -> Version | None:
        """The answer, once it has come. A fetch that failed raises its error."""
        if self._answer is None:
            if not 0 <= now_s - self._asked_s < self._wait_s:  # Or the clock was set back.
                self._asked_s, self._answer = now_s, Future()
                work = self._answer, now_s, last
                threading.Thread(target=self._work, args=work, name="feed", daemon=True).start()
            return None
        if self.busy:
            return None
        answer, self._answer, settings = self._answer, None, self._order.settings
        if error := answer.exception():
            doubled_s = 2 * self._retry_s or min(self.every_s, FIRST_RETRY_S)
            self._retry_s = min(doubled_s, max(self.every_s, 2 * FIRST_RETRY_S))
            told_s = min(error.wait_s, DAY_S) if isinstance(error, RefusedError) else 0.0
            self._asked_s, self._wait_s = now_s, max(self._retry_s, told_s, settings.least_s)
            raise error
        version, self._retry_s, self._wait_s = answer.result(), 0.0, self.every_s
        if self._provider and settings.every_s is None:
            news_s = self._provider.news_in_s(self._asked_s, version.series.end_s[-1])
            self._wait_s = max(min(self.every_s, news_s), settings.least_s)
        return version

    def fetch(self, now_s: float, last: Version | None) -> Version:
        """Ask, and wait for the answer. No error holds a secret."""
        settings, provider = self._order.settings, self._provider
        address = settings.url or settings.base_url or (provider.address if provider else "")
        token_env = settings.token_env or (provider.token_env if provider else None)
        web, name = Web(address, token_env, settings.timeout_s, now_s), name_of(settings)
        try:
            if provider:
                series = provider.fetch(web, self._order.asked)
                series = series.with_values(series.values * settings.scale)
                return Version(self._contents.checked(series))
            version = self._contents.read(web.ask(bearer=bool(token_env)), last, settled=True)
            assert version
            return version
        except Exception as error:
            known = isinstance(error, InputError)
            text = str(error) if known else f"the answer has another form ({type(error).__name__})"
            named = text.startswith(name)
            text = name + ": " * (not named) + web.without_secrets(text.removeprefix(name))
            raise RefusedError(text, getattr(error, "wait_s", 0.0)) from None

    def _work(self, answer: "Future[Version]", now_s: float, last: Version | None) -> None:
        try:
            answer.set_result(self.fetch(now_s, last))
        except Exception as error:
            answer.set_exception(error)
