"""End an epoch on the emulator, and put together what the orchestrator is told of it."""

import time
from collections.abc import Collection

import numpy as np

from channel_server.emulation.emulator import Emulator
from channel_server.emulation.snapshot import Snapshot
from channel_server.links import Rays, directions_and_gains
from channel_server.world import World
from sduscb.protocol.messages import EpochResult, ShownBeams
from sduscb.protocol.transmission import Transmission

_SHOWN_EPOCH = (
    25  # the report draws its beams; or the last epoch's, or the first's if the run breaks off
)


def end_epoch(
    emulator: Emulator,
    on_air: dict[int, Transmission],
    fresh: Collection[int],
    busy_s: float,
    closed_ns: int,
) -> EpochResult:
    """`fresh` are the cells whose beams were made for this epoch, and `busy_s` is the server's work in it so far."""
    began, world, number, now = time.monotonic(), emulator.world, emulator.epoch, emulator.now
    cells, scenario = range(len(world.sites)), world.scenario
    reception = emulator.transmit(on_air)
    latest = min(_SHOWN_EPOCH, scenario.epochs)
    latest -= (latest - 1) % scenario.results.user_epochs_every  # one whose users are in the table
    return EpochResult(
        epoch=number,
        states=[
            "fresh" if cell in fresh else "held" if cell in on_air else "silent" for cell in cells
        ],
        users=now.users,
        cells=now.serving.cells,
        attached=now.serving.attached,
        scheduled=reception.scheduled,
        line_of_sight=now.line_of_sight,
        rates=reception.rates,
        sinr=reception.sinr,
        interference=reception.interference,
        places=now.places,
        handovers=now.serving.handovers,
        uncovered=now.uncovered,
        shown=[_show(world, now, on_air, cell) for cell in cells]
        if number in (1, latest)
        else None,
        server_ms=(busy_s + time.monotonic() - began) * 1000,
        closed_ns=closed_ns,
    )


def _show(world: World, now: Snapshot, on_air: dict[int, Transmission], cell: int) -> ShownBeams:
    rows = now.rows_of(
        {other: on_air[other].users for other in world.neighbours(cell) if other in on_air}
    )
    rays = Rays(*(np.ascontiguousarray(each[:, rows]) for each in now.rays))
    directions, gains = directions_and_gains(rays, world.arrays, cell)
    sines = directions[np.arange(len(rows)), gains.argmax(axis=1), 0][gains.any(axis=1)]
    silence = Transmission(rows[:0], np.empty((world.arrays.antennas, 0), complex))
    return ShownBeams(*on_air.get(cell, silence), sines)
