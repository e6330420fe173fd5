"""Recover a place's paths from its mean RSRP, by non-negative orthogonal least squares (OLS).

This solves equation (35) of the paper for many places at once:

    minimise ‖r − Φ α‖²   over α ≥ 0 with at most N_p non-zero entries

r is the mean RSRP less the noise floor (`rsrp`), column φ_i of Φ is every beam's gain towards angle
bin i (`patterns`), α holds the paths' powers, and N_p is `paths`.

OLS chooses the bins one at a time. Let the rows of Q be an orthonormal basis of the columns chosen
so far, and e = r − QᵀQ r the residual of their least-squares fit. Only the part of φ_i that is
orthogonal to Q can explain any more. Its energy is

    d_i = ‖φ_i‖² − ‖Q φ_i‖²

Let c_i = φ_iᵀe. As e is orthogonal to Q too, adding bin i would give it the power c_i / d_i, and
lower ‖e‖² by c_i² / d_i. A power must be positive, so the score keeps the sign, and the highest
score wins:

    score_i = c_i |c_i| / d_i

The winner k, made orthogonal to Q and normalised, is the next row q of Q. But neither Q nor e is
ever formed. All that counts of q is its product u_i = qᵀφ_i with each column. That follows from row
k of the Gram matrix ΦᵀΦ, and from the earlier steps' products u′:

    u_i = (φ_kᵀφ_i − Σ u′_k u′_i) / √d_k        c_i ← c_i − u_i c_k / √d_k        d_i ← d_i − u_i²

So a place costs one product with Φ, and a step a few passes over the bins. The powers are fitted
once, at the end. A later bin can push an earlier one's power below 0, and that one is then dropped.

A beam that was not heard is left out of r and of every φ_i, for that place alone.
"""

import math
from typing import NamedTuple

import numpy as np

from sduscb.arrays import (
    FlagMatrix,
    IndexMatrix,
    Matrix,
    SingleCube,
    SingleMatrix,
    SingleVector,
    Vector,
)
from sduscb.ckm import Bins, Singles
from sduscb.compiled import compiled, in_place
from sduscb.geometry import Flags, Floats, Indices

_CHUNK = 2048  # places that are fitted at once
_BATCH = 256  # places whose bins are chosen at once
_MOST_PRODUCTS = 2**24  # in a batch's u. A large panel has smaller batches.
# So that rounding cannot make a bin look new, d_i must exceed this share of ‖φ_i‖², which is also
# added to it in a score.
_MARGIN = 1e-4
# A bin is a candidate only if the beams that were heard hold this share of its ‖φ_i‖².
_HEARD_SHARE = 0.25
# A supported path explains more than this many standard deviations of the noise,
_NOISE_DEVIATIONS = 3.0
# and more than this share of the strongest reading.
_LEAST_SHARE = 0.01


class _Search(NamedTuple):
    """The state of OLS at a batch of places, in the symbols of the module's docstring.

    Attributes:
        c: `[places, angle_bins]`.
        d: `[places, angle_bins]`.
        u: `[places, steps − 1, angle_bins]`.
        start: `[places, angle_bins]`, d before the first step. One row may stand for all.
        margins: `[angle_bins]`, the least d of a new bin.
        least: `[places, steps]`, the score that each step must exceed.
        bins: `[places, steps]`, the bins that have been chosen, and −1 for the other steps.
    """

    c: SingleMatrix
    d: SingleMatrix
    u: SingleCube
    start: SingleMatrix
    margins: SingleVector
    least: Matrix
    bins: IndexMatrix


