"""The plain NumPy reference for `bs_node.beamforming.priced`, which explains the method."""

import math

import numpy as np
from scipy.linalg import lapack

from bs_node.beamforming.problem import BeamformingProblem, at_full_power
from bs_node.beamforming.start import HEADROOM
from sduscb.geometry import Complexes, Floats
from tests.bs_node.problems import loop_sinr
from tests.oracles.start import least_power_factors, lift_to_limit

WMMSE_STEPS = 3
# Shares of the way to the new beams, tried until the sensing limit can be met.
_SHORTER_MOVES = (1.0, 0.5, 0.25, 0.1)


def priced_objective(
    problem: BeamformingProblem, beams: Complexes, noise: Floats, penalty: Complexes
) -> float:
    """Σ w_k ln(1 + SINR_k) − tr(Vᴴ P V), where `penalty` is P, `[num_antennas, num_antennas]`."""
    gained = problem.weights @ np.log1p(loop_sinr(problem.channels, beams, noise))
    return float(gained - np.vdot(beams, penalty @ beams).real)


def improve_priced(
    problem: BeamformingProblem,
    beams: Complexes,
    noise: Floats,
    penalty: Complexes,
    steps: int = WMMSE_STEPS,
) -> Complexes:
    """Return beams no worse than `beams` by `priced_objective`, after `steps` WMMSE steps.

    They meet the problem's sensing limit; or, where `beams` do not, the least echo SINR that those
    reach. The problem's `leakage` is not used, since `penalty` takes its place.
    """
    moved = beams
    for _ in range(steps):
        moved = _wmmse_step(problem, moved, noise, penalty)
    if moved is beams:
        return beams
    limit = min(
        problem.min_sensing_sinr * HEADROOM,
        float(loop_sinr(problem.directions, beams, problem.echo_noise).min()),
    )
    to_beat = priced_objective(problem, beams, noise, penalty)
    for share in _SHORTER_MOVES:
        candidate = _meeting_limit(problem, beams + share * (moved - beams), limit)
        if (
            candidate is not None
            and priced_objective(problem, candidate, noise, penalty) >= to_beat
        ):
            return candidate
    return beams


def _wmmse_step(
    problem: BeamformingProblem, beams: Complexes, noise: Floats, penalty: Complexes
) -> Complexes:
    """Return the beams v_k = (Σ_j m_j |u_j|² h_j h_jᴴ + P + λI)⁻¹ m_k u_k h_k.

    The u are the MMSE receivers of `beams`, and the weights are m = w / MSE.
    """
    received = problem.channels.conj() @ beams
    total = np.vecdot(received, received).real + noise
    receivers = received.diagonal() / total
    mse_weights = problem.weights / np.maximum(1 - np.abs(receivers) ** 2 * total, 1e-15)
    columns = problem.channels.T
    matrix = (columns * (mse_weights * np.abs(receivers) ** 2)) @ problem.channels.conj() + penalty
    values, basis, failed = lapack.zheevd(matrix)
    if failed or not values[-1] > 0:
        return beams
    values = np.maximum(values, 0) + 1e-12 * values[-1]
    targets = basis.conj().T @ (columns * (mse_weights * receivers))
    sizes, multiplier = np.vecdot(targets, targets).real, 0.0
    for _ in range(50):  # the least λ ≥ 0 that keeps the power at 1, by Newton on 1/√power
        terms = sizes / (values + multiplier) ** 2
        if (power := float(terms.sum())) <= 1 + 1e-6:
            break
        multiplier += (math.sqrt(power) - 1) * power / float((terms / (values + multiplier)).sum())
    stepped: Complexes = basis @ (
        targets / ((values + multiplier) * math.sqrt(max(power, 1)))[:, None]
    )
    return stepped


def _meeting_limit(problem: BeamformingProblem, beams: Complexes, limit: float) -> Complexes | None:
    """Return `beams` with the least power added that lifts the weak echoes to `limit`.

    That power comes from the unused budget if it can, and otherwise from the other beams.
    """
    if not limit:
        return beams
    gains = np.abs(problem.directions.conj() @ beams) ** 2
    wanted = np.maximum(gains.diagonal(), 1e-100)
    np.fill_diagonal(gains, 0)
    factors = least_power_factors(
        gains * (limit / wanted)[:, None], problem.echo_noise * limit / wanted
    )
    if factors is None:
        return None
    lifted: Complexes = beams * np.sqrt(factors)
    return (
        lifted
        if np.vdot(lifted, lifted).real <= 1
        else lift_to_limit(problem, at_full_power(beams), limit)
    )
