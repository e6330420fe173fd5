"""The power series, against NumPy's functions."""

import numpy as np
import pytest

from sduscb.arrays import Matrix, Vector
from sduscb.compiled import Kernel
from sduscb.compiled.antenna import tr38901_gain
from sduscb.compiled.series import linear_gain, phasor, squared_angle


def each_series(turns: Vector, gains_db: Vector, cosines: Vector) -> Matrix:
    found = np.empty((4, len(turns)))
    for i in range(len(turns)):
        found[0, i], found[1, i] = phasor(turns[i]).real, phasor(turns[i]).imag
        found[2, i], found[3, i] = linear_gain(gains_db[i]), squared_angle(cosines[i])
    return found


def test_each_series_has_twelve_digits_over_its_whole_range():
    kernel = Kernel(each_series, from_python=True)
    Kernel.entry_points.remove(kernel)
    turns, gains_db, angles = np.linspace([-2, -30, 0], [2, 30, np.radians(105)], 4001).T
    cosines, sines, gains, squares = kernel(turns, gains_db, np.cos(angles))
    assert cosines + 1j * sines == pytest.approx(np.exp(2j * np.pi * turns), abs=1e-14)
    assert gains == pytest.approx(10 ** (gains_db / 10), rel=1e-12, abs=0)
    assert squares == pytest.approx(angles**2, abs=1e-12)


@pytest.mark.parametrize("elevation_deg", [0, -35, 89.999, 90])
def test_the_element_has_its_pattern_all_around(elevation_deg):
    azimuths_deg, level = np.linspace(-180, 180, 361), np.cos(np.radians(elevation_deg))
    found = [tr38901_gain(level * np.cos(a), level * np.sin(a)) for a in np.radians(azimuths_deg)]
    loss_db = np.minimum(12 * (azimuths_deg**2 + elevation_deg**2) / 65**2, 30)
    assert found == pytest.approx(10 ** ((8 - loss_db) / 10), rel=1e-10, abs=0)
