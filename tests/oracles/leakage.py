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

    def leakage(self, places: Floats, weights: Floats | None = None) -> tuple[Complexes, Flags]:
        """Return Σ weight · E[h hᴴ], `[antennas, antennas]`, and which places are off the map."""
        weights = np.ones(len(places)) if weights is None else weights
        on_map, powers, paths = self._paths(places)
        factors = self._factors(powers * weights[on_map, None], paths).reshape(-1, paths.shape[-1])
        leakage: Complexes = factors.T @ factors.conj()
        if not on_map.all():
            leakage += weights[~on_map].sum() * self._fallback
        return leakage, ~on_map

    def covariances(self, places: Floats) -> tuple[Complexes, Flags]:
        """Return each E[h hᴴ], `[places, antennas, antennas]`, and which are off the map."""
        on_map, powers, paths = self._paths(places)
        factors = self._factors(powers, paths)
        covariances = np.tile(self._fallback.astype(complex), (len(places), 1, 1))
        covariances[on_map] = factors.mT @ factors.conj()
        return covariances, ~on_map

    def interference(self, places: Floats, beams: Complexes) -> tuple[Floats, Flags]:
        """Return each tr(Vᴴ E[h hᴴ] V), `[places]`, and which places are off the map."""
        on_map, powers, paths = self._paths(places)
        along = self._factors(powers, paths).conj() @ beams
        received = np.full(len(places), np.vdot(beams, self._fallback @ beams).real)
        received[on_map] = np.vecdot(along, along).real.sum(axis=1)
        return received, ~on_map

    def _paths(self, places: Floats) -> tuple[Flags, Floats, Complexes]:
        """Return which places are on the map, and the paths of those n places.

        The paths are their powers α, `[n, paths]`, and steering vectors a, `[n, paths, antennas]`.
        """
        rows, _ = self._map.locate(places)
        found = rows[rows >= 0]
        return (
            rows >= 0,
            self._map.powers[found].astype(float) * self._scale,
            self._steering[self._map.bins[found]],
        )

    def _factors(self, powers: Floats, paths: Complexes) -> Complexes:
        """Return vectors f with E[h hᴴ] = Σ f fᴴ at each place, `[n, paths + 1, antennas]`.

        They are each √((1 − ρ) α) a, and then √ρ ĥ.
        """
        scaled = paths * np.sqrt(powers)[:, :, None]
        together = scaled.sum(axis=1, keepdims=True) * self._coherence**0.5
        return np.concatenate([scaled * (1 - self._coherence) ** 0.5, together], axis=1)
