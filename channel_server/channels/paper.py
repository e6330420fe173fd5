"""The paper's simulation channel, Eqs. (37) and (38), with its scattered paths tied to places."""

import math

import numpy as np

from channel_server.channels import Paths, Sites
from channel_server.channels.sparse import SparseChannel
from sduscb.arrays import Cube, FlagMatrix, IndexMatrix, IndexVector, Matrix, Vector
from sduscb.compiled import compiled, inner
from sduscb.geometry import LIGHT_SPEED_MPS, Floats, Indices
from sduscb.scenario.world import Channel as ChannelSettings


def scattered_moments(settings: ChannelSettings) -> tuple[float, float]:
    """Return the mean amplitude and power of a scattered path, relative to a line of sight."""
    low, high = settings.los_ratio_min, settings.los_ratio_max
    power = math.log1p((high - low) / low) / (high - low) if high != low else 1 / low
    return 2 / (math.sqrt(low) + math.sqrt(high)), power


class PaperChannel(SparseChannel):
    """The `Channel` of equations (37) and (38) of the paper.

    A link's channel is a sum over its paths q:

        h = Σ √α_q · exp(j w_q) · a(φ_q)

    This class gives the gains α and the directions φ. The `World` draws the phases w. At a range d
    the line of sight has the gain α₀ / d^η. A scattered path has that gain over a power ratio,
    which is U(4, 9) by default, and an azimuth of departure that is U(−π, π).

    The link from a place's nearest site is Eq. (37): the line of sight replaces its first scattered
    path. Every other link is Eq. (38), and has only scattered paths. A place on the border between
    two sites has no line of sight: it is surveyed for the neighbour's users, who have none either.

    The paper does not tie scattered paths to places, but a map can hold them only if they are. So
    the plane is cut into square patches, and each site and patch has its own azimuths and power
    ratios, hashed from `channel.site_seed`. Scattered paths leave at the zenith angle of their
    patch's centre, and arrive level, from azimuths of their own.

    The paper has no delays. Here the line of sight takes its length over the speed of light. A
    scattered path is later than that by an exponential time, with the mean
    `channel.delay_spread_ns`, which also belongs to its site and patch.

    Args:
        settings: The scenario's section `channel`.
        positions: `[sites, 2]`. The x and y of all the network's sites, and then of any images
            of them, in metres.
        facing_deg: `[sites]`. The azimuth from which each site's random azimuths count.
        with_arrivals: Whether the paths have angles of arrival.
        with_delays: Whether they have delays.

    Example:
        With α₀ = −60 dB and η = 2, the line of sight has −80 dB at 10 m. A ratio of 4 is 6 dB.
        The second site is 100 m from the place, and has only scattered paths to it.

        >>> settings = ChannelSettings(los_ratio_min=4.0, los_ratio_max=4.0)
        >>> positions = np.array([[0.0, 0.0, 0.0], [110.0, 0.0, 0.0]])
        >>> channel = PaperChannel(settings, positions[:, :2], np.array([0.0, 180.0]))
        >>> paths = channel(Sites(np.arange(2), positions, 30.0), np.array([[10.0, 0.0]]))
        >>> (10 * np.log10(paths.gains[:, 0])).round().tolist()
        [[-80.0, -86.0, -86.0, -86.0], [-106.0, -106.0, -106.0, -106.0]]
        >>> paths.line_of_sight.tolist()
        [[True], [False]]
    """

    def __init__(
        self,
        settings: ChannelSettings,
        positions: Floats,
        facing_deg: Floats,
        with_arrivals: bool = False,
        with_delays: bool = True,
    ) -> None:
        self._with_arrivals, self._with_delays = with_arrivals, with_delays
        self._settings, self._positions, self._facing_deg = settings, positions, facing_deg

    def mean_gains(self, sites: Sites, places: Floats) -> Floats:
        """Return the mean gain of a link that has only scattered paths, `[sites, places]`."""
        settings = self._settings
        at_1m = 10 ** (settings.reference_gain_db / 10) * settings.paths
        at_1m *= scattered_moments(settings)[1]
        return _by_range(sites.positions, places, at_1m, settings.path_loss_exponent)

    def paths_from(self, sites: Sites, rows: Indices, places: Floats) -> Paths:
        """Return the paths to each of `places` from its `rows` of `sites`."""
        settings = self._settings
        gains, azimuths, zeniths, from_azimuths, delays, direct = _paths(
            sites.numbers,
            sites.positions,
            rows,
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
            settings.delay_spread_ns * 1e-9,
            self._with_arrivals,
            self._with_delays,
        )
        delays_s = delays if self._with_delays else None
        if not self._with_arrivals:
            return Paths(gains, azimuths, zeniths, line_of_sight=direct, delays_s=delays_s)
        from_zeniths = np.full_like(zeniths, 90)
        np.copyto(from_azimuths[..., 0], azimuths[..., 0] + 180, where=direct)
        np.copyto(from_zeniths[..., 0], 180 - zeniths[..., 0], where=direct)
        return Paths(gains, azimuths, zeniths, from_azimuths, from_zeniths, direct, delays_s)


