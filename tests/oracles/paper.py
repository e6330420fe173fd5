"""The plain NumPy reference for `channel_server.channels.paper`, which explains the method."""

import numpy as np
from numpy.typing import NDArray

from channel_server.channels import Paths, Sites
from sduscb.geometry import Floats
from sduscb.scenario.world import Channel

_Words = NDArray[np.uint64]


class PaperChannel:
    """The paper's channel, with paths that belong to places.

    Each site and patch has its own departure azimuths U(−π, π) and power ratios, hashed from the
    site seed. Scattered paths leave at the zenith angle of their patch's centre, and arrive level,
    from azimuths of their own. A place's nearest site has the line of sight in place of its first
    scattered path. A place on the border between two sites has none: it is surveyed for the
    neighbour's users, who have none either.

    `positions` are those of all sites, `[sites, 2]`. A site's azimuths count from its `facing_deg`.
    """

    def __init__(self, settings: Channel, positions: Floats, facing_deg: Floats) -> None:
        self._settings, self._positions, self._facing_deg = settings, positions, facing_deg
        self._seeds = _mix(
            _mix(np.array([settings.site_seed], np.uint64))
            + np.arange(len(positions), dtype=np.uint64)
        )

    def __call__(self, sites: Sites, places: Floats) -> Paths:
        settings, count = self._settings, self._settings.paths
        patches = np.floor(places / settings.patch_m)
        words = patches.astype(np.int64).view(np.uint64)
        seeds = _mix(self._seeds[sites.numbers, None] + _mix(_mix(words[:, 0]) + words[:, 1]))
        draws = _uniform(seeds, 0, 2 * count)
        azimuths = 360 * draws[..., 0::2] + self._facing_deg[sites.numbers, None, None]
        zeniths = np.repeat(
            _zenith_deg(sites.rays((patches + 0.5) * settings.patch_m))[..., None], count, axis=-1
        )
        ratios = (
            settings.los_ratio_min
            + (settings.los_ratio_max - settings.los_ratio_min) * draws[..., 1::2]
        )

        rays, offsets = sites.rays(places), places[:, None] - self._positions
        squares = np.vecdot(offsets, offsets)
        nearest = squares <= squares.min(axis=1, keepdims=True) + 1e-6
        direct = (nearest & (nearest.sum(axis=1, keepdims=True) == 1)).T[sites.numbers]
        np.copyto(
            azimuths[..., 0], np.degrees(np.arctan2(rays[..., 1], rays[..., 0])), where=direct
        )
        np.copyto(zeniths[..., 0], _zenith_deg(rays), where=direct)
        np.copyto(ratios[..., 0], 1.0, where=direct)
        slant = np.maximum(np.sqrt(np.vecdot(rays, rays)), 1.0)
        gains = (10 ** (settings.reference_gain_db / 10) * slant**-settings.path_loss_exponent)[
            ..., None
        ] / ratios
        if settings.phases != "motion":
            return Paths(gains, azimuths, zeniths)
        from_azimuths, from_zeniths = (
            360 * _uniform(seeds, 2 * count, 3 * count),
            np.full_like(zeniths, 90),
        )
        np.copyto(from_azimuths[..., 0], azimuths[..., 0] + 180, where=direct)
        np.copyto(from_zeniths[..., 0], 180 - zeniths[..., 0], where=direct)
        return Paths(gains, azimuths, zeniths, from_azimuths, from_zeniths)


def _zenith_deg(rays: Floats) -> Floats:
    zenith: Floats = 90 - np.degrees(np.arctan2(rays[..., 2], np.hypot(rays[..., 0], rays[..., 1])))
    return zenith


def _uniform(seeds: _Words, first: int, stop: int) -> Floats:
    """Return the draws `first` to `stop` of each seed, from 0 to 1, along a new last axis."""
    numbers: Floats = (
        _mix(seeds[..., None] + np.arange(first, stop, dtype=np.uint64)) >> np.uint64(11)
    ) * 2.0**-53
    return numbers


def _mix(words: _Words) -> _Words:
    """The SplitMix64 hash."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
