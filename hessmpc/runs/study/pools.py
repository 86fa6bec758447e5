"""Where the runs of a study are done: on this machine's cores, or on a Dask cluster."""

import threading
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from hessmpc.processes import Worker, WorkerLostError
from hessmpc.runs.study.task import Outcome, code_version, failure, perform
from hessmpc.scenario import Scenario
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.profile import Profile
from hessmpc_service.cores import usable_cores

CONNECT_TIMEOUT_S = 10


class Pool(Protocol):
    def size(self) -> int:
        """How many runs it can do at once, just now."""

    def submit(self, scenario: Scenario, profile: Profile) -> Future[Outcome]: ...

    def close(self) -> None:
        """Abandon what is under way."""


class LocalPool:
    """A process per core. A run whose process dies is tried once more, and harms no other."""

    def __init__(self, workers: int | None = None) -> None:
        self._size = workers or usable_cores()
        self._threads = ThreadPoolExecutor(self._size)
        self._workers: dict[int, Worker] = {}  # By the thread that waits for each.
        self._lock = threading.Lock()
        self._closed = False

    def size(self) -> int:
        return self._size

    def submit(self, scenario: Scenario, profile: Profile) -> Future[Outcome]:
        return self._threads.submit(self._perform, scenario, profile)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            worker.close()

    def _perform(self, scenario: Scenario, profile: Profile, retry: bool = True) -> Outcome:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                return Outcome(error="the study was stopped")
            if thread not in self._workers:
                self._workers[thread] = Worker()
        try:
            return self._workers[thread].call(perform, scenario, profile, code_version())
        except WorkerLostError as error:
            with self._lock:
                del self._workers[thread]
            return self._perform(scenario, profile, retry=False) if retry else failure(error)


class ClusterPool:
    """A running Dask scheduler, which gives a lost worker's runs to the others."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs the extra 'cluster'; in the checkout: pip install '.[cluster]'"
            ) from None
        self._address = address
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    def size(self) -> int:
        try:
            return max(1, sum(self._client.nthreads().values()))
        except Exception:  # Dask has no one error for a connection that is gone.
            raise self._lost() from None

    def submit(self, scenario: Scenario, profile: Profile) -> Future[Outcome]:
        # The data travel inside the task: scattered data would be lost with their worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            task = self._client.submit(perform, scenario, profile, code_version(), pure=False)
        future: Future[Outcome] = Future()

        def settle(_: object) -> None:
            try:
                future.set_result(task.result())
            except Exception as error:
                if task.status == "error":
                    future.set_result(failure(error))
                else:
                    future.set_exception(self._lost())

        task.add_done_callback(settle)
        return future

    def close(self) -> None:
        self._client.close()

    def _lost(self) -> InputError:
        return InputError(
            f"lost the Dask scheduler at {self._address}; the finished runs are kept, "
            "and the same command does the rest"
        )
