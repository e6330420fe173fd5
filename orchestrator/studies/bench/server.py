"""The benchmark `server`: what a cell costs the channel server, in a small and a large network.

The emulator is driven alone, with matched beams, so that no maps are needed. The two networks take
turns, so that a change in the machine's speed affects both alike.
"""

import time
import tracemalloc
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from channel_server.emulation.emulator import Emulator
from channel_server.emulation.epoch_result import end_epoch
from channel_server.models import open_world
from orchestrator.planning.settings import resolve
from orchestrator.studies.bench.benchmark import SECTORS
from orchestrator.watcher import Watcher
from sduscb.protocol.transmission import Transmission

_CHANNELS: dict[str, dict[str, Any]] = {
    "paper": SECTORS,
    "UMi": SECTORS
    | {
        "channel.model": "umi",
        "channel.rays_per_cluster": 5,
        "layout.site_spacing_m": 200.0,
        "radio.bandwidth_mhz": 100.0,
        "users.per_cell": 10,
        "scheduling.max_users": 4,
    },
}
_QUICK = {"users.per_cell": 2, "radio.tx_antennas": 4, "radio.noise_dbm": -90.0}


def server(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """Return a row for each channel and size, with its ratios to the smaller size."""
    sizes, rows = (30, 36) if quick else (57, 300), []
    with threadpool_limits(1):  # as in the server
        for channel, settings in watcher.track("Channels", list(_CHANNELS.items())):
            settings = settings | (_QUICK if quick else {})
            runs = [Emulator(open_world(resolve(settings | {"cells": n}))) for n in sizes]
            for run in runs:  # the first epoch has more to report
                _epoch_s(run)
            turns = [[_epoch_s(run) for run in runs] for _ in range(2 if quick else 7)]
            spent_ms = 1000 * np.array(turns) / sizes
            held_kb = np.array([_peak_bytes(run) for run in runs]) / 1000 / sizes
            rows += [
                {
                    "channel": channel,
                    "cells": cells,
                    "cell_ms": np.median(spent_ms[:, index]),
                    "time_ratio": np.median(spent_ms[:, index] / spent_ms[:, 0]),
                    "cell_kb": held_kb[index],
                    "memory_ratio": held_kb[index] / held_kb[0],
                }
                for index, cells in enumerate(sizes)
            ]
    return pd.DataFrame(rows)


def _epoch_s(emulator: Emulator) -> float:
    """Play an epoch, and return the processor time of the server's part of it."""
    scenario, began = emulator.world.scenario, time.thread_time()
    cells = range(scenario.cells)
    seen = [emulator.observation(cell, emulator.now.users_of(cell)) for cell in cells]
    spent_s, on_air = time.thread_time() - began, {}
    for cell, observation in enumerate(seen):
        beams = observation.channels[0, : scenario.scheduling.max_users].T
        on_air[cell] = Transmission(np.arange(beams.shape[1]), beams / np.linalg.norm(beams))
    began = time.thread_time()
    end_epoch(emulator, on_air, dict.fromkeys(cells, 0.0), 0.0, 0)
    return spent_s + time.thread_time() - began


def _peak_bytes(like: Emulator) -> int:
    """Return the most memory that a new emulator of the same world takes in its first epochs."""
    tracemalloc.start()
    try:
        emulator = Emulator(like.world)
        for _ in range(3):
            _epoch_s(emulator)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
