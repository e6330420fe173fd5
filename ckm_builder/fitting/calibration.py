"""Correct measured beam patterns Φ by the survey that they are to explain.

Patterns are measured at another time and in another set-up than the survey, so they are a little
wrong. Each function here recovers the paths with the patterns as they are, holds those paths fixed,
and fits a correction of Φ by least squares. A few such rounds are run in turn.

In the formulas, p counts places, b beams and i angle bins. r is the RSRP less the noise floor, and
f = Φ α is what the paths explain of it. Every place is divided by its strongest reading, so that
near and far places count alike. Sums leave out the beams that were not heard.
"""

from dataclasses import replace

import numpy as np

from ckm_builder.fitting.codebook import Codebook
from ckm_builder.fitting.ols import recover_paths, rsrp_of_paths
from sduscb.ckm import Singles

_RIPPLE_DEG = 1.0  # the patterns' errors are taken to be smooth over this angle


def fit_gains(codebook: Codebook, rsrp: Singles, floor: float, paths: int) -> Codebook:
    """Return the codebook with each beam's pattern scaled by one fitted gain.

    The gain g_b minimises Σ_p (r_pb − g_b f_pb)² + λ (g_b − 1)², which gives

        g_b = (Σ_p r_pb f_pb + λ) / (Σ_p f_pb² + λ)

    The `prior` λ is 1 % of the mean beam's `evidence` Σ_p f_pb². It lets a beam that reaches no
    surveyed place keep its gain.

    Args:
        codebook: The patterns so far.
        rsrp: `[places, beams]`, the mean linear RSRP with its floor. NaN was not heard.
        floor: The noise floor, in the unit of `rsrp`.
        paths: The most paths to fit at a place.

    Example:
        The second beam reads half of what its pattern says, and one round finds most of that.

        >>> codebook = Codebook(np.zeros(1), np.zeros(1), np.ones((2, 1), np.float32))
        >>> rsrp = np.array([[2, 1]], np.float32)
        >>> fit_gains(codebook, rsrp, floor=0, paths=1).patterns.astype(float).round(1).tolist()
        [[1.0], [0.5]]
    """
    r = rsrp - np.float32(floor)
    bins, powers = recover_paths(r, codebook.patterns, paths)
    f = rsrp_of_paths(bins, powers, codebook.patterns)
    peaks = _peaks(rsrp)
    r, f = np.nan_to_num(r / peaks), np.where(np.isnan(rsrp), 0, f / peaks)
    evidence = (f**2).sum(axis=0)
    prior = 0.01 * evidence.mean() + 1e-30
    gains = np.maximum(((r * f).sum(axis=0) + prior) / (evidence + prior), 1e-3)
    return _with_patterns(codebook, codebook.patterns * gains[:, None])


def fit_shapes(codebook: Codebook, rsrp: Singles, floor: float, paths: int) -> Codebook:
    """Return the codebook with each beam's ripple and side lobes corrected, angle by angle.

    An error δ_bi of the patterns recurs wherever a path lies in bin i, and grows with the path's
    power. So the residuals e = r − f are regressed on the power s_p of each place's strongest path:

        δ_bi = Σ_p k_pi s_p e_pb / (Σ_p k_pi s_p² + 1)

    k_pi is a Gaussian weight, 1° wide, on the angle between that path and bin i. The 1 in the
    denominator keeps an angle that few places show close to its measured gains. The arguments are
    those of `fit_gains`.
    """
    r, heard = rsrp - np.float32(floor), ~np.isnan(rsrp)
    bins, powers = recover_paths(r, codebook.patterns, paths)
    peaks = _peaks(rsrp)
    e = np.nan_to_num((r - rsrp_of_paths(bins, powers, codebook.patterns)) / peaks)
    s = powers[:, :1] / peaks
    offsets_deg = codebook.angles_deg[bins[:, :1]] - codebook.angles_deg
    k = np.exp(-0.5 * (offsets_deg / _RIPPLE_DEG) ** 2)
    delta = (e * s).T @ k / ((heard * s**2).T @ k + 1)
    return _with_patterns(codebook, np.maximum(codebook.patterns + delta, 0))


def _peaks(rsrp: Singles) -> Singles:
    """Return each place's strongest reading, `[places, 1]`, kept above 0 to be a divisor."""
    peaks: Singles = np.maximum(np.nanmax(np.abs(rsrp), axis=1, keepdims=True), 1e-37)
    return peaks


def _with_patterns(codebook: Codebook, patterns: Singles) -> Codebook:
    """Return the codebook with these `patterns`, scaled to a peak of 1."""
    return replace(codebook, patterns=(patterns / patterns.max()).astype(np.float32))
