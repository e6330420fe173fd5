"""Where every solver starts: a sensing limit that can be met, and beams that meet it.

The paper assumes that its sensing limit (17c) can always be met, but two users on one bearing
cannot both have an echo SINR of 1. `find_start` tries the cheap way first: `lift_to_limit` keeps a
guess's directions and only moves power between its beams. If that fails, `balance_echoes` finds the
greatest SINR that all echoes can have at once, which settles whether the limit can be met.

The symbols are those of `bs_node.beamforming.problem`.
"""

import math
from dataclasses import dataclass

import numpy as np

from bs_node.beamforming.problem import BeamformingProblem, BeamformingResult, at_full_power
from sduscb.arrays import ComplexMatrix, FlagVector, Vector
from sduscb.compiled import compiled, inner
from sduscb.compiled.linear import (
    add_outer_products,
    factorise,
    overlap,
    received,
    rescale,
    solve_real,
    squared,
    substitute,
    times,
    transposed,
    with_ridge,
)
from sduscb.geometry import Complexes, Floats

# A limit that cannot be met is lowered to this share of the greatest common echo SINR. At 1, only
# one set of beams would be left to choose from.
RELAXED_SHARE = 0.9
HEADROOM = 1.001  # steps aim at this multiple of the limit, so that a small miss still meets it
TOLERANCE = 3e-4  # every solver stops once a step gains less than this share of the objective
MAX_STEPS = 100
# The factors tried in turn on the beams of users without a line of sight, to fit them in.
_BLOCKED_AMPLITUDES = (1, 0.3, 0.1, 0.01, 1e-4)


@dataclass(frozen=True)
class Start:
    """A solver's starting point.

    Attributes:
        beams: `[N, K]`, at full power. They meet `limit`.
        limit: The echo SINR γ, linear, to which the solver must hold its beams.
        feasible: Whether `limit` is the problem's own. If not, it is lower.
    """

    beams: Complexes
    limit: float
    feasible: bool

    def result(self, beams: Complexes, trace: list[float]) -> BeamformingResult:
        """Return the result of a solver that went from this start to `beams`."""
        return BeamformingResult(beams, self.feasible, self.limit, tuple(trace))


def find_start(problem: BeamformingProblem, guess: Complexes | None = None) -> Start:
    """Return beams that meet the problem's sensing limit, or a lower limit if none can.

    Args:
        problem: The problem to be solved.
        guess: `[N, K]`. Beams at full power to start from; by default, regularised zero forcing.
            If they meet the limit with `HEADROOM`, the start holds this very array.
    """
    guess = regularised_zero_forcing(problem) if guess is None else guess
    gamma = problem.min_sensing_sinr
    lifted = lift_to_limit(problem, guess, gamma * HEADROOM) if gamma else guess
    if lifted is not None:
        return Start(lifted, gamma, True)

    sensed, V = problem.sensed, np.zeros_like(guess)
    V[:, sensed], gamma_max = balance_echoes(
        problem.directions[sensed], problem.echo_noise[sensed], enough=gamma / RELAXED_SHARE
    )
    feasible = gamma_max >= gamma
    gamma = gamma if feasible else RELAXED_SHARE * gamma_max

    # The users who give no echo have no beam yet, and no solver can grow a beam from zero.
    for amplitude in () if sensed.all() else _BLOCKED_AMPLITUDES:
        mixed = at_full_power(V + amplitude * guess * ~sensed)
        if (lifted := lift_to_limit(problem, mixed, gamma)) is not None:
            return Start(lifted, gamma, feasible)
    return Start(V, gamma, feasible)


def regularised_zero_forcing(problem: BeamformingProblem) -> Complexes:
    """Return leakage-aware MMSE beams, `[N, K]`, whose powers p are in proportion to the weights.

    Beam k points along (Σ_j p_j h_j h_jᴴ + D/K + I)⁻¹ h_k.
    """
    return _regularised(problem.channels, problem.leakage, problem.weights, problem.directions)


