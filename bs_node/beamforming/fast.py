"""The real-time solver: accelerated fractional programming, with one Cholesky factorisation a step.

It first ignores the sensing limit, which is cheap, and stops there if the limit is met or costs next to
nothing. Otherwise it goes on from those beams as follows.

SINR_s,k ≥ γ is the same as MSE_k ≤ 1/(1 + γ) under the MMSE receiver r_k, and for a fixed r_k that MSE is
convex in the beams. Writing each noise as noise·‖V‖² removes the power multiplier. All users then share

    A = Σ ζ_k² h_k h_kᴴ + (Σ ζ_k²)(D/K + I) + Σ μ_k |r_k|² (b_k b_kᴴ + I),      b_k = a_k / √echo_noise_k.

A step solves with A, takes one projected Newton step on μ from the same factor, and moves the beams to
first order with it. The next receivers are taken at a point extrapolated along the last step.
"""

import math
from typing import NamedTuple

import numpy as np

from bs_node.beamforming.deadline import has_passed
from bs_node.beamforming.problem import BeamformingProblem, BeamformingResult
from bs_node.beamforming.start import AIM, MAX_STEPS, TOLERANCE, find_start, lift_to_limit
from bs_node.beamforming.unconstrained import solve_unconstrained
from sduscb.arrays import ComplexMatrix, ComplexVector, FlagVector, Matrix, Vector
from sduscb.compiled import compiled, inner
from sduscb.compiled.linear import (
    add_outer_products,
    factorise,
    overlap,
    overlaps,
    received,
    rescale,
    solve_real,
    squared,
    substitute,
    transposed,
    with_ridge,
)
from sduscb.geometry import Complexes, Floats

_MAX_NEWTON_STEPS = 12
_SMALL_SHIFT = (
    0.03  # share of the beams' power up to which a first-order move stands in for a new solve
)


class _Point(NamedTuple):
    """Beams, with the MMSE receivers and errors of each user and then each echo."""

    beams: Complexes
    receivers: Complexes
    errors: Floats
    value: float  # the objective at full power
    margin: float  # the least echo SINR over the limit


def solve_fast(problem: BeamformingProblem) -> BeamformingResult:
    """The best beams found that meet the limit, once the steps stop gaining or the deadline is near."""
    problem.check_shapes()
    free, trace = solve_unconstrained(problem)
    start = find_start(problem, free)
    if start.beams is free:
        return start.result(free, trace)
    enough = max(trace) * (1 - 3 * TOLERANCE)  # the limit can only lower the optimum
    steps = _Steps(problem, start.limit)
    best = point = anchor = steps.measure(start.beams)
    trace.append(point.value)
    run, last_gain = 0, 0.0
    for _ in range(MAX_STEPS):
        if best.value >= enough:
            break
        beams = steps.step(anchor)
        if (
            beams is None
        ):  # out of time, or the anchor was too far from the limit to linearise it there
            if anchor is best:
                break
            point = anchor = best
            run = 0
            continue
        moved = kept = steps.measure(beams)
        trace.append(moved.value)
        gain = moved.value - point.value
        settled = abs(gain) <= min(TOLERANCE * point.value, max(abs(last_gain), 1e-6 * point.value))
        if (
            settled
            and moved.margin < 1
            and (lifted := lift_to_limit(problem, beams, start.limit * AIM)) is not None
        ):
            kept = steps.measure(lifted)
        if kept.margin >= 1 and kept.value > best.value:
            best = kept
        if settled and best.value >= moved.value * (1 - TOLERANCE):
            break
        run = run + 1 if gain > 0 else 0
        ahead = (
            steps.measure(beams + (beams - point.beams) * min(0.9, run / (run + 2)))
            if run
            else moved
        )
        anchor = ahead if ahead.margin >= 0.5 else moved
        point, last_gain = moved, gain
    return start.result(best.beams, trace)


class _Steps:
    """What stays fixed between steps, and the multipliers μ that each hands to the next."""

    def __init__(self, problem: BeamformingProblem, limit: float) -> None:
        users, antennas = problem.channels.shape
        b = problem.directions / np.sqrt(problem.echo_noise)[:, None]
        self._fixed = (
            np.concatenate([problem.channels, b]),
            problem.leakage / users + np.eye(antennas),
            problem.weights,
            problem.sensed,
            limit,
        )
        self._mu: Floats = np.zeros(users)
        self._deadline = problem.deadline

    def measure(self, beams: Complexes) -> _Point:
        return _Point(beams, *_measure(*self._fixed, beams))

    def step(self, anchor: _Point) -> Complexes | None:
        """The beams that solve the convex problem at `anchor`; None if μ does not settle in time."""
        for _ in range(_MAX_NEWTON_STEPS):
            if has_passed(self._deadline):
                break
            beams, shift, self._mu = _solve(*self._fixed, anchor.receivers, anchor.errors, self._mu)
            if shift <= _SMALL_SHIFT:
                return beams
            if math.isnan(shift):
                break
        self._mu = np.zeros_like(self._mu)
        return None


