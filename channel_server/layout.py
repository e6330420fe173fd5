"""The geometry of cells: where the sites stand, where they face, and which places they reach."""

import math
from typing import NamedTuple

import numpy as np

from channel_server.links import AntennaArrays
from sduscb.arrays import FlagVector, IndexMatrix, IndexVector, Matrix, Vector
from sduscb.compiled import compiled, in_place
from sduscb.compiled.antenna import tr38901_gain
from sduscb.errors import InputError
from sduscb.geometry import Floats, Site
from sduscb.scenario.world import MAX_RANGE_M, Layout
from sduscb.torus import Torus

_WIDEST_SENSED = math.cos(math.radians(87))  # no echo comes from further off the boresight


def lattice(cells: int, spacing_m: float, turn_deg: float = 0.0) -> Floats:
    """Return the `cells` points of a triangular lattice that are nearest the origin.

    Returns:
        `[cells, 2]`, in metres: ring by ring, and within a ring anticlockwise from the azimuth
        `turn_deg`.

    Example:
        The first three are the paper's sites.

        >>> lattice(3, 180.0).round(1).tolist()
        [[0.0, 0.0], [180.0, 0.0], [90.0, 155.9]]
    """
    steps = np.arange(-math.isqrt(cells) - 1, math.isqrt(cells) + 2)
    i, j = (axis.ravel() for axis in np.meshgrid(steps, steps))
    points = np.stack([i + j / 2, j * math.sqrt(3) / 2], axis=1)
    order = np.lexsort((np.arctan2(points[:, 1], points[:, 0]) % math.tau, i * i + i * j + j * j))
    cos, sin = math.cos(math.radians(turn_deg)), math.sin(math.radians(turn_deg))
    nearest: Floats = points[order[:cells]] * spacing_m @ np.array([[cos, sin], [-sin, cos]])
    return nearest


