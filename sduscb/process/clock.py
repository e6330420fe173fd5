"""This process's estimate of the orchestrator's clock."""

import time
from collections import deque

_DRIFT = 50e-6  # the most that two hosts' clocks are taken to differ in rate


class SharedClock:
    """A reading of the orchestrator's clock was taken between a probe's sending and its return.

    So each probe bounds the offset. The last probes' bounds, each widened by the drift since, intersect in
    an interval: its middle is the estimate, and its half-width the uncertainty.
    """

    def __init__(self) -> None:
        self._probes: deque[tuple[int, int, int]] = deque(maxlen=32)
        self.offset_ns = 0
        self.uncertainty_ns = 0

    @property
    def probes(self) -> int:
        return len(self._probes)

    def now_ns(self) -> int:
        return time.monotonic_ns() + self.offset_ns

    def local_s(self, shared_ns: int) -> float:
        """The `time.monotonic()` at which the shared clock shows `shared_ns`."""
        return (shared_ns - self.offset_ns) / 1e9

    def add_probe(self, sent_ns: int, remote_ns: int, returned_ns: int, same_host: bool) -> None:
        """On the orchestrator's host, an interval that holds 0 means one clock, and an exact offset of 0."""
        self._probes.appendleft((sent_ns, remote_ns - returned_ns, remote_ns - sent_ns))
        low, high = remote_ns - returned_ns, remote_ns - sent_ns
        for taken, earliest, latest in self._probes:
            slack = round((sent_ns - taken) * _DRIFT)
            if earliest - slack > high or latest + slack < low:
                break  # a clock jumped, so older probes say nothing
            low, high = max(low, earliest - slack), min(high, latest + slack)
        if same_host and low <= 0 <= high:
            low = high = 0
        self.offset_ns, self.uncertainty_ns = (low + high) // 2, (high - low) // 2
