"""A child process that runs functions, on one thread, and never outlives its parent.

A study's runs, the page's jobs and a local service all use it. It is a plain subprocess:
`multiprocessing` would import the user's script again, and could not set the environment that
keeps the numeric libraries to one thread. A loky worker lives on when its parent is killed, and
its death fails the tasks of all the others.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar, cast

Answer = TypeVar("Answer")

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class WorkerLostError(RuntimeError):
    """The process ended before it answered."""


class Worker:
    """One child process.

    A `background` one gets the processor only when nothing else wants it. `environment` adds to
    this process's variables, and `stderr` is as for `subprocess.Popen`.
    """

    def __init__(
        self,
        *,
        background: bool = False,
        environment: Mapping[str, str] | None = None,
        stderr: int | None = None,
    ) -> None:
        search_path = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        self.process = subprocess.Popen(
            [sys.executable, "-P", __file__, *(["background"] if background else [])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            env={**os.environ, **ONE_THREAD, **search_path, **(environment or {})},
            process_group=0 if os.name == "posix" else None,  # Ctrl-C is the parent's business.
        )
        self._requests = cast(IO[bytes], self.process.stdin)
        self._answers = cast(IO[bytes], self.process.stdout)

    def call(
        self,
        function: Callable[..., Answer],
        *arguments: object,
        listener: Callable[[Any], object] | None = None,
    ) -> Answer:
        """Run `function` in the child and wait. An exception there ends the child.

        With a `listener`, the function gets one more argument, through which it can call that.
        """
        with self._watched():
            _send(self._requests, (function, arguments, listener is not None))
            while True:
                final, message = pickle.load(self._answers)
                if final or listener is None:
                    return cast(Answer, message)
                listener(message)

    def start(self, function: Callable[..., object], *arguments: object) -> Any:
        """Leave `function` running in the child, which then takes no other.

        It gets one more argument, to call when it is ready. What it passes is returned here.
        """
        with self._watched():
            _send(self._requests, (function, arguments, True))
            return pickle.load(self._answers)[1]

    def kill(self) -> None:
        """End the process, from any thread; a `call` under way raises `WorkerLostError`."""
        self.process.kill()
        self.process.wait()

    def close(self, grace_s: float = 0.0) -> None:
        """End the process and free its pipes, once no `call` is under way.

        With `grace_s`, it is first sent SIGTERM, and has that long to end by itself.
        """
        if grace_s:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(grace_s)
        self.kill()
        self._answers.close()
        with suppress(OSError):
            self._requests.close()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            code = self.process.returncode
            raise WorkerLostError(f"the worker process ended with code {code}") from None


def limit_memory(most_bytes: int) -> None:
    """From now on, an allocation beyond this total fails in this process. Only Linux obeys it."""
    if sys.platform == "linux":
        import resource

        # Not the address space, most of which libraries reserve and never use.
        limits = resource.getrlimit(resource.RLIMIT_DATA)
        least = min([most_bytes, *(n for n in limits if n != resource.RLIM_INFINITY)])
        resource.setrlimit(resource.RLIMIT_DATA, (least, least))


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _yield_the_processor() -> None:
    with suppress(AttributeError, OSError):  # Not every system has these.
        os.nice(19)
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A solver's chatter must not mix with the answers.
    # Not sys.stdin: a fork of this process closes that, and would wait for the reader's lock.
    parent = os.fdopen(os.dup(0), "rb")
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        # The pipe closes however the parent ends, a kill included.
        try:
            with suppress(EOFError):
                while True:
                    requests.put(pickle.load(parent))
        finally:
            os._exit(1)

    def tell(message: object) -> None:
        _send(answers, (False, message))

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, arguments, tells = requests.get()
        _send(answers, (True, function(*arguments, *([tell] if tells else []))))


if __name__ == "__main__":
    if "background" in sys.argv:
        _yield_the_processor()
    try:
        _serve()
    except SystemExit as stop:
        os._exit(stop.code if isinstance(stop.code, int) else 1)
    except BaseException as error:
        if not isinstance(error, BrokenPipeError):
            sys.excepthook(type(error), error, error.__traceback__)
        os._exit(1)  # A normal exit would wait for the thread that reads standard input.
