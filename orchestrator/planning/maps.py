"""Find each node's channel knowledge map: named by the scenario, cached, or built on demand."""

import hashlib
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from channel_server.survey import as_surveyed, check_survey, map_settings, survey_site
from channel_server.world import World
from ckm_builder.fitting.assemble import Recovered, put_together, recover_cells
from ckm_builder.fitting.codebook import Codebook, dft_patterns
from orchestrator.planning.cache import claim, limit_bytes, trim
from orchestrator.watcher import Watcher
from sduscb import __version__
from sduscb.ckm import MOST_SUPPORTED_PATHS, ChannelMap, MapHeader, cell_keys, load_map, save_map
from sduscb.errors import InputError, RunError
from sduscb.files.cache import cache_folder, first_writable, map_folders, mark_used
from sduscb.limits import usable_cores
from sduscb.release import source_digest
from sduscb.scenario.keys import changing

# Taken on import, because maps are built by the code that this process has loaded.
_MAP_SOURCE = source_digest(
    "sduscb", "channel_server", "ckm_builder", "orchestrator/planning/maps.py"
)


def provide_maps(world: World, watcher: Watcher) -> dict[int, Path]:
    """Return the map file of each cell that has a neighbour, by the cell's number.

    Unless the scenario names the files, those that are missing from the cache or damaged are
    surveyed and built into it. They stay there for as long as `watcher` exists.
    """
    files, limit = map_files(world), limit_bytes()
    claim(files.values(), watcher)
    if world.scenario.map.files:
        return files
    if missing := [cell for cell, file in files.items() if _load_if_valid(file) is None]:
        folder = _folder_for_new_maps(watcher)
        files |= {cell: folder / files[cell].name for cell in missing}
        claim([files[cell] for cell in missing], watcher)
        missing = [cell for cell in missing if _load_if_valid(files[cell]) is None]
        _build_all(world, missing, watcher, lambda cell, built: _save(built, files[cell]))
        trim(limit)
    return files


def maps_in_memory(world: World) -> dict[int, ChannelMap | Path]:
    """Return the map of each cell that has a neighbour, without writing anything.

    A map that the scenario names is returned as its path. Any other is loaded from the cache, or
    else built in memory.
    """
    maps: dict[int, ChannelMap | Path] = {}
    for cell, file in (files := map_files(world)).items():
        if world.scenario.map.files:
            maps[cell] = file
        elif found := _load_if_valid(file):
            maps[cell] = found
            mark_used(file)
    _build_all(world, [cell for cell in files if cell not in maps], Watcher(), maps.__setitem__)
    return maps


def map_files(world: World) -> dict[int, Path]:
    """Return where the map of each cell that has a neighbour is, or will be once it is built.

    Raises:
        InputError: A file that `map.files` names is missing, or a survey cannot be made.
    """
    scenario = world.scenario
    cells = [cell for cell in range(scenario.cells) if world.neighbours(cell)]
    if scenario.map.files:
        files = {cell: Path(scenario.map.files[cell]) for cell in cells}
        for file in files.values():
            if not file.is_file():
                raise InputError(f"{file}: there is no such map, which map.files names")
        return files
    for cell in cells:
        check_survey(world, cell)
    return {cell: _cached(f"{_cache_key(world, cell)}.ckm") for cell in cells}


def _cached(name: str) -> Path:
    """Return the cache's file of this name. If there is none, return where it is likely to go."""
    for place in (folder / name for folder in map_folders()):
        nearest = next(folder for folder in place.parents if os.access(folder, os.F_OK))
        if os.access(place, os.R_OK) or os.access(nearest, os.W_OK | os.X_OK):
            return place
    return Path(os.devnull) / name


def _folder_for_new_maps(watcher: Watcher) -> Path:
    """Return the cache's folder or, with a word to the user, the temporary one that stands in."""
    wanted, folder = cache_folder(), first_writable(map_folders())
    cause = f"The cache {wanted} cannot be written" if wanted else "This user has no home"
    if folder is None:
        raise InputError(f"{cause}. Set SDUSCB_CACHE to a folder that can hold the maps.")
    if folder != wanted:
        watcher.say(f"{cause}, so the maps go to {folder}. SDUSCB_CACHE chooses another place.")
    return folder


