"""A fixed number of warm workers on duty. One that dies or is overdue is replaced.

An overdue worker may only be compiling a new model. So it is not killed at once: it goes off
duty for a bounded grace, and if it answers in that time it takes its place back, cache and all.
"""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass

from hessmpc_plant.parameters import Plant
from hessmpc_service.link import Link
from hessmpc_service.logs import log
from hessmpc_service.metrics import Metrics
from hessmpc_service.worker import FORKED, Crash, Job, Reply, warm_planner

_PATIENCE_S = 0.05
"""How long a worker may be overdue before another is started in its place."""
_BUSY_PATIENCE_S = 0.3
"""How much longer, if it is still computing: then cores may be short, and a fork makes it worse."""
_START_S = 5.0 if FORKED else 60.0
_PROBE_GRACE_S = 1.0
_RESTART_PAUSE_S = 0.5

DIED = Crash("the process ended before it answered")


@dataclass
class _Task:
    reply: asyncio.Future[Reply]
    timer: asyncio.TimerHandle


class Pool:
    def __init__(self, plant: Plant, size: int, metrics: Metrics) -> None:
        self.size = size
        self.on_duty: list[Link] = []
        """Oldest first. Starting, idle or busy."""
        self._plant = plant
        self._metrics = metrics
        self._idle: list[Link] = []
        self._overdue: set[Link] = set()
        self._tasks: dict[Link, _Task] = {}
        self._waiting: deque[asyncio.Future[Link]] = deque()
        self._lives: dict[Link, asyncio.Task[None]] = {}
        self._open = False
        metrics.queue.set_function(lambda: len(self._waiting))
        metrics.workers.set_function(lambda: len(self.on_duty))

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Enters once every worker is ready, and leaves no process behind."""
        self._loop = asyncio.get_running_loop()
        if FORKED:
            warm_planner(self._plant)
        self._open = True
        try:
            self._fill()
            async with asyncio.timeout(2 * _START_S):
                while len(self._idle) < self.size:
                    await asyncio.sleep(0.005)
            yield
        finally:
            self._open = False
            for link in self._lives:
                link.kill()
            await asyncio.gather(*self._lives.values())

    async def acquire(self, until: float) -> Link | None:
        """A free worker, first come first served, or None if the loop's clock reaches `until`."""
        if self._idle:
            return self._idle.pop()  # The one last used has the warmest cache.
        turn: asyncio.Future[Link] = self._loop.create_future()
        self._waiting.append(turn)
        try:
            await asyncio.wait([turn], timeout=until - self._loop.time())
        except asyncio.CancelledError:
            if turn.done():
                self._offer(turn.result())
            raise
        finally:
            if not turn.done():
                self._waiting.remove(turn)
        return turn.result() if turn.done() else None

    def ask(self, link: Link, job: Job | None, due: float, grace_s: float) -> asyncio.Future[Reply]:
        """The reply of an acquired worker, which returns to the pool by itself."""
        reply: asyncio.Future[Reply] = self._loop.create_future()
        if link.ended.is_set():
            reply.set_result(DIED)
        else:
            timer = self._loop.call_at(due + _PATIENCE_S, self._check_on, link, grace_s)
            self._tasks[link] = _Task(reply, timer)
            link.send(job)
        return reply

    def probe(self) -> None:
        """Make the idle workers prove that they answer. What struck one may have struck all."""
        idle, self._idle = self._idle, []
        for link in idle:
            self.ask(link, None, self._loop.time(), _PROBE_GRACE_S)

    def _fill(self) -> None:
        while self._open and len(self.on_duty) < self.size:
            try:
                link = Link(self._plant, self._replied)
            except OSError as error:
                log("worker_not_started", logging.ERROR, message=str(error))
                self._loop.call_later(_RESTART_PAUSE_S, self._fill)
                return
            self.on_duty.append(link)
            self._lives[link] = self._loop.create_task(self._live(link))

    async def _live(self, link: Link) -> None:
        await link.connect()
        ready = self.ask(link, None, self._loop.time() + _START_S, 0.0)
        await link.ended.wait()
        link.kill()
        was_ready = ready.done()
        self._settle(link, DIED)
        self._overdue.discard(link)
        died = self._open and link in self.on_duty
        if died:
            self._dismiss(link)
            self._metrics.restarts.labels("died").inc()
            if was_ready:
                self._fill()
            else:
                self._loop.call_later(_RESTART_PAUSE_S, self._fill)
        code = await link.reap()
        if died:
            log("worker_died", logging.WARNING, pid=link.pid, exit_code=code)
        del self._lives[link]

    def _check_on(self, link: Link, grace_s: float) -> None:
        wait_s = _BUSY_PATIENCE_S if link.is_computing() else 0.0
        self._tasks[link].timer = self._loop.call_later(wait_s, self._relieve, link, grace_s)

    def _relieve(self, link: Link, grace_s: float) -> None:
        # Each overdue worker may keep a core busy, so only so many get their grace.
        if len(self._overdue) >= self.size:
            grace_s = 0.0
        self._tasks[link].timer = self._loop.call_later(grace_s, link.kill)
        self._overdue.add(link)
        if link in self.on_duty:
            self._dismiss(link)
            self._metrics.restarts.labels("overran").inc()
            log("worker_overran", logging.WARNING, pid=link.pid, grace_s=grace_s)
            self._fill()

    def _replied(self, link: Link, reply: Reply) -> None:
        self._settle(link, reply)
        if link in self._overdue:
            self._overdue.remove(link)
            self.on_duty.insert(0, link)
            if len(self.on_duty) > self.size:
                youngest = self.on_duty[-1]
                if youngest in self._idle:
                    youngest.kill()
                self._dismiss(youngest)
        if link in self.on_duty:
            self._offer(link)
        else:
            link.kill()  # It was dismissed while busy.

    def _settle(self, link: Link, reply: Reply) -> None:
        if task := self._tasks.pop(link, None):
            task.timer.cancel()
            if not task.reply.done():
                task.reply.set_result(reply)

    def _offer(self, link: Link) -> None:
        if self._waiting:
            self._waiting.popleft().set_result(link)
        else:
            self._idle.append(link)

    def _dismiss(self, link: Link) -> None:
        self.on_duty.remove(link)
        if link in self._idle:
            self._idle.remove(link)
