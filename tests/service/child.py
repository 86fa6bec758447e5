"""What a `Live` service runs. Its process loads this file, and none of the tests' imports."""

import sys

from hessmpc.cli import main


def run_command(*arguments):
    *sys.argv[1:], started = arguments
    started(None)
    main()
