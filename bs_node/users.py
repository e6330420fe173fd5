"""What a node remembers of its own users, and the scheduling and beamforming problems they pose."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bs_node.beamforming.problem import BeamformingProblem
from bs_node.scheduling.problem import SchedulingProblem
from bs_node.subbands import principal_directions
from bs_node.tracking.tracker import Tracker
from sduscb.arrays import IndexVector, Vector
from sduscb.compiled import compiled_exactly
from sduscb.compiled.linear import beam_sinr
from sduscb.echo import EchoModel
from sduscb.geometry import Complexes, Floats, Indices
from sduscb.protocol.messages import NodeWelcome, Observation
from sduscb.roster import carry_over, rows_in

_NEWEST_WEIGHT = 0.3  # of the newest value, in the running mean of the interference
_SENSING_SLACK = 1e-3  # beams meet the sensing limit if they miss it by less than this share


class UserState:
    """One cell's tracks, channels, weights and waiting times, as of the last `observe`.

    Every array has a row for each user that the cell has, and a user who leaves is forgotten. An
    argument `users` holds such rows.

    Attributes:
        cell: The cell's number.
        epoch: The epoch last observed; 0 before the first.
        min_sensing_sinr: The echo SINR that the scheme's beams are held to, linear; 0 is no limit.
        tracker: The users' places and velocities.
        numbers: `[users]`, ascending. Each user's number, which it keeps for the whole run.
        subband_channels: `[subbands, users, antennas]`, with the noise and the power scaled to 1.
        channels: `[users, antennas]`. Their principal directions.
        weights: `[users]`. The proportional-fair weights 1/R̂.
        interference: `[users]`. The power from other cells, divided by the noise, when each user
            was last served; 0 before that.
        measured_in: `[users]`. The epoch of that measurement, or 0.
        backlog_bits: `[users]`. The data that waits for each; infinite with full buffers.
        head_age_ms: `[users]`. The age of each one's oldest packet.
        reattached: How many tracks were lost, and have started again in this epoch.
    """

    def __init__(self, settings: NodeWelcome, cell: int, min_sensing_sinr: float) -> None:
        self.cell, self.epoch, self.min_sensing_sinr = cell, 0, min_sensing_sinr
        self.tracker = Tracker(settings.site, settings.sensing, settings.timing.epoch_ms / 1000)
        self.numbers: Indices = np.empty(0, np.int64)
        self.measured_in: Indices = np.empty(0, np.int64)
        self.interference: Floats = np.empty(0)
        self.backlog_bits: Floats = np.empty(0)
        self.head_age_ms: Floats = np.empty(0)
        self.reattached = 0
        self._settings = settings
        self._echoes = EchoModel(settings.site, settings.radio, settings.sensing)
        # The users of this epoch's last beamforming problem, and the echoes expected of them.
        self._expected: tuple[bytes, Complexes, Floats] | None = None
        self._log_noise: Floats = np.empty(0)
        self._rate_sums: Floats = np.empty(0)
        self._last_rates: Floats = np.empty(0)  # when each was last served, or 0
        self._served_sum = self._epochs_done = 0
        self._waited: Indices = np.empty(0, np.int64)
        self._previous: Indices = np.empty(0, np.int64)
        # For each neighbour, the epoch of its newest locations, and those locations.
        self._neighbour_places: dict[int, tuple[int, Floats]] = {}

    def tracked(self, epoch: int) -> Indices:
        """Return the numbers of the users from whom the node needs no fix in `epoch`."""
        return self.numbers[~self.tracker.needs_fix(epoch)]

    def observe(self, seen: Observation) -> None:
        """Run stage I: take in an epoch's measurements, and update the tracks and the weights.

        A user's weight is 1/R̂. Its average rate R̂, Eq. (6), counts only the epochs in which it
        was present and had data, so idling earns it nothing. A prior keeps the weight finite:

            R̂ = (sum of its rates + `scheduling.rate_prior`) / (epochs so far + 1)
        """
        tracker, served, echoes, arrivals = self.tracker, seen.served, seen.echoes, 0
        if seen.users.tobytes() != self.numbers.tobytes():
            rows = rows_in(self.numbers, seen.users)
            self._reindex(seen.users, rows)
            arrivals = int((rows < 0).sum())
            echoes = echoes * (rows[served, None] >= 0)  # a new user has no track to correct
        if len(served):  # the echoes are those of the epoch before
            tracker.predict(seen.epoch - 1)
            tracker.fuse_echoes(served, echoes)
        tracker.predict(seen.epoch)
        self.reattached = 0
        if len(seen.fix_users):
            restarted = int(tracker.fuse_fixes(seen.fix_users, seen.fixes).sum())
            self.reattached = max(restarted - arrivals, 0)
        tracker.line_of_sight = seen.line_of_sight

        self.weights: Floats = _note_service(
            self.interference,
            self._log_noise,
            self.measured_in,
            self._rate_sums,
            self._last_rates,
            served,
            seen.interference,
            seen.epoch - 1,
            seen.rate_sums,
            self._settings.scheduling.rate_prior,
            seen.epochs_present,
        )
        self.epoch, self.subband_channels, self._expected = seen.epoch, seen.channels, None
        flat = len(seen.channels) == 1
        self.channels = seen.channels[0].copy() if flat else principal_directions(seen.channels)
        if seen.queues is not None:
            self.backlog_bits, self.head_age_ms = np.ascontiguousarray(seen.queues.T)
            self._waited *= self.backlog_bits > 0
        elif len(self.backlog_bits) != len(seen.users):
            self.backlog_bits, self.head_age_ms = (
                np.full(len(seen.users), np.inf),
                np.zeros(len(seen.users)),
            )

    def recent_noise(self) -> Floats:
        """Return N̂, `[users]`: the running geometric mean of 1 + each user's interference.

        A user who has not been served gets the median of those who have, or 1 if nobody has.
        """
        measured, noise = self.measured_in > 0, np.exp(self._log_noise)
        return np.where(measured, noise, np.median(noise[measured]) if measured.any() else 1.0)

    def service_shares(self) -> Floats:
        """Return by what share one more service would raise each user's sum of rates, `[users]`.

        A user is expected to get what it last got; or else the mean of the others, or 1 bit/s/Hz.
        """
        rates = self._last_rates
        known = [rate for rate in rates.tolist() if rate > 0]
        usual = sum(known) / len(known) if known else 1.0
        shares: Floats = np.where(rates > 0, rates, usual) / self._rate_sums
        return shares

    def usually_served(self) -> float:
        """Return how many users a cell like this one serves in an epoch.

        That is the cap; or with finite data, the mean that this cell has served so far.
        """
        if self._settings.budget_ms is not None:
            return self._served_sum / max(self._epochs_done, 1)
        everyone = self._settings.scheduling.scheduler == "all"
        return len(self.numbers) if everyone else self._settings.max_users

    def remember_places(self, places: dict[int, Floats], ages: dict[int, int]) -> None:
        """Remember the `places` that neighbours sent `ages` epochs ago, unless newer are known."""
        known = self._neighbour_places
        for neighbour, theirs in places.items():
            sent = self.epoch - ages[neighbour]
            if neighbour not in known or sent >= known[neighbour][0]:
                known[neighbour] = sent, theirs

    def scheduling_problem(self, shared: bool = False) -> SchedulingProblem:
        """Return this epoch's scheduling problem.

        It has copies of all the arrays, unless they are `shared` with a caller that changes none.
        """
        limits, own = self._settings.scheduling, np.asarray if shared else np.ndarray.copy
        oldest = self.epoch - 1 - self._settings.timing.location_max_age_epochs
        wideband: Any = own(self.subband_channels) if len(self.subband_channels) > 1 else None
        problem = SchedulingProblem(
            channels=own(self.channels),
            weights=own(self.weights),
            waited=own(self._waited),
            previous=own(self._previous),
            max_users=limits.max_users,
            starvation_epochs=limits.starvation_epochs,
            array_rows=self._settings.radio.array_rows,
            cell=self.cell,
            epoch=self.epoch,
            places=own(self.tracker.places),
            interference=own(self.interference),
            neighbour_places={
                cell: own(places)
                for cell, (sent, places) in sorted(self._neighbour_places.items())
                if sent >= oldest
            },
            user_numbers=own(self.numbers),
            line_of_sight=own(self.tracker.line_of_sight),
            subband_channels=wideband,
            backlog_bits=own(self.backlog_bits),
            head_age_ms=own(self.head_age_ms),
            budget_ms=self._settings.budget_ms,
        )
        if not limits.interference_as_noise:
            return problem
        return replace(problem, channels=self.channels / np.sqrt(self.recent_noise())[:, None])

    def beamforming_problem(
        self, users: Indices, leakage: Complexes, deadline: float | None
    ) -> BeamformingProblem:
        """Return the problem of serving `users`, with the echoes expected from their tracks.

        `leakage` is D, `[antennas, antennas]`, and `deadline` is on `time.monotonic()`.
        """
        directions, echo_noise = self._expected_echoes(users)
        subbands: Any = None
        if len(self.subband_channels) > 1:
            subbands = self.subband_channels.take(users, axis=1)
        return BeamformingProblem(
            self.channels.take(users, axis=0),
            leakage,
            self.weights[users],
            directions.copy(),
            echo_noise.copy(),
            self.min_sensing_sinr,
            deadline,
            self.tracker.line_of_sight[users],
            subbands,
        )

    def _expected_echoes(self, users: Indices) -> tuple[Complexes, Floats]:
        """Return the steering vectors and the noise terms of the echoes of `users`, uncopied."""
        if self._expected is None or self._expected[0] != users.tobytes():
            self._expected = users.tobytes(), *self._echoes.at(self.tracker.places_of(users))
        return self._expected[1:]

    def misses_sensing_limit(self, users: Indices, beams: Complexes) -> bool:
        """Return whether `beams` leave the echo of any of `users` in sight below the limit."""
        if not self.min_sensing_sinr:
            return False
        directions, echo_noise = self._expected_echoes(users)
        sinr = beam_sinr(directions, beams, echo_noise)[self.tracker.line_of_sight[users]].tolist()
        return bool(min(sinr, default=math.inf) < self.min_sensing_sinr * (1 - _SENSING_SLACK))

    def note_served(self, users: Indices) -> None:
        """End an epoch in which `users` were served, and count a wait for the others with data."""
        self._waited += self.backlog_bits > 0
        self._waited[users] = 0
        self._previous = users
        self._served_sum, self._epochs_done = self._served_sum + len(users), self._epochs_done + 1

    def _reindex(self, numbers: Indices, rows: Indices) -> None:
        """Change to the users with these `numbers`. `rows` has each one's old row, or −1."""
        previous = rows_in(numbers, self.numbers[self._previous])
        self.numbers, self._previous = numbers, previous[previous >= 0]
        self._waited, self.measured_in = (
            carry_over(self._waited, rows),
            carry_over(self.measured_in, rows),
        )
        self.interference = carry_over(self.interference, rows)
        self._log_noise = carry_over(self._log_noise, rows)
        self._rate_sums = carry_over(self._rate_sums, rows)
        self._last_rates = carry_over(self._last_rates, rows)
        self.tracker.reindex(rows)


@compiled_exactly
def _note_service(
    interference: Vector,
    log_noise: Vector,
    measured_in: IndexVector,
    rate_sums: Vector,
    last_rates: Vector,
    served: IndexVector,
    measured: Vector,
    epoch: int,
    new_sums: Vector,
    prior: float,
    epochs_present: IndexVector,
) -> Vector:
    """Bring the first five arrays, each `[users]`, up to date in place, and return the weights.

    `log_noise` is the running mean of ln(1 + interference), and `rate_sums` includes the `prior`.
    The users who were `served` in `epoch` have `measured` their interference, both `[scheduled]`.
    """
    for row, user in enumerate(served):
        share = _NEWEST_WEIGHT if measured_in[user] else 1.0
        log_noise[user] += share * (math.log1p(measured[row]) - log_noise[user])
        interference[user], measured_in[user] = measured[row], epoch
        last_rates[user] = new_sums[user] + prior - rate_sums[user] if rate_sums[user] > 0 else 0.0
    weights = np.empty(len(rate_sums))
    for user in range(len(weights)):
        rate_sums[user] = new_sums[user] + prior
        weights[user] = (epochs_present[user] + 1) / rate_sums[user]
    return weights
