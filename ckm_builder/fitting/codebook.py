"""The sweep's beams, as power patterns over the angles that recovery chooses from."""

from dataclasses import dataclass

import numpy as np

from sduscb.ckm import Singles
from sduscb.geometry import Floats, dft_codebook, steering

_LIT_SHARE = 0.5


@dataclass(frozen=True)
class Codebook:
    angles_deg: Floats  # [angle_bins], from the boresight
    patterns: Singles  # [beams, angle_bins], at most 1


def dft_patterns(beams: int, antennas: int, angle_bins: int) -> Codebook:
    """|w_bᴴ a(θ)|² of the DFT beams, at the centres of equal bins from −90° to 90°."""
    angles = -90 + (np.arange(angle_bins) + 0.5) * 180 / angle_bins
    gains = dft_codebook(beams, antennas).conj() @ steering(np.sin(np.radians(angles)), antennas).T
    return Codebook(angles, (np.abs(gains) ** 2).astype(np.float32))


def measured_patterns(angles_deg: Floats, gains: Floats, angle_bins: int) -> Codebook:
    """Measured linear `gains`, `[angles, beams]`, less their own floor, at `angle_bins` even angles.

    The angles span only where some beam is within 3 dB of the peak gain. Beyond that a fit would explain a
    little of the survey by an enormous path. Readings at one angle are averaged, and missing ones interpolated.
    """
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
    return Codebook(angles, (patterns / patterns.max()).astype(np.float32))
