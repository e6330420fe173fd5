"""Match the backhaul messages that were sent with those received, so that each has one row."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from orchestrator.control.clocks import Clocks
from sduscb.protocol.messages import Traffic, process_name

_Message = tuple[str, str, int]  # sender, receiver, round


class _Received(NamedTuple):
    """One message, as its receiver reported it."""

    message: _Message
    status: str
    payload_bytes: int
    wire_bytes: int
    delay_ms: float
    # In ns: its arrival less its send time, and when it came on the orchestrator's clock.
    transit: tuple[int, int] | None


@dataclass
class LinkTally:
    """The counts so far for one direction of one backhaul link.

    Attributes:
        timed: The messages whose latency was measured.
        unresolved: Of those, the ones whose latency is within its own uncertainty.
        late: The messages that came after their exchange window.
        lost: The messages that were lost.
        undelivered: Of those, the ones that never came, as opposed to an emulated loss.
        latency_ms: A running mean of the last few latencies.
    """

    timed: int = 0
    unresolved: int = 0
    late: int = 0
    lost: int = 0
    undelivered: int = 0
    latency_ms: float | None = None


class MessageLedger:
    """Turns the processes' reports of their backhaul traffic into the rows of `messages.csv`.

    A message is lost if its receiver has not reported it by the time that its epoch is closed. A
    row waits until its epoch is written, since by then the messages in the other direction bound
    the link's clocks too.

    Args:
        clocks: The bounds on the clocks' offsets, to which each message adds. None in process,
            where no latency is measured.

    Attributes:
        links: The tally of each link, by its sender and receiver.
    """

    def __init__(self, clocks: Clocks | None) -> None:
        self.links: defaultdict[tuple[str, str], LinkTally] = defaultdict(LinkTally)
        self._clocks, self._closed = clocks, 0
        # By epoch: the payload and wire bytes of the messages that only their sender has reported,
        # the messages that their receiver has reported, and those of them without a row yet.
        self._unanswered: defaultdict[int, dict[_Message, tuple[int, int]]] = defaultdict(dict)
        self._answered: defaultdict[int, set[_Message]] = defaultdict(set)
        self._unwritten: defaultdict[int, list[_Received]] = defaultdict(list)

    def add(self, name: str, traffic: Traffic) -> None:
        """Add what the process `name` reports to have sent and received."""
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
        """Return the new rows of `messages.csv`.

        They are those of the messages received up to the epoch `written`, and of the messages up to
        the epoch `closed` that are still unreported, and so are lost.
        """
        rows = []
        for epoch in sorted(epoch for epoch in self._unwritten if epoch <= written):
            rows += self._received_rows(epoch, self._unwritten.pop(epoch))
        while self._closed < closed:
            self._closed += 1
            self._answered.pop(self._closed, None)
            lost = self._unanswered.pop(self._closed, {})
            for (sender, receiver, round_), (payload, wire) in lost.items():
                self.links[sender, receiver].lost += 1
                self.links[sender, receiver].undelivered += 1
                rows.append(
                    f"{self._closed},{sender},{receiver},lost,{payload},{wire},,,,{round_},\n"
                )
        return "".join(rows)

    def _received_rows(self, epoch: int, received: list[_Received]) -> list[str]:
        """Format one epoch's received messages, with latencies corrected for clock offsets."""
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
                f"{epoch},{sender},{receiver},{status},{payload},{wire},"
                f"{latency},{delay},{round_},{flag}\n"
            )
        return rows
