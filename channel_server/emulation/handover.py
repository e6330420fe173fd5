"""The core network: which cell serves each user, and when it hands the user over (event A3)."""

import math
from typing import NamedTuple

import numpy as np

from channel_server.layout import facing_cells
from channel_server.links import Rays, mean_powers
from channel_server.traffic.trace import Present
from channel_server.world import World
from sduscb.geometry import Flags, Floats, Indices


class Serving(NamedTuple):
    """Who serves each present user in one epoch.

    Attributes:
        cells: `[U]`. During a handover's interruption it is already the new cell.
        attached: `[U]`. False during that interruption, when no node knows the user.
        handovers: `[n, 5]`. Those that begin now, as `EpochResult.handovers` has them.
    """

    cells: Indices
    attached: Flags
    handovers: Indices


class CoreNetwork:
    """A user joins the cell whose area it appears in. If users do not roam, it stays there.

    Otherwise each site's sector that has the user in reach is measured in every epoch, by the mean
    power over its paths. A cell counts as having no power if it is silent, or has lost the user from
    its reach.
    """

    def __init__(self, world: World, users: int) -> None:
        """`users` is how many there are in the whole run."""
        self._world, self._settings = world, world.scenario.users
        epoch_ms = world.scenario.timing.epoch_ms
        self._trigger_epochs = math.ceil(self._settings.time_to_trigger_ms / epoch_ms - 1e-9)
        self._pause_epochs = math.ceil(self._settings.interruption_ms / epoch_ms - 1e-9)
        self._ping_pong_epochs = self._settings.ping_pong_ms / epoch_ms + 1e-9
        self._cell, self._last_cell = np.full((2, users), -1)
        self._seen_in, self._moved_in, self._back_in = np.full((3, users), -1)
        self._better_for = np.zeros((len(world.reach.positions), users), np.int64)  # in epochs

    def serve(self, epoch: int, present: Present, rays: Rays, living: Flags) -> Serving:
        """`rays` lead to the `present` users, and `living` are the cells that are not silent."""
        users = present.users
        handovers: Indices = np.empty((0, 5), np.int64)
        (new,) = (self._seen_in[users] != epoch - 1).nonzero()
        self._seen_in[users] = epoch
        if len(new):
            self._cell[users[new]] = self._world.owners(present.places[new])
            self._last_cell[users[new]] = self._back_in[users[new]] = -1
            self._better_for[:, users[new]] = 0
        if self._settings.roam:
            candidates = facing_cells(self._world.reach, present.places)
            powers = mean_powers(rays, self._world.arrays, candidates) * living[candidates]
            handovers = self._hand_over(epoch, users, candidates, powers, living)
        return Serving(self._cell[users], self._back_in[users] <= epoch, handovers)

    def _hand_over(
        self, epoch: int, users: Indices, candidates: Indices, powers: Floats, living: Flags
    ) -> Indices:
        """`candidates` and their `powers` are `[sites, U]`."""
        old = self._cell[users]
        own = (powers * (candidates == old)).sum(axis=0)
        better = powers > own * 10 ** (self._settings.handover_offset_db / 10)
        better &= self._back_in[users] <= epoch
        self._better_for[:, users] = held = (self._better_for[:, users] + 1) * better
        offers = powers * (held > self._trigger_epochs)
        (rows,) = offers.any(axis=0).nonzero()
        movers, old, new = users[rows], old[rows], candidates[offers[:, rows].argmax(axis=0), rows]
        soon = epoch - self._moved_in[movers] <= self._ping_pong_epochs
        ping_pong = (self._last_cell[movers] == new) & soon
        self._cell[movers], self._last_cell[movers], self._moved_in[movers] = new, old, epoch
        self._back_in[movers], self._better_for[:, movers] = epoch + self._pause_epochs, 0
        return np.stack([movers, old, new, ~living[old], ping_pong], axis=1)
