"""The memory and the cores that this process may use."""

import contextlib
import os
from pathlib import Path

import psutil


def memory_available() -> float:
    """In bytes, within a container's limit too."""
    available = float(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        available = min(available, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return available


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
