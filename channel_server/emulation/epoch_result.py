"""End an epoch on the emulator, and put together what the orchestrator is told of it."""

import time
from collections.abc import Collection

import numpy as np

from channel_server.emulation.emulator import Emulator
from sduscb.protocol.messages import EpochResult
from sduscb.protocol.transmission import Transmission

_SHOWN_EPOCH = 25  # the report draws its beams; or the last epoch's, or the first's if the run breaks off


def end_epoch(
    emulator: Emulator, on_air: dict[int, Transmission], fresh: Collection[int], busy_s: float
) -> EpochResult:
    """`fresh` are the cells whose beams were made for this epoch, and `busy_s` is the server's work in it so far."""
    began, world, number, now = time.monotonic(), emulator.world, emulator.epoch, emulator.now
    cells, scenario = range(len(world.sites)), world.scenario
    rates = emulator.transmit(on_air)
    silence = Transmission(np.empty(0, np.int64), np.empty((scenario.radio.tx_antennas, 0), complex))
    sent = [on_air.get(cell, silence) for cell in cells]
    shown = None
    latest = min(_SHOWN_EPOCH, scenario.epochs)
    if number in (1, latest - (latest - 1) % scenario.results.user_epochs_every):  # one whose users are in the table
        shown = [
            (
                sent[cell].beams,
                now.strongest_sines(cell, {other: sent[other].users for other in world.neighbours(cell)}),
            )
            for cell in cells
        ]
    return EpochResult(
        epoch=number,
        states=["fresh" if cell in fresh else "held" if cell in on_air else "silent" for cell in cells],
        users=[each.users for each in sent],
        rates=rates,
        sinr=emulator.sinr,
        interference=emulator.interference,
        places=now.places,
        shown=shown,
        server_ms=(busy_s + time.monotonic() - began) * 1000,
    )
