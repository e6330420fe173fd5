"""The paper's channel, with its scattered paths tied to places."""

import math

import numpy as np

from channel_server.channels import Paths, Sites
from sduscb.arrays import Cube, FlagMatrix, IndexVector, Matrix, Vector
from sduscb.compiled import compiled, inner
from sduscb.geometry import Floats
from sduscb.scenario.world import Channel


class PaperChannel:
    """Each (site, patch) has its own departure azimuths U(−π, π) and power ratios, hashed from the site seed.

    Scattered paths leave at the zenith angle of their patch's centre, and arrive level, from azimuths of their own.
    A place's nearest site has the line of sight in place of its first scattered path. A place on the border between
    two sites has none: it is surveyed for the neighbour's users, who have none either.

    `positions` are those of all sites, `[num_sites, 2]`. A site's azimuths count from its `facing_deg`.
    """

    def __init__(self, settings: Channel, positions: Floats, facing_deg: Floats) -> None:
        self._settings, self._positions, self._facing_deg = settings, positions, facing_deg

    def __call__(self, sites: Sites, places: Floats) -> Paths:
        settings, moving = self._settings, self._settings.phases == "motion"
        gains, azimuths, zeniths, from_azimuths, direct = _paths(
            sites.numbers,
            sites.positions,
            self._facing_deg,
            places,
            _nearest_sites(self._positions, places),
            settings.site_seed,
            settings.paths,
            settings.patch_m,
            settings.los_ratio_min,
            settings.los_ratio_max,
            10 ** (settings.reference_gain_db / 10),
            settings.path_loss_exponent,
            moving,
        )
        if not moving:
            return Paths(gains, azimuths, zeniths, line_of_sight=direct)
        from_zeniths = np.full_like(zeniths, 90)
        np.copyto(from_azimuths[..., 0], azimuths[..., 0] + 180, where=direct)
        np.copyto(from_zeniths[..., 0], 180 - zeniths[..., 0], where=direct)
        return Paths(gains, azimuths, zeniths, from_azimuths, from_zeniths, direct)


@compiled
def _nearest_sites(positions: Matrix, places: Matrix) -> IndexVector:
    """Each place's nearest site, or −1 on the border between two."""
    nearest = np.empty(len(places), np.int64)
    for place in range(len(places)):
        least = second = np.inf
        for site in range(len(positions)):
            x, y = places[place, 0] - positions[site, 0], places[place, 1] - positions[site, 1]
            square = x * x + y * y
            second = min(second, max(square, least))
            if square < least:
                least, nearest[place] = square, site
        if second <= least + 1e-6:
            nearest[place] = -1
    return nearest


@compiled
def _paths(
    numbers: IndexVector,
    masts: Matrix,
    facing_deg: Vector,
    places: Matrix,
    nearest: IndexVector,
    site_seed: int,
    paths: int,
    patch_m: float,
    ratio_min: float,
    ratio_max: float,
    gain_at_1m: float,
    exponent: float,
    with_arrivals: bool,
) -> tuple[Cube, Cube, Cube, Cube, FlagMatrix]:
    """The gains, azimuths, zenith angles and any azimuths of arrival; and the lines of sight."""
    shape = len(numbers), len(places), paths
    gains, azimuths, zeniths = np.empty(shape), np.empty(shape), np.empty(shape)
    arrivals = np.empty((len(numbers), len(places), paths if with_arrivals else 0))
    direct = np.empty((len(numbers), len(places)), np.bool_)
    for row, site in enumerate(numbers):
        own_seed, height = _mix(_mix(np.uint64(site_seed)) + np.uint64(site)), masts[row, 2]
        for place in range(len(places)):
            i, j = math.floor(places[place, 0] / patch_m), math.floor(places[place, 1] / patch_m)
            seed = _mix(own_seed + _mix(_mix(np.uint64(np.int64(i))) + np.uint64(np.int64(j))))
            x, y = (i + 0.5) * patch_m - masts[row, 0], (j + 0.5) * patch_m - masts[row, 1]
            zenith = _zenith_deg(x, y, height)
            x, y = places[place, 0] - masts[row, 0], places[place, 1] - masts[row, 1]
            square = max(x * x + y * y + height * height, 1.0)
            gain = gain_at_1m / (square if exponent == 2 else square ** (exponent / 2))
            for path in range(paths):
                ratio = ratio_min + (ratio_max - ratio_min) * _uniform(seed, 2 * path + 1)
                gains[row, place, path], zeniths[row, place, path] = gain / ratio, zenith
                azimuths[row, place, path] = 360 * _uniform(seed, 2 * path) + facing_deg[site]
            for path in range(arrivals.shape[2]):
                arrivals[row, place, path] = 360 * _uniform(seed, 2 * paths + path)
            direct[row, place] = nearest[place] == site
            if direct[row, place]:
                gains[row, place, 0], zeniths[row, place, 0] = gain, _zenith_deg(x, y, height)
                azimuths[row, place, 0] = math.degrees(math.atan2(y, x))
    return gains, azimuths, zeniths, arrivals, direct


@inner
def _zenith_deg(x: float, y: float, height: float) -> float:
    return 90 + math.degrees(math.atan2(height, math.sqrt(x * x + y * y))) if height else 90.0


@inner
def _uniform(seed: np.uint64, index: int) -> float:
    """The number `index` of the seed's own sequence, from 0 to 1."""
    return float(_mix(seed + np.uint64(index)) >> np.uint64(11)) * 2.0**-53


@inner
def _mix(word: np.uint64) -> np.uint64:
    """The SplitMix64 hash."""
    word = word + np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
