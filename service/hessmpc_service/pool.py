"""Warm workers on duty. One that dies, is overdue or solves for nobody is replaced.

Requests come in lanes, numbered from the shortest deadlines up. While every worker is held by a
longer lane, a request gets a spare worker, so there are never more spares than lanes less one.

An overdue worker may only be compiling a new model. So it is not killed at once: it goes off
duty for a bounded grace, and if it answers in that time it takes its place back, cache and all.

The grace is 1 s plus 1 ms a step, and a new worker takes the place after 50 ms, or after 350 ms if
the late one is still computing. A solve whose client has left is killed after 0.25 s. Spare workers
end after 10 s in which none was needed. Requests in one lane can still crowd each other out.

On Linux a worker is a fork of the warm server, and is ready in a few tens of milliseconds.
Elsewhere it starts afresh, which takes seconds. Workers run at a lower priority (nice 5) than the
server, and end with it. Each keeps up to 64 MiB of compiled models.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass

from hessmpc_plant.devices.parameters import Plant
from hessmpc_service.link import Link
from hessmpc_service.logs import log
from hessmpc_service.metrics import Metrics
from hessmpc_service.worker import FORKED, Crash, Job, Reply, warm_planner

_PATIENCE_S = 0.05
"""How long a worker may be overdue before another is started in its place."""
_BUSY_PATIENCE_S = 0.3
"""How much longer, if it is still computing: then cores may be short, and a fork makes it worse."""
_START_S = 10.0 if FORKED else 120.0
"""A fork is warm already. A fresh process may have to compile code first."""
_ABANDONED_GRACE_S = 0.25
"""How long a solve may go on after its client left. Most end by then, and keep their worker."""
_SPARE_KEPT_S = 10.0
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
        # Where a worker takes seconds to start, one spare is always there.
        self._wanted = self._least = size if FORKED else size + 1
        self._retirement: asyncio.TimerHandle | None = None
        self._idle: list[Link] = []
        self._lanes: dict[Link, int] = {}  # Of the workers on duty that a request holds.
        self._overdue: set[Link] = set()
        self._tasks: dict[Link, _Task] = {}
        self._waiting: dict[asyncio.Future[Link], int] = {}  # Their lanes, oldest first.
        self._lives: dict[Link, asyncio.Task[None]] = {}
        self._open = False
        metrics.queue.set_function(lambda: len(self._waiting))
        metrics.workers.set_function(lambda: len(self.on_duty))
        metrics.busy.set_function(lambda: len(self._lanes) + len(self._overdue))

    def warm(self) -> None:
        """Compile once, here, what each fork would. The first time ever, it can take 15 s."""
        if FORKED:
            warm_planner(self._plant)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Enters once every worker is ready, and leaves no process behind."""
        self._loop = asyncio.get_running_loop()
        self.warm()
        self._open = True
        try:
            self._fill()
            async with asyncio.timeout(2 * _START_S):
                while len(self._idle) < self._wanted:
                    await asyncio.sleep(0.005)
            yield
        finally:
            self._open = False
            for link in self._lives:
                link.kill()
            await asyncio.gather(*self._lives.values())

    async def acquire(self, lane: int, until: float) -> Link | None:
        """A free worker, or None if the loop's clock reaches `until`."""
        turn: asyncio.Future[Link] = self._loop.create_future()
        self._waiting[turn] = lane
        self._assign()
        try:
            if not turn.done():
                await asyncio.wait([turn], timeout=until - self._loop.time())
        except asyncio.CancelledError:
            if turn.done() and turn.result() in self.on_duty:
                self._offer(turn.result())
            raise
        finally:
            self._waiting.pop(turn, None)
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

    def abandon(self, reply: asyncio.Future[Reply]) -> None:
        """Nobody waits for `reply` any more, so end the solve if it is still under way."""
        for link, task in self._tasks.items():
            if task.reply is reply:
                task.timer.cancel()
                task.timer = self._loop.call_later(_ABANDONED_GRACE_S, self._stop_solve, link)

    def probe(self) -> None:
        """Make the idle workers prove that they answer. What struck one may have struck all."""
        idle, self._idle = self._idle, []
        for link in idle:
            self.ask(link, None, self._loop.time(), _PROBE_GRACE_S)

    def _fill(self) -> None:
        while self._open and len(self.on_duty) < self._wanted:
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

    def _stop_solve(self, link: Link) -> None:
        link.kill()
        if link in self.on_duty:
            self._dismiss(link)
            self._metrics.restarts.labels("abandoned").inc()
            self._fill()

    def _replied(self, link: Link, reply: Reply) -> None:
        self._settle(link, reply)
        if link in self._overdue:
            self._overdue.remove(link)
            self.on_duty.insert(0, link)
            if len(self.on_duty) > self._wanted:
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
        self._lanes.pop(link, None)
        self._idle.append(link)
        self._assign()

    def _assign(self) -> None:
        """Give workers to the requests that may start, first come first served."""
        for turn, lane in list(self._waiting.items()):
            needs_spare = len(self._lanes) >= self.size
            if needs_spare and min(self._lanes.values()) <= lane:
                continue
            if needs_spare:
                self._keep_spare()
            if not self._idle:
                return
            link = self._idle.pop()  # The one last used has the warmest cache.
            self._lanes[link] = self._waiting.pop(turn)
            turn.set_result(link)

    def _keep_spare(self) -> None:
        if self._wanted <= len(self._lanes):
            self._wanted = len(self._lanes) + 1
            self._fill()
        self._retire_later()

    def _retire_later(self) -> None:
        if self._retirement:
            self._retirement.cancel()
        self._retirement = self._loop.call_later(_SPARE_KEPT_S, self._retire_spares)

    def _retire_spares(self) -> None:
        while self._wanted > self._least and self._idle:
            self._wanted -= 1
            self._idle[0].kill()
            self._dismiss(self._idle[0])
        if self._wanted > self._least:
            self._retire_later()

    def _dismiss(self, link: Link) -> None:
        self.on_duty.remove(link)
        if link in self._idle:
            self._idle.remove(link)
        if self._lanes.pop(link, None) is not None:
            self._loop.call_soon(self._assign)  # An idle spare may now take its place.
