"""What scheduled users receive of all cells' beams: the terms of Eq. (4).

The work would grow with the square of the cells. So only the links of the snapshot, which are from
a user's strongest sites, are worked out beam by beam. Each other cell adds its mean interference:
the gain of its link, times the power that its beams radiate towards the horizon, averaged over all
azimuths.
"""

import math
from typing import NamedTuple

import numpy as np

from channel_server.channels import Paths
from channel_server.emulation.sampling import Samples
from channel_server.emulation.snapshot import Beams, Snapshot
from channel_server.links import AntennaArrays, Rays, rays_of
from channel_server.taps import (
    Taps,
    by_tap,
    channel_vectors,
    gather,
    grouped,
    over_band,
    through_beams,
)
from sduscb.arrays import ComplexMatrix, Cube, FlagMatrix, IndexMatrix, IndexVector, Matrix, Vector
from sduscb.compiled import compiled, in_place
from sduscb.geometry import Complexes, Flags, Floats, Indices

_AZIMUTHS = 1440  # over which the mean interference is averaged, a quarter of a degree apart
_NO_SOURCES = np.empty((0, 0), np.int64)


class Received(NamedTuple):
    """The powers that some users receive, over the noise.

    Attributes:
        signal: `[users, instants, subbands]`. From the user's own beam.
        intra_cell: The same shape. From the other beams of its cell.
        inter_cell: The same shape. From all other cells.
    """

    signal: Floats
    intra_cell: Floats
    inter_cell: Floats

    @property
    def sinr(self) -> Floats:
        """The linear SINR of equation (4) of the paper, `[users, instants, subbands]`."""
        return self.signal / (1 + self.intra_cell + self.inter_cell)

    @property
    def mean_inter_cell(self) -> Floats:
        """The mean power from other cells over the band and the epoch, `[users]`."""
        sums: Floats = self.inter_cell.sum(axis=(1, 2))
        return sums / math.prod(self.inter_cell.shape[1:])


class Heard(NamedTuple):
    """What some users would receive of each *source*, which is a beam or a sum of beams.

    Attributes:
        powers: `[instants, users × columns, subbands]`, over the noise. A user has a column for
            each source that it hears exactly.
        sources: `[users, columns]`. The source of each column, or −1 for none.
        foreign: `[users, columns]`. Whether that is of another cell than the user's.
        sites: `[sources]`. The site that sends each.
        radiated: `[sources]`. The mean power that each gives over a weak link of the gain 1.
    """

    powers: Cube
    sources: IndexMatrix
    foreign: FlagMatrix
    sites: IndexVector
    radiated: Vector


class _Audience(NamedTuple):
    """The users whose powers are being worked out.

    Attributes:
        rows, cells: `[users]`. Their rows in the snapshot, and the cells that serve them.
        frequencies_hz: `[all present users, subbands]`.
        first_beams: `[cells + 1]`. Where each cell's beams begin.
        filled: `[users]`. How many of each one's columns have a beam so far.
    """

    rows: IndexVector
    cells: IndexVector
    frequencies_hz: Matrix
    first_beams: IndexVector
    filled: IndexVector


