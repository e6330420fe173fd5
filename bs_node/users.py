"""What a node remembers of its own users, and the problems that it poses from that."""

import numpy as np

from bs_node.beamforming.problem import BeamformingProblem
from bs_node.scheduling.problem import SchedulingProblem
from bs_node.tracker import Tracker
from sduscb.echo import echo_model
from sduscb.geometry import Complexes, Floats, Indices
from sduscb.protocol.messages import NodeWelcome, Observation

_NEWEST_SHARE = 0.3  # of a running mean of the interference


class UserState:
    """One cell's tracks, channels, weights and waiting times, as of the last `observe`.

    `min_sensing_sinr` is the limit that the scheme's beams are held to; 0 is none.
    """

    def __init__(self, settings: NodeWelcome, cell: int, min_sensing_sinr: float) -> None:
        self.cell, self.epoch, self._settings, self.min_sensing_sinr = cell, 0, settings, min_sensing_sinr
        self._previous: Indices = np.empty(0, np.int64)
        self._neighbour_places: dict[int, tuple[int, Floats]] = {}  # with the epoch in which they were sent

    def fixes_needed(self, epoch: int) -> Indices | None:
        """The users from whom the node needs an access fix in `epoch`. None is all, before it has any tracks."""
        return self.tracker.lost(epoch) if self.epoch else None

    def observe(self, seen: Observation) -> None:
        """Stage I. Track the users, and weigh each by 1/R̂, with R̂ = (sum of rates + prior) / (epochs so far + 1)."""
        settings = self._settings
        if not self.epoch:
            epoch_s, count = settings.timing.epoch_ms / 1000, len(seen.channels)
            self.tracker = Tracker(settings.site, settings.sensing, epoch_s, seen.fixes, seen.epoch)
            self._waited = np.zeros(count, np.int64)
            self.interference: Floats = np.zeros(count)
            self._log_noise = np.zeros(count)
            self.measured_in: Indices = np.zeros(count, np.int64)
        elif len(seen.echo_users):
            self.tracker.predict(seen.epoch - 1)
            self.tracker.fuse(seen.echo_users, seen.echoes)
        self.tracker.predict(seen.epoch)
        self.reattached = len(seen.fix_users) if self.epoch else 0
        if self.reattached:
            self.tracker.attach(seen.fix_users, seen.fixes)
        share = np.where(self.measured_in[seen.echo_users] > 0, _NEWEST_SHARE, 1.0)
        self._log_noise[seen.echo_users] += share * (np.log1p(seen.interference) - self._log_noise[seen.echo_users])
        self.interference[seen.echo_users], self.measured_in[seen.echo_users] = seen.interference, seen.epoch - 1
        self.epoch, self.channels = seen.epoch, np.ascontiguousarray(seen.channels)
        self.weights: Floats = seen.epoch / (seen.rate_sums + settings.scheduling.rate_prior)

    def recent_noise(self) -> Floats:
        """N̂, `[num_users]`: the running geometric mean of 1 + each user's interference, or the cell's median."""
        measured, noise = self.measured_in > 0, np.exp(self._log_noise)
        return np.where(measured, noise, np.median(noise[measured]) if measured.any() else 1.0)

    def hear_places(self, neighbour: int, epoch: int, places: Floats) -> None:
        """Remember the locations that `neighbour` sent in `epoch`, unless newer ones are known."""
        if epoch >= self._neighbour_places.get(neighbour, (0,))[0]:
            self._neighbour_places[neighbour] = epoch, places

    def scheduling_problem(self) -> SchedulingProblem:
        limits, oldest = self._settings.scheduling, self.epoch - 1 - self._settings.timing.location_max_age_epochs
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
                cell: places.copy() for cell, (sent, places) in sorted(self._neighbour_places.items()) if sent >= oldest
            },
        )

    def beamforming_problem(self, users: Indices, leakage: Complexes, deadline: float | None) -> BeamformingProblem:
        directions, echo_noise = self.echo_model(users)
        return BeamformingProblem(
            self.channels[users], leakage, self.weights[users], directions, echo_noise, self.min_sensing_sinr, deadline
        )

    def echo_model(self, users: Indices) -> tuple[Complexes, Floats]:
        """The steering vectors towards the tracks of `users`, and the noise of their echoes."""
        settings = self._settings
        return echo_model(settings.site, settings.radio, settings.sensing, self.tracker.places[users])

    def serve(self, users: Indices) -> None:
        """End the epoch, in which `users` were served."""
        self._waited += 1
        self._waited[users] = 0
        self._previous = users
