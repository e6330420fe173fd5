"""The plain NumPy reference for `bs_node.leakage`, which explains the method."""

import numpy as np

from sduscb.ckm import ChannelMap
from sduscb.geometry import Complexes, Flags, Floats


class MapLeakage:
    """E[h hᴴ] = ρ ĥ ĥᴴ + (1 − ρ) Σ α a aᴴ, with ĥ = Σ √α a. ρ = 1 is the paper's map.

    A place off the map leaks the map's median power, equally in all directions.
    """

    def __init__(self, channel_map: ChannelMap, coherence: float, scale: float) -> None:
        """`scale` turns the map's powers into SNRs at full power."""
        self._map, self._coherence, self._scale = channel_map, coherence, scale
        antennas = channel_map.header.antennas
        self._steering = channel_map.header.panel.steering(channel_map.directions)
        self._fallback = np.eye(antennas) * (channel_map.median_power * scale / antennas)

    def at(self, places: Floats, weights: Floats | None = None) -> tuple[Complexes, Flags]:
        """Σ weight · E[h hᴴ] over `places`, `[num_antennas, num_antennas]`; and which of them are off the map."""
        weights = np.ones(len(places)) if weights is None else weights
        on_map, powers, paths = self._paths(places)
        factors = self._factors(powers * weights[on_map, None], paths).reshape(-1, paths.shape[-1])
        leakage: Complexes = factors.T @ factors.conj()
        if not on_map.all():
            leakage += weights[~on_map].sum() * self._fallback
        return leakage, ~on_map

    def each(self, places: Floats) -> tuple[Complexes, Flags]:
        """E[h hᴴ] at each place, `[num_places, num_antennas, num_antennas]`; and which are off the map."""
        on_map, powers, paths = self._paths(places)
        factors = self._factors(powers, paths)
        covariances = np.tile(self._fallback.astype(complex), (len(places), 1, 1))
        covariances[on_map] = factors.mT @ factors.conj()
        return covariances, ~on_map

    def received(self, places: Floats, beams: Complexes) -> tuple[Floats, Flags]:
        """tr(Vᴴ E[h hᴴ] V) at each place, `[num_places]`, without forming a matrix; and which are off the map."""
        on_map, powers, paths = self._paths(places)
        along = self._factors(powers, paths).conj() @ beams
        received = np.full(len(places), np.vdot(beams, self._fallback @ beams).real)
        received[on_map] = np.vecdot(along, along).real.sum(axis=1)
        return received, ~on_map

    def _paths(self, places: Floats) -> tuple[Flags, Floats, Complexes]:
        """Which places are on the map; and their paths' powers α, `[n, paths]`, and vectors a, `[n, paths, N]`."""
        rows, _ = self._map.locate(places)
        found = rows[rows >= 0]
        return (
            rows >= 0,
            self._map.powers[found].astype(float) * self._scale,
            self._steering[self._map.bins[found]],
        )

    def _factors(self, powers: Floats, paths: Complexes) -> Complexes:
        """Vectors f with E[h hᴴ] = Σ f fᴴ at each place, `[n, paths + 1, N]`: each √((1 − ρ) α) a, and then √ρ ĥ."""
        scaled = paths * np.sqrt(powers)[:, :, None]
        together = scaled.sum(axis=1, keepdims=True) * self._coherence**0.5
        return np.concatenate([scaled * (1 - self._coherence) ** 0.5, together], axis=1)
