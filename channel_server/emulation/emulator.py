"""The emulator: where the users are, what their channels are, and what beams achieve on them.

Every random draw has its own stream, keyed by the seed, its purpose and the epoch, and covers all
users. So nothing depends on the scheme or on the order of requests. Channels are scaled so that the
noise and a cell's total power are 1. CSI is channel state information.
"""

import itertools
import math
from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from channel_server.channels import Paths
from channel_server.emulation.echoes import Radars
from channel_server.emulation.handover import CoreNetwork
from channel_server.emulation.link import shannon
from channel_server.emulation.mobility import Followers, Walkers, user_ids
from channel_server.emulation.phases import DopplerPhases, doppler_shifts
from channel_server.emulation.reception import Receiver
from channel_server.emulation.sampling import Samples, centres, one_in_each
from channel_server.emulation.snapshot import Beams, Snapshot, rows_by_cell
from channel_server.emulation.strong_links import StrongLinks, rows_of_sites
from channel_server.handsets import handset_gains, strongest_arrivals
from channel_server.layout import in_front
from channel_server.links import rays_of
from channel_server.mac.arrivals import open_arrivals
from channel_server.mac.cells import Mac
from channel_server.movement.trace import Trace
from channel_server.taps import sound
from channel_server.world import World
from sduscb.geometry import Complexes, Flags, Floats, Indices
from sduscb.plug_ins.loader import Loader
from sduscb.protocol.messages import Observation, Service
from sduscb.protocol.transmission import Transmission
from sduscb.roster import rows_in

_STALE_TRACK_MS = 50  # without an echo, after which a user who gets data reports its place
_NOBODY_SERVED = np.empty(0, np.int64), np.empty((0, 4)), np.empty(0)


class _Stream(IntEnum):
    """The purposes of random draws. Each value is a part of its stream's seed."""

    USERS = 1
    PHASES = 2
    ECHOES = 3
    FIXES = 4
    OWN_CSI = 5
    OTHER_CSI = 6
    FREQUENCIES = 7
    INSTANTS = 8
    AIMS = 9
    BLOCKS = 11  # the arrivals of data have 10
    WEAK_PHASES = 12


class Reception(NamedTuple):
    """What each user who was present got in an epoch. All is 0 for one who was not served.

    Attributes:
        scheduled: `[users]`. Whether it was served.
        rates: `[users]`. The rate of Eq. (5), in bit/s/Hz: its mean over the band and the epoch.
        sinr: `[users]`. The linear SINR of Eq. (4). Where that varies, it is the steady SINR that
            has the same mean capacity.
        interference: `[users]`. The mean power from other cells, over the noise.
        service: The blocks and packets, if the epoch was played slot by slot.
    """

    scheduled: Flags
    rates: Floats
    sinr: Floats
    interference: Floats
    service: Service | None


