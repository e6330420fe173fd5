"""The leakage matrix D = Σ E[h hᴴ] over other cells' scheduled users, from the map."""

from pathlib import Path

import numpy as np

from sduscb.ckm import ChannelMap, load_map
from sduscb.errors import InputError
from sduscb.geometry import Complexes, Floats, steering
from sduscb.protocol.messages import NodeWelcome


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

    def at(self, places: Floats) -> tuple[Complexes, int]:
        """D, `[num_antennas, num_antennas]`, for users at `places`; and how many of them are off the map."""
        rows, _ = self._map.locate(places)
        rows = rows[rows >= 0]
        powers = self._map.powers[rows].astype(float) * self._scale
        paths = self._steering[self._map.bins[rows]]
        antennas = paths.shape[-1]
        column = powers.ravel().dot(paths.reshape(-1, antennas)) * ((1 - self._coherence) / np.sqrt(antennas))
        leakage: Complexes = np.concatenate([column, column[:0:-1].conj()])[self._lags]
        if self._coherence:
            means = (np.sqrt(powers * self._coherence)[:, None] @ paths)[:, 0]
            leakage += means.T @ means.conj()
        off_map = len(places) - len(rows)
        if off_map:
            leakage += off_map * self._fallback
        return leakage, off_map


def open_leakage(settings: NodeWelcome, cell: int, path: Path | None) -> MapLeakage:
    """Load the map at `path`, which must have been made for this base station."""
    if path is None:
        raise InputError(f"the scheme {settings.scheme} needs a map: start cell {cell}'s node with --ckm FILE")
    channel_map = load_map(path)
    if cause := channel_map.mismatch(settings.site, settings.antennas, settings.radio.carrier_ghz):
        raise InputError(f"{path}: this map does not fit cell {cell}: {cause}")
    swept_dbm = channel_map.header.power_dbm
    boost = 1.0 if swept_dbm is None else 10 ** ((settings.radio.power_dbm - swept_dbm) / 10)
    return MapLeakage(channel_map, settings.coherence, boost / settings.noise_mw)
