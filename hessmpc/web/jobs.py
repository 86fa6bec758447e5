"""A job of the page: one request, one background process, and a stream of JSON lines back.

The server only passes bytes on, so that plans keep their deadlines. It keeps nothing: when the
answer ends or the browser leaves, the process is killed and the uploads are deleted.
"""

import asyncio
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from hessmpc.processes import Worker, WorkerLostError, limit_memory
from hessmpc.web.limits import MAX_JOB_MB, MAX_JOB_S
from hessmpc.web.lines import Kind, error_line
from hessmpc_plant.devices.parameters import Plant

CHUNK_BYTES = 1 << 18
STREAM_HEADERS = [(b"content-type", b"application/x-ndjson"), (b"x-accel-buffering", b"no")]
_ENVIRONMENT = {"ARROW_DEFAULT_MEMORY_POOL": "system"}
"""pandas uses PyArrow if it is there, whose own allocator would reserve half of a job's memory."""
_REMEDY = (
    "Choose fewer days or controllers or a smaller file, or use the command line, "
    "which has no such limit."
)


class Slots:
    """A bound on the jobs under way. One more is refused, not queued."""

    def __init__(self, count: int, refusal: str) -> None:
        self._free = count
        self._refusal = refusal

    @contextmanager
    def taken(self) -> Iterator[None]:
        if not self._free:
            raise HTTPException(429, self._refusal, {"Retry-After": "5"})
        self._free -= 1
        try:
            yield
        finally:
            self._free += 1


class JobResponse(Response):
    def __init__(self, kind: Kind, plant: Plant, slots: Slots) -> None:
        super().__init__()
        self._kind = kind
        self._plant = plant
        self._slots = slots

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._slots.taken(), suppress(ClientDisconnect):
            deadline = asyncio.get_running_loop().time() + MAX_JOB_S
            try:
                async with asyncio.timeout_at(deadline):
                    body = [chunk async for chunk in Request(scope, receive).stream()]
            except TimeoutError:
                raise HTTPException(408, "the upload took too long") from None
            await send({"type": "http.response.start", "status": 200, "headers": STREAM_HEADERS})
            last = b""
            try:
                async with asyncio.timeout_at(deadline):
                    await self._relay(body, receive, send)
            except TimeoutError:
                last = error_line(f"Stopped after {MAX_JOB_S:g} s. {_REMEDY}")
            except WorkerLostError as error:
                last = error_line(
                    f"The job failed on the server: {error}. It may have needed more than its "
                    f"{MAX_JOB_MB:,} MB of memory. {_REMEDY}"
                )
            await send({"type": "http.response.body", "body": b"\n" + last})

    async def _relay(self, body: list[bytes], receive: Receive, send: Send) -> None:
        loop = asyncio.get_running_loop()
        lines: asyncio.Queue[bytes | None] = asyncio.Queue()

        def listen(line: bytes) -> None:
            loop.call_soon_threadsafe(lines.put_nowait, line)

        with (
            tempfile.TemporaryDirectory(prefix="hessmpc-page-") as folder,
            closing(Worker(background=True, environment=_ENVIRONMENT)) as worker,
        ):
            arguments = self._kind, body, self._plant, folder, MAX_JOB_MB
            job = loop.run_in_executor(
                None, lambda: worker.call(_work, *arguments, listener=listen)
            )
            gone = asyncio.ensure_future(receive())  # After the body, only a disconnect can come.
            for ending in (job, gone):
                ending.add_done_callback(lambda _: lines.put_nowait(None))
            try:
                while line := await lines.get():
                    for start in range(0, len(line), CHUNK_BYTES):
                        part = line[start : start + CHUNK_BYTES]
                        await send({"type": "http.response.body", "body": part, "more_body": True})
                if job.done():
                    job.result()
            finally:
                gone.cancel()
                await asyncio.to_thread(worker.kill)
                await asyncio.gather(job, return_exceptions=True)


def _work(
    kind: Kind,
    body: list[bytes],
    plant: Plant,
    folder: str,
    most_mb: int,
    tell: Callable[[bytes], None],
) -> None:
    from hessmpc.web.work import answer  # In the child alone, since it loads pandas.

    # After the imports: short of memory, a library that is loading may hang instead of failing.
    limit_memory(most_mb * 1_000_000)
    with suppress(MemoryError):
        return answer(kind, b"".join(body), plant, folder, tell)
    return tell(error_line(f"The job needs more than its {most_mb:,} MB of memory. {_REMEDY}"))
