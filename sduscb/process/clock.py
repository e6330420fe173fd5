"""A process's own clock, and the run's clock as this process knows it."""

import contextlib
import hashlib
import os
import socket
import time
from pathlib import Path


class RunClock:
    """A process's own clock, with its offset from the run's clock, on which epochs are timed.

    Messages are stamped with the own clock, so that their receivers can bound the offsets between
    the clocks. The orchestrator gathers those bounds, and tells each process its offset.

    Attributes:
        system: Whether the own clock is the time of day, and not the monotonic one.
        offset_ns: What to add to the own clock to get the run's.
    """

    def __init__(self) -> None:
        self.system = False
        self.offset_ns = 0

    def own_ns(self) -> int:
        """Return the time on the process's own clock, in nanoseconds."""
        return time.time_ns() if self.system else time.monotonic_ns()

    def now_ns(self) -> int:
        """Return the time on the run's clock, in nanoseconds."""
        return self.own_ns() + self.offset_ns

    def local_s(self, run_ns: int) -> float:
        """Return the `time.monotonic()`, in seconds, at which the run's clock shows `run_ns`."""
        lead_ns = time.time_ns() - time.monotonic_ns() if self.system else 0
        return (run_ns - self.offset_ns - lead_ns) / 1e9


def clock_id() -> str:
    """Return a name that is equal for processes that read the same monotonic clock.

    They do if they are on one host, in one boot of it, and in one time namespace.
    """
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(os.readlink("/proc/self/ns/time"))  # noqa: PTH115
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
