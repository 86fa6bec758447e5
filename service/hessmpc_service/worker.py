"""A worker process: requests in and plans out over one socket, until that closes."""

import contextlib
import ctypes
import functools
import gc
import multiprocessing
import os
import pickle
import signal
import socket
import struct
import sys
import threading
import traceback
from pathlib import Path
from typing import NamedTuple

from hessmpc_optimization.messages.answer import Plan
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.planner import Planner
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError

# A fork of the warm server is ready in milliseconds. Other systems cannot fork safely.
FORKED = sys.platform == "linux"
HEADER = struct.Struct("!I")
"""Each message is a pickle, preceded by its length."""
_PR_SET_PDEATHSIG = 1


class Job(NamedTuple):
    request: PlanRequest
    elapsed_s: float


class Answer(NamedTuple):
    """A plan, ready to be sent."""

    body: bytes
    status: str
    warnings: list[str]

    @classmethod
    def of(cls, plan: Plan) -> "Answer":
        codes = [warning.code for warning in plan.warnings]
        return cls(plan.__pydantic_serializer__.to_json(plan), plan.status, codes)


class Crash(NamedTuple):
    cause: str


Reply = Answer | InputError | Crash | None
"""None answers None, which asks whether the worker is ready."""


def framed(message: Job | Reply) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(data)) + data


@functools.lru_cache(maxsize=1)
def warm_planner(plant: Plant) -> Planner:
    """Called in the server first, so that each fork finds the usual models compiled."""
    planner = Planner(plant)
    planner.warm()
    return planner


def work(link: socket.socket, plant: Plant, server_pid: int) -> None:
    """The process's main function."""
    _detach(link, server_pid)
    planner = warm_planner(plant)
    with contextlib.suppress(ConnectionError), link.makefile("rb") as stream:
        while header := stream.read(HEADER.size):
            job = pickle.loads(stream.read(*HEADER.unpack(header)))
            link.sendall(framed(job and _reply(planner, job)))


def _reply(planner: Planner, job: Job) -> Reply:
    try:
        return Answer.of(planner.plan(job.request, job.elapsed_s))
    except InputError as error:
        return error
    except Exception:
        return Crash(traceback.format_exc())


def _detach(link: socket.socket, server_pid: int) -> None:
    """Let go of what belongs to the server, and make sure to die with it."""
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group.
    if hasattr(os, "nice"):
        os.nice(5)  # When cores are short, the server must still get to keep the deadlines.
    if not FORKED:
        threading.Thread(target=_exit_with_server, daemon=True).start()
        return
    # The kernel does the killing, so it also works on a process that is stopped or stuck.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != server_pid:
        os._exit(0)
    # Frozen, the server's objects are never collected here, so none closes a descriptor twice.
    gc.freeze()
    gc.enable()
    for descriptor in {int(path.name) for path in Path("/proc/self/fd").iterdir()}:
        if descriptor > 2 and descriptor != link.fileno():
            with contextlib.suppress(OSError):
                os.close(descriptor)


def _exit_with_server() -> None:
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    os._exit(0)
