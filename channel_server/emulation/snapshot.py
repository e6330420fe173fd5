"""The world in one epoch: who is where, on what paths, and served by which cell."""

from dataclasses import dataclass

import numpy as np

from channel_server.emulation.handover import Serving
from channel_server.links import Rays
from sduscb.geometry import Flags, Floats, Indices
from sduscb.protocol.transmission import Transmission
from sduscb.roster import rows_in


@dataclass(frozen=True)
class Snapshot:
    """Its arrays have a row for each of the U users who are present.

    Attributes:
        users: `[U]`. Their numbers, ascending.
        places, velocities: `[U, 2]`, `[m]` and `[m/s]`.
        rays: From every site to them.
        serving: Their cells.
        line_of_sight: `[U]`. Whether the direct path to each leaves the front of its cell's array.
        members: For each cell, the rows of the users that its node has.
        uncovered: The numbers of a trace's users who are left out, as they are outside every cell.
    """

    users: Indices
    places: Floats
    velocities: Floats
    rays: Rays
    serving: Serving
    line_of_sight: Flags
    members: list[Indices]
    uncovered: Indices

    def users_of(self, cell: int) -> Indices:
        """The numbers of the users that the node of `cell` has."""
        return self.users[self.members[cell]]

    def still_served(self, cell: int, sent: Transmission) -> Transmission:
        """`sent`, whose users are numbers, for the cell's users now. Beams for leavers come last."""
        rows = rows_in(self.users_of(cell), sent.users)
        if -1 not in rows.tolist():
            return Transmission(rows, sent.beams)
        kept = rows >= 0
        return Transmission(rows[kept], np.hstack([sent.beams[:, kept], sent.beams[:, ~kept]]))

    def rows_of(self, scheduled: dict[int, Indices]) -> Indices:
        """The rows of the users whom each cell has `scheduled` among its own, by ascending cell."""
        rows = (self.members[cell][scheduled[cell]] for cell in sorted(scheduled))
        return np.concatenate([np.empty(0, np.int64), *rows])


def members_of(serving: Serving, cells: int) -> list[Indices]:
    """For each cell, the rows of its attached users, ascending."""
    keys = np.where(serving.attached, serving.cells, cells)
    order = keys.argsort(kind="stable")
    ends = np.bincount(keys, minlength=cells).cumsum().tolist()
    return [order[first:end] for first, end in zip([0, *ends], ends[:cells], strict=False)]
