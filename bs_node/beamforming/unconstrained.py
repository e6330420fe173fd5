"""The best beams without the sensing limit, found with K × K matrices and not N × N ones.

The symbols are those of `bs_node.beamforming.problem`. At full power the noise equals ‖V‖², so
every user's leakage and noise add up to tr(VᴴRV), with R = D/K + I. The objective then does not
depend on the scale of V, and each of its stationary points has the form

    v_k = √p_k d_k,      d_k = (R + Σ_j q_j h_j h_jᴴ)⁻¹ h_k,

with K powers p and K weights q, which are the paper's ζ² scaled to a sum of 1. All that the
objective needs of the directions d_k follows from the Gram matrix G_jk = h_jᴴR⁻¹h_k:

    X      = (I + G diag(q))⁻¹ G           X_jk = h_jᴴd_k, what user j receives of direction k
    cost_k = X_kk − Σ_j q_j |X_jk|²        d_kᴴRd_k, the leakage and noise of a unit of p_k
    C_jk   = cost_k + |X_jk|²              for j ≠ k, and C_kk = cost_k
    S_j    = |X_jj|² p_j                   user j's signal
    U_j    = Σ_k C_jk p_k                  its interference, leakage and noise

The objective is Σ w_j log₂(1 + S_j/U_j). With s_j = w_j S_j / (S_j + U_j), its derivative in p_k
is in proportion to s_k/p_k − harm_k, where harm_k = Σ_j C_jk s_j/U_j. A step reads the conditions
for a stationary point as a fixed point, first in p and then in q:

    p_k ← p_k (s_k / (harm_k p_k))^1.5,      q_j ← s_j/U_j, scaled to a sum of 1.

The plain fixed point has the exponent 1. Overshooting it saves steps.
"""

import math

import numpy as np

from bs_node.beamforming.deadline import has_passed
from bs_node.beamforming.problem import BeamformingProblem
from bs_node.beamforming.start import TOLERANCE, normalise_beams
from sduscb.arrays import ComplexMatrix, Matrix, Vector
from sduscb.compiled import compiled, in_place, inner
from sduscb.compiled.linear import (
    factorise,
    received,
    squared,
    substitute,
    times,
    transposed,
    with_ridge,
)
from sduscb.geometry import Complexes

_MAX_STEPS = 40
_STEPS_PER_CALL = 5  # the compiled code takes this many between checks of the deadline


def solve_unconstrained(problem: BeamformingProblem) -> tuple[Complexes, list[float]]:
    """Maximise the weighted SALINR rate under the power limit alone.

    The first few steps are taken even if the problem's deadline has passed.

    Returns:
        The best beams found, `[N, K]`, at full power and none of them zero; and the objective at
        each step.
    """
    Rinv_H, G = _gram_matrix(problem.channels, problem.leakage)
    q, p = np.empty((2, _MAX_STEPS + 1, len(G)))  # a row for each step
    values, steps, finished = np.empty(_MAX_STEPS), 0, False
    while not finished and not (steps and has_passed(problem.deadline)):
        steps, finished = _take_steps(G, problem.weights, q, p, values, steps)
    trace: list[float] = values[:steps].tolist()
    best = trace.index(max(trace))
    return _beams(Rinv_H, G, q[best], p[best], problem.directions), trace


@compiled
def _take_steps(
    G: ComplexMatrix, weights: Vector, q: Matrix, p: Matrix, values: Vector, first: int
) -> tuple[int, bool]:
    """Take a few steps from the step `first` on, and fill in their rows of `q`, `p` and `values`.

    It returns the steps taken so far, and whether they have run out or the objective has settled.
    """
    w, largest, total = weights.copy(), 0.0, 0.0
    for weight in weights:
        largest, total = max(largest, weight), total + weight
    for k in range(len(w)):
        w[k] = max(w[k], 1e-12 * largest)
        q[0, k] = w[k] / total
    for step in range(first, first + _STEPS_PER_CALL):
        values[step] = value = _step(G, w, q, p, step)
        if not value > 0 or (step > 1 and abs(value - values[step - 1]) <= TOLERANCE / 2 * value):
            return step + 1, True
    return first + _STEPS_PER_CALL, first + _STEPS_PER_CALL == _MAX_STEPS


