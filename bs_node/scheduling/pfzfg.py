"""The paper's Algorithm 1: proportional-fair zero-forcing greedy (PFZFG) scheduling.

Let S be a set of users with the channels h_i and the weights w_i, and G their Gram matrix,
G_ij = h_iᴴh_j. Under zero forcing with equal power, their weighted sum rate is

    R(S) = Σ_{i∈S} w_i ln(1 + 1 / (|S| g_i)),      g_i = [G⁻¹]_ii.

The algorithm starts S with the starved users (line 2). It then adds the user who gives the greatest
R (line 5), for as long as R does not fall (line 7). The paper leaves the weights out of line 3, and
has no cap on |S|; the code has both. It uses ln for log₂, which changes no choice.

Nothing is inverted. Split each user's channel into its part in the span of S, and a residual:

    h_k = Σ_{i∈S} C_ik h_i + e_k,      r_k = ‖e_k‖².

If user k joins, its own g_k is 1/r_k, and each g_i rises by |C_ik|²/r_k. Once a user has joined, a
Gram-Schmidt step updates every e_k and C_ik.
"""

import math

import numpy as np

from bs_node.scheduling.problem import SchedulingProblem
from sduscb.arrays import ComplexMatrix, IndexVector, Vector
from sduscb.compiled import compiled, inner
from sduscb.compiled.linear import overlap, squared, transposed
from sduscb.geometry import Indices


def pfzfg(problem: SchedulingProblem) -> Indices:
    """Pick users by proportional-fair zero-forcing greedy scheduling, the paper's Algorithm 1.

    The starved users go first, in the order of their waits. Those are the users who have gone
    unscheduled for `starvation_epochs` − 1 epochs or more. Then each step adds the user who gives
    the greatest weighted sum rate under zero forcing with equal power. It stops when that rate
    would fall, or at `max_users`.

    Args:
        problem: Its `channels`, `weights`, `waited`, `max_users` and `starvation_epochs` are used.

    Returns:
        The users to serve, `[scheduled]`, as rows of the problem in the order of their choice.

    Raises:
        ValueError: `channels`, `weights` and `waited` do not have one entry for each user.

    Example:
        Users 0 and 1 have nearly the same channel, so only the stronger is served with user 2.

        >>> from dataclasses import replace
        >>> problem = SchedulingProblem(
        ...     channels=np.array([[9, 0], [10, 0.1], [0, 5]], complex), weights=np.ones(3),
        ...     waited=np.zeros(3, int), previous=np.empty(0, int),
        ...     max_users=3, starvation_epochs=5,
        ... )
        >>> pfzfg(problem).tolist()
        [1, 2]

        After four epochs of waiting, user 0 is starved and takes that place.

        >>> pfzfg(replace(problem, waited=np.array([4, 0, 0]))).tolist()
        [0, 2]
    """
    shape = np.shape(problem.channels)
    if len(shape) != 2 or not shape[:1] == np.shape(problem.weights) == np.shape(problem.waited):
        raise ValueError("channels, weights and waited must each have an entry a user")
    cap = min(problem.max_users, shape[0])
    starved = _starved(problem.waited, problem.starvation_epochs, cap)
    if len(starved) == cap:
        return starved
    return _grow(problem.channels, problem.weights, starved, cap)


@compiled
def _starved(waited: IndexVector, starvation_epochs: int, cap: int) -> IndexVector:
    """Return up to `cap` of the users who must be served in this epoch, longest waiting first."""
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
def _grow(H: ComplexMatrix, w: Vector, starved: IndexVector, cap: int) -> IndexVector:
    """Return the set S, grown one user at a time: first the `starved`, and then the best.

    Row k of `H`, `[users, antennas]`, is h_k. The index i counts the users of S in their order.
    """
    users, antennas = H.shape
    E = transposed(H)  # column k is the residual e_k
    C = np.zeros((cap, users), np.complex128)
    ridge = 1e-14 * overlap(H, H) + 1e-30  # so that a dependent channel's rate is 0, and not NaN
    g, S, R = np.zeros(cap), np.empty(cap, np.int64), 0.0
    in_S = np.zeros(users, np.bool_)
    for size in range(cap):
        r = np.full(users, ridge)
        for n in range(antennas):
            for k in range(users):
                r[k] += squared(E[n, k])

        # The most that the users of S can keep: their rates if a newcomer cost them only power.
        best, R_best, R_bound = -1, -1.0, 0.0
        for i in range(size):
            R_bound += w[S[i]] * math.log(1 + 1 / ((size + 1) * g[i]))

        # Lines 5 and 6. While starved users are left, the next of them is the only candidate.
        for k in range(users):
            if (k == starved[size]) if size < len(starved) else not in_S[k]:
                R_k = w[k] * math.log1p(r[k] / (size + 1))
                if R_k + R_bound <= R_best:
                    continue
                for i in range(size):
                    g_i = g[i] + squared(C[i, k]) / r[k]
                    R_k += w[S[i]] * math.log(1 + 1 / ((size + 1) * g_i))
                if R_k > R_best:
                    best, R_best = k, R_k

        # Lines 7 to 11.
        if best < 0 or (size >= len(starved) and R_best < R):
            return S[:size]
        S[size], in_S[best], R, g[size] = best, True, R_best, 1 / r[best]
        for i in range(size):
            g[i] += squared(C[i, best]) / r[best]
        _gram_schmidt_step(E, C, size, best, r[best])
    return S


@inner
def _gram_schmidt_step(E: ComplexMatrix, C: ComplexMatrix, size: int, j: int, r_j: float) -> None:
    """Update `E` and `C` in place, as user `j` joins a set S of `size` users.

    With β_k = e_jᴴe_k / r_j, each e_k loses β_k e_j, each C_ik loses β_k C_ij, and β becomes the
    new row of C.
    """
    antennas, users = E.shape
    beta = np.zeros(users, np.complex128)
    for n in range(antennas):
        factor = E[n, j].conjugate() * (1 / r_j)
        for k in range(users):
            beta[k] += factor * E[n, k]
    for n in range(antennas):
        factor = E[n, j]
        for k in range(users):
            E[n, k] -= factor * beta[k]
    for i in range(size):
        factor = C[i, j]
        for k in range(users):
            C[i, k] -= factor * beta[k]
    for k in range(users):
        C[size, k] = beta[k]
