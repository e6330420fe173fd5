"""UMi and UMa behind the channel interface."""

from dataclasses import dataclass

import numpy as np

from channel_server.channels.interface import Paths, Sites
from channel_server.channels.sparse import SparseChannel
from channel_server.channels.standard.buildings import Rooms, rooms_at
from channel_server.channels.standard.clusters import Clusters
from channel_server.channels.standard.environments import ENVIRONMENTS, Environment, State
from channel_server.channels.standard.large_scale import LargeScale
from sduscb.geometry import Floats, Indices
from sduscb.scenario.world import STANDARD_CARRIERS_GHZ
from sduscb.torus import Torus

_LINKS_AT_ONCE = 20_000  # whose gains are worked out, so that the steps stay in the cache


@dataclass(frozen=True)
class StandardChannel(SparseChannel):
    """A `Channel` of TR 38.901.

    Path 0 is the direct ray, and the rays of each cluster follow. A link has the gain 0 on the
    paths that it lacks.

    Attributes:
        environment: UMi or UMa.
        indoor_share: The share of the plane that is indoors.
        rays: The number of rays in a cluster, which divides 20.
        with_arrivals: Whether the paths have angles of arrival.
        torus: With wrap-around, each link is that from the site's nearest image. The places must
            then be in the cluster of real sites, since the buildings do not repeat.
    """

    environment: Environment
    indoor_share: float = 0.0
    rays: int = 20
    with_arrivals: bool = True
    torus: Torus | None = None

    def mean_gains(self, sites: Sites, places: Floats) -> Floats:
        """Return the gains of the path loss, the walls and the shadowing, `[sites, places]`."""
        gains = np.empty((len(sites.numbers), len(places)))
        step = 1 + _LINKS_AT_ONCE // len(gains)
        for first in range(0, len(places), step):
            gains[:, first : first + step] = self.large_scale(
                sites, places[first : first + step]
            ).gains
        return gains

    def paths_from(self, sites: Sites, rows: Indices, places: Floats) -> Paths:
        """Return the paths to each of `places` from its `rows` of `sites`."""
        large = self.large_scale(sites, places, rows)
        most = max(self.environment.column(state, sites.carrier_ghz).clusters for state in State)
        arrays = np.empty((4 + 2 * self.with_arrivals, rows.size, 1 + most * self.rays))
        for state, links in large.links.items():
            if len(links):
                Clusters(large, state, self.rays).write_rays(arrays)
        shape = len(arrays), *rows.shape, arrays.shape[2]
        gains, delays_s, azimuth_deg, zenith_deg, *arrivals = arrays.reshape(shape)
        from_azimuth_deg, from_zenith_deg = arrivals or (None, None)
        in_sight = large.states == State.IN_SIGHT.value
        return Paths(
            gains, azimuth_deg, zenith_deg, from_azimuth_deg, from_zenith_deg, in_sight, delays_s
        )

    def large_scale(self, sites: Sites, places: Floats, rows: Indices | None = None) -> LargeScale:
        """Return the links from `sites` to `places` without their rays, which is far quicker.

        With `rows`, they are only those of `paths_from`.

        Raises:
            ValueError: The report does not cover the carrier.
        """
        least_ghz, most_ghz = STANDARD_CARRIERS_GHZ
        if not least_ghz <= sites.carrier_ghz <= most_ghz:
            raise ValueError(
                f"TR 38.901 covers carriers from {least_ghz:g} to {most_ghz:g} GHz, "
                f"and not {sites.carrier_ghz:g} GHz"
            )
        places = np.asarray(places, float)
        masts = sites.positions[:, :2]
        offsets = places - (masts[:, None] if rows is None else masts.take(rows, axis=0))
        if self.torus is not None:
            offsets = self.torus.shortest(offsets)
        return LargeScale(self.environment, sites, offsets, self.rooms(sites, places), rows)

    def rooms(self, sites: Sites, places: Floats) -> Rooms:
        """Return what is around the users at `places`, for the carrier and the seed of `sites`."""
        return rooms_at(places, self.indoor_share, sites.carrier_ghz, sites.site_seed)


def umi(sites: Sites, places: Floats) -> Paths:
    """Return the paths of 3GPP's urban microcell (UMi, street canyon), to users outdoors.

    This is a `Channel`, to TR 38.901 V16.1. The users are 1.5 m above the ground. A site's height
    counts from them, and a site of the height 0 stands the standard's 10 m above the ground. The
    paths depend only on `sites.site_seed`, the site and the place.

    Args:
        sites: The sites, with a carrier from 0.5 to 100 GHz.
        places: `[places, 2]`. The x and y of each user, in metres.

    Returns:
        381 paths a link, with their delays and angles of arrival: the direct ray, and then 20 rays
        for each of 19 clusters. A link has the gain 0 on those that it lacks.

    Raises:
        ValueError: The standard does not cover the carrier.

    Example:
        A user within 18 m of the site is always in sight, and the direct ray points at it.

        >>> site = Sites(np.array([0]), np.array([[0.0, 0.0, 8.5]]), carrier_ghz=28.0, site_seed=1)
        >>> paths = umi(site, np.array([[0.0, 8.5]]))
        >>> paths.gains.shape, paths.line_of_sight.tolist()
        ((1, 1, 381), [[True]])
        >>> round(paths.azimuth_deg[0, 0, 0]), round(paths.zenith_deg[0, 0, 0])
        (90, 135)
    """
    return StandardChannel(ENVIRONMENTS["umi"])(sites, places)


def uma(sites: Sites, places: Floats) -> Paths:
    """Return the paths of 3GPP's urban macrocell (UMa), to users outdoors.

    It is like `umi`, but a site of the height 0 stands 25 m above the ground.

    Args:
        sites: The sites, with a carrier from 0.5 to 100 GHz.
        places: `[places, 2]`. The x and y of each user, in metres.

    Returns:
        401 paths a link: the direct ray, and then 20 rays for each of 20 clusters.

    Raises:
        ValueError: The standard does not cover the carrier.

    Example:
        >>> site = Sites(np.array([0]), np.array([[0.0, 0.0, 23.5]]), carrier_ghz=3.5)
        >>> uma(site, np.array([[200.0, 0.0], [0.0, 300.0]])).delays_s.shape
        (1, 2, 401)
    """
    return StandardChannel(ENVIRONMENTS["uma"])(sites, places)
