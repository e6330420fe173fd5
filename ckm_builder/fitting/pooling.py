"""Average scattered sweeps into the mean RSRP r̄ of each grid cell.

Equation (35) of the paper needs the mean of many sweeps at every grid cell, since one sweep also
holds noise and the fading between paths. A real survey leaves only a sweep or two in a small cell,
so a cell borrows from those around it. With j counting the survey's rows, let

    M[m, j] = the count of sweeps in row j if it lies in the measured cell m, and else 0
    N[c, m] = 1 if cell c pools the measured cell m, and else 0

Then W = N M weighs each row for each cell, and beam b has the mean

    r̄[c, b] = Σ_j W[c, j] r[j, b] / Σ_j W[c, j]

Both sums run over the rows that heard beam b. M, N and W are sparse.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from sduscb.ckm import MapHeader, Singles, cell_centres, cell_keys
from sduscb.geometry import Floats, Indices

_CHUNK = 16_384  # grid cells that are pooled at once


@dataclass(frozen=True)
class Sweeps:
    """A survey's measurements. Each row is one sweep of the beams, or the mean of several.

    Attributes:
        places: `[rows, 2]`, x and y in metres.
        rsrp: `[rows, beams]`, in mW. NaN is a beam that was not heard.
        counts: `[rows]`, how many sweeps each row is the mean of.
    """

    places: Floats
    rsrp: Singles
    counts: Singles


def working_bytes(sweeps: int, beams: int) -> int:
    """Estimate the most bytes that pooling and recovery take, beside the sweeps themselves."""
    return 200 * sweeps + beams * (13 * min(sweeps, 8 * _CHUNK) + 24 * min(sweeps, _CHUNK))


class Pool:
    """A survey's sweeps, sorted into grid cells so that any cell's can be summed.

    A cell takes all its own sweeps. It then takes those of the nearest measured cells within
    `header.pool_m`, a whole cell at a time, until it has `header.pool_sweeps`. A measured cell
    counts as lying at the mean place of its sweeps.

    Attributes:
        keys: `[measured cells]`, ascending: the keys of the grid cells that hold a sweep.

    Example:
        The first two cells are 1 m apart and share their sweeps. The third is too far away.

        >>> from sduscb.geometry import Site
        >>> header = MapHeader(site=Site(0, 0, 0, 0), antennas=1, grid_m=1, fill_m=5, noise_floor=0)
        >>> places = np.array([[0.5, 0.5], [1.5, 0.5], [9.5, 0.5]])
        >>> rsrp = np.array([[1], [3], [8]], np.float32)
        >>> pool = Pool(Sweeps(places, rsrp, np.ones(3, np.float32)), header)
        >>> _, sums, counts = next(pool.gather(pool.keys))
        >>> (sums / counts).tolist()
        [[2.0], [2.0], [8.0]]
    """

    def __init__(self, sweeps: Sweeps, header: MapHeader) -> None:
        self._sweeps, self._header = sweeps, header
        self.keys, cells = np.unique(cell_keys(sweeps.places, header.grid_m), return_inverse=True)
        self._M = csr_array((sweeps.counts, (cells, np.arange(len(cells)))))
        # The extra 0 is the count of the index by which the tree says that it found no neighbour.
        self._counts = np.append(np.bincount(cells, sweeps.counts), 0)
        centroids = self._M @ sweeps.places / self._counts[:-1, None]
        self._tree = KDTree(centroids, balanced_tree=False)

    def within_reach(self, keys: Indices) -> Indices:
        """Return those of the cells `keys` whose centre is within `pool_m` of a measured cell."""
        centres = cell_centres(keys, self._header.grid_m)
        distances, _ = self._tree.query(centres, distance_upper_bound=self._header.pool_m)
        near: Indices = keys[np.isfinite(distances)]
        return near

    def gather(self, keys: Indices) -> Iterator[tuple[Indices, Singles, Singles]]:
        """Sum the pooled sweeps of the grid cells `keys`, a chunk of cells at a time.

        Yields:
            The chunk's keys `[cells]`, and the numerator and the denominator of r̄, both
            `[cells, beams]`: the sum of the readings in mW, and their count.
        """
        for first in range(0, len(keys), _CHUNK):
            some = keys[first : first + _CHUNK]
            W = self._neighbours(some) @ self._M
            # Keep only the columns of W for the survey's rows that this chunk pools.
            rows, columns = np.unique(W.indices, return_inverse=True)
            W = csr_array((W.data, columns, W.indptr), shape=(len(some), len(rows))).tocsc()
            sums, counts = np.zeros((2, len(some), self._sweeps.rsrp.shape[1]), np.float32)
            for start in range(0, len(rows), 8 * _CHUNK):  # a few cells may hold most of the survey
                part = slice(start, start + 8 * _CHUNK)
                rsrp = self._sweeps.rsrp[rows[part]]
                weights, heard = W[:, part], ~np.isnan(rsrp)
                if heard.all():  # then one count serves all the beams
                    heard = heard[:, :1]
                else:
                    rsrp[~heard] = 0
                sums += weights @ rsrp
                counts += weights @ heard.astype(np.float32)
            yield some, sums, counts

    def _neighbours(self, keys: Indices) -> csr_array:
        """Return N, `[keys, measured cells]`: 1 where a cell of `keys` pools a measured cell."""
        header, no_cell = self._header, len(self.keys)
        own = np.minimum(self.keys.searchsorted(keys), no_cell - 1)
        own = np.where(self.keys[own] == keys, own, no_cell)[:, None]
        centres, ranks = cell_centres(keys, header.grid_m), range(1, header.pool_sweeps + 1)
        _, near = self._tree.query(centres, k=ranks, distance_upper_bound=header.pool_m)
        # The cell itself comes first, and then the others by their distance.
        near = np.hstack([own, np.where(near == own, no_cell, near)])
        counts = self._counts[near]
        still_short = counts.cumsum(axis=1) - counts < header.pool_sweeps
        rows, columns = (still_short & (near < no_cell)).nonzero()
        ones = np.ones(len(rows), np.float32)
        return csr_array((ones, (rows, near[rows, columns])), shape=(len(keys), no_cell))
