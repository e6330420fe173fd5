"""What a scheduler is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sduscb.geometry import Complexes, Floats, Indices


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
    """

    channels: Complexes
    weights: Floats
    waited: Indices
    previous: Indices
    max_users: int
    starvation_epochs: int


Scheduler = Callable[[SchedulingProblem], Indices | Sequence[int]]
