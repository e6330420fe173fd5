"""The schedulers that PFZFG is compared with."""

import numpy as np

from bs_node.scheduling.pfzfg import pfzfg
from bs_node.scheduling.problem import SchedulingProblem
from sduscb.geometry import Indices
from sduscb.panel import Panel


def semi_orthogonal(problem: SchedulingProblem, threshold: float) -> Indices:
    """Yoo and Goldsmith's selection, with proportional-fair weights.

    Take the user with the best w log₂(1 + ‖g‖² / max_users), where g is the part of its channel orthogonal to
    those taken. Then drop every user whose channel has a correlation of `threshold` or more with that g.
    """
    parts = problem.channels.copy()
    norms = np.linalg.norm(parts, axis=1)
    candidates = np.ones(len(parts), dtype=bool)
    chosen: list[int] = []
    while candidates.any() and len(chosen) < min(problem.max_users, parts.shape[1]):
        powers = np.vecdot(parts, parts).real
        user = int(
            np.where(
                candidates, problem.weights * np.log1p(powers / problem.max_users), -1
            ).argmax()
        )
        chosen.append(user)
        direction = parts[user] / np.sqrt(powers[user] + 1e-300)
        overlaps = parts @ direction.conj()
        parts -= np.outer(overlaps, direction)
        candidates &= np.abs(overlaps) < threshold * norms
        candidates[user] = False
    return np.array(chosen)


def hungarian(problem: SchedulingProblem) -> Indices:
    """Match `max_users` users to distinct orthogonal DFT beams, for the greatest weighted rate.

    A pair's rate is log₂(1 + |wᴴh|² / max_users), without interference.
    """
    from scipy.optimize import (
        linear_sum_assignment,
    )  # slow to import, and no other scheduler needs it

    users, antennas = problem.channels.shape
    served = min(problem.max_users, users, antennas)
    panel = Panel(antennas, problem.array_rows)
    gains = np.abs(problem.channels.conj() @ panel.dft_codebook(panel.columns, panel.rows).T) ** 2
    rates = problem.weights[:, None] * np.log2(1 + gains / served)
    idle = np.full(
        (antennas - served, antennas), rates.max() + 1
    )  # these rows take the beams left unused
    matched: Indices = linear_sum_assignment(np.vstack([rates, idle]), maximize=True)[0]
    return matched[matched < users]


def everyone(problem: SchedulingProblem) -> Indices:
    """All users, whatever the cap."""
    return np.arange(len(problem.weights))


def fixed(problem: SchedulingProblem) -> Indices:
    """PFZFG's first choice, kept for as long as any of those users is in the cell."""
    return problem.previous if len(problem.previous) else pfzfg(problem)
