"""The tracks of one cell's users, and which of them need a new fix."""

import numpy as np

from bs_node.tracking import kalman
from sduscb.geometry import Flags, Floats, Indices, Site
from sduscb.roster import carry_over
from sduscb.scenario.node import Sensing

_LOST_SPREAD_M = 20.0  # a track whose place is this uncertain is lost


class Tracker:
    """Estimates the place and velocity of each user of one cell, with a Kalman filter for each.

    It starts with no users. A track begins at a fix, which is a place that the user reports, and
    is then corrected by echoes. An array cannot tell a place from its mirror image behind it, so
    the track of every user in sight is kept in front.

    Args:
        site: Where the array stands and faces.
        sensing: The errors of echoes and fixes, and the filter's settings.
        epoch_s: The length of an epoch, in s.
        epoch: The epoch at which to start.

    Attributes:
        line_of_sight: `[users]`. Who gives echoes. The others report a fix from time to time.

    Example:
        A new user reports that it is 50 m ahead of the array, and its echo shows it moving away
        at 10 m/s. After 25 epochs of 20 ms, it is 5 m further on.

        >>> tracker = Tracker(Site(0, 0, 0, boresight_deg=0), Sensing(), epoch_s=0.02)
        >>> tracker.reindex(np.array([-1]))
        >>> tracker.line_of_sight[:] = True
        >>> user = np.array([0])
        >>> tracker.fuse_fixes(user, np.array([[50.0, 0.0]])).tolist()
        [True]
        >>> tracker.fuse_echoes(user, np.array([[50.0, 0.0, 10.0, 100.0]]))
        >>> tracker.predict(25)
        >>> tracker.places.round(2).tolist(), tracker.velocities.round(2).tolist()
        ([[55.0, 0.0]], [[10.0, 0.0]])
    """

    def __init__(self, site: Site, sensing: Sensing, epoch_s: float, epoch: int = 0) -> None:
        self._sensing, self._epoch_s, self._epoch = sensing, epoch_s, epoch
        self._pose = np.array([site.x_m, site.y_m, site.height_m, *site.axes[0]])
        self._echo_variances = np.square(sensing.error_constants)
        self._states, self._covariances = np.empty((0, 4)), np.empty((0, 4, 4))
        self._last_heard: Indices = np.empty(0, np.int64)
        self._diverged: Flags = np.empty(0, bool)
        self.line_of_sight: Flags = np.empty(0, bool)

    @property
    def places(self) -> Floats:
        """Each user's estimated (x, y), `[users, 2]`, in m. It is a view of the tracks."""
        return self._states[:, :2]

    def places_of(self, users: Indices) -> Floats:
        """Return the places of the rows `users` as a new array, `[len(users), 2]`, in m."""
        return self._states[:, :2].take(users, axis=0)

    @property
    def velocities(self) -> Floats:
        """Each user's estimated velocity, `[users, 2]`, in m/s. It is a view of the tracks."""
        return self._states[:, 2:]

    def reindex(self, rows: Indices) -> None:
        """Rearrange the tracks after users have come or gone.

        Args:
            rows: `[users]`. The old row of each user that the cell has. A new user has −1, and its
                track counts as lost until it has a fix.
        """
        self._states, self._covariances = (
            carry_over(self._states, rows),
            carry_over(self._covariances, rows),
        )
        self._last_heard = carry_over(self._last_heard, rows)
        self.line_of_sight = carry_over(self.line_of_sight, rows)
        self._diverged = carry_over(self._diverged, rows) | (rows < 0)

    def predict(self, epoch: int) -> None:
        """Move every track on to `epoch`, unless the tracks are already there or beyond it."""
        if epoch > self._epoch:
            seconds, self._epoch = (epoch - self._epoch) * self._epoch_s, epoch
            acceleration = self._sensing.tracker_acceleration_mps2
            kalman.predict(self._states, self._covariances, seconds, acceleration)
            self._keep_in_front()

    def fuse_echoes(self, users: Indices, echoes: Floats) -> None:
        """Correct tracks by the echoes of the epoch to which they were last moved.

        Args:
            users: `[n]`. The rows of the users who were served.
            echoes: `[n, 4]`. Range in m, cone angle in rad, range rate in m/s, and linear SINR. An
                SINR of 0 is no echo.
        """
        when = self._last_heard, self._epoch, self._epoch_s
        kalman.fuse_echoes(
            self._states, self._covariances, users, echoes, *when, self._pose, self._echo_variances
        )
        self._keep_in_front()

    def needs_fix(self, epoch: int) -> Flags:
        """Return who should report a fix in `epoch`, `[users]`: the long unheard, and the lost."""
        _, up_to_date = self._assess(epoch)
        return ~up_to_date

    def fuse_fixes(self, users: Indices, fixes: Floats) -> Flags:
        """Take in the places that users report.

        A fix corrects the track of a user without a line of sight, unless that track is lost. Any
        other track starts again at its fix.

        Args:
            users: `[n]`. The rows of the users who report.
            fixes: `[n, 2]`, in m.

        Returns:
            `[n]`. Whose tracks have started again.
        """
        lost, _ = self._assess(self._epoch)
        restart = (lost | self.line_of_sight)[users]
        variance = self._sensing.access_fix_m**2
        gaps_s = np.maximum(self._epoch - self._last_heard[users], 1) * self._epoch_s
        kalman.fuse_fixes(self._states, self._covariances, users, fixes, gaps_s, restart, variance)
        self._diverged[users], self._last_heard[users] = False, self._epoch
        self._keep_in_front()
        return restart

    def _assess(self, epoch: int) -> tuple[Flags, Flags]:
        """Return which tracks are lost, and which are up to date in `epoch`, each `[users]`."""
        sensing = self._sensing
        return kalman.assess_tracks(
            self._covariances,
            self._diverged,
            _LOST_SPREAD_M**2 + 4 * sensing.access_fix_m**2,
            self._last_heard,
            self.line_of_sight,
            epoch - 1 - sensing.reattach_after_s / self._epoch_s - 1e-9,  # one echo is yet to come
            epoch - sensing.blocked_fix_s / self._epoch_s + 1e-9,
        )

    def _keep_in_front(self) -> None:
        kalman.keep_in_front(
            self._states, self._covariances, self.line_of_sight, self._diverged, self._pose
        )
