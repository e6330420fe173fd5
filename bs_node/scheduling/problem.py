"""What a scheduler is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sduscb.geometry import Complexes, Flags, Floats, Indices


@dataclass(frozen=True)
class SchedulingProblem:
    """One cell's users in one epoch. A scheduler returns the distinct indices of those to serve.

    Attributes:
        channels: `[num_users, num_antennas]`, with noise and total power scaled to 1.
        weights: `[num_users]`. One over each user's average rate.
        waited: `[num_users]`. Epochs in a row that each user has gone unscheduled.
        previous: The users scheduled last; empty in a node's first epoch.
        max_users: The scenario's cap on scheduled users.
        starvation_epochs: The paper's T_s.
        cell: The cell's number, counted from 0.
        epoch: The running epoch, counted from 1.
        places: `[num_users, 2]`, `[m]`. Where the node's tracker has each user.
        interference: `[num_users]`. The power from other cells, over the noise, when each user was last served;
            0 before that.
        neighbour_places: For each neighbour heard lately, the last locations that it sent, `[n, 2]`, `[m]`.
            A scheme that schedules before it exchanges has those of the epoch before.
        array_rows: The rows of the panel. Antenna n is in row n // (num_antennas / array_rows).
        user_numbers: `[num_users]`. A number that each user keeps for the whole run. When users
            roam, the rows of the arrays change as they come and go, and only this follows them.
        line_of_sight: `[num_users]`. Who gives an echo, and is held to the sensing limit.

    A scheduler is not called for a cell that has no users.
    A node fills in every field. In a problem that you make yourself, those from `cell` on may be left out.
    """

    channels: Complexes
    weights: Floats
    waited: Indices
    previous: Indices
    max_users: int
    starvation_epochs: int
    cell: int = 0
    epoch: int = 0
    places: Floats = field(default_factory=lambda: np.empty((0, 2)))
    interference: Floats = field(default_factory=lambda: np.empty(0))
    neighbour_places: dict[int, Floats] = field(default_factory=dict)
    array_rows: int = 1
    user_numbers: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    line_of_sight: Flags = field(default_factory=lambda: np.empty(0, bool))


Scheduler = Callable[[SchedulingProblem], Indices | Sequence[int]]