def place_sites(
    positions: Floats, heights_m: Floats, layout: Layout, boresights_deg: list[float]
) -> list[Site]:
    """Return where each cell's array stands and faces, site by site and then sector by sector.

    By default a site with one sector faces the cluster's centre. One at the centre, or with more
    sectors, faces 30°. The other sectors follow the first at even angles.

    Args:
        positions: `[sites, 2]`, in metres.
        heights_m: `[sites]`, above the users' antennas.
        layout: Gives the number of sectors and the downtilt.
        boresights_deg: One azimuth a cell, or one a site for its first sector, or none.

    Example:
        >>> sites = place_sites(lattice(3, 180.0), np.zeros(3), Layout(), [])
        >>> [site.boresight_deg for site in sites]
        [30.0, 150.0, -90.0]
    """
    sectors, inward = layout.sectors, positions.mean(axis=0) - positions
    facing = np.where(
        (np.hypot(*inward.T) < 1e-6) | (sectors > 1),
        30.0,
        np.degrees(np.arctan2(inward[:, 1], inward[:, 0])),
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


class Reach(NamedTuple):
    """Where each cell could serve a user if no other were better: an angle and a span of ranges.

    Unlike the cells' areas, the reaches of different sites overlap.

    Attributes:
        positions: `[sites, 2]`, in metres.
        boresights: `[cells, 2]`. The unit vector along which each cell faces.
        least_cosine: The cosine of the widest angle from the boresight.
        near_m: The least range, in the plane.
        far_m: `[sites]`. The greatest range, in the plane.
        shifts: `[images, 2]`. From a site to each of its images, the first of which is itself.
            Without wrap-around it has no other.
    """

    positions: Matrix
    boresights: Matrix
    least_cosine: float
    near_m: float
    far_m: Vector
    shifts: Matrix

    @classmethod
    def of(
        cls,
        sites: list[Site],
        layout: Layout,
        half_angle_deg: float,
        far_m: Floats,
        torus: Torus | None = None,
    ) -> "Reach":
        """Return the reach of the arrays `sites`, one a cell. `far_m` has one range a site."""
        return cls(
            np.array([site.position for site in sites[:: layout.sectors]]),
            np.array([site.axes[0] for site in sites]),
            math.cos(math.radians(half_angle_deg)) - 1e-12,
            float(layout.min_range_m),
            far_m,
            np.zeros((1, 2)) if torus is None else torus.shifts,
        )


@in_place
def _offset(reach: Reach, site: int, x: float, y: float) -> tuple[float, float, int]:
    """Return the x and y from the nearest image of `site` to (x, y), and which image that is."""
    x, y = x - reach.positions[site, 0], y - reach.positions[site, 1]
    found = x, y, 0
    for image in range(1, len(reach.shifts)):
        dx, dy = x - reach.shifts[image, 0], y - reach.shifts[image, 1]
        if dx * dx + dy * dy < found[0] * found[0] + found[1] * found[1]:
            found = dx, dy, image
    return found


@in_place
def _facing_cell(reach: Reach, site: int, x: float, y: float) -> int:
    """Return the cell of `site` that has (x, y) in reach and faces it most directly, or −1."""
    x, y, _ = _offset(reach, site, x, y)
    distance, sectors = math.sqrt(x * x + y * y), len(reach.boresights) // len(reach.positions)
    found, most = -1, reach.least_cosine * distance
    if reach.near_m <= distance <= reach.far_m[site]:
        for cell in range(site * sectors, (site + 1) * sectors):
            ahead = x * reach.boresights[cell, 0] + y * reach.boresights[cell, 1]
            if ahead > most:
                found, most = cell, ahead
    return found


@compiled
def facing_cells(reach: Reach, places: Matrix) -> IndexMatrix:
    """Return the cell of each site that has each place in reach, `[sites, places]`; −1 is none."""
    cells = np.empty((len(reach.positions), len(places)), np.int64)
    for site in range(len(cells)):
        for place in range(len(places)):
            cells[site, place] = _facing_cell(reach, site, places[place, 0], places[place, 1])
    return cells


@compiled
def nearest_facing_cells(reach: Reach, places: Matrix, favoured: int) -> IndexVector:
    """Return the cell of each place's nearest site that has it in reach, `[places]`; −1 is none.

    A place on the border between two sites goes to the site `favoured`, if that is one of them.
    With wrap-around, a place whose nearest site is an image is outside the cluster, and has none.
    """
    cells = np.empty(len(places), np.int64)
    for place in range(len(places)):
        x, y, nearest, least = places[place, 0], places[place, 1], -1, np.inf
        for site in range(len(reach.positions)):
            dx, dy, image = _offset(reach, site, x, y)
            square = dx * dx + dy * dy - 1e-9 * (site == favoured)
            if square < least:
                nearest, least = -1 if image else site, square
        cells[place] = _facing_cell(reach, nearest, x, y) if nearest >= 0 else -1
    return cells


@compiled
def strongest_cells(
    reach: Reach, arrays: AntennaArrays, gains: Matrix, places: Matrix, above_m: Vector
) -> IndexVector:
    """Return the strongest of the cells that have each place in reach, `[places]`; −1 is none.

    A cell has its site's `gains`, `[sites, places]`, times that of its element along the straight
    line. `above_m`, `[places]`, is how far each user is above the arrays.
    """
    cells, most = np.full(len(places), -1), np.zeros(len(places))
    peak = tr38901_gain(1.0, 0.0) if arrays.patterned else 1.0
    for site in range(len(gains)):
        for place in range(len(places)):
            gain, x, y = gains[site, place], places[place, 0], places[place, 1]
            cell = _facing_cell(reach, site, x, y) if gain * peak > most[place] else -1
            if cell >= 0 and arrays.patterned:
                x, y, _ = _offset(reach, site, x, y)
                z, axes = above_m[place], arrays.frames
                slant = max(math.sqrt(x * x + y * y + z * z), 1e-9)
                ahead = (axes[cell, 0, 0] * x + axes[cell, 0, 1] * y + axes[cell, 0, 2] * z) / slant
                aside = (axes[cell, 1, 0] * x + axes[cell, 1, 1] * y + axes[cell, 1, 2] * z) / slant
                gain *= tr38901_gain(ahead, aside)
            if cell >= 0 and gain > most[place]:
                cells[place], most[place] = cell, gain
    return cells


@compiled
def in_front(reach: Reach, cells: IndexVector, places: Matrix) -> FlagVector:
    """Return whether `places[i]` is where the array of `cells[i]` can sense it, `[places]`.

    That is within 87° of the boresight.
    """
    sectors, found = len(reach.boresights) // len(reach.positions), np.empty(len(cells), np.bool_)
    for place, cell in enumerate(cells):
        x, y, _ = _offset(reach, cell // sectors, places[place, 0], places[place, 1])
        ahead = x * reach.boresights[cell, 0] + y * reach.boresights[cell, 1]
        found[place] = ahead >= _WIDEST_SENSED * math.sqrt(x * x + y * y)
    return found


def sector_extent(
    cell: int, site: Site, positions: Floats, layout: Layout
) -> tuple[float, tuple[Floats, Floats]]:
    """Return the greatest range of a planned cell and the corners of a box around it, in metres.

    A cell holds the places of its sector that are nearer to its site than to any other. Where no
    neighbour closes it off, it reaches as far as the nearest other site is away. A lone site
    reaches to the corner of a lattice cell, which is the spacing over √3. `layout.max_range_m`
    replaces both of these rules.

    Args:
        cell: The cell's number.
        site: Its array.
        positions: `[sites, 2]`. All the sites, and then any images of them, in metres.
        layout: The scenario's section `layout`.

    Raises:
        InputError: Another site is within 1 m, or the cell ends before `layout.min_range_m`.
    """
    others = np.delete(positions, cell // layout.sectors, axis=0) - site.position
    distances = np.hypot(*others.T)
    if len(others) and distances.min() < 1:
        raise InputError(
            f"layout.sites_m: the site of cell {cell} is within 1 m of another. "
            "For cells that share a site, set layout.sectors."
        )
    reach = float(distances.min()) if len(others) else layout.site_spacing_m / math.sqrt(3)
    far = layout.max_range_m or min(reach, MAX_RANGE_M)
    others = others[distances <= 2 * far]
    half = layout.half_angle_deg
    angles = np.radians(site.boresight_deg + np.linspace(-half, half, 721))
    rays = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    borders = np.vecdot(others, others) / 2 / np.maximum(rays @ others.T, 1e-9)
    ends = borders.min(axis=1, initial=far)
    if ends.max() <= layout.min_range_m:
        spacing = "layout.sites_m" if layout.sites_m and len(distances) else "layout.site_spacing_m"
        end = "layout.max_range_m" if layout.max_range_m == ends.max() else spacing
        raise InputError(
            f"layout.min_range_m: by {end}, cell {cell} ends {ends.max():.3g} m from its site, "
            f"which leaves no room beyond {layout.min_range_m:g} m"
        )
    outline = np.concatenate([rays * ends[:, None], rays * layout.min_range_m]) + site.position
    return far, (outline.min(axis=0) - 1, outline.max(axis=0) + 1)
