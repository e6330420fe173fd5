"""The slots of one epoch, for all cells at once, since a beam that falls silent helps the others.

A *listener* is a user who has a beam at some time in the epoch. In each downlink slot:

1. A listener's beam is on if there is something to send to it.
2. If that set of beams has changed, or the channel's instant has, the SINRs are worked out again.
3. Each beam that is on carries one block: at Shannon's rate, or by NR's link adaptation.
"""

import math
from typing import NamedTuple

import numpy as np

from channel_server.emulation.reception import Heard
from channel_server.mac.harq import Links, has_block, in_order, send_block
from channel_server.mac.nr import MODULATIONS, McsTable, effective_db
from sduscb.arrays import Cube, FlagMatrix, FlagVector, IndexVector, Matrix, Vector
from sduscb.compiled import compiled, in_place


class Frame(NamedTuple):
    """An epoch's slots, and what one can carry.

    Attributes:
        first: The number of its first slot in the run.
        shares: `[slots]`. The share of each one's symbols that are downlink.
        instants: The number of the channel's instants in the epoch.
        elements: The resource elements that a whole slot has for data. At Shannon's rate, it is
            the slot's length times the bandwidth and `radio.efficiency`.
        is_nr: Whether the link is NR's, and not Shannon's.
        report_slots: How many slots old a user's report is when it is used.
        least_sinr, most_sinr: The linear limits on the SINR at Shannon's rate.
    """

    first: int
    shares: Vector
    instants: int
    elements: float
    is_nr: bool
    report_slots: int
    least_sinr: float
    most_sinr: float


class Air(NamedTuple):
    """What the listeners would receive of each *source*: a beam, or beams that are always on.

    Attributes:
        before: Of the old beams, which stay on until their cells' new ones take over. It has only
            the instants until then.
        after: Of the new beams. Their sources are counted on from the old ones.
        weak_gains: `[sites, listeners]`. The gains of the weak links, or no rows if none is to add.
        always_on: Whether the sources are on whatever the queues hold.
        old, new: `[listeners]`. The source that is each one's own beam, before and after its cell's
            new beams take over; or −1.
        takeover: `[listeners]`. The slot in which they do; or −1 if the cell keeps its beams.
        predicted_db: `[listeners, modulations]`. The effective SINR that its station expects of the
            new beam, which stands in until a report has come.
    """

    before: Heard
    after: Heard
    weak_gains: Matrix
    always_on: bool
    old: IndexVector
    new: IndexVector
    takeover: IndexVector
    predicted_db: Matrix


class Played(NamedTuple):
    """What came of an epoch's slots. `play` fills it in.

    Attributes:
        reached: `[slots, listeners]`. Up to where each has its whole stream after each slot, in
            bits.
        room: `[slots, listeners]`. At Shannon's rate, the bits that each slot could carry.
        sending: `[slots, listeners]`. Whether each one's beam was on.
        sums: `[listeners, 3]`. Over those slots, the sums of the mean ln(1 + SINR), of the mean
            power from other cells, and of 1.
        counts: `[listeners, 4]`. Of NR's blocks, as `channel_server.mac.harq` lists them.
    """

    reached: Matrix
    room: Matrix
    sending: FlagMatrix
    sums: Matrix
    counts: Matrix

    @classmethod
    def empty(cls, slots: int, listeners: int) -> "Played":
        """Return one in which nothing has happened."""
        reached, room = np.zeros((2, slots, listeners))
        sending = np.zeros((slots, listeners), bool)
        return cls(reached, room, sending, np.zeros((listeners, 3)), np.zeros((listeners, 4)))


@compiled
def instant_of(frame: Frame, t: int) -> int:
    """Return the channel's instant that holds in the slot `t`."""
    return (2 * t + 1) * frame.instants // (2 * len(frame.shares))


@compiled
def play(
    frame: Frame,
    air: Air,
    table: McsTable,
    links: Links,
    users: IndexVector,
    arrived: Matrix,
    draws: Matrix,
    played: Played,
) -> None:
    """Play the slots, and update `links` and `played`.

    Args:
        users: `[listeners]`. Their numbers.
        arrived: `[slots, listeners]`. How many bits of each one's stream have come when a slot
            begins.
        draws: `[slots, listeners]`. Uniform numbers, for NR's block errors.
    """
    slots, L, S = len(frame.shares), len(users), air.after.powers.shape[2]
    own, instant = np.full(L, -1), -1
    on = np.zeros((2, len(air.before.sites) + len(air.after.sites)), np.bool_)
    sinr, means = np.zeros((L, S)), np.zeros((L, 3))
    powers, radiated = np.empty((3, S)), np.empty(len(air.weak_gains))
    effective: Matrix = np.zeros((L, MODULATIONS))
    measured = np.empty((slots, L, MODULATIONS))
    for t in range(slots):
        if frame.is_nr:
            _take_feedback(frame, air, links, users, t, measured)
        changed = _switch_beams(frame, air, table, links, users, t, arrived, own, on, played)
        now = instant_of(frame, t)
        if changed or now != instant:
            instant = now
            _receive(frame, air, on[0], own, instant, sinr, means, powers, radiated)
            if frame.is_nr:
                effective = effective_db(table, sinr)
        _carry(frame, table, links, users, t, arrived, draws, means, effective, measured, played)
    for k in range(L):
        if not played.sums[k, 2]:  # it was sent nothing, so what it could have had stands in
            played.sums[k, 0], played.sums[k, 1], played.sums[k, 2] = means[k, 0], means[k, 1], 1


