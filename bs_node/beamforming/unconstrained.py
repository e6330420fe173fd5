"""The best beams without the sensing limit, found in the users' space rather than the antennas'.

With R = D/K + I, every stationary point has the form v_k = √p_k (R + Σ q_j h_j h_jᴴ)⁻¹ h_k. What
user j receives of that direction is X_jk, with X = (I + G diag(q))⁻¹ G and the Gram matrix
G = Hᴴ R⁻¹ H. So a step is one K × K solve and some real arithmetic: the stationarity conditions,
read as a fixed point in the powers p and the prices q.
"""

import math

import numpy as np

from bs_node.beamforming.deadline import has_passed
from bs_node.beamforming.problem import BeamformingProblem
from bs_node.beamforming.start import TOLERANCE, finish_beams
from sduscb.arrays import ComplexMatrix, Matrix, Vector
from sduscb.compiled import compiled, inner
from sduscb.compiled.linear import (
    factorise,
    received,
    squared,
    substitute,
    transposed,
    with_ridge,
)
from sduscb.geometry import Complexes

_MAX_STEPS = 40
_STEPS_A_CALL = 5  # between looks at the clock


def solve_unconstrained(problem: BeamformingProblem) -> tuple[Complexes, list[float]]:
    """The beams, `[N, K]`, none of them zero; and the objective after each step."""
    whitened, G = _whiten(problem.channels, problem.leakage)
    q, p = np.empty((2, _MAX_STEPS + 1, len(G)))  # a row a step
    values, steps, settled = np.empty(_MAX_STEPS), 0, False
    while not settled and not (steps and has_passed(problem.deadline)):
        steps, settled = _some_steps(G, problem.weights, q, p, values, steps)
    trace: list[float] = values[:steps].tolist()
    best = trace.index(max(trace))
    return finish_beams(_beams(whitened, G, q[best], p[best]), problem.directions), trace


@compiled
def _some_steps(
    G: ComplexMatrix, weights: Vector, q: Matrix, p: Matrix, values: Vector, first: int
) -> tuple[int, bool]:
    """Go on from the step `first`. Returns how many are done, and whether the objective has settled."""
    w, largest, total = weights.copy(), 0.0, 0.0
    for weight in weights:
        largest, total = max(largest, weight), total + weight
    for k in range(len(w)):
        w[k] = max(w[k], 1e-12 * largest)
        q[0, k] = w[k] / total
    for step in range(first, first + _STEPS_A_CALL):
        values[step] = value = _step(G, w, q, p, step)
        if not value > 0 or (step > 1 and abs(value - values[step - 1]) <= TOLERANCE / 2 * value):
            return step + 1, True
    return first + _STEPS_A_CALL, first + _STEPS_A_CALL == _MAX_STEPS


@compiled
def _whiten(channels: ComplexMatrix, D: ComplexMatrix) -> tuple[ComplexMatrix, ComplexMatrix]:
    """R⁻¹ H, `[N, K]`, and G, `[K, K]`."""
    R = with_ridge(D, 1 / len(channels), 1.0)
    factorise(R)
    whitened = substitute(R, transposed(channels))
    return whitened, received(channels, whitened)


@inner
def _factors(G: ComplexMatrix, q: Vector) -> ComplexMatrix:
    """Those of I + G diag(q)."""
    matrix = G.copy()
    for j in range(len(q)):
        for k in range(len(q)):
            matrix[j, k] *= q[k]
        matrix[j, j] += 1
    factorise(matrix)
    return matrix


@inner
def _step(G: ComplexMatrix, w: Vector, q: Matrix, p: Matrix, step: int) -> float:
    """The objective at the row `step` of q and p. It writes their next row."""
    K = len(w)
    X = substitute(_factors(G, q[step]), G)
    coupling, wanted = np.empty((K, K)), np.empty(K)  # what a unit of p_k adds to the noise of j
    for k in range(K):
        cost = X[k, k].real  # vᴴRv at p = 1
        for j in range(K):
            cost -= q[step, j] * squared(X[j, k])
        cost, wanted[k] = max(cost, 1e-30), squared(X[k, k])
        for j in range(K):
            coupling[j, k] = cost if j == k else cost + squared(X[j, k])
        if not step:
            p[0, k] = q[0, k] / cost

    value, shares, harm = 0.0, np.empty(K), np.zeros(K)
    for j in range(K):
        signal, noise = wanted[j] * p[step, j], _noise(coupling, p, step, j)
        value += w[j] * math.log2(1 + signal / noise)
        shares[j] = w[j] * signal / (signal + noise)
        for k in range(K):
            harm[k] += shares[j] / noise * coupling[j, k]
    largest = 0.0
    for k in range(K):
        change = shares[k] / (harm[k] * p[step, k])
        p[step + 1, k] = p[step, k] * change * math.sqrt(change)  # overshooting saves steps
        largest = max(largest, p[step + 1, k])
    for k in range(K):
        p[step + 1, k] = max(p[step + 1, k], 1e-12 * largest)
    total = 0.0
    for j in range(K):
        signal, noise = wanted[j] * p[step + 1, j], _noise(coupling, p, step + 1, j)
        q[step + 1, j] = w[j] * signal / ((signal + noise) * noise)
        total += q[step + 1, j]
    for j in range(K):
        q[step + 1, j] /= total
    return value


@inner
def _noise(coupling: Matrix, p: Matrix, step: int, user: int) -> float:
    noise = 0.0
    for k in range(len(coupling)):
        noise += coupling[user, k] * p[step, k]
    return noise


@compiled
def _beams(whitened: ComplexMatrix, G: ComplexMatrix, q: Vector, p: Vector) -> ComplexMatrix:
    """V = R⁻¹ H (I + diag(q) G)⁻¹ diag(√p), which is the transpose of a solve with `_factors`."""
    beams = transposed(substitute(_factors(transposed(G), q), transposed(whitened)))
    for n in range(len(beams)):
        for k in range(len(p)):
            beams[n, k] *= math.sqrt(p[k])
    return beams
