"""The plain NumPy reference for `bs_node.beamforming.start`, which explains the method."""

import numpy as np
from scipy.linalg import lapack

from bs_node.beamforming.problem import BeamformingProblem, at_full_power
from bs_node.beamforming.start import HEADROOM, RELAXED_SHARE, Start, balance_echoes
from sduscb.geometry import Complexes, Floats


def find_start(problem: BeamformingProblem, guess: Complexes | None = None) -> Start:
    """Lift `guess` to the limit, which proves it feasible; or else test that by duality."""
    guess = _regularised_zero_forcing(problem) if guess is None else guess
    limit = problem.min_sensing_sinr
    lifted = lift_to_limit(problem, guess, limit * HEADROOM) if limit else guess
    if lifted is not None:
        return Start(lifted, limit, True)
    balanced, best = balance_echoes(
        problem.directions, problem.echo_noise, enough=limit / RELAXED_SHARE
    )
    feasible = best >= limit
    return Start(balanced, limit if feasible else RELAXED_SHARE * best, feasible)


def _regularised_zero_forcing(problem: BeamformingProblem) -> Complexes:
    """Leakage-aware MMSE directions, with powers in proportion to the weights."""
    users, antennas = problem.channels.shape
    shares = np.maximum(problem.weights / problem.weights.sum(), 1e-12)
    columns = problem.channels.T
    matrix = (columns * shares) @ problem.channels.conj() + problem.leakage / users
    matrix.flat[:: antennas + 1] += 1
    beams = replace_empty_beams(problem, lapack.zgesv(matrix, columns)[2])
    beams *= np.sqrt(shares / np.vecdot(beams.T, beams.T).real)
    return beams


def replace_empty_beams(problem: BeamformingProblem, beams: Complexes) -> Complexes:
    """Point a faint beam at each user who has no channel, since that user can still be sensed."""
    powers = np.vecdot(beams.T, beams.T).real
    if powers.min() < 1e-100:
        empty = powers < 1e-100
        beams[:, empty] = problem.directions[empty].T * 1e-6 * np.sqrt(powers.max() + 1e-80)
    return beams


def lift_to_limit(problem: BeamformingProblem, beams: Complexes, limit: float) -> Complexes | None:
    """Keep the beams' directions, and move the least power to the echoes that miss `limit`.

    Returns `beams` itself if no echo misses it, and None if no powers can meet it. With the noise
    written as noise·‖V‖², the limits are linear in the beams' power factors f:
    f_k ≥ Σ_j need_kj f_j.
    """
    need = np.abs(problem.directions.conj() @ beams) ** 2
    wanted = np.maximum(need.diagonal(), 1e-100)
    users = len(wanted)
    need.flat[:: users + 1] = 0
    need += problem.echo_noise[:, None] * np.vecdot(beams.T, beams.T).real
    need *= (limit / wanted)[:, None]
    factors = least_power_factors(need, 0.0)
    if factors is None:
        return None
    return at_full_power(beams * np.sqrt(factors)) if factors.max() > 1 else beams


def least_power_factors(need: Floats, floor: Floats | float) -> Floats | None:
    """Return the least f ≥ 1 with f ≥ `need` · f + `floor`, or None, by an active set."""
    factors: Floats = np.ones(len(need))
    tight = np.zeros(len(need), dtype=bool)
    while (short := (need @ factors + floor > factors) & ~tight).any():
        tight |= short
        system = need * -tight[:, None].astype(float)
        system.flat[:: len(need) + 1] += 1
        factors = lapack.dgesv(system, np.where(tight, floor, 1.0))[2]
        if not factors.min() >= 1 - 1e-9:
            return None
    return factors
