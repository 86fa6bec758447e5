"""Ctrl-C, sent to the whole process group as a terminal does."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest

from tests.hessmpc.waiting import has_ended, wait_until
from tests.service.live import Live, endless

PATIENCE_S = 10
"""Far less than the work that is interrupted would take, yet enough for a busy machine."""

# The command line, which says when it calls the named solver for the first time.
TELLING = """
import sys
import hessmpc_optimization.planner
from hessmpc.cli import main

def tell(frame, event, _):
    if event == "call" and frame.f_code.co_name == sys.argv[0]:
        sys.setprofile(None)
        print("solving", flush=True)

sys.argv.pop(0)
sys.setprofile(tell)
main()
"""


@contextmanager
def running(*arguments):
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_work(process, cpu_s):
    watched = psutil.Process(process.pid)
    until_s = watched.cpu_times().user + cpu_s
    wait_until(lambda: watched.cpu_times().user > until_s or has_ended(watched))


def assert_ctrl_c_ends(process):
    family = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, signal.SIGINT)
    _, messages = process.communicate(timeout=PATIENCE_S)
    assert (process.returncode, "Traceback" in messages) == (130, False), messages
    wait_until(lambda: all(map(has_ended, family)), PATIENCE_S)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "function"), [("milp", "solve_with_binaries"), ("nlp", "solve_with_products")]
)
def test_ctrl_c_ends_a_plan_in_mid_solve(solver, function, tmp_path):
    if solver == "nlp":
        pytest.importorskip("cyipopt")
    request = endless(600_000.0)
    request["options"]["solver"] = solver
    (tmp_path / "request.json").write_text(json.dumps(request))
    with running("-c", TELLING, function, "plan", tmp_path / "request.json") as process:
        assert process.stdout.readline() == "solving\n"
        wait_for_work(process, 0.5)
        assert_ctrl_c_ends(process)


def test_ctrl_c_is_quiet_while_libraries_load():
    with running("-m", "hessmpc", "simulate", "--days", 30) as process:
        wait_for_work(process, 0.3)
        assert_ctrl_c_ends(process)


# An import runs code from strings, to make dataclasses, and finalizers, to free its locks.
@pytest.mark.parametrize("place", ["exec('press()')", "weakref.finalize(set(), press)"])
def test_ctrl_c_ends_a_command_alike_wherever_it_lands(place, tmp_path, monkeypatch):
    (tmp_path / "interrupted.py").write_text(
        "import signal, time, weakref\n"
        "from hessmpc.cli.interrupt import ending_on_interrupt\n"
        "def press(): signal.raise_signal(signal.SIGINT)\n"
        f"with ending_on_interrupt(): {place}; time.sleep(60)\n"
    )
    monkeypatch.chdir(tmp_path)
    with running("-m", "interrupted") as process:
        _, messages = process.communicate(timeout=PATIENCE_S)
    assert (process.returncode, messages) == (130, "")


@pytest.mark.slow
def test_ctrl_c_ends_a_load_test_with_its_service_and_that_ones_busy_worker(tmp_path):
    (tmp_path / "request.json").write_text(json.dumps(endless(600_000.0)))
    options = "--pmus", 1, "--workers", 1, "--deadline-ms", 600_000, "--request", tmp_path
    with running("-m", "hessmpc", "loadtest", *options) as process:
        (server,) = wait_until(psutil.Process(process.pid).children)
        wait_until(lambda: [w for w in server.children() if w.cpu_times().user > 0.3])
        assert_ctrl_c_ends(process)


@pytest.mark.slow
def test_ctrl_c_stops_a_service_that_is_solving_and_running_a_job_of_the_page():
    slow = {"controllers": ["unified"], "days": 7}
    with ThreadPoolExecutor() as threads, Live("--workers", "1") as live:
        answer, _ = live.solving(threads, endless())
        with live.http.stream("POST", "/ui/run", json=slow):
            wait_until(lambda: len(live.workers()) == 2)
            family = live.workers()
            live.process.send_signal(signal.SIGINT)
            assert answer.result().json()["status"] == "fallback"
            assert live.process.wait(PATIENCE_S) == 0
        assert all(map(has_ended, family))
    assert "Traceback" not in "".join(live.log)
