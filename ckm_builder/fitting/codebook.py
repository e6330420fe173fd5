"""The beams of a sweep, as the matrix Φ of their power gains towards each angle bin.

Equation (33) of the paper lets a path leave only towards the centre θ_i of an angle bin. A path of
unit power from there gives the beam w_b the RSRP

    Φ[b, i] = |w_bᴴ a(θ_i)|²

which is the matrix (|AᴴW|²)ᵀ of Eq. (35). The beam and the steering vector a both have unit norm,
so a beam that points along the path has the gain 1. `dft_patterns` computes Φ for discrete Fourier
transform (DFT) beams, as in the paper. `measured_patterns` takes it from a measurement.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sduscb.ckm import Singles, array_directions
from sduscb.geometry import Floats
from sduscb.panel import Panel

_MOST_GRAM_BINS = 5800  # with which ΦᵀΦ takes 128 MiB
_COVERED_SHARE = 0.5  # of the peak gain (3 dB), which some beam must reach at a covered angle


@dataclass(frozen=True)
class Codebook:
    """The directions that a path may take, and each beam's power gain towards them.

    Attributes:
        angles_deg: `[angle_bins]`, each bin's azimuth, anticlockwise from the boresight.
        elevations_deg: `[angle_bins]`, each bin's elevation above the tilted boresight.
        patterns: Φ, `[beams, angle_bins]`: linear power gains, at most 1.
    """

    angles_deg: Floats
    elevations_deg: Floats
    patterns: Singles

    @cached_property
    def gram(self) -> Singles | None:
        """ΦᵀΦ, `[angle_bins, angle_bins]`, which speeds a fit up. None if it would be too large."""
        return self.patterns.T @ self.patterns if len(self.angles_deg) <= _MOST_GRAM_BINS else None


@dataclass(frozen=True)
class MeasuredCut:
    """Beam patterns as they were measured, along one cut in azimuth.

    Attributes:
        angles_deg: `[angles]`, from the boresight, in any order.
        gains: `[angles, beams]`, linear power gains on any scale. NaN is a missing reading.
    """

    angles_deg: Floats
    gains: Floats

    @property
    def beams(self) -> int:
        """The number of beams that were measured."""
        return int(self.gains.shape[1])


def dft_patterns(
    panel: Panel, across: int, down: int = 1, angle_bins: int | None = None
) -> Codebook:
    """Return the codebook of a panel's DFT beams, with Φ[b, i] = |w_bᴴ a(θ_i)|².

    Args:
        panel: The transmit array.
        across: The beams in each row of `Panel.dft_codebook`.
        down: Its rows of beams.
        angle_bins: The directions that a path may take. By default, `panel.angle_bins`.

    Example:
        Two antennas sweep a beam at endfire and one at the boresight. The second has the gain
        cos²(π/2 · sin θ), and the first has the rest.

        >>> codebook = dft_patterns(Panel(2), across=2, angle_bins=3)
        >>> codebook.angles_deg.tolist()
        [-60.0, 0.0, 60.0]
        >>> codebook.patterns.astype(float).round(2).tolist()
        [[0.96, 0.0, 0.96], [0.04, 1.0, 0.04]]
    """
    angles, elevations = _bin_directions(panel, angle_bins or panel.angle_bins)
    beams = panel.dft_codebook(across, down).conj()
    directions = array_directions(angles, elevations)
    patterns = np.empty((len(beams), len(directions)), np.float32)
    # A large panel's complex gains would take gigabytes at once.
    for first in range(0, len(directions), 1024):
        some = slice(first, first + 1024)
        patterns[:, some] = np.abs(beams @ panel.steering(directions[some]).T) ** 2
    return Codebook(angles, elevations, patterns)


def _bin_directions(panel: Panel, count: int) -> tuple[Floats, Floats]:
    """Spread `count` directions over the half space in front of the panel.

    They lie on rings of equal elevation, and a ring's share of them follows its length. There are
    so many rings that a beam holds as many directions across as down. One row of antennas cannot
    tell elevations apart, so it gets only the level ring: the paper's uniform bins.

    Returns:
        The azimuths and the elevations in degrees, both `[count]`.
    """
    rings = 1
    if panel.rows > 1:
        rings = max(round(math.sqrt(math.pi / 2 * count * panel.rows / panel.columns)), 1)
    lengths = np.cos(np.radians(_bin_centres(rings)))
    shares = np.diff(np.rint(count * lengths.cumsum() / lengths.sum()).astype(int), prepend=0)
    azimuths = np.concatenate([_bin_centres(share) for share in shares])
    return azimuths, np.repeat(_bin_centres(rings), shares)


def _bin_centres(count: int) -> Floats:
    """Return the centres of `count` equal bins from −90° to 90°, in degrees."""
    centres: Floats = -90 + (np.arange(count) + 0.5) * 180 / count
    return centres


def measured_patterns(cut: MeasuredCut, angle_bins: int) -> Codebook:
    """Return the codebook of measured beams, at `angle_bins` evenly spaced azimuths.

    The least gain is taken as the measurement's own floor and subtracted, and the peak is scaled to
    1. Readings at one angle are averaged, and missing ones are interpolated.

    The bins span only the angles at which some beam is within 3 dB of the peak. Beyond those, a fit
    would explain a little of the survey by an enormous path.

    Example:
        Neither beam covers 40°, and the floor is 1.

        >>> gains = np.array([[5.0, 1.0], [1.0, 5.0], [1.0, 2.0]])
        >>> codebook = measured_patterns(MeasuredCut(np.array([-20.0, 20.0, 40.0]), gains), 3)
        >>> codebook.angles_deg.tolist(), codebook.patterns.tolist()
        ([-20.0, 0.0, 20.0], [[1.0, 0.5, 0.0], [0.0, 0.5, 1.0]])
    """
    angles_deg, gains = cut.angles_deg, cut.gains
    peaks = np.fmax.reduce(gains, axis=1) - np.nanmin(gains)
    covered = angles_deg[peaks >= _COVERED_SHARE * np.nanmax(peaks)]
    angles = np.linspace(covered.min(), covered.max(), angle_bins)
    rows = []
    for beam in gains.T:
        known = ~np.isnan(beam)
        at, which = np.unique(angles_deg[known], return_inverse=True)
        rows.append(np.interp(angles, at, np.bincount(which, beam[known]) / np.bincount(which)))
    patterns = np.array(rows)
    patterns -= np.nanmin(gains)
    return Codebook(angles, np.zeros(angle_bins), (patterns / patterns.max()).astype(np.float32))
