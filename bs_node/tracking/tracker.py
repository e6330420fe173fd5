"""The tracks of one cell's users, and which of them need a new fix."""

import numpy as np

from bs_node.tracking import kalman
from sduscb.geometry import Flags, Floats, Indices, Site
from sduscb.roster import carry
from sduscb.scenario.node import Sensing

_LOST_SPREAD_M = 20.0  # a track whose place is this uncertain is lost


class Tracker:
    """It starts with no users, at `epoch`.

    An array cannot tell a place from its mirror image behind it, so the track of every user in
    sight is kept in front.

    Attributes:
        line_of_sight: `[num_users]`. Who gives echoes. The others report a fix now and then.
    """

    def __init__(self, site: Site, sensing: Sensing, epoch_s: float, epoch: int = 0) -> None:
        self._sensing, self._epoch_s, self._epoch = sensing, epoch_s, epoch
        self._array = np.array([site.x_m, site.y_m, site.height_m, *site.axes[0]])
        self._echo_variances = np.square(sensing.error_constants)
        self._states, self._covariances = np.empty((0, 4)), np.empty((0, 4, 4))
        self._heard: Indices = np.empty(0, np.int64)
        self._diverged: Flags = np.empty(0, bool)
        self.line_of_sight: Flags = np.empty(0, bool)

    @property
    def places(self) -> Floats:
        """`[num_users, 2]`, `[m]`."""
        return self._states[:, :2]

    def places_of(self, users: Indices) -> Floats:
        """A new array, `[len(users), 2]`, `[m]`."""
        return self._states[:, :2].take(users, axis=0)

    @property
    def velocities(self) -> Floats:
        """`[num_users, 2]`, `[m/s]`."""
        return self._states[:, 2:]

    def regroup(self, rows: Indices) -> None:
        """User k takes over the track `rows[k]`. At −1 it is new, and is lost until it has a fix."""
        self._states, self._covariances = carry(self._states, rows), carry(self._covariances, rows)
        self._heard, self.line_of_sight = carry(self._heard, rows), carry(self.line_of_sight, rows)
        self._diverged = carry(self._diverged, rows) | (rows < 0)

    def predict(self, epoch: int) -> None:
        """Move every track on to `epoch`."""
        if epoch > self._epoch:
            seconds, self._epoch = (epoch - self._epoch) * self._epoch_s, epoch
            acceleration = self._sensing.tracker_acceleration_mps2
            kalman.predict(self._states, self._covariances, seconds, acceleration)
            self._keep_in_front()

    def fuse(self, users: Indices, echoes: Floats) -> None:
        """Correct `users` by this epoch's `echoes`: rows of range, cone angle, range rate and SINR."""
        when = self._heard, self._epoch, self._epoch_s
        kalman.fuse_echoes(
            self._states, self._covariances, users, echoes, *when, self._array, self._echo_variances
        )
        self._keep_in_front()

    def wanting_fixes(self, epoch: int) -> Flags:
        """Who should report a fix in `epoch`: the long unheard, and those whose tracks are lost."""
        return ~self._doubtful(epoch)[1]

    def take_fixes(self, users: Indices, fixes: Floats) -> Flags:
        """Take the places that `users` report, `[n, 2]`. Returns whose tracks start again there.

        A fix corrects a sound track of a user without a line of sight, and replaces any other.
        """
        afresh, variance = (
            (self._doubtful(self._epoch)[0] | self.line_of_sight)[users],
            self._sensing.access_fix_m**2,
        )
        gaps_s = np.maximum(self._epoch - self._heard[users], 1) * self._epoch_s
        kalman.fuse_fixes(self._states, self._covariances, users, fixes, gaps_s, afresh, variance)
        self._diverged[users], self._heard[users] = False, self._epoch
        self._keep_in_front()
        return afresh

    def _doubtful(self, epoch: int) -> tuple[Flags, Flags]:
        sensing = self._sensing
        return kalman.doubtful(
            self._covariances,
            self._diverged,
            _LOST_SPREAD_M**2 + 4 * sensing.access_fix_m**2,
            self._heard,
            self.line_of_sight,
            epoch - 1 - sensing.reattach_after_s / self._epoch_s - 1e-9,  # one echo is yet to come
            epoch - sensing.blocked_fix_s / self._epoch_s + 1e-9,
        )

    def _keep_in_front(self) -> None:
        kalman.keep_in_front(
            self._states, self._covariances, self.line_of_sight, self._diverged, self._array
        )
