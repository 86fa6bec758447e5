"""One request's way to an answer by its deadline: a worker's plan, or else the rule's."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from starlette.exceptions import HTTPException

from optimization.fallback import fallback_plan
from optimization.request import PlanRequest
from plant.errors import InputError
from plant.parameters import Plant
from service.bodies import admitted
from service.limits import RETRY_AFTER_S
from service.logs import log
from service.pool import DIED, Pool
from service.worker import Answer, Job

# Work that takes more than a few milliseconds leaves the event loop, so /health stays prompt.
_INLINE_BYTES = 200_000
_INLINE_STEPS = 500
_RULE_S_PER_STEP = 20e-6
_GRACE_S, _GRACE_S_PER_STEP = 1.0, 1e-3

T = TypeVar("T")


class Dispatcher:
    def __init__(self, plant: Plant, pool: Pool, queue_limit: int) -> None:
        self._plant = plant
        self._pool = pool
        self._room = pool.size + queue_limit
        self._cutoffs: set[asyncio.Timeout] = set()
        self._stopping = False
        self._thread = ThreadPoolExecutor(1, "dispatch")

    async def answer(self, body: bytes, arrival: float) -> tuple[PlanRequest, Answer]:
        """`arrival` is on the event loop's clock."""
        if not self._room:
            text = "the queue is full; try again shortly"
            raise HTTPException(503, text, {"Retry-After": str(RETRY_AFTER_S)})
        self._room -= 1
        try:
            large = len(body) > _INLINE_BYTES
            request, plant = await self._run(lambda: admitted(body, self._plant), large)
            outcome = await self._solved(request, arrival)
            if isinstance(outcome, Answer):
                return request, outcome
            return request, await self._run(
                lambda: Answer.of(fallback_plan(request, plant, outcome)),
                _steps(request) > _INLINE_STEPS,
            )
        finally:
            self._room += 1

    def cut_short(self) -> None:
        """From now on, answer by the rule: the service is stopping."""
        self._stopping = True
        for cutoff in self._cutoffs:
            if not cutoff.expired():
                cutoff.reschedule(0)

    async def _solved(self, request: PlanRequest, arrival: float) -> Answer | str:
        """A worker's answer, or the reason why there is none."""
        clock, steps = asyncio.get_running_loop().time, _steps(request)
        deadline_s = request.options.deadline_ms / 1000
        # Should the worker stay silent, the rule needs its time before the deadline.
        rule_s = min(0.002, deadline_s / 10) + steps * _RULE_S_PER_STEP
        due = arrival + deadline_s - rule_s
        # Under overload, a start at the last moment would waste the worker on every request.
        last_start = due - min(0.1, deadline_s / 4)
        try:
            async with asyncio.timeout_at(due) as cutoff:
                self._cutoffs.add(cutoff)
                for _ in range(2):  # A worker may have died just before it was asked.
                    if self._stopping or clock() >= due:
                        raise TimeoutError
                    link = await self._pool.acquire(until=last_start)
                    if link is None:
                        return "no worker was free in time"
                    job = Job(request, clock() - arrival + rule_s)
                    grace_s = _GRACE_S + steps * _GRACE_S_PER_STEP
                    reply = await self._pool.ask(link, job, due, grace_s)
                    if reply is not DIED:
                        break
                    self._pool.probe()
        except TimeoutError:
            self._pool.probe()
            return "the service is stopping" if self._stopping else "the deadline came first"
        finally:
            self._cutoffs.discard(cutoff)
        if isinstance(reply, InputError):
            raise reply
        if isinstance(reply, Answer):
            return reply
        log("solver_failed", logging.ERROR, message=reply and reply.cause)
        return "the solver failed"

    async def _run(self, work: Callable[[], T], large: bool) -> T:
        if large:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        return work()


def _steps(request: PlanRequest) -> int:
    return sum(len(layer.pv_kw) for layer in (request.upper, request.lower) if layer)
