import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from bs_node.beamforming.central import solve_central
from bs_node.beamforming.dualopt import DualSolver, solve_dualopt, solve_dualopt_slinr
from bs_node.beamforming.fast import solve_fast
from bs_node.beamforming.outer_loop import subproblem_at
from bs_node.beamforming.sdr import solve_sdr
from bs_node.beamforming.start import find_start
from tests.bs_node.problems import (
    assert_within_limits,
    gaussian,
    loop_rate,
    random_problem,
    stored_cases,
)


def test_dualopt_agrees_with_the_fast_solver_on_the_stored_cases(test_data):
    gaps = []
    for problem, _ in stored_cases(test_data):
        result = solve_dualopt(problem)
        assert_within_limits(problem, result)
        fast_rate = loop_rate(problem, solve_fast(problem).beams)
        gaps.append(abs(loop_rate(problem, result.beams) / fast_rate - 1))
    assert np.median(gaps) < 0.01


@given(
    st.integers(0, 10**6),
    st.integers(1, 8),
    st.integers(2, 8),
    st.sampled_from([0, 0.01, 1]),
    st.booleans(),
)
def test_dualopt_keeps_the_limits(seed, users, antennas, limit, slinr):
    problem = random_problem(seed, users, antennas, limit)
    result = (solve_dualopt_slinr if slinr else solve_dualopt)(problem)
    assert_within_limits(problem, result)
    assert loop_rate(problem, result.beams, slinr) >= result.trace[0] - 1e-6


@pytest.mark.parametrize("own_leakage", [False, True])
def test_the_convex_subproblem_matches_cvxpy(own_leakage):
    binding = 0
    for seed in range(6):
        problem = random_problem(seed, 3, 6, 0.8)
        start = find_start(problem)
        sub, _ = subproblem_at(problem, start.beams, start.limit, own_leakage)
        beams = cp.Variable((6, 3), complex=True)
        root = np.linalg.cholesky(problem.leakage + 1e-9 * np.eye(6)).conj().T
        gain, limits = 0, [cp.sum_squares(beams) <= 1]
        for k in range(3):
            heard, echo = (
                problem.channels[k].conj() @ beams,
                problem.directions[k].conj() / math.sqrt(problem.echo_noise[k]),
            )
            leaked = (
                cp.sum_squares(root @ beams[:, k])
                if own_leakage
                else cp.sum_squares(root @ beams) / 3
            )
            signal = 2 * cp.real(sub.c[k].conj() * heard[k])
            gain += signal - sub.zeta2[k] * (cp.sum_squares(heard) + leaked)
            was, others = echo @ start.beams[:, k], [j for j in range(3) if j != k]
            tangent = 2 * cp.real(was.conj() * (echo @ beams[:, k])) - abs(was) ** 2
            limits.append(cp.sum_squares(echo @ beams[:, others]) + 1 <= tangent / start.limit)
        best = cp.Problem(cp.Maximize(gain), limits).solve(cp.CLARABEL)
        binding += any(limit.dual_value > 1e-4 for limit in limits[1:])
        theirs, beams.value = beams.value, DualSolver(1e-7).solve(sub)
        assert gain.value == pytest.approx(best, rel=1e-4)
        assert np.abs(beams.value - theirs).max() < 0.01
    assert binding >= 2


@pytest.mark.parametrize("seed", range(2))
def test_sdr_reaches_the_fast_solver(seed):
    problem = random_problem(seed, 3, 4, 0.3)
    result = solve_sdr(problem)
    assert_within_limits(problem, result)
    assert loop_rate(problem, result.beams) == pytest.approx(
        loop_rate(problem, solve_fast(problem).beams), rel=0.02
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_general_optimiser_cannot_improve_centralised_wmmse(seed):
    rng = np.random.default_rng(seed)
    channels = [
        gaussian(rng, 2, 2, 4) * np.where(np.arange(2) == cell, 5, 2)[:, None] for cell in range(2)
    ]
    weights = list(rng.uniform(0.5, 2, (2, 2)))

    def loss(x):
        beams, total = x.view(complex).reshape(2, 4, 2), 0
        for cell, user in np.ndindex(2, 2):
            powers = np.array(
                [np.abs(channels[cell][user, site].conj() @ beams[site]) ** 2 for site in range(2)]
            )
            total += weights[cell][user] * math.log2(
                1 + powers[cell, user] / (powers.sum() - powers[cell, user] + 1)
            )
        return -total

    def spare(x):
        return 1 - (x.reshape(2, -1) ** 2).sum(axis=1)

    start = np.array(solve_central(channels, weights)).ravel().view(float)
    assert spare(start).min() > -1e-9
    assert (
        loss(start) <= 0.99 * minimize(loss, start, constraints={"type": "ineq", "fun": spare}).fun
    )


def test_centralised_wmmse_copes_with_a_cell_that_has_no_channel():
    channels = [
        gaussian(np.random.default_rng(0), 2, 2, 4) * [[5], [0]],
        np.zeros((1, 2, 4), complex),
    ]
    first, second = solve_central(channels, [np.ones(2), np.ones(1)])
    assert (np.linalg.norm(first), np.linalg.norm(second)) == pytest.approx((1, 0), abs=1e-3)
