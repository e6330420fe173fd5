"""A station's channel knowledge map, as a scheme sees it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bs_node.backhaul.messages import Heard
from bs_node.checks import checked_array
from bs_node.leakage import MapLeakage
from bs_node.schemes.epoch_log import EpochLog
from bs_node.stopwatch import Result
from bs_node.unheard import StandIn
from bs_node.users import UserState
from sduscb.geometry import Complexes, Flags, Floats
from sduscb.protocol.messages import NodeWelcome


class StationMap:
    """A station's channel knowledge map: what its beams would do to a user at a given place.

    A scheme finds it as `station.map`. For each place it gives E[h hᴴ], where h is the channel from
    this site to a user there, and the expectation is over the phases of the paths. Channels are
    scaled so that the noise and the total power are 1.

    A place off the map gets the map's median power, equally in all directions, and is counted in
    the results. A node has no map if it has no neighbours, or if its scheme declares
    `needs_map=False`. It can then look up only an empty list of places.
    """

    def __init__(
        self,
        leakage: MapLeakage | None,
        settings: NodeWelcome,
        users: UserState,
        log: Callable[[], EpochLog],
    ) -> None:
        self._leakage, self._antennas, self._log = leakage, settings.antennas, log
        self._users, self._neighbours = users, [cell for cell, _ in settings.neighbours]
        areas, age = dict(settings.neighbour_areas or []), settings.timing.location_max_age_epochs
        self._stand_in = None if leakage is None else StandIn(leakage, areas, age)
        if self._stand_in is not None and settings.clock != "lockstep":
            self._stand_in.look_up_areas()

    def leakage(self, places: ArrayLike, weights: ArrayLike | None = None) -> Complexes:
        """Return the leakage matrix D = Σ weight · E[h hᴴ] over `places`.

        The beams V put a weighted power of tr(VᴴDV) on those places. With all weights 1, D divided
        by the number of scheduled users is Eq. (28) of the paper.

        There is one exception. If it is given `places_in(heard)` itself, and no weights, it makes
        up for each neighbour whose message is missing or old. That neighbour counts with a blend of
        its last messages and of its whole area, as in the scheme `static-map`.

        Args:
            places: `[places, 2]`. Each (x, y), in m.
            weights: `[places]`, none of them negative. They are all 1 by default.

        Returns:
            `[antennas, antennas]`, complex and Hermitian. It is zero if there are no places.

        Raises:
            ValueError: An argument has a wrong shape or value, or the node has no map.
        """
        points = self._checked(places)
        factors = None
        if weights is not None:
            factors = checked_array(weights, "weights", float, (len(points),))
            if (factors < 0).any():
                raise ValueError("the weights must not be negative")
        if self._leakage is None:
            return np.zeros((self._antennas,) * 2, complex)
        heard = getattr(places, "heard", None)
        if heard is None or factors is not None or len(points) != sum(map(len, heard.values())):
            return self._look_up(self._leakage.leakage, points, factors)
        return self._look_up(self._made_up, points, heard)

    def _made_up(self, places: Floats, heard: Heard) -> tuple[Complexes, Flags]:
        """Return D for the `places` that were `heard`, with a stand-in for what is not fresh."""
        assert self._leakage is not None and self._stand_in is not None
        epoch, ages, fresh, first = self._users.epoch, heard.ages, np.empty(len(places)), 0
        fresh.fill(1)
        for cell, message in heard.items():
            own = slice(first, first := first + len(message))
            self._stand_in.remember(cell, epoch - ages[cell], places[own])
            if ages[cell]:
                fresh[own] = 0
        D, off_map = self._leakage.leakage(places, fresh)
        if unheard := [cell for cell in self._neighbours if ages.get(cell, 1)]:
            D += self._stand_in.leakage(unheard, epoch, self._users.usually_served())
        return D, off_map

    def covariances(self, places: ArrayLike) -> Complexes:
        """Return the channel covariance E[h hᴴ] at each of `places`.

        Args:
            places: `[places, 2]`. Each (x, y), in m.

        Returns:
            `[places, antennas, antennas]`, complex.

        Raises:
            ValueError: `places` has a wrong shape or value, or the node has no map.
        """
        points = self._checked(places)
        if self._leakage is None:
            return np.zeros((0, self._antennas, self._antennas), complex)
        return self._look_up(self._leakage.covariances, points)

    def interference(self, places: ArrayLike, beams: ArrayLike) -> Floats:
        """Return the expected power tr(Vᴴ E[h hᴴ] V) that the beams V put on each of `places`.

        Args:
            places: `[places, 2]`. Each (x, y), in m.
            beams: `[antennas, beams]`. V.

        Returns:
            `[places]`. Each power, divided by the noise.

        Raises:
            ValueError: An argument has a wrong shape or value, or the node has no map.
        """
        points = self._checked(places)
        columns = checked_array(beams, "beams", complex, (self._antennas, None))
        if self._leakage is None:
            return np.zeros(0)
        return self._look_up(self._leakage.interference, points, columns)

    def _look_up(
        self, query: Callable[..., tuple[Result, Flags]], places: Floats, *more: Any
    ) -> Result:
        """Run a `query` of the map. Time it as part of the exchange, and log the places off it."""
        log = self._log()
        result, off_map = log.watch.time_call("exchange", query, places, *more)
        if True in off_map.tolist():
            log.off_map.update(map(tuple, places[off_map].tolist()))
        return result

    def _checked(self, places: ArrayLike) -> Floats:
        """Return `places` as a finite array, `[places, 2]`, if the node can look them up."""
        if isinstance(places, dict):
            raise ValueError("the map takes an array of places, so pass it places_in(heard)")
        points: Floats = checked_array(
            places if np.size(places) else np.empty((0, 2)), "places", float, (None, 2)
        )
        if self._leakage is None and len(points):
            raise ValueError(
                "this node has no map: it has no neighbours, or its scheme declares needs_map=False"
            )
        return points
