"""A constant-velocity extended Kalman filter for each user, fed by echoes."""

import numpy as np

from sduscb.geometry import Floats, Indices, Site
from sduscb.scenario.node import Sensing

_UNKNOWN_SPEED_MPS = 30.0  # spread of a velocity on each axis, before the first echo and after a turn
_TURN_GATE = 21.0  # a χ² of 3 degrees of freedom exceeds it once in 10,000 echoes
_PLANE = np.eye(2)


class Tracker:
    """Each user's state is (x, y, vx, vy), in metres and metres a second."""

    def __init__(self, site: Site, sensing: Sensing, epoch_s: float, fixes: Floats, epoch: int) -> None:
        """Start at `epoch` from the access `fixes`, `[num_users, 2]`."""
        self._site, self._epoch_s, self._epoch = site, epoch_s, epoch
        self._position, self._axis = site.position, site.axes[1]
        self._acceleration = sensing.tracker_acceleration_mps2
        self._noise = np.diag(sensing.error_constants) ** 2
        self._states = np.hstack([fixes, np.zeros_like(fixes)])
        first = np.diag(np.repeat([sensing.access_fix_m, _UNKNOWN_SPEED_MPS], 2) ** 2)
        self._covariances = np.tile(first, (len(fixes), 1, 1))
        self._heard = np.full(len(fixes), epoch)
        self._one_epoch = self._motion(1)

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
            move, noise = self._one_epoch if epoch == self._epoch + 1 else self._motion(epoch - self._epoch)
            self._states = self._states @ move.T
            self._covariances = move @ self._covariances @ move.T + noise
            self._epoch = epoch

    def fuse(self, users: Indices, echoes: Floats) -> None:
        """Correct `users` by the current epoch's `echoes`: rows of range, cone angle, range rate and SINR."""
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

    def _motion(self, epochs: int) -> tuple[Floats, Floats]:
        seconds = epochs * self._epoch_s
        push = np.array([seconds**2 / 2, seconds]) * self._acceleration
        return np.kron([[1, seconds], [0, 1]], _PLANE).astype(float), np.kron(np.outer(push, push), _PLANE).astype(
            float
        )

    def _expect(self, states: Floats) -> tuple[Floats, Floats]:
        """The echo that each state would give, `[n, 3]`, and its Jacobian, `[n, 3, 4]`."""
        offsets, velocities = states[:, :2] - self._position, states[:, 2:]
        slant = np.sqrt(np.vecdot(offsets, offsets) + (self._site.height_m**2 + 1e-6))[:, None]
        outward = offsets / slant
        sine = outward.dot(self._axis)[:, None]
        rate = np.vecdot(outward, velocities)[:, None]
        slopes = np.zeros((len(states), 3, 4))
        slopes[:, 0, :2] = slopes[:, 2, 2:] = outward
        slopes[:, 1, :2] = (self._axis - sine * outward) / (slant * np.sqrt(np.maximum(1 - sine**2, 1e-4)))
        slopes[:, 2, :2] = (velocities - rate * outward) / slant
        return np.concatenate([slant, np.arcsin(sine), rate], axis=1), slopes
