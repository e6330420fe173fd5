"""The receiving side of a process's backhaul: check each frame, impair it, and deliver it."""

import functools
import math
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import msgspec

from bs_node.backhaul import frames
from bs_node.backhaul.impairment import ImpairedLink, longest_wait
from bs_node.backhaul.messages import Heard
from sduscb.geometry import Floats, Site
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.messages import CentralWelcome, process_name


class Stamp(NamedTuple):
    """When a frame came off its socket: on the process's own clock, and on `time.monotonic()`."""

    own_ns: int
    local_s: float


class Delivery(NamedTuple):
    """A round's messages, and for each sender the locations in its message, `[places, 2]`, in m."""

    heard: Heard
    places: dict[int, Floats]


class _Arrival(msgspec.Struct):
    """A frame that has been accepted.

    Attributes:
        sender, epoch, round: As in the frame.
        data: Its bytes.
        wire_bytes: Its size on the wire.
        unread: The decoded frame, until it is first delivered. A scheme may write to what it is
            given, so any later delivery decodes `data` again.
        times_ns: When it was sent and when it came, each on its own process's clock; None without
            sockets.
        delay_ms: Its emulated delay, or None if it is lost.
        due: In real time, the `time.monotonic()` at which it is through its emulated link.
        on_time: Whether it was delivered in its own epoch.
    """

    sender: int
    epoch: int
    round: int
    data: bytes
    wire_bytes: int
    unread: frames.Frame | None
    times_ns: tuple[int, int] | None
    delay_ms: float | None
    due: float
    on_time: bool = False


