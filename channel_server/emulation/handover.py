"""The core network: which cell serves each user, and when it hands the user over.

Handover follows 3GPP's event A3: a neighbour becomes better than the serving cell by an offset. It
goes beyond the paper, in which every user stays with one base station.
"""

import math
from typing import NamedTuple

import numpy as np

from channel_server.layout import facing_cells
from channel_server.links import Rays, mean_powers
from channel_server.movement.trace import Present
from channel_server.world import World
from sduscb.geometry import Flags, Floats, Indices

# The layer 3 filter's coefficient is for one measurement period of TS 38.133, section 9.2.5.2.
# These are the shortest: in FR1, and in FR2.
_PERIODS_MS, _FR2_GHZ = (200.0, 400.0), 24.25


class Serving(NamedTuple):
    """Which cell serves each present user in one epoch.

    Attributes:
        cells: `[users]`. During a handover's interruption it is already the new cell.
        attached: `[users]`. False during that interruption, when no node has the user.
        handovers: `[handovers, 5]`. For each that begins in this epoch: the user's number, the old
            cell, the new cell, whether the old one was silent, and whether it is a ping-pong.
    """

    cells: Indices
    attached: Flags
    handovers: Indices


class CoreNetwork:
    """Keeps each user's serving cell, and decides the handovers.

    A user joins the cell in whose area it appears. If users do not roam, it stays there. Otherwise,
    in every epoch:

    1. Each site measures the user with the sector that has it in reach. The measure is the sum of
    the paths' gains, at an isotropic antenna whatever the handset. A cell has no power if it is
    silent, or has lost the user from its reach, or is so weak that its paths are not drawn.
    2. A site is *better* if its power exceeds the serving cell's by over `users.handover_offset_db`
    and `users.handover_hysteresis_db` together, after any `users.handover_filter`. That is the
    entering condition A3-1 of TS 38.331, which must hold for the whole time to trigger.
    3. Once a site has stayed better for `users.time_to_trigger_ms`, the user is handed over to it.
    Of several such sites, the strongest wins.
    4. For `users.interruption_ms` no node has the user, and no site counts as better.

    A return to the last cell within `users.ping_pong_ms` is marked as a ping-pong.

    Areas and reach are judged at the same spot, which in a traced city is the user's nearest point.
    So the cell that a roaming user joins has it in reach.

    Args:
        world: The network.
        users: How many users there are in the whole run.

    Example:
        Two sites are 180 m apart, and a user jumps towards the second in epoch 2. The time to
        trigger is 5 epochs and the interruption 2. So it is handed over in epoch 7, and is
        attached again in epoch 9.

        >>> from channel_server.links import rays_of
        >>> from channel_server.models import open_world
        >>> from sduscb.scenario import Scenario
        >>> world = open_world(Scenario.model_validate({"cells": 2, "users": {"handover": True}}))
        >>> core, living = CoreNetwork(world, users=1), np.array([True, True])
        >>> for epoch, x_m in enumerate([60.0] + 8 * [150.0], start=1):
        ...     user = Present(np.array([0]), np.array([[x_m, 0.0]]), np.zeros((1, 2)))
        ...     _ = core.admit(epoch, user)
        ...     serving = core.serve(epoch, user, rays_of(world.paths_to(user.places)), living)
        ...     if epoch >= 6:
        ...         print(epoch, serving.cells[0], serving.attached[0])
        6 0 True
        7 1 False
        8 1 False
        9 1 True
    """

    def __init__(self, world: World, users: int) -> None:
        self._world, self._settings = world, world.scenario.users
        epoch_ms = world.scenario.timing.epoch_ms
        self._trigger_epochs = math.ceil(self._settings.time_to_trigger_ms / epoch_ms - 1e-9)
        self._pause_epochs = math.ceil(self._settings.interruption_ms / epoch_ms - 1e-9)
        self._ping_pong_epochs = self._settings.ping_pong_ms / epoch_ms + 1e-9
        # By user: its cell, and the one before its last handover.
        self._cell, self._last_cell = np.full((2, users), -1)
        # By user: the epochs of its last presence, last handover, and end of that interruption.
        self._seen_in, self._moved_in, self._back_in = np.full((3, users), -1)
        # By site and user, if users roam: for how many epochs in a row the site has been better.
        links = len(world.reach.positions) * self._settings.roam, users
        self._better_for = np.zeros(links, np.int32)
        # Likewise if there is a filter: the filtered power, and the cell of which it is.
        links = links[0] * (self._settings.handover_filter > 0), users
        self._filtered, self._filtered_cell = np.zeros(links), np.full(links, -1, np.int32)
        periods = epoch_ms / _PERIODS_MS[world.carrier_ghz >= _FR2_GHZ]
        self._memory = (1 - 2 ** (-self._settings.handover_filter / 4)) ** periods  # of one epoch

    def admit(self, epoch: int, present: Present) -> Indices:
        """Let the users who appear in `epoch` join a cell, and return each present user's cell."""
        users = present.users
        (new,) = (self._seen_in[users] != epoch - 1).nonzero()
        self._seen_in[users] = epoch
        if len(new):
            owners = self._world.owners(present.places[new])
            # Where a site's sectors overlap, only one of them has the user in reach.
            if self._settings.roam:
                points = self._world.nearest_points(present.places[new])
                facing = facing_cells(self._world.reach, points)
                facing = facing[self._world.site_of[owners], np.arange(len(new))]
                owners = np.where(facing >= 0, facing, owners)
            self._cell[users[new]] = owners
            self._last_cell[users[new]] = self._back_in[users[new]] = -1
            self._better_for[:, users[new]] = self._filtered[:, users[new]] = 0
        cells: Indices = self._cell[users]
        return cells

    def serve(
        self, epoch: int, present: Present, rays: Rays, living: Flags, sites: Indices | None = None
    ) -> Serving:
        """Return who serves each user in `epoch`. Call it once for each epoch, after `admit`.

        Args:
            epoch: The epoch's number, from 1.
            present: The users who are in the covered area.
            rays: The paths to them, `[links, users, paths]`.
            living: `[cells]`. False for a cell that is silent.
            sites: `[links, users]`. The site of each link. By default they are all, in their order.
        """
        users = present.users
        handovers: Indices = np.empty((0, 5), np.int64)
        if self._settings.roam:
            candidates = facing_cells(self._world.reach, self._world.nearest_points(present.places))
            links = slice(None) if sites is None else sites, np.arange(len(users))
            powers, drawn = np.zeros(candidates.shape), candidates[links]
            powers[links] = mean_powers(rays, self._world.arrays, drawn) * living[drawn]
            if self._memory:
                powers = self._filter(users, candidates, powers)
            handovers = self._hand_over(epoch, users, candidates, powers, living)
        return Serving(self._cell[users], self._back_in[users] <= epoch, handovers)

    def _filter(self, users: Indices, candidates: Indices, powers: Floats) -> Floats:
        """Return `powers` after the layer 3 filter of TS 38.331, section 5.5.3.2.

        It is F = (1 − a) F + a M in decibels, with a adapted to the epoch's length. It starts anew
        for another sector, and holds on to no cell that has lost the user. The arguments are those
        of `_hand_over`.
        """
        old = self._filtered[:, users]
        goes_on = (old > 0) & (self._filtered_cell[:, users] == candidates)
        powers = np.where(goes_on, old**self._memory * powers ** (1 - self._memory), powers)
        self._filtered[:, users], self._filtered_cell[:, users] = powers, candidates
        return powers

    def _hand_over(
        self, epoch: int, users: Indices, candidates: Indices, powers: Floats, living: Flags
    ) -> Indices:
        """Apply event A3 to `users`, and return the handovers that begin, as `Serving` has them.

        `candidates` is each site's cell that has each user in reach, or −1, and `powers` is that
        cell's linear power gain. Both are `[sites, users]`.
        """
        old = self._cell[users]
        own = (powers * (candidates == old)).sum(axis=0)
        margin_db = self._settings.handover_offset_db + self._settings.handover_hysteresis_db
        better = powers > own * 10 ** (margin_db / 10)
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