@compiled
def _nearest_sites(positions: Matrix, places: Matrix) -> IndexVector:
    """Return the number of each place's nearest site, `[places]`; −1 on the border between two."""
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
    rows: IndexMatrix,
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
    spread_s: float,
    with_arrivals: bool,
    with_delays: bool,
) -> tuple[Cube, Cube, Cube, Cube, Cube, FlagMatrix]:
    """Work out the paths of Eqs. (37) and (38), as `PaperChannel` describes them.

    Args:
        numbers: `[sites]`. The numbers of the sites that are asked for.
        masts: `[sites, 3]`. Their x, y and height, in metres.
        rows: `[links, places]`. Which of them each link is from.
        facing_deg: `[all sites]`. The azimuth from which each site's random azimuths count.
        places: `[places, 2]`, in metres.
        nearest: `[places]`. The site that has a line of sight to each place, or −1.
        site_seed: The seed of all the scattered paths.
        paths: The number of paths of a link.
        patch_m: The side of a patch.
        ratio_min: The least power ratio of the line of sight to a scattered path.
        ratio_max: The greatest such ratio.
        gain_at_1m: α₀, linear. A range under 1 m counts as 1 m.
        exponent: η, the path-loss exponent.
        spread_s: The mean time by which a scattered path is later than the straight line.
        with_arrivals: Whether to draw azimuths of arrival. Without them, that array has 0 paths.
        with_delays: Likewise for the delays.

    Returns:
        The linear gains, in degrees the azimuths and zenith angles of departure and the azimuths
        of arrival, and the delays in seconds, each `[links, places, paths]`; then the lines of
        sight, `[links, places]`.
    """
    shape = len(rows), len(places), paths
    gains, azimuths, zeniths = np.empty(shape), np.empty(shape), np.empty(shape)
    arrivals = np.empty((len(rows), len(places), paths if with_arrivals else 0))
    delays = np.empty((len(rows), len(places), paths if with_delays else 0))
    direct, seeds = np.empty(rows.shape, np.bool_), np.empty(len(numbers), np.uint64)
    for row in range(len(numbers)):
        seeds[row] = _mix(_mix(np.uint64(site_seed)) + np.uint64(numbers[row]))
    for place in range(len(places)):
        i, j = math.floor(places[place, 0] / patch_m), math.floor(places[place, 1] / patch_m)
        patch_seed = _mix(_mix(np.uint64(np.int64(i))) + np.uint64(np.int64(j)))
        for row in range(len(rows)):
            mast = rows[row, place]
            east, north, height = masts[mast, 0], masts[mast, 1], masts[mast, 2]
            site, seed = numbers[mast], _mix(seeds[mast] + patch_seed)
            zenith = _zenith_deg((i + 0.5) * patch_m - east, (j + 0.5) * patch_m - north, height)
            x, y = places[place, 0] - east, places[place, 1] - north
            gain = _at_range(x * x + y * y + height * height, gain_at_1m, exponent)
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
            for path in range(delays.shape[2]):
                straight_s = math.sqrt(x * x + y * y + height * height) / LIGHT_SPEED_MPS
                later_s = -spread_s * math.log(1 - _uniform(seed, 3 * paths + path))
                is_straight = direct[row, place] and path == 0
                delays[row, place, path] = straight_s if is_straight else straight_s + later_s
    return gains, azimuths, zeniths, arrivals, delays, direct


@compiled
def _by_range(masts: Matrix, places: Matrix, gain_at_1m: float, exponent: float) -> Matrix:
    """Return the gain of the path loss from each of `masts` to each place, `[sites, places]`."""
    gains = np.empty((len(masts), len(places)))
    for site in range(len(masts)):
        east, north, height = masts[site]
        for place in range(len(places)):
            x, y = places[place, 0] - east, places[place, 1] - north
            gains[site, place] = _at_range(x * x + y * y + height * height, gain_at_1m, exponent)
    return gains


@inner
def _at_range(square: float, gain_at_1m: float, exponent: float) -> float:
    """Return α₀ / d^η, given the `square` of the range d."""
    square = max(square, 1.0)
    gain: float = gain_at_1m / (square if exponent == 2 else square ** (exponent / 2))
    return gain


@inner
def _zenith_deg(x: float, y: float, height: float) -> float:
    """Return the zenith angle from a site at `height` to a place at the offset (x, y) from it."""
    return 90 + math.degrees(math.atan2(height, math.sqrt(x * x + y * y))) if height else 90.0


@inner
def _uniform(seed: np.uint64, index: int) -> float:
    """Return entry `index` of the sequence of uniform numbers in [0, 1) that `seed` stands for."""
    return float(_mix(seed + np.uint64(index)) >> np.uint64(11)) * 2.0**-53


@inner
def _mix(word: np.uint64) -> np.uint64:
    """Return the SplitMix64 hash of `word`."""
    word = word + np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