def _save(built: ChannelMap, file: Path) -> None:
    """Write a map into the cache. If the disk or the user's quota is full, say what helps."""
    try:
        save_map(built, file)
    except OSError as error:
        raise RunError(
            f"{file}: {error.strerror or error}. Make room with `orchestrator cache --clear`, "
            "or set SDUSCB_CACHE to another folder."
        ) from error


def _build_all(
    world: World, cells: list[int], watcher: Watcher, keep: Callable[[int, ChannelMap], None]
) -> None:
    """Build the maps of `cells` on all cores, and pass each to `keep` with its cell."""
    if not cells:
        return
    watcher.progress("Building maps", 0, len(cells))
    settings, panel = map_settings(world.scenario), world.scenario.radio.panel
    by_site = [list(some) for _, some in itertools.groupby(cells, world.site_of.__getitem__)]
    # A site's sectors are built together, as they share its paths, unless cores would then be idle.
    groups = by_site if len(by_site) >= usable_cores() else [[cell] for cell in cells]
    given_up = threading.Event()

    def build(group: list[int]) -> int:
        for cell, built in _build(world, group, codebook, given_up):
            keep(cell, built)
        return len(group)

    with threadpool_limits(1), ThreadPoolExecutor(usable_cores()) as pool:
        codebook = dft_patterns(panel, *settings.codebook_shape(panel), settings.angle_bins)
        try:
            for done in itertools.accumulate(pool.map(build, groups)):
                watcher.progress("Building maps", done, len(cells))
        finally:
            given_up.set()


def _header(world: World, cell: int) -> MapHeader:
    """Return what a cell's map records of its site, its array and its survey."""
    radio, settings = world.scenario.radio, map_settings(world.scenario)
    device = (handset := world.scenario.users.handset) and f" with {handset}"
    return MapHeader(
        site=world.sites[cell],
        antennas=radio.tx_antennas,
        array_rows=radio.array_rows,
        element=radio.element,
        beam_rows=settings.codebook_shape(radio.panel)[1],
        grid_m=settings.grid_m,
        fill_m=settings.fill_m,
        noise_floor=world.noise_mw,
        supported_paths=settings.paths is None,
        power_dbm=radio.power_dbm,
        carrier_ghz=world.carrier_ghz,
        origin=f"an emulated survey of cell {cell}{device}, by sduscb {__version__}",
        world_digest=world.digest,
        first_beam=0,
    )


def _cache_key(world: World, cell: int) -> str:
    """Return the key under which a cell's map is cached.

    It hashes settings and source code. It leaves out computed numbers, whose last digits can differ
    between processes.
    """
    settings = changing(as_surveyed(world), "world", "maps")
    parts = _MAP_SOURCE, world.digest, cell, world.coherence > 0, settings
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _load_if_valid(file: Path) -> ChannelMap | None:
    """Return the map in `file`, or None if it is missing or damaged."""
    try:
        return load_map(file)
    except InputError:
        return None


def _build(
    world: World, cells: list[int], codebook: Codebook, given_up: threading.Event
) -> Iterator[tuple[int, ChannelMap]]:
    """Survey and fit the maps of some cells of one site, and yield each with its cell.

    The builder sees only the survey's places and noisy received powers (RSRP, equation (34) of the
    paper), and nothing of the world's true paths.

    Raises:
        CancelledError: `given_up` has been set.
    """
    settings = map_settings(world.scenario)
    paths = settings.paths or MOST_SUPPORTED_PATHS
    headers = {cell: _header(world, cell) for cell in cells}
    parts: dict[int, list[Recovered]] = {cell: [] for cell in cells}
    for cell, places, rsrp, rows in survey_site(world, cells, once_a_point=True):
        if given_up.is_set():
            raise CancelledError
        sweeps = np.full(len(rsrp), settings.sweeps, np.float32)
        bins, powers = recover_cells(
            rsrp.astype(np.float32), sweeps, headers[cell], codebook, paths
        )
        keys = cell_keys(places, settings.grid_m)
        parts[cell].append((keys, bins[rows], powers[rows], sweeps[rows]))
    for cell in cells:
        yield cell, put_together(parts.pop(cell), headers[cell], codebook)