class Receiver:
    """Works out what users receive of the beams on the air. It keeps nothing between epochs.

    Args:
        arrays: All cells' arrays, scaled so that the noise and a cell's power are 1.
        in_phase: How far the paths of a weak link add in phase, as `StrongLinks` has it; or None if
            no link is weak.
    """

    def __init__(self, arrays: AntennaArrays, in_phase: float | None = None) -> None:
        self._arrays = arrays
        self._average = None if in_phase is None else _azimuth_average(arrays, in_phase)

    def receive(self, now: Snapshot, rows: Indices, sent: Beams, samples: Samples) -> Received:
        """Return what the users `rows` of `now` receive of the beams that are `sent`.

        `samples` has a row for every user of `now`.
        """
        instants, subbands = len(samples.times_s), samples.frequencies_hz.shape[1]
        powers = self._sums(now, rows, sent, samples).reshape(instants, len(rows), 3, subbands)
        return Received(*powers.transpose(2, 1, 0, 3))

    def interference(self, now: Snapshot, rows: Indices, sent: Beams, samples: Samples) -> Floats:
        """Return the `mean_inter_cell` of `receive`, `[users]`."""
        links, own = now.sites.take(rows, axis=1), now.serving.cells[rows]
        if len(self._arrays.site_rows) == self._arrays.site_rows[-1] + 1:  # a site is one cell
            links[links == own] = len(self._arrays.site_rows)
        mean: Floats = self._sums(now, rows, sent, samples, links)[:, 2::3].mean(axis=(0, 2))
        return mean

    def hear_all(self, now: Snapshot, rows: Indices, sent: Beams, samples: Samples) -> Heard:
        """Return what `receive` does as three sources, in the order of `Received`."""
        kinds = np.tile(np.arange(3), (len(rows), 1))
        powers = self._sums(now, rows, sent, samples)
        return Heard(powers, kinds, kinds == 2, np.zeros(3, np.int64), np.zeros(3))

    def hear_each(
        self, now: Snapshot, rows: Indices, wanted: Flags, sent: Beams, samples: Samples
    ) -> Heard:
        """Return what the users `rows` would receive of each beam. Those not `wanted` hear none."""
        sites = self._arrays.site_rows[sent.cells]
        columns = len(now.sites) * int(np.bincount(sites).max(initial=0))
        sources, cells = np.full((len(rows), columns), -1), now.serving.cells[rows]
        powers = np.empty((len(samples.times_s), sources.size, samples.frequencies_hz.shape[1]))
        links = np.where(wanted, now.sites.take(rows, axis=1), len(self._arrays.site_rows))
        self._fill(powers, sources, now, rows, links, sent, samples)
        foreign = sent.cells[sources] != cells[:, None]
        return Heard(powers, sources, foreign, sites, self._radiated(sent))

    def _sums(
        self,
        now: Snapshot,
        rows: Indices,
        sent: Beams,
        samples: Samples,
        links: Indices | None = None,
    ) -> Floats:
        """Return the three powers of `Received`, `[instants, users × 3, subbands]`.

        `links` is for `_add_beams`, and by default has all the exact ones.
        """
        powers = np.zeros((len(samples.times_s), 3 * len(rows), samples.frequencies_hz.shape[1]))
        links = now.sites.take(rows, axis=1) if links is None else links
        self._fill(powers, _NO_SOURCES, now, rows, links, sent, samples)
        if self._average is not None:
            sites = self._arrays.site_rows[sent.cells]
            by_site = np.bincount(sites, self._radiated(sent), len(now.weak_gains))
            powers[:, 2::3] += (by_site @ now.weak_gains)[rows, None]
        return powers

    def _fill(
        self,
        powers: Floats,
        sources: Indices,
        now: Snapshot,
        rows: Indices,
        links: Indices,
        sent: Beams,
        samples: Samples,
    ) -> None:
        """Call `_add_beams` for the users `rows` of `now`."""
        cells, conjugates = now.serving.cells[rows], sent._replace(vectors=sent.vectors.conj())
        _add_beams(powers, sources, now.rays, links, rows, cells, self._arrays, conjugates, samples)

    def _radiated(self, sent: Beams) -> Floats:
        """Return the mean power that each beam gives over a weak link of the gain 1, `[beams]`."""
        if self._average is None:
            return np.zeros(len(sent.cells))
        radiated: Floats = np.vecdot(sent.vectors, sent.vectors @ self._average).real.copy()
        return radiated


def _azimuth_average(arrays: AntennaArrays, in_phase: float) -> Complexes:
    """Return the transpose of E[h hᴴ] for a weak link of the gain 1, `[antennas, antennas]`.

    Its paths are level, and have independent uniform azimuths. One matrix serves all the cells,
    whose arrays differ only in where they stand and face.
    """
    shape, links = (1, _AZIMUTHS, 1), np.arange(_AZIMUTHS)
    azimuth_deg = links.reshape(shape) * (360 / _AZIMUTHS)
    rays = rays_of(Paths(np.ones(shape), azimuth_deg, np.full(shape, 90.0)))
    h = channel_vectors(rays, arrays, np.zeros_like(links), links)
    mean = h.mean(axis=0)
    average: Complexes = h.conj().T @ h / _AZIMUTHS + in_phase * np.outer(mean.conj(), mean)
    return average


