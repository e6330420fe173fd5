"""Match what senders say they sent with what receivers got, so that each message has one row."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from orchestrator.control.clocks import Clocks
from sduscb.protocol.messages import Traffic, process_name

_Message = tuple[str, str, int]  # sender, receiver, round


class _Received(NamedTuple):
    message: _Message
    status: str
    payload_bytes: int
    wire_bytes: int
    delay_ms: float
    transit: (
        tuple[int, int] | None
    )  # its arrival less its send time, and when it came on the orchestrator's clock


@dataclass
class LinkTally:
    """One direction of one link, so far."""

    timed: int = 0
    unresolved: int = 0  # of those, the latencies that are within their own uncertainty
    late: int = 0
    lost: int = 0
    undelivered: int = 0  # of those, the ones that never came, as opposed to an emulated loss
    latency_ms: float | None = None  # a running mean of the last few


class Ledger:
    """A message that its receiver has not reported by the time its epoch is closed is lost.

    A row waits until its epoch is written. By then the messages in the other direction bound the link's clocks too.
    """

    def __init__(self, clocks: Clocks | None) -> None:
        self.links: defaultdict[tuple[str, str], LinkTally] = defaultdict(LinkTally)
        self._clocks, self._closed = clocks, 0
        self._unanswered: defaultdict[int, dict[_Message, tuple[int, int]]] = defaultdict(dict)
        self._answered: defaultdict[int, set[_Message]] = defaultdict(set)
        self._unwritten: defaultdict[int, list[_Received]] = defaultdict(list)

    def add(self, name: str, traffic: Traffic) -> None:
        """Take one process's report."""
        for receiver, epoch, round_, payload, wire in traffic.sent:
            message = name, process_name(receiver), round_
            if epoch > self._closed and message not in self._answered[epoch]:
                self._unanswered[epoch][message] = payload, wire
        for sender, epoch, round_, payload, wire, times, delay_ms, status in traffic.received:
            message, transit = (process_name(sender), name, round_), None
            if epoch > self._closed and message not in self._answered[epoch]:
                self._answered[epoch].add(message)
                self._unanswered[epoch].pop(message, None)
                if times is not None and self._clocks is not None:
                    transit = times[1] - times[0], self._clocks.orchestrators_time(name, times[1])
                    self._clocks.add(message[0], name, *transit)
                self._unwritten[epoch].append(
                    _Received(message, status, payload, wire, delay_ms, transit)
                )

    def rows(self, written: int, closed: int) -> str:
        """The new rows of `messages.csv` up to the epoch `written`, giving up on the epochs up to `closed`."""
        rows = []
        for epoch in sorted(epoch for epoch in self._unwritten if epoch <= written):
            rows += self._received_rows(epoch, self._unwritten.pop(epoch))
        while self._closed < closed:
            self._closed += 1
            self._answered.pop(self._closed, None)
            for (sender, receiver, round_), (payload, wire) in self._unanswered.pop(
                self._closed, {}
            ).items():
                self.links[sender, receiver].lost += 1
                self.links[sender, receiver].undelivered += 1
                rows.append(
                    f"{self._closed},{sender},{receiver},lost,{payload},{wire},,,,{round_},\n"
                )
        return "".join(rows)

    def _received_rows(self, epoch: int, received: list[_Received]) -> list[str]:
        times = sorted(each.transit[1] for each in received if each.transit)
        offsets = self._clocks.solve(times[len(times) // 2]) if times and self._clocks else None
        rows = []
        for (sender, receiver, round_), status, payload, wire, delay_ms, transit in received:
            link, latency, flag = self.links[sender, receiver], ",", ""
            link.late += status == "late"
            link.lost += status == "lost"
            if transit and offsets and (offset := offsets.between(sender, receiver, transit[1])):
                latency_ms, uncertainty_ms = (transit[0] - offset[0]) / 1e6, offset[1] / 1e6
                unresolved = latency_ms <= uncertainty_ms
                latency, flag = f"{latency_ms:.4f},{uncertainty_ms:.4f}", f"{unresolved:d}"
                link.timed += 1
                link.unresolved += unresolved
                link.latency_ms = (
                    latency_ms
                    if link.latency_ms is None
                    else 0.9 * link.latency_ms + 0.1 * latency_ms
                )
            delay = "" if status == "lost" else f"{delay_ms:.4f}"
            rows.append(
                f"{epoch},{sender},{receiver},{status},{payload},{wire},{latency},{delay},{round_},{flag}\n"
            )
        return rows
