"""An emulated bad link. The receiver applies it, after it has measured the real one."""

import numpy as np

from sduscb.protocol.messages import CENTRAL_ID
from sduscb.scenario.testbed import Backhaul, Timing


class ImpairedLink:
    """One direction: a queue in front of a fixed bit rate, then loss, then delay and jitter.

    A message's fate depends only on the seed, the link, its epoch and round, and the sizes sent before it. A later
    round is taken to begin when the link's last message arrived, or when the wait for it ended.
    """

    def __init__(
        self, backhaul: Backhaul, seed: int, sender: int, receiver: int, timing: Timing
    ) -> None:
        ends = tuple("central" if end == CENTRAL_ID else end for end in (sender, receiver))
        for link in backhaul.links:
            if (link.sender, link.receiver) == ends:
                backhaul = backhaul.model_copy(
                    update=link.model_dump(exclude={"sender", "receiver"}, exclude_none=True)
                )
        self._settings, self._timing = backhaul, timing
        self._stream = [sender + 1, receiver + 1, seed]
        self._free_at_ms = self._next_round_ms = 0.0

    def carry(self, epoch: int, round_: int, wire_bytes: int) -> float | None:
        """The emulated delay `[ms]` of this round's message, or None if it is lost."""
        epoch_ms, window_ms = self._timing.epoch_ms, self._timing.exchange_window_ms
        now_ms = max(epoch * epoch_ms, self._next_round_ms)
        delay = self._delay(now_ms, [epoch, *self._stream, *[round_] * (round_ > 1)], wire_bytes)
        waited = window_ms if delay is None else min(delay, window_ms)
        self._next_round_ms = min(now_ms + waited, (epoch + 1) * epoch_ms)
        return delay

    def _delay(self, now_ms: float, stream: list[int], wire_bytes: int) -> float | None:
        link = self._settings
        delay = link.delay_ms
        if link.bit_rate_mbps is not None:
            queued = max(self._free_at_ms - now_ms, 0)
            if queued > link.queue_ms:
                return None
            self._free_at_ms = now_ms + queued + wire_bytes * 8 / (link.bit_rate_mbps * 1000)
            delay += self._free_at_ms - now_ms
        if link.loss or link.jitter_ms:
            luck, jitter = np.random.default_rng(stream).random(2).tolist()
            return None if luck < link.loss else delay + jitter * link.jitter_ms
        return delay
