"""One run's truth, epoch by epoch: where users are, their channels, and what beams achieve on them.

Every random draw has its own stream, keyed by the seed, its purpose and the epoch, and covers all users. So
nothing depends on the scheme or on the order of requests. Channels are scaled so that noise and power are 1.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from channel_server.emulation.echoes import measure_echoes
from channel_server.emulation.mobility import drop_users, move_users
from channel_server.emulation.phases import DopplerPhases
from channel_server.world import World
from sduscb.geometry import Complexes, Floats, Indices
from sduscb.protocol.messages import Observation
from sduscb.protocol.transmission import Transmission
from sduscb.scenario.world import Radio


class _Stream(IntEnum):
    USERS = 1
    PHASES = 2
    ECHOES = 3
    FIXES = 4
    OWN_CSI = 5
    OTHER_CSI = 6


@dataclass(frozen=True)
class Snapshot:
    """The world in one epoch."""

    places: Floats  # [cells, users, 2]
    velocities: Floats
    directions: Floats  # [sending cells, cells, users, paths, 2]
    amplitudes: Complexes  # [sending cells, cells, users, paths]
    own_channels: Complexes  # [cells, users, antennas]

    def strongest_sines(self, site: int, scheduled: dict[int, Indices]) -> Floats:
        """Where the strongest path leaves `site` for each of the `scheduled` users that it reaches."""
        links = site, *_flatten(scheduled)
        sizes = np.abs(self.amplitudes[links])
        sines: Floats = self.directions[links][np.arange(len(sizes)), sizes.argmax(axis=1), 0][sizes.any(axis=1)]
        return sines


class Emulator:
    """The true state of a run.

    Attributes:
        epoch: The one whose beams are awaited.
        rate_sums: `[cells, users]`, `[bit/s/Hz]`. Each user's rates, summed over the epochs so far.
        sinr, interference: `[cells, users]`. Each user's SINR in the last epoch, and the power that reached it
            from other cells, over the noise. Both are 0 for a user who was not served.
    """

    def __init__(self, world: World) -> None:
        self.world, self._scenario = world, world.scenario
        self._panel = self._scenario.radio.panel
        self._scale = self._scenario.radio.power_mw / world.noise_mw
        cells, users = len(world.sites), self._scenario.users.per_cell
        moving = self._scenario.channel.phases == "motion"
        self._doppler = DopplerPhases(world.carrier_ghz, self._rng(_Stream.PHASES, 0)) if moving else None
        self.epoch = 1
        self.rate_sums: Floats = np.zeros((cells, users))
        self.sinr, self.interference = np.zeros((2, cells, users))
        self._echoes: dict[int, tuple[Indices, Floats]] = {}  # of the last epoch, by cell
        self._snapshots = {1: self._draw(1, *drop_users(world, self._rng(_Stream.USERS, 0)))}

    @property
    def now(self) -> Snapshot:
        return self._snapshots[self.epoch]

    def prepare_next(self) -> None:
        """Draw the next epoch's channels, if that has not been done."""
        if self.epoch + 1 not in self._snapshots:
            seconds = self._scenario.timing.epoch_ms / 1000
            moved = move_users(self.world, self.now.places, self.now.velocities, seconds)
            self._snapshots[self.epoch + 1] = self._draw(self.epoch + 1, *moved)

    def observation(self, cell: int, attach: Indices | None) -> Observation:
        """All that a base station may know. The users who `attach` report a noisy fix; None is all."""
        users, echoes = self._echoes.get(cell, (np.empty(0, np.int64), np.empty((0, 4))))
        places = self.now.places[cell]
        attach = np.arange(len(places)) if attach is None else attach
        if len(attach):
            places = self._rng(_Stream.FIXES, self.epoch, cell).normal(places, self._scenario.sensing.access_fix_m)
        return Observation(
            epoch=self.epoch,
            channels=self.own_csi(cell),
            rate_sums=self.rate_sums[cell].copy(),
            echo_users=users,
            echoes=echoes,
            interference=self.interference[cell, users],
            fix_users=attach,
            fixes=places[attach],
        )

    def own_csi(self, cell: int) -> Complexes:
        """`[num_users, num_antennas]`."""
        return self._estimate(self._aged.own_channels[cell], _Stream.OWN_CSI, cell)

    def outgoing_csi(self, site: int, scheduled: dict[int, Indices]) -> Complexes:
        """From `site` to the `scheduled` users of other cells, `[num_users, num_antennas]`."""
        return self._estimate(self._channels(self._aged, site, *_flatten(scheduled)), _Stream.OTHER_CSI, site)

    def incoming_csi(self, cell: int, users: Indices) -> Complexes:
        """From every site to `users` of `cell`, `[num_users, num_cells, num_antennas]`."""
        links = self._panel.combine(self._aged.directions[:, cell, users], self._aged.amplitudes[:, cell, users])
        links = self._estimate(links, _Stream.OTHER_CSI, cell)
        links[cell] = self.own_csi(cell)[users]
        return links.transpose(1, 0, 2)

    def transmit(self, on_air: dict[int, Transmission]) -> Floats:
        """End the epoch. Returns every user's rate, `[cells, users]`, `[bit/s/Hz]`; every cell interferes."""
        now, scenario = self.now, self._scenario
        cells, users = _flatten({cell: sent.users for cell, sent in on_air.items()})
        signal, noise, foreign = np.zeros(len(users)), np.ones(len(users)), np.zeros(len(users))
        draws = self._rng(_Stream.ECHOES, self.epoch).standard_normal((*self.rate_sums.shape, 3))
        self._echoes = {}
        for site, sent in sorted(on_air.items()):
            powers = np.abs(self._channels(now, site, cells, users).conj() @ sent.beams) ** 2
            own = np.flatnonzero(cells == site), np.arange(len(sent.users))
            signal[own[0]] = powers[own]
            powers[own] = 0
            unwanted = powers.sum(axis=1)
            noise += unwanted
            foreign += unwanted * (cells != site)
            served = site, sent.users
            echoes = measure_echoes(
                self.world.sites[site],
                scenario.radio,
                scenario.sensing,
                now.places[served],
                now.velocities[served],
                sent.beams,
                draws[served],
            )
            self._echoes[site] = sent.users, echoes
        self.sinr, self.interference = np.zeros((2, *self.rate_sums.shape))
        self.sinr[cells, users], self.interference[cells, users] = signal / noise, foreign
        rates = practical_rates(self.sinr, scenario.radio)
        self.rate_sums += rates
        self.prepare_next()
        self._snapshots.pop(self.epoch - scenario.channel.csi_age_epochs, None)
        self.epoch += 1
        return rates

    @property
    def _aged(self) -> Snapshot:
        return self._snapshots[max(self.epoch - self._scenario.channel.csi_age_epochs, 1)]

    def _rng(self, stream: _Stream, epoch: int, cell: int = 0) -> np.random.Generator:
        return np.random.default_rng([stream, epoch, cell, self._scenario.seed])

    def _draw(self, epoch: int, places: Floats, velocities: Floats) -> Snapshot:
        world, cells, everyone = self.world, len(places), places.reshape(-1, 2)
        paths = world.channel(world.some_sites(), everyone)
        if self._doppler is None:
            phasors = world.phasors(self._rng(_Stream.PHASES, epoch), paths.gains.shape)
        else:
            phasors = self._doppler.advance(paths, everyone)
        directions, gains = world.seen_from(range(cells), paths, world.site_of)
        amplitudes = (np.sqrt(gains * self._scale) * phasors[world.site_of]).reshape(cells, *places.shape[:2], -1)
        directions, own = directions.reshape(*amplitudes.shape, 2), np.arange(cells)
        own_channels = self._panel.combine(directions[own, own], amplitudes[own, own])
        return Snapshot(places, velocities, directions, amplitudes, own_channels)

    def _channels(self, snapshot: Snapshot, site: int, cells: Indices, users: Indices) -> Complexes:
        return self._panel.combine(snapshot.directions[site, cells, users], snapshot.amplitudes[site, cells, users])

    def _estimate(self, channels: Complexes, stream: _Stream, cell: int) -> Complexes:
        error_db = self._scenario.channel.csi_error_db
        if error_db is None:
            return channels
        draws = self._rng(stream, self.epoch, cell).standard_normal((2, *channels.shape))
        spread = np.sqrt((np.abs(channels) ** 2).mean(axis=-1, keepdims=True) * 10 ** (error_db / 10) / 2)
        estimates: Complexes = channels + spread * (draws[0] + 1j * draws[1])
        return estimates


def practical_rates(sinr: Floats, radio: Radio) -> Floats:
    """efficiency · log₂(1 + SINR), `[bit/s/Hz]`: 0 below the least SINR, and no higher than at the greatest."""
    if radio.min_sinr_db is not None:
        sinr = np.where(sinr >= 10 ** (radio.min_sinr_db / 10), sinr, 0)
    if radio.max_sinr_db is not None:
        sinr = np.minimum(sinr, 10 ** (radio.max_sinr_db / 10))
    rates: Floats = radio.efficiency * np.log2(1 + sinr)
    return rates


def _flatten(scheduled: dict[int, Indices]) -> tuple[Indices, Indices]:
    """The cell and the user of everyone scheduled, by ascending cell."""
    order = sorted(scheduled)
    users = np.concatenate([np.empty(0, np.int64), *(scheduled[cell] for cell in order)])
    return np.repeat(np.array(order, np.int64), [len(scheduled[cell]) for cell in order]), users
