"""Stage III: the leakage matrix D = Σ E[h hᴴ] over other cells' scheduled users, from the map.

For each place, the channel knowledge map holds a few paths, with the powers α_p and the steering
vectors a_p. It does not hold their phases φ_p, so the channel there is h = Σ √α_p exp(jφ_p) a_p.
The paper sets the phases to 0, which gives its rebuilt channel ĥ = Σ √α_p a_p, Eq. (36). For
independent phases with the coherence ρ = |E exp(jφ)|², the expectation is

    E[h hᴴ] = ρ ĥ ĥᴴ + (1 − ρ) Σ α_p a_p a_pᴴ.

So ρ = 1 is the paper's map, and ρ = 0 is right for uniform phases. The paper's D, Eq. (28), is this
module's divided by the number of the cell's scheduled users.

An entry of a_p a_pᴴ depends only on how many rows and columns its two antennas are apart. So the
second sum is worked out for the two antennas at the ends of the first row, and copied to the rest.
"""

import functools
import math

import numpy as np

from sduscb.arrays import BinMatrix, ComplexMatrix, FlagVector, IndexVector, SingleMatrix, Vector
from sduscb.ckm import ChannelMap
from sduscb.compiled import compiled, inner
from sduscb.compiled.combination import add_combination
from sduscb.compiled.linear import add_outer_products, times
from sduscb.geometry import Complexes, Flags, Floats, Indices
from sduscb.panel import Panel
from sduscb.torus import Torus

_BLOCK = 48  # channels that are summed at once, so that they stay in the nearest cache


class MapLeakage:
    """Looks up in a channel knowledge map what a site's beams would leak to users at given places.

    A place off the map leaks the map's median power, equally in all directions. Each method takes
    `places`, `[places, 2]`, in m, and also returns which of them are off the map, `[places]`.

    Args:
        channel_map: The site's map.
        coherence: ρ, from 0 to 1.
        scale: The factor that turns the map's powers into SNRs at full power.
        torus: With wrap-around, the map holds the cluster of real sites, and a place is looked up
            by its image there.

    Example:
        A map of one grid cell has two paths of power 4, along the boresight of two antennas. In
        phase they give a beam along them (2 + 2)², and with uniform phases 4 + 4.

        >>> from sduscb.ckm import MapHeader, cell_keys
        >>> from sduscb.geometry import Site
        >>> header = MapHeader(site=Site(0, 0, 0, 0), antennas=2, grid_m=1, fill_m=0, noise_floor=0)
        >>> places = np.array([[100.5, 0.5]])
        >>> channel_map = ChannelMap(
        ...     header, cell_keys(places, 1), bins=np.zeros((1, 2), np.uint16),
        ...     powers=np.full((1, 2), 4, np.float32), sweeps=np.ones(1, np.float32),
        ...     angles_deg=np.zeros(1), elevations_deg=np.zeros(1), patterns=np.ones((1, 1)),
        ... )
        >>> beam = np.full((2, 1), 0.5**0.5, complex)
        >>> for rho in (1, 0):
        ...     power, off_map = MapLeakage(channel_map, rho, scale=1).interference(places, beam)
        ...     print(power.round(6).tolist(), off_map.tolist())
        [16.0] [False]
        [8.0] [False]
        >>> D, _ = MapLeakage(channel_map, 0, scale=1).leakage(places)
        >>> D.real.round(6).tolist()
        [[4.0, 4.0], [4.0, 4.0]]
    """

    def __init__(
        self, channel_map: ChannelMap, coherence: float, scale: float, torus: Torus | None = None
    ) -> None:
        self._map, self._torus, panel = channel_map, torus, channel_map.header.panel
        self._coherence, self._scale, self._columns = float(coherence), scale, panel.columns
        self._steering = _steering(panel, channel_map.directions.astype(float).tobytes())
        self._off_map_power = channel_map.median_power * scale / channel_map.header.antennas

    def leakage(self, places: Floats, weights: Floats | None = None) -> tuple[Complexes, Flags]:
        """Return D = Σ weight · E[h hᴴ], `[antennas, antennas]`, and which places are off the map.

        `weights` is `[places]`, and all 1 by default.
        """
        weights = np.ones(len(places)) if weights is None else weights
        rows = self._rows(places)
        return _leakage(*self._model, rows, weights, self._columns, self._off_map_power)

    def covariances(self, places: Floats) -> tuple[Complexes, Flags]:
        """Return each E[h hᴴ], `[places, antennas, antennas]`, and which places are off the map."""
        rows = self._rows(places)
        factors, owners = _factors(*self._model, rows)
        identity = np.eye(factors.shape[1], dtype=complex)
        covariances = identity * self._off_map_power * (rows < 0)[:, None, None]
        for place in np.unique(owners).tolist():
            covariances[place] = factors[owners == place].T @ factors[owners == place].conj()
        return covariances, rows < 0

    def interference(self, places: Floats, beams: Complexes) -> tuple[Floats, Flags]:
        """Return the power that `beams` put on each place, and which places are off the map.

        For the beams V, `[antennas, users]`, that power is tr(Vᴴ E[h hᴴ] V), `[places]`, in units
        of the noise.
        """
        rows = self._rows(places)
        factors, owners = _factors(*self._model, rows)
        amplitudes = factors @ beams.conj()
        factor_powers = np.vecdot(amplitudes, amplitudes).real
        powers = np.bincount(owners, factor_powers, len(rows)).astype(float)
        return powers + (rows < 0) * (self._off_map_power * np.vdot(beams, beams).real), rows < 0

    @property
    def _model(self) -> tuple[BinMatrix, SingleMatrix, ComplexMatrix, float, float]:
        """The first five arguments of `_leakage` and of `_factors`."""
        return self._map.bins, self._map.powers, self._steering, self._coherence, self._scale

    def _rows(self, places: Floats) -> Indices:
        return self._map.locate(places if self._torus is None else self._torus.fold(places))[0]


