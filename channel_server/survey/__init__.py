"""Emulate the surveys from which channel knowledge maps are built.

A survey is what a drive test through the neighbouring cells would measure of one cell's array: at
each place of a grid, the reference signal received power (RSRP) of every beam of a DFT codebook.
That is equation (34) of the paper, with noise.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from channel_server.handsets import handset_gains, strongest_arrivals
from channel_server.links import directions_and_gains, rays_of
from channel_server.survey.sweeps import (
    energies_of_paths,
    energies_of_rays,
    noisy_means,
    real_steering,
)
from channel_server.world import World
from sduscb.ckm import Singles
from sduscb.errors import InputError
from sduscb.files.atomic import replacing
from sduscb.geometry import Flags, Floats, Indices
from sduscb.panel import dft_directions
from sduscb.scenario import Scenario
from sduscb.scenario.keys import with_values
from sduscb.scenario.world import Map

MAX_PLACES = 10_000_000
_CHUNK = 2048  # places that are handed over at once
_BATCH = 512  # places that are measured at once. It sets the order of the draws.
_MANY_PATHS = 32  # beyond which it is quicker to sum a link's paths before its beams are applied
_PAPERS_PATHS = 4  # that a map keeps for each place, on the paper's channel


class Readings(NamedTuple):
    """A part of one cell's survey.

    Attributes:
        cell: The cell whose beams were swept.
        places: `[places, 2]`, in metres.
        rsrp: `[spots, beams]`. The mean RSRP over the sweeps, in mW and with the noise.
        rows: `[places]`. The row of `rsrp` that holds for each place.
    """

    cell: int
    places: Floats
    rsrp: Floats
    rows: Indices


def map_settings(scenario: Scenario) -> Map:
    """Return the scenario's map settings, with the unset beams, angle bins and paths filled in.

    `paths` stays None on any channel but the paper's, because there the survey decides.
    """
    settings, panel = scenario.map, scenario.radio.panel
    return settings.model_copy(
        update={
            "beams": settings.beams or panel.sweep_beams,
            "angle_bins": settings.angle_bins or panel.angle_bins,
            "paths": settings.paths or (_PAPERS_PATHS if scenario.has_papers_channel else None),
        }
    )


def as_surveyed(world: World) -> Scenario:
    """Return the world's scenario, without the differences that no survey could show."""
    scenario = world.scenario.model_copy(update={"map": map_settings(world.scenario)})
    same: dict[str, Any] = {}
    if not world.coherence:
        same |= {"channel.phases": "uniform", "air.subbands": 1, "air.instants": 1}
    if scenario.radio.noise_dbm is not None:
        same |= {"radio.bandwidth_mhz": None}
    return with_values(scenario, same)


def surveyed_cells(world: World, cell: int) -> list[int]:
    """Return the cells in whose areas a user of a neighbour of `cell` can be.

    These are the neighbours themselves. If users roam, they are all the cells whose boxes are
    within a neighbour's greatest range, which may include `cell`.
    """
    neighbours = world.neighbours(cell)
    if not world.scenario.users.roam:
        return neighbours
    masts, far_m = world.positions[neighbours], world.reach.far_m[world.site_of[neighbours]]
    masts = masts + world.reach.shifts[:, None]  # with their images
    cells = []
    for other in world.cells_with_room:
        gaps_m = np.linalg.norm(np.clip(masts, *world.bounds(other)) - masts, axis=2)
        if (gaps_m <= far_m).any():
            cells.append(other)
    return cells


def _surveyed_places(world: World, cell: int, other: int) -> Floats:
    """Return the grid's places in the area of `other` that the survey of `cell` visits, `[n, 2]`.

    It visits all of a neighbour's area, and of any other area what a neighbour has in range.
    """
    places, neighbours = world.grid_places(other, world.scenario.map.grid_m), world.neighbours(cell)
    if other in neighbours:
        return places
    in_range: Flags = np.zeros(len(places), bool)
    sectors = world.scenario.layout.sectors
    for site in np.unique(world.site_of[neighbours]).tolist():
        offsets = world.seen_from(site * sectors, places) - world.reach.positions[site]
        in_range |= np.vecdot(offsets, offsets) <= world.reach.far_m[site] ** 2
    return places[in_range]


