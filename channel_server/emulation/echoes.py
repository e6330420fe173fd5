"""Echo measurements, whose errors follow from the beams really sent."""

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
    """What one array measures of the users that it serves."""

    def __init__(self, site: Site, radio: Radio, sensing: Sensing) -> None:
        self._model, self._constants = (
            EchoModel(site, radio, sensing),
            np.array(sensing.error_constants),
        )
        self._array = np.array([site.x_m, site.y_m, site.height_m, *site.axes[1]])

    def measure(
        self, places: Floats, velocities: Floats, beams: Complexes, draws: Floats
    ) -> Floats:
        """Rows of slant range `[m]`, cone angle `[rad]`, range rate `[m/s]` and SINR, `[K, 4]`.

        Each error is a standard normal of `draws`, `[K, 3]`, times its constant over √SINR, where
        SINR_k = |a_kᴴv_k|² / (Σ_{j≠k} |a_kᴴv_j|² + echo noise at the user's range).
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
    """`array` is the site's x, y and height, and the unit vector along its rows."""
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
