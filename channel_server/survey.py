"""RSRP surveys: what a drive test through the neighbouring cells would measure of one site."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from channel_server.links import path_vectors
from channel_server.world import World
from sduscb.errors import InputError
from sduscb.files.atomic import replacing
from sduscb.geometry import Floats
from sduscb.scenario import Scenario
from sduscb.scenario.world import Map

MAX_PLACES = 10_000_000
_CHUNK = 512
_PAPERS_PATHS = 4


def map_settings(scenario: Scenario) -> Map:
    """The scenario's map settings, with the unset ones filled in. `paths` stays None where the survey decides."""
    settings, panel = scenario.map, scenario.radio.panel
    return settings.model_copy(
        update={
            "beams": settings.beams or panel.sweep_beams,
            "angle_bins": settings.angle_bins or panel.angle_bins,
            "paths": settings.paths or (_PAPERS_PATHS if scenario.has_papers_channel else None),
        }
    )


def surveyed_cells(world: World, site: int) -> list[int]:
    """The cells in whose areas a user of one of the neighbours of `site` can be."""
    neighbours = world.neighbours(site)
    if not world.scenario.users.roam:
        return neighbours
    masts, cells = world.positions[neighbours], []
    for cell in world.cells_with_room:
        gaps_m = np.linalg.norm(np.clip(masts, *world.bounds(cell)) - masts, axis=1)
        cells += [cell] * bool((gaps_m <= world.reach.far_m[world.site_of[neighbours]]).any())
    return cells


def _surveyed_places(world: World, site: int, cell: int) -> Floats:
    """The centres of the grid cells in the area of `cell` that a neighbour of `site` has in range."""
    places = world.grid_places(cell, world.scenario.map.grid_m)
    in_range = np.zeros(len(places), bool)
    for other in np.unique(world.site_of[world.neighbours(site)]).tolist():
        offsets = places - world.reach.positions[other]
        in_range |= np.vecdot(offsets, offsets) <= world.reach.far_m[other] ** 2
    return places if cell in world.neighbours(site) else places[in_range]


def check_survey(world: World, site: int) -> None:
    """Refuse a survey that is empty or too large, before any work on it."""
    grid_m = world.scenario.map.grid_m
    if not world.neighbours(site):
        raise InputError(
            f"cell {site} has no neighbour within backhaul.neighbour_range_m, so nothing to survey"
        )
    boxes = [world.bounds(cell) for cell in surveyed_cells(world, site)]
    places = sum(math.prod(high - low) for low, high in boxes) / grid_m**2
    if places > MAX_PLACES:
        raise InputError(
            f"map.grid_m: a {grid_m:g} m grid puts {places:,.0f} places in the boxes around cell {site}'s "
            f"neighbours, and the limit is {MAX_PLACES:,}. Use a coarser grid."
        )


def survey(world: World, site: int) -> Iterator[tuple[Floats, Floats]]:
    """Chunks of places, `[n, 2]`, and their mean RSRP over the sweeps, `[n, beams]`, `[mW]`, noise included.

    Each sweep has fresh path phases. Given those, the sum of T noisy readings |s_t + n_t|² is exactly
    σ²/2 times a noncentral χ² with 2T degrees of freedom, so one draw serves all T.
    """
    check_survey(world, site)
    radio, settings = world.scenario.radio, world.scenario.map
    codebook = (
        radio.panel.dft_codebook(*settings.codebook_shape(radio.panel))
        .conj()
        .T.astype(np.complex64)
    )
    surveyed = 0
    for cell in surveyed_cells(world, site):
        rng = np.random.default_rng([world.scenario.channel.site_seed, 1, site, cell])
        everywhere = _surveyed_places(world, site, cell)
        surveyed += len(everywhere)
        for first in range(0, len(everywhere), _CHUNK):
            places = everywhere[first : first + _CHUNK]
            (directions,), (gains,) = world.links([site], places)
            vectors = path_vectors(directions.reshape(-1, 2), radio.tx_antennas, radio.array_rows)
            responses = vectors.astype(np.complex64) @ codebook
            amplitudes = np.exp(
                1j * world.phases(rng, (len(places), settings.sweeps, gains.shape[1]))
            )
            amplitudes *= np.sqrt(gains * (radio.power_mw / world.noise_mw))[:, None]
            heard = (amplitudes.astype(np.complex64) @ responses.reshape(*gains.shape, -1)).view(
                np.float32
            )
            squares = np.einsum("ntb,ntb->nb", heard, heard)
            readings = rng.noncentral_chisquare(
                2 * settings.sweeps, 2 * (squares[:, 0::2] + squares[:, 1::2])
            )
            yield places, readings * (world.noise_mw / (2 * settings.sweeps))
    if not surveyed:
        raise InputError(
            f"map.grid_m: no place of a {settings.grid_m:g} m grid is inside cell {site}'s neighbours"
        )


def write_survey(world: World, site: int, path: Path) -> int:
    """Write the survey as a wide CSV that also describes its site and world. Returns the number of rows."""
    scenario, mast = world.scenario, world.sites[site]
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
        for places, rsrp in survey(world, site):
            file.write(
                "".join(
                    line % tuple(row) for row in np.hstack([places, 10 * np.log10(rsrp)]).tolist()
                ).encode()
            )
            rows += len(places)
    return rows
