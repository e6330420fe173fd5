"""Sites on a lattice, and the sector that each serves."""

import math

import numpy as np

from sduscb.errors import InputError
from sduscb.geometry import Flags, Floats, Site
from sduscb.scenario.world import MAX_RANGE_M, Layout


def lattice(cells: int, spacing_m: float) -> Floats:
    """The `cells` points of the triangular lattice nearest the origin, ring by ring and anticlockwise."""
    steps = np.arange(-math.isqrt(cells) - 1, math.isqrt(cells) + 2)
    i, j = (axis.ravel() for axis in np.meshgrid(steps, steps))
    points = np.stack([i + j / 2, j * math.sqrt(3) / 2], axis=1)
    order = np.lexsort((np.arctan2(points[:, 1], points[:, 0]) % math.tau, i * i + i * j + j * j))
    nearest: Floats = points[order[:cells]] * spacing_m
    return nearest


def place_sites(positions: Floats, heights_m: Floats, layout: Layout, boresights_deg: list[float]) -> list[Site]:
    """Each cell's array, site by site. `boresights_deg` has one a cell, one a site for its first sector, or none.

    By default a site with one sector faces the cluster's centre. One at the centre, or with more sectors, faces 30°.
    The other sectors follow the first at even angles.
    """
    sectors, inward = layout.sectors, positions.mean(axis=0) - positions
    facing = np.where(
        (np.hypot(*inward.T) < 1e-6) | (sectors > 1), 30.0, np.degrees(np.arctan2(inward[:, 1], inward[:, 0]))
    )
    facing = np.array(boresights_deg) if boresights_deg else facing
    if len(facing) == len(positions):
        facing = (facing[:, None] + 360 / sectors * np.arange(sectors)).ravel()
    return [
        Site(
            float(positions[cell // sectors, 0]),
            float(positions[cell // sectors, 1]),
            float(heights_m[cell // sectors]),
            round(boresight, 9),
            layout.downtilt_deg,
        )
        for cell, boresight in enumerate(facing.tolist())
    ]


class Sector:
    """The places within the sector's angle and ranges that are nearer to its site than to any other.

    Where no neighbour closes it, a sector ends at the distance of the nearest site. A lone site's ends at
    the corner of a lattice cell.
    """

    def __init__(self, cell: int, site: Site, positions: Floats, layout: Layout) -> None:
        """`positions` are those of all the sites, `[num_sites, 2]`."""
        self._origin = site.position
        others = np.delete(positions, cell // layout.sectors, axis=0) - self._origin
        distances = np.hypot(*others.T)
        if len(others) and distances.min() < 1:
            raise InputError(
                f"layout.sites_m: the site of cell {cell} is within 1 m of another. "
                "For cells that share a site, set layout.sectors."
            )
        reach = float(distances.min()) if len(others) else layout.site_spacing_m / math.sqrt(3)
        self._ranges = layout.min_range_m, layout.max_range_m or min(reach, MAX_RANGE_M)
        others = others[distances <= 2 * self._ranges[1]]
        boresight, half = math.radians(site.boresight_deg), math.radians(layout.half_angle_deg)
        edges = _unit(boresight + np.array([1, -1]) * (half + math.pi / 2))
        # The sector's straight borders: offset · normal ≤ limit.
        self._normals = np.concatenate([others, edges]).T
        self._limits = np.append(np.vecdot(others, others) / 2, [0, 0])

        rays = _unit(boresight + np.linspace(-half, half, 721))
        ends = (self._limits[:-2] / np.maximum(rays @ others.T, 1e-9)).min(axis=1, initial=self._ranges[1])
        if ends.max() <= layout.min_range_m:
            spacing = "layout.sites_m" if layout.sites_m and len(distances) else "layout.site_spacing_m"
            end = "layout.max_range_m" if layout.max_range_m == ends.max() else spacing
            raise InputError(
                f"layout.min_range_m: by {end}, cell {cell} ends {ends.max():.3g} m from its site, "
                f"which leaves no room beyond {layout.min_range_m:g} m"
            )
        outline = np.concatenate([rays * ends[:, None], rays * layout.min_range_m]) + self._origin
        self.bounds = outline.min(axis=0) - 1, outline.max(axis=0) + 1

    def contains(self, places: Floats) -> Flags:
        offsets = places - self._origin
        squares = np.vecdot(offsets, offsets)
        near, far = self._ranges
        inside: Flags = (
            (offsets @ self._normals <= self._limits).all(axis=1) & (squares >= near**2) & (squares <= far**2)
        )
        return inside


def _unit(angles: Floats) -> Floats:
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)
