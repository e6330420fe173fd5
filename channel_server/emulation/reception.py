"""What the scheduled users receive of all the cells' beams, and the rates that this gives them.

The work would grow with the square of the cells. So only a user's strongest sites are worked out
beam by beam. Each other cell adds its mean interference: the gain of its paths, times the power
that its beams radiate towards the horizon, averaged over all azimuths.
"""

import math
from typing import NamedTuple

import numpy as np

from channel_server.links import Arrays, Rays, channel_vectors
from sduscb.arrays import ComplexMatrix, FlagMatrix, IndexVector, Matrix, Vector
from sduscb.compiled import compiled
from sduscb.compiled.linear import overlap, received, squared
from sduscb.geometry import Floats
from sduscb.scenario.world import Radio

_AZIMUTHS = 1440


class Horizon(NamedTuple):
    """The moments of the vector h of a level path of gain 1, over a uniform azimuth.

    All arrays have the same. Both are empty where no link needs them.
    """

    covariance: ComplexMatrix  # [N, N]: the transpose of E[h hᴴ]
    mean: ComplexMatrix  # [1, N]: √ρ E[h], by which paths in phase add more than their powers

    @classmethod
    def of(cls, arrays: Arrays, coherence: float, needed: bool) -> "Horizon":
        if not needed:
            return cls(np.empty((0, 0), complex), np.empty((0, 0), complex))
        shape, links = (1, _AZIMUTHS, 1), np.arange(_AZIMUTHS)
        azimuth_deg = links.reshape(shape) * (360 / _AZIMUTHS)
        rays = Rays(np.ones(shape), azimuth_deg, np.full(shape, 90.0), np.zeros(shape))
        h = channel_vectors(rays, arrays, np.zeros_like(links), links)
        return cls(h.conj().T @ h / _AZIMUTHS, math.sqrt(coherence) * h.mean(axis=0, keepdims=True))


@compiled
def exact_sites(
    rays: Rays, users: IndexVector, own_sites: IndexVector, count: int
) -> tuple[FlagMatrix, Matrix]:
    """Whether each site is the user's own or among its `count` strongest; and its total gain.

    Both are `[sites, len(users)]`.
    """
    sites = len(rays.gains)
    exact, gains = np.zeros((sites, len(users)), np.bool_), np.zeros((sites, len(users)))
    for k, user in enumerate(users):
        for site in range(sites):
            exact[site, k] = site == own_sites[k] or sites <= count
            for path in range(rays.gains.shape[2]):
                gains[site, k] += rays.gains[site, user, path]
        for _ in range(count - 1 if sites > count else 0):
            strongest, most = 0, -1.0
            for site in range(sites):
                if gains[site, k] > most and not exact[site, k]:
                    strongest, most = site, gains[site, k]
            exact[strongest, k] = True
    return exact, gains


@compiled
def add_cell(
    powers: Matrix,
    rays: Rays,
    arrays: Arrays,
    cell: int,
    beams: ComplexMatrix,
    first: int,
    served: int,
    users: IndexVector,
    exact: FlagMatrix,
    gains: Matrix,
    horizon: Horizon,
) -> None:
    """Add what `users` receive of one cell's `beams` to their `powers`, in place.

    The rows of `powers`, `[3, len(users)]`, are the signal, the interference from the user's own
    cell, and that from the others. The cell serves the `served` users from the column `first` on.
    """
    site, along_mean = arrays.site_rows[cell], received(horizon.mean, beams)
    radiated = overlap(received(horizon.covariance, beams), beams)
    in_phase = overlap(along_mean, along_mean)
    columns, places, count = np.empty(len(users), np.int64), np.empty(len(users), np.int64), 0
    for k, user in enumerate(users):
        if not exact[site, k]:
            amplitude = 0.0
            for path in range(rays.gains.shape[2] if in_phase else 0):
                amplitude += math.sqrt(rays.gains[site, user, path])
            pairs = amplitude * amplitude - gains[site, k]  # Σ √(gain · gain) over pairs of paths
            powers[2, k] += gains[site, k] * radiated + pairs * in_phase
        elif gains[site, k] > 0:
            columns[count], places[count], count = k, user, count + 1
    amplitudes = received(
        channel_vectors(rays, arrays, np.full(count, cell), places[:count]), beams
    )
    for link in range(count):
        k, unwanted = columns[link], 0.0
        own = 0 <= k - first < served
        for j in range(beams.shape[1]):
            unwanted += 0.0 if own and j == k - first else squared(amplitudes[link, j])
        powers[1 if own else 2, k] += unwanted
        if own:
            powers[0, k] = squared(amplitudes[link, k - first])


def practical_rates(sinr: Vector, radio: Radio) -> Floats:
    """efficiency · log₂(1 + SINR), `[bit/s/Hz]`: 0 below the least SINR, and capped at the greatest."""
    if radio.min_sinr_db is not None:
        sinr = np.where(sinr >= 10 ** (radio.min_sinr_db / 10), sinr, 0)
    if radio.max_sinr_db is not None:
        sinr = np.minimum(sinr, 10 ** (radio.max_sinr_db / 10))
    rates: Floats = radio.efficiency * np.log2(1 + sinr)
    return rates
