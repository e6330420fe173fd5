"""What a base station puts on the air in one epoch."""

from typing import NamedTuple

from sduscb.geometry import Complexes, Indices

# Beams may exceed the power budget by this share, which rounding to complex64 can add.
POWER_TOLERANCE = 1e-5


class Transmission(NamedTuple):
    """What a cell transmits in one epoch: its scheduled users and their beams.

    A scheme returns one, usually that of `station.beamform`. These are the set S and the beams v_k
    of equation (2) of the paper. It is a named tuple, so `users, beams = transmission` works.

    Attributes:
        users: `[scheduled]`, integers. Distinct indices among the cell's users in this epoch.
        beams: `[antennas, scheduled]`, complex. Column k serves `users[k]`, and a user with the
            channel h receives hᴴv from the beam v. The total power Σ‖v_k‖² is a share of the base
            station's budget, so it is at most 1.

    Example:
        Users 4 and 0 each get one antenna and half of the power.

        >>> import numpy as np
        >>> sent = Transmission(np.array([4, 0]), np.eye(2, dtype=complex) / np.sqrt(2))
        >>> (abs(sent.beams) ** 2).sum(axis=0).round(6).tolist()
        [0.5, 0.5]
    """

    users: Indices
    beams: Complexes
