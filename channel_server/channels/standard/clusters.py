"""The clusters and rays of links: steps 5 to 8 of section 7.5, with the sub-clusters of step 11.

A cluster keeps its number from place to place, and is not sorted by its delay. So a ray is the same
ray for a user who moves, and its phase can follow the motion.
"""

import functools
import math

import numpy as np

from channel_server.channels.standard.environments import State
from channel_server.channels.standard.fields import Stream, uniform
from channel_server.channels.standard.large_scale import LargeScale
from sduscb.arrays import Cube, FlagMatrix, IndexVector, Matrix, Vector
from sduscb.compiled import compiled
from sduscb.geometry import LIGHT_SPEED_MPS, Floats

_WAVES = 16  # in each of a link's up to 200 fields of clusters
_WEAKEST = 10**-2.5  # a cluster that is 25 dB below the strongest is removed

# Tables 7.5-2 and 7.5-4: the factors on the azimuths and zenith angles, by the number of clusters.
_SCALING = {12: (1.146, 1.104), 19: (1.273, 1.184), 20: (1.289, 1.178)}
# Eqs. (7.5-3), (7.5-10) and (7.5-15): polynomials in K, in dB, which correct for the direct ray.
_IN_SIGHT = np.array(
    [
        (0.7705, -0.0433, 0.0002, 0.000017),  # the delays
        (1.1035, -0.028, -0.002, 0.0001),  # the azimuths
        (1.3086, 0.0339, -0.0077, 0.0002),  # the zenith angles
    ]
)
# Tables 7.5-3 and 7.5-5: each pair of rays' offset ± from its cluster's angle, and its delay in one
# of the two strongest clusters. Both are in units of the spread within a cluster.
_OFFSETS = 0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551
_LAGS = 0, 0, 0, 0, 1.28, 1.28, 2.56, 2.56, 1.28, 0


