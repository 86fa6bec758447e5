"""The command line, run in this process, which saves each test the time to load the libraries."""

import io
import logging
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest

from hessmpc.cli import main

EXAMPLES = Path(__file__).parents[3] / "examples"


def hessmpc(*arguments, cwd="."):
    words = ["hessmpc", *map(str, arguments)]
    with (
        chdir(cwd),
        patch.object(sys, "argv", words),
        patch.object(sys, "excepthook"),  # Typer installs its own.
        patch.object(logging.root, "handlers", []),  # Else pytest takes what is logged.
        redirect_stdout(io.StringIO()) as printed,
        redirect_stderr(io.StringIO()) as messages,
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return CompletedProcess(words, ended.value.code, printed.getvalue(), messages.getvalue())
