"""What a channel is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sduscb.geometry import Flags, Floats, Indices


@dataclass(frozen=True)
class Sites:
    """Some of the network's sites. All the sectors of a site share its paths, so a channel knows no array.

    Attributes:
        numbers: `[num_sites]`. Each site's number, counted from 0.
        positions: `[num_sites, 3]`, `[m]`. x, y, and the height above the users' antennas.
        carrier_ghz: The scenario's carrier.
    """

    numbers: Indices
    positions: Floats
    carrier_ghz: float

    def rays(self, places: Floats) -> Floats:
        """The straight line from each site to each of `places`, `[num_sites, num_places, 3]`, `[m]`."""
        return (
            np.concatenate([places, np.zeros((len(places), 1))], axis=1) - self.positions[:, None]
        )


@dataclass(frozen=True)
class Paths:
    """The paths from some sites to some places. Every array is `[num_sites, num_places, num_paths]`.

    Azimuths are degrees anticlockwise from +x, and a zenith angle is 0° straight up and 90° at the horizon.

    Attributes:
        gains: Linear power gains between single isotropic antennas. A path that a place lacks has a gain of 0.
        azimuth_deg, zenith_deg: The direction in which the path leaves the site.
        arrival_azimuth_deg, arrival_zenith_deg: The direction from which it reaches the user, which only
            `channel.phases = "motion"` needs.
        line_of_sight: `[num_sites, num_places]`. Where it is False, a user gives that site no echo.
            None means that every place is in sight.
    """

    gains: Floats
    azimuth_deg: Floats
    zenith_deg: Floats
    arrival_azimuth_deg: Floats | None = None
    arrival_zenith_deg: Floats | None = None
    line_of_sight: Flags | None = None


Channel = Callable[[Sites, Floats], Paths]
"""A function of the sites and of places, `[num_places, 2]`, `[m]`. Its paths must depend on nothing but those."""
