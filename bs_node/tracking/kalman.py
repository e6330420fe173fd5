"""The steps of a constant-velocity extended Kalman filter, for many users at once and in place.

A state is (x, y, vx, vy) in metres and metres a second, so `states` is `[num_users, 4]` and
`covariances` is `[num_users, 4, 4]`. `array` is the site's x, y and height, and then the x and y of
its boresight's unit vector.
"""

import math

import numpy as np

from sduscb.arrays import Cube, FlagVector, IndexVector, Matrix, Vector
from sduscb.compiled import compiled, inner

_UNKNOWN_SPEED_MPS = 30.0  # spread of a velocity on each axis, at first and after a turn
_TURN_GATE = 21.0  # a χ² of 3 degrees of freedom exceeds it once in 10,000 echoes
_LOST_MISS_M = 2.0  # a corrected track that misses its echo by this much more than the echo's error


@compiled
def predict(states: Matrix, covariances: Cube, seconds: float, acceleration: float) -> None:
    """Move every track on by `seconds`, with a random `acceleration` `[m/s²]` as process noise."""
    push = seconds * seconds / 2 * acceleration, seconds * acceleration
    for user in range(len(states)):
        P = covariances[user]
        for axis in range(2):
            states[user, axis] += seconds * states[user, axis + 2]
            for j in range(4):
                P[axis, j] += seconds * P[axis + 2, j]
        for axis in range(2):
            for i in range(4):
                P[i, axis] += seconds * P[i, axis + 2]
        _add_to_both_axes(P, push[0] * push[0], push[0] * push[1], push[1] * push[1])


@compiled
def fuse_echoes(
    states: Matrix,
    covariances: Cube,
    users: IndexVector,
    echoes: Matrix,
    heard: IndexVector,
    epoch: int,
    epoch_s: float,
    array: Vector,
    variances: Vector,
) -> None:
    """Correct `users` by their `echoes`, and note in `heard` that they were heard in `epoch`.

    An echo is a range, a cone angle, a range rate and an SINR. `variances` are those of the first
    three at an SINR of 1. An SINR of 0 is no echo.
    """
    H, surprise, noise = np.zeros((3, 4)), np.empty(3), np.empty(3)
    for row, user in enumerate(users):
        if not echoes[row, 3] > 0:
            continue
        state, gap_s, heard[user] = states[user], max(epoch - heard[user], 1) * epoch_s, epoch
        slant, sine = _range_and_sine(state, array)
        outward = (state[0] - array[0]) / slant, (state[1] - array[1]) / slant
        rate, sideways = outward[0] * state[2] + outward[1] * state[3], (-array[4], array[3])
        cosine = math.sqrt(max(1 - sine * sine, 1e-4))
        for axis in range(2):
            H[0, axis] = H[2, axis + 2] = outward[axis]
            H[1, axis] = (sideways[axis] - sine * outward[axis]) / (slant * cosine)
            H[2, axis] = (state[axis + 2] - rate * outward[axis]) / slant
        for i, expected in enumerate((slant, math.asin(sine), rate)):
            surprise[i], noise[i] = echoes[row, i] - expected, variances[i] / echoes[row, 3]
        _correct(state, covariances[user], H, surprise, noise, gap_s)

        # The filter is linear about its prediction. If that was far off, the echo alone is better.
        slant, sine = _range_and_sine(state, array)
        distance, angle, variance = (
            echoes[row, 0],
            echoes[row, 1],
            noise[0] + noise[1] * slant * slant,
        )
        miss = math.hypot(slant - distance, slant * (math.asin(sine) - angle))
        if miss > _LOST_MISS_M + 6 * math.sqrt(variance):
            aside = distance * math.sin(angle)
            ahead = math.sqrt(max(distance * distance - aside * aside - array[2] * array[2], 0.0))
            x = array[0] + ahead * array[3] - aside * array[4]
            y = array[1] + ahead * array[4] + aside * array[3]
            _restart(state, covariances[user], x, y, variance)


@compiled
def fuse_fixes(
    states: Matrix,
    covariances: Cube,
    users: IndexVector,
    fixes: Matrix,
    gaps_s: Vector,
    afresh: FlagVector,
    variance: float,
) -> None:
    """Correct `users` by the places that they report, or start those tracks `afresh` from them."""
    H, surprise, noise = np.zeros((2, 4)), np.empty(2), np.full(2, variance + 1e-12)
    H[0, 0] = H[1, 1] = 1.0
    for row, user in enumerate(users):
        if afresh[row]:
            _restart(states[user], covariances[user], fixes[row, 0], fixes[row, 1], variance)
        else:
            surprise[0], surprise[1] = (
                fixes[row, 0] - states[user, 0],
                fixes[row, 1] - states[user, 1],
            )
            _correct(states[user], covariances[user], H, surprise, noise, gaps_s[row])


