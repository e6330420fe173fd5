"""Time an epoch's four stages, and the computing within them."""

import time
from collections.abc import Callable
from typing import Any, Literal, TypeVar, get_args

Stage = Literal["track", "schedule", "exchange", "beamform"]
Result = TypeVar("Result")
_STAGES = get_args(Stage)


class Stopwatch:
    """Shares out an epoch's time among its stages.

    It starts stopped. All the time from one `switch` to the next counts towards one stage.
    """

    def __init__(self) -> None:
        self.stages_ms: dict[Stage, float] = dict.fromkeys(_STAGES, 0.0)
        self.computing_ms = 0.0  # the part of that spent on computing, not waiting or messaging
        self.computing_cpu_ms = 0.0  # the same, less the time that other processes had the core
        self._stage: Stage | None = None
        self._computing = False
        self._since = self._cpu_since = 0.0

    def switch(self, stage: Stage | None, *, computing: bool = True) -> None:
        """Go on to `stage`, or stop for None. `computing` says whether the node computes in it."""
        computing = computing and stage is not None
        if computing != self._computing:  # this clock takes a system call to read
            cpu = time.thread_time()
            self.computing_cpu_ms += (cpu - self._cpu_since) * 1000 * self._computing
            self._cpu_since = cpu
        now = time.monotonic()
        if self._stage is not None:
            self.stages_ms[self._stage] += (now - self._since) * 1000
            self.computing_ms += (now - self._since) * 1000 * self._computing
        self._stage, self._computing, self._since = stage, computing, now

    def time_call(self, stage: Stage, work: Callable[..., Result], *arguments: Any) -> Result:
        """Return `work(*arguments)`, timed as computing in `stage`, and resume the stage before."""
        before, computing = self._stage, self._computing
        self.switch(stage)
        try:
            return work(*arguments)
        finally:
            self.switch(before, computing=computing)


class Untimed(Stopwatch):
    """Stands in for a stopwatch where nobody asks for the times, and reads no clock."""

    def switch(self, stage: Stage | None, *, computing: bool = True) -> None:
        """Do nothing."""

    def time_call(self, stage: Stage, work: Callable[..., Result], *arguments: Any) -> Result:
        """Return `work(*arguments)`."""
        return work(*arguments)
