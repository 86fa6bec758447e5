"""Workers that hang, die or are all busy. With one worker, no other can cover for it."""

import json
import signal
import subprocess
import sys

import psutil
import pytest

from tests.hessmpc.waiting import has_ended, wait_until
from tests.service.live import NIGHT, Live, cloudy, endless


@pytest.fixture(scope="module")
def single():
    with Live("--no-page", "--workers", "1", "--queue-limit", "2") as live:
        yield live


@pytest.fixture
def lone(single):
    wait_until(lambda: len(single.workers()) == 1 and single.status(NIGHT) == "optimal")
    return single


def test_a_flag_turns_the_page_off(single):
    assert {single.http.get(path).status_code for path in ("/", "/ui/form")} == {404}


def test_a_stopped_worker_gives_fallback_and_the_next_plan_is_optimal(lone):
    (worker,) = lone.workers()
    before = lone.metric("worker_restarts_total", cause="overran")
    worker.send_signal(signal.SIGSTOP)
    plan = lone.post(NIGHT, deadline_ms=200).json()
    assert plan["status"] == "fallback"
    assert plan["setpoints"]["grid_kw"] == pytest.approx([100])
    assert lone.status(NIGHT) == "optimal"
    wait_until(lambda: not psutil.pid_exists(worker.pid))
    assert lone.metric("worker_restarts_total", cause="overran") == before + 1


@pytest.mark.slow
def test_when_all_workers_stop_only_one_request_falls_back():
    with Live("--no-page", "--workers", "3") as live:
        stopped = live.workers()
        for worker in stopped:
            worker.send_signal(signal.SIGSTOP)
        assert live.status(NIGHT, deadline_ms=200) == "fallback"
        assert [live.status(NIGHT) for _ in range(5)] == ["optimal"] * 5
        wait_until(lambda: all(map(has_ended, stopped)) and len(live.workers()) == 3)


@pytest.mark.slow
def test_a_worker_killed_in_mid_solve_costs_no_answer(lone, threads):
    before = lone.metric("worker_restarts_total", cause="died")
    answer, worker = lone.solving(threads, endless(deadline_ms=4000.0))
    worker.kill()
    assert answer.result().json()["status"] in ("feasible", "fallback")
    assert lone.status(NIGHT) == "optimal"
    assert lone.metric("worker_restarts_total", cause="died") == before + 1
    assert wait_until(lambda: lone.events("worker_died"))[-1]["exit_code"] == -signal.SIGKILL


def test_a_request_that_loses_two_workers_gets_fallback_long_before_its_deadline(lone, threads):
    answer, first = lone.solving(threads, endless())
    first.kill()
    busy = wait_until(
        lambda: [w for w in lone.workers() if w != first and w.cpu_times().user > 0.15]
    )
    busy[0].kill()
    assert answer.result().json()["status"] == "fallback"
    assert lone.status(NIGHT) == "optimal"


def test_the_request_right_after_each_kill_is_optimal_and_nothing_piles_up(lone):
    server = psutil.Process(lone.process.pid)
    descriptors = server.num_fds()
    for _ in range(10):
        lone.workers()[0].kill()
        assert lone.status(NIGHT) == "optimal"
    wait_until(lambda: len(server.children()) == 1 and server.num_fds() <= descriptors)


@pytest.mark.slow
def test_ever_new_plants_leave_the_memory_as_it_was(lone):
    request = cloudy(30, deadline_ms=20_000.0)

    def memory_after(capacities_kwh):
        for kwh in capacities_kwh:
            lone.status(request | {"plant": {"battery": {"capacity_kwh": kwh}}})
        return lone.metric("resident_memory_bytes")

    settled = memory_after(range(1000, 1050))
    # Keeping each request, plan or model would take over 10 kB a time.
    assert memory_after(range(1050, 1350)) - settled < 300 * 10_000


def test_a_worker_that_was_only_late_takes_its_place_back(lone):
    (worker,) = lone.workers()
    worker.send_signal(signal.SIGSTOP)
    assert lone.status(cloudy(240, deadline_ms=200.0)) == "fallback"
    wait_until(lambda: len(lone.workers()) == 2)
    worker.send_signal(signal.SIGCONT)
    wait_until(lambda: lone.workers() == [worker])
    assert lone.status(NIGHT) == "optimal"


@pytest.mark.slow
def test_overload_gives_fallback_and_then_503_while_health_answers(lone, threads):
    (worker,) = lone.workers()
    with lone.posted(endless()):
        wait_until(lambda: lone.metric("busy_workers") == 1)
        waiting = [threads.submit(lone.status, NIGHT, deadline_ms=5001) for _ in range(2)]
        wait_until(lambda: lone.metric("queue_length") == 2)
        refused = lone.post(NIGHT)
        assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
        assert lone.http.get("/health").status_code == 200
        assert [answer.result() for answer in waiting] == ["fallback"] * 2
        assert lone.workers() == [worker]
    assert lone.status(NIGHT) == "optimal"


def test_large_fallbacks_fill_the_queue_sooner(service, threads):
    lower = {"pv_kw": [0] * 8640, "load_kw": 95}
    request = NIGHT | {"state": {"supercap_soc": 0.5}, "upper": None, "lower": lower}
    body = json.dumps(request | {"options": {"deadline_ms": 1}})
    answers = threads.map(lambda _: service.http.post("/plan", content=body), range(16))
    assert {answer.status_code for answer in answers} == {200, 503}


def test_a_replacement_holds_none_of_the_servers_connections(lone):
    lone.workers()[0].kill()
    assert lone.status(NIGHT) == "optimal"
    assert lone.workers()[0].net_connections("tcp") == []


@pytest.mark.slow
def test_sigterm_answers_the_request_in_hand_and_leaves_no_worker(threads):
    with Live("--no-page", "--workers", "2") as live:
        workers = live.workers()
        answer, _ = live.solving(threads, endless())
        live.process.terminate()
        assert answer.result().json()["status"] == "fallback"
        assert live.process.wait(20) == 0
        assert not any(psutil.pid_exists(worker.pid) for worker in workers)
    assert live.events("stopped")


@pytest.mark.slow
def test_no_worker_outlives_a_killed_server_whether_idle_busy_or_stopped(threads):
    with Live("--no-page", "--workers", "3") as live:
        workers = live.workers()
        _, busy = live.solving(threads, endless())
        next(worker for worker in workers if worker != busy).send_signal(signal.SIGSTOP)
        live.process.kill()
        wait_until(lambda: all(map(has_ended, workers)))


@pytest.mark.slow
def test_a_local_service_does_not_outlive_a_killed_owner():
    script = (
        "from hessmpc.local_service import local_service\n"
        "with local_service(workers=1) as url: print(url, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as owner:
        assert owner.stdout.readline().startswith(b"http://127.0.0.1:")
        family = psutil.Process(owner.pid).children(recursive=True)
        assert len(family) == 2
        owner.kill()
    wait_until(lambda: all(map(has_ended, family)))