@functools.lru_cache(maxsize=1)
def _steering(panel: Panel, directions: bytes) -> Complexes:
    """Return each angle bin's steering vector. The cells of one process share this table."""
    return panel.steering(np.frombuffer(directions).reshape(-1, 2))


@compiled
def _leakage(
    bins: BinMatrix,
    powers: SingleMatrix,
    a: ComplexMatrix,
    rho: float,
    scale: float,
    rows: IndexVector,
    weights: Vector,
    columns: int,
    off_map_power: float,
) -> tuple[ComplexMatrix, FlagVector]:
    """Return D, `[antennas, antennas]`, and which places are off the map, `[places]`.

    Args:
        bins, powers: `[grid cells, paths]`. The map's angle bins and powers.
        a: `[angle bins, antennas]`. The steering vector of each bin.
        rho: The coherence ρ.
        scale: The factor on the map's powers.
        rows: `[places]`. Each place's row of the map, or −1 if it is off the map.
        weights: `[places]`.
        columns: The number of antennas in each row of the panel.
        off_map_power: What a place off the map adds to the diagonal, at a weight of 1.
    """
    alphas, off_map, diagonal = np.zeros(len(a)), np.empty(len(rows), np.bool_), 0.0
    for place, row in enumerate(rows):
        off_map[place] = row < 0
        diagonal += weights[place] * off_map_power if row < 0 else 0.0
        for path in range(0 if row < 0 else bins.shape[1]):
            alphas[bins[row, path]] += (1 - rho) * scale * weights[place] * powers[row, path]
    D = _sum_over_bins(a, alphas, columns)
    for n in range(len(D)):
        D[n, n] += diagonal
    for first in range(0, len(rows) if rho > 0 else 0, _BLOCK):
        h = _rebuilt(bins, powers, a, rho * scale, rows[first : first + _BLOCK])
        add_outer_products(D, h, weights[first : first + _BLOCK])
    return D, off_map


@inner
def _sum_over_bins(a: ComplexMatrix, alphas: Vector, columns: int) -> ComplexMatrix:
    """Return Σ α a aᴴ over the angle bins, for a panel with so many `columns`."""
    N, last = a.shape[1], columns - 1
    ends, share = np.zeros((2, N), np.complex128), np.empty(1, np.complex128)
    for bin_ in range(len(a)):  # the sum's columns 0 and `last`. A line array needs only the first.
        for end in range(0 if not alphas[bin_] else 1 if columns == N else 2):
            share[0] = a[bin_, end * last].conjugate()
            add_combination(ends[end], alphas[bin_], share, a[bin_:], 0)
    D = np.empty((N, N), np.complex128)
    for m in range(N):
        column_m, column_n = m % columns, 0
        for n in range(m + 1):
            D[m, n] = ends[0, m - n] if column_m >= column_n else ends[1, m - n + last]
            D[n, m] = D[m, n].conjugate()
            column_n = column_n + 1 if column_n < last else 0
    return D


@inner
def _rebuilt(
    bins: BinMatrix, powers: SingleMatrix, a: ComplexMatrix, scale: float, rows: IndexVector
) -> ComplexMatrix:
    """Return √`scale` ĥ for each of the map's `rows`, `[places, antennas]`; 0 off the map."""
    h, one = np.zeros((len(rows), a.shape[1]), np.complex128), np.full(1, 1 + 0j)
    for place, row in enumerate(rows):
        for path in range(0 if row < 0 else bins.shape[1]):
            amplitude = math.sqrt(scale * float(powers[row, path]))
            add_combination(h[place], amplitude, one, a[bins[row, path] :], 0)
    return h


@compiled
def _factors(
    bins: BinMatrix,
    powers: SingleMatrix,
    a: ComplexMatrix,
    rho: float,
    scale: float,
    rows: IndexVector,
) -> tuple[ComplexMatrix, IndexVector]:
    """Return the factors f, for which Σ f fᴴ = E[h hᴴ] at each place on the map.

    One is √ρ ĥ, and the others are each √((1 − ρ) α_p) a_p. The arguments are those of `_leakage`.

    Returns:
        The factors, `[factors, antennas]`; and the place that each belongs to, `[factors]`.
    """
    most, antennas = len(rows) * (bins.shape[1] + 1), a.shape[1]
    factors, owners = np.empty((most, antennas), np.complex128), np.empty(most, np.int64)
    h, count = _rebuilt(bins, powers, a, rho * scale, rows), 0
    for place, row in enumerate(rows):
        if row >= 0 and rho > 0:
            for n in range(antennas):
                factors[count, n] = h[place, n]
            owners[count], count = place, count + 1
        for path in range(0 if row < 0 else bins.shape[1]):
            amplitude = math.sqrt((1 - rho) * scale * float(powers[row, path]))
            if amplitude > 0:
                for n in range(antennas):
                    factors[count, n] = times(a[bins[row, path], n], amplitude)
                owners[count], count = place, count + 1
    return factors[:count], owners[:count]
