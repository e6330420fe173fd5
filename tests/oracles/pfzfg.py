"""The plain NumPy reference for `bs_node.scheduling.pfzfg`, which explains the method."""

import numpy as np
from scipy.linalg import blas

from bs_node.scheduling.problem import SchedulingProblem
from sduscb.geometry import Indices


def pfzfg(problem: SchedulingProblem) -> Indices:
    """Start from the starved users, and add the best while the weighted sum rate does not fall.

    Under zero forcing with equal power, user i of a set S gets log₂(1 + 1 / (|S| [G⁻¹]_ii)), where
    G is the set's Gram matrix. Adding user k raises [G⁻¹]_ii by |c_ik|² / r_k, where c_k expands
    h_k in the set's channels and r_k is the power of what is left. Both follow by rank-one updates,
    so nothing is inverted.
    """
    channels, weights = problem.channels, problem.weights
    cap = min(problem.max_users, len(weights))
    longest = np.argsort(-problem.waited, kind="stable")[:cap]
    starved = longest[problem.waited[longest] >= problem.starvation_epochs - 1]
    if len(starved) == cap:
        return starved

    # Column k holds what is left of h_k, and under it c_k. An unused row of c holds 1.
    antennas = channels.shape[1]
    table = np.ones((antennas + cap, len(weights)), dtype=complex)
    rests, expansions = table[:antennas], table[antennas:]
    rests[:] = channels.T
    # With this, a dependent channel's rate is nearly 0, and not NaN.
    ridge = 1e-14 * np.vdot(channels, channels).real + 1e-30
    inverse, served_weights = np.zeros((cap, 1)), np.zeros(cap)
    chosen: list[int] = []
    rate = 0.0
    for size in range(cap):
        left = np.vecdot(rests.T, rests.T).real + ridge
        diagonals = np.abs(expansions[: size + 1])  # column k: the diagonal of G⁻¹ if user k joined
        diagonals *= diagonals
        diagonals /= left
        diagonals += inverse[: size + 1]
        rates = np.log1p((1 / (size + 1)) / diagonals)
        totals = served_weights[: size + 1].dot(rates) + weights * rates[size]
        user = int(starved[size] if size < len(starved) else totals.argmax())
        # A user taken twice gains nothing.
        if size >= len(starved) and (totals[user] < rate or user in chosen):
            break
        chosen.append(user)
        rate, served_weights[size] = totals[user], weights[user]
        inverse[: size + 1, 0] = diagonals[:, user]
        used = table[: antennas + size]
        expansions[size] = share = rests[:, user].conj().dot(rests) / left[user]
        blas.zgeru(-1, share, used[:, user].copy(), a=used.T, overwrite_a=True)
    return np.array(chosen)
