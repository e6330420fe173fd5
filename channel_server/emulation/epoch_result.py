"""End an epoch on the emulator, and put together what the orchestrator is told of it."""

import time

import numpy as np

from channel_server.emulation.emulator import Emulator
from channel_server.emulation.sampling import Samples, centres
from channel_server.emulation.snapshot import Snapshot
from channel_server.emulation.strong_links import rows_of_sites
from channel_server.links import Rays, directions_and_gains
from channel_server.world import World
from sduscb.protocol.messages import EpochResult, Fading, ShownBeams
from sduscb.protocol.transmission import Transmission

# The report draws the beams of this epoch, or of a shorter run's last. The first epoch's are sent
# too, in case the run breaks off.
_SHOWN_EPOCH = 25
_SHOWN_POINTS = 96  # in frequency and in time, at which it draws one user's SINR


def end_epoch(
    emulator: Emulator,
    on_air: dict[int, Transmission],
    ready_s: dict[int, float],
    busy_s: float,
    closed_ns: int,
) -> EpochResult:
    """Transmit the open epoch's beams, and return the epoch's result for the orchestrator.

    Args:
        emulator: The run, which moves on to its next epoch.
        on_air: The users and beams of each cell that transmits.
        ready_s: For each cell whose beams were made for this epoch, when in it they were ready.
            The others on the air hold old ones.
        busy_s: The time for which the server has worked on this epoch so far.
        closed_ns: When the epoch ended, on the run's clock.
    """
    began, world, number, now = time.monotonic(), emulator.world, emulator.epoch, emulator.now
    cells, scenario = range(len(world.sites)), world.scenario
    latest = min(_SHOWN_EPOCH, scenario.epochs)
    latest -= (latest - 1) % scenario.results.user_epochs_every  # one whose users are in the table
    shown = fading = None
    if number in (1, latest):
        shown = [_shown_beams(world, now, on_air, cell) for cell in cells]
        fading = _fading(emulator, on_air)
    reception = emulator.transmit(on_air, ready_s)
    return EpochResult(
        epoch=number,
        states=[
            "fresh" if cell in ready_s else "held" if cell in on_air else "silent" for cell in cells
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
        shown=shown,
        fading=fading,
        service=reception.service,
        server_ms=(busy_s + time.monotonic() - began) * 1000,
        closed_ns=closed_ns,
    )


def _fading(emulator: Emulator, on_air: dict[int, Transmission]) -> Fading | None:
    """Return the SINR of the first served user, over a time that the grid can resolve."""
    scenario, now = emulator.world.scenario, emulator.now
    if scenario.air.samples == 1 or not any(len(sent.users) for sent in on_air.values()):
        return None
    band_hz, fastest_hz = (
        1e6 * (scenario.radio.bandwidth_mhz or 0.0),
        abs(now.rays.doppler_hz).max(),
    )
    span_s = min(scenario.timing.epoch_ms / 1000, _SHOWN_POINTS / 16 / max(float(fastest_hz), 1e-9))
    offsets_hz = centres(_SHOWN_POINTS if scenario.air.subbands > 1 else 1, band_hz)
    times_s = centres(_SHOWN_POINTS if scenario.air.instants > 1 else 1, span_s) + span_s / 2
    samples = Samples(times_s, np.tile(offsets_hz, (len(now.users), 1)))
    sent = now.beams_of(on_air, scenario.radio.tx_antennas)
    first = sent.owners[sent.owners >= 0][:1]
    sinr = emulator.receiver.receive(now, first, sent, samples).sinr[0]
    return Fading(int(now.users[first[0]]), 1000 * span_s, np.ascontiguousarray(sinr))


def _shown_beams(
    world: World, now: Snapshot, on_air: dict[int, Transmission], cell: int
) -> ShownBeams:
    """Return the beams of `cell` for the report, with the directions in which they would do harm.

    Those are the sines of its strongest path to each of its neighbours' scheduled users, but for
    those to whom its link is weak.
    """
    rows = now.rows_of(
        {other: on_air[other].users for other in world.neighbours(cell) if other in on_air}
    )
    links = rows_of_sites(now.sites, np.full(len(rows), world.site_of[cell]), rows)
    links, rows = links[links >= 0], rows[links >= 0]
    rays = Rays(*(each[None, links, rows] for each in now.rays))
    array = world.arrays._replace(site_rows=np.zeros_like(world.site_of))
    directions, gains = directions_and_gains(rays, array, cell)
    sines = directions[np.arange(len(rows)), gains.argmax(axis=1), 0][gains.any(axis=1)]
    silence = Transmission(rows[:0], np.empty((world.arrays.antennas, 0), complex))
    return ShownBeams(*on_air.get(cell, silence), sines)
