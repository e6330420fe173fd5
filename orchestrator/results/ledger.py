"""Match what senders say they sent with what receivers got, so that each message has one row."""

from collections import defaultdict

from sduscb.protocol.messages import Traffic, process_name


class Ledger:
    """A message that its receiver has not reported by the time its epoch is closed is lost."""

    def __init__(self) -> None:
        self.uncertainty_ms: defaultdict[str, float] = defaultdict(float)  # of each process's clock
        self._closed = 0
        self._unanswered: defaultdict[int, dict[tuple[str, str, int], tuple[int, int]]] = defaultdict(dict)
        self._received: defaultdict[int, set[tuple[str, str, int]]] = defaultdict(set)

    def add(self, name: str, traffic: Traffic) -> str:
        """Take one process's report. Returns rows of `messages.csv`."""
        for receiver, epoch, round_, payload, wire in traffic.sent:
            link = name, process_name(receiver), round_
            if epoch > self._closed and link not in self._received[epoch]:
                self._unanswered[epoch][link] = payload, wire
        rows = []
        for sender, epoch, round_, payload, wire, latency_ms, delay_ms, status in traffic.received:
            link = process_name(sender), name, round_
            if epoch > self._closed and link not in self._received[epoch]:
                self._received[epoch].add(link)
                self._unanswered[epoch].pop(link, None)
                uncertainty = self.uncertainty_ms[link[0]] + self.uncertainty_ms[name]
                delay = "" if status == "lost" else f"{delay_ms:.4f}"
                latency = "," if latency_ms is None else f"{latency_ms:.4f},{uncertainty:.4f}"
                rows.append(f"{epoch},{link[0]},{name},{status},{payload},{wire},{latency},{delay},{round_}\n")
        return "".join(rows)

    def close_up_to(self, last_epoch: int) -> str:
        """Give up on the epochs up to `last_epoch`. Returns the rows of their lost messages."""
        rows = []
        while self._closed < last_epoch:
            self._closed += 1
            self._received.pop(self._closed, None)
            for (sender, receiver, round_), (payload, wire) in self._unanswered.pop(self._closed, {}).items():
                rows.append(f"{self._closed},{sender},{receiver},lost,{payload},{wire},,,,{round_}\n")
        return "".join(rows)
