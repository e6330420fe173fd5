"""The plain NumPy reference for `bs_node.tracking`, for users who all have a line of sight."""

import numpy as np

from sduscb.geometry import Floats, Indices, Site
from sduscb.scenario.node import Sensing

_UNKNOWN_SPEED_MPS = 30.0  # spread of a velocity on each axis, at first and after a turn
_TURN_GATE = 21.0  # a χ² of 3 degrees of freedom exceeds it once in 10,000 echoes
_LOST_SPREAD_M = 20.0  # a track whose place is this uncertain is lost
_LOST_MISS_M = 2.0  # a corrected track has diverged if it misses its echo by this, plus 6 σ
_PLANE = np.eye(2)


class Tracker:
    """A Kalman filter for each user, whose state is (x, y, vx, vy) in m and m/s.

    A line array cannot tell a place from its mirror image, so every track is kept in front of it.
    """

    def __init__(
        self, site: Site, sensing: Sensing, epoch_s: float, fixes: Floats, epoch: int
    ) -> None:
        """Start at `epoch` from the access `fixes`, `[num_users, 2]`."""
        self._site, self._epoch_s, self._epoch = site, epoch_s, epoch
        self._position, (self._ahead, self._axis) = site.position, site.axes
        self._fix_variance, self._unheard_s = sensing.access_fix_m**2, sensing.reattach_after_s
        self._acceleration = sensing.tracker_acceleration_mps2
        self._noise = np.diag(sensing.error_constants) ** 2
        self._states = np.hstack([fixes, np.zeros_like(fixes)])
        first = np.diag(np.repeat([sensing.access_fix_m, _UNKNOWN_SPEED_MPS], 2) ** 2)
        self._covariances = np.tile(first, (len(fixes), 1, 1))
        self._heard = np.full(len(fixes), epoch)
        self._diverged = np.zeros(len(fixes), dtype=bool)
        self._one_epoch = self._motion(1)
        self._keep_in_front()

    @property
    def places(self) -> Floats:
        """`[num_users, 2]`, `[m]`."""
        return self._states[:, :2]

    @property
    def velocities(self) -> Floats:
        """`[num_users, 2]`, `[m/s]`."""
        return self._states[:, 2:]

    def predict(self, epoch: int) -> None:
        """Move every track on to `epoch`."""
        if epoch > self._epoch:
            move, noise = (
                self._one_epoch if epoch == self._epoch + 1 else self._motion(epoch - self._epoch)
            )
            self._states = self._states @ move.T
            self._covariances = move @ self._covariances @ move.T + noise
            self._epoch = epoch
            self._keep_in_front()

    def fuse_echoes(self, users: Indices, echoes: Floats) -> None:
        """Correct `users` by this epoch's `echoes`: range, cone angle, range rate and SINR."""
        states, covariances = self._states[users], self._covariances[users]
        expected, slopes = self._expect(states)
        surprise = (echoes[:, :3] - expected)[:, :, None]
        noise = self._noise / echoes[:, 3, None, None]

        def weigh() -> tuple[Floats, Floats]:
            spread = covariances @ slopes.mT
            return spread, np.linalg.inv(slopes @ spread + noise)

        spread, precision = weigh()
        turned = (surprise * (precision @ surprise)).sum(axis=(1, 2)) > _TURN_GATE
        if turned.any():  # the velocity jumped at some time since the last echo
            gap = np.maximum(self._epoch - self._heard[users[turned]], 1) * self._epoch_s
            jump = np.array([[gap**2 / 3, gap / 2], [gap / 2, np.ones_like(gap)]]).T
            covariances[turned] += np.kron(jump, _PLANE) * _UNKNOWN_SPEED_MPS**2
            spread, precision = weigh()
        gain = spread @ precision
        covariances -= gain @ spread.mT
        self._states[users] = states + (gain @ surprise)[:, :, 0]
        self._covariances[users] = (covariances + covariances.mT) / 2
        self._heard[users] = self._epoch
        self._restart_diverged(users, echoes)
        self._keep_in_front()

    def lost(self, epoch: int) -> Indices:
        """Return who should attach again in `epoch`: the long unheard, and the untrustworthy."""
        spread = self._covariances[:, 0, 0] + self._covariances[:, 1, 1]
        unheard = (epoch - 1 - self._heard) * self._epoch_s > self._unheard_s
        return np.flatnonzero(
            self._diverged | unheard | (spread > _LOST_SPREAD_M**2 + 4 * self._fix_variance)
        )

    def attach(self, users: Indices, fixes: Floats) -> None:
        """Start the tracks of `users` again from their access `fixes`, `[n, 2]`."""
        self._restart(users, fixes, np.full(len(users), self._fix_variance))
        self._heard[users], self._diverged[users] = self._epoch, False
        self._keep_in_front()

    def _restart(self, users: Indices, places: Floats, variances: Floats) -> None:
        """The old velocity is kept as a first guess, unless no user could have it."""
        velocities = self._states[users, 2:]
        plausible = np.hypot(*velocities.T) < 3 * _UNKNOWN_SPEED_MPS
        self._states[users] = np.hstack([places, velocities * plausible[:, None]])
        spreads = np.stack([variances, np.full(len(users), _UNKNOWN_SPEED_MPS**2)], axis=1)
        self._covariances[users] = np.repeat(spreads, 2, axis=1)[:, None] * np.eye(4)

    def _restart_diverged(self, users: Indices, echoes: Floats) -> None:
        """Restart at its echo each track that still misses it by far.

        The filter is linear about its prediction, and fails if that is far off.
        """
        slant, sines = self._site.range_and_sine(self._states[users, :2])
        ranges, angles, sinr = echoes[:, 0], echoes[:, 1], echoes[:, 3]
        variances = (self._noise[0, 0] + self._noise[1, 1] * slant**2) / sinr
        misses = np.hypot(slant - ranges, slant * (np.arcsin(sines) - angles))
        if (far := misses > _LOST_MISS_M + 6 * np.sqrt(variances)).any():
            aside = ranges[far] * np.sin(angles[far])
            ahead = np.sqrt(np.maximum(ranges[far] ** 2 - aside**2 - self._site.height_m**2, 0))
            places = self._position + np.stack([ahead, aside], axis=1) @ self._site.axes
            self._restart(users[far], places, variances[far])

    def _keep_in_front(self) -> None:
        """Mirror each track behind the array. A wrong velocity took it there, so it is lost."""
        behind = (self._states[:, :2] - self._position) @ self._ahead < 0
        if behind.any():
            mirror = np.kron(_PLANE, _PLANE - 2 * np.outer(self._ahead, self._ahead))
            origin = [*self._position, 0, 0]
            self._states[behind] = (self._states[behind] - origin) @ mirror + origin
            self._covariances[behind] = mirror @ self._covariances[behind] @ mirror
            self._diverged |= behind

    def _motion(self, epochs: int) -> tuple[Floats, Floats]:
        seconds = epochs * self._epoch_s
        push = np.array([seconds**2 / 2, seconds]) * self._acceleration
        move = np.kron([[1, seconds], [0, 1]], _PLANE).astype(float)
        return move, np.kron(np.outer(push, push), _PLANE).astype(float)

    def _expect(self, states: Floats) -> tuple[Floats, Floats]:
        """The echo that each state would give, `[n, 3]`, and its Jacobian, `[n, 3, 4]`."""
        offsets, velocities = states[:, :2] - self._position, states[:, 2:]
        slant = np.sqrt(np.vecdot(offsets, offsets) + (self._site.height_m**2 + 1e-6))[:, None]
        outward = offsets / slant
        sine = outward.dot(self._axis)[:, None]
        rate = np.vecdot(outward, velocities)[:, None]
        slopes = np.zeros((len(states), 3, 4))
        slopes[:, 0, :2] = slopes[:, 2, 2:] = outward
        slopes[:, 1, :2] = (self._axis - sine * outward) / (
            slant * np.sqrt(np.maximum(1 - sine**2, 1e-4))
        )
        slopes[:, 2, :2] = (velocities - rate * outward) / slant
        return np.concatenate([slant, np.arcsin(sine), rate], axis=1), slopes
