"""An emulated bad link. The receiver applies it, after it has measured the real one."""

from collections.abc import Iterable

import numpy as np

from sduscb.protocol.messages import CENTRAL_ID
from sduscb.scenario.testbed import Backhaul, Timing


def longest_wait(delays_ms: Iterable[float | None], timing: Timing) -> float:
    """Return how long a receiver waits for messages with these delays. None is a lost one."""
    window_ms = timing.exchange_window_ms
    return max(
        (window_ms if each is None else min(each, window_ms) for each in delays_ms), default=0
    )


class ImpairedLink:
    """One direction of an emulated link: a queue before a fixed bit rate, then loss, then delay.

    What happens to a message depends only on the seed, the link, the message's epoch and round, and
    the sizes sent before it. A later round is taken to begin when the link's last message arrived,
    or when the wait for it ended.

    Example:
        At 0.1 Mbit/s, 100 bytes take 8 ms on top of the link's delay.

        >>> link = ImpairedLink(Backhaul(delay_ms=2, bit_rate_mbps=0.1), 0, 0, 1, Timing())
        >>> link.carry(epoch=1, round_=1, wire_bytes=100)
        10.0
    """

    def __init__(
        self, backhaul: Backhaul, seed: int, sender: int, receiver: int, timing: Timing
    ) -> None:
        ends = tuple("central" if end == CENTRAL_ID else end for end in (sender, receiver))
        for link in backhaul.links:
            if (link.sender, link.receiver) == ends:
                overrides = link.model_dump(exclude={"sender", "receiver"}, exclude_none=True)
                backhaul = backhaul.model_copy(update=overrides)
        self._settings, self._timing = backhaul, timing
        self._is_steady = not (backhaul.loss or backhaul.jitter_ms or backhaul.bit_rate_mbps)
        self._stream = [sender + 1, receiver + 1, seed]
        self._free_at_ms = self._next_round_ms = 0.0

    def carry(self, epoch: int, round_: int, wire_bytes: int) -> float | None:
        """Send a message over the link. Returns its emulated delay in ms, or None if it is lost."""
        if self._is_steady:
            return self._settings.delay_ms
        epoch_ms = self._timing.epoch_ms
        now_ms = max(epoch * epoch_ms, self._next_round_ms)
        stream = [epoch, *self._stream, round_] if round_ > 1 else [epoch, *self._stream]
        delay = self._delay(now_ms, stream, wire_bytes)
        waited = longest_wait([delay], self._timing)
        self._next_round_ms = min(now_ms + waited, (epoch + 1) * epoch_ms)
        return delay

    def _delay(self, now_ms: float, stream: list[int], wire_bytes: int) -> float | None:
        """Return the delay in ms of a message sent at `now_ms`, or None. `stream` is its seed."""
        link = self._settings
        delay = link.delay_ms
        if link.bit_rate_mbps is not None:
            queued = max(self._free_at_ms - now_ms, 0)
            if queued > link.queue_ms:
                return None
            self._free_at_ms = now_ms + queued + wire_bytes * 8 / (link.bit_rate_mbps * 1000)
            delay += self._free_at_ms - now_ms
        if link.loss or link.jitter_ms:
            loss_draw, jitter = np.random.default_rng(stream).random(2).tolist()
            return None if loss_draw < link.loss else delay + jitter * link.jitter_ms
        return delay