class Clusters:
    """The clusters of the links of `large` that are in `state`, site by site.

    Args:
        large: The links.
        state: Which of them to take.
        rays: The number of rays in a cluster, which divides the report's 20.

    Attributes:
        links: Their flat indices in `[sites, places]`.
        direct: `[links]`. The direct ray's share of the power.
        powers: `[links, clusters]`. Each cluster's share, without the direct ray.
        delays_s: `[links, clusters]`. The time after the first cluster, which comes with the
            direct ray.
    """

    def __init__(self, large: LargeScale, state: State, rays: int) -> None:
        self._large, self._state, self._rays = large, state, rays
        self._column = column = large.environment.column(state, large.sites.carrier_ghz)
        self._spreads = spreads = large.spreads(state)
        self.links = large.links[state]
        timing, shadowing = self._fields(Stream.CLUSTERS, 2)
        waits = -np.log(uniform(timing))  # Eq. (7.5-1), in units of r_τ · DS
        self._first = np.arange(len(waits)), waits.argmin(axis=1)
        waits -= waits[self._first][:, None]
        self.delays_s: Floats = waits * (column.delay_scaling * spreads.delay_s[:, None])
        shadowing_nepers = column.cluster_shadowing_db * math.log(10) / 10
        powers = np.exp(waits * (1 - column.delay_scaling) - shadowing_nepers * shadowing)  # 7.5-5
        self.direct: Floats = np.zeros(len(waits))
        self._scaling: Floats = np.reshape(_SCALING[column.clusters], (2, 1, 1))
        if state == State.IN_SIGHT:
            self.direct = 1 / (1 + 10 ** (-spreads.k_db / 10))
            corrections = np.vecdot(spreads.k_db[:, None, None] ** np.arange(4), _IN_SIGHT)
            self.delays_s /= corrections[:, :1]
            # The angles' polynomials reach 0 for a K that is very rare.
            self._scaling = self._scaling * np.maximum(corrections[:, 1:], 0.01).T[..., None]
        powers *= ((1 - self.direct) / powers.sum(axis=1))[:, None]
        ranked = np.sort(powers, axis=1)
        self.powers: Floats = powers * (powers >= _WEAKEST * ranked[:, -1:])
        self._split = powers >= ranked[:, -2:-1]  # the two strongest
        powers[self._first] += self.direct  # Eq. (7.5-8), which only the angles use
        weakness = np.log(powers.max(axis=1, keepdims=True) / powers)
        # How far from the straight line each is in both planes, which are Gaussian and Laplacian.
        self._away = np.array([2 / 1.4 * np.sqrt(weakness), weakness]) / self._scaling

    def centres_deg(self, arriving: bool) -> Floats:
        """Return each cluster's azimuth and zenith angle at one end, `[2, links, clusters]`.

        A weaker cluster is further from the straight line, to either side: Eqs. (7.5-9) to
        (7.5-19). In sight, the first cluster is on that line.
        """
        spreads, middles = self._spreads, self._straight_deg(arriving)
        if arriving:
            widths = np.array([spreads.asa_deg, spreads.zsa_deg])
            middles[1] = 90 if self._state == State.INDOORS else middles[1]
        else:
            widths = np.array([spreads.asd_deg, spreads.zsd_deg])
            middles[1] += spreads.zenith_offset_deg
        fields = self._fields(Stream.ARRIVALS if arriving else Stream.DEPARTURES, 4)
        away = np.copysign(self._away, fields[:2]) + fields[2:] / 7
        if self._state == State.IN_SIGHT:
            away -= away[:, *self._first, None]
        centres: Floats = middles[..., None] + widths[..., None] * away
        return centres

    def write_rays(self, values: Cube) -> None:
        """Write these links' direct rays, and then their clusters' rays, into `values`.

        That is `[4 or 6, all links, paths]`: the gains, the delays in seconds, the azimuths and
        zenith angles of departure in degrees, and perhaps those of arrival. The paths that a link
        lacks get 0.
        """
        large, links = self._large, self.links
        gains = large.gains.take(links)
        straight_s = large.ends.slant_m.take(links) / LIGHT_SPEED_MPS
        direct = [gains * self.direct, straight_s]
        centres = [self.powers * (gains / self._rays)[:, None], self.delays_s + straight_s[:, None]]
        for arriving in (False, True)[: len(values) // 2 - 1]:
            direct.extend(self._straight_deg(arriving))
            centres.extend(self.centres_deg(arriving))
        asd, asa, zsa = self._column.cluster_spreads_deg
        widths = np.repeat([[asd], [0.0], [asa], [zsa]], len(links), axis=1)
        widths[1] = self._spreads.cluster_zsd_deg
        numbers, clusters = tuple(large.sites.numbers.tolist()), self._column.clusters
        _spread(
            values,
            links,
            np.array(direct),
            np.array(centres),
            self._split,
            1e-9 * self._column.cluster_delay_ns * ray_pattern(self._rays)[1],
            widths,
            _sites_offsets(numbers, large.sites.site_seed, clusters, self._rays),
            large.rows.take(links),
        )

    def _straight_deg(self, arriving: bool) -> Floats:
        """Return the azimuth and zenith angle from one end to the other, `[2, links]`."""
        azimuth, zenith = (each.take(self.links) for each in self._large.straight_deg)
        return np.array([azimuth + 180, 180 - zenith] if arriving else [azimuth, zenith])

    def _fields(self, stream: Stream, count: int) -> Floats:
        """Return `count` normal fields for each cluster, `[count, links, clusters]`."""
        clusters = self._column.clusters
        distances_m = (self._column.cluster_distance_m,) * (count * clusters)
        values = self._large.fields((stream, self._state), distances_m, self.links, _WAVES)
        return values.reshape(-1, count, clusters).swapaxes(0, 1)


@compiled
def _spread(
    values: Cube,
    links: IndexVector,
    direct: Matrix,
    centres: Cube,
    split: FlagMatrix,
    lags_s: Vector,
    widths: Matrix,
    offsets: Cube,
    sites: IndexVector,
) -> None:
    """Compute `Clusters.write_rays`, by spreading each cluster's rays around its centre.

    Args:
        values, links: What to write into, and into which of its rows.
        direct: `[4 or 6, links]`. The direct ray's values.
        centres: `[4 or 6, links, clusters]`. The clusters', with the gain of one ray.
        split: `[links, clusters]`. Whether a cluster is split.
        lags_s: `[rays]`. By how much the rays of such a cluster are late.
        widths: `[4, links]`. Each angle's spread within a cluster.
        offsets, sites: `_sites_offsets`, and which of its sites each link is from.
    """
    clusters, rays = split.shape[1], len(lags_s)
    for kind in range(len(values)):
        for k, link in enumerate(links):
            values[kind, link, 0] = direct[kind, k]
            for cluster in range(clusters):
                first, centre = 1 + cluster * rays, centres[kind, k, cluster]
                is_split = int(split[k, cluster])
                if kind < 2:
                    for ray in range(rays):
                        lag_s = kind * is_split * lags_s[ray]  # a gain is the same on every ray
                        values[kind, link, np.uint64(first + ray)] = centre + lag_s
                    continue
                pairing, width = (4 * sites[k] + kind - 2) * 2 + is_split, widths[kind - 2, k]
                for ray in range(rays):
                    angle = centre + width * offsets[pairing, cluster, ray]
                    values[kind, link, np.uint64(first + ray)] = angle
            for path in range(1 + clusters * rays, values.shape[2]):
                values[kind, link, path] = 0.0
            for path in range(values.shape[2] if kind >= 2 else 0):
                angle = values[kind, link, path]
                angle -= 360 * np.rint(angle * (1 / 360))
                values[kind, link, path] = abs(angle) if kind % 2 else angle  # back from a pole


@functools.cache
def ray_pattern(rays: int) -> tuple[Floats, Floats]:
    """Return the offsets in angle and the lags of a cluster's rays, both `[rays]`.

    The most central comes first. With fewer than 20, a ray stands for several neighbours, and the
    offsets are stretched to keep the cluster's spread.

    Example:
        >>> [each.round(2).tolist() for each in ray_pattern(5)]
        [[0.0, -0.48, 0.48, -1.51, 1.51], [0.0, 1.28, 0.0, 0.0, 2.56]]
    """
    every = np.concatenate([-np.array(_OFFSETS[::-1]), _OFFSETS])
    offsets = every.reshape(rays, -1).mean(axis=1).round(9)
    lags, order = np.array(_LAGS[::-1] + _LAGS)[:: 20 // rays], abs(offsets).argsort(kind="stable")
    return offsets[order] * (every.std() / offsets.std()), lags[order]


@functools.lru_cache(6)
def _sites_offsets(numbers: tuple[int, ...], site_seed: int, clusters: int, rays: int) -> Cube:
    """Return the `_coupled_offsets` of these sites, `[sites × 4 × 2, clusters, rays]`."""
    seeds = [(Stream.COUPLING, number, site_seed) for number in numbers]
    return np.reshape(
        [_coupled_offsets(each, clusters, rays) for each in seeds], (-1, clusters, rays)
    )


@functools.lru_cache(4096)
def _coupled_offsets(seed: tuple[int, ...], clusters: int, rays: int) -> Floats:
    """Pair a site's rays at random, as in step 8. The pairing is the same at every place.

    The azimuths of arrival keep their order. So of a cluster's equally strong rays, the first is
    the one that arrives most centrally, and a handset aims at that.

    Returns:
        The offsets, `[4 angles, 2, clusters, rays]`. Along the second axis they are shuffled over
        the whole cluster, and then only within each sub-cluster, for a cluster that is split.
    """
    offsets, lags = ray_pattern(rays)
    draws = np.random.default_rng([38901, *seed]).random((4, clusters, rays))
    draws[2] = np.arange(rays) / rays
    within = np.empty(draws.shape)
    within[..., lags.argsort(kind="stable")] = offsets[(lags + draws).argsort()]
    return np.stack([offsets[draws.argsort()], within], axis=1)
