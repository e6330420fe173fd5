"""From a site's paths to what one of its arrays makes of them: directions, powers and vectors.

A link is a cell and a place. Its channel is h = Σ √gain · exp(j · phase) · a(direction) over the
paths of the cell's site, where the gain includes that of the element and of the array.
"""

import math
from typing import NamedTuple

import numpy as np

from channel_server.channels import Paths
from sduscb.arrays import ComplexMatrix, Cube, IndexMatrix, IndexVector, Matrix
from sduscb.compiled import compiled, inner
from sduscb.compiled.antenna import add_path, tr38901_gain


class Rays(NamedTuple):
    """`Paths` with their phases `[rad]`, for compiled code. Each is `[sites, places, paths]`."""

    gains: Cube
    azimuth_deg: Cube
    zenith_deg: Cube
    phases: Cube


class Arrays(NamedTuple):
    """Some cells' arrays."""

    frames: Cube  # [cells, 3, 3], as `Site.frame`
    site_rows: IndexVector  # [cells]: where each finds its site in the `Rays`
    antennas: int
    rows: int
    patterned: bool  # whether the elements are those of TR 38.901, and not isotropic
    scale: float  # multiplies every gain


def rays_of(paths: Paths, phases: Cube | None = None) -> Rays:
    """Without `phases`, all are 0."""
    arrays = paths.gains, paths.azimuth_deg, paths.zenith_deg
    gains, azimuth_deg, zenith_deg = (np.ascontiguousarray(each, float) for each in arrays)
    return Rays(gains, azimuth_deg, zenith_deg, np.zeros(gains.shape) if phases is None else phases)


@inner
def _seen(
    rays: Rays, arrays: Arrays, cell: int, place: int, path: int
) -> tuple[float, float, float]:
    """One path's components aside and up in the array's frame, and its gain."""
    site, frames = arrays.site_rows[cell], arrays.frames
    azimuth, zenith = (
        math.radians(rays.azimuth_deg[site, place, path]),
        rays.zenith_deg[site, place, path],
    )
    level, z = 1.0, 0.0
    if zenith != 90:
        level, z = math.sin(math.radians(zenith)), math.cos(math.radians(zenith))
    x, y = level * math.cos(azimuth), level * math.sin(azimuth)
    aside = frames[cell, 1, 0] * x + frames[cell, 1, 1] * y + frames[cell, 1, 2] * z
    up = frames[cell, 2, 0] * x + frames[cell, 2, 1] * y + frames[cell, 2, 2] * z
    gain = rays.gains[site, place, path] * arrays.scale
    if arrays.patterned:
        ahead = frames[cell, 0, 0] * x + frames[cell, 0, 1] * y + frames[cell, 0, 2] * z
        gain *= tr38901_gain(ahead, aside, up)
    return aside, up, gain


@compiled
def directions_and_gains(rays: Rays, arrays: Arrays, cell: int) -> tuple[Cube, Matrix]:
    """Each path's (aside, up), `[places, paths, 2]`, and gain, `[places, paths]`, at one array."""
    _, places, paths = rays.gains.shape
    directions, gains = np.empty((places, paths, 2)), np.empty((places, paths))
    for place in range(places):
        for path in range(paths):
            aside, up, gains[place, path] = _seen(rays, arrays, cell, place, path)
            directions[place, path, 0], directions[place, path, 1] = aside, up
    return directions, gains


@compiled
def channel_vectors(
    rays: Rays, arrays: Arrays, cells: IndexVector, places: IndexVector
) -> ComplexMatrix:
    """h of each link from `cells[i]` to `places[i]`, `[links, antennas]`."""
    vectors = np.zeros((len(cells), arrays.antennas), np.complex128)
    for link in range(len(cells)):
        cell, place = cells[link], places[link]
        site = arrays.site_rows[cell]
        for path in range(rays.gains.shape[2]):
            if rays.gains[site, place, path] > 0:
                aside, up, gain = _seen(rays, arrays, cell, place, path)
                size, phase = math.sqrt(gain), rays.phases[site, place, path]
                amplitude = complex(size * math.cos(phase), size * math.sin(phase))
                add_path(vectors, link, amplitude, aside, up, arrays.rows)
    return vectors


@compiled
def path_vectors(directions: Matrix, antennas: int, rows: int) -> ComplexMatrix:
    """The steering vector of each of `directions`, `[n, antennas]`, for a survey's many paths."""
    vectors = np.zeros((len(directions), antennas), np.complex128)
    for path in range(len(directions)):
        add_path(vectors, path, 1 + 0j, directions[path, 0], directions[path, 1], rows)
    return vectors


@compiled
def mean_powers(rays: Rays, arrays: Arrays, cells: IndexMatrix) -> Matrix:
    """The sum of the paths' gains from `cells[site, place]` to each place; 0 where that is −1."""
    powers = np.zeros(cells.shape)
    for site in range(cells.shape[0]):
        for place in range(cells.shape[1]):
            for path in range(rays.gains.shape[2] if cells[site, place] >= 0 else 0):
                if rays.gains[site, place, path] > 0:
                    powers[site, place] += _seen(rays, arrays, cells[site, place], place, path)[2]
    return powers
