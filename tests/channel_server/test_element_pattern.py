"""Our antenna elements against Sionna RT's. Both face +x, with +y aside and +z up."""

import numpy as np
import pytest

from sduscb import geometry
from tests.channel_server.scenes import need_sionna


@pytest.mark.slow
@pytest.mark.parametrize(("ours", "theirs"), [("tr38901", "tr38901"), ("isotropic", "iso")])
def test_the_element_pattern_equals_that_of_sionna_rt(ours, theirs):
    rt = need_sionna()
    from mitsuba import Float

    zeniths, azimuths = (np.radians(grid).ravel() for grid in np.mgrid[0:181:2.5, -180:181:2.5])
    (pattern,) = rt.PlanarArray(num_rows=1, num_cols=1, pattern=theirs, polarization="V").antenna_pattern.patterns
    fields = pattern(Float(zeniths), Float(azimuths))
    expected = sum(np.array(part, dtype=float) ** 2 for field in fields for part in (field.real, field.imag))
    ahead, aside, up = np.sin(zeniths) * np.cos(azimuths), np.sin(zeniths) * np.sin(azimuths), np.cos(zeniths)
    off_the_poles = np.abs(up) < 1  # where a direction has no azimuth
    gains = np.broadcast_to(geometry.element_gain(ours, ahead, aside, up), up.shape)
    np.testing.assert_allclose(gains[off_the_poles], np.broadcast_to(expected, up.shape)[off_the_poles], rtol=1e-4)
