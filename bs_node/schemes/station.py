"""A base station as a scheme sees it. Every array that it hands out is the caller's own, to keep or change."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bs_node.backhaul.frames import Locations
from bs_node.beamforming.problem import BeamformingProblem
from bs_node.checks import checked_array, checked_users
from bs_node.leakage import MapLeakage
from bs_node.scheduling.problem import SchedulingProblem
from bs_node.stopwatch import Stopwatch
from bs_node.users import UserState
from sduscb.geometry import Complexes, Flags, Floats, Indices, Site
from sduscb.protocol.locations import pack_places
from sduscb.protocol.messages import NodeWelcome
from sduscb.protocol.transmission import Transmission


@dataclass(frozen=True)
class CsiRequest:
    """What `Station.ask_csi` gives a scheme to yield."""

    users: Indices


@dataclass
class EpochLog:
    """What a scheme did with its station in the running epoch, for the node's report."""

    watch: Stopwatch = field(default_factory=Stopwatch)
    deadline: float | None = None
    imposed_users: Indices | None = (
        None  # stands in for the scheduler's choice, in `Simulation.step`
    )
    published: list[tuple[Indices, bytes]] = field(
        default_factory=list
    )  # users, and their places as sent
    off_map: set[tuple[float, ...]] = field(default_factory=set)  # the places looked up in vain
    peer_counts: tuple[int, int] | None = (
        None  # stale and missing, if the scheme counted them itself
    )
    used_scheduler: bool = False
    used_beamformer: bool = False


class StationMap:
    """The station's channel knowledge map: what its beams would do to a user at a given place.

    Channels are scaled so that the noise and the total power are 1. A place off the map gets the map's median
    power, equally in all directions, and is counted in the results.
    """

    def __init__(
        self, leakage: MapLeakage | None, antennas: int, log: Callable[[], EpochLog]
    ) -> None:
        self._leakage, self._antennas, self._log = leakage, antennas, log

    def leakage(self, places: ArrayLike, weights: ArrayLike | None = None) -> Complexes:
        """D = Σ weight · E[h hᴴ] over `places`, `[num_places, 2]`, `[m]`. The shape is `[antennas, antennas]`.

        Beams V put a power of tr(VᴴDV) on those places. Each weight is 1 unless given, and none is negative.
        """
        points = self._checked(places)
        factors = (
            None if weights is None else checked_array(weights, "weights", float, (len(points),))
        )
        if factors is not None and (factors < 0).any():
            raise ValueError("the weights must not be negative")
        if self._leakage is None:
            return np.zeros((self._antennas,) * 2, complex)
        leakage, off_map = self._log().watch.timing("exchange", self._leakage.at, points, factors)
        self._note(points, off_map)
        return leakage

    def covariances(self, places: ArrayLike) -> Complexes:
        """E[h hᴴ] at each of `places`, `[num_places, 2]`, `[m]`. The shape is `[num_places, antennas, antennas]`."""
        points = self._checked(places)
        if self._leakage is None:
            return np.zeros((0, self._antennas, self._antennas), complex)
        covariances, off_map = self._log().watch.timing("exchange", self._leakage.each, points)
        self._note(points, off_map)
        return covariances

    def interference(self, places: ArrayLike, beams: ArrayLike) -> Floats:
        """tr(Vᴴ E[h hᴴ] V) at each of `places`, `[num_places]`: the power over the noise that `beams` put there."""
        points, columns = (
            self._checked(places),
            checked_array(beams, "beams", complex, (self._antennas, None)),
        )
        if self._leakage is None:
            return np.zeros(0)
        powers, off_map = self._log().watch.timing(
            "exchange", self._leakage.received, points, columns
        )
        self._note(points, off_map)
        return powers

    def _note(self, places: Floats, off_map: Flags) -> None:
        if True in off_map.tolist():
            self._log().off_map.update(map(tuple, places[off_map].tolist()))

    def _checked(self, places: ArrayLike) -> Floats:
        points: Floats = checked_array(
            places if np.size(places) else np.empty((0, 2)), "places", float, (None, 2)
        )
        if self._leakage is None and len(points):
            raise ValueError(
                "this node has no map: it has no neighbours, or its scheme declares needs_map=False"
            )
        return points


