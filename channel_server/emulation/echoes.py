"""Echo measurements, with the errors of Eq. (16) under the beams that were really sent."""

import math

import numpy as np

from channel_server.emulation.snapshot import Beams
from sduscb.arrays import ComplexMatrix, Cube, IndexVector, Matrix, Vector
from sduscb.compiled import compiled
from sduscb.compiled.linear import overlaps, squared
from sduscb.echo import echoes_at
from sduscb.geometry import Floats, Site
from sduscb.scenario.node import Sensing
from sduscb.scenario.world import Radio

_LEAST_SINR = 1e-12  # keeps the error of a user with no beam finite


class Radars:
    """The cells' sensing receivers, which measure the range, angle and speed of the served users.

    The echo signal of equation (15) of the paper is not synthesised. A measurement is the truth
    plus a real Gaussian error of the variance in Eq. (16), which is c² / SINR_k for the constant c
    of each quantity and the sensing SINR

        SINR_k = |a_kᴴv_k|² / (Σ_{j≠k} |a_kᴴv_j|² + n_k)

    a_k is the steering vector towards user k's true place, v_j are the cell's beams, and n_k is the
    echo noise at the user's range.

    Example:
        A user 100 m along the boresight gets all the power, so its echo has 20 dB. The constant
        of the range is 0.1 m, and a draw of one standard deviation thus adds 0.01 m.

        >>> radars = Radars([Site(0.0, 0.0, 0.0, boresight_deg=0.0)], Radio(), Sensing())
        >>> first = np.array([0])
        >>> radars.measure(
        ...     Beams(first, np.full((1, 32), 32**-0.5, complex), first),
        ...     places=np.array([[100.0, 0.0]]),
        ...     velocities=np.array([[20.0, 0.0]]),
        ...     draws=np.array([[1.0, 0.0, 0.0]]),
        ... ).round(2).tolist()
        [[100.01, 0.0, 20.0, 100.0]]
    """

    def __init__(self, sites: list[Site], radio: Radio, sensing: Sensing) -> None:
        self._arrays = (
            np.array([[site.x_m, site.y_m, site.height_m] for site in sites], float),
            np.array([site.frame for site in sites]),
            radio.array_rows,
            radio.element == "tr38901",
            sensing.echo_noise_at_1m(radio),
            np.array(sensing.error_constants),
        )

    def measure(self, sent: Beams, places: Floats, velocities: Floats, draws: Floats) -> Floats:
        """Return the measurements that the served users' echoes give.

        Args:
            sent: The beams. In each cell, those that serve nobody come last, and only interfere.
            places: `[users, 2]`. The true places of the others' owners in metres, as their cells
                see them.
            velocities: `[users, 2]`. Their true velocities, in m/s.
            draws: `[users, 3]`. Standard normal numbers, for the three errors.

        Returns:
            `[users, 4]`: the slant range in metres, the cone angle in radians, the range rate in
            m/s, and the linear sensing SINR. The cone angle is that from the plane at right angles
            to the array's rows.
        """
        cells, beams, owners = sent
        return _echoes(cells, beams, owners, places, velocities, draws, *self._arrays)


@compiled
def _echoes(
    cells: IndexVector,
    beams: ComplexMatrix,
    owners: IndexVector,
    places: Matrix,
    velocities: Matrix,
    draws: Matrix,
    masts: Matrix,
    frames: Cube,
    rows: int,
    patterned: bool,
    noise_at_1m: float,
    constants: Vector,
) -> Matrix:
    """Compute `Radars.measure`, a cell at a time.

    The first three arguments are those of `Beams`, and the arrays are described as for `echoes_at`.
    `constants` are the standard deviations of range, angle and range rate at an SINR of 1.
    """
    echoes, first, end, k = np.empty((len(places), 4)), 0, 0, 0
    while (first := end) < len(cells):
        mast, frame, users = masts[cells[first]], frames[cells[first]], 0
        while end < len(cells) and cells[end] == cells[first]:
            users, end = users + (owners[end] >= 0), end + 1
        directions, noise = echoes_at(
            places[k : k + users], mast, frame, beams.shape[1], rows, patterned, noise_at_1m
        )
        amplitudes = overlaps(directions, beams[first:end])
        for own in range(users):
            for beam in range(end - first):
                noise[own] += squared(amplitudes[own, beam]) if beam != own else 0.0
            echoes[k, 3] = max(squared(amplitudes[own, own]) / noise[own], _LEAST_SINR)
            x, y = places[k, 0] - mast[0], places[k, 1] - mast[1]
            slant = max(math.sqrt(x * x + y * y + mast[2] * mast[2]), 1e-9)
            sine = min(max((x * frame[1, 0] + y * frame[1, 1]) / slant, -1.0), 1.0)
            rate = (x * velocities[k, 0] + y * velocities[k, 1]) / slant
            for i, truth in enumerate((slant, math.asin(sine), rate)):
                echoes[k, i] = truth + draws[k, i] * constants[i] / math.sqrt(echoes[k, 3])
            k += 1
    return echoes
