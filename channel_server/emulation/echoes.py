"""Echo measurements, with the errors of Eq. (16) under the beams that were really sent."""

import math

import numpy as np

from sduscb.arrays import Matrix, Vector
from sduscb.compiled import compiled
from sduscb.compiled.linear import beam_sinr
from sduscb.echo import EchoModel
from sduscb.geometry import Complexes, Floats, Site
from sduscb.scenario.node import Sensing
from sduscb.scenario.world import Radio

_LEAST_SINR = 1e-12  # keeps the error of a user with no beam finite


class Radar:
    """The sensing receiver of one cell: it measures the range, angle and speed of its served users.

    The echo signal of equation (15) of the paper is not synthesised. A measurement is the truth
    plus a real Gaussian error of the variance in Eq. (16), which is c² / SINR_k for the constant c
    of each quantity and the sensing SINR

        SINR_k = |a_kᴴv_k|² / (Σ_{j≠k} |a_kᴴv_j|² + n_k)

    a_k is the steering vector towards user k's true place, v_j are the cell's beams, and n_k is the
    echo noise at the user's range.

    Example:
        A user 100 m along the boresight gets all the power, so its echo has 20 dB. The constant
        of the range is 0.1 m, and a draw of one standard deviation thus adds 0.01 m.

        >>> radar = Radar(Site(0.0, 0.0, 0.0, boresight_deg=0.0), Radio(), Sensing())
        >>> radar.measure(
        ...     places=np.array([[100.0, 0.0]]),
        ...     velocities=np.array([[20.0, 0.0]]),
        ...     beams=np.full((32, 1), 32**-0.5, complex),
        ...     draws=np.array([[1.0, 0.0, 0.0]]),
        ... ).round(2).tolist()
        [[100.01, 0.0, 20.0, 100.0]]
    """

    def __init__(self, site: Site, radio: Radio, sensing: Sensing) -> None:
        self._model = EchoModel(site, radio, sensing)
        self._constants = np.array(sensing.error_constants)
        self._array = np.array([site.x_m, site.y_m, site.height_m, *site.axes[1]])

    def measure(
        self, places: Floats, velocities: Floats, beams: Complexes, draws: Floats
    ) -> Floats:
        """Return the measurements that the served users' echoes give.

        Args:
            places: `[users, 2]`. Their true places, in metres.
            velocities: `[users, 2]`. Their true velocities, in m/s.
            beams: `[antennas, beams]`. Column k serves user k, and any further ones only interfere.
            draws: `[users, 3]`. Standard normal numbers, for the three errors.

        Returns:
            `[users, 4]`: the slant range in metres, the cone angle in radians, the range rate in
            m/s, and the linear sensing SINR. The cone angle is that from the plane at right angles
            to the array's rows.
        """
        directions, noise = self._model.at(places)
        sinr = beam_sinr(directions, beams, noise)
        return _echoes(self._array, self._constants, places, velocities, sinr, draws)


@compiled
def _echoes(
    array: Vector,
    constants: Vector,
    places: Matrix,
    velocities: Matrix,
    sinr: Vector,
    draws: Matrix,
) -> Matrix:
    """Return the rows of `Radar.measure`, `[users, 4]`, given the echoes' `sinr`, `[users]`.

    `array` is the site's x, y and height, and then the x and y of the unit vector along its rows.
    `constants` are the standard deviations of range, angle and range rate at an SINR of 1.
    """
    echoes = np.empty((len(places), 4))
    for k in range(len(places)):
        x, y = places[k, 0] - array[0], places[k, 1] - array[1]
        slant = max(math.sqrt(x * x + y * y + array[2] * array[2]), 1e-9)
        sine = min(max((x * array[3] + y * array[4]) / slant, -1.0), 1.0)
        rate = (x * velocities[k, 0] + y * velocities[k, 1]) / slant
        echoes[k, 3] = max(sinr[k], _LEAST_SINR)
        for i, truth in enumerate((slant, math.asin(sine), rate)):
            echoes[k, i] = truth + draws[k, i] * constants[i] / math.sqrt(echoes[k, 3])
    return echoes
