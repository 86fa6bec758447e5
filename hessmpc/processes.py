"""A child process that runs functions, on one thread, and never outlives its parent.

It is a plain subprocess: `multiprocessing` would import the user's script again, and could not
set the environment that keeps the numeric libraries to one thread.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar, cast

Answer = TypeVar("Answer")

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class WorkerLostError(RuntimeError):
    """The process ended before it answered."""


class Worker:
    """One child process. A `background` one gets the processor only when nothing else wants it."""

    def __init__(self, *, background: bool = False) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__, *(["background"] if background else [])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            process_group=0 if os.name == "posix" else None,  # Ctrl-C is the parent's business.
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)

    def call(
        self,
        function: Callable[..., Answer],
        *arguments: object,
        listener: Callable[[Any], object] | None = None,
    ) -> Answer:
        """Run `function` in the child and wait. An exception there ends the child.

        With a `listener`, the function gets one more argument, through which it can call that.
        """
        try:
            _send(self._requests, (function, arguments, listener is not None))
            while True:
                final, message = pickle.load(self._answers)
                if final or listener is None:
                    return cast(Answer, message)
                listener(message)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            code = self._process.returncode
            raise WorkerLostError(f"the worker process ended with code {code}") from None

    def kill(self) -> None:
        """End the process, from any thread; a `call` under way raises `WorkerLostError`."""
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        """End the process and free its pipes, once no `call` is under way."""
        self.kill()
        self._answers.close()
        with suppress(OSError):
            self._requests.close()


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
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        # The pipe closes however the parent ends, a kill included.
        try:
            with suppress(EOFError):
                while True:
                    requests.put(pickle.load(sys.stdin.buffer))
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
    except BaseException as error:
        if not isinstance(error, BrokenPipeError):
            sys.excepthook(type(error), error, error.__traceback__)
        os._exit(1)  # A normal exit would wait for the thread that reads standard input.
