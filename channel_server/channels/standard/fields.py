"""Random fields over the plane, which are pure functions of a seed and the place.

A field is a sum of M plane waves with random phases φ_m:

    g(p) = √(2/M) Σ_m cos(k_m · p + φ_m)

It has the mean 0 and the variance 1, and is close to normal. Its correlation over a step d is the
mean of cos(k_m · d). The report asks for exp(−|d|/D), Eq. (7.4-5), and gets it if the wave vectors
point in uniform directions and their lengths have the distribution 1 − 1/√(1 + (kD)²). One length
is drawn from each M-th of that distribution, so that even a single field comes close.
"""

import functools
import math
from enum import IntEnum

import numpy as np

from sduscb.arrays import Cube, IndexVector, Matrix, Vector
from sduscb.compiled import compiled
from sduscb.geometry import Floats, Indices

_GOLDEN_TURN = (math.sqrt(5) - 1) / 2  # steps of this many turns spread directions evenly


class Stream(IntEnum):
    """The purposes of fields. Each value is a part of its fields' seed."""

    BUILDINGS = 1
    SIGHT = 2
    DEPTH = 3
    GROUND = 4
    SHADOWING = 5
    SPREADS = 6
    CLUSTERS = 7
    DEPARTURES = 8
    ARRIVALS = 9
    COUPLING = 10


def normal_fields(
    seed: tuple[int, ...], distances_m: tuple[float, ...], places: Floats, waves: int = 64
) -> Floats:
    """Return independent standard normal fields at `places`, `[places, fields]`.

    Args:
        seed: Numbers that tell these fields from all others.
        distances_m: Each field's correlation distance D.
        places: `[places, 2]`, in metres.
        waves: M, the number of waves in each field.

    Example:
        A place has its value whatever else is asked for.

        >>> places = np.array([[0.0, 0.0], [30.0, 40.0]])
        >>> both, one = (normal_fields((7,), (10.0, 50.0), each) for each in (places, places[1:]))
        >>> both.shape, bool((both[1] == one[0]).all())
        ((2, 2), True)
    """
    return own_fields((seed,), np.zeros(len(places), np.int64), distances_m, places, waves)


def own_fields(
    seeds: tuple[tuple[int, ...], ...],
    chosen: Indices,
    distances_m: tuple[float, ...],
    places: Floats,
    waves: int,
) -> Floats:
    """Return `normal_fields`, where `places[i]` takes those of `seeds[chosen[i]]`."""
    return _sum_waves(_stacked(seeds, distances_m, waves), len(distances_m), chosen, places)


def uniform(normal: Floats) -> Floats:
    """Map standard normal values to uniform ones, which are above 0 and below 1."""
    return _below(normal.ravel()).reshape(normal.shape)


@compiled
def _below(normal: Vector) -> Vector:
    """Return the probability that a standard normal value is below each of `normal`."""
    shares = np.empty(len(normal))
    for i in range(len(normal)):
        shares[i] = math.erfc(-min(max(normal[i], -8.0), 8.0) / math.sqrt(2)) / 2
    return shares


@functools.lru_cache(24)  # which is every purpose of one set of sites
def _stacked(
    seeds: tuple[tuple[int, ...], ...], distances_m: tuple[float, ...], waves: int
) -> Cube:
    """Return the `_waves` of each of `seeds`, one after another, `[seeds × fields, 3, waves]`."""
    return np.concatenate([_waves(seed, distances_m, waves) for seed in seeds])


@functools.lru_cache(4096)
def _waves(seed: tuple[int, ...], distances_m: tuple[float, ...], waves: int) -> Cube:
    """Draw the waves' x and y in turns a metre, and phases in turns, `[fields, 3, waves]`."""
    rng, fields = np.random.default_rng([38901, *seed]), len(distances_m)
    ranks = np.arange(waves)[:, None]
    above = (ranks + 1 - rng.random((waves, fields))) / waves  # the share of shorter wavelengths
    lengths = np.sqrt(above**-2 - 1) / (2 * np.pi * np.array(distances_m))
    angles = np.pi * (rng.random(fields) + _GOLDEN_TURN * ranks)
    parts = lengths * np.cos(angles), lengths * np.sin(angles), rng.random((waves, fields))
    return np.ascontiguousarray(np.transpose(parts, (2, 0, 1)))


@compiled
def _sum_waves(waves: Cube, fields: int, chosen: IndexVector, places: Matrix) -> Matrix:
    """Return the sum of each field's `waves` at each place, `[places, fields]`.

    The cosine is the double angle of a short Taylor series, and is right to 0.00002.
    """
    sums, count = np.empty((len(places), fields)), waves.shape[2]
    scale = math.sqrt(2 / count)
    for place in range(len(places)):
        x, y = places[place, 0], places[place, 1]
        for field in range(fields):
            own, squares = chosen[place] * fields + field, 0.0
            for wave in range(count):
                turns = waves[own, 0, wave] * x + waves[own, 1, wave] * y + waves[own, 2, wave]
                half = math.pi * (turns - np.rint(turns))
                s = half * half
                cosine = 1 + s * (-1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * (1 / 40320))))
                squares += cosine * cosine
            sums[place, field] = scale * (2 * squares - count)
    return sums
