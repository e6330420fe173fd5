"""What a node remembers of its own users, and the problems that it poses from that."""

import numpy as np

from bs_node.beamforming.problem import BeamformingProblem
from bs_node.scheduling.problem import SchedulingProblem
from bs_node.tracker import Tracker
from sduscb.geometry import Complexes, Floats, Indices, steering
from sduscb.protocol.messages import NodeWelcome, Observation
from sduscb.scenario.names import SCHEMES

_TRACK_LIFE_S = 0.5  # after a longer absence the users attach afresh


class Cell:
    """`observe` comes first in every epoch."""

    def __init__(self, settings: NodeWelcome) -> None:
        self._settings = settings
        self._echo_noise = settings.sensing.echo_noise_at_1m(settings.radio)
        self._min_sinr = settings.sensing.min_sinr if SCHEMES[settings.scheme].senses else 0.0
        self._epoch = 0
        self._previous: Indices = np.empty(0, np.int64)

    def needs_fixes(self, epoch: int) -> bool:
        missed_s = (epoch - self._epoch - 1) * self._settings.timing.epoch_ms / 1000
        return not self._epoch or missed_s > _TRACK_LIFE_S

    def observe(self, seen: Observation) -> None:
        """Track the users, and weigh each by 1/R̂ with R̂ = (its sum of rates + prior) / (epochs so far + 1)."""
        settings = self._settings
        if seen.fixes is not None:
            self._tracker = Tracker(
                settings.site, settings.sensing, settings.timing.epoch_ms / 1000, seen.fixes, seen.epoch
            )
            self._waited = np.zeros(len(seen.fixes), np.int64)
        elif len(seen.echo_users):
            self._tracker.predict(seen.epoch - 1)
            self._tracker.fuse(seen.echo_users, seen.echoes)
        self._tracker.predict(seen.epoch)
        self._epoch, self._channels = seen.epoch, seen.channels
        self.weights: Floats = seen.epoch / (seen.rate_sums + settings.scheduling.rate_prior)

    def places(self, users: Indices) -> Floats:
        return self._tracker.places[users]

    def scheduling_problem(self) -> SchedulingProblem:
        limits = self._settings.scheduling
        return SchedulingProblem(
            self._channels.copy(),
            self.weights.copy(),
            self._waited.copy(),
            self._previous,
            limits.max_users,
            limits.starvation_epochs,
        )

    def beamforming_problem(self, users: Indices, leakage: Complexes, deadline: float | None) -> BeamformingProblem:
        slant, sines = self._settings.site.range_and_sine(self.places(users))
        directions, echo_noise = (
            steering(sines, self._settings.antennas),
            self._echo_noise * np.maximum(slant, 1) ** 2,
        )
        return BeamformingProblem(
            self._channels[users],
            leakage,
            self.weights[users],
            directions,
            echo_noise,
            self._min_sinr,
            deadline,
        )

    def serve(self, users: Indices) -> None:
        self._waited += 1
        self._waited[users] = 0
        self._previous = users