class Emulator:
    """The true state of one run, which it plays an epoch at a time.

    In an epoch each cell gets its `observation`, and `transmit` then takes all cells' beams, gives
    the rates, and opens the next epoch. A user has a *number*, which holds for the whole run. A
    cell names its users by their *rows* in its own `Observation`, which hold for one epoch.

    Args:
        world: The network, with the scenario and its seed.
        trace: The tracks that users follow. Without it, they are dropped at random and go straight.
        loader: Loads a user's own arrivals. By default that is allowed.

    Attributes:
        world: The network.
        epoch: The open epoch, whose beams are awaited. The first is 1.
        population: How many users there are in the whole run.
        receiver: Works out what users receive.

    Example:
        Only cell 0 transmits, with all its power along its first user's channel h. Nothing
        interferes, so the SINR is ‖h‖².

        >>> from channel_server.models import open_world
        >>> from sduscb.scenario import Scenario
        >>> emulator = Emulator(open_world(Scenario()))
        >>> h = emulator.own_csi(0)[0, 0]
        >>> beams = h[:, None] / np.linalg.norm(h)
        >>> got = emulator.transmit({0: Transmission(np.array([0]), beams)})
        >>> bool(np.isclose(got.sinr[0], np.linalg.norm(h) ** 2))
        True
        >>> int(got.scheduled.sum()), emulator.epoch
        (1, 2)
    """

    def __init__(
        self, world: World, trace: Trace | None = None, loader: Loader | None = None
    ) -> None:
        self.world, self.epoch, self.population = world, 1, len(user_ids(world, trace))
        scenario = self._scenario = world.scenario
        radio, cells = scenario.radio, len(world.sites)
        self._arrays = world.arrays._replace(
            scale=world.arrays.scale * radio.power_mw / world.noise_mw
        )
        self._radars = Radars(world.sites, radio, scenario.sensing)
        self._strong = StrongLinks(world)
        self.receiver = Receiver(self._arrays, self._strong.in_phase)
        band_hz, air = 1e6 * (radio.bandwidth_mhz or 0.0), scenario.air
        self._sounded_hz = centres(air.sounded, band_hz)
        self._frequencies_hz: Floats = np.zeros((self.population, 1))
        if air.subbands > 1:
            rng = self._rng(_Stream.FREQUENCIES, 0)
            self._frequencies_hz = one_in_each(rng, self.population, air.subbands, band_hz)
            self._frequencies_hz -= band_hz / 2
        self._mobility = (
            Walkers(world, self._rng(_Stream.USERS, 0))
            if trace is None
            else Followers(world, trace)
        )
        self._doppler = None
        if scenario.channel.phases == "motion":
            self._doppler = DopplerPhases(
                world.carrier_ghz, self._rng(_Stream.PHASES, 0), world.torus
            )
        self._core = CoreNetwork(world, self.population)
        self._living: Flags = np.ones(cells, bool)
        self._rate_sums = np.zeros(self.population)
        self._epochs_present = np.zeros(self.population, np.int64)
        # By cell: the numbers, echoes and interference of the users served in the last epoch.
        self._served: list[tuple[Indices, Floats, Floats]] = [_NOBODY_SERVED] * cells
        self._cell_ends = np.arange(cells + 1)
        self._snapshots: dict[int, Snapshot] = {}
        self._own_channels: dict[int, list[Complexes]] = {}
        self._seeded: dict[tuple[_Stream, int], np.random.Generator] = {}
        self._served_in = np.full(self.population, -math.inf)
        self._had_data = np.zeros(self.population, bool)
        self._mac = arrivals = None
        if scenario.data.is_finite:
            loader = loader or Loader(allow_plug_ins=True, private=True)
            arrivals = open_arrivals(scenario, self.population, len(world.cells_with_room), loader)
        if scenario.has_slots:
            self._mac = Mac(scenario, self.population, self.receiver, arrivals)
        self._prepare(1)

    @property
    def now(self) -> Snapshot:
        """The users, their paths and their cells in the open epoch."""
        return self._snapshots[self.epoch]

    def samples(self) -> Samples:
        """Return the points at which the rates of the open epoch's users are taken."""
        instants, times_s = self._scenario.air.instants, np.zeros(1)
        if instants > 1:
            rng = self._rng(_Stream.INSTANTS, self.epoch)
            (times_s,) = one_in_each(rng, 1, instants, self._scenario.timing.epoch_ms / 1000)
        return Samples(times_s, self._frequencies_hz.take(self.now.users, axis=0))

    def prepare_next(self) -> None:
        """Draw the next epoch's places and channels, if that has not been done.

        `transmit` does so itself. A server calls this sooner, while the nodes compute.
        """
        if self.epoch + 1 not in self._snapshots:
            self._prepare(self.epoch + 1)

    def observation(self, cell: int, tracked: Indices) -> Observation:
        """Return all that the base station of `cell` may know in the open epoch.

        That is its users' CSI and sums of rates, and the echoes and interference of those it served
        in the last epoch.

        Args:
            cell: The cell that asks.
            tracked: The numbers of the users whom it tracks. Each of its other users reports a fix,
                which is its place with the error `sensing.access_fix_m`. So does an idle user who
                has got data, unless it was served a moment ago.
        """
        now = self.now
        rows = now.cell_rows[cell]
        users = now.users[rows]
        served, echoes, interference = self._served[cell]
        if -1 in (served := rows_in(users, served)).tolist():  # some have left since
            kept = served >= 0
            served, echoes, interference = served[kept], echoes[kept], interference[kept]
        fix_users, fixes, queues = users[:0], now.places[:0], None
        woken: Flags | bool = False
        if self._mac and (backlog := self._mac.backlog_bits(users)) is not None:
            queues = np.column_stack([backlog, self._mac.head_ages_ms(users, self.epoch)])
            unheard_ms = (self.epoch - 1 - self._served_in[users]) * self._scenario.timing.epoch_ms
            woken = (backlog > 0) & ~self._had_data[users] & (unheard_ms > _STALE_TRACK_MS)
        if tracked.tobytes() != users.tobytes() or (queues is not None and np.any(woken)):
            (fix_users,) = ((rows_in(np.sort(tracked), users) < 0) | woken).nonzero()
            rng = self._rng(_Stream.FIXES, self.epoch, cell)
            places = self.world.seen_from(cell, now.places[rows])
            fixes = rng.normal(places, self._scenario.sensing.access_fix_m)[fix_users]
        return Observation(
            epoch=self.epoch,
            users=users,
            channels=self.own_csi(cell),
            rate_sums=self._rate_sums[users],
            epochs_present=self._epochs_present[users],
            line_of_sight=now.line_of_sight[rows],
            served=served,
            echoes=echoes,
            interference=interference,
            fix_users=fix_users,
            fixes=fixes,
            queues=queues,
        )

    def own_csi(self, cell: int) -> Complexes:
        """Return the CSI from `cell` to its own users, `[subbands, users, antennas]`.

        Like all CSI, it has the age and the error that the scenario sets.
        """
        return self._estimate(self._own_channels[self.epoch][cell], _Stream.OWN_CSI, cell)

    def outgoing_csi(self, cell: int, scheduled: dict[int, Indices]) -> Complexes:
        """Return the CSI from `cell` to other cells' users, `[subbands × users, 1, antennas]`.

        `scheduled` gives those users for each cell, as rows among that cell's own. They come by
        ascending cell.
        """
        rows = self.now.rows_of(scheduled)
        channels = self._aged_channels(self.epoch, np.full(len(rows), cell), rows)
        channels = self._estimate(channels, _Stream.OTHER_CSI, cell)
        return channels.reshape(-1, 1, self._arrays.antennas)

    def incoming_csi(self, cell: int, users: Indices) -> Complexes:
        """Return the CSI from all cells to rows `users` of `cell`.

        It is `[subbands × users, cells, antennas]`.
        """
        cells, rows = len(self.world.sites), self.now.cell_rows[cell][users]
        senders = np.arange(cells).repeat(len(rows))
        links = self._aged_channels(self.epoch, senders, np.tile(rows, cells))
        links = links.reshape(len(links), cells, len(rows), self._arrays.antennas)
        links = self._estimate(links, _Stream.OTHER_CSI, cell)
        links[:, cell] = self.own_csi(cell)[:, users]
        return links.swapaxes(1, 2).reshape(-1, cells, self._arrays.antennas)

    def transmit(
        self, on_air: dict[int, Transmission], ready_s: dict[int, float] | None = None
    ) -> Reception:
        """Send the cells' beams over the true channels, end the epoch, and return what users got.

        User k gets the SINR of equation (4) of the paper, and the rate of Eq. (5). With h_mk the
        channel from cell m to it, ℓ its own cell, and a noise of 1:

            SINR_k = |h_ℓkᴴv_k|² / (Σ_{j≠k in ℓ} |h_ℓkᴴv_j|² + Σ_{m≠ℓ} Σ_{j in m} |h_mkᴴv_j|² + 1)

        That holds at each of the user's `samples`, and its rate is the mean over them. Sites beyond
        a user's `channel.exact_sites` strongest add their mean interference instead. The beams'
        echoes are kept for the next epoch's observations.

        Args:
            on_air: Each cell's users and beams. A cell that is missing is silent. Old beams may
                outnumber their users, when some have left. The last ones then only interfere.
            ready_s: For each cell whose beams are new, when in the epoch they were ready. By
                default all are new, and ready at once. It matters only with finite data.
        """
        now, service, wanting = self.now, None, np.ones(len(self.now.users), bool)
        sent = now.beams_of(on_air, self._arrays.antennas)
        served = sent.owners[sent.owners >= 0]
        rates, sinr, interference = np.zeros((3, len(now.users)))
        if self._mac is None:
            received = self.receiver.receive(now, served, sent, self.samples())
            rates[served], sinr[served] = shannon(received.sinr, self._scenario.radio)
            interference[served] = received.mean_inter_cell
        else:
            ready_s = dict.fromkeys(on_air, 0.0) if ready_s is None else ready_s
            rng = self._epochs_rng(_Stream.BLOCKS, self.epoch)
            got = self._mac.serve(self.epoch, now, sent, ready_s, self.samples(), self.own_csi, rng)
            rates[got.rows], sinr[got.rows], interference[got.rows], service = got[1:]
            if service.backlog_bits is not None:
                self._had_data[now.users] = service.backlog_bits > 0
                self._served_in[now.users[served]] = self.epoch
                wanting = self._had_data[now.users] | (rates > 0)
        scheduled = np.zeros(len(now.users), bool)
        scheduled[served] = True
        self._measure(sent, served, interference[served])
        self.advance(rates, on_air.keys(), wanting)
        return Reception(scheduled, rates, sinr, interference, service)

    def advance(
        self, rates: Floats, transmitting: Collection[int], wanting: Flags | bool = True
    ) -> None:
        """Count the present users' `rates`, `[users]`, and open the next epoch.

        The cells that are not `transmitting` are silent, and users who roam will leave them.
        The epoch counts in the average rate only of those who were `wanting` data, `[users]`.
        """
        self._rate_sums[self.now.users] += rates
        self._epochs_present[self.now.users] += wanting
        self.prepare_next()
        self._living = np.array([cell in transmitting for cell in range(len(self._living))])
        self._snapshots.pop(self.epoch - self._scenario.channel.csi_age_epochs, None)
        del self._own_channels[self.epoch]
        self.epoch += 1

    def _measure(self, sent: Beams, rows: Indices, measured: Floats) -> None:
        """Keep the served users' echoes and interference, for their cells' next observations.

        `rows` are the owners of the beams, and `measured` is their interference.
        """
        now, cells = self.now, sent.cells[sent.owners >= 0]
        draws = self._epochs_rng(_Stream.ECHOES, self.epoch).standard_normal((len(now.users), 3))
        places = self.world.seen_from(cells, now.places.take(rows, axis=0))
        velocities, errors = now.velocities.take(rows, axis=0), draws.take(rows, axis=0)
        echoes = self._radars.measure(sent, places, velocities, errors)
        echoes *= now.line_of_sight[rows, None]
        numbers, ends = now.users[rows], cells.searchsorted(self._cell_ends).tolist()
        self._served = [
            (numbers[first:end], echoes[first:end], measured[first:end])
            for first, end in itertools.pairwise(ends)
        ]

    def _rng(self, stream: _Stream, epoch: int, cell: int = 0) -> np.random.Generator:
        """Return a fresh generator for one purpose, epoch and cell."""
        key = [stream.value, epoch, cell, self._scenario.seed]
        # An array of 32-bit words gives the same generator sooner.
        return np.random.default_rng(np.array(key, np.uint32) if max(key) < 2**32 else key)

    def _epochs_rng(self, stream: _Stream, epoch: int) -> np.random.Generator:
        """Return `_rng(stream, epoch)`, for a stream from which every epoch draws.

        It seeds 16 epochs at once, which is much quicker than one at a time.
        """
        if (stream, epoch) not in self._seeded:
            self._seeded |= {
                (stream, each): self._rng(stream, each) for each in range(epoch, epoch + 16)
            }
        return self._seeded.pop((stream, epoch))

    def _prepare(self, epoch: int) -> None:
        """Move the users to `epoch`, and work out their paths, cells and own channels there."""
        world, (present, uncovered) = self.world, self._mobility.at(epoch)
        cells = self._core.admit(epoch, present)
        paths, sites, gains = self._strong.draw(present.places, cells, self._mobility.located)
        if self._doppler is None:
            phases = world.phases(self._epochs_rng(_Stream.PHASES, epoch), paths.gains.shape)
        else:
            phases = self._doppler.advance(paths, present, sites)
        doppler_hz = aims_deg = None
        if self._scenario.air.instants > 1:
            doppler_hz = doppler_shifts(paths, present.velocities, world.carrier_ghz)
        rays, everyone = rays_of(paths, phases, doppler_hz), np.arange(len(present.users))
        serving = self._core.serve(epoch, present, rays, self._living, sites)
        own_rows = rows_of_sites(sites, world.site_of[serving.cells], everyone)
        if self._scenario.users.handset:
            aims_deg = strongest_arrivals(paths, own_rows)
            if error_deg := self._scenario.users.aim_error_deg:
                aims_deg = self._rng(_Stream.AIMS, epoch).normal(aims_deg, error_deg)
            rays = rays._replace(gains=self._through_handsets(paths, aims_deg))
        in_sight = in_front(world.reach, serving.cells, present.places)
        if paths.line_of_sight is not None:
            in_sight &= paths.line_of_sight[own_rows, everyone]
        links = self._strong.keep_exact(rays, sites, gains, own_rows)
        cell_rows = rows_by_cell(serving, len(world.sites))
        self._snapshots[epoch] = Snapshot(
            *present, *links, aims_deg, serving, in_sight, cell_rows, uncovered
        )
        rows, first = np.concatenate(cell_rows), 0
        channels = self._aged_channels(epoch, serving.cells[rows], rows)
        self._own_channels[epoch] = [
            np.ascontiguousarray(channels[:, first : (first := first + len(each))])
            for each in cell_rows
        ]

    def _through_handsets(self, paths: Paths, aims_deg: Floats) -> Floats:
        """Return the paths' gains with those of the handsets, which aim at `aims_deg`."""
        assert paths.arrival_azimuth_deg is not None
        gains = handset_gains(paths.arrival_azimuth_deg - aims_deg[:, None], self._scenario.users)
        gains *= paths.gains
        return gains

    def _aged_channels(self, epoch: int, cells: Indices, rows: Indices) -> Complexes:
        """Sound the links from `cells[i]` to the users `rows[i]`: `[subbands, links, antennas]`.

        Each is as it was `channel.csi_age_epochs` before `epoch`, or when its user appeared if that
        was later. `rows` are those of the snapshot of `epoch`.
        """
        now, age = self._snapshots[epoch], self._scenario.channel.csi_age_epochs
        if not age:
            return self._sound(epoch, cells, rows)
        channels = np.empty((len(self._sounded_hz), len(rows), self._arrays.antennas), complex)
        left: Indices = np.arange(len(rows))
        for then in range(max(epoch - age, 1), epoch + 1):
            there = rows_in(self._snapshots[then].users, now.users[rows[left]])
            found, left = left[there >= 0], left[there < 0]
            channels[:, found] = self._sound(then, cells[found], there[there >= 0])
            if not len(left):
                break
        return channels

    def _sound(self, epoch: int, cells: Indices, rows: Indices) -> Complexes:
        """Return the channels of `_aged_channels` as they are in `epoch`.

        A weak link's paths are drawn here. Their phases are fresh, as no rate depends on them.
        """
        world, now, sites = self.world, self._snapshots[epoch], self.world.site_of[cells]
        links = rows_of_sites(now.sites, sites, rows)
        if links.min(initial=0) >= 0:
            return sound(now.rays, self._arrays, cells, links, rows, self._sounded_hz)
        weak = links < 0
        channels = np.empty((len(self._sounded_hz), len(rows), self._arrays.antennas), complex)
        channels[:, ~weak] = self._sound(epoch, cells[~weak], rows[~weak])
        numbers, links = np.unique(sites[weak], return_inverse=True)
        users, places = np.unique(rows[weak], return_inverse=True)
        paths = world.channel(world.channel_sites(numbers), now.places[users])
        rng = np.random.default_rng(
            [_Stream.WEAK_PHASES, epoch, numbers[0], users[0], self._scenario.seed]
        )
        rays = rays_of(paths, world.phases(rng, paths.gains.shape))
        if now.aims_deg is not None:
            rays = rays._replace(gains=self._through_handsets(paths, now.aims_deg[users]))
        channels[:, weak] = sound(rays, self._arrays, cells[weak], links, places, self._sounded_hz)
        return channels

    def _estimate(self, channels: Complexes, stream: _Stream, cell: int) -> Complexes:
        """Return `channels`, `[subbands, ..., antennas]`, with any error `channel.csi_error_db`.

        The error is complex Gaussian, and its power is relative to each link's over the band.
        """
        error_db = self._scenario.channel.csi_error_db
        if error_db is None:
            return channels
        draws = self._rng(stream, self.epoch, cell).standard_normal((2, *channels.shape))
        power = (np.abs(channels) ** 2).mean(axis=(0, -1), keepdims=True) * 10 ** (error_db / 10)
        estimates: Complexes = channels + np.sqrt(power / 2) * (draws[0] + 1j * draws[1])
        return estimates
