"""The leakage matrix D = Σ E[h hᴴ] over other cells' scheduled users, from the map."""

import math

import numpy as np

from sduscb.arrays import BinMatrix, ComplexMatrix, FlagVector, IndexVector, SingleMatrix, Vector
from sduscb.ckm import ChannelMap
from sduscb.compiled import compiled
from sduscb.compiled.linear import add_outer_products
from sduscb.geometry import Complexes, Flags, Floats, Indices

_BLOCK = 48  # factors that are summed at once, so that they stay in the nearest cache


class MapLeakage:
    """E[h hᴴ] = ρ ĥ ĥᴴ + (1 − ρ) Σ α a aᴴ, with ĥ = Σ √α a. ρ = 1 is the paper's map.

    The sums are over a place's paths, which have the powers α and the steering vectors a. A place
    off the map leaks the map's median power, equally in all directions.
    """

    def __init__(self, channel_map: ChannelMap, coherence: float, scale: float) -> None:
        """`coherence` is ρ, and `scale` turns the map's powers into SNRs at full power."""
        self._map, self._coherence, self._scale = channel_map, float(coherence), scale
        self._steering = channel_map.header.panel.steering(channel_map.directions)
        self._fallback = channel_map.median_power * scale / channel_map.header.antennas

    def at(self, places: Floats, weights: Floats | None = None) -> tuple[Complexes, Flags]:
        """Σ weight · E[h hᴴ] over `places`, `[N, N]`; and which of them are off the map."""
        weights = np.ones(len(places)) if weights is None else weights
        rows, _ = self._map.locate(places)
        return _sum(self._factors(rows, weights, together=True)[0], rows, weights, self._fallback)

    def each(self, places: Floats) -> tuple[Complexes, Flags]:
        """E[h hᴴ] at each place, `[num_places, N, N]`; and which are off the map."""
        rows, _ = self._map.locate(places)
        factors, owners = self._factors(rows, np.ones(len(rows)), together=False)
        covariances = (
            np.eye(factors.shape[1], dtype=complex) * self._fallback * (rows < 0)[:, None, None]
        )
        for place in np.unique(owners).tolist():
            covariances[place] = factors[owners == place].T @ factors[owners == place].conj()
        return covariances, rows < 0

    def received(self, places: Floats, beams: Complexes) -> tuple[Floats, Flags]:
        """tr(Vᴴ E[h hᴴ] V) at each place, `[num_places]`; and which are off the map."""
        rows, _ = self._map.locate(places)
        factors, owners = self._factors(rows, np.ones(len(rows)), together=False)
        along = factors @ beams.conj()
        powers = np.bincount(owners, np.vecdot(along, along).real, len(rows)).astype(float)
        return powers + (rows < 0) * (self._fallback * np.vdot(beams, beams).real), rows < 0

    def _factors(self, rows: Indices, weights: Floats, together: bool) -> tuple[Complexes, Indices]:
        return _factors(
            self._map.bins,
            self._map.powers,
            self._steering,
            self._coherence,
            self._scale,
            rows,
            weights,
            together,
        )


@compiled
def _factors(
    bins: BinMatrix,
    powers: SingleMatrix,
    a: ComplexMatrix,
    rho: float,
    scale: float,
    rows: IndexVector,
    weights: Vector,
    together: bool,
) -> tuple[ComplexMatrix, IndexVector]:
    """Rows f such that Σ f fᴴ = Σ weight · E[h hᴴ] over the map's `rows`; and the place of each.

    They are each √ρ ĥ and each √((1 − ρ) α) a. If the places count only `together`, the paths in
    one angle bin share a row.
    """
    most, antennas = len(rows) * (bins.shape[1] + 1), a.shape[1]
    factors, owners = np.empty((most, antennas), np.complex128), np.empty(most, np.int64)
    row_of_bin, bin_of_row, sums, count = np.full(len(a), -1), np.full(most, -1), np.zeros(most), 0
    for place, row in enumerate(rows):
        if row < 0:
            continue
        if rho > 0:
            for n in range(antennas):
                factors[count, n] = 0
            for path in range(bins.shape[1]):
                amplitude, bin_ = (
                    math.sqrt(rho * scale * weights[place] * powers[row, path]),
                    bins[row, path],
                )
                for n in range(antennas):
                    factors[count, n] += amplitude * a[bin_, n]
            owners[count], count = place, count + 1
        for path in range(bins.shape[1]):
            alpha, bin_ = (1 - rho) * scale * weights[place] * powers[row, path], bins[row, path]
            if alpha > 0:
                if row_of_bin[bin_] < 0 or not together:
                    row_of_bin[bin_], bin_of_row[count], owners[count] = count, bin_, place
                    count += 1
                sums[row_of_bin[bin_]] += alpha
    for factor in range(count):
        amplitude = math.sqrt(sums[factor])
        for n in range(antennas if bin_of_row[factor] >= 0 else 0):
            factors[factor, n] = amplitude * a[bin_of_row[factor], n]
    return factors[:count], owners[:count]


@compiled
def _sum(
    factors: ComplexMatrix, rows: IndexVector, weights: Vector, fallback: float
) -> tuple[ComplexMatrix, FlagVector]:
    """Σ f fᴴ, with the `fallback` on its diagonal for each place off the map; and which those are."""
    antennas, off_map = factors.shape[1], np.empty(len(rows), np.bool_)
    D = np.zeros((antennas, antennas), np.complex128)
    for place, row in enumerate(rows):
        off_map[place] = row < 0
        for n in range(antennas if row < 0 else 0):
            D[n, n] += weights[place] * fallback
    for first in range(0, len(factors), _BLOCK):
        add_outer_products(D, factors[first : first + _BLOCK], np.full(_BLOCK, 1.0))
    return D, off_map
