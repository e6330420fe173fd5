"""What a process tells the orchestrator of itself, five times a second."""

import time
from collections import deque
from collections.abc import Callable

from sduscb.process.clock import RunClock, clock_id
from sduscb.protocol.codec import Reason
from sduscb.protocol.messages import MapFacts, Status
from sduscb.release import LOADED_SOURCE


class Heartbeat:
    """The process's other threads set these attributes, and the control line sends them. `Status` describes them."""

    def __init__(self, clock: RunClock) -> None:
        self.endpoint: str | None = None
        self.ready_for, self.compiling = 0, False
        self.round = (0, 0)
        self.waiting_for: Callable[[], list[str]] = list
        self.links: list[Callable[[], dict[str, tuple[int, int]]]] = []
        self.map: MapFacts | None = None
        self.server_round_trip_ms: float | None = None
        self.busy_since: float | None = None  # on `time.monotonic()`
        self._clock, self._clock_id = clock, clock_id()
        self._transits: deque[tuple[str, str, int, int]] = deque(maxlen=1000)

    def note_transit(self, sender: str, receiver: str, transit_ns: int, own_ns: int) -> None:
        """A message to or from this process, at about `own_ns`, took `transit_ns` by the two ends' own clocks."""
        self._transits.append((sender, receiver, transit_ns, own_ns))

    def status(self, directory: int, dropped: dict[Reason, int]) -> Status:
        quickest: dict[tuple[str, str], tuple[str, str, int, int]] = {}
        while self._transits:
            transit = self._transits.popleft()
            quickest[transit[:2]] = min(transit, quickest.get(transit[:2], transit))
        busy_since = self.busy_since
        return Status(
            clock_id=self._clock_id,
            transits=list(quickest.values()),
            source=LOADED_SOURCE,
            map=self.map,
            compiling=self.compiling,
            endpoint=self.endpoint,
            directory=directory,
            ready_for=self.ready_for,
            waiting_for=self.waiting_for(),
            round=self.round,
            links={peer: marks for progress in self.links for peer, marks in progress().items()},
            server_round_trip_ms=self.server_round_trip_ms,
            busy_s=0.0 if busy_since is None else time.monotonic() - busy_since,
            dropped=dropped,
            sent_ns=self._clock.own_ns(),
        )
