"""What the server and a node agree on about an echo: where its beam must point, and its noise."""

import math

import numpy as np

from sduscb.arrays import ComplexMatrix, Matrix, Vector
from sduscb.compiled import compiled
from sduscb.compiled.antenna import add_path, tr38901_gain
from sduscb.geometry import Complexes, Floats, Site
from sduscb.scenario.node import Sensing
from sduscb.scenario.world import Radio


class EchoModel:
    """The echoes of one array, in the paper's sensing SINR."""

    def __init__(self, site: Site, radio: Radio, sensing: Sensing) -> None:
        self._array = (
            np.array([site.x_m, site.y_m, site.height_m]),
            site.frame,
            radio.tx_antennas,
            radio.array_rows,
            radio.element == "tr38901",
            sensing.echo_noise_at_1m(radio),
        )

    def at(self, places: Floats) -> tuple[Complexes, Floats]:
        """The steering vectors a_k towards `places`, `[n, antennas]`, and each echo's noise, `[n]`.

        The noise is over the echo's gain, so it grows with the square of the range. The echo passes
        the element's pattern on its way out and back.
        """
        return _echoes_at(places, *self._array)


@compiled
def _echoes_at(
    places: Matrix,
    mast: Vector,
    frame: Matrix,
    antennas: int,
    rows: int,
    patterned: bool,
    noise_at_1m: float,
) -> tuple[ComplexMatrix, Vector]:
    directions, noise = np.zeros((len(places), antennas), np.complex128), np.empty(len(places))
    for k in range(len(places)):
        x, y, z = places[k, 0] - mast[0], places[k, 1] - mast[1], -mast[2]
        slant = max(math.sqrt(x * x + y * y + z * z), 1e-9)
        ahead = (frame[0, 0] * x + frame[0, 1] * y + frame[0, 2] * z) / slant
        aside = (frame[1, 0] * x + frame[1, 1] * y + frame[1, 2] * z) / slant
        up = (frame[2, 0] * x + frame[2, 1] * y + frame[2, 2] * z) / slant
        add_path(directions, k, 1 + 0j, aside, up, rows)
        weakening = max(slant, 1.0) / (tr38901_gain(ahead, aside, up) if patterned else 1.0)
        noise[k] = noise_at_1m * weakening * weakening
    return directions, noise
