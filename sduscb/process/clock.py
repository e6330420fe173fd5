"""A process's own clock, and the run's clock as this process knows it."""

import contextlib
import hashlib
import secrets
import time
from pathlib import Path

_PROC = Path("/proc")
# Linux's numbers for the monotonic clock, the time of day, and the first again, as they stood at
# the kernel's last tick. Between two ticks, their difference can be read to the nanosecond.
_COARSE_CLOCKS = 6, 5, 6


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

    They do if they run on one kernel, in one boot of it, and with the same offset of their time
    namespaces. Containers on one machine usually do, whatever their host names. If the boot cannot
    be told, the name is like no other, so that the run measures the offset and assumes nothing.
    """
    if not (boot := _kernel_says("sys/kernel/random/boot_id")):
        return secrets.token_hex(6)
    offsets = _kernel_says("self/timens_offsets").splitlines()
    parts = boot, [line.split() for line in offsets if line.startswith("monotonic")], _zero_ns()
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _kernel_says(name: str) -> str:
    """Return the text of a file under /proc, which is empty if it cannot be read."""
    try:
        return (_PROC / name).read_text().strip()
    except OSError:
        return ""


def _zero_ns() -> int | None:
    """Return the time of day at which the monotonic clock showed 0, if it can be read exactly.

    It changes only when the time of day is set. So it tells apart virtual machines that were cloned
    from one snapshot, and thus share a boot, once either has set its time.
    """
    with contextlib.suppress(OSError):
        for _ in range(100):
            before, day, after = map(time.clock_gettime_ns, _COARSE_CLOCKS)
            if before == after:
                return day - before
    return None
