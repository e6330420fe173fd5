"""The paper's baseline solver: each outer step as a semidefinite relaxation (SDR), through cvxpy.

The symbols are those of `bs_node.beamforming.problem` and `outer_loop`. Write W_k = v_k v_kᴴ and
W = Σ W_k, and drop the condition that each W_k has rank one. A `Subproblem` is then convex:

    maximise     Σ 2 |c_k| √(h_kᴴW_k h_k) − tr(ÃW)
    subject to   tr(W) ≤ 1,      W_k ⪰ 0,      (1 + 1/γ) a_kᴴW_k a_k ≥ a_kᴴW a_k + n_k.

Each beam is the principal component of its W_k.

The conic solver needs far fewer iterations if the quadratic form is whitened first, which changes
no optimum. With Ã / Σ ζ_k² = Q diag(d) Qᴴ, the variables are the X_k of

    W_k = T X_k Tᴴ,      T = Q diag(√(σ / (d + 1))),

where σ makes the mean of tr(X_k) equal 1 at the reference beams. The objective is divided by
σ Σ ζ_k², so its last term becomes Σ_n X_nn d_n / (d_n + 1), with X = Σ X_k.
"""

import warnings

import cvxpy as cp
import numpy as np

from bs_node.beamforming.outer_loop import Subproblem, iterate
from bs_node.beamforming.problem import BeamformingProblem, BeamformingResult
from bs_node.beamforming.start import MAX_STEPS
from sduscb.geometry import Complexes


def solve_sdr(problem: BeamformingProblem, max_steps: int = MAX_STEPS) -> BeamformingResult:
    """Maximise the weighted SALINR rate, problem (17), in up to `max_steps` relaxations."""
    return iterate(problem, _solve_relaxation, max_steps=max_steps)


def _solve_relaxation(subproblem: Subproblem) -> Complexes | None:
    """Return the beams, `[N, K]`, of one relaxation; or None if the conic solver fails."""
    problem, gamma = subproblem.problem, subproblem.gamma
    K, N = problem.channels.shape
    zeta2_sum = subproblem.zeta2.sum()
    d, Q = np.linalg.eigh(subproblem.shared_matrix() / zeta2_sum)
    sigma = float((d + 1) @ (np.abs(Q.conj().T @ subproblem.V_ref) ** 2).mean(axis=1))
    T = Q * np.sqrt(sigma / (d + 1))

    X_users = [cp.Variable((N, N), hermitian=True) for _ in range(K)]
    X = sum(X_users)
    X_diagonal = cp.real(cp.diag(X))
    limits = [X_diagonal @ (sigma / (d + 1)) <= 1, *(X_k >> 0 for X_k in X_users)]
    objective = -X_diagonal @ (d / (d + 1))
    for k, X_k in enumerate(X_users):
        h = T.conj().T @ problem.channels[k] * (abs(subproblem.c[k]) / zeta2_sum / sigma)
        objective += 2 * cp.sqrt(cp.real(h.conj() @ X_k @ h))
        if gamma and problem.sensed[k]:
            a = T.conj().T @ problem.directions[k]
            norm = np.linalg.norm(a)
            own, total = (cp.real(a.conj() / norm @ each @ (a / norm)) for each in (X_k, X))
            limits.append(own * (1 + 1 / gamma) >= total + problem.echo_noise[k] / norm**2)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # an inaccurate step is scored like any other
        try:
            relaxation = cp.Problem(cp.Maximize(objective), limits)
            relaxation.solve(solver=cp.SCS, eps=1e-5, max_iters=2500)
        except cp.SolverError:
            return None
    if X_users[0].value is None:
        return None
    W_users = np.array([T @ X_k.value @ T.conj().T for X_k in X_users])
    eigenvalues, eigenvectors = np.linalg.eigh(W_users)
    V: Complexes = eigenvectors[:, :, -1].T * np.sqrt(np.maximum(eigenvalues[:, -1], 1e-12))
    return V
