"""Long solves leave room for short deadlines, and end when nobody waits for them."""

import asyncio
import time
from contextlib import ExitStack

import pytest

from hessmpc_plant.devices.parameters import Plant
from hessmpc_service.metrics import Metrics
from hessmpc_service.pool import Pool
from tests.hessmpc.waiting import has_ended, wait_until
from tests.service.live import NIGHT, Live, endless

DEFAULT = NIGHT | {"options": {}}


def cpu_s(processes):
    return sum(process.cpu_times().user for process in processes)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_queue_full_of_long_requests_starves_no_short_one_and_ends_with_its_clients(workers):
    options = "--no-page", "--workers", str(workers), "--queue-limit", str(2 * workers)
    with Live(*options) as live, ExitStack() as clients:
        solving = live.workers()
        for _ in range(3 * workers):
            clients.enter_context(live.posted(endless(120_000.0)))
        wait_until(lambda: live.metric("queue_length") == 2 * workers)
        assert live.post(endless(120_000.0)).status_code == 503
        assert live.status(NIGHT) == "optimal"
        # Asked until the machine is quick enough, but for less time than the long ones have.
        wait_until(lambda: live.status(DEFAULT) == "optimal", 60)
        assert (live.metric("busy_workers"), live.metric("queue_length")) == (workers, 2 * workers)

        clients.close()
        wait_until(lambda: all(map(has_ended, solving)) and not live.metric("busy_workers"), 20)
        assert live.metric("queue_length") == 0
        assert live.status(NIGHT) == "optimal"
        idle = live.workers()
        before_s = cpu_s(idle)
        time.sleep(0.5)
        assert cpu_s(idle) - before_s < 0.05
        assert live.metric("worker_restarts_total", cause="abandoned") >= workers
        wait_until(lambda: len(live.events("client_left")) == 3 * workers)


def test_each_shorter_lane_gets_one_spare_worker_and_unused_spares_end(monkeypatch):
    monkeypatch.setattr("hessmpc_service.pool._SPARE_KEPT_S", 0.1)
    pool = Pool(Plant(), 1, Metrics())

    async def scenario():
        clock = asyncio.get_running_loop().time
        async with pool.running(), asyncio.timeout(60):
            held = []
            for lane in (3, 2, 1, 0):
                held.append(await pool.acquire(lane, until=clock() + 30))
                assert await pool.acquire(lane, until=clock() + 0.2) is None
            assert set(held) == set(pool.on_duty)
            assert len(pool.on_duty) == 4
            for link in held:
                await pool.ask(link, None, clock() + 30, 0)
            while len(pool.on_duty) > 1:
                await asyncio.sleep(0.02)
            assert await pool.acquire(3, until=clock() + 30)

    asyncio.run(scenario())
