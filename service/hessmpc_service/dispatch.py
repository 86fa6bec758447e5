"""One request's way to an answer by its deadline: a worker's plan, or else the rule's."""

import asyncio
import logging
from bisect import bisect_left
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from starlette.exceptions import HTTPException

from hessmpc_optimization.fallback.plan import fallback_plan
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_service.bodies import admitted
from hessmpc_service.limits import LANE_DEADLINES_MS, RETRY_AFTER_S, RULE_BACKLOG_STEPS
from hessmpc_service.logs import log
from hessmpc_service.pool import DIED, Pool
from hessmpc_service.worker import Answer, Job

_SMALL_BYTES, _SMALL_STEPS = 100_000, 1000
_RULE_S_PER_STEP = 20e-6
_GRACE_S, _GRACE_S_PER_STEP = 1.0, 1e-3


class Dispatcher:
    def __init__(self, plant: Plant, pool: Pool, queue_limit: int) -> None:
        self._plant = plant
        self._pool = pool
        self._room = pool.size + queue_limit
        self._in_hand = [0] * (len(LANE_DEADLINES_MS) + 1)  # By lane.
        self._cutoffs: set[asyncio.Timeout] = set()
        self._stopping = False
        self._rule_steps = 0
        # Work of more than a millisecond or two leaves the event loop, so /health stays prompt.
        # It has two threads, so that one site's large request does not delay another's small one.
        self._quick, self._slow = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    async def answer(self, body: bytes, arrival: float) -> tuple[PlanRequest, Answer]:
        """`arrival` is on the event loop's clock. Cancelling this call stops the solve."""
        with self._place(lane=0):  # Until the body is read, any deadline is possible.
            if len(body) > _SMALL_BYTES:
                loop = asyncio.get_running_loop()
                request, plant = await loop.run_in_executor(self._slow, admitted, body, self._plant)
            else:
                request, plant = admitted(body, self._plant)
        lane = bisect_left(LANE_DEADLINES_MS, request.options.deadline_ms)
        with self._place(lane):
            outcome = await self._solved(request, lane, arrival)
            if not isinstance(outcome, Answer):
                outcome = await self._by_rule(request, plant, outcome)
        return request, outcome

    def cut_short(self) -> None:
        """From now on, answer by the rule: the service is stopping."""
        self._stopping = True
        for cutoff in self._cutoffs:
            if not cutoff.expired():
                cutoff.reschedule(0)

    @contextmanager
    def _place(self, lane: int) -> Iterator[None]:
        if sum(self._in_hand[: lane + 1]) >= self._room or self._rule_steps > RULE_BACKLOG_STEPS:
            text = "the queue is full; try again shortly"
            raise HTTPException(503, text, {"Retry-After": str(RETRY_AFTER_S)})
        self._in_hand[lane] += 1
        try:
            yield
        finally:
            self._in_hand[lane] -= 1

    async def _solved(self, request: PlanRequest, lane: int, arrival: float) -> Answer | str:
        """A worker's answer, or the reason why there is none."""
        clock, steps = asyncio.get_running_loop().time, _steps(request)
        deadline_s = request.options.deadline_ms / 1000
        # Should the worker stay silent, the rule needs its time before the deadline.
        rule_s = min(0.002, deadline_s / 10) + steps * _RULE_S_PER_STEP
        due = arrival + deadline_s - rule_s
        # Under overload, a start at the last moment would waste the worker on every request.
        last_start = due - deadline_s / 4
        asked = None
        try:
            async with asyncio.timeout_at(due) as cutoff:
                self._cutoffs.add(cutoff)
                for _ in range(2):  # A worker may have died just before it was asked.
                    if self._stopping or clock() >= due:
                        raise TimeoutError
                    link = await self._pool.acquire(lane, until=last_start)
                    if link is None:
                        return "no worker was free in time"
                    job = Job(request, clock() - arrival + rule_s)
                    grace_s = _GRACE_S + steps * _GRACE_S_PER_STEP
                    reply = await (asked := self._pool.ask(link, job, due, grace_s))
                    if reply is not DIED:
                        break
                    self._pool.probe()
        except TimeoutError:
            self._pool.probe()
            return "the service is stopping" if self._stopping else "the deadline came first"
        except asyncio.CancelledError:
            if asked:
                self._pool.abandon(asked)
            raise
        finally:
            self._cutoffs.discard(cutoff)
        if isinstance(reply, InputError):
            raise reply
        if isinstance(reply, Answer):
            return reply
        log("solver_failed", logging.ERROR, message=reply and reply.cause)
        return "the solver failed"

    async def _by_rule(self, request: PlanRequest, plant: Plant, reason: str) -> Answer:
        steps = _steps(request)
        self._rule_steps += steps
        try:
            return await asyncio.get_running_loop().run_in_executor(
                self._slow if steps > _SMALL_STEPS else self._quick,
                lambda: Answer.of(fallback_plan(request, plant, reason)),
            )
        finally:
            self._rule_steps -= steps


def _steps(request: PlanRequest) -> int:
    """Each local bus counts as the steps again."""
    layers = filter(None, (request.upper, request.lower))
    return sum(len(layer.pv_kw) * (1 + len(layer.buses or ())) for layer in layers)
