"""Check the server's results and the nodes' reports, and hold each epoch until it is whole."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

from sduscb.process.epoch_clock import CLOCKS
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.messages import EpochResult, NodeReport, process_name
from sduscb.scenario import Scenario


class WholeEpoch(NamedTuple):
    """All that is known of an epoch: its result, its reports by cell, and when it ended."""

    result: EpochResult
    reports: dict[int, NodeReport]
    ended_s: float


class Stopwatch:
    """The time since epoch 1 began, less any for which the run stood still in a suspension.

    Attributes:
        origin: The `time.monotonic()` at which it showed 0; infinity until that is known.
    """

    def __init__(self) -> None:
        self.origin, self._ended_s = math.inf, 0.0
        self._pauses: deque[tuple[float, float]] = deque()  # no epoch has ended after these yet

    @property
    def elapsed_s(self) -> float:
        """The seconds so far; negative infinity before the `origin` is known."""
        return time.monotonic() - self.origin - sum(end - start for start, end in self._pauses)

    def discount(self, start: float, end: float) -> None:
        """Leave out a suspension of this process, from `start` to `end` on `time.monotonic()`."""
        self._pauses.append((start, end))

    def lap(self, ended: float) -> float:
        """Return the seconds up to the next epoch's end, at `ended` on `time.monotonic()`."""
        while self._pauses and self._pauses[0][0] < ended:
            start, end = self._pauses.popleft()
            if ended < end:  # the other processes were still at work
                self._pauses.appendleft((ended, end))
            else:
                self.origin += end - start
        self._ended_s = max(ended - self.origin, self._ended_s)
        return self._ended_s


class Inbox:
    """The epochs that have not been written yet, in a run of `users` users.

    Attributes:
        received: The last epoch whose result has come.
    """

    def __init__(self, scenario: Scenario, users: int) -> None:
        self._scenario, self._users = scenario, users
        self._cells = {process_name(cell): cell for cell in range(scenario.cells)}
        self._results: deque[tuple[EpochResult, float]] = deque()
        self._reports: defaultdict[int, dict[int, NodeReport]] = defaultdict(dict)
        self.received = 0
        self._absent: list[bool] = []  # which optional parts the run's results lack

    def add_result(self, result: EpochResult, ended_s: float) -> None:
        """Queue the server's result of an epoch that ended at `ended_s` on the stopwatch.

        Raises:
            DroppedError: It does not fit the scenario, or is not of the next epoch.
        """
        users = result.users.tolist() + result.uncovered.tolist() + result.handovers[:, 0].tolist()
        if result.service and not set(result.service.arrivals[:, 0].tolist()) <= set(users):
            raise DroppedError("malformed", "a packet is for a user who is not there")
        cells = len(self._cells)
        known = _all_below(users, self._users) and _all_below(result.cells.tolist(), cells)
        if not known or len(result.states) != cells:
            raise DroppedError("malformed", "the result does not fit the scenario")
        service = result.service
        absent = [service.blocks is None, service.backlog_bits is None] if service else []
        if self.received and absent != self._absent:
            raise DroppedError("malformed", "the result has other parts than the first")
        if result.epoch != self.received + 1:
            raise DroppedError(
                "wrong_epoch", f"the result of epoch {result.epoch} follows that of {self.received}"
            )
        self._absent = absent
        self._results.append((result, ended_s))
        # This comes last, so that an interrupt can end the results but leave no gap in them.
        self.received = result.epoch

    def add_report(self, name: str, report: NodeReport) -> int:
        """Keep the report of the node `name` until its epoch is due, and return the node's cell.

        Raises:
            DroppedError: It does not fit the scenario.
        """
        known = _all_below(report.users.tolist(), self._users)
        if name not in self._cells or report.places.shape != (len(report.users), 2) or not known:
            raise DroppedError("malformed", "the report does not fit the scenario")
        if not 1 <= report.epoch <= self._scenario.epochs:
            raise DroppedError("wrong_epoch", f"there is no epoch {report.epoch}")
        if report.epoch > self.received - len(self._results):
            self._reports[report.epoch][self._cells[name]] = report
        return self._cells[name]

    def due(self, now_s: float | None) -> Iterator[WholeEpoch]:
        """Give up each epoch whose reports are all in, or overdue at `now_s`; with None, all."""
        patience_s = CLOCKS[self._scenario.clock].report_patience_s
        while self._results:
            result, ended_s = self._results[0]
            whole = len(self._reports[result.epoch]) == len(self._cells)
            if not (whole or now_s is None or now_s - ended_s > patience_s):
                return
            self._results.popleft()
            yield WholeEpoch(result, self._reports.pop(result.epoch), ended_s)


def _all_below(numbers: list[int], stop: int) -> bool:
    """Return whether all `numbers` are in `range(stop)`."""
    return not numbers or 0 <= min(numbers) <= max(numbers) < stop
