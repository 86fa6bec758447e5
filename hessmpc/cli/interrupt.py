"""Ctrl-C ends a command promptly and quietly, even while a solver has the main thread."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
"""The exit code, as a shell gives it for SIGINT."""
GRACE_S = 1.2
"""How long a command has to end by itself."""
_RESTORE_TERMINAL = b"\r\x1b[2K\x1b[?25h"  # Clears a progress bar, and shows the cursor again.


@contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """Python raises `KeyboardInterrupt` only between its own instructions, so a thread listens too.

    If the process is still there after the grace, that thread ends it; child processes end with
    their parent. A command that installs its own handler for SIGINT is left to that handler.
    """
    interrupted = threading.Event()
    signals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    threading.Thread(target=_watch, args=(signals, interrupted), daemon=True).start()
    previous = signal.set_wakeup_fd(wakeup.fileno(), warn_on_full_buffer=False)
    report = sys.unraisablehook

    def report_all_but_an_interrupt(lost: "sys.UnraisableHookArgs") -> None:
        # One that lands in a finalizer cannot be raised from there. The thread ends the process.
        if lost.exc_type is not KeyboardInterrupt:
            report(lost)

    sys.unraisablehook = report_all_but_an_interrupt
    try:
        yield
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception:
        # Compiled code that is interrupted, as in an import, may raise an error of its own.
        if interrupted.wait(0.05):
            sys.exit(INTERRUPTED)
        raise
    finally:
        sys.unraisablehook = report
        signal.set_wakeup_fd(previous)
        wakeup.close()
        # CPython takes an interrupt that left an `exec` of a string for unhandled, even once it is
        # caught, and then ends by the signal. Running another string clears that mark.
        exec("")


def _watch(signals: socket.socket, interrupted: threading.Event) -> None:
    with signals:
        while numbers := signals.recv(64):
            unhandled = signal.getsignal(signal.SIGINT) is signal.default_int_handler
            if signal.SIGINT in numbers and unhandled:
                interrupted.set()
                time.sleep(GRACE_S)
                if os.isatty(2):
                    os.write(2, _RESTORE_TERMINAL)
                os._exit(INTERRUPTED)
