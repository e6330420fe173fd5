"""The paper's baseline: each convex step as a semidefinite relaxation in W_k = v_k v_kᴴ, through cvxpy."""

import warnings

import cvxpy as cp
import numpy as np

from bs_node.beamforming.outer_loop import Subproblem, iterate
from bs_node.beamforming.problem import BeamformingProblem, BeamformingResult
from bs_node.beamforming.start import MAX_STEPS
from sduscb.geometry import Complexes


def solve_sdr(problem: BeamformingProblem, max_steps: int = MAX_STEPS) -> BeamformingResult:
    """Maximise the weighted SALINR rate by SDR. Each beam is the principal component of its W_k."""
    return iterate(problem, _relax, max_steps=max_steps)


def _relax(subproblem: Subproblem) -> Complexes | None:
    problem = subproblem.problem
    users, antennas = problem.channels.shape
    # W = T X Tᴴ whitens the quadratic form. It changes no optimum, and the conic solver needs far fewer steps.
    total_load = subproblem.loads.sum()
    values, vectors = np.linalg.eigh(subproblem.shared_matrix() / total_load)
    size = float((values + 1) @ (np.abs(vectors.conj().T @ subproblem.reference) ** 2).mean(axis=1))
    basis = vectors * np.sqrt(size / (values + 1))
    parts = [cp.Variable((antennas, antennas), hermitian=True) for _ in range(users)]
    whole = sum(parts)
    spread = cp.real(cp.diag(whole))
    limits = [spread @ (size / (values + 1)) <= 1, *(part >> 0 for part in parts)]
    gain = -spread @ (values / (values + 1))
    for k, part in enumerate(parts):
        channel = (
            basis.conj().T
            @ problem.channels[k]
            * (abs(subproblem.coefficients[k]) / total_load / size)
        )
        gain += 2 * cp.sqrt(cp.real(channel.conj() @ part @ channel))
        if subproblem.limit and problem.sensed[k]:
            echo = basis.conj().T @ problem.directions[k]
            norm = np.linalg.norm(echo)
            wanted, heard = (cp.real(echo.conj() / norm @ x @ (echo / norm)) for x in (part, whole))
            limits.append(
                wanted * (1 + 1 / subproblem.limit) >= heard + problem.echo_noise[k] / norm**2
            )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # an inaccurate step is scored like any other
        try:
            cp.Problem(cp.Maximize(gain), limits).solve(solver=cp.SCS, eps=1e-5, max_iters=2500)
        except cp.SolverError:
            return None
    if parts[0].value is None:
        return None
    powers, shapes = np.linalg.eigh(
        np.array([basis @ part.value @ basis.conj().T for part in parts])
    )
    beams: Complexes = shapes[:, :, -1].T * np.sqrt(np.maximum(powers[:, -1], 1e-12))
    return beams