@in_place
def _take_feedback(
    frame: Frame, air: Air, links: Links, users: IndexVector, t: int, measured: Cube
) -> None:
    """Give the stations the ACKs, NACKs and reports that reach them in the slot `t`.

    `measured` is `[slots, listeners, modulations]`: the effective SINRs of the slots before.
    """
    step, then = (frame.first + t) % links.steps_db.shape[1], t - frame.report_slots
    for k in range(len(users)):
        user, takeover = users[k], air.takeover[k]
        links.offset_db[user] += links.steps_db[user, step]
        links.steps_db[user, step] = 0.0
        for m in range(MODULATIONS):
            if t == takeover:
                links.reports_db[user, m] = air.predicted_db[k, m]
            elif then >= (takeover if t > takeover >= 0 else 0):
                links.reports_db[user, m] = measured[then, k, m]


@in_place
def _switch_beams(
    frame: Frame,
    air: Air,
    table: McsTable,
    links: Links,
    users: IndexVector,
    t: int,
    arrived: Matrix,
    own: IndexVector,
    on: FlagMatrix,
    played: Played,
) -> bool:
    """Update each listener's `own` source, and in `on[0]` which sources are on in the slot `t`.

    It returns whether either has changed. An uplink slot leaves `on[0]` as it was.
    """
    share, changed = frame.shares[t], False
    for source in range(on.shape[1]):
        on[1, source] = air.always_on
    for k in range(len(users)):
        source = air.new[k] if t >= air.takeover[k] else air.old[k]
        changed, own[k] = changed or source != own[k], source
        if source >= 0 and share > 0:
            played.sending[t, k] = has_block(
                links, table, users[k], frame.first + t, share, arrived[t, k]
            )
            on[1, source] |= played.sending[t, k]
    for source in range(on.shape[1] if share > 0 else 0):
        changed, on[0, source] = changed or on[0, source] != on[1, source], on[1, source]
    return changed


@in_place
def _carry(
    frame: Frame,
    table: McsTable,
    links: Links,
    users: IndexVector,
    t: int,
    arrived: Matrix,
    draws: Matrix,
    means: Matrix,
    effective: Matrix,
    measured: Cube,
    played: Played,
) -> None:
    """Send a block on every beam that is on in the slot `t`, and let the listeners measure."""
    for k in range(len(users)):
        user, data = users[k], arrived[t, k]
        for m in range(MODULATIONS):
            measured[t, k, m] = effective[k, m]
        if played.sending[t, k]:
            played.sums[k, 0] += means[k, 0]
            played.sums[k, 1] += means[k, 1]
            played.sums[k, 2] += 1
            if frame.is_nr:
                slot, share, draw = frame.first + t, frame.shares[t], draws[t, k]
                send_block(
                    links,
                    table,
                    user,
                    slot,
                    share,
                    frame.elements,
                    data,
                    effective[k],
                    draw,
                    played.counts[k],
                )
            else:
                played.room[t, k] = frame.elements * means[k, 2]
                links.sent[user] = min(links.sent[user] + played.room[t, k], data)
        played.reached[t, k] = in_order(links, user)


@in_place
def _add_heard(
    heard: Heard, on: FlagVector, k: int, own: int, instant: int, powers: Matrix
) -> None:
    """Add what listener `k` hears to `powers`, `[3, subbands]`, in the order of `Received`.

    Its `own` source counts whether or not it is `on`.
    """
    columns = heard.sources.shape[1]
    for column in range(columns if instant < len(heard.powers) else 0):
        source = heard.sources[k, column]
        if source >= 0 and (on[source] or source == own):
            kind = 0 if source == own else 1 + heard.foreign[k, column]
            for s in range(powers.shape[1]):
                powers[kind, s] += heard.powers[instant, k * columns + column, s]


@in_place
def _receive(
    frame: Frame,
    air: Air,
    on: FlagVector,
    own: IndexVector,
    instant: int,
    sinr: Matrix,
    means: Matrix,
    powers: Matrix,
    radiated: Vector,
) -> None:
    """Write each listener's `sinr` in each subband, as if its own beam were on.

    `means` gets three means over the subbands: of ln(1 + SINR), of the power from other cells, and
    at Shannon's rate of log₂(1 + SINR) within the limits. `powers`, `[3, subbands]`, is room for
    what one listener hears, and `radiated`, `[sites]`, for what each site sends over weak links.
    """
    S, olds = sinr.shape[1], len(air.before.sites)
    for site in range(len(radiated)):
        radiated[site] = 0.0
    for source in range(len(on) if len(radiated) else 0):
        heard, index = (air.before, source) if source < olds else (air.after, source - olds)
        radiated[heard.sites[index]] += heard.radiated[index] * on[source]
    for k in range(len(own)):
        weak = 0.0
        for site in range(len(radiated)):
            weak += air.weak_gains[site, k] * radiated[site]
        for s in range(S):
            powers[0, s], powers[1, s], powers[2, s] = 0.0, 0.0, weak
        if own[k] >= 0:
            _add_heard(air.before, on, k, own[k], instant, powers)
            _add_heard(air.after, on[olds:], k, own[k] - olds, instant, powers)
        product, nats, foreign, limited = 1.0, 0.0, 0.0, 0.0
        for s in range(S if own[k] >= 0 else 0):
            sinr[k, s] = powers[0, s] / (1 + powers[1, s] + powers[2, s])
            product, foreign = product * (1 + sinr[k, s]), foreign + powers[2, s]
            if product > 1e200 or s == S - 1:  # one logarithm serves many subbands
                product, nats = 1.0, nats + math.log(product)
            if not frame.least_sinr <= sinr[k, s] <= frame.most_sinr:
                kept = frame.most_sinr if sinr[k, s] > frame.most_sinr else 0.0
                limited += math.log1p(sinr[k, s]) - math.log1p(kept)
        means[k, 0], means[k, 1] = nats / S, foreign / S
        means[k, 2] = max(nats - limited, 0.0) / S / math.log(2)
