"""Beamforming against interference prices: what a user would lose to interference, and beams that pay for it.

With T_k = Σ_j |h_kᴴv_j|² + N_k and S_k = |h_kᴴv_k|², user k's weighted rate is w_k ln(T_k / (T_k − S_k)). A node that
knows the prices π_t of the other cells' users, and their covariances R_t from its map, maximises

    Σ_k w_k ln(1 + SINR_k) − tr(Vᴴ P V),      P = Σ_t π_t R_t,      ‖V‖² ≤ 1.

That is the whole network's weighted sum rate, to first order in the interference that the node causes.
"""

import numpy as np

from bs_node.beamforming.deadline import has_passed
from bs_node.beamforming.problem import BeamformingProblem, at_full_power
from bs_node.beamforming.start import AIM, lift_to_limit
from bs_node.beamforming.wmmse import next_beams, weigh_receivers
from sduscb.compiled.linear import beam_sinr
from sduscb.geometry import Complexes, Floats

WMMSE_STEPS = 3
_SHORTER_MOVES = (
    1.0,
    0.5,
    0.25,
    0.1,
)  # shares of the way to the new beams, tried until the sensing limit can be met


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


def priced_objective(
    problem: BeamformingProblem, beams: Complexes, noise: Floats, penalty: Complexes
) -> float:
    """Σ w_k ln(1 + SINR_k) − tr(Vᴴ P V), where `penalty` is P, `[num_antennas, num_antennas]`."""
    problem.check_shapes(beams, noise, penalty)
    gained = problem.weights @ np.log1p(beam_sinr(problem.channels, beams, noise))
    return float(gained - np.vdot(beams, penalty @ beams).real)


def improve_priced(
    problem: BeamformingProblem,
    beams: Complexes,
    noise: Floats,
    penalty: Complexes,
    steps: int = WMMSE_STEPS,
) -> Complexes:
    """Beams that are no worse than `beams` by `priced_objective`, after up to `steps` WMMSE steps.

    They meet the problem's sensing limit; or, where `beams` do not, the least echo SINR that those reach. No step
    begins after the problem's deadline. The problem's `leakage` is not used, since `penalty` takes its place.
    """
    problem.check_shapes(beams, noise, penalty)
    moved, conjugated, lam = beams, problem.channels.conj(), None
    for _ in range(steps):
        if has_passed(problem.deadline):
            break
        loads, coefficients, _ = weigh_receivers(conjugated @ moved, problem.weights, noise)
        if lam is None:  # what it would be if the beams were already the best
            lam = float(loads @ noise - np.vdot(moved, penalty @ moved).real)
        moved, lam = next_beams(problem.channels, loads, 0, coefficients, penalty, lam)
    if moved is beams:
        return beams
    limit = min(problem.min_sensing_sinr * AIM, float(problem.sensing_sinr(beams).min()))
    to_beat = priced_objective(problem, beams, noise, penalty)
    for share in _SHORTER_MOVES:
        candidate = _meeting_limit(problem, beams + share * (moved - beams), limit)
        if (
            candidate is not None
            and priced_objective(problem, candidate, noise, penalty) >= to_beat
        ):
            return candidate
    return beams


def _meeting_limit(problem: BeamformingProblem, beams: Complexes, limit: float) -> Complexes | None:
    """`beams` with the least power added to the weak echoes: from what is unused, or else from the other beams."""
    if not limit:
        return beams
    lifted = lift_to_limit(problem, beams, limit, full_power=False)
    if lifted is None or np.vdot(lifted, lifted).real <= 1:
        return lifted
    return lift_to_limit(problem, at_full_power(beams), limit)
