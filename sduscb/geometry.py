"""Sites and the half-wavelength uniform linear array.

Places are (x, y) in metres and azimuths are degrees anticlockwise from +x. A direction enters the array only
as its *sine*: the component of its unit vector along the array's axis, which points 90° anticlockwise of
the boresight. In the plane that is sin θ, with θ the angle from the boresight.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

LIGHT_SPEED_MPS = 299_792_458.0


@dataclass(frozen=True)
class Site:
    """Where a base station stands and faces. `height_m` is counted from the users' antennas."""

    x_m: float
    y_m: float
    height_m: float
    boresight_deg: float

    @property
    def position(self) -> Floats:
        """`[2]`, `[m]`."""
        return np.array([self.x_m, self.y_m])

    @property
    def axes(self) -> Floats:
        """`[2, 2]`: the unit vector of the boresight, then that of the array's axis."""
        angle = math.radians(self.boresight_deg)
        return np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])

    def range_and_sine(self, places: Floats) -> tuple[Floats, Floats]:
        """Slant range `[m]` and the sine of the cone angle of `places`, `[..., 2]`, `[m]`."""
        offsets = places - self.position
        slant = np.maximum(np.sqrt((offsets**2).sum(axis=-1) + self.height_m**2), 1e-9)
        return slant, offsets @ self.axes[1] / slant


def steering(sines: ArrayLike, antennas: int) -> Complexes:
    """Unit-norm steering vectors a_n = exp(jπ n sine) / √N, `[..., antennas]`."""
    sines = np.asarray(sines, dtype=np.float64)
    return np.ascontiguousarray(path_responses(sines.ravel(), 1.0, antennas).T).reshape(*sines.shape, antennas)


def path_responses(sines: Floats, amplitudes: Complexes | float, antennas: int) -> Complexes:
    """amplitude · a(sine), `[antennas, ...]`. Doubling the array is much faster than an exp an element."""
    turn = np.exp(1j * np.pi * sines)
    responses = np.empty((antennas, *sines.shape), dtype=np.complex128)
    responses[0] = amplitudes * antennas**-0.5
    done = 1
    while done < antennas:
        np.multiply(responses[: min(done, antennas - done)], turn, out=responses[done : 2 * done])
        turn *= turn
        done *= 2
    return responses


def dft_codebook(beams: int, antennas: int) -> Complexes:
    """Unit-norm DFT beams, `[beams, antennas]`: beam b points at the sine −1 + 2b / beams."""
    return steering(-1 + 2 * np.arange(beams) / beams, antennas)


def beam_sinr(receivers: Complexes, beams: Complexes, noise: Floats | float) -> Floats:
    """|r_kᴴv_k|² / (Σ_{j≠k} |r_kᴴv_j|² + noise_k) for the rows r_k of `receivers`."""
    gains = np.abs(receivers.conj() @ beams) ** 2
    wanted = gains.diagonal().copy()
    np.fill_diagonal(gains, 0)
    ratios: Floats = wanted / (gains.sum(axis=1) + noise)
    return ratios
