"""Where the users are in each epoch: dropped at random and going straight, or on a trace."""

import numpy as np

from channel_server.movement.trace import Present, Trace
from channel_server.world import Located, World
from sduscb.geometry import Floats, Indices


def user_ids(world: World, trace: Trace | None) -> list[str]:
    """Return the users' ids, in the order of their numbers: the trace's, or the numbers as text."""
    dropped = world.scenario.users.per_cell * len(world.cells_with_room)
    return list(map(str, range(dropped))) if trace is None else trace.names


class Walkers:
    """Users who start uniformly in each cell, move straight, and turn back at a border.

    That is the border of their first cell or, if they roam, of the whole covered area. With
    wrap-around, the seam is no border: a user who crosses it goes on from the opposite side.

    Attributes:
        located: Where each user was last located, or None. One who then turned back is elsewhere.
    """

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        self._world, settings, cells = world, world.scenario.users, world.cells_with_room
        places = np.concatenate([world.draw_places(cell, rng, settings.per_cell) for cell in cells])
        headings = rng.uniform(0, 2 * np.pi, len(places))
        velocities = settings.speed_mps * np.stack([np.cos(headings), np.sin(headings)], axis=1)
        self._now = Present(np.arange(len(places)), places, velocities)
        self._homes = None if settings.roam else np.repeat(cells, settings.per_cell)
        self.located: Located | None = None

    def at(self, epoch: int) -> tuple[Present, Indices]:
        """Move the users to `epoch`. Call it once for each epoch, in order.

        Returns:
            The users who are present, and the numbers of those outside every cell, who are none.
        """
        if epoch > 1:
            self._move(self._world.scenario.timing.epoch_ms / 1000)
        return self._now, self._now.users[:0]

    def _move(self, seconds: float) -> None:
        """Move everybody on, and reverse those who would cross their border.

        A user with no room either way stays where it is.
        """
        users, places, velocities = self._now
        moved = self._folded(places + velocities * seconds)
        self.located = self._world.locate(moved)
        if len(stopped := self._outside(users, self.located.owners)):
            moved, velocities = moved.copy(), velocities.copy()
            velocities[stopped] *= -1
            moved[stopped] = self._folded(places[stopped] + velocities[stopped] * seconds)
            stuck = self._outside(stopped, self._world.owners(moved[stopped]))
            moved[stuck] = places[stuck]
        self._now = Present(users, moved, velocities)

    def _folded(self, places: Floats) -> Floats:
        """Return `places`, with any that are beyond the seam brought back into the cluster."""
        return places if self._world.torus is None else self._world.torus.fold(places)

    def _outside(self, users: Indices, owners: Indices) -> Indices:
        """Return those of `users` who may not be in `owners`, the cells that hold their places."""
        return users[owners < 0 if self._homes is None else owners != self._homes[users]]


class Followers:
    """Users who follow a trace. They take part only while they are in the covered area.

    Attributes:
        located: Where each user who takes part was last located, or None.
    """

    def __init__(self, world: World, trace: Trace) -> None:
        self._world, self._trace = world, trace
        self.located: Located | None = None

    def at(self, epoch: int) -> tuple[Present, Indices]:
        """Return the covered users in `epoch`, and the numbers of those outside every cell."""
        seconds = (epoch - 1) * self._world.scenario.timing.epoch_ms / 1000
        users, places, velocities = self._trace.at(seconds)
        _, owners, gains = self._world.locate(places)
        covered = owners >= 0
        gains = None if gains is None else gains.compress(covered, axis=1)
        self.located = Located(places[covered], owners[covered], gains)
        return Present(users[covered], places[covered], velocities[covered]), users[~covered]
