"""The real-time solver: accelerated fractional programming, with one factorisation a step.

It solves the paper's problem (17) by a method that is not in the paper. The symbols are those of
`bs_node.beamforming.problem`.

It first ignores the sensing limit, which is cheap (see `unconstrained`). It stops there if those
beams meet the limit, or if meeting it costs next to nothing. Otherwise it goes on as follows.

1. Each noise is multiplied by ‖V‖², which is 1 at full power. No SINR then depends on the scale
   of V, so the power limit needs no multiplier: V is rescaled after each step. A user's leakage
   and noise become tr(VᴴRV), with R = D/K + I.

2. An echo is treated like one more user, with the channel b_k. Under a receiver r_k its mean
   squared error (MSE) is

       E_k(V) = Σ_j |r_k* b_kᴴv_j − δ_kj|² + |r_k|² ‖V‖².

   With the MMSE receiver, an echo SINR of at least γ is the same as E_k ≤ 1/(1 + γ). With r_k held
   fixed, that limit is convex in the beams. Its multiplier is μ_k.

3. With ζ² and c from Eqs. (19) and (22), as in `outer_loop`, the Lagrangian is greatest at

       v_k = A⁻¹z_k,      z_k = c_k h_k + μ_k r_k b_k,
       A = Σ ζ_k² h_k h_kᴴ + (Σ ζ_k²) R + Σ μ_k |r_k|² (b_k b_kᴴ + I).

   This takes the place of Eq. (29). All users share the one matrix A.

4. The factors of A also give a projected Newton step on μ, and the beams follow that step to first
   order (see `_newton_step`). Only if they move far is A factorised again.

5. The next receivers are taken at beams extrapolated along the last step, as in Nesterov's method.

On a wideband channel the objective is the mean over the S sounded subbands. Each subband of a user
then counts as a user of the weight w_k/S, with its own receiver, and all of them share the beam.
So the sums in A run over subbands too, z_k has Σ_s c_sk h_sk, and a step still takes one
factorisation. The first stage then takes these same steps with nobody sensed, from the regularised
beams of the users' principal directions.
"""

import math
from typing import NamedTuple

import numpy as np