class Mailbox:
    """Keeps the peers' recent messages, and says which of them are usable in a round.

    With a `lead`, a message is meant for so many epochs after it was sent, and is new until then.

    Args:
        me: This process's cell number, or `CENTRAL_ID`.
        senders: Each peer's site, or None where that is not known.
        settings: The run's timing and backhaul impairments.
        limit: The scheme's largest frame, in bytes.
        check: The scheme's own test of a message and its sender.
        wire_bytes: Gives a frame's size on the wire from its own size.

    Attributes:
        senders: As given, in ascending order.
        newest: The epoch and round of each sender's last frame.
    """

    def __init__(
        self,
        me: int,
        senders: Mapping[int, Site | None],
        settings: CentralWelcome,
        limit: int,
        check: Callable[[Any, int], bool],
        wire_bytes: Callable[[int], int],
        lead: int = 0,
    ) -> None:
        self.lead, self._epochs = lead, settings.epochs
        self.senders = dict(sorted(senders.items()))
        self._me, self._timing = me, settings.timing
        self._limit, self._check = limit, check
        self._wire_bytes = functools.lru_cache(64)(wire_bytes)
        self._links = {
            sender: ImpairedLink(
                settings.backhaul, settings.backhaul_seed, sender, me, settings.timing
            )
            for sender in senders
        }
        kept = self._timing.location_max_age_epochs + lead + 3
        # The last few arrivals, by sender and round.
        self._recent: defaultdict[tuple[int, int], deque[_Arrival]] = defaultdict(
            lambda: deque(maxlen=kept)
        )
        self.newest = dict.fromkeys(self.senders, (0, 0))
        # Each sender, epoch and round that is known to bring no message.
        self._nothing: set[tuple[int, int, int]] = set()
        self._unreported: list[_Arrival] = []

    def accept(
        self, sender: int, data: bytes, current_epoch: int, stamp: Stamp | None = None
    ) -> None:
        """Take in a frame that came over the link from `sender`. Without sockets it has no `stamp`.

        Raises:
            DroppedError: The frame is too large, malformed, repeated, wrongly addressed, or for an
                epoch or round that cannot be.
        """
        if len(data) > self._limit:
            raise DroppedError("oversized", f"{len(data)} bytes, and the limit is {self._limit}")
        frame = frames.decode(data, self.senders[sender])
        receiver, claimed, epoch, sent_ns, round_, message, _ = frame
        if claimed != sender or receiver not in (None, self._me):
            raise DroppedError(
                "forbidden", f"it claims to be from {process_name(claimed)}, or is for another"
            )
        if not (1 <= epoch <= current_epoch + 1 and 1 <= round_ <= frames.MAX_ROUNDS):
            raise DroppedError("wrong_epoch", f"it is for round {round_} of epoch {epoch}")
        if (epoch, round_) <= self.newest[sender]:
            raise DroppedError("repeated", f"round {round_} of epoch {epoch} has had its message")
        # Even if it fails the check, no one need wait for it.
        self.newest[sender] = epoch, round_
        if not self._check(message, sender):
            raise DroppedError("malformed", "it fails the scheme's own check")
        wire_bytes = self._wire_bytes(len(data))
        delay_ms = self._links[sender].carry(epoch, round_, wire_bytes)
        times_ns = None if stamp is None else (sent_ns, stamp.own_ns)
        due = math.inf if stamp is None or delay_ms is None else stamp.local_s + delay_ms / 1000
        arrival = _Arrival(sender, epoch, round_, data, wire_bytes, frame, times_ns, delay_ms, due)
        self._recent[sender, round_].append(arrival)
        self._unreported.append(arrival)

    def accept_nothing(self, sender: int, epoch: int, round_: int) -> None:
        """Take note that `sender` has no message for this round."""
        self._nothing.add((sender, epoch, round_))

    def awaited(self, epoch: int, round_: int) -> list[int]:
        """Return the senders from whom this round's message may still come."""
        if (epoch := epoch - self.lead) < 1:
            return []
        return [
            sender
            for sender, newest in self.newest.items()
            if newest < (epoch, round_) and (sender, epoch, round_) not in self._nothing
        ]

    def last_due(self, epoch: int, round_: int) -> float:
        """Return when this round's messages so far will all be through their emulated links.

        It is a `time.monotonic()`, for use in real time: infinite if one of them is lost, and 0 if
        none has come.
        """
        return max([each.due for each in self._of_round(epoch, round_)], default=0.0)

    def collect(self, epoch: int, round_: int, deadline: float | None = None) -> Delivery:
        """Return each sender's newest message of this round that is in time and not too old.

        In real time, a message is in time if it is through its emulated link by `deadline`. Without
        a deadline, lateness is judged by the emulated delay alone, so that lockstep is repeatable.
        """
        timing, meant = self._timing, epoch - self.lead
        oldest, epoch_ms = meant - timing.location_max_age_epochs, timing.epoch_ms
        window_ms = 0 if self.lead else timing.exchange_window_ms
        heard, places = Heard({}, {}), {}
        for sender, site in self.senders.items():
            for arrival in reversed(self._recent[sender, round_]):
                if arrival.delay_ms is None or not oldest <= arrival.epoch <= meant:
                    continue
                if deadline is None:
                    in_time = arrival.delay_ms <= (epoch - arrival.epoch) * epoch_ms + window_ms
                else:
                    in_time = arrival.due <= deadline
                if in_time:
                    frame = arrival.unread or frames.decode(arrival.data, site)
                    arrival.unread = None
                    arrival.on_time |= arrival.epoch == meant
                    heard[sender], heard.ages[sender] = frame.message, meant - arrival.epoch
                    if frame.places is not None:
                        places[sender] = frame.places
                    break
        return Delivery(heard, places)

    def waited_ms(self, epoch: int, round_: int) -> float:
        """Return how long the emulated links kept this round waiting: at most the window."""
        if self.lead:
            return 0.0
        return longest_wait([each.delay_ms for each in self._of_round(epoch, round_)], self._timing)

    def _of_round(self, epoch: int, round_: int) -> list[_Arrival]:
        """Return a round's messages so far."""
        found = []
        for sender in self.senders:
            for each in reversed(self._recent[sender, round_]):
                if each.epoch < epoch:
                    break
                if each.epoch == epoch:
                    found.append(each)
        return found

    def report(self, up_to_epoch: int) -> list[Any]:
        """Return the rows of `Traffic.received` for the messages up to `up_to_epoch`, each once.

        A later message waits for a later report, as it may yet be delivered on time.
        """
        up_to_epoch -= 0 if up_to_epoch == self._epochs else self.lead
        done = [each for each in self._unreported if each.epoch <= up_to_epoch]
        if self.lead and up_to_epoch + self.lead > self._epochs:
            for each in done:  # one for an epoch after the run's last is judged by its delay
                if each.epoch + self.lead > self._epochs and each.delay_ms is not None:
                    each.on_time = each.delay_ms <= self.lead * self._timing.epoch_ms
        self._unreported = [each for each in self._unreported if each.epoch > up_to_epoch]
        if self._nothing:
            self._nothing = {each for each in self._nothing if each[1] > up_to_epoch}
        return [
            (
                each.sender,
                each.epoch,
                each.round,
                len(each.data),
                each.wire_bytes,
                each.times_ns,
                each.delay_ms or 0.0,
                "lost" if each.delay_ms is None else "on_time" if each.on_time else "late",
            )
            for each in done
        ]
