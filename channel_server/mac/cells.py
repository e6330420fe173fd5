"""All cells' slots in an epoch: from the beams and the queues, to the bits that users get."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from channel_server.emulation.reception import Receiver
from channel_server.emulation.sampling import Samples
from channel_server.emulation.snapshot import Beams, Snapshot
from channel_server.mac.arrivals import Arrivals
from channel_server.mac.harq import Links
from channel_server.mac.nr import MODULATIONS, effective_db, mcs_table, resource_blocks
from channel_server.mac.queues import Queues
from channel_server.mac.slots import Air, Frame, Played, instant_of, play
from sduscb.geometry import Complexes, Flags, Floats, Indices
from sduscb.protocol.messages import Service
from sduscb.roster import rows_in
from sduscb.scenario import Scenario
from sduscb.scenario.service import MAX_SLOTS

_SYMBOLS = {"D": 14, "S": 10, "U": 0}  # of a slot's 14 that are downlink
_FLUID_SLOT_MS = 0.125  # the step in which beams fall silent and wake, at Shannon's rate
_MEASURED_SUBBANDS = 4  # on which a user without a beam measures the interference


class Served(NamedTuple):
    """What the listeners got in an epoch.

    Attributes:
        rows: `[listeners]`. Their rows in the snapshot.
        rates: `[listeners]`. The bits that they decoded, over the bandwidth and the epoch.
        sinr: `[listeners]`. The steady SINR of the same capacity as theirs while their beams were
            on.
        interference: `[listeners]`. The mean power from other cells in that time, over the noise.
        service: What the orchestrator is told of the queues and blocks.
    """

    rows: Indices
    rates: Floats
    sinr: Floats
    interference: Floats
    service: Service


class Mac:
    """The queues and links of a run's `population` users.

    `arrivals` is None for a full buffer, which is a queue that never empties.
    """

    def __init__(
        self, scenario: Scenario, population: int, receiver: Receiver, arrivals: Arrivals | None
    ) -> None:
        self._scenario, self._receiver, self._arrivals = scenario, receiver, arrivals
        link, epoch_ms = scenario.link, scenario.timing.epoch_ms
        self._is_nr, self._epoch_s = link.model == "nr", epoch_ms / 1000
        self._table = mcs_table()  # now, since it would make the first epoch late in real time
        slot_ms = link.slot_ms if self._is_nr else _FLUID_SLOT_MS
        self._slots = min(math.ceil(epoch_ms / slot_ms - 1e-9), MAX_SLOTS)
        if not self._is_nr:  # every instant then has as many slots
            self._slots += -self._slots % scenario.air.instants
        self._slot_s = self._epoch_s / self._slots
        feedback = self._in_slots(link.harq_delay_ms / 1000) if self._is_nr else 0
        self._links = Links.new(population, feedback, link.target_bler)
        self._queues = Queues(population, 8e6 * scenario.data.queue_mb)
        self._decoded, self._cells = np.zeros(population), np.full(population, -1)
        self._present: Indices = np.empty(0, np.int64)
        # The last epoch's beams, whose owners are users' numbers, and those still on at its end.
        none = np.empty((0, scenario.radio.tx_antennas), complex)
        self._last = self._lit = Beams(self._present, none, self._present)

    def backlog_bits(self, users: Indices) -> Floats | None:
        """Return the bits that each of `users` has yet to get; None if the buffers are full."""
        return self._queues.taken[users] - self._decoded[users] if self._arrivals else None

    def head_ages_ms(self, users: Indices, epoch: int) -> Floats:
        """Return how long the oldest packet of each of `users` has waited when `epoch` begins."""
        return 1000 * self._queues.head_ages_s(users, (epoch - 1) * self._epoch_s)

    def serve(
        self,
        epoch: int,
        now: Snapshot,
        sent: Beams,
        ready_s: dict[int, float],
        samples: Samples,
        csi: Callable[[int], Complexes],
        rng: np.random.Generator,
    ) -> Served:
        """Play the slots of `epoch`.

        Args:
            epoch, now: The epoch's number, and its users and paths.
            sent: All cells' beams.
            ready_s: For each cell whose beams are new, how long after the epoch's start they were
                ready. With finite data, its last ones stay on until then.
            samples: The points at which the channel is taken.
            csi: Gives what a cell knows of its users' channels, `[subbands, users, antennas]`.
            rng: For the block errors.
        """
        start_s, backlog = (epoch - 1) * self._epoch_s, self.backlog_bits(now.users)
        self._follow(now)
        frame, takeover = self._frame(epoch), np.full(len(now.cell_rows), -1)
        for cell, each in ready_s.items():
            takeover[cell] = self._in_slots(each) if self._arrivals else 0
        rows, air = self._air(frame, now, sent, takeover, samples, csi)
        users, played = now.users[rows], Played.empty(self._slots, len(rows))
        packets, arrived = self._take_arrivals(now, users, start_s)
        draws = rng.random((self._slots, len(rows) * self._is_nr))
        before = self._links.sent[users]
        play(frame, air, self._table, self._links, users, arrived, draws, played)

        bits = self._links.decoded(users) - self._decoded[users]
        self._decoded[users] += bits
        reached = np.vstack([before, played.reached])
        finished: Floats = np.empty((0, 2))
        if self._arrivals:
            self._decoded[users] = self._links.decoded(users)  # so that no rounding is left over
            finished = self._queues.finish(users, reached, played.room, start_s, self._slot_s)
        busy = self._remember(frame, now, sent, rows, played)
        blocks = np.zeros((len(now.cell_rows), 4))
        np.add.at(blocks, now.serving.cells[rows], played.counts)
        nats, interference = played.sums.T[:2] / played.sums[:, 2]
        left = self.backlog_bits(now.users)
        service = Service(busy, blocks if self._is_nr else None, backlog, left, packets, finished)
        return Served(
            rows, bits / self._band_hz / self._epoch_s, np.expm1(nats), interference, service
        )

    @property
    def _band_hz(self) -> float:
        return 1e6 * (self._scenario.radio.bandwidth_mhz or 0.0)

    def _in_slots(self, seconds: float) -> int:
        """Return a time as whole slots, rounded up."""
        return math.ceil(seconds / self._slot_s - 1e-9)

    def _frame(self, epoch: int) -> Frame:
        """Return the slots of `epoch`. The TDD pattern runs on from one epoch to the next."""
        scenario, first = self._scenario, (epoch - 1) * self._slots
        link, radio = scenario.link, scenario.radio
        if not self._is_nr:
            elements = self._band_hz * self._slot_s * radio.efficiency
            least = 0.0 if radio.min_sinr_db is None else 10 ** (radio.min_sinr_db / 10)
            most = math.inf if radio.max_sinr_db is None else 10 ** (radio.max_sinr_db / 10)
            whole = np.ones(self._slots)
            return Frame(first, whole, scenario.air.instants, elements, False, 1, least, most)
        pattern = np.array([_SYMBOLS[each] / 14 for each in link.pattern])
        shares = pattern.take(first + np.arange(self._slots), mode="wrap")
        blocks = resource_blocks(self._band_hz / 1e6, link.subcarrier_khz)
        elements = blocks * 12 * 14 * (1 - link.overhead)
        age = max(self._in_slots(link.report_delay_ms / 1000), 1)
        return Frame(first, shares, scenario.air.instants, elements, True, age, 0.0, math.inf)

    def _follow(self, now: Snapshot) -> None:
        """Restart the blocks of users who have changed cells, and forget those who have left."""
        gone = self._present[:0]
        if self._present.tobytes() != now.users.tobytes():
            gone, self._present = np.setdiff1d(self._present, now.users), now.users
        for user in [*gone, *now.users[self._cells[now.users] != now.serving.cells]]:
            self._links.give_up(user)
        for user in gone.tolist():
            self._queues.clear(user)
            self._links.again[user] = 0
            self._links.sent[user] = self._decoded[user] = self._queues.taken[user]
        self._cells[now.users] = now.serving.cells

    def _take_arrivals(
        self, now: Snapshot, users: Indices, start_s: float
    ) -> tuple[Floats, Floats]:
        """Queue the epoch's packets.

        Returns:
            Them, as `Service.arrivals`; and the length of the stream of each of `users` when each
            slot begins, `[slots, users]`.
        """
        if self._arrivals is None:
            return np.empty((0, 4)), np.full((self._slots, len(users)), np.inf)
        growth = np.zeros((self._slots + 1, len(now.users)))
        growth[0] = self._queues.taken[now.users]
        packets = self._arrivals(now.users, start_s, start_s + self._epoch_s)
        packets = packets[packets[:, 1].argsort(kind="stable")]
        admitted = self._queues.admit(packets, self._decoded)
        who, times_s, sizes = packets[admitted].T
        slots = np.ceil((times_s - start_s) / self._slot_s - 1e-9).clip(0, self._slots).astype(int)
        np.add.at(growth, (slots, now.users.searchsorted(who)), 8 * sizes)
        arrived = growth[:-1].take(now.users.searchsorted(users), axis=1).cumsum(axis=0)
        return np.column_stack([packets, admitted]), arrived

    def _air(
        self,
        frame: Frame,
        now: Snapshot,
        new: Beams,
        takeover: Indices,
        samples: Samples,
        csi: Callable[[int], Complexes],
    ) -> tuple[Indices, Air]:
        """Return the listeners' rows in the snapshot, and what they would receive.

        `takeover`, `[cells]`, is the slot in which each cell's `new` beams come on, or −1 if they
        are not new.
        """
        old = self._still_on(now, takeover > 0)
        own = np.full((2, len(now.users) + 1), -1)  # the last column takes the beams of nobody
        own[0, old.owners], own[1, new.owners] = (np.arange(len(each.cells)) for each in (old, new))
        (rows,) = (own[:, :-1].max(axis=0) >= 0).nonzero()
        (own_old, own_new), slots = own.take(rows, axis=1), takeover[now.serving.cells[rows]]
        predicted_db = np.zeros((len(rows), MODULATIONS))
        if self._is_nr:
            fresh = (own_new >= 0) & (slots >= 0)
            predicted_db[fresh] = self._predict(now, new, own_new[fresh], samples, csi)
        # Old beams count until the first downlink slot in which all have been replaced.
        latest = max(int(takeover.max()), 0)
        latest += int(np.append(frame.shares[latest:] > 0, True).argmax())
        early = samples._replace(times_s=samples.times_s[: instant_of(frame, latest) + 1])
        before = self._receiver.hear_each(now, rows, (own_old >= 0) | (slots < latest), old, early)
        if self._arrivals is None:
            after, own_new = self._receiver.hear_all(now, rows, new, samples), np.zeros_like(rows)
            weak_gains = np.empty((0, len(rows)))
        else:
            wanted = (own_new >= 0) | (slots > takeover.min())
            after = self._receiver.hear_each(now, rows, wanted, new, samples)
            weak_gains = now.weak_gains.take(rows, axis=1)
        own_new = np.where(own_new >= 0, len(old.cells) + own_new, -1)
        always_on = self._arrivals is None
        return rows, Air(
            before, after, weak_gains, always_on, own_old, own_new, slots, predicted_db
        )

    def _still_on(self, now: Snapshot, late: Flags) -> Beams:
        """Return the last beams of the `late` cells, `[cells]`. Users who have left own none."""
        cells, vectors, users = self._last.only(late[self._last.cells])
        rows = rows_in(now.users, users)
        homes = np.append(np.where(now.serving.attached, now.serving.cells, -1), -1)
        return Beams(cells, vectors, np.where(homes[rows] == cells, rows, -1))

    def _predict(
        self,
        now: Snapshot,
        sent: Beams,
        fresh: Indices,
        samples: Samples,
        csi: Callable[[int], Complexes],
    ) -> Floats:
        """Return the effective SINR that stations expect of the beams `sent[fresh]`, in dB.

        A station knows its own beams and the sounded channels. From other cells it expects what
        each user has measured of the beams that were on before, which a user without data reports
        too. The result is `[beams, modulations]`.
        """
        step = -(-samples.frequencies_hz.shape[1] // _MEASURED_SUBBANDS)
        at_start = Samples(np.zeros(1), np.ascontiguousarray(samples.frequencies_hz[:, ::step]))
        rows, cells = sent.owners[fresh], sent.cells[fresh]
        noise = 1 + self._receiver.interference(now, rows, self._lit, at_start)
        sinr = np.empty((len(rows), self._scenario.air.sounded))
        for cell in set(cells.tolist()):
            (own,) = (cells == cell).nonzero()
            first, end = sent.cells.searchsorted([cell, cell + 1])
            channels = csi(cell).take(now.cell_rows[cell].searchsorted(rows[own]), axis=1)
            amplitudes = channels.reshape(-1, channels.shape[2]) @ sent.vectors[first:end].conj().T
            powers = np.abs(amplitudes.reshape(len(channels), len(own), end - first)) ** 2
            wanted = powers[:, np.arange(len(own)), fresh[own] - first]
            sinr[own] = (wanted / (np.maximum(powers.sum(axis=2) - wanted, 0) + noise[own])).T
        return effective_db(self._table, sinr)

    def _remember(
        self, frame: Frame, now: Snapshot, sent: Beams, rows: Indices, played: Played
    ) -> Floats:
        """Keep the beams for the next epoch, and return each cell's busy share of the downlink."""
        sending, owned = played.sending[frame.shares > 0], sent.only(sent.owners >= 0)
        at_end = np.zeros(len(now.users), bool)
        at_end[rows] = sending[-1:].any(axis=0)
        self._last = owned._replace(owners=now.users[owned.owners])
        lit = owned.only(at_end[owned.owners])
        self._lit = lit._replace(owners=np.full(len(lit.cells), -1))

        busy = np.zeros((len(now.cell_rows), len(sending)), bool)
        slots, listeners = sending.nonzero()
        busy[now.serving.cells[rows][listeners], slots] = True
        shares: Floats = busy.sum(axis=1) / max(len(sending), 1)
        return shares