@compiled
def _regularised(
    H: ComplexMatrix, D: ComplexMatrix, w: Vector, directions: ComplexMatrix
) -> ComplexMatrix:
    p, total = np.empty(len(w)), 0.0
    for weight in w:
        total += weight
    for k in range(len(w)):
        p[k] = max(w[k] / total, 1e-12)
    A = with_ridge(D, 1 / len(w), 1.0)
    add_outer_products(A, H, p)
    factorise(A)
    V = normalise_beams(substitute(A, transposed(H)), directions)
    for k, power in enumerate(_powers(V)):
        for n in range(len(V)):
            V[n, k] = times(V[n, k], math.sqrt(p[k] / power))
    return V


@compiled
def normalise_beams(V: ComplexMatrix, directions: ComplexMatrix) -> ComplexMatrix:
    """Return the beams `V`, `[N, K]`, at full power and with none of them zero.

    A user who has no channel can still be sensed. Its empty beam is replaced by a faint one along
    its row of `directions`, `[K, N]`.
    """
    p, V, strongest = _powers(V), V.copy(), 1e-80
    for power in p:
        strongest = max(strongest, power)
    for k in range(len(p)):
        for n in range(0 if p[k] >= 1e-100 else len(V)):
            V[n, k] = directions[k, n] * (1e-6 * math.sqrt(strongest))
    rescale(V, 1 / math.sqrt(overlap(V, V)))
    return V


def lift_to_limit(
    problem: BeamformingProblem, beams: Complexes, limit: float, full_power: bool = True
) -> Complexes | None:
    """Give each beam whose echo misses `limit` the least extra power that meets it.

    The beams keep their directions.

    Args:
        problem: Gives the echoes' directions and noise, and who is sensed.
        beams: `[N, K]`.
        limit: The echo SINR to reach, linear.
        full_power: If True, the extra power comes from the other beams, and the total is 1.
            If False it is added, whatever the budget.

    Returns:
        The new beams, `[N, K]`; `beams` itself if no echo misses the limit; or None if no powers
        can meet it.
    """
    lifted, count = _lift(
        problem.directions, problem.echo_noise, problem.sensed, beams, limit, full_power
    )
    if count < 0:
        return None
    return lifted if count else beams


@compiled
def _lift(
    directions: ComplexMatrix,
    echo_noise: Vector,
    sensed: FlagVector,
    V: ComplexMatrix,
    gamma: float,
    full_power: bool,
) -> tuple[ComplexMatrix, int]:
    """Return the beams of `lift_to_limit`, and how many were lifted; −1 if it cannot be done.

    Multiply the power p_k of each beam by f_k. The sensing limits are then linear in f:

        f_k ≥ Σ_j C_kj f_j + floor_k,
        C_kj = γ |a_kᴴv_j|² / |a_kᴴv_k|² for j ≠ k,      floor_k = γ n_k / |a_kᴴv_k|².

    At full power the noise is written as n_k Σ_j p_j f_j, which moves it from the floor into C.
    The least f ≥ 1 is found by an active set: solve the limits that are tight as equations, with
    f_k = 1 for the rest, and add any limit that is then violated.
    """
    K, Y, p = len(sensed), received(directions, V), _powers(V)  # Y[k, j] = a_kᴴv_j
    C, floor = np.zeros((K, K)), np.zeros(K)
    for k in range(K):
        scale = gamma / max(squared(Y[k, k]), 1e-100) if sensed[k] else 0.0
        floor[k] = 0.0 if full_power else scale * echo_noise[k]
        for j in range(K):
            noise = echo_noise[k] * p[j] if full_power else 0.0
            C[k, j] = scale * (noise if j == k else noise + squared(Y[k, j]))

    f: Vector = np.full(K, 1.0)
    right_side, system = np.full(K, 1.0), np.zeros((K, K))
    tight, count = np.zeros(K, np.bool_), 0
    while True:
        before = count
        for k in range(K):
            needed = floor[k]
            for j in range(K):
                needed += C[k, j] * f[j]
            if needed > f[k] and not tight[k]:
                tight[k], right_side[k], count = True, floor[k], count + 1
            for j in range(K):
                system[k, j] = (j == k) - (C[k, j] if tight[k] else 0.0)
        if count == before:
            break
        f = solve_real(system, right_side)
        for k in range(K):
            if not f[k] >= 1 - 1e-9:
                return V, -1

    lifted = V.copy()
    for n in range(len(V) if count else 0):
        for k in range(K):
            lifted[n, k] = times(V[n, k], math.sqrt(f[k]))
    if count and full_power:
        rescale(lifted, 1 / math.sqrt(overlap(lifted, lifted)))
    return lifted, count


