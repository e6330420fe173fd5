"""The leakage matrix D = Σ E[h hᴴ] over other cells' scheduled users, from the map."""

import math

import numpy as np

from sduscb.arrays import BinMatrix, ComplexMatrix, IndexVector, SingleMatrix, Vector
from sduscb.ckm import ChannelMap
from sduscb.compiled import compiled
from sduscb.geometry import Complexes, Flags, Floats, Indices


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
        factors, _ = self._factors(rows, weights, together=True)
        leakage: Complexes = factors.T @ factors.conj()
        if (off_map := rows < 0).any():
            leakage.flat[:: len(leakage) + 1] += weights[off_map].sum() * self._fallback
        return leakage, off_map

    def each(self, places: Floats) -> tuple[Complexes, Flags]:
        """E[h hᴴ] at each place, `[num_places, N, N]`; and which are off the map."""
        rows, _ = self._map.locate(places)
        factors, owners = self._factors(rows, np.ones(len(rows)), together=False)
        covariances = np.eye(factors.shape[1], dtype=complex) * self._fallback * (rows < 0)[:, None, None]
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
            rows,
            weights * self._scale,
            together,
        )


@compiled
def _factors(
    bins: BinMatrix,
    powers: SingleMatrix,
    a: ComplexMatrix,
    rho: float,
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
                amplitude, bin_ = math.sqrt(rho * weights[place] * powers[row, path]), bins[row, path]
                for n in range(antennas):
                    factors[count, n] += amplitude * a[bin_, n]
            owners[count], count = place, count + 1
        for path in range(bins.shape[1]):
            alpha, bin_ = (1 - rho) * weights[place] * powers[row, path], bins[row, path]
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
