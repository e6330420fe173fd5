"""An emulated bad link. The receiver applies it, after it has measured the real one."""

import numpy as np

from sduscb.protocol.messages import CENTRAL_ID
from sduscb.scenario.testbed import Backhaul


class ImpairedLink:
    """One direction: a queue in front of a fixed bit rate, then loss, then delay and jitter.

    A message's fate depends only on the seed, the link, its epoch and the sizes sent before it.
    """

    def __init__(self, backhaul: Backhaul, seed: int, sender: int, receiver: int, epoch_ms: float) -> None:
        ends = tuple("central" if end == CENTRAL_ID else end for end in (sender, receiver))
        for link in backhaul.links:
            if (link.sender, link.receiver) == ends:
                backhaul = backhaul.model_copy(
                    update=link.model_dump(exclude={"sender", "receiver"}, exclude_none=True)
                )
        self._settings, self._epoch_ms = backhaul, epoch_ms
        self._stream = [sender + 1, receiver + 1, seed]
        self._free_at_ms = 0.0

    def carry(self, epoch: int, wire_bytes: int) -> float | None:
        """The emulated delay `[ms]` of the message of `epoch`, or None if it is lost."""
        link = self._settings
        delay = link.delay_ms
        if link.bit_rate_mbps is not None:
            now = epoch * self._epoch_ms
            queued = max(self._free_at_ms - now, 0)
            if queued > link.queue_ms:
                return None
            self._free_at_ms = now + queued + wire_bytes * 8 / (link.bit_rate_mbps * 1000)
            delay += self._free_at_ms - now
        if link.loss or link.jitter_ms:
            luck, jitter = np.random.default_rng([epoch, *self._stream]).random(2).tolist()
            return None if luck < link.loss else delay + jitter * link.jitter_ms
        return delay
