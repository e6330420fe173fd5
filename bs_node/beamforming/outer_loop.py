"""The plain fractional-programming loop that DualOpt and SDR share. They differ in the convex step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bs_node.beamforming.deadline import has_passed
from bs_node.beamforming.problem import (
    SENSING_TOLERANCE,
    BeamformingProblem,
    BeamformingResult,
    at_full_power,
)
from bs_node.beamforming.start import AIM, MAX_STEPS, TOLERANCE, find_start, lift_to_limit
from sduscb.geometry import Complexes, Floats


@dataclass(frozen=True)
class Subproblem:
    """Maximise Σ 2 Re(coefficient_k* h_kᴴv_k) − load_k (Σ_j |h_kᴴv_j|² + leakage of k), at power 1 and `limit`.

    `loads` are the paper's ζ², and `coefficients` its ζ √((1 + ξ)/R̂) with the phase of the received signal.
    The leakage of k is v_kᴴDv_k if `own_leakage` (SLINR), else the average over the users (SALINR).
    """

    problem: BeamformingProblem
    reference: Complexes
    coefficients: Complexes
    loads: Floats
    limit: float
    own_leakage: bool

    def shared_matrix(self) -> Complexes:
        """The paper's Ã: the part of the quadratic form that all beams have in common."""
        channels = self.problem.channels
        matrix: Complexes = (channels.T * self.loads) @ channels.conj()
        if not self.own_leakage:
            matrix += self.problem.leakage * self.loads.mean()
        return matrix


def linearise(
    problem: BeamformingProblem, beams: Complexes, limit: float, own_leakage: bool = False
) -> tuple[Subproblem, float]:
    """The convex problem at `beams`, and the weighted sum rate there."""
    received = problem.channels.conj() @ beams
    leaked = np.vecdot(beams.T, (problem.leakage @ beams).T).real
    total = np.vecdot(received, received).real + (leaked if own_leakage else leaked.mean()) + 1
    receivers = received.diagonal() / total
    errors = np.maximum(1 - np.abs(receivers) ** 2 * total, 1e-15)
    prices = problem.weights / errors
    subproblem = Subproblem(
        problem, beams, prices * receivers, prices * np.abs(receivers) ** 2, limit, own_leakage
    )
    return subproblem, -float(problem.weights @ np.log2(errors))


def iterate(
    problem: BeamformingProblem,
    solve: Callable[[Subproblem], Complexes | None],
    *,
    own_leakage: bool = False,
    max_steps: int = MAX_STEPS,
) -> BeamformingResult:
    """Alternate `linearise` and `solve`, and keep the best beams that meet the sensing limit."""
    problem.check_shapes()
    start = find_start(problem)
    subproblem, value = linearise(problem, start.beams, start.limit * AIM, own_leakage)
    best, best_value, trace = start.beams, value, [value]
    for _ in range(max_steps):
        if not subproblem.loads.any() or has_passed(problem.deadline):
            break
        beams = solve(subproblem)
        if beams is None:
            break
        beams = at_full_power(beams)
        usable = problem.sensing_sinr(beams).min() >= start.limit * (1 - SENSING_TOLERANCE)
        if not usable and (lifted := lift_to_limit(problem, beams, start.limit)) is not None:
            beams, usable = lifted, True
        subproblem, value = linearise(problem, beams, subproblem.limit, own_leakage)
        trace.append(value)
        if usable and value > best_value:
            best, best_value = beams, value
        if usable and abs(value - trace[-2]) <= TOLERANCE * value:
            break
    return start.result(best, trace)
