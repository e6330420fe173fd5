"""A user's handset: a small array that is aimed at its best path, as one gain on each path.

With δ the azimuth between a path's arrival and the aim, a line of N antennas has the gain

    N · |mean over n of exp(jπ n sin δ)|² · element(δ)

The element of 3GPP TR 38.802 has 5 dBi, is 90° wide, and is at most 25 dB down. Since the handset
only scales each path, a channel stays a vector.
"""

import numpy as np

from channel_server.channels import Paths
from sduscb.arrays import Vector
from sduscb.compiled import compiled
from sduscb.compiled.series import linear_gain, phasor
from sduscb.geometry import Floats, Indices
from sduscb.scenario.users import Users


def strongest_arrivals(paths: Paths, sites: Indices) -> Floats:
    """Return the azimuth from which each place's strongest path arrives, `[places]`, in degrees.

    `sites`, `[places]`, is the row of `paths` of the site that serves each place.
    """
    assert paths.arrival_azimuth_deg is not None
    places = np.arange(len(sites))
    strongest = paths.gains[sites, places].argmax(axis=1)
    aims_deg: Floats = paths.arrival_azimuth_deg[sites, places, strongest]
    return aims_deg


def handset_gains(off_deg: Floats, users: Users) -> Floats:
    """Return the linear power gain for paths that arrive `off_deg` from the aim, in any shape.

    Example:
        Four antennas give 6 dB on top of the element's 5, and have a null at 30°.

        >>> handset = Users(antennas=4, element="tr38802")
        >>> handset_gains(np.array([0.0, 30.0]), handset).round(2).tolist()
        [12.65, 0.0]
    """
    gains = _pattern(np.ravel(off_deg), users.antennas, users.element == "tr38802")
    return gains.reshape(np.shape(off_deg))


@compiled
def _pattern(off_deg: Vector, antennas: int, patterned: bool) -> Vector:
    """Compute `handset_gains`. The mean over the antennas is sin(N x) / (N sin x)."""
    gains = np.empty(len(off_deg))
    for path in range(len(gains)):  # x is (π/2) sin δ, here in turns, and never quite 0
        gains[path] = max(abs(phasor(off_deg[path] * (1 / 360)).imag) / 4, 1e-20)
    for path in range(len(gains)):
        ratio = phasor(antennas * gains[path]).imag / phasor(gains[path]).imag
        gains[path] = ratio * ratio * (1 / antennas)
    for path in range(len(gains) if patterned else 0):
        turns = off_deg[path] * (1 / 360)
        widths = 4 * (turns - np.rint(turns))
        gains[path] *= linear_gain(5 - min(12 * widths * widths, 25.0))
    return gains
