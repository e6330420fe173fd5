"""Each link's state, path loss and large-scale parameters: steps 1 to 4 of section 7.5."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from channel_server.channels.interface import Sites
from channel_server.channels.standard.buildings import MOST_DEPTH_M, OLD_WALLS_BELOW_GHZ, Rooms
from channel_server.channels.standard.environments import (
    PARAMETERS,
    USER_HEIGHT_M,
    Environment,
    Geometry,
    State,
)
from channel_server.channels.standard.fields import Stream, own_fields, uniform
from sduscb.geometry import Flags, Floats, Indices

_SIGHT_DISTANCE_M = 50.0  # the correlation distance of the line of sight, Table 7.6.3.1-2
_ZSD = PARAMETERS.index("ZSD")
_WIDEST = np.array([[np.inf], [104], [104], [52], [52]])  # of the last five of `PARAMETERS`


class Spreads(NamedTuple):
    """The large-scale parameters that shape the clusters of some links. Each array is `[links]`.

    Attributes:
        k_db: The Ricean K-factor, which counts only in sight.
        delay_s: DS.
        asd_deg: The spread of the azimuths of departure.
        asa_deg: The spread of the azimuths of arrival.
        zsd_deg: The spread of the zenith angles of departure.
        zsa_deg: The spread of the zenith angles of arrival.
        cluster_zsd_deg: The ZSD within a cluster, from Eq. (7.5-20).
        zenith_offset_deg: The angle by which the clusters leave below the straight line.
    """

    k_db: Floats
    delay_s: Floats
    asd_deg: Floats
    asa_deg: Floats
    zsd_deg: Floats
    zsa_deg: Floats
    cluster_zsd_deg: Floats
    zenith_offset_deg: Floats


class LargeScale:
    """The links from some sites to some places, before they have clusters.

    A site's fields move with it: they are functions of the offset from the site to the place.

    Args:
        environment: UMi or UMa.
        sites: The sites. One whose height is 0 has the environment's.
        offsets: `[sites, places, 2]`. From each site to each place, in metres.
        rooms: What is around the users at the places.
        rows: `[sites, places]`. Which of the `sites` each link is from. By default row n has site
            n.

    Attributes:
        ends: The links' distances and heights, which broadcast to `[sites, places]`.
        clear: `[sites, places]`. Whether the part of the link that is outdoors is in sight.
        states: `[sites, places]`. Each link's `State`.
        links: For each state, the flat indices of its links in `[sites, places]`.
        gains: `[sites, places]`. The linear gain of the path loss, the walls and the shadowing.
    """

    def __init__(
        self,
        environment: Environment,
        sites: Sites,
        offsets: Floats,
        rooms: Rooms,
        rows: Indices | None = None,
    ) -> None:
        self.environment, self.sites, self.offsets = environment, sites, offsets
        shape, carrier_ghz = offsets.shape[:2], sites.carrier_ghz
        rows = np.arange(shape[0])[:, None] if rows is None else rows
        self.rows: Indices = rows + np.zeros(shape[1], np.int64)
        heights_m = sites.positions[:, 2]
        self.ends = Geometry(
            np.sqrt(offsets[..., 0] ** 2 + offsets[..., 1] ** 2),
            np.where(heights_m > 0, heights_m + USER_HEIGHT_M, environment.site_m)[rows],
            rooms.height_m,
        )
        depth_m = rooms.depth_m
        if carrier_ghz < OLD_WALLS_BELOW_GHZ:  # then the depth is one draw, and the link's own
            depth_m = MOST_DEPTH_M * self._uniform(Stream.DEPTH, MOST_DEPTH_M, rooms.indoors)
        outdoor_m = np.maximum(self.ends.distance_m - depth_m, 0)
        chance = environment.sight_probability(outdoor_m, self.ends.user_m)
        sight = self.fields((Stream.SIGHT,), (_SIGHT_DISTANCE_M,), None).reshape(shape)
        self.clear = uniform(sight) < chance
        self.states = np.where(self.clear, State.IN_SIGHT.value, State.OUT_OF_SIGHT.value)
        self.states[:, rooms.indoors] = State.INDOORS.value

        draws = self._uniform(Stream.GROUND, _SIGHT_DISTANCE_M, rooms.height_m > 13)
        clear_db, blocked_db = environment.losses_db(self.ends, carrier_ghz, draws)
        loss_db = np.where(self.clear, clear_db, np.maximum(clear_db, blocked_db))
        loss_db += rooms.wall_db + 0.5 * depth_m
        self._shadowing = np.empty(shape)  # in standard deviations, and positive for a gain
        self.links = {state: (self.states == state.value).ravel().nonzero()[0] for state in State}
        for state, links in self.links.items():
            if len(links):
                column = environment.column(state, carrier_ghz)
                shadowing = self.fields((Stream.SHADOWING, state), column.distances_m[:1], links)
                self._shadowing.reshape(-1)[links] = shadowing[:, 0]
                loss_db.reshape(-1)[links] -= column.normals["SF"][1] * shadowing[:, 0]
        self.gains: Floats = np.exp(np.maximum(loss_db, 0) * (-math.log(10) / 10))

    def fields(
        self,
        purpose: tuple[int, ...],
        distances_m: tuple[float, ...],
        links: Indices | None,
        waves: int = 64,
    ) -> Floats:
        """Return standard normal fields of each site's own, `[links, fields]`.

        `links` are the flat indices of those that are wanted, or None for all. The other arguments
        are those of `normal_fields`.
        """
        numbers, site_seed = self.sites.numbers.tolist(), self.sites.site_seed
        seeds = tuple([(*purpose, number, site_seed) for number in numbers])
        rows, offsets = self.rows.reshape(-1), self.offsets.reshape(-1, 2)
        if links is None:
            return own_fields(seeds, rows, distances_m, offsets, waves)
        return own_fields(seeds, rows.take(links), distances_m, offsets.take(links, axis=0), waves)

    @cached_property
    def straight_deg(self) -> tuple[Floats, Floats]:
        """The azimuth and zenith angle from each site to each user, `[sites, places]`."""
        azimuths = np.arctan2(self.offsets[..., 1], self.offsets[..., 0])
        zeniths = np.arctan2(self.ends.distance_m, self.ends.user_m - self.ends.site_m)
        return np.degrees(azimuths), np.degrees(zeniths)

    def ends_of(self, links: Indices) -> Geometry:
        """Return the ends of the `links`, which are flat indices."""
        row, place = np.divmod(links, self.rows.shape[1])
        site_m = self.ends.site_m[row, place % self.ends.site_m.shape[1]]
        return Geometry(self.ends.distance_m.take(links), site_m, self.ends.user_m[place])

    def spreads(self, state: State) -> Spreads:
        """Return the `Spreads` of the links in `state`, site by site.

        Each parameter has a field with its own correlation distance, and the fields are then mixed
        to give the parameters' correlations. The shadowing comes first, so it needs no other.
        """
        links, carrier_ghz = self.links[state], self.sites.carrier_ghz
        column = self.environment.column(state, carrier_ghz)
        others = self.fields((Stream.SPREADS, state), column.distances_m[1:], links)
        own = np.column_stack([self._shadowing.take(links), others])
        # A matrix product would round a link's values by how many links there are.
        mixed = np.einsum("pq,lq->pl", column.mixing, own)
        zsd_mean, zsd_deviation, offset_deg = self.environment.departure_zeniths(
            self.ends_of(links), carrier_ghz, self.clear.take(links)
        )
        means, deviations = np.array([column.normals.get(name, (0, 0)) for name in PARAMETERS]).T
        values = means[:, None] + deviations[:, None] * mixed
        values[_ZSD] = zsd_mean + zsd_deviation * mixed[_ZSD]
        delay_s, asd_deg, asa_deg, zsd_deg, zsa_deg = np.minimum(10 ** values[2:], _WIDEST)
        k_db, cluster_zsd_deg = values[1], 3 / 8 * 10**zsd_mean
        return Spreads(
            k_db, delay_s, asd_deg, asa_deg, zsd_deg, zsa_deg, cluster_zsd_deg, offset_deg
        )

    def _uniform(self, stream: Stream, distance_m: float, places: Flags) -> Floats:
        """Return a uniform field on the links to `places`, `[places]`, and 0 on the others."""
        if not places.any():
            return np.zeros(len(places))
        values = np.zeros(self.rows.shape)
        links = np.flatnonzero(values + places)
        values.reshape(-1)[links] = uniform(self.fields((stream,), (distance_m,), links)[:, 0])
        return values
