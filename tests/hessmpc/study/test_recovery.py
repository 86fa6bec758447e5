"""Real processes are killed in mid-study; the results must be those of an undisturbed one."""

import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

from hessmpc.runs.study import pools
from hessmpc.runs.study.batch import run_study
from hessmpc_plant.errors import InputError
from tests.hessmpc.study.studies import kept, results, start, write_study
from tests.hessmpc.waiting import has_ended, wait_until

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
RUNS = 10
STUDY = f'controller = "battery_only"\n[sweep]\nseed = {[*range(RUNS)]}'


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"), STUDY)


@pytest.fixture(scope="module")
def undisturbed(study):
    assert not run_study(study, study.parent, workers=2).failed
    table = results(study.parent)
    assert table["import_kwh"].nunique() == RUNS
    return table


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "code"),
    [(signal.SIGKILL, -9), (signal.SIGINT, 130)],
)
def test_a_stopped_study_leaves_no_process_and_resumes(study, undisturbed, tmp_path, number, code):
    with start(study, "--out", tmp_path, "--workers", 1) as process:
        wait_until(lambda: kept(tmp_path))
        (worker,) = psutil.Process(process.pid).children()
        process.send_signal(number)
        _, messages = process.communicate()
    assert process.returncode == code
    assert "Traceback" not in messages
    wait_until(lambda: has_ended(worker))
    before = kept(tmp_path)
    assert len(before) < RUNS

    assert run_study(study, tmp_path, workers=1).reused == len(before)
    assert before.items() < kept(tmp_path).items()
    pd.testing.assert_frame_equal(results(tmp_path), undisturbed, check_exact=True)


@pytest.mark.slow
def test_a_killed_local_worker_is_replaced(study, undisturbed, tmp_path):
    with start(study, "--out", tmp_path, "--workers", 1) as process:
        wait_until(lambda: kept(tmp_path))
        psutil.Process(process.pid).children()[0].kill()
        assert len(kept(tmp_path)) < RUNS
        process.communicate()
    assert process.returncode == 0
    pd.testing.assert_frame_equal(results(tmp_path), undisturbed, check_exact=True)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(study, undisturbed, tmp_path):
    with (
        ThreadPoolExecutor() as threads,
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pids = client.run(os.getpid)
        running = threads.submit(run_study, study, tmp_path, scheduler=cluster.scheduler_address)
        wait_until(lambda: kept(tmp_path) or running.done())
        busy = wait_until(lambda: [name for name, tasks in client.processing().items() if tasks])
        os.kill(pids[busy[0]], signal.SIGKILL)
        assert len(kept(tmp_path)) < RUNS
        assert not running.result(timeout=300).failed
    pd.testing.assert_frame_equal(results(tmp_path), undisturbed, check_exact=True)


@pytest.mark.slow
def test_a_scheduler_that_dies_ends_the_study_with_one_message(study, tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        process = start(study, "--out", tmp_path, "--scheduler", cluster.scheduler_address)
        wait_until(lambda: kept(tmp_path) or process.poll() is not None)
    with process:
        _, messages = process.communicate(timeout=150)
    assert process.returncode == 2
    assert "lost the Dask scheduler" in messages
    assert "Traceback" not in messages


def test_a_scheduler_that_does_not_answer_is_named(study, tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            run_study(study, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
