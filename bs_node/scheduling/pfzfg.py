"""The paper's Algorithm 1: proportional-fair zero-forcing greedy scheduling."""

import numpy as np

from bs_node.scheduling.problem import SchedulingProblem
from sduscb.geometry import Indices


def pfzfg(problem: SchedulingProblem) -> Indices:
    """Start from the starved users, and add the best user while the weighted sum rate does not fall.

    Under zero forcing with equal power, user i of a set S gets log₂(1 + 1 / (|S| [G⁻¹]_ii)), where G is the
    set's Gram matrix. Adding user k raises [G⁻¹]_ii by |c_ik|² / r_k, where c_k expands h_k in the set's
    channels and r_k is the power of what is left. Both follow by rank-one updates, so nothing is inverted.
    """
    channels, weights = problem.channels, problem.weights
    cap = min(problem.max_users, len(weights))
    longest = np.argsort(-problem.waited, kind="stable")[:cap]
    starved = longest[problem.waited[longest] >= problem.starvation_epochs - 1]
    if len(starved) == cap:
        return starved

    left = np.vecdot(channels, channels).real
    ridge = 1e-12 * left.max() + 1e-30  # dependent channels get a rate of nearly 0, not a division by 0
    left += ridge
    rows = channels.conj()
    expansion = np.zeros((cap, len(weights)), dtype=complex)
    inverse = np.zeros((cap, 1))
    trial = np.empty((cap, len(weights)))
    chosen = np.empty(cap, dtype=np.int64)
    open_to = np.ones(len(weights))
    rate = 0.0
    for size in range(cap):
        members, known = chosen[:size], expansion[:size]
        # Column k: the diagonal of G⁻¹ if user k joined.
        trial[:size] = np.abs(known) ** 2
        trial[size] = 1
        diagonals = trial[: size + 1] / left + inverse[: size + 1]
        rates = np.log1p((1 / (size + 1)) / diagonals)
        totals = (weights[members].dot(rates[:size]) + weights * rates[size] + 1) * open_to
        user = starved[size] if size < len(starved) else totals.argmax()
        if size >= len(starved) and totals[user] < rate:
            return members
        rate, chosen[size], open_to[user] = totals[user], user, 0
        inverse[: size + 1, 0] = diagonals[:, user]
        gram = channels.dot(rows[user])
        expansion[size] = share = (gram - gram[members].dot(known)) / left[user]
        known -= known[:, user, None] * share
        left = np.maximum(left - np.abs(share) ** 2 * left[user], ridge)
    return chosen
