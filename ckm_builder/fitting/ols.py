"""Recover a place's paths from its mean RSRP, by non-negative orthogonal least squares (OLS).

This solves equation (35) of the paper for many places at once:

    minimise ‖r − Φ α‖²   over α ≥ 0 with at most N_p non-zero entries

r is the mean RSRP less the noise floor (`rsrp`), column φ_i of Φ is every beam's gain towards angle
bin i (`patterns`), α holds the paths' powers, and N_p is `paths`.

OLS chooses the bins one at a time. Let the rows of Q be an orthonormal basis of the columns chosen
so far, and e = r − QᵀQ r the residual of their least-squares fit. Only the part of φ_i that is
orthogonal to Q can explain any more. Its energy is

    d_i = ‖φ_i‖² − ‖Q φ_i‖²

As e is orthogonal to Q too, adding bin i would give it the power φ_iᵀe / d_i, and lower ‖e‖² by
(φ_iᵀe)² / d_i. A power must be positive, so the score keeps the sign, and the highest score wins:

    score_i = φ_iᵀe · |φ_iᵀe| / d_i

The winner, made orthogonal to Q and normalised, is the next row q of Q. Then

    e ← e − (qᵀe) q        d_i ← d_i − (qᵀφ_i)²

so a step costs two products with Φ and solves no system. The powers are fitted once, at the end. A
later bin can push an earlier one's power below 0, and that one is then dropped.

A beam that was not heard is left out of r and of every φ_i, for that place alone.
"""

import numpy as np

from sduscb.ckm import Bins, Singles
from sduscb.geometry import Flags, Floats

# Places fitted at once. It keeps the [batch, angle_bins] temporaries in the processor's cache.
_BATCH = 256
# A bin is a candidate only if the beams that were heard hold this share of its ‖φ_i‖².
_HEARD_SHARE = 0.25
# A supported path explains more than this many standard deviations of the noise,
_NOISE_DEVIATIONS = 3.0
# and more than this share of the strongest reading.
_LEAST_SHARE = 0.01


def recover_paths(
    rsrp: Singles, patterns: Singles, paths: int, noise: Singles | None = None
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
    for first in range(0, len(rsrp), _BATCH):
        some = slice(first, first + _BATCH)
        batch_noise = None if noise is None else noise[some]
        bins[some], powers[some] = _recover_batch(rsrp[some], patterns, paths, batch_noise)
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
    _, powers = _recover_batch(sample, patterns, paths + 1, with_floor=True)
    return float(np.median(powers[:, 0]))


def _recover_batch(
    rsrp: Singles,
    patterns: Singles,
    steps: int,
    noise: Singles | None = None,
    with_floor: bool = False,
) -> tuple[Bins, Singles]:
    """Run OLS on a batch of places, in the symbols of the module's docstring.

    The arguments are those of `recover_paths`. With `with_floor`, the first step takes a constant
    column instead of an angle bin, so its power is the noise floor.

    Returns:
        The bins and the powers, both `[places, steps]`, in the order in which they were chosen.
    """
    places, beams = rsrp.shape
    heard = ~np.isnan(rsrp)
    r = np.where(heard, rsrp, 0)
    # Each place is scaled to a peak of 1, so that the thresholds below hold at any power.
    scale = np.maximum(np.abs(r).max(axis=1, keepdims=True), np.float32(1e-37))
    r /= scale
    d = _column_energies(patterns, heard)
    least_score = _least_scores(heard, steps, noise, scale)

    bins = np.zeros((places, steps), np.uint16)
    chosen, Q = np.zeros((2, places, steps, beams), np.float32)  # the columns φ, and their basis
    e = r.copy()
    active = np.arange(places)  # the places that may still gain a path
    scores, scratch = np.empty_like(d), np.empty_like(d)
    for step in range(steps):
        if with_floor and not step:
            chosen[:, 0] = q = heard.astype(np.float32)
        else:
            np.matmul(e, patterns, out=scores)
            scores *= np.abs(scores, out=scratch)
            scores /= d
            best = scores.argmax(axis=1)
            found = scores[np.arange(len(active)), best] > least_score[active, step]
            bins[active, step] = best
            chosen[active, step] = q = patterns.T[best] * (heard & found[:, None])
            if found.mean() < 0.8:  # dropping only a few places would cost more than it saves
                active, heard, e, d, Q, q = (part[found] for part in (active, heard, e, d, Q, q))
                scores, scratch = scores[: len(active)], scratch[: len(active)]
        if step == steps - 1 or not len(active):
            break
        # Gram-Schmidt runs twice. A small array's patterns are so alike that one pass leaves mostly
        # rounding error. Q would not be orthogonal, and d could fall to 0 or below.
        for _ in range(2 if step else 0):
            q = q - (np.vecdot(Q[:, :step], q[:, None])[:, None] @ Q[:, :step])[:, 0]
        Q[:, step] = q = q / np.sqrt(np.vecdot(q, q) + np.float32(1e-12))[:, None]
        e -= q * np.vecdot(q, e)[:, None]
        d -= np.square(np.matmul(q, patterns, out=scratch), out=scratch)
    alpha = np.zeros((places, steps), np.float32)
    alpha[:, : step + 1] = _fit_powers(chosen[:, : step + 1].astype(float), r.astype(float)) * scale
    return bins, alpha


def _column_energies(patterns: Singles, heard: Flags) -> Singles:
    """Return d before the first step: ‖φ_i‖² over the beams `heard`, `[places, angle_bins]`.

    A bin that those beams hardly see gets ∞, so that it is never chosen.
    """
    energy = (patterns**2).sum(axis=0) + np.float32(1e-20)
    margin = 1e-4 * energy  # rounding must not make a bin beside a chosen one look new
    if heard.all():
        return np.tile(energy + margin, (len(heard), 1))
    d: Singles = heard.astype(np.float32) @ patterns**2
    d[d < _HEARD_SHARE * energy] = np.inf
    d += margin
    return d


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


def _fit_powers(chosen: Floats, r: Floats) -> Floats:
    """Return the least-squares powers α ≥ 0 of the chosen columns, `[places, steps]`.

    `chosen` is `[places, steps, beams]`, and `r` is `[places, beams]`. While a place has a negative
    power, its most negative column is dropped and the normal equations are solved again. A tiny
    ridge keeps them solvable, and gives a dropped or empty column the power 0.
    """
    gram, moments = chosen @ chosen.mT, chosen @ r[:, :, None]
    ridge = 1e-9 * np.eye(gram.shape[1])
    alpha = np.linalg.solve(gram + ridge, moments)[:, :, 0].astype(float)
    while len(rows := np.flatnonzero(alpha.min(axis=1) < 0)):
        worst = alpha[rows].argmin(axis=1)
        gram[rows, worst] = gram[rows, :, worst] = moments[rows, worst] = 0
        alpha[rows] = np.linalg.solve(gram[rows] + ridge, moments[rows])[:, :, 0]
    return alpha
