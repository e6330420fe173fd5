"""The paper's Algorithm 1: proportional-fair zero-forcing greedy (PFZFG) scheduling.

Under zero forcing with equal power, user i of a set S gets log₂(1 + 1 / (|S| [G⁻¹]_ii)), where G is
the Gram matrix of the set's channels. Adding user k raises [G⁻¹]_ii by |c_ik|² / r_k, where c_k
expands h_k in the set's channels and r_k is the power of the rest of h_k. Both follow by rank-one
updates, so nothing is inverted.
"""

import math

import numpy as np

from bs_node.scheduling.problem import SchedulingProblem
from sduscb.arrays import ComplexMatrix, IndexVector, Vector
from sduscb.compiled import compiled, inner
from sduscb.compiled.linear import overlap, squared, transposed
from sduscb.geometry import Indices


def pfzfg(problem: SchedulingProblem) -> Indices:
    """Start from the starved users, and add the best one while the weighted sum rate does not fall.

    Returns:
        The users to serve, `[K]`, in the order of their choice.

    Example:
        Users 0 and 1 have nearly the same channel, so only the stronger is served with user 2.

        >>> channels = np.array([[9, 0], [10, 0.1], [0, 5]], complex)
        >>> nobody = np.empty(0, int)
        >>> pfzfg(SchedulingProblem(channels, np.ones(3), np.zeros(3, int), nobody, 3, 5)).tolist()
        [1, 2]
    """
    shape = np.shape(problem.channels)
    if len(shape) != 2 or not shape[:1] == np.shape(problem.weights) == np.shape(problem.waited):
        raise ValueError("channels, weights and waited must each have an entry a user")
    cap = min(problem.max_users, shape[0])
    starved = _starved(problem.waited, problem.starvation_epochs, cap)
    return (
        starved if len(starved) == cap else _grow(problem.channels, problem.weights, starved, cap)
    )


@compiled
def _starved(waited: IndexVector, starvation_epochs: int, cap: int) -> IndexVector:
    """Up to `cap` of those who must be served now, with the longest waiting first."""
    left, starved, count = waited.copy(), np.empty(cap, np.int64), 0
    while count < cap:
        longest = 0
        for user in range(len(left)):
            longest = user if left[user] > left[longest] else longest
        if left[longest] < starvation_epochs - 1:
            break
        starved[count], left[longest] = longest, -1
        count += 1
    return starved[:count]


@compiled
def _grow(channels: ComplexMatrix, weights: Vector, starved: IndexVector, cap: int) -> IndexVector:
    users, antennas = channels.shape
    rests = transposed(channels)  # column k: what is left of h_k
    c = np.zeros((cap, users), np.complex128)
    ridge = 1e-14 * overlap(channels, channels) + 1e-30  # so that a dependent channel's rate is 0
    inverse, chosen, rate = np.zeros(cap), np.empty(cap, np.int64), 0.0  # the diagonal of G⁻¹
    taken = np.zeros(users, np.bool_)
    for size in range(cap):
        r = np.full(users, ridge)
        for n in range(antennas):
            for k in range(users):
                r[k] += squared(rests[n, k])
        user, best, most = -1, -1.0, 0.0  # the chosen users' rates if the next cost them only power
        for i in range(size):
            most += weights[chosen[i]] * math.log(1 + 1 / ((size + 1) * inverse[i]))
        for k in range(users):
            if (k == starved[size]) if size < len(starved) else not taken[k]:
                total = weights[k] * math.log1p(r[k] / (size + 1))
                if total + most <= best:
                    continue
                for i in range(size):
                    diagonal = inverse[i] + squared(c[i, k]) / r[k]
                    total += weights[chosen[i]] * math.log(1 + 1 / ((size + 1) * diagonal))
                if total > best:
                    user, best = k, total
        if user < 0 or (size >= len(starved) and best < rate):
            return chosen[:size]
        chosen[size], taken[user], rate, inverse[size] = user, True, best, 1 / r[user]
        for i in range(size):
            inverse[i] += squared(c[i, user]) / r[user]
        _project_out(rests, c, size, user, r[user])
    return chosen


@inner
def _project_out(rests: ComplexMatrix, c: ComplexMatrix, size: int, user: int, r: float) -> None:
    """Take the rest of the channel of `user`, whose power is `r`, out of every other, in place."""
    antennas, users = rests.shape
    shares = np.zeros(users, np.complex128)
    for n in range(antennas):
        factor = rests[n, user].conjugate() * (1 / r)
        for k in range(users):
            shares[k] += factor * rests[n, k]
    for n in range(antennas):
        factor = rests[n, user]
        for k in range(users):
            rests[n, k] -= factor * shares[k]
    for i in range(size):
        factor = c[i, user]
        for k in range(users):
            c[i, k] -= factor * shares[k]
    for k in range(users):
        c[size, k] = shares[k]
