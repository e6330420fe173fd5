"""Turn a site's paths into what one of its arrays sees: directions and gains.

A *link* is a cell and a place. Its channel is a sum over the paths of the cell's site, as in
equations (37) and (38) of the paper:

    h = Σ √gain · exp(j · phase) · a(direction)

The gain includes those of the element and of the array. a is the unit-norm steering vector of
Eq. (14a), extended to panels. A direction is given by its components (aside, up) in the array's
frame, which `sduscb.geometry` defines. `channel_server.taps` works out the sum.
"""

from typing import NamedTuple

import numpy as np

from channel_server.channels import Paths
from sduscb.arrays import Cube, IndexMatrix, IndexVector, Matrix, Vector
from sduscb.compiled import compiled, in_place
from sduscb.compiled.antenna import cosines, tr38901_pattern
from sduscb.compiled.series import phasor, squared_angle


class Rays(NamedTuple):
    """`Paths` with their phases, in the form that compiled code takes.

    Attributes:
        gains: `[sites, places, paths]`. Linear power gains between isotropic antennas.
        azimuth_deg: `[sites, places, paths]`. The azimuths of departure.
        zenith_deg: `[sites, places, paths]`. The zenith angles of departure.
        phases: `[sites, places, paths]`, in radians: at the carrier, and at the epoch's start.
        delays_s: `[sites, places, paths]`. They are 0 if the channel gives none.
        doppler_hz: `[sites, places, paths]`. The Doppler shifts, or 0 where none is needed.
    """

    gains: Cube
    azimuth_deg: Cube
    zenith_deg: Cube
    phases: Cube
    delays_s: Cube
    doppler_hz: Cube


class AntennaArrays(NamedTuple):
    """The transmit arrays of some cells, in the form that compiled code takes.

    Attributes:
        frames: `[cells, 3, 3]`. Each array's axes, as in `Site.frame`.
        site_rows: `[cells]`. The index of each cell's site along the first axis of the `Rays`.
        antennas: The number of antennas in an array.
        rows: The number of rows into which they are divided.
        patterned: Whether the elements are those of 3GPP TR 38.901, and not isotropic.
        scale: A factor on every gain: the array's gain, and in the emulator also P/σ².
    """

    frames: Cube
    site_rows: IndexVector
    antennas: int
    rows: int
    patterned: bool
    scale: float


def rays_of(paths: Paths, phases: Cube | None = None, doppler_hz: Cube | None = None) -> Rays:
    """Return `paths` as `Rays`. Whatever is not given is 0."""
    arrays = paths.gains, paths.azimuth_deg, paths.zenith_deg, phases, paths.delays_s, doppler_hz
    zeros = np.zeros(paths.gains.shape if any(each is None for each in arrays) else 0)
    return Rays(*(zeros if each is None else np.ascontiguousarray(each, float) for each in arrays))


@in_place
def unit_vectors(azimuth_deg: Vector, zenith_deg: Vector, count: int, vectors: Matrix) -> None:
    """Write the x, y and z of the first `count` directions into the first rows of `vectors`."""
    for path in range(count):
        raised = phasor((90 - zenith_deg[path]) * (1 / 360))
        vectors[0, path], vectors[2, path] = raised.real, raised.imag
    for path in range(count):
        around, level = phasor(azimuth_deg[path] * (1 / 360)), vectors[0, path]
        vectors[0, path], vectors[1, path] = level * around.real, level * around.imag


@in_place
def at_array(arrays: AntennaArrays, cell: int, vectors: Matrix, count: int, seen: Matrix) -> None:
    """Write how the array of `cell` sees the first `count` unit `vectors`, `[3 or more, paths]`.

    The first three rows of `seen` get each one's gain, with the element's pattern and
    `arrays.scale`, and its components aside and up.
    """
    for axis in range(3):
        x, y, z = arrays.frames[cell, axis]
        for path in range(count):
            seen[axis, path] = x * vectors[0, path] + y * vectors[1, path] + z * vectors[2, path]
    if arrays.patterned:  # `tr38901_gain` in two short loops, whose turns the processor overlaps
        for path in range(count):
            level, azimuth_cosine = cosines(seen[0, path], seen[1, path])
            seen[0, path] = squared_angle(azimuth_cosine) + squared_angle(level)
        for path in range(count):
            seen[0, path] = arrays.scale * tr38901_pattern(seen[0, path])
    else:
        for path in range(count):
            seen[0, path] = arrays.scale


@in_place
def _link_at_array(
    rays: Rays, row: int, place: int, arrays: AntennaArrays, cell: int, room: Cube
) -> None:
    """Do `at_array` for one link's paths. `room` is `[2, 3, paths]`, and `room[1]` the result."""
    paths = rays.gains.shape[2]
    unit_vectors(rays.azimuth_deg[row, place], rays.zenith_deg[row, place], paths, room[0])
    at_array(arrays, cell, room[0], paths, room[1])


@compiled
def directions_and_gains(rays: Rays, arrays: AntennaArrays, cell: int) -> tuple[Cube, Matrix]:
    """Return the paths as the array of `cell` sees them.

    Returns:
        Each path's (aside, up), `[places, paths, 2]`, and its linear gain with the element's
        pattern and `arrays.scale`, `[places, paths]`.
    """
    site, (_, places, paths) = arrays.site_rows[cell], rays.gains.shape
    directions, gains = np.empty((places, paths, 2)), np.empty((places, paths))
    room = np.empty((2, 3, paths))
    for place in range(places):
        _link_at_array(rays, site, place, arrays, cell, room)
        for path in range(paths):
            gains[place, path] = rays.gains[site, place, path] * room[1, 0, path]
            directions[place, path, 0] = room[1, 1, path]
            directions[place, path, 1] = room[1, 2, path]
    return directions, gains


@compiled
def mean_powers(rays: Rays, arrays: AntennaArrays, cells: IndexMatrix) -> Matrix:
    """Return the power gain of each link of `rays` at the array of `cells[row, place]`.

    It is the sum of the paths' gains without phases, and 0 where the cell is −1. The result is
    shaped like `cells`.
    """
    powers, room = np.zeros(cells.shape), np.empty((2, 3, rays.gains.shape[2]))
    for row in range(cells.shape[0]):
        for place in range(cells.shape[1]):
            if cells[row, place] >= 0:
                _link_at_array(rays, row, place, arrays, cells[row, place], room)
                for path in range(rays.gains.shape[2]):
                    powers[row, place] += rays.gains[row, place, path] * room[1, 0, path]
    return powers
