import os
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from hessmpc.processes import Worker, WorkerLostError, limit_memory
from tests.hessmpc.waiting import has_ended, wait_until


def test_a_worker_answers_from_another_process_whatever_that_prints():
    with closing(Worker()) as worker:
        assert worker.call(os.write, 1, b"chatter\n") == 8
        assert worker.call(os.getppid) == os.getpid()
        assert worker.call(os.getenv, "OMP_NUM_THREADS") == "1"


def test_a_background_worker_has_the_lowest_priority():
    with closing(Worker(background=True)) as worker:
        assert worker.call(os.nice, 0) == 19


def test_a_worker_that_dies_says_so():
    with closing(Worker()) as worker, pytest.raises(WorkerLostError, match="code 7"):
        worker.call(os._exit, 7)


def test_a_busy_worker_ends_when_its_parent_is_killed():
    script = (
        "import os, time; from hessmpc.processes import Worker; worker = Worker();"
        "print(worker.call(os.getpid), flush=True); worker.call(time.sleep, 100)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        time.sleep(0.1)
        parent.kill()
    wait_until(lambda: has_ended(child), 30)


def test_a_worker_cannot_allocate_beyond_its_limit():
    with closing(Worker(stderr=subprocess.DEVNULL)) as worker:
        worker.call(limit_memory, 200_000_000)
        assert worker.call(eval, "len(bytearray(100_000_000))") == 100_000_000
        with pytest.raises(WorkerLostError):
            worker.call(eval, "len(bytearray(300_000_000))")
