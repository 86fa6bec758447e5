"""The server's end of one worker process."""

import asyncio
import multiprocessing
import os
import pickle
import socket
from collections.abc import Callable

import psutil

from hessmpc_plant.devices.parameters import Plant
from hessmpc_service.worker import FORKED, HEADER, Job, Reply, framed, work

_CONTEXT = multiprocessing.get_context("fork") if FORKED else multiprocessing.get_context("spawn")


class Link(asyncio.Protocol):
    """Starts the process, and talks to it on the event loop: no thread stands in between."""

    def __init__(self, plant: Plant, on_reply: Callable[["Link", Reply], None]) -> None:
        self.ended = asyncio.Event()
        self._on_reply = on_reply
        self._buffer = bytearray()
        self._socket, theirs = socket.socketpair()
        with theirs:
            arguments = (theirs, plant, os.getpid())
            self._process = _CONTEXT.Process(target=work, args=arguments, daemon=True)
            self._process.start()
        self.pid = self._process.pid

    async def connect(self) -> None:
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_connection(lambda: self, sock=self._socket)

    def send(self, job: Job | None) -> None:
        if not self._transport.is_closing():
            self._transport.write(framed(job))

    def is_computing(self) -> bool:
        try:
            return bool(psutil.Process(self.pid).status() == psutil.STATUS_RUNNING)
        except psutil.Error:
            return False

    def kill(self) -> None:
        self._process.kill()
        self.ended.set()

    async def reap(self) -> int:
        """Wait for the killed process to go, and give its exit code."""
        while (code := self._process.exitcode) is None:
            await asyncio.sleep(0.01)
        self._process.close()
        return code

    def data_received(self, data: bytes) -> None:
        buffer = self._buffer
        buffer += data
        if len(buffer) > HEADER.size and len(buffer) == HEADER.size + HEADER.unpack_from(buffer)[0]:
            reply = pickle.loads(buffer[HEADER.size :])
            buffer.clear()
            if not self.ended.is_set():
                self._on_reply(self, reply)

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended.set()