def recover_paths(
    rsrp: Singles,
    patterns: Singles,
    paths: int,
    noise: Singles | None = None,
    gram: Singles | None = None,
) -> tuple[Bins, Singles]:
    """Return the angle bins and powers of each place's paths, by equation (35) of the paper.

    Args:
        rsrp: r, `[places, beams]`: the mean linear RSRP less the noise floor. NaN is a beam that
            was not heard.
        patterns: Φ, `[beams, angle_bins]`: each beam's power gain towards each bin.
        paths: N_p, the most paths at a place.
        noise: `[places]`, in the unit of `rsrp`: the standard deviation of a reading that holds no
            path. If it is given, a place keeps its first path and then only those that its readings
            support. Such a path explains more than three deviations of the noise and more than 1 %
            of the strongest reading. From the fifth on, the place must also have heard two beams
            for each of its paths.
        gram: ΦᵀΦ, `[angle_bins, angle_bins]`. It only saves time, where all beams were heard.

    Returns:
        The angle bins, and the powers α in the unit of `rsrp`. Both are `[places, paths]`,
        strongest first. A path that is not needed has power 0.

    Example:
        Three beams see a path of power 4 in bin 0, and one of power 2 in bin 2.

        >>> patterns = np.array([[1, 0.5, 0], [0.5, 1, 0.5], [0, 0.5, 1]], np.float32)
        >>> bins, powers = recover_paths(np.array([[4, 3, 2]], np.float32), patterns, paths=3)
        >>> [(int(i), round(float(p), 3)) for i, p in zip(bins[0], powers[0]) if p > 0.001]
        [(0, 4.0), (2, 2.0)]
    """
    bins, powers = np.empty((len(rsrp), paths), np.uint16), np.empty((len(rsrp), paths), np.float32)
    for first in range(0, len(rsrp), _CHUNK):
        some = slice(first, first + _CHUNK)
        own_noise = None if noise is None else noise[some]
        bins[some], powers[some] = _recover(rsrp[some], patterns, paths, own_noise, gram)
    order = np.argsort(-powers, axis=1, kind="stable")
    return np.take_along_axis(bins, order, 1), np.take_along_axis(powers, order, 1)


def rsrp_of_paths(bins: Bins, powers: Singles, patterns: Singles) -> Singles:
    """Return Φ α, the mean of equation (34) of the paper: the RSRP that paths cause, without noise.

    Args:
        bins: `[places, paths]`, each path's angle bin.
        powers: `[places, paths]`, each path's linear power.
        patterns: Φ, `[beams, angle_bins]`.

    Returns:
        `[places, beams]`, in the unit of `powers`.

    Example:
        >>> patterns = np.array([[1, 0.5, 0], [0.5, 1, 0.5], [0, 0.5, 1]])
        >>> rsrp_of_paths(np.array([[0, 2]]), np.array([[4.0, 2.0]]), patterns).tolist()
        [[4.0, 3.0, 2.0]]
    """
    rsrp: Singles = (powers[:, None] @ patterns.T[bins])[:, 0]
    return rsrp


