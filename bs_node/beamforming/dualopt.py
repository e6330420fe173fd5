"""DualOpt, the paper's Algorithm 2, with its Lagrangian corrected.

This module is the inner loop, which solves each `Subproblem` of `outer_loop` through its dual.
The symbols are those of `bs_node.beamforming.problem` and `outer_loop`.

User k's sensing limit, Eq. (23), is Σ_{j≠k} |b_kᴴv_j|² + 1 ≤ |b_kᴴv_k|²/γ. Eq. (25) replaces the
right side by its tangent at the reference beams, where b_kᴴv_k = s_k. With t_k = s_k/γ and
o_k = 1 + |s_k|²/γ, the limits of the convex problem (26) and their multipliers are

    μ_k:   slack_k = 2 Re(t_k* b_kᴴv_k) − o_k − Σ_{j≠k} |b_kᴴv_j|² ≥ 0
    λ:     1 − ‖V‖² ≥ 0.

The Lagrangian, Eq. (27), is then greatest at the beams of Eq. (29):

    v_k = (M − μ_k b_k b_kᴴ)⁻¹ z_k,    M = Ã + Σ_j μ_j b_j b_jᴴ + λI,    z_k = c_k h_k + μ_k t_k b_k

Here the code corrects the paper, which gives user k's matrix the term of its own echo. The tangent
is linear in v_k, so that matrix holds the terms of all the other echoes instead. It is still one
shared matrix and a rank-one term, so the Woodbury identity, Eq. (32), applies as a downdate:

    v_k = M⁻¹z_k + M⁻¹b_k · μ_k b_kᴴM⁻¹z_k / (1 − μ_k b_kᴴM⁻¹b_k)

The dual function of Eq. (30), with the constants that the paper leaves out, is

    g(μ, λ) = Σ z_kᴴv_k + λ − Σ μ_k o_k,

and its gradient is the slack of each limit. Projected gradient steps minimise it, as in Eq. (31).
The paper gives no step sizes. These are scaled by each multiplier's own curvature, and have
Barzilai-Borwein lengths with backtracking.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bs_node.beamforming.deadline import has_passed
from bs_node.beamforming.outer_loop import Subproblem, iterate
from bs_node.beamforming.problem import BeamformingProblem, BeamformingResult
from sduscb.geometry import Complexes, Floats

_MAX_DUAL_STEPS = 300


class _DualPoint(NamedTuple):
    """The dual function at one set of multipliers. Each vector is `[K + 1]`: every μ_k, then λ."""

    multipliers: Floats
    V: Complexes  # the beams that maximise the Lagrangian, [N, K]
    g: float
    slack: Floats  # the gradient of g
    curvature: Floats  # an estimate of the diagonal of its Hessian


def solve_dualopt(problem: BeamformingProblem) -> BeamformingResult:
    """Maximise the weighted SALINR rate, problem (17) of the paper, by DualOpt.

    Example:
        One user's channel (3, 4) would put 36 % of the power on the first antenna. Its echo
        comes from that antenna alone, and needs 8 × 0.1 = 80 %.

        >>> channels, directions = np.array([[3, 4]], complex), np.array([[1, 0]], complex)
        >>> no_leakage, weights, echo_noise = np.zeros((2, 2), complex), np.ones(1), np.full(1, 0.1)
        >>> problem = BeamformingProblem(channels, no_leakage, weights, directions, echo_noise, 8.0)
        >>> (abs(solve_dualopt(problem).beams[:, 0]) ** 2).round(1).tolist()
        [0.8, 0.2]
    """
    return iterate(problem, DualSolver().solve)


def solve_dualopt_slinr(problem: BeamformingProblem) -> BeamformingResult:
    """Maximise the weighted SLINR rate by DualOpt.

    In the signal-to-leakage-plus-interference-plus-noise ratio (SLINR), each user is charged the
    leakage of its own beam, Eq. (9), and not the average over the beams.
    """
    return iterate(problem, DualSolver().solve, own_leakage=True)


class DualSolver:
    """The inner loop of Algorithm 2. Each subproblem starts from the multipliers of the one before.

    Args:
        tolerance: The loop ends when each limit's relative slack is this near to 0. A limit may
            have more slack if its multiplier can fall no further.
    """

    def __init__(self, tolerance: float = 1e-2) -> None:
        self._tolerance = tolerance
        self._multipliers: Floats | None = None

    def solve(self, subproblem: Subproblem) -> Complexes | None:
        """Return the beams, `[N, K]`, that solve problem (26); None if M cannot be factorised."""
        dual = _DualFunction(subproblem)
        if self._multipliers is None:
            self._multipliers = np.append(np.zeros(len(subproblem.zeta2)), subproblem.zeta2.sum())
        point = dual.at(np.maximum(self._multipliers, dual.lower_bounds))
        if point is None:
            return None
        alpha, deadline = 1.0, subproblem.problem.deadline  # α is the step length
        g_history = [point.g]
        for _ in range(_MAX_DUAL_STEPS):
            can_fall = point.multipliers > dual.lower_bounds
            projected_slack = np.where(can_fall, point.slack, np.minimum(point.slack, 0))
            if np.abs(projected_slack / dual.slack_scales).max() <= self._tolerance:
                break
            if has_passed(deadline):
                break

            # Eq. (31).
            descended = point.multipliers - alpha * point.slack / point.curvature
            multipliers = np.maximum(descended, dual.lower_bounds)
            step = multipliers - point.multipliers
            trial = dual.at(multipliers)

            # Backtrack unless g falls below the greatest of its last five values.
            if trial is None or trial.g > max(g_history[-5:]) + 1e-4 * (point.slack @ step):
                alpha /= 3
                continue

            # The Barzilai-Borwein length for the next step.
            secant = step @ (trial.slack - point.slack)
            alpha = min((step**2) @ trial.curvature / secant, 1e3) if secant > 0 else 1.0
            point = trial
            g_history.append(point.g)
        self._multipliers = point.multipliers
        return point.V


class _DualFunction:
    """The dual function g(μ, λ) of one subproblem, with all that does not depend on μ and λ."""

    def __init__(self, subproblem: Subproblem) -> None:
        problem, gamma = subproblem.problem, subproblem.gamma
        self.subproblem = subproblem
        self.K, self.N = problem.channels.shape
        self.A_tilde = subproblem.shared_matrix()
        self.c_h = problem.channels.T * subproblem.c  # column k is c_k h_k
        self.has_limit = problem.sensed & (gamma > 0)
        self.B = problem.directions / np.sqrt(problem.echo_noise)[:, None]
        self.B_conj = self.B.conj()
        s = np.vecdot(self.B, subproblem.V_ref.T)
        self.t = s / gamma if gamma else np.zeros_like(s)
        self.o = 1 + (self.t * s.conj()).real
        self.slack_scales = np.append(self.o, 1.0)
        # λ stays above 0, so that M stays positive definite.
        self.lower_bounds = np.append(np.zeros(self.K), 1e-6 * subproblem.zeta2.sum())

    def at(self, multipliers: Floats) -> _DualPoint | None:
        """Evaluate g at `multipliers`, `[K + 1]`. Returns None if M cannot be factorised."""
        mu, lam = multipliers[:-1], multipliers[-1]
        B, t, o = self.B, self.t, self.o
        M = self.A_tilde + (B.T * mu) @ self.B_conj
        M.flat[:: self.N + 1] += lam
        Z = self.c_h + B.T * (mu * t)

        # Eq. (29), by the Woodbury downdate.
        solved = self._solve(M, np.concatenate([Z, B.T], axis=1))
        if solved is None:
            return None
        Minv_Z, Minv_B = solved[:, : self.K], solved[:, self.K :]
        b_Minv_b = np.vecdot(B, Minv_B.T).real
        downdate = 1 / np.maximum(1 - mu * b_Minv_b, 1e-12)
        V = Minv_Z + Minv_B * (mu * downdate * np.vecdot(B, Minv_Z.T))

        Y = self.B_conj @ V  # Y[k, j] = b_kᴴv_j
        own = Y.diagonal()
        others = np.maximum(np.vecdot(Y, Y).real - np.abs(own) ** 2, 0)
        power = np.vdot(V, V).real
        slack = 2 * (t.conj() * own).real - o - others
        slack = np.where(self.has_limit, slack, o)  # a positive slack keeps μ_k at 0
        curvature = 2 * b_Minv_b * (downdate * np.abs(t) ** 2 + others) + 1e-100
        g = np.vdot(Z, V).real + lam - mu @ o
        return _DualPoint(
            multipliers, V, g, np.append(slack, 1 - power), np.append(curvature, power / lam)
        )

    def _solve(self, M: Complexes, columns: Complexes) -> Complexes | None:
        """Return M⁻¹ times `columns`, `[N, 2K]`; or None if `M` is not positive definite.

        For SLINR, the columns k and K + k are solved with M + ζ_k² D. That differs from user to
        user, but the generalised eigenvectors Q of D and M make all those matrices diagonal.
        """
        solved: Complexes
        if not self.subproblem.own_leakage:
            _, solved, failed = lapack.zposv(M, columns)
        else:
            eigenvalues, Q, failed = lapack.zhegv(self.subproblem.problem.leakage, M)
            diagonals = 1 + np.outer(eigenvalues, np.tile(self.subproblem.zeta2, 2))
            solved = Q @ (Q.conj().T @ columns / diagonals)
        return None if failed else solved
