"""Find each node's map: named by the scenario, cached, or surveyed and built now."""

import hashlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from channel_server.survey import check_survey, map_settings, survey
from channel_server.world import World
from ckm_builder.fitting.assemble import Cells, assemble
from ckm_builder.fitting.codebook import dft_patterns
from orchestrator.watcher import Watcher
from sduscb import __version__
from sduscb.ckm import MOST_SUPPORTED_PATHS, ChannelMap, MapHeader, cell_keys, load_map, save_map
from sduscb.errors import InputError
from sduscb.files.cache import cache_folder
from sduscb.limits import usable_cores
from sduscb.release import source_digest

# Taken on import, because maps are built by the code that this process has loaded.
_MAP_SOURCE = source_digest(
    "sduscb", "channel_server", "ckm_builder", "orchestrator/planning/maps.py"
)


def provide_maps(world: World, watcher: Watcher) -> dict[int, Path]:
    """The map file of each cell that has a neighbour. Those that are not in the cache are built into it."""
    files = map_files(world)
    missing = (
        []
        if world.scenario.map.files
        else [cell for cell, file in files.items() if _load_sound(file) is None]
    )
    _build_all(world, missing, watcher, lambda cell, built: save_map(built, files[cell]))
    return files


def maps_in_memory(world: World) -> dict[int, ChannelMap | Path]:
    """Like `provide_maps`, but nothing is written: a map that is not in the cache is built and kept in memory."""
    maps: dict[int, ChannelMap | Path] = {}
    for cell, file in (files := map_files(world)).items():
        if found := file if world.scenario.map.files else _load_sound(file):
            maps[cell] = found
    _build_all(world, [cell for cell in files if cell not in maps], Watcher(), maps.__setitem__)
    return maps


def map_files(world: World) -> dict[int, Path]:
    """Where the map of each cell that has a neighbour is, or will be once it is built."""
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
    return {cell: cache_folder() / f"{_cache_key(world, cell)}.ckm" for cell in cells}


def _build_all(
    world: World, cells: list[int], watcher: Watcher, keep: Callable[[int, ChannelMap], None]
) -> None:
    if not cells:
        return
    watcher.progress("Building maps", 0, len(cells))
    given_up = threading.Event()
    with threadpool_limits(1), ThreadPoolExecutor(usable_cores()) as pool:
        try:
            for done, _ in enumerate(
                pool.map(lambda cell: keep(cell, _build(world, cell, given_up)), cells), 1
            ):
                watcher.progress("Building maps", done, len(cells))
        finally:
            given_up.set()


def _header(world: World, cell: int) -> MapHeader:
    radio, settings = world.scenario.radio, map_settings(world.scenario)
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
        origin=f"an emulated survey of cell {cell}, by sduscb {__version__}",
        world_digest=world.digest,
        first_beam=0,
    )


def _cache_key(world: World, cell: int) -> str:
    """It hashes settings and source, and no computed number, whose last digits can differ between processes."""
    scenario = world.scenario
    parts = (
        _MAP_SOURCE,
        world.digest,
        cell,
        world.neighbours(cell),
        scenario.users.roam,
        map_settings(scenario).model_dump_json(exclude={"coherence", "files"}),
        scenario.radio.model_dump_json(exclude={"rx_antennas"}),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _load_sound(file: Path) -> ChannelMap | None:
    try:
        return load_map(file)
    except InputError:
        return None


def _build(world: World, cell: int, given_up: threading.Event) -> ChannelMap:
    """The builder sees the survey's places and noisy readings, and nothing of the world's paths."""
    settings, panel = map_settings(world.scenario), world.scenario.radio.panel

    def cells() -> Iterator[Cells]:
        for places, rsrp in survey(world, cell):
            if given_up.is_set():
                raise CancelledError
            yield (
                cell_keys(places, settings.grid_m),
                rsrp.astype(np.float32),
                np.full(len(places), settings.sweeps, np.float32),
            )

    codebook = dft_patterns(panel, *settings.codebook_shape(panel), settings.angle_bins)
    return assemble(cells(), _header(world, cell), codebook, settings.paths or MOST_SUPPORTED_PATHS)
