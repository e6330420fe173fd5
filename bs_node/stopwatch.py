"""Time an epoch's four stages, and the computing within them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, get_args

Stage = Literal["track", "schedule", "exchange", "beamform"]


class Stopwatch:
    """All time from one `switch` to the next counts towards one stage. It starts stopped."""

    def __init__(self) -> None:
        self.stages_ms: dict[Stage, float] = dict.fromkeys(get_args(Stage), 0.0)
        self.computing_ms = 0.0  # as opposed to waiting and messaging
        self.computing_cpu_ms = 0.0  # leaves out the time that other processes had the core
        self._stage: Stage | None = None
        self._computing = False
        self._since = self._cpu_since = 0.0

    def switch(self, stage: Stage | None, *, computing: bool = True) -> None:
        """Go on to `stage`. None stops the watch."""
        cpu, now = time.thread_time(), time.monotonic()
        if self._stage is not None:
            self.stages_ms[self._stage] += (now - self._since) * 1000
            if self._computing:
                self.computing_ms += (now - self._since) * 1000
                self.computing_cpu_ms += (cpu - self._cpu_since) * 1000
        self._stage, self._computing, self._since, self._cpu_since = stage, computing, now, cpu

    @contextmanager
    def during(self, stage: Stage) -> Iterator[None]:
        """Count the block as computing in `stage`, and then go back."""
        before, computing = self._stage, self._computing
        self.switch(stage)
        try:
            yield
        finally:
            self.switch(before, computing=computing)
