"""The paper's Algorithm 2 (DualOpt), with its Lagrangian corrected.

With b_k = a_k / √echo_noise_k and s_k = b_kᴴv_k at the reference beams, the linearised limit of user k is

    Σ_{j≠k} |b_kᴴv_j|² + 1 ≤ (2 Re(s_k* b_kᴴv_k) − |s_k|²) / γ,

so v_k = (Ã + λI + Σ_{j≠k} μ_j b_j b_jᴴ)⁻¹ (coefficient_k h_k + μ_k s_k b_k / γ): one shared matrix and a Woodbury
downdate. The dual is minimised by projected gradient steps, scaled by each multiplier's own curvature, with
Barzilai-Borwein lengths and backtracking.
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
    multipliers: Floats  # each user's μ, then λ
    beams: Complexes
    value: float
    slack: Floats  # the gradient
    curvature: Floats


def solve_dualopt(problem: BeamformingProblem) -> BeamformingResult:
    """Maximise the weighted SALINR rate by DualOpt."""
    return iterate(problem, DualSolver().solve)


def solve_dualopt_slinr(problem: BeamformingProblem) -> BeamformingResult:
    """Maximise the weighted SLINR rate by DualOpt: each user is charged the leakage of its own beam."""
    return iterate(problem, DualSolver().solve, own_leakage=True)


class DualSolver:
    """Solves successive subproblems, each from the multipliers of the one before."""

    def __init__(self, tolerance: float = 1e-2) -> None:
        self._tolerance = tolerance
        self._multipliers: Floats | None = None

    def solve(self, subproblem: Subproblem) -> Complexes | None:
        dual = _Dual(subproblem)
        if self._multipliers is None:
            self._multipliers = np.append(np.zeros(len(subproblem.loads)), subproblem.loads.sum())
        point = dual.at(np.maximum(self._multipliers, dual.least))
        if point is None:
            return None
        length, deadline = 1.0, subproblem.problem.deadline
        recent = [point.value]
        for _ in range(_MAX_DUAL_STEPS):
            open_slack = np.where(
                point.multipliers > dual.least, point.slack, np.minimum(point.slack, 0)
            )
            if np.abs(open_slack / dual.scales).max() <= self._tolerance:
                break
            if has_passed(deadline):
                break
            trial = np.maximum(
                point.multipliers - length * point.slack / point.curvature, dual.least
            )
            move = trial - point.multipliers
            moved = dual.at(trial)
            if moved is None or moved.value > max(recent[-5:]) + 1e-4 * (point.slack @ move):
                length /= 3
                continue
            bend = move @ (moved.slack - point.slack)
            length = min((move**2) @ moved.curvature / bend, 1e3) if bend > 0 else 1.0
            point = moved
            recent.append(point.value)
        self._multipliers = point.multipliers
        return point.beams


class _Dual:
    """The dual function of one subproblem."""

    def __init__(self, subproblem: Subproblem) -> None:
        problem, self.limit = subproblem.problem, subproblem.limit
        self.subproblem = subproblem
        self.users, self.antennas = problem.channels.shape
        self.shared = subproblem.shared_matrix()
        self.coefficients = problem.channels.T * subproblem.coefficients
        self.limited = problem.sensed & (self.limit > 0)
        self.echoes = problem.directions.T / np.sqrt(problem.echo_noise)
        self.echo_rows = self.echoes.conj().T
        amplitudes = np.vecdot(self.echoes.T, subproblem.reference.T)
        self.tangents = amplitudes / self.limit if self.limit else np.zeros_like(amplitudes)
        self.offsets = 1 + (self.tangents * amplitudes.conj()).real
        self.scales = np.append(self.offsets, 1.0)
        self.least = np.append(np.zeros(self.users), 1e-6 * subproblem.loads.sum())

    def at(self, multipliers: Floats) -> _DualPoint | None:
        mu, lam = multipliers[:-1], multipliers[-1]
        matrix = self.shared + (self.echoes * mu) @ self.echo_rows
        matrix.flat[:: self.antennas + 1] += lam
        targets = self.coefficients + self.echoes * (mu * self.tangents)
        solved = self._solve(matrix, np.concatenate([targets, self.echoes], axis=1))
        if solved is None:
            return None
        plain, bent = solved[:, : self.users], solved[:, self.users :]
        reach = np.vecdot(self.echoes.T, bent.T).real
        boost = 1 / np.maximum(1 - mu * reach, 1e-12)
        beams = plain + bent * (mu * boost * np.vecdot(self.echoes.T, plain.T))
        received = self.echo_rows @ beams
        own = received.diagonal()
        others = np.maximum(np.vecdot(received, received).real - np.abs(own) ** 2, 0)
        power = np.vdot(beams, beams).real
        slack = 2 * (self.tangents.conj() * own).real - self.offsets - others
        slack = np.where(self.limited, slack, self.offsets)
        curvature = 2 * reach * (boost * np.abs(self.tangents) ** 2 + others) + 1e-100
        value = np.vdot(targets, beams).real + lam - mu @ self.offsets
        return _DualPoint(
            multipliers,
            beams,
            value,
            np.append(slack, 1 - power),
            np.append(curvature, power / lam),
        )

    def _solve(self, matrix: Complexes, columns: Complexes) -> Complexes | None:
        """Columns k and K + k solved with user k's matrix, before its Woodbury downdate."""
        solved: Complexes
        if not self.subproblem.own_leakage:
            _, solved, failed = lapack.zposv(matrix, columns)
        else:  # matrix + load_k D differs by user, but one basis makes them all diagonal
            values, basis, failed = lapack.zhegv(self.subproblem.problem.leakage, matrix)
            solved = basis @ (
                basis.conj().T @ columns / (1 + np.outer(values, np.tile(self.subproblem.loads, 2)))
            )
        return None if failed else solved