from bs_node.beamforming.deadline import has_passed
from bs_node.beamforming.problem import (
    BeamformingProblem,
    BeamformingResult,
    stacked,
)
from bs_node.beamforming.start import (
    HEADROOM,
    MAX_STEPS,
    TOLERANCE,
    find_start,
    lift_to_limit,
    normalise_beams,
    regularised_zero_forcing,
)
from bs_node.beamforming.unconstrained import solve_unconstrained
from bs_node.subbands import subbands_of
from sduscb.arrays import ComplexMatrix, ComplexVector, FlagVector, Matrix, Vector
from sduscb.compiled import compiled, inner
from sduscb.compiled.combination import add_combination
from sduscb.compiled.linear import (
    add_outer_products,
    factorise,
    overlap,
    overlaps,
    product,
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

_MAX_NEWTON_STEPS = 12
# A first-order move stands in for a new solve if it has at most this share of the beams' power.
_SMALL_SHIFT = 0.03
# Wideband beams stop sooner, since later steps only fit them closer to the sounded subbands.
_WIDEBAND_TOLERANCE = 2e-3


class _Point(NamedTuple):
    """Beams, and how the users and the echoes fare under them.

    Attributes:
        V: `[N, K]`. The beams, at any scale.
        u: `[SK + K]`. The MMSE receivers: the users' u_sk, and then the echoes' r_k.
        e: `[SK + K]`. Their mean squared errors, in the same order.
        value: The objective, with the beams at full power.
        margin: The least echo SINR divided by γ. The beams meet the limit if it is at least 1.
    """

    V: Complexes
    u: Complexes
    e: Floats
    value: float
    margin: float


def solve_fast(problem: BeamformingProblem) -> BeamformingResult:
    """Maximise the weighted SALINR rate under the power and sensing limits.

    It returns the best beams found that meet the limits, once the steps stop gaining or the
    problem's deadline has passed. `solve_isac` is the public form, and has an example.
    """
    problem.check_shapes()
    solver, tolerance = None, TOLERANCE
    if len(subbands_of(problem)) > 1:
        solver, tolerance = _StepSolver(problem), _WIDEBAND_TOLERANCE
        V, trace = _climb(solver, regularised_zero_forcing(problem), 0.0, tolerance, math.inf)
        V_unconstrained = normalise_beams(V, problem.directions)
    else:
        V_unconstrained, trace = solve_unconstrained(problem)
    start = find_start(problem, V_unconstrained)
    if start.beams is V_unconstrained:
        return start.result(V_unconstrained, trace)
    good_enough = max(trace) * (1 - 3 * tolerance)  # the limit can only lower the optimum
    V, more = _climb(
        solver or _StepSolver(problem), start.beams, start.limit, tolerance, good_enough
    )
    return start.result(V, trace + more)


def _climb(
    solver: "_StepSolver", V_start: Complexes, gamma: float, tolerance: float, good_enough: float
) -> tuple[Complexes, list[float]]:
    """Take steps from beams that meet the sensing limit `gamma`.

    It stops when a step gains less than the share `tolerance`, or the objective is `good_enough`.

    Returns:
        The best beams that meet the limit, `[N, K]`; and the objective at each step.
    """
    solver.hold_to(gamma)

    # `best` meets the limit, `last` is the last step's result, and `reference` gives the next
    # step its receivers.
    best = last = reference = solver.evaluate(V_start)
    trace = [last.value]
    gains_in_a_row, last_gain = 0, 0.0
    for _ in range(MAX_STEPS):
        if best.value >= good_enough:
            break
        V = solver.step(reference)
        if V is None:  # time is up, or the reference was too far from the limit
            if reference is best:
                break
            last = reference = best
            gains_in_a_row = 0
            continue
        new = candidate = solver.evaluate(V)
        trace.append(new.value)
        gain = new.value - last.value

        # A small gain that is still growing is momentum building up, and not convergence.
        settled = abs(gain) <= min(tolerance * last.value, max(abs(last_gain), 1e-6 * last.value))
        if settled and new.margin < 1:
            lifted = lift_to_limit(solver.problem, V, gamma * HEADROOM)
            if lifted is not None:
                candidate = solver.evaluate(lifted)
        if candidate.margin >= 1 and candidate.value > best.value:
            best = candidate
        if settled and best.value >= new.value * (1 - tolerance):
            break

        # Extrapolate, unless that leaves an echo far below the limit.
        gains_in_a_row = gains_in_a_row + 1 if gain > 0 else 0
        momentum = min(0.9, gains_in_a_row / (gains_in_a_row + 2))
        ahead = solver.extrapolate(last, new, momentum) if gains_in_a_row else new
        reference = ahead if ahead.margin >= 0.5 else new
        last, last_gain = new, gain
    return best.V, trace


class _StepSolver:
    """Takes the steps of one problem. Each step starts from the multipliers μ of the one before."""

    def __init__(self, problem: BeamformingProblem) -> None:
        self.problem, (H, self._w) = problem, stacked(problem)
        self._HB, self._R = _matrices(H, problem.directions, problem.echo_noise, problem.leakage)

    def hold_to(self, gamma: float) -> None:
        """Start afresh, with the sensing limit `gamma`. With 0, nobody is sensed."""
        self._constants = self._HB, self._R, self._w, self.problem.sensed & (gamma > 0), gamma
        self._mu: Floats = np.zeros(len(self._w))

    def evaluate(self, V: Complexes) -> _Point:
        """Return the beams `V`, `[N, K]`, with their receivers, errors, objective and margin."""
        return _Point(V, *_evaluate(*self._constants, V))

    def extrapolate(self, last: _Point, new: _Point, momentum: float) -> _Point:
        """Return the point beyond `new` by the share `momentum` of the step from `last`."""
        return self.evaluate(_beyond(last.V, new.V, momentum))

    def step(self, reference: _Point) -> Complexes | None:
        """Return the best beams, `[N, K]`, for the receivers of `reference`.

        Returns None, and resets μ, if μ does not settle or the deadline passes.
        """
        for _ in range(_MAX_NEWTON_STEPS):
            if has_passed(self.problem.deadline):
                break
            V, shift_share, self._mu = _solve(*self._constants, reference.u, reference.e, self._mu)
            if shift_share <= _SMALL_SHIFT:
                return V
            if math.isnan(shift_share):
                break
        self._mu = np.zeros_like(self._mu)
        return None


@compiled
def _matrices(
    H: ComplexMatrix, directions: ComplexMatrix, echo_noise: Vector, D: ComplexMatrix
) -> tuple[ComplexMatrix, ComplexMatrix]:
    """Return HB, `[SK + K, N]`, whose rows are each h_sk and then each b_k; and R, `[N, N]`."""
    HB = np.empty((len(H) + len(directions), len(D)), np.complex128)
    for row in range(len(HB)):
        k = row - len(H)
        for n in range(len(D)):
            HB[row, n] = (
                H[row, n] if k < 0 else times(directions[k, n], 1 / math.sqrt(echo_noise[k]))
            )
    return HB, with_ridge(D, 1 / len(directions), 1.0)


@compiled
def _beyond(last: ComplexMatrix, new: ComplexMatrix, momentum: float) -> ComplexMatrix:
    """Return new + (new − last) · momentum."""
    ahead = new.copy()
    for i in range(new.shape[0]):
        for j in range(new.shape[1]):
            ahead[i, j] += times(new[i, j] - last[i, j], momentum)
    return ahead


@compiled
def _evaluate(
    HB: ComplexMatrix,
    R: ComplexMatrix,
    w: Vector,
    sensed: FlagVector,
    gamma: float,
    V: ComplexMatrix,
) -> tuple[ComplexVector, Vector, float, float]:
    """Return the fields `u`, `e`, `value` and `margin` of the `_Point` with the beams `V`."""
    K, rows, Y = len(w), len(HB), received(HB, V)
    noises = overlap(V, product(R, V)), overlap(V, V)  # the users' tr(VᴴRV), and the echoes' ‖V‖²
    u, e, value, worst_echo_error = np.empty(rows, np.complex128), np.empty(rows), 0.0, 0.0
    for row in range(rows):
        k, is_echo = row % K, row >= rows - K
        T, own = noises[1] if is_echo else noises[0], Y[row, k]
        for j in range(K):
            T += squared(Y[row, j])
        u[row], e[row] = own * (1 / T), max(1 - squared(own) / T, 1e-15)
        if not is_echo:
            value -= w[k] * math.log2(e[row])
        elif sensed[k]:
            worst_echo_error = max(worst_echo_error, e[row])
    return u, e, value, (1 / worst_echo_error - 1) / gamma


@compiled
def _solve(
    HB: ComplexMatrix,
    R: ComplexMatrix,
    w: Vector,
    sensed: FlagVector,
    gamma: float,
    u: ComplexVector,
    e: Vector,
    mu: Vector,
) -> tuple[ComplexMatrix, float, Vector]:
    """Solve V = A⁻¹Z, and take one Newton step on μ: steps 3 and 4 of the module's derivation.

    `HB` and `R` are from `_matrices`. `u` and `e` are as in `_Point`.

    Returns:
        The beams at full power, `[N, K]`; the power of the Newton step's shift, as a share of
        theirs; and the new μ, `[K]`. The share is NaN if A cannot be factorised.
    """
    K, N, SK = len(w), len(R), len(HB) - len(w)
    # The weight in A of each row of HB: ζ_sk² for a user, and μ_k |r_k|² for an echo.
    row_weights, zeta2_sum, mu_r2_sum = np.empty(len(HB)), 0.0, 0.0
    Z_rows = np.zeros((K, N), np.complex128)
    for row in range(len(HB)):
        k = row % K
        m = w[k] / e[row] if row < SK else mu[k]  # for a user, w_k (1 + ξ_k)
        row_weights[row] = m * squared(u[row])
        zeta2_sum += row_weights[row] if row < SK else 0.0
        mu_r2_sum += 0.0 if row < SK else row_weights[row]
        add_combination(Z_rows[k], m, u[row : row + 1], HB[row:], 0)
    Z = transposed(Z_rows)
    A = with_ridge(R, zeta2_sum, mu_r2_sum)
    add_outer_products(A, HB, row_weights)
    if not factorise(A):
        return Z, np.nan, mu
    V, mu = substitute(A, Z), mu.copy()
    shift = _newton_step(A, HB[SK:], u[SK:], sensed, gamma, V, mu)
    shift_share = overlap(shift, shift) / overlap(V, V)
    for n in range(N):
        for k in range(K):
            V[n, k] -= shift[n, k]
    rescale(V, 1 / math.sqrt(overlap(V, V)))
    return V, shift_share, mu


@inner
def _newton_step(
    A_factors: ComplexMatrix,
    B: ComplexMatrix,
    r: ComplexVector,
    sensed: FlagVector,
    gamma: float,
    V: ComplexMatrix,
    mu: Vector,
) -> ComplexMatrix:
    """Update `mu` in place, and return what that takes off the beams to first order, `[N, K]`.

    The step aims to bring each excess_k = E_k(V) − 1/(1 + γ) to 0. It moves only the F free
    multipliers: those that are positive, or whose limit is violated. The gradient of E_k in V is

        g_k = b_k q_k + |r_k|² V,      with the row q_kj = r_k (r_k* b_kᴴv_j − δ_kj).

    Raising μ_j by Δ_j takes Δ_j A⁻¹g_j off the beams, and so Δ_j M_kj off excess_k, where

        M_kj = 2 Re tr(g_kᴴA⁻¹g_j)
             = 2 (Re(b_kᴴA⁻¹b_j · q_j q_kᴴ) + cross_k |r_j|² + cross_j |r_k|²),
        cross_k = Re(b_kᴴA⁻¹V q_kᴴ) + |r_k|² tr(VᴴA⁻¹V) / 2.

    M is the Hessian of the dual function. The new multipliers solve M μ_new = M μ + excess, and
    are kept from being negative.
    """
    (N, K), power = V.shape, overlap(V, V)

    # Find the free multipliers. The first F rows of each of these arrays come to hold theirs.
    Q, B_free, free = received(B, V), B.copy(), np.empty(len(mu), np.int64)
    excess, r2, F = np.empty(K), np.empty(K), 0
    for k in range(K):
        r2[F] = squared(r[k])
        excess[F] = r2[F] * power - 1 / (1 + gamma * HEADROOM)
        for j in range(K):
            residual = r[k].conjugate() * Q[k, j] - (j == k)  # Q[k, j] is still b_kᴴv_j
            excess[F] += squared(residual)
            Q[F, j] = r[k] * residual
        for n in range(N):
            B_free[F, n] = B[k, n]
        free[F] = k
        F += sensed[k] and (excess[F] > 0 or mu[k] > 0)
    if not F:
        return np.zeros((N, K), np.complex128)

    # The Newton system.
    Q, B = Q[:F], B_free[:F]
    Ainv_B, Ainv_V = substitute(A_factors, transposed(B)), substitute(A_factors, V)
    B_Ainv_B, B_Ainv_V, Q_Q = received(B, Ainv_B), received(B, Ainv_V), overlaps(Q, Q)
    cross = np.full(F, overlap(V, Ainv_V) / 2)
    for k in range(F):
        cross[k] = r2[k] * cross[k] + overlap(Q[k : k + 1], B_Ainv_V[k : k + 1])
    M, right_side = np.empty((F, F)), np.empty(F)
    for k in range(F):
        right_side[k] = excess[k]
        for j in range(F):
            entry = 2 * ((B_Ainv_B[k, j] * Q_Q[k, j]).real + cross[k] * r2[j] + cross[j] * r2[k])
            M[k, j] = entry * (1 + 1e-6 * (j == k))  # users on one bearing would make it singular
            right_side[k] += M[k, j] * mu[free[j]]

    # The step, and the shift Σ Δ_k A⁻¹g_k.
    mu_new, delta_r2_sum = _solve_non_negative(M, right_side), 0.0
    for k in range(F):
        delta, mu[free[k]] = mu_new[k] - mu[free[k]], mu_new[k]
        delta_r2_sum += delta * r2[k]
        rescale(Q[k : k + 1], delta)
    shift = product(Ainv_B, Q)
    for n in range(N):
        for j in range(K):
            shift[n, j] += times(Ainv_V[n, j], delta_r2_sum)
    return shift


@inner
def _solve_non_negative(M: Matrix, right_side: Vector) -> Vector:
    """Solve M x = `right_side` for x ≥ 0, `[F]`. It overwrites both arguments.

    It fixes the negative entries of x at 0 and solves for the rest, until none is negative.
    """
    while True:
        x, negative = solve_real(M, right_side), False
        for k in range(len(right_side)):
            if x[k] < 0:
                negative, right_side[k] = True, 0.0
                for j in range(len(right_side)):
                    if j != k:
                        M[k, j] = M[j, k] = 0.0
        if not negative:
            return x