@compiled
def keep_in_front(
    states: Matrix, covariances: Cube, in_sight: FlagVector, diverged: FlagVector, array: Vector
) -> None:
    """Mirror each track of a user in sight that is behind the array, and mark it as `diverged`."""
    for user in range(len(states)):
        ahead = (states[user, 0] - array[0]) * array[3] + (states[user, 1] - array[1]) * array[4]
        if ahead < 0 and in_sight[user]:
            speed, P = states[user, 2] * array[3] + states[user, 3] * array[4], covariances[user]
            for axis in range(2):
                states[user, axis] -= 2 * ahead * array[3 + axis]
                states[user, axis + 2] -= 2 * speed * array[3 + axis]
            for _ in range(2):  # mirror the rows, and transpose
                before = P.copy()
                for i in range(4):
                    for j in range(4):
                        along = (
                            array[3] * before[i - i % 2, j] + array[4] * before[i - i % 2 + 1, j]
                        )
                        P[j, i] = before[i, j] - 2 * along * array[3 + i % 2]
            diverged[user] = True


@compiled
def doubtful(
    covariances: Cube,
    diverged: FlagVector,
    greatest_variance: float,
    heard: IndexVector,
    in_sight: FlagVector,
    due_in_sight: float,
    due_blocked: float,
) -> tuple[FlagVector, FlagVector]:
    """Whose tracks are lost; and who is sound, and has been heard since the epoch that is due."""
    lost, current = diverged.copy(), diverged.copy()
    for user in range(len(lost)):
        lost[user] |= covariances[user, 0, 0] + covariances[user, 1, 1] > greatest_variance
        due = due_in_sight if in_sight[user] else due_blocked
        current[user] = not lost[user] and heard[user] >= due
    return lost, current


@inner
def _correct(
    state: Vector, P: Matrix, H: Matrix, surprise: Vector, noise: Vector, gap_s: float
) -> None:
    """The Kalman update. A surprise past the gate means that the user turned during the gap."""
    change, corrected = np.zeros(4), P.copy()
    if _update(change, corrected, H, surprise, noise) > _TURN_GATE:
        change, corrected, jump = np.zeros(4), P.copy(), _UNKNOWN_SPEED_MPS * _UNKNOWN_SPEED_MPS
        _add_to_both_axes(corrected, jump * gap_s * gap_s / 3, jump * gap_s / 2, jump)
        _update(change, corrected, H, surprise, noise)
    for i in range(4):
        state[i] += change[i]
        for j in range(4):
            P[i, j] = (corrected[i, j] + corrected[j, i]) / 2


@inner
def _update(change: Vector, P: Matrix, H: Matrix, surprise: Vector, noise: Vector) -> float:
    """Take independent measurements one by one, which needs no inverse. Returns their χ²."""
    spread, chi_squared = np.empty(4), 0.0
    for row in range(len(H)):
        left, variance = surprise[row], noise[row]
        for i in range(4):
            spread[i] = 0.0
            for j in range(4):
                spread[i] += P[i, j] * H[row, j]
            left -= H[row, i] * change[i]
            variance += H[row, i] * spread[i]
        chi_squared += left * left / variance
        for i in range(4):
            change[i] += spread[i] * left / variance
            for j in range(4):
                P[i, j] -= spread[i] * spread[j] / variance
    return chi_squared


@inner
def _restart(state: Vector, P: Matrix, x: float, y: float, variance: float) -> None:
    """The old velocity is kept as a first guess, unless no user could have it."""
    state[0], state[1] = x, y
    if not math.hypot(state[2], state[3]) < 3 * _UNKNOWN_SPEED_MPS:
        state[2] = state[3] = 0.0
    for i in range(4):
        for j in range(4):
            P[i, j] = 0.0
    _add_to_both_axes(P, variance, 0.0, _UNKNOWN_SPEED_MPS * _UNKNOWN_SPEED_MPS)


@inner
def _add_to_both_axes(P: Matrix, place: float, both: float, speed: float) -> None:
    for axis in range(2):
        P[axis, axis] += place
        P[axis, axis + 2] += both
        P[axis + 2, axis] += both
        P[axis + 2, axis + 2] += speed


@inner
def _range_and_sine(state: Vector, array: Vector) -> tuple[float, float]:
    x, y = state[0] - array[0], state[1] - array[1]
    slant = math.sqrt(x * x + y * y + array[2] * array[2] + 1e-6)
    return slant, (y * array[3] - x * array[4]) / slant
