"""Sparse non-negative recovery of the angular power spectrum, by orthogonal least squares, in batches."""

import numpy as np

from sduscb.ckm import Bins, Singles
from sduscb.geometry import Floats

_BATCH = 256  # keeps the [batch, angle_bins] temporaries in the processor's cache
_SEEN_SHARE = (
    0.25  # an angle is a candidate only if the beams heard hold this share of its pattern's energy
)
_DEVIATIONS = 3.0  # of the noise, by which a supported path stands out
_LEAST_SHARE = (
    0.01  # of the strongest reading: a path that explains less than this is not supported
)


def recover_paths(
    rsrp: Singles, patterns: Singles, paths: int, noise: Singles | None = None
) -> tuple[Bins, Singles]:
    """Minimise ‖rsrp − patterns · α‖² over α ≥ 0 with at most `paths` entries, for each row.

    Each step adds the angle that lowers the least-squares residual most, with a positive power.

    Args:
        rsrp: `[places, beams]`, less the noise floor. NaN is a beam that was not heard.
        patterns: `[beams, angle_bins]`.
        noise: `[places]`, the standard deviation of a reading that holds no path. If it is given, a row keeps its
            first path and then only those that its readings support. Such a path explains more than the noise
            could and more than 1 % of the strongest reading, and from the fifth on it needs two beams heard.

    Returns:
        Angle bins and powers, both `[places, paths]`, strongest first. A path not needed has power 0.
    """
    bins, powers = np.empty((len(rsrp), paths), np.uint16), np.empty((len(rsrp), paths), np.float32)
    for first in range(0, len(rsrp), _BATCH):
        some = slice(first, first + _BATCH)
        bins[some], powers[some] = _recover(
            rsrp[some], patterns, paths, None if noise is None else noise[some]
        )
    order = np.argsort(-powers, axis=1, kind="stable")
    return np.take_along_axis(bins, order, 1), np.take_along_axis(powers, order, 1)


def estimate_floor(rsrp: Singles, patterns: Singles, paths: int) -> float:
    """The median, over up to 2,000 places, of a constant fitted together with their paths.

    Only places that heard most beams show the floor. Without any, the receiver has cut it off, and it is 0.
    """
    (full,) = (np.isnan(rsrp).mean(axis=1) <= 0.25).nonzero()
    if not len(full) or len(patterns) < 4:
        return 0.0
    sample = rsrp[full[:: 1 + len(full) // 2000]]
    paths = min(paths, len(patterns) // 4)  # leave beams over for the floor
    return float(np.median(_recover(sample, patterns, paths + 1, with_floor=True)[1][:, 0]))


def _recover(
    rsrp: Singles,
    patterns: Singles,
    steps: int,
    noise: Singles | None = None,
    with_floor: bool = False,
) -> tuple[Bins, Singles]:
    """`with_floor` makes the first atom a constant."""
    count, beams = rsrp.shape
    heard = ~np.isnan(rsrp)
    target = np.where(heard, rsrp, 0)
    scale = np.maximum(np.abs(target).max(axis=1, keepdims=True), np.float32(1e-37))
    target /= scale
    energy = (patterns**2).sum(axis=0) + np.float32(1e-20)
    margin = 1e-4 * energy  # rounding must not make an angle beside a chosen one look new
    if heard.all():
        left = np.tile(energy + margin, (count, 1))
    else:
        left = heard.astype(np.float32) @ patterns**2
        left[left < _SEEN_SHARE * energy] = np.inf
        left += margin
    needed = np.full(
        (count, steps), 1e-8
    )  # the fall in the squared residual that each step must bring
    if noise is not None:
        needed[:, 1:] = (
            np.maximum(_DEVIATIONS * noise[:, None].astype(float) / scale, _LEAST_SHARE) ** 2
        )
        needed[np.arange(steps) >= np.maximum(heard.sum(axis=1, keepdims=True) // 2, 4)] = np.inf

    bins = np.zeros((count, steps), np.uint16)
    atoms, basis = np.zeros((2, count, steps, beams), np.float32)
    residual, rows = target.copy(), np.arange(count)  # `rows` are those that may still gain a path
    scores, scratch = np.empty_like(left), np.empty_like(left)
    for step in range(steps):
        if with_floor and not step:
            atoms[:, 0] = fresh = heard.astype(np.float32)
        else:
            np.matmul(residual, patterns, out=scores)
            scores *= np.abs(scores, out=scratch)
            scores /= left
            best = scores.argmax(axis=1)
            found = scores[np.arange(len(rows)), best] > needed[rows, step]
            bins[rows, step] = best
            atoms[rows, step] = fresh = patterns.T[best] * (heard & found[:, None])
            if found.mean() < 0.8:  # dropping a few rows would cost more than it saves
                rows, heard, residual, left, basis, fresh = (
                    part[found] for part in (rows, heard, residual, left, basis, fresh)
                )
                scores, scratch = scores[: len(rows)], scratch[: len(rows)]
        if step == steps - 1 or not len(rows):
            break
        # A small array's patterns are so alike that one pass of Gram-Schmidt leaves mostly rounding error. The basis
        # would not be orthogonal, and `left` could fall to 0 or below.
        for _ in range(2 if step else 0):
            fresh = (
                fresh
                - (np.vecdot(basis[:, :step], fresh[:, None])[:, None] @ basis[:, :step])[:, 0]
            )
        basis[:, step] = fresh = (
            fresh / np.sqrt(np.vecdot(fresh, fresh) + np.float32(1e-12))[:, None]
        )
        residual -= fresh * np.vecdot(fresh, residual)[:, None]
        left -= np.square(np.matmul(fresh, patterns, out=scratch), out=scratch)
    powers = np.zeros((count, steps), np.float32)
    powers[:, : step + 1] = _fit(atoms[:, : step + 1].astype(float), target.astype(float)) * scale
    return bins, powers


def _fit(atoms: Floats, target: Floats) -> Floats:
    """Least-squares powers. While a row has a negative one, its most negative atom is dropped."""
    gram, moments = atoms @ atoms.mT, atoms @ target[:, :, None]
    ridge = 1e-9 * np.eye(gram.shape[1])
    powers = np.linalg.solve(gram + ridge, moments)[:, :, 0].astype(float)
    while len(rows := np.flatnonzero(powers.min(axis=1) < 0)):
        worst = powers[rows].argmin(axis=1)
        gram[rows, worst] = gram[rows, :, worst] = moments[rows, worst] = 0
        powers[rows] = np.linalg.solve(gram[rows] + ridge, moments[rows])[:, :, 0]
    return powers
