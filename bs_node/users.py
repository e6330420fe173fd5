"""What a node remembers of its own users, and the problems that it poses from that."""

import math

import numpy as np

from bs_node.beamforming.problem import BeamformingProblem
from bs_node.scheduling.problem import SchedulingProblem
from bs_node.tracking.tracker import Tracker
from sduscb.arrays import IndexVector, Vector
from sduscb.compiled import compiled
from sduscb.compiled.linear import beam_sinr
from sduscb.echo import EchoModel
from sduscb.geometry import Complexes, Floats, Indices
from sduscb.protocol.messages import NodeWelcome, Observation
from sduscb.roster import carry, rows_in

_NEWEST_SHARE = 0.3  # of a running mean of the interference
_SENSING_SLACK = 1e-3  # beams meet the sensing limit if they miss it by less than this share


class UserState:
    """One cell's tracks, channels, weights and waiting times, as of the last `observe`.

    Every array has a row for each user that the cell has now, and a user who leaves is forgotten.

    Attributes:
        numbers: `[U]`, ascending. Each user's number, which it keeps for the whole run.
        min_sensing_sinr: The limit that the scheme's beams are held to; 0 is none.
        reattached: How many tracks were lost, and have started again in this epoch.
    """

    def __init__(self, settings: NodeWelcome, cell: int, min_sensing_sinr: float) -> None:
        self.cell, self.epoch, self.min_sensing_sinr = cell, 0, min_sensing_sinr
        self.tracker = Tracker(settings.site, settings.sensing, settings.timing.epoch_ms / 1000)
        self.numbers: Indices = np.empty(0, np.int64)
        self.measured_in: Indices = np.empty(0, np.int64)
        self.interference: Floats = np.empty(0)
        self.reattached = 0
        self._settings = settings
        self._echoes = EchoModel(settings.site, settings.radio, settings.sensing)
        self._log_noise: Floats = np.empty(0)
        self._waited: Indices = np.empty(0, np.int64)
        self._previous: Indices = np.empty(0, np.int64)
        self._neighbour_places: dict[
            int, tuple[int, Floats]
        ] = {}  # with the epoch of their sending

    def tracked(self, epoch: int) -> Indices:
        """The numbers of the users from whom the node needs no fix in `epoch`."""
        return self.numbers[~self.tracker.wanting_fixes(epoch)]

    def observe(self, seen: Observation) -> None:
        """Stage I. Track the users, and weigh each by 1/R̂.

        R̂ = (sum of rates + prior) / (epochs so far + 1), over the epochs in which it was present.
        """
        tracker, served, echoes, arrivals = self.tracker, seen.served, seen.echoes, 0
        if seen.users.tobytes() != self.numbers.tobytes():
            rows = rows_in(self.numbers, seen.users)
            self._regroup(seen.users, rows)
            arrivals, echoes = int((rows < 0).sum()), echoes * (rows[served, None] >= 0)
        if len(served):
            tracker.predict(seen.epoch - 1)
            tracker.fuse(served, echoes)
        tracker.predict(seen.epoch)
        self.reattached = 0
        if len(seen.fix_users):
            restarted = int(tracker.take_fixes(seen.fix_users, seen.fixes).sum())
            self.reattached = max(restarted - arrivals, 0)
        tracker.line_of_sight = seen.line_of_sight

        memory = self.interference, self._log_noise, self.measured_in
        _note_interference(*memory, served, seen.interference, seen.epoch - 1)
        self.epoch, self.channels = seen.epoch, seen.channels
        prior = self._settings.scheduling.rate_prior
        self.weights: Floats = (seen.epochs_present + 1) / (seen.rate_sums + prior)

    def recent_noise(self) -> Floats:
        """N̂, `[U]`: the running geometric mean of 1 + each user's interference, or the median."""
        measured, noise = self.measured_in > 0, np.exp(self._log_noise)
        return np.where(measured, noise, np.median(noise[measured]) if measured.any() else 1.0)

    def hear_places(self, neighbour: int, epoch: int, places: Floats) -> None:
        """Remember the locations that `neighbour` sent in `epoch`, unless newer ones are known."""
        if epoch >= self._neighbour_places.get(neighbour, (0,))[0]:
            self._neighbour_places[neighbour] = epoch, places

    def scheduling_problem(self) -> SchedulingProblem:
        """This epoch's, with arrays of its own."""
        limits = self._settings.scheduling
        oldest = self.epoch - 1 - self._settings.timing.location_max_age_epochs
        return SchedulingProblem(
            channels=self.channels / np.sqrt(self.recent_noise())[:, None]
            if limits.interference_as_noise
            else self.channels.copy(),
            weights=self.weights.copy(),
            waited=self._waited.copy(),
            previous=self._previous.copy(),
            max_users=limits.max_users,
            starvation_epochs=limits.starvation_epochs,
            array_rows=self._settings.radio.array_rows,
            cell=self.cell,
            epoch=self.epoch,
            places=self.tracker.places.copy(),
            interference=self.interference.copy(),
            neighbour_places={
                cell: places.copy()
                for cell, (sent, places) in sorted(self._neighbour_places.items())
                if sent >= oldest
            },
            user_numbers=self.numbers.copy(),
            line_of_sight=self.tracker.line_of_sight.copy(),
        )

    def beamforming_problem(
        self, users: Indices, leakage: Complexes, deadline: float | None
    ) -> BeamformingProblem:
        """That of serving the rows `users`, with the echoes expected from their tracks."""
        directions, echo_noise = self._echoes.at(self.tracker.places_of(users))
        return BeamformingProblem(
            self.channels.take(users, axis=0),
            leakage,
            self.weights[users],
            directions,
            echo_noise,
            self.min_sensing_sinr,
            deadline,
            self.tracker.line_of_sight[users],
        )

    def misses_sensing_limit(self, users: Indices, beams: Complexes) -> bool:
        """Whether `beams` leave the echo of one of `users` who is in sight below the limit."""
        if not self.min_sensing_sinr:
            return False
        directions, echo_noise = self._echoes.at(self.tracker.places_of(users))
        sinr = beam_sinr(directions, beams, echo_noise)[self.tracker.line_of_sight[users]].tolist()
        return bool(min(sinr, default=math.inf) < self.min_sensing_sinr * (1 - _SENSING_SLACK))

    def serve(self, users: Indices) -> None:
        """End the epoch, in which `users` were served."""
        self._waited += 1
        self._waited[users] = 0
        self._previous = users

    def _regroup(self, numbers: Indices, rows: Indices) -> None:
        previous = rows_in(numbers, self.numbers[self._previous])
        self.numbers, self._previous = numbers, previous[previous >= 0]
        self._waited, self.measured_in = carry(self._waited, rows), carry(self.measured_in, rows)
        self.interference = carry(self.interference, rows)
        self._log_noise = carry(self._log_noise, rows)
        self.tracker.regroup(rows)


@compiled
def _note_interference(
    last: Vector,
    log_noise: Vector,
    measured_in: IndexVector,
    users: IndexVector,
    measured: Vector,
    epoch: int,
) -> None:
    """Keep what `users` have `measured`, and the running mean of ln(1 + that), in place."""
    for row, user in enumerate(users):
        share = _NEWEST_SHARE if measured_in[user] else 1.0
        log_noise[user] += share * (math.log1p(measured[row]) - log_noise[user])
        last[user], measured_in[user] = measured[row], epoch
