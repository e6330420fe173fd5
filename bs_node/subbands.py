"""A user's channel over the sounded subbands, and the one vector that stands for it.

A scheduler, and any scheme written for a flat channel, wants one vector a user. That is the
*principal direction*: the beam that would give the user the most power over the whole band, scaled
to the channel's mean power. On a flat channel it is the channel itself.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sduscb.arrays import ComplexCube, ComplexMatrix
from sduscb.compiled import compiled
from sduscb.compiled.combination import add_combination
from sduscb.compiled.linear import add_outer_products, overlap, squared, times
from sduscb.geometry import Complexes, Floats

_MAX_STEPS = 200
_TOLERANCE = 1e-7  # a direction has settled when a step raises its power by less than this share


@compiled
def principal_directions(subbands: ComplexCube) -> ComplexMatrix:
    """Return each user's principal direction, `[users, antennas]`.

    It is the first eigenvector of Σ_s h_s h_sᴴ, which has the form Σ_s x_s h_s. So the power method
    finds x, on the small Gram matrix of the subbands.

    Args:
        subbands: `[subbands, users, antennas]`.

    Example:
        The first antenna is the stronger, and the mean power is (4² + 3²) / 2.

        >>> subbands = np.array([[[4, 0]], [[0, 3]]], complex)
        >>> (abs(principal_directions(subbands)) ** 2).round(3).tolist()
        [[12.5, 0.0]]
    """
    S, users, antennas = subbands.shape
    if S == 1:
        return subbands.copy().reshape(users, antennas)
    found, H = np.zeros((users, antennas), np.complex128), np.empty((antennas, S), np.complex128)
    x, y, ones = np.empty(S, np.complex128), np.empty(S, np.complex128), np.full(antennas, 1.0)
    for k in range(users):
        for s in range(S):
            for n in range(antennas):
                H[n, s] = subbands[s, k, n]
        G, total, power, strongest = np.zeros((S, S), np.complex128), overlap(H, H), 0.0, 0
        add_outer_products(G, H, ones)  # G[t, s] = h_sᴴ h_t
        for s in range(S):
            strongest = s if G[s, s].real > G[strongest, strongest].real else strongest
        for s in range(S):  # the strongest subband, and a little of each
            x[s] = (s == strongest) + 1e-3 * (s + 1) / S
        for _ in range(_MAX_STEPS if total > 0 else 0):
            before, power = power, 0.0
            for s in range(S):
                y[s] = 0
            add_combination(y, 1.0, x, G, 0)
            for s in range(S):
                power += squared(y[s])
            for s in range(S):
                x[s] = times(y[s], 1 / math.sqrt(power))
            if abs(power - before) <= _TOLERANCE * power:
                break
        size = 0.0
        for s in range(S):
            add_combination(found[k], 1.0, x[s : s + 1], subbands[s, k:], 0)
        for n in range(antennas):
            size += squared(found[k, n])
        for n in range(antennas if size > 0 else 0):
            found[k, n] = times(found[k, n], math.sqrt(total / S / size))
    return found


class Sounding(NamedTuple):
    """A problem's channels as they were when it was made, by which later changes are told.

    Attributes:
        subbands: The very array that the problem was given.
        channels: A copy of its `channels`. None if it is flat, and has no subbands of its own.
        powers: `[subbands, users]`. The powers in `subbands`, or None if it is flat.
    """

    subbands: Complexes
    channels: Complexes | None = None
    powers: Floats | None = None


class _Problem(Protocol):
    @property
    def channels(self) -> Complexes: ...
    @property
    def subband_channels(self) -> Complexes: ...
    @property
    def _sounding(self) -> Sounding | None: ...


def subbands_of(problem: _Problem) -> Complexes:
    """Return the subbands that go with a problem's `channels` now, `[subbands, users, antennas]`.

    Subbands that a scheme has set or changed itself stand as they are. Otherwise they follow
    `channels`: a row that has been rescaled rescales that user's subbands, and after any other
    change the problem is flat.
    """
    channels, subbands, made = problem.channels, problem.subband_channels, problem._sounding
    if made is None or made.channels is None or made.powers is None:
        flat = subbands is None or (made is not None and subbands is made.subbands)
        return np.asarray(channels)[None] if flat else subbands
    if subbands is None:
        return np.asarray(channels)[None]
    if subbands is not made.subbands or _same(channels, made.channels):
        return subbands
    if not np.array_equal(np.vecdot(subbands, subbands).real, made.powers):
        return subbands
    if np.shape(channels) == made.channels.shape:
        old, new = made.channels, np.asarray(channels)
        factors = np.vecdot(old, new) / np.maximum(np.vecdot(old, old).real, 1e-300)
        rest = new - factors[:, None] * old
        if (np.vecdot(rest, rest).real <= 1e-10 * np.vecdot(new, new).real).all():
            rescaled: Complexes = subbands * factors[:, None]
            return rescaled
    return np.asarray(channels)[None]


def _same(array: Complexes, copy: Complexes) -> bool:
    """Return whether `array` still has the values of its `copy`. Its bytes tell that soonest."""
    array = np.asarray(array)
    alike = array.shape == copy.shape and array.dtype == copy.dtype
    return (alike and array.tobytes() == copy.tobytes()) or np.array_equal(array, copy)


def settle(problem: _Problem) -> None:
    """Give a frozen problem that is being made, or copied with changes, its subbands."""
    flat, subbands = problem.subband_channels is None, np.asarray(subbands_of(problem))
    if flat or (len(subbands) == 1 and np.may_share_memory(subbands, problem.channels)):
        made = Sounding(subbands)
    else:
        made = Sounding(subbands, np.array(problem.channels), np.vecdot(subbands, subbands).real)
    vars(problem).update(subband_channels=subbands, _sounding=made)
