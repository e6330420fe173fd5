"""The leakage matrix D = Σ E[h hᴴ] over other cells' scheduled users, from the map."""

import numpy as np

from sduscb.ckm import ChannelMap
from sduscb.geometry import Complexes, Flags, Floats, steering


class MapLeakage:
    """E[h hᴴ] = ρ ĥ ĥᴴ + (1 − ρ) Σ α a aᴴ, with ĥ = Σ √α a. ρ = 1 is the paper's map.

    A place off the map leaks the map's median power, equally in all directions.
    """

    def __init__(self, channel_map: ChannelMap, coherence: float, scale: float) -> None:
        """`scale` turns the map's powers into SNRs at full power."""
        self._map, self._coherence, self._scale = channel_map, coherence, scale
        antennas = channel_map.header.antennas
        self._steering = steering(np.sin(np.radians(channel_map.angles_deg)), antennas)
        self._fallback = np.eye(antennas) * (channel_map.median_power * scale / antennas)
        # Σ α a aᴴ is Toeplitz: entry (m, n) is Σ α a_{m−n} / √N.
        self._lags = np.subtract.outer(np.arange(antennas), np.arange(antennas))

    def at(self, places: Floats, weights: Floats | None = None) -> tuple[Complexes, Flags]:
        """Σ weight · E[h hᴴ] over `places`, `[num_antennas, num_antennas]`; and which of them are off the map."""
        weights = np.ones(len(places)) if weights is None else weights
        on_map, powers, paths = self._paths(places)
        powers *= weights[on_map, None]
        leakage = self._incoherent(powers.ravel().dot(paths.reshape(-1, paths.shape[-1])))
        if self._coherence:
            means = self._means(powers, paths)
            leakage += means.T @ means.conj()
        if not on_map.all():
            leakage += weights[~on_map].sum() * self._fallback
        return leakage, ~on_map

    def each(self, places: Floats) -> tuple[Complexes, Flags]:
        """E[h hᴴ] at each place, `[num_places, num_antennas, num_antennas]`; and which are off the map."""
        on_map, powers, paths = self._paths(places)
        means = self._means(powers, paths)
        covariances = np.tile(self._fallback.astype(complex), (len(places), 1, 1))
        covariances[on_map] = (
            self._incoherent((powers[:, None] @ paths)[:, 0]) + means[:, :, None] * means[:, None].conj()
        )
        return covariances, ~on_map

    def received(self, places: Floats, beams: Complexes) -> tuple[Floats, Flags]:
        """tr(Vᴴ E[h hᴴ] V) at each place, `[num_places]`, without forming a matrix; and which are off the map."""
        on_map, powers, paths = self._paths(places)
        along = paths.conj() @ beams  # [places, paths, beams]
        together = (np.sqrt(powers)[:, None] @ along)[:, 0]
        received = np.full(len(places), np.vdot(beams, self._fallback @ beams).real)
        received[on_map] = (1 - self._coherence) * np.vecdot(powers, np.vecdot(along, along).real)
        received[on_map] += self._coherence * np.vecdot(together, together).real
        return received, ~on_map

    def _paths(self, places: Floats) -> tuple[Flags, Floats, Complexes]:
        """Which places are on the map; and their paths' powers α, `[n, paths]`, and vectors a, `[n, paths, N]`."""
        rows, _ = self._map.locate(places)
        found = rows[rows >= 0]
        return rows >= 0, self._map.powers[found].astype(float) * self._scale, self._steering[self._map.bins[found]]

    def _incoherent(self, sums: Complexes) -> Complexes:
        """(1 − ρ) Σ α a aᴴ, from Σ α a along the last axis."""
        column = sums * ((1 - self._coherence) / np.sqrt(sums.shape[-1]))
        matrix: Complexes = np.concatenate([column, column[..., :0:-1].conj()], axis=-1)[..., self._lags]
        return matrix

    def _means(self, powers: Floats, paths: Complexes) -> Complexes:
        """√ρ ĥ of each place, `[n, N]`."""
        means: Complexes = (np.sqrt(powers * self._coherence)[:, None] @ paths)[:, 0]
        return means
