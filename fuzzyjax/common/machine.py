"""What the process may use."""

import os
from pathlib import Path


def cores() -> int:
    """Return the number of CPU cores that this process is allowed to run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_of_memory_maps() -> float:
    """Return how much of Linux's limit on a process's memory maps is used. It is 0 on any other system."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n") / int(Path("/proc/sys/vm/max_map_count").read_text())
    except (OSError, ValueError):
        return 0.0