def check_survey(world: World, cell: int) -> None:
    """Raise InputError if the survey of `cell` would have no neighbour or too many places."""
    grid_m = world.scenario.map.grid_m
    if not world.neighbours(cell):
        raise InputError(
            f"cell {cell} has no neighbour within backhaul.neighbour_range_m, so nothing to survey"
        )
    boxes = [world.bounds(other) for other in surveyed_cells(world, cell)]
    # The boxes may overlap.
    around_all = math.prod(np.ptp(np.reshape(boxes, (-1, 2)), axis=0)) if boxes else 0
    places = min(sum(math.prod(high - low) for low, high in boxes), around_all) / grid_m**2
    if places > MAX_PLACES:
        raise InputError(
            f"map.grid_m: a {grid_m:g} m grid puts {places:,.0f} places in the boxes around cell "
            f"{cell}'s neighbours, and the limit is {MAX_PLACES:,}. Use a coarser grid."
        )


def survey(world: World, cell: int) -> Iterator[tuple[Floats, Floats]]:
    """Measure the beams of `cell` wherever its neighbours' users can be, a chunk at a time.

    Each sweep at a place has fresh noise and fresh path phases, which are uniform unless the world
    is coherent. The draws follow `channel.site_seed`, and not the run's seed.

    Yields:
        The places, `[places, 2]`, in metres, and their mean RSRP over the sweeps,
        `[places, beams]`, in mW and with the noise.

    Raises:
        InputError: The survey is empty or too large.
    """
    for readings in survey_site(world, [cell], once_a_point=False):
        yield readings.places, readings.rsrp


def survey_site(world: World, cells: Sequence[int], once_a_point: bool) -> Iterator[Readings]:
    """Make the `survey` of each of `cells`, which are sectors of one site and share its paths.

    A cell's readings do not depend on the other `cells`. With `once_a_point`, the places that take
    their paths from one traced point share one measurement.
    """
    for cell in cells:
        check_survey(world, cell)
    panel, settings = world.scenario.radio.panel, world.scenario.map
    beams = real_steering(dft_directions(*settings.codebook_shape(panel)), panel)
    visitors: dict[tuple[int, bool], list[int]] = {}  # of an area, by whether they see all of it
    for cell in cells:
        neighbours = world.neighbours(cell)
        for other in surveyed_cells(world, cell):
            visitors.setdefault((other, other in neighbours), []).append(cell)
    empty, seed = set(cells), world.scenario.channel.site_seed
    for (other, _), some in sorted(visitors.items()):
        rngs = {cell: np.random.default_rng([seed, 1, cell, other]) for cell in some}
        everywhere = _surveyed_places(world, some[0], other)
        points = world.nearest_points(everywhere) if once_a_point else everywhere
        for places, spots, rows in _chunks(everywhere, points):
            rsrp = {cell: np.empty((len(spots), beams.shape[1])) for cell in some}
            for first in range(0, len(spots), _BATCH):
                batch = slice(first, first + _BATCH)
                for cell, directions, gains in _heard(world, rngs, other, spots[batch]):
                    rsrp[cell][batch] = _sweep(world, directions, gains, beams, rngs[cell])
            empty -= set(some)
            yield from (Readings(cell, places, rsrp[cell], rows) for cell in some)
    if empty:
        raise InputError(
            f"map.grid_m: no place of a {settings.grid_m:g} m grid is inside cell {min(empty)}'s "
            "neighbours"
        )


def _chunks(places: Floats, points: Floats) -> Iterator[tuple[Floats, Floats, Indices]]:
    """Split `places` into chunks. `points` has the point that stands for each; both are `[n, 2]`.

    Yields:
        Some of the places; their distinct points, `[spots, 2]`; and each place's row in those.
    """
    rows: Indices = np.arange(len(places))
    if not np.array_equal(places, points):
        _, distinct, rows = np.unique(points @ [1, 1j], return_index=True, return_inverse=True)
        order = rows.argsort(kind="stable")
        places, points, rows = places[order], points[distinct], rows[order]
    for first in range(0, len(points), _CHUNK):
        some = slice(*rows.searchsorted([first, first + _CHUNK]))
        yield places[some], points[first : first + _CHUNK], rows[some] - first


