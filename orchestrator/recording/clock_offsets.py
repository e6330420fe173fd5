"""Estimate the offsets between the processes' clocks from the times on their messages.

A message's transit is its arrival time on the receiver's clock less its send time on the sender's.
No message arrives before it is sent, so a transit of t from a to b shows that b's clock is at most
t ahead of a's. Such bounds add up along a chain of processes, and the tightest is a shortest path.
The bounds for a → b and b → a enclose the offset: their middle is the estimate, and half their gap
the uncertainty.
"""

from dataclasses import dataclass

import numpy as np

from sduscb.geometry import Floats
from sduscb.protocol.messages import ORCHESTRATOR, SERVER

DRIFT = 1e-3  # two clocks' rates differ by at most this, because NTP may slew each by 500 ppm

_Bound = tuple[int, int]  # a transit, and when it was seen on the orchestrator's clock [ns]


@dataclass(frozen=True)
class Offsets:
    """The tightest bounds on the clocks' offsets at one time.

    `ahead_ns[a, b]` is the most by which clock b is ahead of clock a; infinite without a bound.
    """

    index: dict[str, int]  # each process's row and column; processes on one clock share theirs
    ahead_ns: Floats  # [clocks, clocks]
    at_ns: int  # when the bounds hold, on the orchestrator's clock

    def between(
        self, first: str, second: str, at_ns: int | None = None
    ) -> tuple[float, float] | None:
        """Return how far the `second` process's clock is ahead of the `first`'s, if that is known.

        The result is the estimate and its uncertainty, both in nanoseconds. With `at_ns`, the
        uncertainty also covers the drift between that time and the time of the bounds.
        """
        a, b = self.index.get(first), self.index.get(second)
        if a is None or b is None:
            return None
        if a == b:
            return 0.0, 0.0
        gap = self.ahead_ns.item(a, b) + self.ahead_ns.item(b, a)
        if gap == np.inf:
            return None
        drifted = 0 if at_ns is None else DRIFT * abs(at_ns - self.at_ns)
        return self.ahead_ns.item(a, b) - gap / 2, gap / 2 + drifted

    def to_run_clock(self, name: str) -> float | None:
        """Return the nanoseconds that a process adds to its own clock to get the run's, if known.

        The estimate goes by way of the server if it can, since every process must agree with the
        server on when an epoch ends.
        """
        to_server, onward = self.between(name, SERVER), self.between(SERVER, ORCHESTRATOR)
        if to_server and onward:
            return to_server[0] + onward[0]
        direct = self.between(name, ORCHESTRATOR)
        return direct[0] if direct else None


class Clocks:
    """Gathers the transits of a run's messages, and solves them for the clocks' offsets.

    Processes that read one clock have one id for it, and the orchestrator's is `own_id`. If the
    hosts' system clocks are synchronised, they are said to agree to `system_error_ns`. Once
    messages prove a wider gap between two, `system_gap_ns` is the widest. Until then it is 0.

    Example:
        The server's clock is 100 ns ahead, and a message takes 10 ns each way:

        >>> clocks = Clocks("here")
        >>> clocks.hear("server", "there", sent_ns=90, arrived_ns=0)
        >>> clocks.add("orchestrator", "server", transit_ns=110, at_ns=0)
        >>> clocks.solve(0).between("orchestrator", "server")
        (100.0, 10.0)
    """

    def __init__(self, own_id: str, system_error_ns: float | None = None) -> None:
        self._system_error_ns, self.system_gap_ns = system_error_ns, 0.0
        # By process: the id of its clock, and the id that it claims, which messages may disprove.
        self._ids, self._claimed = {ORCHESTRATOR: own_id}, {ORCHESTRATOR: own_id}
        self._best: dict[tuple[str, str], _Bound] = {}  # by the ids of the two clocks
        self._latest: dict[tuple[str, str], _Bound] = {}
        self._rough = {ORCHESTRATOR: 0}  # each process's offset in ns, to within its latency

    def hear(self, name: str, clock_id: str, sent_ns: int, arrived_ns: int) -> None:
        """Add a heartbeat from the process `name`, which says that it reads the clock `clock_id`.

        `sent_ns` is on that clock, and `arrived_ns` on the orchestrator's.
        """
        if self._claimed.get(name) != clock_id:
            self._ids[name] = self._claimed[name] = clock_id
        self.add(name, ORCHESTRATOR, arrived_ns - sent_ns, arrived_ns)
        best = self._best.get((self._ids[name], self._ids[ORCHESTRATOR]))
        self._rough[name] = best[0] if best else 0

    def orchestrators_time(self, name: str, own_ns: int) -> int:
        """Convert a process's time to the orchestrator's clock, well enough to date a bound."""
        return own_ns + self._rough.get(name, 0)

    def add(self, sender: str, receiver: str, transit_ns: int, at_ns: int) -> None:
        """Add the transit of one message, which was seen at `at_ns` on the orchestrator's clock."""
        if sender not in self._ids or receiver not in self._ids:
            return
        if self._ids[sender] == self._ids[receiver]:
            if transit_ns >= 0:
                return
            # It arrived before it was sent, so the two only seemed to share a clock.
            separate = receiver if sender == ORCHESTRATOR else sender
            self._ids[separate] += f" {separate}"
        pair = self._ids[sender], self._ids[receiver]
        old, then = self._best.get(pair, (transit_ns, at_ns))
        if transit_ns <= old + DRIFT * (at_ns - then):
            self._best[pair] = transit_ns, at_ns
        if at_ns >= self._latest.get(pair, (0, at_ns))[1]:
            self._latest[pair] = transit_ns, at_ns

    def solve(self, at_ns: int) -> Offsets:
        """Return the tightest bounds at `at_ns`, each widened by the drift since it was seen."""
        numbers = {clock: number for number, clock in enumerate(dict.fromkeys(self._ids.values()))}
        while (ahead := self._shortest_paths(numbers, at_ns)) is None:
            # A clock has jumped, so the older bounds say nothing.
            if self._best == self._latest:
                del self._latest[min(self._latest, key=lambda pair: self._latest[pair][1])]
            self._best = dict(self._latest)
        if (promised := self._system_error_ns) is not None:
            if ahead.min() < -promised:
                self.system_gap_ns = max(self.system_gap_ns, -float(ahead.min()))
            elif not self.system_gap_ns:
                ahead = np.minimum(ahead, promised)
        return Offsets({name: numbers[clock] for name, clock in self._ids.items()}, ahead, at_ns)

    def _shortest_paths(self, numbers: dict[str, int], at_ns: int) -> Floats | None:
        """Chain the bounds by Floyd and Warshall's algorithm, into an `Offsets.ahead_ns`.

        `numbers` gives each clock's row by its id. The result is None if the bounds contradict each
        other, which shows as a cycle of negative length.
        """
        if len(numbers) == 1:
            return np.zeros((1, 1))
        ahead = np.full((len(numbers), len(numbers)), np.inf)
        np.fill_diagonal(ahead, 0)
        for (first, second), (transit, then) in self._best.items():
            if first in numbers and second in numbers:
                ahead[numbers[first], numbers[second]] = transit + round(DRIFT * abs(at_ns - then))
        for via in range(len(numbers)):
            ahead = np.minimum(ahead, ahead[:, via, None] + ahead[via])
        return ahead if ahead.diagonal().min() >= 0 else None
