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
Gram-Schmidt step updates every r_k and C_ik.

Logarithms are slow, so R is worked out only for the users who could be the best. In a set of n,
the newcomer k multiplies user i's 1 + 1/(n g_i) by 1 − x, with

    x = |C_ik|² / ((g_i r_k + |C_ik|²) (n g_i + 1)),

and ln(1 − x) ≤ −2x/(2 − x) gives a close upper bound on R.
"""

import math

import numpy as np

from bs_node.scheduling.problem import SchedulingProblem
from sduscb.arrays import ComplexMatrix, IndexVector, Vector
from sduscb.compiled import compiled, in_place, inner
from sduscb.compiled.combination import add_combination
from sduscb.compiled.linear import squared, times, transposed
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
    return _grow(problem.channels, problem.weights, problem.waited, problem.starvation_epochs, cap)


@compiled
def _grow(
    H: ComplexMatrix, w: Vector, waited: IndexVector, starvation_epochs: int, cap: int
) -> IndexVector:
    """Return the set S, grown one user at a time: first the starved, and then the best.

    Row k of `H`, `[users, antennas]`, is h_k. The index i counts the users of S in their order.
    """
    starved = _starved(waited, starvation_epochs, cap)
    if len(starved) == cap:
        return starved
    (users, antennas), H_t = H.shape, transposed(H)
    C, P = np.zeros((cap, users), np.complex128), np.zeros((cap, users), np.complex128)
    r, ridge = np.zeros(users), 1e-30  # which makes a dependent channel's rate 0, and not NaN
    for k in range(users):
        for n in range(antennas):
            r[k] += squared(H[k, n])
        ridge += 1e-14 * r[k]
    for k in range(users):
        r[k] += ridge
    g, S, R = np.zeros(cap), np.empty(cap, np.int64), 0.0
    for size in range(cap):
        # Lines 5 to 8. While starved users are left, the next of them is the only candidate.
        if size < len(starved):
            best, R = starved[size], _rate(w, S, g, C, r, size, starved[size])
        else:
            (best, R), R_before = _best_newcomer(w, S, g, C, r, size), R
            if best < 0 or R_before > R:
                return S[:size]
        S[size], g[size] = best, 1 / r[best]
        for i in range(size):
            g[i] += squared(C[i, best]) / r[best]
        _gram_schmidt_step(H_t, P, C, r, size, best, ridge)
    return S


@inner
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


@in_place
def _rate(
    w: Vector, S: IndexVector, g: Vector, C: ComplexMatrix, r: Vector, size: int, k: int
) -> float:
    """Return R for the first `size` users of `S` together with user `k`."""
    R: float = w[k] * math.log1p(r[k] / (size + 1))
    for i in range(size):
        R += w[S[i]] * math.log(1 + 1 / ((size + 1) * (g[i] + squared(C[i, k]) / r[k])))
    return R


@inner
def _best_newcomer(
    w: Vector, S: IndexVector, g: Vector, C: ComplexMatrix, r: Vector, size: int
) -> tuple[int, float]:
    """Return who gives the greatest R with the first `size` users of `S`, or −1; and that R."""
    bound, kept, n = np.empty(len(w)), 0.0, size + 1
    for k in range(len(w)):
        bound[k] = w[k] * math.log1p(r[k] / n)
    for i in range(size):
        g_i, w_i = g[i], w[S[i]]
        kept += w_i * math.log(1 + 1 / (n * g_i))  # if a newcomer cost it only power
        for k in range(len(w)):
            c = squared(C[i, k])
            bound[k] -= w_i * c / ((g_i * r[k] + c) * (n * g_i + 1) - c / 2)
        bound[S[i]] = -np.inf

    best, highest = -1, -np.inf
    for k in range(len(w)):
        if bound[k] > highest:
            best, highest = k, bound[k]
    if best < 0:
        return best, 0.0
    R, bound[best] = _rate(w, S, g, C, r, size, best), -np.inf
    for k in range(len(w)):
        R_k = _rate(w, S, g, C, r, size, k) if kept + bound[k] > R else R
        if R_k > R:
            best, R = k, R_k
    return best, R


@inner
def _gram_schmidt_step(
    H_t: ComplexMatrix,
    P: ComplexMatrix,
    C: ComplexMatrix,
    r: Vector,
    size: int,
    j: int,
    ridge: float,
) -> None:
    """Update `P`, `C` and `r` in place, as user `j` joins a set S of `size` users.

    Column k of `H_t` is h_k. P_ik is the part of h_k along the residual with which user i joined,
    so the new row of P is (h_jᴴh_k − Σ_i P_ij* P_ik) / √r_j. With β_k as that over √r_j again, each
    C_ik loses β_k C_ij, and β becomes the new row of C.
    """
    shares, scale = np.empty(max(len(H_t), size), np.complex128), 1 / math.sqrt(r[j])
    for n in range(len(H_t)):
        shares[n] = H_t[n, j].conjugate()
    add_combination(P[size], scale, shares[: len(H_t)], H_t, 0)
    for i in range(size):
        shares[i] = P[i, j].conjugate()
    add_combination(P[size], -scale, shares[:size], P, 0)
    for k in range(len(r)):
        C[size, k], r[k] = times(P[size, k], scale), max(r[k] - squared(P[size, k]), ridge)
    for i in range(size):
        shares[0] = C[i, j]
        add_combination(C[i], -1.0, shares[:1], C[size:], 0)