def _heard(
    world: World, rngs: dict[int, np.random.Generator], serving: int, places: Floats
) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield the paths to a surveyor's handset, which aims at the site of the cell `serving`.

    They come from each of the cells that have a generator in `rngs`, which are of one site.

    Yields:
        The cell; the paths' directions at its array, `[places, paths, 2]`; and their gains,
        `[places, sweeps, paths]`. Unless the aim differs between sweeps, one sweep stands for all.
    """
    users, sites = world.scenario.users, world.site_of[[min(rngs), serving]]
    numbers, rows = np.unique(sites if users.handset else sites[:1], return_inverse=True)
    paths = world.channel(world.channel_sites(numbers), places)
    rays, off_deg = rays_of(paths), None
    handset: Floats = np.ones(1)
    if users.handset and paths.arrival_azimuth_deg is not None:
        aims_deg = strongest_arrivals(paths, np.full(len(places), rows[1]))
        off_deg = (paths.arrival_azimuth_deg[rows[0]] - aims_deg[:, None])[:, None]
        handset = handset_gains(off_deg, users)
    for cell, rng in rngs.items():
        array = world.arrays._replace(frames=world.arrays.frames[[cell]], site_rows=rows[:1])
        directions, gains = directions_and_gains(rays, array, 0)
        if off_deg is not None and users.aim_error_deg:
            shape = len(places), world.scenario.map.sweeps, 1
            handset = handset_gains(off_deg - rng.normal(0, users.aim_error_deg, shape), users)
        yield cell, directions, gains[:, None] * handset


def _sweep(
    world: World, directions: Floats, gains: Floats, beams: Singles, rng: np.random.Generator
) -> Floats:
    """Return the mean RSRP in mW, `[places, beams]`, of paths as `_heard` gives them.

    `beams`, `[antennas, beams]`, are the codebook's real steering vectors.
    """
    radio, sweeps = world.scenario.radio, world.scenario.map.sweeps
    sizes = np.sqrt(gains * (radio.power_mw / world.noise_mw), dtype=np.float32)
    shape = len(gains), sweeps, gains.shape[2]
    if shape[2] > _MANY_PATHS:
        energies = energies_of_rays(directions, sizes, sweeps, beams, radio.panel, rng)
    else:
        phases = world.phases(rng, shape) if world.coherence else 2 * np.pi * rng.random(shape)
        energies = energies_of_paths(directions, sizes, phases, beams, radio.panel)
    return noisy_means(energies, sweeps, world.noise_mw, rng)


def write_survey(world: World, cell: int, path: Path) -> int:
    """Write the survey of `cell` as a CSV file, and return its number of rows.

    There is a row a place and a column a beam, in dBm. Further columns, the same in every row,
    describe the array and the world, so that the file alone is enough to build a map.
    """
    scenario, mast = world.scenario, world.sites[cell]
    across, down = scenario.map.codebook_shape(scenario.radio.panel)
    constants = {
        "site_x_m": mast.x_m,
        "site_y_m": mast.y_m,
        "site_height_m": mast.height_m,
        "boresight_deg": mast.boresight_deg,
        "downtilt_deg": mast.downtilt_deg,
        "antennas": scenario.radio.tx_antennas,
        "array_rows": scenario.radio.array_rows,
        "beam_rows": down,
        "carrier_ghz": world.carrier_ghz,
        "tx_power_dbm": scenario.radio.power_dbm,
        "noise_dbm": 10 * math.log10(world.noise_mw),
        "grid_m": scenario.map.grid_m,
        "map_paths": map_settings(scenario).paths,
        "sweeps": scenario.map.sweeps,
    }
    beams = [f"beam_{beam:02d}_dbm" for beam in range(across * down)]
    facts = {name: f"{value:.10g}" for name, value in constants.items() if value is not None}
    facts |= {"array_element": scenario.radio.element, "world_digest": world.digest}
    line = ",".join(["%.3f"] * 2 + ["%.2f"] * len(beams) + list(facts.values())) + "\n"
    rows = 0
    with replacing(path) as file:
        file.write((",".join(["x_m", "y_m", *beams, *facts]) + "\n").encode())
        for places, rsrp in survey(world, cell):
            table = np.hstack([places, 10 * np.log10(rsrp)]).tolist()
            file.write("".join(line % tuple(row) for row in table).encode())
            rows += len(places)
    return rows
