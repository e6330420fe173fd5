"""The transmit array: its steering vectors, and the DFT codebooks with which it is surveyed."""

import math
from dataclasses import dataclass

import numpy as np

from sduscb.geometry import Complexes, Floats


def dft_directions(across: int, down: int) -> Floats:
    """Return where the beams of `Panel.dft_codebook` point, `[down · across, 2]`."""
    aside, up = np.meshgrid(-1 + 2 * np.arange(across) / across, -1 + 2 * np.arange(down) / down)
    return np.stack([aside.ravel(), up.ravel()], axis=1)


@dataclass(frozen=True)
class Panel:
    """A rectangular array whose antennas are half a wavelength apart.

    The paper's uniform linear array is a panel with one row. Antenna n is in row n // columns and
    column n % columns. A direction is the (aside, up) components of a unit vector in the array's
    frame, as `sduscb.geometry` defines them.

    Example:
        >>> line, panel = Panel(32), Panel(32, rows=4)
        >>> line.columns, line.sweep_beams, line.angle_bins
        (32, 64, 360)
        >>> panel.columns, panel.sweep_beams, panel.angle_bins
        (8, 128, 1280)
    """

    antennas: int  # N_t in the paper
    rows: int = 1  # it divides the number of antennas

    @property
    def columns(self) -> int:
        """The number of antennas in each row."""
        return self.antennas // self.rows

    def steering(self, directions: Floats) -> Complexes:
        """Return the unit-norm steering vectors, `[..., antennas]`, of `directions`, `[..., 2]`.

        The entry of the antenna in a given row and column is

            a_n = exp(jπ (column · aside + row · up)) / √antennas

        With one row and aside = sin θ, this is equation (14a) of the paper.

        Example:
            At 30° from the boresight, the phase advances by π sin 30°, or 90°, an antenna.

            >>> vector = Panel(4).steering(np.array([0.5, 0.0]))
            >>> np.angle(vector, deg=True).round().tolist(), abs(vector).round(6).tolist()
            ([0.0, 90.0, 180.0, -90.0], [0.5, 0.5, 0.5, 0.5])
        """
        row, column = np.divmod(np.arange(self.antennas), self.columns)
        phases = np.pi * (directions[..., :1] * column + directions[..., 1:] * row)
        vectors: Complexes = np.exp(1j * phases) / math.sqrt(self.antennas)
        return vectors

    def dft_codebook(self, across: int, down: int = 1) -> Complexes:
        """Return the unit-norm beams of a discrete Fourier transform (DFT) codebook.

        There are `across` beams along the array's rows by `down` along its columns. They are the
        columns of W in equation (34) of the paper, and the rows of the result,
        `[down · across, antennas]`. Beam b points at

            aside = −1 + 2 (b % across) / across,    up = −1 + 2 (b // across) / down

        Example:
            With as many beams as antennas, the beams are orthonormal.

            >>> beams = Panel(4).dft_codebook(4)
            >>> np.allclose(beams @ beams.conj().T, np.eye(4))
            True
        """
        return self.steering(dft_directions(across, down))

    @property
    def sweep_beams(self) -> int:
        """The default number of beams in a survey's sweep, N_b in the paper.

        It resolves the array: two beams to each column, on a panel by two to each row, and at least
        64 in all.
        """
        down = 2 * self.rows if self.rows > 1 else 1
        return down * max(2 * self.columns, math.ceil(64 / down))

    @property
    def angle_bins(self) -> int:
        """The default number of directions that a map's paths may take, N_θ in the paper.

        A line array gets 360 to every 32 antennas, and a panel 40 to each antenna, which is about
        eight to each column by eight to each row. There are at least 360.
        """
        return max(360, math.ceil(self.antennas * (40 if self.rows > 1 else 360 / 32)))

    @property
    def fewest_angle_bins(self) -> int:
        """The number of angle bins below which nulls that are steered by a map miss the paths.

        It is about five to each column, and on a panel by five to each row.
        """
        return self.antennas * (16 if self.rows > 1 else 5)

    def beam_rows(self, beams: int) -> int:
        """Return the number of rows in which a DFT codebook of `beams` beams is arranged.

        It is the divisor of `beams` that gives the codebook most nearly the array's shape.

        Example:
            >>> Panel(32, rows=4).beam_rows(128)  # 16 by 8 beams, for 8 by 4 antennas
            8
        """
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
        """Return whether a DFT codebook of `across` by `down` beams is fine enough for the array.

        It is if more beams would add nothing to what its received powers tell of a channel. N
        antennas in a line need 2N − 1 beams for that.

        Example:
            >>> Panel(32).resolved_by(63, 1), Panel(32).resolved_by(32, 1)
            (True, False)
        """
        return across >= 2 * self.columns - 1 and down >= 2 * self.rows - 1
