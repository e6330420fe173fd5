"""The transmit array: a panel of rows and columns, half a wavelength apart. A line array is a panel with one row."""

from dataclasses import dataclass

import numpy as np

from sduscb.geometry import Complexes, Floats, path_responses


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
        responses = self._responses(directions.reshape(-1, 2), 1.0)
        return np.ascontiguousarray(responses.T).reshape(*directions.shape[:-1], self.antennas)

    def combine(self, directions: Floats, amplitudes: Complexes) -> Complexes:
        """h = Σ amplitude · a(direction) over the paths, which are the last axis of `amplitudes`: `[..., antennas]`."""
        paths = amplitudes.shape[-1]
        summed = self._responses(directions, amplitudes).reshape(-1, paths).dot(np.ones(paths, complex))
        channels: Complexes = summed.reshape(self.antennas, -1).T.reshape(*amplitudes.shape[:-1], self.antennas)
        return channels

    def dft_codebook(self, across: int, down: int = 1) -> Complexes:
        """Unit-norm DFT beams, `[down · across, antennas]`.

        Beam b points at aside = −1 + 2 (b % across) / across and up = −1 + 2 (b // across) / down.
        """
        aside, up = np.meshgrid(-1 + 2 * np.arange(across) / across, -1 + 2 * np.arange(down) / down)
        return self.steering(np.stack([aside.ravel(), up.ravel()], axis=1))

    def _responses(self, directions: Floats, amplitudes: Complexes | float) -> Complexes:
        """amplitude · a(direction), `[antennas, ...]`."""
        along_row = path_responses(directions[..., 0], amplitudes, self.columns)
        if self.rows == 1:
            return along_row
        responses: Complexes = path_responses(directions[..., 1], 1.0, self.rows)[:, None] * along_row
        return responses.reshape(self.antennas, *directions.shape[:-1])
