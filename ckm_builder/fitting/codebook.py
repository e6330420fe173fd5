"""The sweep's beams, as power patterns over the angles that recovery chooses from."""

import math
from dataclasses import dataclass

import numpy as np

from sduscb.ckm import Singles, array_directions
from sduscb.geometry import Floats
from sduscb.panel import Panel

_LIT_SHARE = 0.5


@dataclass(frozen=True)
class Codebook:
    """The directions that a path may take, and each beam's power gain towards them."""

    angles_deg: Floats  # [angle_bins]: azimuths from the boresight
    elevations_deg: Floats  # [angle_bins], above the tilted boresight
    patterns: Singles  # [beams, angle_bins], at most 1


@dataclass(frozen=True)
class MeasuredCut:
    """Beam patterns as they were measured, along one cut in azimuth."""

    angles_deg: Floats  # [angles], from the boresight
    gains: Floats  # [angles, beams], linear; NaN is a missing reading

    @property
    def beams(self) -> int:
        return int(self.gains.shape[1])


def dft_patterns(
    panel: Panel, across: int, down: int = 1, angle_bins: int | None = None
) -> Codebook:
    """|w_bᴴ a|² of the beams of `Panel.dft_codebook`, towards `angle_bins` directions, by default the panel's own."""
    angles, elevations = _spread(panel, angle_bins or panel.angle_bins)
    beams, directions = (
        panel.dft_codebook(across, down).conj(),
        array_directions(angles, elevations),
    )
    patterns = np.empty((len(beams), len(directions)), np.float32)
    for first in range(
        0, len(directions), 1024
    ):  # a large panel's complex gains would take gigabytes at once
        some = slice(first, first + 1024)
        patterns[:, some] = np.abs(beams @ panel.steering(directions[some]).T) ** 2
    return Codebook(angles, elevations, patterns)


def _spread(panel: Panel, count: int) -> tuple[Floats, Floats]:
    """The azimuths and elevations, `[count]`, of directions spread over the half space in front of the panel.

    They lie on rings of equal elevation, and a ring's share follows its length. The rings are so many that a beam
    holds as many directions across as down. One row cannot tell elevations apart, so it gets only the level ring.
    """
    rings = (
        1
        if panel.rows == 1
        else max(round(math.sqrt(math.pi / 2 * count * panel.rows / panel.columns)), 1)
    )
    lengths = np.cos(np.radians(_bin_centres(rings)))
    shares = np.diff(np.rint(count * lengths.cumsum() / lengths.sum()).astype(int), prepend=0)
    return np.concatenate([_bin_centres(share) for share in shares]), np.repeat(
        _bin_centres(rings), shares
    )


def _bin_centres(count: int) -> Floats:
    """The centres of equal bins from −90° to 90°."""
    centres: Floats = -90 + (np.arange(count) + 0.5) * 180 / count
    return centres


def measured_patterns(cut: MeasuredCut, angle_bins: int) -> Codebook:
    """The measured gains, less their own floor, at `angle_bins` even angles.

    The angles span only where some beam is within 3 dB of the peak gain. Beyond that a fit would explain a
    little of the survey by an enormous path. Readings at one angle are averaged, and missing ones interpolated.
    """
    angles_deg, gains = cut.angles_deg, cut.gains
    peaks = np.fmax.reduce(gains, axis=1) - np.nanmin(gains)
    lit = angles_deg[peaks >= _LIT_SHARE * np.nanmax(peaks)]
    angles = np.linspace(lit.min(), lit.max(), angle_bins)
    rows = []
    for beam in gains.T:
        known = ~np.isnan(beam)
        at, which = np.unique(angles_deg[known], return_inverse=True)
        rows.append(np.interp(angles, at, np.bincount(which, beam[known]) / np.bincount(which)))
    patterns = np.array(rows)
    patterns -= np.nanmin(gains)
    return Codebook(angles, np.zeros(angle_bins), (patterns / patterns.max()).astype(np.float32))