@compiled
def _add_beams(
    powers: Cube,
    sources: IndexMatrix,
    rays: Rays,
    links: IndexMatrix,
    users: IndexVector,
    cells: IndexVector,
    arrays: AntennaArrays,
    sent: Beams,
    samples: Samples,
) -> None:
    """Work out what some users receive over their exact links, a site at a time.

    Args:
        powers, sources: They are filled in as `Heard` has them. If `sources` is empty, each user
            has three columns of `powers` instead, to which the beams are added.
        rays: The paths to all present users.
        links: `[links, users]`. The site of each row of `rays`; or to leave it out, the number of
            cells.
        users, cells: `[users]`. Their rows in the snapshot, and the cells that serve them.
        arrays: All cells' arrays, scaled so that the noise and the power are 1.
        sent: The beams, conjugated.
        samples: The instants, and the frequencies of all present users.
    """
    (instants, _, S), L, all_cells = powers.shape, len(users), len(arrays.site_rows)
    sectors = all_cells // (arrays.site_rows[-1] + 1)
    order, first_links = grouped(links.reshape(links.size), all_cells + 1)
    first_beams, weights = grouped(sent.cells, all_cells)[1], sent.vectors
    rows, listeners = np.empty(len(order), np.int64), np.empty(len(order), np.int64)
    places = np.empty(len(order), np.int64)
    for at in range(len(order)):
        rows[at], listeners[at] = order[at] // L, order[at] % L
        places[at] = users[listeners[at]]
    audience = _Audience(users, cells, samples.frequencies_hz, first_beams, np.zeros(L, np.int64))
    room = np.empty((S, rays.gains.shape[2]), np.complex128)
    for site in range(all_cells // sectors):
        first, at, end = first_beams[site * sectors], first_links[site], first_links[site + 1]
        beams = first_beams[(site + 1) * sectors] - first
        heard = np.empty((2, S, beams * instants))
        while at < end and beams:
            taps = gather(rays, rows[at:end], places[at:end], S > 1, samples.times_s)
            carried = np.zeros((2, beams * instants, taps.paths.shape[2]))
            for cell in range(site * sectors, (site + 1) * sectors):
                low, high = first_beams[cell], first_beams[cell + 1]
                if high > low:
                    through_beams(taps, arrays, cell, weights[low:high], carried, low - first)
            values, count = by_tap(taps, carried), len(taps.firsts) - 1
            batch = listeners[at : at + count]
            _put_powers(powers, sources, batch, audience, sent, first, taps, values, room, heard)
            at += count


@in_place
def _put_powers(
    powers: Cube,
    sources: IndexMatrix,
    listeners: IndexVector,
    audience: _Audience,
    sent: Beams,
    first: int,
    taps: Taps,
    values: Cube,
    room: ComplexMatrix,
    heard: Cube,
) -> None:
    """Put the powers that some `listeners` get of one site's beams into their columns.

    Those are the beams from `first` on. The last four arguments are for `over_band`.
    """
    beams = heard.shape[2] // len(powers)
    for link, k in enumerate(listeners):
        user, cell = audience.rows[k], audience.cells[k]
        over_band(taps, link, values, audience.frequencies_hz[user], room, heard)
        if len(sources):
            for beam in range(beams):
                column, audience.filled[k] = audience.filled[k], audience.filled[k] + 1
                sources[k, column] = first + beam
                _put(heard, beam, beam + 1, powers, k * sources.shape[1] + column, False)
            continue
        # Where the beams of the user's cell begin and end among these, and which is its own.
        low = min(max(audience.first_beams[cell] - first, 0), beams)
        own, high = low, min(max(audience.first_beams[cell + 1] - first, 0), beams)
        while own < high and sent.owners[first + own] != user:
            own += 1
        after = min(own + 1, high)
        parts = (0, low, 2), (low, own, 1), (own, after, 0), (after, high, 1), (high, beams, 2)
        for begin, end, kind in parts:
            if end > begin:
                _put(heard, begin, end, powers, 3 * k + kind, True)


@in_place
def _put(heard: Cube, first: int, end: int, powers: Cube, column: int, add: bool) -> None:
    """Write or `add` the power of the beams from `first` up to `end` to a column of `powers`.

    `heard` has the amplitudes, split, `[2, subbands, instants × beams]`.
    """
    beams = heard.shape[2] // len(powers)
    for i in range(len(powers)):
        low, high = np.uint64(i * beams + first), np.uint64(i * beams + end)
        if add:
            for s in range(heard.shape[1]):
                total = 0.0
                for row in range(low, high):
                    total += heard[0, s, row] ** 2 + heard[1, s, row] ** 2
                powers[i, column, s] += total
        else:  # of one beam
            for s in range(heard.shape[1]):
                powers[i, column, s] = heard[0, s, low] ** 2 + heard[1, s, low] ** 2
