"""An array's response to one path, for compiled functions to call.

Directions and the order of the antennas are those of `sduscb.panel.Panel`.
"""

import math

from sduscb.arrays import ComplexMatrix
from sduscb.compiled import compiled, in_place
from sduscb.compiled.series import linear_gain, phasor, squared_angle

_DB_A_SQUARE_RADIAN = 12 / math.radians(65) ** 2
_FLOOR_COSINE = math.cos(math.radians(104))  # the element is 30 dB down from 103° on


@compiled
def tr38901_gain(ahead: float, aside: float) -> float:
    """Return an element's linear power gain towards a unit vector with these two components.

    It is the element of 3GPP TR 38.901, Table 7.3-1: 8 dBi, 65° wide in both planes, and 30 dB down
    at most.

    Example:
        The gains in dBi straight ahead and straight behind:

        >>> [round(10 * math.log10(tr38901_gain(ahead, 0.0))) for ahead in (1.0, -1.0)]
        [8, -22]
    """
    level, azimuth_cosine = cosines(ahead, aside)
    return tr38901_pattern(squared_angle(azimuth_cosine) + squared_angle(level))


@in_place
def cosines(ahead: float, aside: float) -> tuple[float, float]:
    """Return the cosines of a unit vector's elevation, and of its azimuth if that is under 104°."""
    level = math.sqrt(ahead * ahead + aside * aside) + 1e-100
    return level, max((ahead + 1e-100) / level, _FLOOR_COSINE)


@in_place
def tr38901_pattern(squares: float) -> float:
    """Return that element's gain, given the sum of the `squares` of both angles in radians."""
    return linear_gain(8 - min(_DB_A_SQUARE_RADIAN * squares, 30.0))


@in_place
def add_path(
    vectors: ComplexMatrix, index: int, amplitude: complex, aside: float, up: float, rows: int
) -> None:
    """Add one path, amplitude · a(aside, up), to the row `index` of `vectors`, `[n, antennas]`.

    Here a is the unit-norm steering vector of a panel of `rows` rows, which for one row is equation
    (14a) of the paper. Each antenna's phase is its neighbour's turned a little further, which is
    much quicker than an exponential for each.
    """
    columns = vectors.shape[1] // rows
    across, upwards = phasor(aside / 2), phasor(up / 2) if rows > 1 else 1 + 0j
    first, twice = amplitude * (1 / math.sqrt(vectors.shape[1])), across * across
    for row in range(rows):
        even, odd = first, first * across  # two chains, so that neither waits for the other
        for antenna in range(row * columns, (row + 1) * columns - 1, 2):
            vectors[index, antenna] += even
            vectors[index, antenna + 1] += odd
            even, odd = even * twice, odd * twice
        if columns % 2:
            vectors[index, (row + 1) * columns - 1] += even
        first *= upwards