@inner
def _powers(V: ComplexMatrix) -> Vector:
    """Return each beam's power p_k = ‖v_k‖², `[K]`."""
    p = np.zeros(V.shape[1])
    for n in range(len(V)):
        for k in range(len(p)):
            p[k] += squared(V[n, k])
    return p


def balance_echoes(
    directions: Complexes, echo_noise: Floats, enough: float
) -> tuple[Complexes, float]:
    """Find the beams of total power 1 that maximise the least echo SINR.

    By uplink-downlink duality, the best unit directions d_k are the MMSE receivers of a virtual
    uplink with the powers q. With S_k = |b_kᴴd_k|², and C_kj = |b_kᴴd_j|² off the diagonal and 0 on
    it, all echoes have the same SINR γ when

        d_k ∝ (Σ_j q_j b_j b_jᴴ + I)⁻¹ b_k
        q/γ = diag(S)⁻¹ (Cᵀ + 1) q            the uplink's powers, with Σ q = 1
        p/γ = diag(S)⁻¹ (C + 1) p             the beams' powers, with Σ p = 1.

    The 1 is added to every entry, and stands for the noise. The first two lines alternate until γ
    settles. Both q and p are Perron vectors.

    Args:
        directions: `[K, N]`. The steering vectors a_k.
        echo_noise: `[K]`. The n_k.
        enough: Stop early once γ reaches this.

    Returns:
        The beams, `[N, K]`, and the SINR γ that they give every echo, linear.

    Example:
        Two users on one bearing get half the power each, so γ = 0.5 / (0.5 + 0.125).

        >>> directions = np.array([[1, 0], [1, 0]], complex)
        >>> round(balance_echoes(directions, np.full(2, 0.125), enough=np.inf)[1], 6)
        0.8
    """
    K, N = directions.shape
    B = directions / np.sqrt(echo_noise)[:, None]
    q: Floats = np.full(K, 1 / K)
    gamma = 0.0
    for _ in range(50):
        d = np.linalg.solve((B.T * q) @ B.conj() + np.eye(N), B.T)  # column k is d_k
        d /= np.linalg.norm(d, axis=0)
        C = np.abs(B.conj() @ d) ** 2
        S = C.diagonal().copy()
        np.fill_diagonal(C, 0)
        previous = gamma
        gamma, q = _perron((C.T + 1) / S[:, None])
        if gamma >= enough or gamma <= previous * (1 + 1e-7):
            break
    gamma, p = _perron((C + 1) / S[:, None])
    return d * np.sqrt(p), gamma


def _perron(matrix: Floats) -> tuple[float, Floats]:
    """Return one over a positive matrix's largest eigenvalue, and its eigenvector with sum 1."""
    values, vectors = np.linalg.eig(matrix)
    root = int(np.argmax(values.real))
    # One more product restores the accuracy of tiny entries.
    vector = matrix @ np.abs(vectors[:, root])
    return float(1 / values[root].real), vector / vector.sum()
