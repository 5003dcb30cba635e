"""What the process may use."""

import os


def cores() -> int:
    """Return the number of CPU cores that this process is allowed to run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
