"""How many processor cores this process may use."""

import math
import os
from contextlib import suppress
from pathlib import Path

_QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])
"""Where versions 2 and 1 of Linux's control groups state a quota of CPU time and its period."""


def usable_cores(control_group: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that this process may run on, or fewer if its container has a CPU quota."""
    pinned = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if pinned else os.cpu_count() or 1
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # No quota reads "max", or -1.
            text = " ".join((control_group / name).read_text() for name in names)
            quota_us, period_us = map(int, text.split())
            if quota_us > 0:
                return min(cores, math.ceil(quota_us / period_us))
    return cores