@compiled
def _measure(
    rows: ComplexMatrix,
    R: ComplexMatrix,
    w: Vector,
    sensed: FlagVector,
    gamma: float,
    V: ComplexMatrix,
) -> tuple[ComplexVector, Vector, float, float]:
    """The fields of a `_Point`. `rows` are each h_k and then each b_k, and R is D/K + I."""
    K, amplitudes = len(w), received(rows, V)
    noises = (
        overlap(V, received(transposed(R), V)),
        overlap(V, V),
    )  # R is Hermitian, so the first is tr(VᴴRV)
    r, errors, value, worst = np.empty(2 * K, np.complex128), np.empty(2 * K), 0.0, 0.0
    for row in range(2 * K):
        total, wanted = noises[row // K], amplitudes[row, row % K]
        for j in range(K):
            total += squared(amplitudes[row, j])
        r[row], errors[row] = wanted * (1 / total), max(1 - squared(wanted) / total, 1e-15)
        if row < K:
            value -= w[row] * math.log2(errors[row])
        elif sensed[row - K]:
            worst = max(worst, errors[row])
    return r, errors, value, (1 / worst - 1) / gamma


@compiled
def _solve(
    rows: ComplexMatrix,
    R: ComplexMatrix,
    w: Vector,
    sensed: FlagVector,
    gamma: float,
    r: ComplexVector,
    errors: Vector,
    mu: Vector,
) -> tuple[ComplexMatrix, float, Vector]:
    """Solve with A, and take a Newton step on μ.

    Returns the beams at full power, the share of their power by which that step moved them, and
    the new μ. The share is NaN if A cannot be factorised.
    """
    K, N = len(w), len(R)
    loads, zeta_sum, echo_sum = np.empty(2 * K), 0.0, 0.0
    targets = np.empty((N, K), np.complex128)
    for k in range(K):
        price = w[k] / errors[k]
        loads[k], loads[K + k] = price * squared(r[k]), mu[k] * squared(r[K + k])
        zeta_sum, echo_sum = zeta_sum + loads[k], echo_sum + loads[K + k]
        for n in range(N):
            targets[n, k] = rows[k, n] * (price * r[k]) + rows[K + k, n] * (mu[k] * r[K + k])
    A = with_ridge(R, zeta_sum, echo_sum)
    add_outer_products(A, rows, loads)
    if not factorise(A):
        return targets, np.nan, mu
    V, mu = substitute(A, targets), mu.copy()
    shift = _newton(A, rows[K:], r[K:], sensed, gamma, V, mu)
    share = overlap(shift, shift) / overlap(V, V)
    for n in range(N):
        for k in range(K):
            V[n, k] -= shift[n, k]
    rescale(V, 1 / math.sqrt(overlap(V, V)))
    return V, share, mu


@inner
def _newton(
    factors: ComplexMatrix,
    b: ComplexMatrix,
    r: ComplexVector,
    sensed: FlagVector,
    gamma: float,
    V: ComplexMatrix,
    mu: Vector,
) -> ComplexMatrix:
    """Update μ in place, and return what that takes off the beams to first order.

    Echo k's MSE has the gradient g_k = b_k q_k + |r_k|² V, with the row q_k = r_k (r_k* b_kᴴV − e_k).
    The dual's Hessian is 2 Re⟨g_k, A⁻¹g_l⟩, over the F limits that are free to move.
    """
    (N, K), power = V.shape, overlap(V, V)
    q, free_b, free = received(b, V), b.copy(), np.empty(len(mu), np.int64)
    excess, r2, F = np.empty(K), np.empty(K), 0
    for k in range(K):  # the first F rows of each array come to hold the free limits
        r2[F] = squared(r[k])
        excess[F] = r2[F] * power - 1 / (1 + gamma * AIM)
        for j in range(K):
            residual = r[k].conjugate() * q[k, j] - (j == k)
            excess[F] += squared(residual)
            q[F, j] = r[k] * residual
        for n in range(N):
            free_b[F, n] = b[k, n]
        free[F] = k
        F += sensed[k] and (excess[F] > 0 or mu[k] > 0)
    shift = np.zeros((N, K), np.complex128)
    if not F:
        return shift

    q, b = q[:F], free_b[:F]
    solved_b, solved_V = substitute(factors, transposed(b)), substitute(factors, V)
    b_b, b_V, q_q = received(b, solved_b), received(b, solved_V), overlaps(q, q)
    cross = np.full(F, overlap(V, solved_V) / 2)
    for k in range(F):
        cross[k] = r2[k] * cross[k] + overlap(q[k : k + 1], b_V[k : k + 1])
    hessian, target = np.empty((F, F)), np.empty(F)
    for k in range(F):
        target[k] = excess[k]
        for j in range(F):
            entry = 2 * ((b_b[k, j] * q_q[k, j]).real + cross[k] * r2[j] + cross[j] * r2[k])
            hessian[k, j] = entry * (1 + 1e-6 * (j == k))  # users on one bearing make it singular
            target[k] += hessian[k, j] * mu[free[j]]

    new, along_V = _solve_non_negative(hessian, target), 0.0
    for k in range(F):
        change, mu[free[k]] = new[k] - mu[free[k]], new[k]
        along_V += change * r2[k]
        for n in range(N):
            factor = solved_b[n, k] * change
            for j in range(K):
                shift[n, j] += factor * q[k, j]
    for n in range(N):
        for j in range(K):
            shift[n, j] += along_V * solved_V[n, j]
    return shift


@inner
def _solve_non_negative(hessian: Matrix, target: Vector) -> Vector:
    """Solve, fix the negative entries at 0, and solve for the rest, until none is negative."""
    while True:
        solution, negative = solve_real(hessian, target), False
        for k in range(len(target)):
            if solution[k] < 0:
                negative, target[k] = True, 0.0
                for j in range(len(target)):
                    if j != k:
                        hessian[k, j] = hessian[j, k] = 0.0
        if not negative:
            return solution
