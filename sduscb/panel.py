"""The transmit array: a panel of rows and columns, half a wavelength apart. A line array is a panel with one row."""

import math
from dataclasses import dataclass

import numpy as np

from sduscb.geometry import Complexes, Floats


@dataclass(frozen=True)
class Panel:
    """Antenna n is in row n // columns and column n % columns.

    A direction is the (aside, up) components of a unit vector in the array's frame, along a last axis of length 2.
    """

    antennas: int
    rows: int = 1

    @property
    def columns(self) -> int:
        return self.antennas // self.rows

    def steering(self, directions: Floats) -> Complexes:
        """Unit-norm vectors a_n = exp(jπ (column · aside + row · up)) / √N, `[..., antennas]`."""
        row, column = np.divmod(np.arange(self.antennas), self.columns)
        phases = np.pi * (directions[..., :1] * column + directions[..., 1:] * row)
        vectors: Complexes = np.exp(1j * phases) / math.sqrt(self.antennas)
        return vectors

    def dft_codebook(self, across: int, down: int = 1) -> Complexes:
        """Unit-norm DFT beams, `[down · across, antennas]`.

        Beam b points at aside = −1 + 2 (b % across) / across and up = −1 + 2 (b // across) / down.
        """
        aside, up = np.meshgrid(
            -1 + 2 * np.arange(across) / across, -1 + 2 * np.arange(down) / down
        )
        return self.steering(np.stack([aside.ravel(), up.ravel()], axis=1))

    @property
    def sweep_beams(self) -> int:
        """The beams of a survey that resolves this array: two to each column by two to each row, and at least 64."""
        down = 2 * self.rows if self.rows > 1 else 1
        return down * max(2 * self.columns, math.ceil(64 / down))

    @property
    def angle_bins(self) -> int:
        """The directions among which a map of this array needs to choose, which are at least 360.

        A line array gets 360 to every 32 antennas. A panel gets about eight to each column by eight to each row.
        """
        return max(360, math.ceil(self.antennas * (40 if self.rows > 1 else 360 / 32)))

    @property
    def fewest_angle_bins(self) -> int:
        """With fewer directions than these, a map's nulls miss the paths: about five to each column and each row."""
        return self.antennas * (16 if self.rows > 1 else 5)

    def beam_rows(self, beams: int) -> int:
        """The rows of a DFT codebook of `beams`: the divisor that gives it most nearly the shape of the array."""
        if self.rows == 1:
            return 1
        if beams == self.sweep_beams:
            return 2 * self.rows
        divisors = [down for down in range(1, beams + 1) if beams % down == 0]
        return min(
            divisors,
            key=lambda down: round(abs(math.log(down**2 * self.columns / (beams * self.rows))), 9),
        )

    def resolved_by(self, across: int, down: int) -> bool:
        """Whether the powers of such a DFT codebook tell all that powers can. N antennas in line need 2N − 1 beams."""
        return across >= 2 * self.columns - 1 and down >= 2 * self.rows - 1