@compiled
def _gram_matrix(H: ComplexMatrix, D: ComplexMatrix) -> tuple[ComplexMatrix, ComplexMatrix]:
    """Return the columns R⁻¹h_k, `[N, K]`, and G, `[K, K]`."""
    R = with_ridge(D, 1 / len(H), 1.0)
    factorise(R)
    Rinv_H = substitute(R, transposed(H))
    return Rinv_H, received(H, Rinv_H)


@inner
def _factors(G: ComplexMatrix, q: Vector) -> ComplexMatrix:
    """Return the LU factors of I + G diag(q), `[K, K]`."""
    matrix = G.copy()
    for j in range(len(q)):
        for k in range(len(q)):
            matrix[j, k] = times(G[j, k], q[k])
        matrix[j, j] += 1
    factorise(matrix)
    return matrix


@inner
def _step(G: ComplexMatrix, w: Vector, q: Matrix, p: Matrix, step: int) -> float:
    """Return the objective at the row `step` of `q` and `p`, and write their next row."""
    K = len(w)
    X = substitute(_factors(G, q[step]), G)
    C, gain = np.empty((K, K)), np.empty(K)  # gain_k = |X_kk|²
    for k in range(K):
        cost = X[k, k].real
        for j in range(K):
            cost -= q[step, j] * squared(X[j, k])
        cost, gain[k] = max(cost, 1e-30), squared(X[k, k])
        for j in range(K):
            C[j, k] = cost if j == k else cost + squared(X[j, k])
        if not step:  # the first powers share out tr(VᴴRV) by the users' weights
            p[0, k] = q[0, k] / cost

    # The objective, and the two terms of its derivative in p.
    value, s, harm = 0.0, np.empty(K), np.zeros(K)
    for j in range(K):
        S, U = gain[j] * p[step, j], _unwanted_power(C, p, step, j)
        value += w[j] * math.log2(1 + S / U)
        s[j] = w[j] * S / (S + U)
        for k in range(K):
            harm[k] += s[j] / U * C[j, k]

    # The next p. No power falls to 0, from which it could not grow again.
    largest = 0.0
    for k in range(K):
        ratio = s[k] / (harm[k] * p[step, k])
        p[step + 1, k] = p[step, k] * ratio * math.sqrt(ratio)
        largest = max(largest, p[step + 1, k])
    for k in range(K):
        p[step + 1, k] = max(p[step + 1, k], 1e-12 * largest)

    # The next q, at those powers.
    total = 0.0
    for j in range(K):
        S, U = gain[j] * p[step + 1, j], _unwanted_power(C, p, step + 1, j)
        q[step + 1, j] = w[j] * S / ((S + U) * U)
        total += q[step + 1, j]
    for j in range(K):
        q[step + 1, j] /= total
    return value


@in_place
def _unwanted_power(C: Matrix, p: Matrix, step: int, j: int) -> float:
    """Return U_j = Σ_k C_jk p_k, with the powers in the row `step` of `p`."""
    U = 0.0
    for k in range(len(C)):
        U += C[j, k] * p[step, k]
    return U


@compiled
def _beams(
    Rinv_H: ComplexMatrix, G: ComplexMatrix, q: Vector, p: Vector, directions: ComplexMatrix
) -> ComplexMatrix:
    """Return the beams V = R⁻¹Hᵀ (I + diag(q) G)⁻¹ diag(√p), `[N, K]`, normalised.

    The inverse stands on the right, so this solves the transposed system.
    """
    V = transposed(substitute(_factors(transposed(G), q), transposed(Rinv_H)))
    for n in range(len(V)):
        for k in range(len(p)):
            V[n, k] = times(V[n, k], math.sqrt(p[k]))
    return normalise_beams(V, directions)
