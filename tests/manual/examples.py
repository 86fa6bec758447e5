"""The examples of a page of the manual, and a way to run them as a reader would.

A page's blocks run in order, in an empty folder that has the repository's `examples`. A comment on
the line above a block says what to expect of it:

- `<!--prints=TEXT-->`: the command succeeds and prints this. Python needs no comment.
- `<!--until=TEXT-->`: the command runs on. Once it has printed this it is stopped, or, if it ends
  with `&`, it is left running for the rest of the page.
- `<!--file=NAME-->`: the block is saved under this name, for a later command.
- `<!--tested-in=PATH-->`: that test reads the block from the page.
- `<!--not-run=REASON-->`: the commands are only parsed.
"""

import os
import re
import shlex
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PORTS = {"serve": 8000, "emulate": 5020}
"""The manual's defaults. The tests move each server to a free port, and its clients with it."""
TIMEOUT_S = 300


class Block(NamedTuple):
    mark: str
    argument: str
    language: str
    text: str

    @property
    def lines(self):
        return self.text.replace("\\\n", " ").splitlines()


def blocks(page):
    pattern = r"^(?:<!--([\w-]+)=([^\n]*)-->\n)?```(\w*)\n(.*?)^```"
    return [Block(*found) for found in re.findall(pattern, page.read_text("utf-8"), re.M | re.S)]


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Terminal(ExitStack):
    """Runs blocks in one folder, and at the end stops the servers that they started."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.ports = folder, {name: _free_port() for name in PORTS}
        (folder / "examples").symlink_to(ROOT / "examples")

    def run(self, block):
        text = block.text
        for name, port in PORTS.items():
            text = text.replace(f"127.0.0.1:{port}", f"127.0.0.1:{self.ports[name]}")
        if block.mark == "file":
            (self.folder / block.argument).write_text(text, "utf-8")
        elif block.language == "python":
            self._finish([sys.executable, "-c", text], block.argument)
        else:
            (line,) = block._replace(text=text).lines
            words = self._command(line.removesuffix("&"))
            if block.mark == "prints":
                self._finish(words, block.argument)
            elif line.endswith("&"):
                self._start(words, block.argument, self)
            else:
                with ExitStack() as stack:
                    self._start(words, block.argument, stack)

    def _command(self, line):
        program, *arguments = shlex.split(line)
        if program != "hessmpc":
            return [program, *arguments]
        port = ["--port", str(self.ports[arguments[0]])] if arguments[0] in PORTS else []
        return [sys.executable, "-m", "hessmpc", *arguments, *port]

    def _process(self, words, output):
        environment = os.environ | {"PYTHONUNBUFFERED": "1"}
        return subprocess.Popen(
            words, cwd=self.folder, env=environment, stdout=output, stderr=subprocess.STDOUT
        )

    def _finish(self, words, expected):
        with self._process(words, subprocess.PIPE) as process:
            try:
                printed = process.communicate(timeout=TIMEOUT_S)[0].decode()
            finally:
                process.kill()
        assert process.returncode == 0, f"{words} failed:\n{printed}"
        assert expected in printed, f"{words} did not print {expected!r}:\n{printed[-2000:]}"

    def _start(self, words, expected, stack):
        log = self.folder / f"{time.monotonic_ns()}.log"
        process = self._process(words, stack.enter_context(log.open("w")))
        stack.callback(process.kill)
        stack.callback(_stop, process, log)
        end_s = time.monotonic() + TIMEOUT_S
        while expected not in log.read_text("utf-8", "replace"):
            assert process.poll() is None, log.read_text("utf-8")
            assert time.monotonic() < end_s, f"{words} never printed {expected!r}"
            time.sleep(0.05)


def _stop(process, log):
    process.terminate()
    assert process.wait(TIMEOUT_S) == 0, log.read_text("utf-8")
