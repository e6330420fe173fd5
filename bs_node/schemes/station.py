"""A base station as a scheme sees it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bs_node.backhaul.frames import Locations
from bs_node.beamforming.hybrid import AnalogStage, solve_hybrid
from bs_node.beamforming.problem import BeamformingProblem, check_leakage
from bs_node.checks import checked_array, checked_users
from bs_node.lead import Plans
from bs_node.leakage import MapLeakage
from bs_node.scheduling.problem import SchedulingProblem, among
from bs_node.schemes.epoch_log import EpochLog
from bs_node.schemes.station_map import StationMap
from bs_node.users import UserState
from sduscb.geometry import Complexes, Flags, Floats, Indices, Site
from sduscb.protocol.locations import pack_places
from sduscb.protocol.messages import NodeWelcome
from sduscb.protocol.transmission import Transmission
from sduscb.roster import rows_in
from sduscb.scenario.names import is_plug_in


@dataclass(frozen=True)
class CsiRequest:
    """A request for true inter-cell channels, with the arguments of `Station.ask_csi`."""

    users: Indices
    subbands: bool = False


class Station:
    """One base station in the running epoch, as a scheme sees it.

    The testbed makes it, and passes it to the scheme's function. It knows only what a real base
    station could. Every array that it hands out is the caller's own, to keep or change.

    In the shapes, `users` counts all the cell's users, and `scheduled` those being served. An
    argument called `users` holds distinct rows of the former. Channels are scaled so that the noise
    and the total power are 1.

    Attributes:
        cell: This cell's number, counted from 0.
        site: Where the array stands and faces: `x_m`, `y_m`, `height_m`, `boresight_deg` and
            `downtilt_deg`.
        antennas: The number of transmit antennas.
        max_users: The most users that it may serve in an epoch.
        settings: The scenario's sections `radio`, `air`, `sensing`, `scheduling`, `beamforming`,
            `backhaul` and `timing`, as attributes.
        map: Its channel knowledge map, a `StationMap`.
        state: A dictionary for the scheme's own use. It is kept from epoch to epoch, and no other
            cell sees it.
    """

    def __init__(
        self,
        settings: NodeWelcome,
        users: UserState,
        leakage: MapLeakage | None,
        scheduler: Callable[[SchedulingProblem], Indices],
        beamformer: Callable[[BeamformingProblem], Complexes],
        log: Callable[[], EpochLog],
        needs_areas: bool,
        plans: Plans,
    ) -> None:
        self._needs_areas, self._plans = needs_areas, plans
        self.cell, self.settings = users.cell, settings
        self.site, self.antennas = settings.site, settings.antennas
        self.map = StationMap(leakage, settings, users, log)
        self.max_users = settings.max_users
        self.state: dict[Any, Any] = {}
        self._users, self._log = users, log
        self._scheduler, self._beamformer = scheduler, beamformer
        self._scheme_is_plug_in = is_plug_in(settings.scheme)
        self._beamformer_is_plug_in = is_plug_in(settings.beamforming.beamformer or "")

    @property
    def epoch(self) -> int:
        """The running epoch, counted from 1. In real time, a node skips the epochs it misses."""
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
        """Places spread evenly over the area that each neighbour serves, by cell number.

        Each array is `[places, 2]`, in m.

        Raises:
            ValueError: The scheme is not declared with `needs_areas=True`.
        """
        if self.settings.neighbour_areas is None or not self._needs_areas:
            raise ValueError(
                "neighbour_areas needs a scheme that is declared with @scheme(needs_areas=True)"
            )
        return {cell: places.copy() for cell, places in self.settings.neighbour_areas}

    @property
    def user_numbers(self) -> Indices:
        """The number that each user keeps for the whole run, in every cell, `[users]`, ascending.

        When users roam, the rows change from epoch to epoch, and there may be none. So keep any
        state about a user under its number.
        """
        return self._users.numbers.copy()

    @property
    def line_of_sight(self) -> Flags:
        """Whether each user is in sight of the array, and so gives an echo, `[users]`.

        The others are tracked from the places that they report, and have no sensing limit.
        """
        return self._users.tracker.line_of_sight.copy()

    @property
    def channels(self) -> Complexes:
        """This epoch's channel state information (CSI), `[users, antennas]`, complex.

        User k receives `channels[k].conj() @ V` of the beams V. On a wideband channel, row k is the
        user's principal direction over the subbands, scaled to its mean power.
        """
        return self._users.channels.copy()

    @property
    def subband_channels(self) -> Complexes:
        """The CSI at the centre of each sounded subband, `[subbands, users, antennas]`, complex."""
        return self._users.subband_channels.copy()

    @property
    def weights(self) -> Floats:
        """The proportional-fair weights, `[users]`: one over each average rate in bit/s/Hz."""
        return self._users.weights.copy()

    @property
    def backlog_bits(self) -> Floats:
        """The data that waits for each user when the epoch begins, `[users]`, in bits.

        It is infinite with full buffers.
        """
        return self._users.backlog_bits.copy()

    @property
    def head_age_ms(self) -> Floats:
        """How long each user's oldest packet has waited by then, `[users]`; 0 without one."""
        return self._users.head_age_ms.copy()

    @property
    def places(self) -> Floats:
        """The tracker's estimate of each user's (x, y) in this epoch, `[users, 2]`, in m."""
        return self._users.tracker.places.copy()

    @property
    def velocities(self) -> Floats:
        """The tracker's estimate of each user's velocity, `[users, 2]`, in m/s."""
        return self._users.tracker.velocities.copy()

    @property
    def interference(self) -> Floats:
        """The power from other cells when each user was last served, `[users]`.

        It is divided by the noise, and is 0 for a user who has not been served.
        """
        return self._users.interference.copy()

    @property
    def measured_in(self) -> Indices:
        """The epoch in which each user's `interference` was measured, `[users]`; 0 for never."""
        return self._users.measured_in.copy()

    @property
    def recent_noise(self) -> Floats:
        """Each user's recent noise plus interference, in units of the noise, `[users]`.

        It is a running geometric mean of 1 + `interference` over the epochs in which the user was
        served, with the weight 0.3 on the newest. A user who has not been served has the median of
        those who have, or 1 if nobody has.
        """
        return self._users.recent_noise()

    def scheduling_problem(self) -> SchedulingProblem:
        """Return the `SchedulingProblem` that the scheduler is given in this epoch.

        If the scenario sets `scheduling.interference_as_noise`, each of its channels is divided by
        the square root of that user's `recent_noise`.
        """
        return self._users.scheduling_problem()

    def schedule(self, problem: SchedulingProblem | None = None) -> Indices:
        """Run the scenario's scheduler on the users who have data: stage II of the paper.

        Under `scheduling.lead_epochs`, it chooses for a later epoch, with the weights and waits
        that the problem will have by then. What comes back are the users who were chosen for this
        one.

        Args:
            problem: The problem to give it; by default, `scheduling_problem()`.

        Returns:
            The rows of the users to serve, `[scheduled]`. It is empty if none has data.
        """
        log = self._log()
        log.used_scheduler = True
        log.watch.switch("schedule")
        if log.imposed_users is not None:
            users = log.imposed_users.copy()
        else:  # a built-in scheduler changes no array, and a plug-in is given copies
            problem = problem or self._users.scheduling_problem(shared=True)
            users = self._schedule_ahead(problem) if self._plans.lead else self._choose(problem)
        log.watch.switch("beamform")
        return users

    def _choose(self, problem: SchedulingProblem) -> Indices:
        """Run the scheduler on those of the problem's users who have data."""
        count = len(problem.weights)
        if self.settings.budget_ms is not None and count == len(self._users.weights):
            (rows,) = self._users.backlog_bits.nonzero()
            return rows[self._scheduler(among(problem, rows))] if len(rows) else rows
        return self._scheduler(problem).copy() if count else np.empty(0, np.int64)

    def _schedule_ahead(self, problem: SchedulingProblem) -> Indices:
        """Plan a later epoch, and return this one's users who are still here and have data."""
        plans, state, epoch = self._plans, self._users, self.epoch
        if len(problem.weights) != len(state.numbers):
            raise ValueError("under scheduling.lead_epochs, a problem must keep all of its users")
        if (due := plans.get(epoch)) is None or not plans.bind:
            due = plans.add(epoch, state.numbers[self._choose(problem)])
        later = plans.ahead(problem, epoch, state.numbers, state.service_shares())
        plans.add(epoch + plans.lead, state.numbers[self._choose(later)])
        rows = rows_in(state.numbers, due.numbers)
        kept = rows >= 0
        kept[kept] = state.backlog_bits[rows[kept]] > 0
        log = self._log()
        log.scheduled = rows[kept]
        if due.packed and self.settings.neighbours:
            announced = np.frombuffer(due.packed, np.uint8).reshape(len(rows), -1)
            log.published.append((rows[kept], announced[kept].tobytes()))
        return rows[kept]

    def locations_of(self, users: ArrayLike) -> Locations:
        """Pack the tracked places of `users` for the backhaul, at 4 bytes a user.

        Under `scheduling.lead_epochs`, `users` must be those that `schedule` gave. The message then
        has the users who were chosen for the later epoch, at the places predicted for it.

        Args:
            users: `[scheduled]`. The rows of the users.

        Returns:
            A message to yield, alone or inside a larger one. A receiver finds it as an array,
            `[scheduled, 2]`, in m, rounded to 5 cm. It includes any error that the scenario adds
            with `sensing.added_location_error_m`.

        Raises:
            ValueError: `users` are not distinct rows.
        """
        chosen, settings = checked_users(users, len(self._users.weights)), self.settings
        tracker, log, lead = self._users.tracker, self._log(), self._plans.lead
        planned = self._plans.get(self.epoch + lead) if lead else None
        if lead and (planned is None or set(chosen.tolist()) != set(log.scheduled.tolist())):
            raise ValueError("scheduling.lead_epochs announces only the users of station.schedule")
        chosen = rows_in(self._users.numbers, planned.numbers) if planned else chosen
        places = tracker.places_of(chosen)
        if planned:
            places += tracker.velocities[chosen] * (lead * settings.timing.epoch_ms / 1000)
        if error_m := settings.sensing.added_location_error_m:
            rng = np.random.default_rng([self.epoch, self.cell, 0, settings.backhaul_seed])
            places = rng.normal(places, error_m)
        packed = pack_places(places, self.site)
        if planned:
            planned.packed = packed
        elif settings.neighbours:
            log.published.append((chosen, packed))
        return Locations(packed)

    def ask_csi(self, users: ArrayLike, subbands: bool = False) -> CsiRequest:
        """Return a request for true inter-cell channels, for a perfect-CSI baseline to yield.

        Yielding it is no round, and costs no backhaul. It may be done once an epoch. What comes
        back depends on the `inter_cell_csi` that the scheme declares:

        - "outgoing": the channels from this site to all its neighbours' scheduled users,
          `[their users, antennas]`. The scheme must ask in every epoch, before its first round.
        - "incoming": the channels from every site to `users`, `[scheduled, cells, antennas]`.

        Args:
            users: `[scheduled]`. The rows of this cell's scheduled users.
            subbands: If True, the answer has a first axis more, for the sounded subbands. If not,
                each link has its principal direction, as in `channels`.

        Raises:
            ValueError: `users` are not distinct rows, or are more than `max_users`.
        """
        chosen = checked_users(users, len(self._users.weights), self.settings.max_users)
        return CsiRequest(chosen, subbands)

    def count_peers(self, stale: int = 0, missing: int = 0) -> None:
        """Set this epoch's `stale_peers` and `missing_peers` in the results.

        By default they follow from the ages of the messages heard. Call this where those would
        mislead, as when a central unit's new answer was made from old messages.

        Args:
            stale: The number of peers whose information was from an earlier epoch.
            missing: The number of peers of whom there was none.
        """
        self._log().peer_counts = max(int(stale), 0), max(int(missing), 0)

    def beamforming_problem(
        self, users: ArrayLike, leakage: ArrayLike | None = None
    ) -> BeamformingProblem:
        """Return the `BeamformingProblem` of serving `users` in this epoch.

        Args:
            users: `[scheduled]`. The rows of the users to serve.
            leakage: `[antennas, antennas]`. The matrix D, as `map.leakage` gives it. None ignores
                the other cells.

        Raises:
            ValueError: `users` are not distinct rows, or `leakage` has a wrong shape or value.
        """
        shape = (self.antennas, self.antennas)
        if leakage is None:
            D = np.zeros(shape, complex)
        else:
            D = checked_array(leakage, "leakage", complex, shape)
        chosen = checked_users(users, len(self._users.weights))
        return self._users.beamforming_problem(chosen, D, self.deadline)

    def solve(self, problem: BeamformingProblem) -> Complexes:
        """Run the node's beamformer.

        That is the scenario's `beamforming.beamformer`, or else the one that the scheme declares.
        On a hybrid array, a built-in one then fits the phase shifters to its beams, and solves
        again for the digital part. So the array can send what it returns.

        Args:
            problem: One from `beamforming_problem`, perhaps altered with `dataclasses.replace`.

        Returns:
            The beams, `[antennas, scheduled]`, complex, of total power at most 1.
        """
        log = self._log()
        log.used_beamformer = True
        log.watch.switch("beamform")
        if not len(problem.weights):
            return np.empty((self.antennas, 0), complex)
        if self._scheme_is_plug_in:  # a built-in one's leakage is a sum of powers
            check_leakage(problem)
        if len(self._users.subband_channels) > 1:
            if self._scheme_is_plug_in:
                problem = replace(problem)  # which settles its subbands, after any change in place
            log.solved_flat |= len(problem.subband_channels) == 1
        radio = self.settings.radio
        if (
            not radio.is_hybrid
            or self._beamformer_is_plug_in
            or len(problem.weights) > radio.chains
        ):
            return self._beamformer(problem)
        beams, log.stage = solve_hybrid(self._beamformer, problem, radio.chains, radio.phase_bits)
        return beams

    @property
    def _stage(self) -> AnalogStage | None:
        """The phase shifters that `solve` has chosen in this epoch, for the built-in schemes."""
        return self._log().stage

    def beamform(self, users: ArrayLike, leakage: ArrayLike | None = None) -> Transmission:
        """Pose the `beamforming_problem` of `users` and `solve` it: stage IV of the paper.

        Args:
            users: `[scheduled]`. The rows of the users to serve.
            leakage: `[antennas, antennas]`. The matrix D, as `map.leakage` gives it. None ignores
                the other cells.

        Returns:
            The users with their beams, `[antennas, scheduled]`, ready for the scheme to return.

        Raises:
            ValueError: `users` are not distinct rows, or `leakage` has a wrong shape or value.
        """
        beams = self.solve(self.beamforming_problem(users, leakage))
        return Transmission(np.array(users, np.int64), beams)
