"""The schedulers that PFZFG is compared with. Each returns the rows of the users to serve."""

import numpy as np

from bs_node.scheduling.pfzfg import pfzfg
from bs_node.scheduling.problem import SchedulingProblem
from sduscb.geometry import Indices
from sduscb.panel import Panel


def semi_orthogonal(problem: SchedulingProblem, threshold: float) -> Indices:
    """Pick users by Yoo and Goldsmith's semi-orthogonal selection, with proportional-fair weights.

    Let e_k be the part of h_k that is orthogonal to the channels of the users taken so far. Each
    step takes the user j with the greatest w_j log₂(1 + ‖e_j‖² / max_users). It then drops every
    user whose channel has a correlation of `threshold` or more with e_j.
    """
    E, w = problem.channels.copy(), problem.weights  # row k of E is e_k
    channel_norms = np.linalg.norm(E, axis=1)
    candidates = np.ones(len(E), dtype=bool)
    chosen: list[int] = []
    while candidates.any() and len(chosen) < min(problem.max_users, E.shape[1]):
        r = np.vecdot(E, E).real
        weighted_rates = w * np.log1p(r / problem.max_users)
        j = int(np.where(candidates, weighted_rates, -1).argmax())
        chosen.append(j)
        direction = E[j] / np.sqrt(r[j] + 1e-300)
        projections = E @ direction.conj()
        E -= np.outer(projections, direction)
        candidates &= np.abs(projections) < threshold * channel_norms
        candidates[j] = False
    return np.array(chosen)


def hungarian(problem: SchedulingProblem) -> Indices:
    """Match users to distinct orthogonal DFT beams, for the greatest weighted sum rate.

    It serves K users, as many as `max_users` and the antennas allow. A user with the channel h has
    the rate log₂(1 + |hᴴv|² / K) on the beam v, which ignores interference.
    """
    # This is slow to import, and no other scheduler needs it.
    from scipy.optimize import linear_sum_assignment

    users, antennas = problem.channels.shape
    K = min(problem.max_users, users, antennas)
    panel = Panel(antennas, problem.array_rows)
    gains = np.abs(problem.channels.conj() @ panel.dft_codebook(panel.columns, panel.rows).T) ** 2
    rates = problem.weights[:, None] * np.log2(1 + gains / K)
    # Dummy users outbid the real ones for all the beams but K.
    dummies = np.full((antennas - K, antennas), rates.max() + 1)
    matched: Indices = linear_sum_assignment(np.vstack([rates, dummies]), maximize=True)[0]
    return matched[matched < users]


def everyone(problem: SchedulingProblem) -> Indices:
    """Pick all the users, whatever the cap."""
    return np.arange(len(problem.weights))


def fixed(problem: SchedulingProblem) -> Indices:
    """Keep PFZFG's first choice, for as long as any of those users is in the cell."""
    return problem.previous if len(problem.previous) else pfzfg(problem)
