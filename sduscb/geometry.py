"""Sites, and the directions in which their arrays see things.

Places are (x, y) in metres, z is the height above the users' antennas, and azimuths are degrees anticlockwise from
+x. An array's own frame has three axes: *ahead* along its tilted boresight, *aside* along its rows, 90° anticlockwise
of the boresight, and *up* along its columns. A direction enters the array only as its components (aside, up). The
first is its *sine*, which in the plane is sin θ, with θ the angle from the boresight.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

LIGHT_SPEED_MPS = 299_792_458.0


@dataclass(frozen=True)
class Site:
    """Where a base station stands and faces. `height_m` is counted from the users' antennas."""

    x_m: float
    y_m: float
    height_m: float
    boresight_deg: float
    downtilt_deg: float = 0.0

    @property
    def position(self) -> Floats:
        """`[2]`, `[m]`."""
        return np.array([self.x_m, self.y_m])

    @property
    def axes(self) -> Floats:
        """`[2, 2]`: the unit vector of the boresight in the plane, then that of the array's rows."""
        angle = math.radians(self.boresight_deg)
        return np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])

    @property
    def frame(self) -> Floats:
        """`[3, 3]`: the unit vectors ahead, aside and up, in (x, y, z)."""
        ((ahead_x, ahead_y), aside), tilt = self.axes, math.radians(self.downtilt_deg)
        cos, sin = math.cos(tilt), math.sin(tilt)
        return np.array(
            [[ahead_x * cos, ahead_y * cos, -sin], [*aside, 0], [ahead_x * sin, ahead_y * sin, cos]]
        )

    def range_and_direction(self, places: Floats) -> tuple[Floats, Floats]:
        """Slant range `[m]` of `places`, `[n, 2]`, and the unit vectors towards them in the array's frame, `[n, 3]`."""
        rays = np.concatenate(
            [places - self.position, np.full((len(places), 1), -self.height_m)], axis=1
        )
        slant = np.maximum(np.sqrt(np.vecdot(rays, rays)), 1e-9)
        return slant, rays @ self.frame.T / slant[:, None]

    def range_and_sine(self, places: Floats) -> tuple[Floats, Floats]:
        """Slant range `[m]` and the sine of the cone angle of `places`, `[..., 2]`, `[m]`."""
        offsets = places - self.position
        slant = np.maximum(np.sqrt((offsets**2).sum(axis=-1) + self.height_m**2), 1e-9)
        return slant, offsets @ self.axes[1] / slant
