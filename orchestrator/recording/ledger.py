"""Match the backhaul messages that were sent with those received, so that each has one row."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from orchestrator.recording.clock_offsets import Clocks
from orchestrator.results.writing import format_columns
from sduscb.process.epoch_clock import CLOCKS
from sduscb.protocol.messages import Traffic, process_name
from sduscb.scenario import Scenario

_Message = tuple[str, str, int]  # sender, receiver, round
# A message as its receiver reported it: the message, its status, its payload and wire bytes, and
# its emulated delay in ms. Last, in ns, come its arrival less its send time, and when it came on
# the orchestrator's clock.
_Received = tuple[_Message, str, int, int, float, tuple[int, int] | None]
# The values in each row that the ledger makes.
_COLUMNS = ["epoch", "sender", "receiver", "round", "status", "payload_bytes", "wire_bytes"]
_COLUMNS += ["emulated_delay_ms"]
_COLUMNS += ["latency_ms", "latency_uncertainty_ms", "latency_within_uncertainty"]
_UNTIMED = None, None, None


@dataclass
class LinkTally:
    """The counts of messages so far for one direction of one backhaul link."""

    timed: int = 0  # whose latency was measured
    unresolved: int = 0  # of those, the ones whose latency is within its own uncertainty
    late: int = 0  # that came after their exchange window
    lost: int = 0
    undelivered: int = 0  # of those, the ones that never came, as opposed to an emulated loss
    latency_ms: float | None = None  # a running mean of the last few latencies


class MessageLedger:
    """Turns the processes' reports of their backhaul traffic into the rows of `messages.csv`.

    A message is lost if its receiver has not reported it by the time that its epoch is closed. A
    row waits until its epoch is written, since by then the messages in the other direction bound
    the link's clocks too.

    Each message adds to the bounds in `clocks`, which is None in process, where no latency is
    measured. `links` has the tally of each link, by its sender and receiver.
    """

    def __init__(self, scenario: Scenario, clocks: Clocks | None) -> None:
        self.links: defaultdict[tuple[str, str], LinkTally] = defaultdict(LinkTally)
        self.clocks, self._closed = clocks, 0
        self._lost_after, timing = 50, scenario.timing  # epochs without its receiver's report
        if CLOCKS[scenario.clock].outlives_nodes:
            self._lost_after += math.ceil(1000 * timing.silence_timeout_s / timing.epoch_ms)
        # By epoch: the payload and wire bytes of the messages that only their sender has reported,
        # the messages that their receiver has reported, and those of them without a row yet.
        self._unanswered: defaultdict[int, dict[_Message, tuple[int, int]]] = defaultdict(dict)
        self._answered: defaultdict[int, set[_Message]] = defaultdict(set)
        self._unwritten: defaultdict[int, list[_Received]] = defaultdict(list)

    def add(self, name: str, traffic: Traffic) -> None:
        """Add what the process `name` reports to have sent and received."""
        closed, clocks = self._closed, self.clocks
        for receiver, epoch, round_, payload, wire in traffic.sent:
            message = name, process_name(receiver), round_
            if epoch > closed and message not in self._answered[epoch]:
                self._unanswered[epoch][message] = payload, wire
        lead_ns = clocks.orchestrators_time(name, 0) if clocks else 0
        for sender, epoch, round_, payload, wire, times, delay_ms, status in traffic.received:
            message, transit = (process_name(sender), name, round_), None
            if epoch > closed and message not in (answered := self._answered[epoch]):
                answered.add(message)
                self._unanswered[epoch].pop(message, None)
                if times is not None and clocks is not None:
                    transit = times[1] - times[0], times[1] + lead_ns
                    clocks.add(message[0], name, *transit)
                self._unwritten[epoch].append((message, status, payload, wire, delay_ms, transit))

    def rows(self, written: int, final: bool = False) -> str:
        """Return the new rows of `messages.csv`.

        They are those of the messages received up to the epoch `written`, and of those that have
        long been unreported, and so are lost. In the `final` call, all unreported ones are.
        """
        rows = []
        for epoch in sorted(epoch for epoch in self._unwritten if epoch <= written):
            rows += self._received_rows(epoch, self._unwritten.pop(epoch))
        while self._closed < (written if final else written - self._lost_after):
            self._closed += 1
            self._answered.pop(self._closed, None)
            lost = self._unanswered.pop(self._closed, {})
            for message, sizes in lost.items():
                self.links[message[:2]].lost += 1
                self.links[message[:2]].undelivered += 1
                rows.append((self._closed, *message, "lost", *sizes, None, *_UNTIMED))
        values = dict(zip(_COLUMNS, zip(*rows, strict=True), strict=False))
        return format_columns("messages", len(rows), values)

    def _received_rows(self, epoch: int, received: list[_Received]) -> list[tuple[Any, ...]]:
        """Return the rows of one epoch's messages, with latencies corrected for clock offsets."""
        times = sorted([each[-1][1] for each in received if each[-1]])
        offsets = self.clocks.solve(times[len(times) // 2]) if times and self.clocks else None
        rows = []
        for message, status, payload, wire, delay_ms, transit in received:
            link = self.links[ends := message[:2]]
            link.late += status == "late"
            link.lost += (lost := status == "lost")
            timing: tuple[Any, ...] = _UNTIMED
            if transit and offsets and (offset := offsets.between(*ends, transit[1])):
                latency_ms, uncertainty_ms = (transit[0] - offset[0]) / 1e6, offset[1] / 1e6
                timing = latency_ms, uncertainty_ms, (unresolved := latency_ms <= uncertainty_ms)
                link.timed += 1
                link.unresolved += unresolved
                before = latency_ms if link.latency_ms is None else link.latency_ms
                link.latency_ms = 0.9 * before + 0.1 * latency_ms
            delay = None if lost else delay_ms
            rows.append((epoch, *message, status, payload, wire, delay, *timing))
        return rows
