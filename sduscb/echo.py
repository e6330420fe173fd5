"""The model of a user's radar echo, which the channel server and the nodes share.

The server evaluates it at the users' true places, to draw their measurement errors. A node
evaluates it at the places that it has tracked, to form beams that meet the sensing limit.
"""

import math

import numpy as np

from sduscb.arrays import ComplexMatrix, Matrix, Vector
from sduscb.compiled import compiled
from sduscb.compiled.antenna import add_path, tr38901_gain
from sduscb.geometry import Complexes, Floats, Site
from sduscb.scenario.node import Sensing
from sduscb.scenario.world import Radio


class EchoModel:
    """The steering vectors and noise terms of the echoes that one base station receives.

    With beams v_j of total power at most 1, the echo of user k has the sensing SINR

        SINR_k = |a_kᴴ v_k|² / (Σ_{j≠k} |a_kᴴ v_j|² + n_k),    n_k = σ_z² / (P G κ² |β_k|²)

    Equation (16) of the paper gives each measurement error a variance of a constant squared over
    this SINR. Here a_k is the steering vector towards the user, σ_z² the receiver's noise, P the
    transmit power, G the matched-filter gain, κ² = N_t N_r the gain of the arrays, and β_k the
    reflection coefficient, which falls as 1/range.

    Example:
        By default an echo has an SNR of 20 dB at 100 m, and a quarter of that at twice the range.

        >>> model = EchoModel(Site(0, 0, 0, boresight_deg=0), Radio(), Sensing())
        >>> steering, noise = model.at(np.array([[100.0, 0.0], [200.0, 0.0]]))
        >>> steering.shape, (1 / noise).round(6).tolist()
        ((2, 32), [100.0, 25.0])
    """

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
        """Return a_k and n_k for a user at each of `places`, `[users, 2]` in metres.

        The noise term is relative to the echo's gain, so it grows with the square of the range,
        from 1 m on. The echo passes the element's pattern twice, on its way out and back.

        Returns:
            The unit-norm steering vectors, `[users, antennas]`, and the noise terms, `[users]`.
        """
        return echoes_at(places, *self._array)


@compiled
def echoes_at(
    places: Matrix,
    mast: Vector,
    frame: Matrix,
    antennas: int,
    rows: int,
    patterned: bool,
    noise_at_1m: float,
) -> tuple[ComplexMatrix, Vector]:
    """Compute `EchoModel.at`.

    `mast`, `[3]`, is the site's x, y and height in metres, and `frame` is its `Site.frame`. The
    elements are those of TR 38.901 if `patterned`, and otherwise isotropic. `noise_at_1m` is the
    noise term of a user 1 m from an isotropic array.
    """
    directions, noise = np.zeros((len(places), antennas), np.complex128), np.empty(len(places))
    for k in range(len(places)):
        x, y, z = places[k, 0] - mast[0], places[k, 1] - mast[1], -mast[2]
        slant = max(math.sqrt(x * x + y * y + z * z), 1e-9)
        ahead = (frame[0, 0] * x + frame[0, 1] * y + frame[0, 2] * z) / slant
        aside = (frame[1, 0] * x + frame[1, 1] * y + frame[1, 2] * z) / slant
        up = (frame[2, 0] * x + frame[2, 1] * y + frame[2, 2] * z) / slant
        add_path(directions, k, 1 + 0j, aside, up, rows)
        weakening = max(slant, 1.0) / (tr38901_gain(ahead, aside) if patterned else 1.0)
        noise[k] = noise_at_1m * weakening * weakening
    return directions, noise
