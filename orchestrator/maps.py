"""Find each node's map: named by the scenario, cached, or surveyed and built now."""

import hashlib
import os
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from channel_server.survey import check_survey, survey
from channel_server.world import World
from ckm_builder.fitting.assemble import Cells, assemble
from ckm_builder.fitting.codebook import dft_patterns
from orchestrator.hosts.limits import usable_cores
from orchestrator.watcher import Watcher
from sduscb import __version__
from sduscb.ckm import MapHeader, cell_keys, load_map, save_map
from sduscb.errors import InputError
from sduscb.scenario.names import SCHEMES


def cache_folder() -> Path:
    if chosen := os.environ.get("SDUSCB_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sduscb"


def provide_maps(world: World, watcher: Watcher) -> dict[int, Path]:
    """The map file of each cell that needs one."""
    scenario = world.scenario
    cells = [
        cell
        for cell in range(scenario.cells)
        if world.neighbours(cell) and SCHEMES[scenario.scheme].coordination == "map"
    ]
    if scenario.map.files:
        files = {cell: Path(scenario.map.files[cell]) for cell in cells}
        for file in files.values():
            if not file.is_file():
                raise InputError(f"{file}: there is no such map, which map.files names")
        return files
    for cell in cells:
        check_survey(world, cell)
    identity = world.identity()
    files = {cell: cache_folder() / f"{_cache_key(world, identity, cell)}.ckm" for cell in cells}
    if missing := [cell for cell in cells if not _is_sound(files[cell])]:
        watcher.progress("Building maps", 0, len(missing))
        given_up = threading.Event()
        with threadpool_limits(1), ThreadPoolExecutor(usable_cores()) as pool:
            try:
                for done, _ in enumerate(pool.map(lambda cell: _build(world, cell, files[cell], given_up), missing), 1):
                    watcher.progress("Building maps", done, len(missing))
            finally:
                given_up.set()
    return files


def _header(world: World, cell: int) -> MapHeader:
    radio, settings = world.scenario.radio, world.scenario.map
    return MapHeader(
        site=world.sites[cell],
        antennas=radio.tx_antennas,
        grid_m=settings.grid_m,
        fill_m=settings.fill_m,
        pool_m=2.0,
        pool_sweeps=10,
        noise_floor=world.noise_mw,
        power_dbm=radio.power_dbm,
        carrier_ghz=world.carrier_ghz,
    )


def _cache_key(world: World, identity: str, cell: int) -> str:
    recipe = world.scenario.map.model_dump_json(exclude={"coherence", "files"})
    parts = (
        __version__,
        identity,
        cell,
        world.neighbours(cell),
        recipe,
        _header(world, cell).model_dump_json(),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _is_sound(file: Path) -> bool:
    try:
        load_map(file)
    except InputError:
        return False
    return True


def _build(world: World, cell: int, file: Path, given_up: threading.Event) -> None:
    """The builder sees the survey's places and noisy readings, and nothing of the world's paths."""
    settings = world.scenario.map

    def cells() -> Iterator[Cells]:
        for places, rsrp in survey(world, cell):
            if given_up.is_set():
                raise CancelledError
            yield (
                cell_keys(places, settings.grid_m),
                rsrp.astype(np.float32),
                np.full(len(places), settings.sweeps, np.float32),
            )

    codebook = dft_patterns(settings.beams, world.scenario.radio.tx_antennas, settings.angle_bins)
    save_map(assemble(cells(), _header(world, cell), codebook, settings.paths), file)
