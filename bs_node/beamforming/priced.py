"""Beamforming against interference prices: what a user would lose to interference, and beams that pay for it.

With T_k = Σ_j |h_kᴴv_j|² + N_k and S_k = |h_kᴴv_k|², user k's weighted rate is w_k ln(T_k / (T_k − S_k)). A node that
knows the prices π_t of the other cells' users, and their covariances R_t from its map, maximises

    Σ_k w_k ln(1 + SINR_k) − tr(Vᴴ P V),      P = Σ_t π_t R_t,      ‖V‖² ≤ 1.

That is the whole network's weighted sum rate, to first order in the interference that the node causes.
"""

import math

import numpy as np
from scipy.linalg import lapack

from bs_node.beamforming.deadline import has_passed
from bs_node.beamforming.problem import BeamformingProblem, at_full_power
from bs_node.beamforming.start import AIM, least_power_factors, lift_to_limit
from sduscb.geometry import Complexes, Floats, beam_sinr

WMMSE_STEPS = 3
_SHORTER_MOVES = (1.0, 0.5, 0.25, 0.1)  # shares of the way to the new beams, tried until the sensing limit can be met


def interference_prices(problem: BeamformingProblem, beams: Complexes, noise: Floats) -> Floats:
    """π_k = w_k (1/(T_k − S_k) − 1/T_k), `[num_users]`: the weighted rate, in nats, lost to a unit of interference.

    `noise` is N_k, `[num_users]`: 1 plus the interference that the user expects from other cells.
    """
    powers = np.abs(problem.channels.conj() @ beams) ** 2
    wanted = powers.diagonal().copy()
    np.fill_diagonal(powers, 0)
    unwanted = powers.sum(axis=1) + noise
    prices: Floats = problem.weights * wanted / (unwanted * (unwanted + wanted))
    return prices


def priced_objective(problem: BeamformingProblem, beams: Complexes, noise: Floats, penalty: Complexes) -> float:
    """Σ w_k ln(1 + SINR_k) − tr(Vᴴ P V), where `penalty` is P, `[num_antennas, num_antennas]`."""
    gained = problem.weights @ np.log1p(beam_sinr(problem.channels, beams, noise))
    return float(gained - np.vdot(beams, penalty @ beams).real)


def improve_priced(
    problem: BeamformingProblem, beams: Complexes, noise: Floats, penalty: Complexes, steps: int = WMMSE_STEPS
) -> Complexes:
    """Beams that are no worse than `beams` by `priced_objective`, after up to `steps` WMMSE steps.

    They meet the problem's sensing limit; or, where `beams` do not, the least echo SINR that those reach. No step
    begins after the problem's deadline. The problem's `leakage` is not used, since `penalty` takes its place.
    """
    moved = beams
    for _ in range(steps):
        if has_passed(problem.deadline):
            break
        moved = _wmmse_step(problem, moved, noise, penalty)
    if moved is beams:
        return beams
    limit = min(problem.min_sensing_sinr * AIM, float(problem.sensing_sinr(beams).min()))
    to_beat = priced_objective(problem, beams, noise, penalty)
    for share in _SHORTER_MOVES:
        candidate = _meeting_limit(problem, beams + share * (moved - beams), limit)
        if candidate is not None and priced_objective(problem, candidate, noise, penalty) >= to_beat:
            return candidate
    return beams


def _wmmse_step(problem: BeamformingProblem, beams: Complexes, noise: Floats, penalty: Complexes) -> Complexes:
    """v_k = (Σ_j m_j |u_j|² h_j h_jᴴ + P + λI)⁻¹ m_k u_k h_k, with the MMSE receivers u and the weights m = w / MSE."""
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
    stepped: Complexes = basis @ (targets / ((values + multiplier) * math.sqrt(max(power, 1)))[:, None])
    return stepped


def _meeting_limit(problem: BeamformingProblem, beams: Complexes, limit: float) -> Complexes | None:
    """`beams` with the least power added to the weak echoes: from what is unused, or else from the other beams."""
    if not limit:
        return beams
    gains = np.abs(problem.directions.conj() @ beams) ** 2
    wanted = np.maximum(gains.diagonal(), 1e-100)
    np.fill_diagonal(gains, 0)
    factors = least_power_factors(gains * (limit / wanted)[:, None], problem.echo_noise * limit / wanted)
    if factors is None:
        return None
    lifted: Complexes = beams * np.sqrt(factors)
    return lifted if np.vdot(lifted, lifted).real <= 1 else lift_to_limit(problem, at_full_power(beams), limit)