class Station:
    """One base station in the running epoch. It knows only what a real one could.

    U counts all the cell's users, K the scheduled ones and N the antennas. Channels are scaled so that the noise
    and the total power are 1.

    Attributes:
        cell: This cell's number, counted from 0.
        site: Where it stands and faces: `x_m`, `y_m`, `height_m` and `boresight_deg`.
        antennas: N.
        max_users: The most users that it may serve in an epoch.
        settings: The scenario's sections `radio`, `sensing`, `scheduling`, `beamforming`, `backhaul` and `timing`.
        map: The channel knowledge map.
        state: The scheme's own. It is kept from epoch to epoch, and no other cell sees it.
    """

    def __init__(
        self,
        settings: NodeWelcome,
        users: UserState,
        leakage: MapLeakage | None,
        scheduler: Callable[[SchedulingProblem], Indices],
        beamformer: Callable[[BeamformingProblem], Complexes],
        log: Callable[[], EpochLog],
    ) -> None:
        self.cell, self.site, self.antennas, self.settings = (
            users.cell,
            settings.site,
            settings.antennas,
            settings,
        )
        self.map = StationMap(leakage, settings.antennas, log)
        self.max_users = settings.max_users
        self.state: dict[Any, Any] = {}
        self._users, self._scheduler, self._beamformer, self._log = (
            users,
            scheduler,
            beamformer,
            log,
        )

    @property
    def epoch(self) -> int:
        """The running epoch, counted from 1. In real time, epochs that a node misses are skipped."""
        return self._users.epoch

    @property
    def deadline(self) -> float | None:
        """In real time, the `time.monotonic()` by which beams are needed; else None."""
        return self._log().deadline

    @property
    def neighbours(self) -> dict[int, Site]:
        """The site of each cell within `backhaul.neighbour_range_m`, by cell number."""
        return dict(self.settings.neighbours)

    @property
    def neighbour_areas(self) -> dict[int, Floats]:
        """Places spread evenly over the area that each neighbour serves, `[n, 2]`, `[m]`, by cell number."""
        if self.settings.neighbour_areas is None:
            raise ValueError(
                "neighbour_areas needs a scheme that is declared with @scheme(needs_areas=True)"
            )
        return {cell: places.copy() for cell, places in self.settings.neighbour_areas}

    @property
    def user_numbers(self) -> Indices:
        """`[U]`, ascending. A number that each user keeps for the whole run, in every cell.

        When users roam, U and the rows change from epoch to epoch, and U may be 0. So keep any
        state about a user under its number.
        """
        return self._users.numbers.copy()

    @property
    def line_of_sight(self) -> Flags:
        """`[U]`. Who gives an echo. The others are tracked from the fixes that they report."""
        return self._users.tracker.line_of_sight.copy()

    @property
    def channels(self) -> Complexes:
        """`[U, N]`. User k receives `channels[k].conj() @ V` of the beams V."""
        return self._users.channels.copy()

    @property
    def weights(self) -> Floats:
        """`[U]`. The proportional-fair weights: one over each user's average rate."""
        return self._users.weights.copy()

    @property
    def places(self) -> Floats:
        """`[U, 2]`, `[m]`. Where the tracker has each user now."""
        return self._users.tracker.places.copy()

    @property
    def velocities(self) -> Floats:
        """`[U, 2]`, `[m/s]`. The tracker's estimates."""
        return self._users.tracker.velocities.copy()

    @property
    def interference(self) -> Floats:
        """`[U]`. The power from other cells, over the noise, when each user was last served; 0 before that."""
        return self._users.interference.copy()

    @property
    def measured_in(self) -> Indices:
        """`[U]`. The epoch in which each user's `interference` was measured; 0 if it has not been."""
        return self._users.measured_in.copy()

    @property
    def recent_noise(self) -> Floats:
        """`[U]`. A running geometric mean of 1 + `interference`, over the epochs in which each user was served.

        The newest value has the weight 0.3. A user who has not been served has the median of those who have.
        """
        return self._users.recent_noise()

    def scheduling_problem(self) -> SchedulingProblem:
        """What the scheduler is given in this epoch. `scheduling.interference_as_noise` scales its channels."""
        return self._users.scheduling_problem()

    def schedule(self, problem: SchedulingProblem | None = None) -> Indices:
        """The users, `[K]`, whom the scenario's scheduler picks, for this epoch's problem unless another is given."""
        log = self._log()
        log.used_scheduler = True
        log.watch.switch("schedule")
        if log.imposed_users is not None:
            users = log.imposed_users.copy()
        else:
            problem = problem or self.scheduling_problem()
            users = self._scheduler(problem) if len(problem.weights) else np.empty(0, np.int64)
        log.watch.switch("beamform")
        return users

    def locations_of(self, users: ArrayLike) -> Locations:
        """The places of `users`, to yield alone or inside a larger message. They take 4 bytes a user.

        A receiver finds them as an array, `[K, 2]`, `[m]`, rounded to 5 cm.
        """
        chosen, settings = checked_users(users, len(self._users.weights)), self.settings
        places = self._users.tracker.places_of(chosen)
        if error_m := settings.sensing.added_location_error_m:
            places = np.random.default_rng(
                [self.epoch, self.cell, 0, settings.backhaul_seed]
            ).normal(places, error_m)
        packed = pack_places(places, self.site)
        if settings.neighbours:
            self._log().published.append((chosen, packed))
        return Locations(packed)

    def ask_csi(self, users: ArrayLike) -> CsiRequest:
        """A request to yield for true inter-cell channels, which only a declared perfect-CSI baseline gets.

        It is no round and costs no backhaul. `users` are this cell's scheduled users. With "outgoing", back come
        the channels from this site to all its neighbours' scheduled users, `[their users, N]`. With "incoming",
        back come those from every site to `users`, `[K, cells, N]`.
        """
        return CsiRequest(checked_users(users, len(self._users.weights), self.settings.max_users))

    def count_peers(self, stale: int = 0, missing: int = 0) -> None:
        """Set this epoch's `stale_peers` and `missing_peers`, where the messages' own ages would mislead."""
        self._log().peer_counts = max(int(stale), 0), max(int(missing), 0)

    def beamforming_problem(
        self, users: ArrayLike, leakage: ArrayLike | None = None
    ) -> BeamformingProblem:
        """The problem of serving `users`, `[K]`, while leaking little into `leakage`, `[N, N]`; None is no leakage."""
        shape = (self.antennas, self.antennas)
        matrix = (
            np.zeros(shape, complex)
            if leakage is None
            else checked_array(leakage, "leakage", complex, shape)
        )
        return self._users.beamforming_problem(
            checked_users(users, len(self._users.weights)), matrix, self.deadline
        )

    def solve(self, problem: BeamformingProblem) -> Complexes:
        """The beams, `[N, K]`, that the node's beamformer finds for `problem`."""
        log = self._log()
        log.used_beamformer = True
        log.watch.switch("beamform")
        return (
            self._beamformer(problem)
            if len(problem.weights)
            else np.empty((self.antennas, 0), complex)
        )

    def beamform(self, users: ArrayLike, leakage: ArrayLike | None = None) -> Transmission:
        """`users` with the beams that solve their `beamforming_problem`, ready for the scheme to return."""
        beams = self.solve(self.beamforming_problem(users, leakage))
        return Transmission(np.array(users, np.int64), beams)
