"""Time an epoch's stages, and the computing within them."""

import time


class Stopwatch:
    """`with stopwatch:` marks computing, as opposed to waiting and messaging."""

    def __init__(self) -> None:
        self.began = self._stage_began = time.monotonic()
        self.stages_ms: list[float] = []
        self.computing_ms = 0.0
        self.computing_cpu_ms = 0.0  # leaves out the time that other processes had the core

    def __enter__(self) -> None:
        self._entered = time.monotonic(), time.thread_time()

    def __exit__(self, *_: object) -> None:
        self.computing_cpu_ms += (time.thread_time() - self._entered[1]) * 1000
        self.computing_ms += (time.monotonic() - self._entered[0]) * 1000

    def end_stage(self) -> None:
        now = time.monotonic()
        self.stages_ms.append((now - self._stage_began) * 1000)
        self._stage_began = now
