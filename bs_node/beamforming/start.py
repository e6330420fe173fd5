"""Where every solver starts: a sensing limit that can be met, and beams that meet it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bs_node.beamforming.problem import BeamformingProblem, BeamformingResult, at_full_power
from sduscb.geometry import Complexes, Floats

RELAXED_SHARE = 0.9  # of the greatest common echo SINR; at 1 only one set of beams would be left
AIM = 1.001  # steps aim this far above the limit, so that their small misses still meet it
TOLERANCE = 3e-4  # every solver stops once a step gains less than this share of the objective
MAX_STEPS = 100


@dataclass(frozen=True)
class Start:
    """`beams` meet `limit`, which is lower than the problem asks unless `feasible`."""

    beams: Complexes
    limit: float
    feasible: bool

    def result(self, beams: Complexes, trace: list[float]) -> BeamformingResult:
        return BeamformingResult(beams, self.feasible, self.limit, tuple(trace))


def find_start(problem: BeamformingProblem, guess: Complexes | None = None) -> Start:
    """`guess` lifted to the limit, which proves it feasible; if that fails, the exact test by duality."""
    guess = _regularised_zero_forcing(problem) if guess is None else guess
    limit = problem.min_sensing_sinr
    lifted = lift_to_limit(problem, guess, limit * AIM) if limit else guess
    if lifted is not None:
        return Start(lifted, limit, True)
    balanced, best = balance_echoes(problem.directions, problem.echo_noise, enough=limit / RELAXED_SHARE)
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
    """Keep the beams' shapes, and move the least power to the users whose echoes are short of `limit`.

    Returns `beams` itself if no echo is short, and None if no powers do it.
    With the noise written as noise·‖V‖², the limits are linear in the
    beams' power factors f: f_k ≥ Σ_j need_kj f_j.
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
    """The least f ≥ 1 with f ≥ `need` · f + `floor`, by growing the set of tight rows; None if there is none."""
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


def balance_echoes(directions: Complexes, echo_noise: Floats, enough: float) -> tuple[Complexes, float]:
    """The beams of power 1 that maximise the least echo SINR, and that SINR. Stops early at `enough`.

    By uplink-downlink duality, the directions are the MMSE receivers of a virtual uplink, and the powers of
    both links are Perron vectors of the coupling matrix and its transpose.
    """
    users, antennas = directions.shape
    scaled = directions.T / np.sqrt(echo_noise)
    uplink: Floats = np.full(users, 1 / users)
    level = 0.0
    for _ in range(50):
        shapes = np.linalg.solve((scaled * uplink) @ scaled.conj().T + np.eye(antennas), scaled)
        shapes /= np.linalg.norm(shapes, axis=0)
        coupling = np.abs(scaled.conj().T @ shapes) ** 2
        wanted = coupling.diagonal().copy()
        np.fill_diagonal(coupling, 0)
        previous = level
        level, uplink = _perron((coupling.T + 1) / wanted[:, None])
        if level >= enough or level <= previous * (1 + 1e-7):
            break
    level, downlink = _perron((coupling + 1) / wanted[:, None])
    return shapes * np.sqrt(downlink), level


def _perron(matrix: Floats) -> tuple[float, Floats]:
    """One over the Perron root of a positive matrix, and its vector scaled to a sum of 1."""
    values, vectors = np.linalg.eig(matrix)
    root = int(np.argmax(values.real))
    vector = matrix @ np.abs(vectors[:, root])  # one more product restores the accuracy of tiny entries
    return float(1 / values[root].real), vector / vector.sum()
