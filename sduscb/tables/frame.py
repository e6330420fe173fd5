"""Latitudes and longitudes as metres about a site."""

import math
from dataclasses import dataclass

import numpy as np

from sduscb.geometry import Floats

_ECCENTRICITY_2 = 0.00669437999014


@dataclass(frozen=True)
class Frame:
    """The site is at `xy_m` in the map. If its `lat_lon` is known, x is east and y is north."""

    xy_m: tuple[float, float] = (0.0, 0.0)
    lat_lon: tuple[float, float] | None = None

    def project(self, lat_lon: Floats) -> Floats:
        """Metres on the WGS 84 ellipsoid, with its radii of curvature midway between site and place."""
        assert self.lat_lon is not None
        north = np.radians(lat_lon[:, 0] - self.lat_lon[0])
        east = np.radians((lat_lon[:, 1] - self.lat_lon[1] + 180) % 360 - 180)
        middle = math.radians(self.lat_lon[0]) + north / 2
        flattening = 1 - _ECCENTRICITY_2 * np.sin(middle) ** 2
        radius = 6_378_137.0 / np.sqrt(flattening)
        places: Floats = np.stack(
            [east * np.cos(middle), north * (1 - _ECCENTRICITY_2) / flattening], axis=1
        )
        places *= radius[:, None]
        places += self.xy_m
        return places
