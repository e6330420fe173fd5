"""Where every solver starts: a sensing limit that can be met, and beams that meet it."""

import math
from dataclasses import dataclass

import numpy as np

from bs_node.beamforming.problem import BeamformingProblem, BeamformingResult, at_full_power
from sduscb.arrays import ComplexMatrix, FlagVector, Vector
from sduscb.compiled import compiled, inner
from sduscb.compiled.linear import overlap, received, rescale, solve_real, squared
from sduscb.geometry import Complexes, Floats

RELAXED_SHARE = 0.9  # of the greatest common echo SINR; at 1 only one set of beams would be left
AIM = 1.001  # steps aim this far above the limit, so that their small misses still meet it
TOLERANCE = 3e-4  # every solver stops once a step gains less than this share of the objective
MAX_STEPS = 100
_BLOCKED_SHARES = (
    1,
    0.3,
    0.1,
    0.01,
    1e-4,
)  # of their amplitude, tried for the unsensed users' beams


@dataclass(frozen=True)
class Start:
    """`beams` meet `limit`, which is lower than the problem asks unless `feasible`."""

    beams: Complexes
    limit: float
    feasible: bool

    def result(self, beams: Complexes, trace: list[float]) -> BeamformingResult:
        return BeamformingResult(beams, self.feasible, self.limit, tuple(trace))


def find_start(problem: BeamformingProblem, guess: Complexes | None = None) -> Start:
    """`guess` lifted to the limit, which proves it feasible; or else the exact test by duality."""
    guess = _regularised_zero_forcing(problem) if guess is None else guess
    limit = problem.min_sensing_sinr
    lifted = lift_to_limit(problem, guess, limit * AIM) if limit else guess
    if lifted is not None:
        return Start(lifted, limit, True)
    sensed, beams = problem.sensed, np.zeros_like(guess)
    beams[:, sensed], best = balance_echoes(
        problem.directions[sensed], problem.echo_noise[sensed], enough=limit / RELAXED_SHARE
    )
    feasible = best >= limit
    limit = limit if feasible else RELAXED_SHARE * best
    for share in () if sensed.all() else _BLOCKED_SHARES:
        mixed = at_full_power(beams + share * guess * ~sensed)
        if (lifted := lift_to_limit(problem, mixed, limit)) is not None:
            return Start(lifted, limit, feasible)
    return Start(beams, limit, feasible)


def _regularised_zero_forcing(problem: BeamformingProblem) -> Complexes:
    """Leakage-aware MMSE directions, with powers in proportion to the weights."""
    users, antennas = problem.channels.shape
    shares = np.maximum(problem.weights / problem.weights.sum(), 1e-12)
    columns = problem.channels.T
    matrix = (columns * shares) @ problem.channels.conj() + problem.leakage / users
    matrix.flat[:: antennas + 1] += 1
    beams = finish_beams(np.linalg.solve(matrix, columns).astype(complex), problem.directions)
    beams *= np.sqrt(shares / np.vecdot(beams.T, beams.T).real)
    return beams


@compiled
def finish_beams(beams: ComplexMatrix, directions: ComplexMatrix) -> ComplexMatrix:
    """`beams` at full power, with a faint one for each user who has no channel but can be sensed."""
    powers, beams, strongest = _powers(beams), beams.copy(), 1e-80
    for power in powers:
        strongest = max(strongest, power)
    for k in range(len(powers)):
        for n in range(0 if powers[k] >= 1e-100 else len(beams)):
            beams[n, k] = directions[k, n] * (1e-6 * math.sqrt(strongest))
    rescale(beams, 1 / math.sqrt(overlap(beams, beams)))
    return beams


def lift_to_limit(
    problem: BeamformingProblem, beams: Complexes, limit: float, full_power: bool = True
) -> Complexes | None:
    """Keep the beams' shapes, and give the least power to the users whose echoes miss `limit`.

    At `full_power` that is taken from the other beams. Otherwise it is added, whatever the budget.
    Returns `beams` itself if no echo is short, and None if no powers do it.
    """
    lifted, short = _lift(
        problem.directions, problem.echo_noise, problem.sensed, beams, limit, full_power
    )
    return None if short < 0 else lifted if short else beams


@compiled
def _lift(
    directions: ComplexMatrix,
    echo_noise: Vector,
    sensed: FlagVector,
    beams: ComplexMatrix,
    limit: float,
    full_power: bool,
) -> tuple[ComplexMatrix, int]:
    """The lifted beams, and how many were lifted; −1 if it cannot be done.

    The limits are linear in the beams' power factors f, as f ≥ need · f + floor. At full power the
    noise is written as noise · ‖V‖², and so is a part of `need`. The least f ≥ 1 is found by growing
    the set of rows that are tight.
    """
    K, amplitudes, powers = len(sensed), received(directions, beams), _powers(beams)
    need, floor = np.zeros((K, K)), np.zeros(K)
    for k in range(K):
        scale = limit / max(squared(amplitudes[k, k]), 1e-100) if sensed[k] else 0.0
        floor[k] = 0.0 if full_power else scale * echo_noise[k]
        for j in range(K):
            noise = echo_noise[k] * powers[j] if full_power else 0.0
            need[k, j] = scale * (noise if j == k else noise + squared(amplitudes[k, j]))

    f: Vector = np.full(K, 1.0)
    target, system = np.full(K, 1.0), np.zeros((K, K))
    tight, count = np.zeros(K, np.bool_), 0
    while True:
        before = count
        for k in range(K):
            needed = floor[k]
            for j in range(K):
                needed += need[k, j] * f[j]
            if needed > f[k] and not tight[k]:
                tight[k], target[k], count = True, floor[k], count + 1
            for j in range(K):
                system[k, j] = (j == k) - (need[k, j] if tight[k] else 0.0)
        if count == before:
            break
        f = solve_real(system, target)
        for k in range(K):
            if not f[k] >= 1 - 1e-9:
                return beams, -1

    lifted = beams.copy()
    for n in range(len(beams) if count else 0):
        for k in range(K):
            lifted[n, k] *= math.sqrt(f[k])
    if count and full_power:
        rescale(lifted, 1 / math.sqrt(overlap(lifted, lifted)))
    return lifted, count


@inner
def _powers(beams: ComplexMatrix) -> Vector:
    powers = np.zeros(beams.shape[1])
    for n in range(len(beams)):
        for k in range(len(powers)):
            powers[k] += squared(beams[n, k])
    return powers


def balance_echoes(
    directions: Complexes, echo_noise: Floats, enough: float
) -> tuple[Complexes, float]:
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
    vector = matrix @ np.abs(
        vectors[:, root]
    )  # one more product restores the accuracy of tiny entries
    return float(1 / values[root].real), vector / vector.sum()
