"""What a base station puts on the air in one epoch."""

from typing import NamedTuple

from sduscb.geometry import Complexes, Indices

POWER_TOLERANCE = (
    1e-5  # beams may exceed the power budget by this share, which rounding to complex64 can add
)


class Transmission(NamedTuple):
    """A cell's scheduled users and their beams.

    Attributes:
        users: `[num_scheduled]`. Distinct indices among the cell's users.
        beams: `[num_antennas, num_scheduled]`. Column k serves `users[k]`. The total power is at most 1.
    """

    users: Indices
    beams: Complexes
