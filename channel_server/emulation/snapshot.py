"""The world in one epoch: who is where, on what paths, and served by which cell."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from channel_server.emulation.handover import Serving
from channel_server.links import Rays
from sduscb.arrays import ComplexMatrix, IndexVector
from sduscb.geometry import Flags, Floats, Indices
from sduscb.protocol.transmission import Transmission
from sduscb.roster import rows_in


class Beams(NamedTuple):
    """Some beams of any cells, by ascending cell.

    Attributes:
        cells: `[beams]`. The cell that sends each.
        vectors: `[beams, antennas]`.
        owners: `[beams]`. The snapshot's row of the user whom each serves, or −1 for none.
    """

    cells: IndexVector
    vectors: ComplexMatrix
    owners: IndexVector

    def only(self, kept: Flags) -> "Beams":
        """Return those that are `kept`, `[beams]`."""
        return Beams(self.cells[kept], self.vectors[kept], self.owners[kept])


@dataclass(frozen=True)
class Snapshot:
    """The users who are present in one epoch, with their places, paths and cells.

    Attributes:
        users: `[users]`. Their numbers, ascending. The other arrays have their rows in this order.
        places: `[users, 2]`, in metres.
        velocities: `[users, 2]`, in m/s.
        rays: The paths of their exact links, `[links, users, paths]`.
        sites: `[links, users]`. The site of each of those links. If every link is exact, row n is
            that of site n.
        weak_gains: `[sites, users]`. The gain of each other link, and 0 for an exact one. It has no
            rows if every link is exact.
        aims_deg: `[users]`. The azimuths at which their handsets aim, or None without handsets.
        serving: Their cells.
        line_of_sight: `[users]`. Whether a direct path to each leaves the front of its cell's
            array.
        cell_rows: For each cell, the rows of the users that its node has.
        uncovered: The numbers of a trace's users who are left out, as they are outside every cell.
    """

    users: Indices
    places: Floats
    velocities: Floats
    rays: Rays
    sites: Indices
    weak_gains: Floats
    aims_deg: Floats | None
    serving: Serving
    line_of_sight: Flags
    cell_rows: list[Indices]
    uncovered: Indices

    def users_of(self, cell: int) -> Indices:
        """Return the numbers of the users that the node of `cell` has, ascending."""
        return self.users[self.cell_rows[cell]]

    def still_served(self, cell: int, sent: Transmission) -> Transmission:
        """Return a transmission of `cell`, which may be of an earlier epoch, for this one's users.

        `sent` names its users by their numbers, and the result by their rows among the cell's.
        Users who have left the cell are dropped. Their beams stay on the air, as the last columns.
        """
        rows = rows_in(self.users_of(cell), sent.users)
        if -1 not in rows.tolist():
            return Transmission(rows, sent.beams)
        kept = rows >= 0
        return Transmission(rows[kept], np.hstack([sent.beams[:, kept], sent.beams[:, ~kept]]))

    def beams_of(self, on_air: dict[int, Transmission], antennas: int) -> Beams:
        """Return the beams that the cells have `on_air`, which may outnumber their users."""
        cells = sorted(on_air)
        counts = [on_air[cell].beams.shape[1] for cell in cells]
        vectors, owners = np.empty((sum(counts), antennas), complex), np.full(sum(counts), -1)
        first = 0
        for cell, count in zip(cells, counts, strict=True):
            users, beams = on_air[cell]
            vectors[first : first + count] = beams.T
            owners[first : first + len(users)] = self.cell_rows[cell][users]
            first += count
        return Beams(np.array(cells, np.int64).repeat(counts), vectors, owners)

    def rows_of(self, scheduled: dict[int, Indices]) -> Indices:
        """Return the snapshot's rows of the `scheduled` users, by ascending cell.

        `scheduled` gives each cell's users as rows among that cell's own.
        """
        rows = (self.cell_rows[cell][scheduled[cell]] for cell in sorted(scheduled))
        return np.concatenate([np.empty(0, np.int64), *rows])


def rows_by_cell(serving: Serving, cells: int) -> list[Indices]:
    """Return the rows of each cell's attached users, ascending. `cells` is the number of cells."""
    keys = np.where(serving.attached, serving.cells, cells)
    order = keys.argsort(kind="stable")
    ends = np.bincount(keys, minlength=cells).cumsum().tolist()
    return [order[first:end] for first, end in zip([0, *ends], ends[:cells], strict=False)]
