"""Average scattered sweeps onto grid cells."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from sduscb.ckm import MapHeader, Singles, cell_centres, cell_keys
from sduscb.geometry import Floats, Indices

_CHUNK = 16_384


@dataclass(frozen=True)
class Sweeps:
    """A survey's rows."""

    places: Floats  # [rows, 2], [m]
    rsrp: Singles  # [rows, beams], linear; NaN is a beam that was not heard
    counts: Singles  # [rows]: how many sweeps each row is the mean of


def working_bytes(sweeps: int, beams: int) -> int:
    """About the most memory that pooling and recovery take, beside the sweeps themselves."""
    return 200 * sweeps + beams * (13 * min(sweeps, 8 * _CHUNK) + 24 * min(sweeps, _CHUNK))


class Pool:
    """A cell takes all its own sweeps, then the nearest cells' within `pool_m` until it has `pool_sweeps`."""

    def __init__(self, sweeps: Sweeps, header: MapHeader) -> None:
        self._sweeps, self._header = sweeps, header
        self.keys, cells = np.unique(cell_keys(sweeps.places, header.grid_m), return_inverse=True)
        self._members = csr_array((sweeps.counts, (cells, np.arange(len(cells)))))
        self._counts = np.append(np.bincount(cells, sweeps.counts), 0)
        self._tree = KDTree(
            self._members @ sweeps.places / self._counts[:-1, None], balanced_tree=False
        )

    def reaches(self, keys: Indices) -> Indices:
        """Those of `keys` that have a sweep within `pool_m`."""
        centres = cell_centres(keys, self._header.grid_m)
        near: Indices = keys[
            np.isfinite(self._tree.query(centres, distance_upper_bound=self._header.pool_m)[0])
        ]
        return near

    def gather(self, keys: Indices) -> Iterator[tuple[Indices, Singles, Singles]]:
        """Chunks of `keys`, with the sum of their pooled readings and their number, both `[cells, beams]`."""
        for first in range(0, len(keys), _CHUNK):
            some = keys[first : first + _CHUNK]
            weights = self._neighbours(some) @ self._members
            rows, columns = np.unique(weights.indices, return_inverse=True)
            weights = csr_array(
                (weights.data, columns, weights.indptr), shape=(len(some), len(rows))
            ).tocsc()
            sums, counts = np.zeros((2, len(some), self._sweeps.rsrp.shape[1]), np.float32)
            for start in range(0, len(rows), 8 * _CHUNK):  # a few cells may hold most of the survey
                part = slice(start, start + 8 * _CHUNK)
                rsrp = self._sweeps.rsrp[rows[part]]
                shares, heard = weights[:, part], ~np.isnan(rsrp)
                if heard.all():  # then one count serves all the beams
                    heard = heard[:, :1]
                else:
                    rsrp[~heard] = 0
                sums += shares @ rsrp
                counts += shares @ heard.astype(np.float32)
            yield some, sums, counts

    def _neighbours(self, keys: Indices) -> csr_array:
        """`[keys, measured cells]`: 1 where the cell is pooled."""
        header, nothing = self._header, len(self.keys)
        own = np.minimum(self.keys.searchsorted(keys), nothing - 1)
        own = np.where(self.keys[own] == keys, own, nothing)[:, None]
        wanted = range(1, header.pool_sweeps + 1)
        near = self._tree.query(
            cell_centres(keys, header.grid_m), k=wanted, distance_upper_bound=header.pool_m
        )[1]
        near = np.hstack([own, np.where(near == own, nothing, near)])
        counts = self._counts[near]
        rows, columns = (
            (counts.cumsum(axis=1) - counts < header.pool_sweeps) & (near < nothing)
        ).nonzero()
        return csr_array(
            (np.ones(len(rows), np.float32), (rows, near[rows, columns])),
            shape=(len(keys), nothing),
        )