def estimate_floor(rsrp: Singles, patterns: Singles, paths: int) -> float:
    """Estimate the noise floor σ², the power that every beam reads without any path.

    At up to 2,000 places, a constant is fitted together with the paths, and the median of these
    constants is taken. Only places that heard at least three quarters of the beams show the floor.

    Args:
        rsrp: `[places, beams]`, the mean linear RSRP with its floor. NaN was not heard.
        patterns: Φ, `[beams, angle_bins]`.
        paths: The most paths to fit beside the constant.

    Returns:
        The floor, in the unit of `rsrp`. It is 0 if there are fewer than four beams, or if no place
        shows it, since the receiver has then cut it off.

    Example:
        >>> rsrp = np.array([[0.5, 8.5, 0.5, 0.5]], np.float32)
        >>> round(estimate_floor(rsrp, np.eye(4, dtype=np.float32), paths=1), 3)
        0.5
    """
    (full,) = (np.isnan(rsrp).mean(axis=1) <= 0.25).nonzero()
    if not len(full) or len(patterns) < 4:
        return 0.0
    sample = rsrp[full[:: 1 + len(full) // 2000]]
    paths = min(paths, len(patterns) // 4)  # leave beams over for the floor
    with_constant = np.hstack([np.ones_like(patterns[:, :1]), patterns])
    _, powers = _recover(sample, with_constant, paths + 1, with_floor=True)
    return float(np.median(powers[:, 0]))


def _recover(
    rsrp: Singles,
    patterns: Singles,
    steps: int,
    noise: Singles | None = None,
    gram: Singles | None = None,
    with_floor: bool = False,
) -> tuple[Indices, Floats]:
    """Run OLS, in the symbols of the module's docstring.

    The arguments are those of `recover_paths`. With `with_floor`, bin 0 is a constant column and
    every place takes it first, so its power is the noise floor.

    Returns:
        The bins and the powers, both `[places, steps]`, in the order in which they were chosen.
    """
    heard = ~np.isnan(rsrp)
    all_heard = heard.all()
    r = rsrp if all_heard else np.where(heard, rsrp, 0)
    # Each place is scaled to a peak of 1, so that the thresholds below hold at any power.
    scale = np.maximum(np.abs(r).max(axis=1, keepdims=True), np.float32(1e-37))
    r, patterns = (r / scale).astype(np.float32, copy=False), np.asarray(patterns, np.float32)
    least = _least_scores(heard, steps, noise, scale)
    energies = np.einsum("bi,bi->i", patterns, patterns) + np.float32(1e-20)
    margins = np.float32(_MARGIN) * energies
    bins = np.full((len(r), steps), -1)
    bins[:, 0] = 0 if with_floor else -1
    batch = min(_BATCH, 1 + _MOST_PRODUCTS // (steps * len(energies)))
    d = np.empty((batch, len(energies)), np.float32)
    u = np.empty((batch, steps - 1, len(energies)), np.float32)
    for first in range(0, len(r), batch):
        some = slice(first, first + batch)
        start = energies[None] if all_heard else _heard_energies(patterns, energies, heard[some])
        search = _Search(r[some] @ patterns, d, u, start, margins, least[some], bins[some])
        if gram is not None and all_heard:
            _advance(search, 0, steps, gram, True)
        else:
            _advance_without_gram(search, patterns, heard[some])
    alpha = _fit_powers(np.ascontiguousarray(patterns.T), bins, r, heard)
    return np.maximum(bins, 0), alpha * scale


def _heard_energies(patterns: Singles, energies: Singles, heard: Flags) -> Singles:
    """Return d before the first step: ‖φ_i‖² over the beams `heard`, `[places, angle_bins]`.

    `energies` are those over all beams. A bin that the heard beams hardly see gets ∞, so that it is
    never chosen.
    """
    d: Singles = heard.astype(np.float32) @ patterns**2
    d[d < _HEARD_SHARE * energies] = np.inf
    return d


def _advance_without_gram(search: _Search, patterns: Singles, heard: Flags) -> None:
    """Take all the steps, and work out each chosen bin's φ_kᵀφ_i over the beams `heard`."""
    products, steps = np.empty_like(search.c), search.bins.shape[1]
    for step in range(steps):
        _advance(search, step, step + 1, products, False)
        (active,) = (search.bins[:, step] >= 0).nonzero()
        if step == steps - 1 or not len(active):
            break
        products[active] = (patterns.T[search.bins[active, step]] * heard[active]) @ patterns


@compiled
def _advance(search: _Search, first: int, stop: int, products: SingleMatrix, by_bin: bool) -> None:
    """Take the steps from `first` up to `stop` at each place, for as long as they find a bin.

    `products` has the φ_kᵀφ_i of a place's last bin k. If it is `by_bin`, it is the Gram matrix,
    and serves for all the steps. Otherwise it has a row for each place, and serves for one.
    """
    scores, bins = np.empty(len(search.margins), np.float32), search.bins
    for place in range(len(bins)):
        slot = 0 if by_bin else place  # places that are done in one go can share theirs
        c, d, u = search.c[place], search.d[slot], search.u[slot]
        if not first:
            start = search.start[min(place, len(search.start) - 1)]
            for i in range(len(d)):
                d[i] = start[i]
        for step in range(first, stop):
            if step:
                k = bins[place, step - 1]
                if k < 0:
                    break
                _project(c, d, u, step - 1, k, products[k if by_bin else place])
            best = _best_bin(c, d, search.margins, scores)
            # A small array's patterns are so alike that all that is left may be rounding error.
            is_new = d[best] > search.margins[best]
            if bins[place, step] < 0 and is_new and scores[best] > search.least[place, step]:
                bins[place, step] = best


@in_place
def _project(
    c: SingleVector, d: SingleVector, u: SingleMatrix, step: int, k: int, products: SingleVector
) -> None:
    """Take bin k, whose φ_kᵀφ_i are `products`, out of a place's c and d. Fill in `u[step]`."""
    for i in range(len(c)):
        u[step, i] = products[i]
    for earlier in range(step):
        share = u[earlier, k]
        for i in range(len(c)):
            u[step, i] -= share * u[earlier, i]
    inverse = np.float32(1 / math.sqrt(d[k]))
    explained = c[k] * inverse
    for i in range(len(c)):
        u[step, i] = product = u[step, i] * inverse
        c[i] -= product * explained
        d[i] = max(d[i] - product * product, np.float32(0))


@in_place
def _best_bin(c: SingleVector, d: SingleVector, margins: SingleVector, scores: SingleVector) -> int:
    """Fill in one place's `scores`, and return the bin with the highest, if that is positive.

    Positive floats are ordered as the integers with their bits. The processor compares many of
    those at a time, which it may not do with floats, since one could be NaN.
    """
    highest, best = np.int32(0), np.int32(len(c) - 1)
    for i in range(len(c)):
        scores[i] = score = c[i] * abs(c[i]) / (d[i] + margins[i])
        highest = max(highest, np.float32(score).view(np.int32))
    for i in range(len(c)):
        is_highest = np.float32(scores[i]).view(np.int32) == highest
        best = min(best, np.int32(i if is_highest else len(c)))
    return int(best)


def _least_scores(heard: Flags, steps: int, noise: Singles | None, scale: Singles) -> Floats:
    """Return the fall in ‖e‖² that each step must exceed to add a path, `[places, steps]`.

    `heard` is `[places, beams]`, and `noise` is as in `recover_paths`. The falls are those of
    readings that were divided by `scale`, `[places, 1]`.
    """
    least = np.full((len(heard), steps), 1e-8)
    if noise is not None:
        noise_share = _NOISE_DEVIATIONS * noise[:, None].astype(float) / scale
        least[:, 1:] = np.maximum(noise_share, _LEAST_SHARE) ** 2
        most_paths = np.maximum(heard.sum(axis=1, keepdims=True) // 2, 4)
        least[np.arange(steps) >= most_paths] = np.inf
    return least


@compiled
def _fit_powers(
    columns: SingleMatrix, bins: IndexMatrix, r: SingleMatrix, heard: FlagMatrix
) -> Matrix:
    """Return the least-squares powers α ≥ 0 of the chosen `bins`, both `[places, steps]`.

    `columns` is Φᵀ, and `r` and `heard` are `[places, beams]`. A place's bins end at the first −1.
    While it has a negative power, its most negative column is dropped and the normal equations are
    solved again.
    """
    (places, steps), beams = bins.shape, r.shape[1]
    alpha, own = np.zeros((places, steps)), np.empty((steps + 1, beams))
    system, scratch = np.empty((steps, steps + 1)), np.empty((steps, steps + 1))
    for place in range(places):
        count = 0
        while count < steps and bins[place, count] >= 0:
            k = bins[place, count]
            for b in range(beams):
                own[count, b] = columns[k, b] * heard[place, b]
            count += 1
        for b in range(beams):
            own[count, b] = r[place, b]
        for m in range(count):  # the upper triangle of the columns' Gram matrix, then φᵀr
            for n in range(m, count + 1):
                total = 0.0
                for b in range(beams):
                    total += own[m, b] * own[n, b]
                system[m, n] = total
        for _ in range(count + 1):
            worst = _solve(system, count, scratch, alpha[place])
            if worst < 0:
                break
            for n in range(count + 1):
                system[min(n, worst), max(n, worst)] = 0
    return alpha


@in_place
def _solve(system: Matrix, count: int, scratch: Matrix, alpha: Vector) -> int:
    """Solve `count` normal equations for `alpha`. Return where it is most negative, or else −1.

    `system` has them as `_fit_powers` lays them out, and `scratch` is of its shape. A tiny ridge
    keeps them solvable, and gives a dropped column the power 0.
    """
    for m in range(count):  # Gaussian elimination, which keeps the symmetry
        for n in range(m, count + 1):
            scratch[m, n] = system[m, n]
        scratch[m, m] += 1e-9
        for k in range(m):
            share = scratch[k, m] / scratch[k, k]
            for n in range(m, count + 1):
                scratch[m, n] -= share * scratch[k, n]
    worst, lowest = -1, 0.0
    for m in range(count - 1, -1, -1):
        rest = scratch[m, count]
        for n in range(m + 1, count):
            rest -= scratch[m, n] * alpha[n]
        alpha[m] = rest / scratch[m, m]
        if alpha[m] < lowest:
            worst, lowest = m, alpha[m]
    return worst
