"""Follow each file or frame from its arrival, and make its row of `packets.csv` when it is over."""

from collections import defaultdict, deque
from typing import Any

import numpy as np

from sduscb.protocol.messages import EpochResult
from sduscb.scenario import Scenario

Row = dict[str, Any]


class PacketLedger:
    """The packets that are still waiting, in a run whose users have these `ids`."""

    def __init__(self, scenario: Scenario, ids: list[str]) -> None:
        self._data, self._epoch_s, self._ids = scenario.data, scenario.timing.epoch_ms / 1000, ids
        self._waiting: defaultdict[int, deque[Row]] = defaultdict(deque)
        self._left_bits = np.zeros(len(ids))  # by user, when the last epoch ended
        self._epoch = 0

    def add(self, result: EpochResult) -> tuple[list[Row], Row]:
        """Take in an epoch.

        Returns:
            The rows of the packets that are over; and the epoch's data in Mbit, by the columns of
            `epochs.csv`. Both are empty with full buffers.
        """
        service, users, self._epoch = result.service, result.users, result.epoch
        if service is None or service.left_bits is None:
            return [], {}
        before, over, dropped = self._left_bits.sum(), list[Row](), 0.0
        for user in sorted(self._waiting.keys() - set(users.tolist())):  # out of every cell
            dropped += self._left_bits[user]
            over += self._close(user, (result.epoch - 1) * self._epoch_s, abandoned=True)
        cells = result.cells[users.searchsorted(service.arrivals[:, 0])].tolist()
        for (user, time_s, size, admitted), cell in zip(
            service.arrivals.tolist(), cells, strict=True
        ):
            row = {"user": int(user), "cell": cell, "bytes": int(size), "arrived_s": time_s}
            if admitted:
                self._waiting[int(user)].append(row)
            else:
                over.append(self._row(row, np.inf, 0) | {"dropped": 1})
                dropped += 8 * size
        for user, time_s in service.finished.tolist():
            row = self._waiting[int(user)].popleft()
            over.append(self._row(row, time_s, row["bytes"]) | {"finished_s": time_s})
        self._left_bits[users] = service.left_bits
        offered, queued = 8 * service.arrivals[:, 2].sum(), self._left_bits.sum()
        delivered = max(before + offered - dropped - queued, 0)
        bits = {"offered": offered, "delivered": delivered, "dropped": dropped, "queued": queued}
        return over, {f"{key}_mbit": x / 1e6 for key, x in bits.items()}

    def rest(self) -> list[Row]:
        """Return the rows of the packets that are still waiting when the run ends."""
        ended_s = self._epoch * self._epoch_s
        return [row for user in sorted(self._waiting) for row in self._close(user, ended_s, False)]

    def _close(self, user: int, ended_s: float, abandoned: bool) -> list[Row]:
        """Empty a user's queue. What it has got so far belongs to the packets at the front."""
        queue, rows = self._waiting.pop(user), []
        got = sum(row["bytes"] for row in queue) - self._left_bits[user] / 8
        for row in queue:
            rows.append(self._row(row, ended_s, min(max(got, 0), row["bytes"]), finished=False))
            rows[-1]["dropped"], got = 2 * abandoned, got - row["bytes"]
        self._left_bits[user] = 0
        return rows

    def _row(self, row: Row, ended_s: float, got: float, finished: bool = True) -> Row:
        """Complete the row of a packet that had `got` so many bytes when it was over."""
        taken_s, in_time = max(ended_s - row["arrived_s"], 1e-9), None
        if self._data.model == "xr":  # one that is cut short within its budget is not judged
            late = taken_s > self._data.xr_budget_ms / 1000
            in_time = not late if finished or late else None
        return row | {
            "delivered_bytes": got,
            "throughput_mbps": 8e-6 * got / taken_s,
            "in_time": in_time,
            "dropped": 0,
            "warm_up": row["arrived_s"] < self._data.warm_up_s,
            "epoch": self._epoch,
            "user_id": self._ids[row["user"]],
        }
