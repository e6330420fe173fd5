"""Users start uniformly in their cell, move straight, and turn back at its border."""

import numpy as np

from channel_server.world import World
from sduscb.geometry import Floats


def drop_users(world: World, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Places `[m]` and velocities `[m/s]`, both `[cells, users, 2]`."""
    users = world.scenario.users
    places = np.stack([world.scatter(cell, rng, users.per_cell) for cell in range(len(world.sites))])
    headings = rng.uniform(0, 2 * np.pi, places.shape[:2])
    return places, users.speed_mps * np.stack([np.cos(headings), np.sin(headings)], axis=-1)


def move_users(world: World, places: Floats, velocities: Floats, seconds: float) -> tuple[Floats, Floats]:
    """One step. A user with no room either way stays where it is."""
    moved, velocities = places + velocities * seconds, velocities.copy()
    for cell in range(len(places)):
        (blocked,) = (~world.contains(cell, moved[cell])).nonzero()
        if len(blocked):
            velocities[cell, blocked] *= -1
            back = places[cell, blocked] + velocities[cell, blocked] * seconds
            moved[cell, blocked] = np.where(world.contains(cell, back)[:, None], back, places[cell, blocked])
    return moved, velocities
