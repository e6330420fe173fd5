"""Sensing-constrained beamforming. The names in `__all__` are public."""

import numpy as np
from numpy.typing import ArrayLike

from bs_node.beamforming.fast import solve_fast
from bs_node.beamforming.problem import Beamformer, BeamformingProblem, BeamformingResult

__all__ = ["Beamformer", "BeamformingProblem", "BeamformingResult", "solve_isac"]


def solve_isac(
    channels: ArrayLike,
    leakage: ArrayLike,
    weights: ArrayLike,
    directions: ArrayLike,
    echo_noise: ArrayLike,
    min_sensing_sinr: float,
    *,
    deadline: float | None = None,
    line_of_sight: ArrayLike | None = None,
) -> BeamformingResult:
    """Maximise Σ w_k log₂(1 + SALINR_k) with ‖V‖² ≤ 1 and every echo SINR at least `min_sensing_sinr`.

    The arguments are the fields of `BeamformingProblem`, with noise and total power scaled to 1. If no beams
    can meet the limit, `feasible` is False and the beams meet 90 % of the greatest limit that can be met.

    Raises:
        ValueError: An argument has the wrong shape, or a value that is not finite or not allowed.
    """
    problem = BeamformingProblem(
        np.asarray(channels, dtype=complex),
        np.asarray(leakage, dtype=complex),
        np.asarray(weights, dtype=float),
        np.asarray(directions, dtype=complex),
        np.asarray(echo_noise, dtype=float),
        float(min_sensing_sinr),
        deadline,
        None if line_of_sight is None else np.asarray(line_of_sight, dtype=bool),
    )
    problem.check_shapes()
    for name in ("channels", "leakage", "weights", "directions", "echo_noise", "min_sensing_sinr"):
        if not np.isfinite(getattr(problem, name)).all():
            raise ValueError(f"{name} has a value that is not finite")
    if problem.weights.min() < 0 or not problem.weights.any() or problem.min_sensing_sinr < 0:
        raise ValueError(
            "weights and min_sensing_sinr must not be negative, and a weight must be positive"
        )
    if problem.echo_noise.min() <= 0 or not problem.directions.any(axis=1).all():
        raise ValueError("echo_noise must be positive, and no row of directions may be zero")
    return solve_fast(problem)
