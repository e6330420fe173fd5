"""A user without a line of sight gives no echo, so the sensing limit holds only for the others."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from bs_node.beamforming.dualopt import solve_dualopt, solve_dualopt_slinr
from bs_node.beamforming.fast import solve_fast
from bs_node.beamforming.priced import improve_priced, priced_objective
from bs_node.beamforming.sdr import solve_sdr
from bs_node.beamforming.start import RELAXED_SHARE, balance_echoes, find_start
from tests.bs_node.problems import loop_rate, loop_sinr, random_problem

IN_SIGHT = np.array([True, False, True])
QUICK = [solve_fast, solve_dualopt, solve_dualopt_slinr]
SOLVERS = [*QUICK, pytest.param(functools.partial(solve_sdr, max_steps=2), id="solve_sdr")]


def blocked(seed, limit, in_sight=IN_SIGHT):
    """No beams could give the blocked users' echoes the limit."""
    problem = random_problem(seed, 3, 6, limit)
    return replace(
        problem, line_of_sight=in_sight, echo_noise=np.where(in_sight, problem.echo_noise, 50)
    )


def best_common_sinr(problem):
    return balance_echoes(problem.directions[IN_SIGHT], problem.echo_noise[IN_SIGHT], np.inf)[1]


def assert_only_those_in_sight_are_held(problem, beams, limit):
    sinr = loop_sinr(problem.directions, beams, problem.echo_noise)
    assert np.linalg.norm(beams) ** 2 <= 1.001
    assert sinr[IN_SIGHT].min() >= 0.999 * limit > sinr[~IN_SIGHT].max()
    assert problem.sensing_sinr(beams) == pytest.approx(np.where(IN_SIGHT, sinr, np.inf))


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("share", [0.6, 3], ids=["feasible", "infeasible"])
def test_the_limit_binds_only_those_in_sight(solve, share):
    for seed in range(4 if solve in QUICK else 1):
        best = best_common_sinr(blocked(seed, 0))
        problem = blocked(seed, share * best)
        free = solve_fast(replace(problem, min_sensing_sinr=0)).beams
        assert problem.sensing_sinr(free).min() < 0.6 * best
        result = solve(problem)
        assert result.feasible == (share < 1)
        assert result.sensing_sinr == pytest.approx(min(share, RELAXED_SHARE) * best)
        assert_only_those_in_sight_are_held(problem, result.beams, result.sensing_sinr)
        assert np.linalg.norm(result.beams[:, 1]) > 0
        if solve is not solve_dualopt_slinr:
            assert loop_rate(problem, result.beams) > loop_rate(problem, find_start(problem).beams)


@pytest.mark.parametrize("solve", QUICK)
def test_with_nobody_in_sight_there_is_no_limit(solve):
    problem = blocked(0, 100, np.zeros(3, bool))
    result, free = solve(problem), solve(replace(problem, min_sensing_sinr=0))
    assert result.feasible
    assert loop_rate(problem, result.beams) == pytest.approx(
        loop_rate(problem, free.beams), rel=1e-3
    )


@pytest.mark.parametrize("share", [0.1, 0.6, 0.99, 3])
def test_the_start_leaves_a_blocked_user_a_beam_to_grow(share):
    for seed in range(4):
        problem = blocked(seed, share * best_common_sinr(blocked(seed, 0)))
        start = find_start(problem)
        assert start.feasible == (share < 1)
        assert_only_those_in_sight_are_held(problem, start.beams, start.limit)
        assert np.linalg.norm(start.beams, axis=0).min() > 0


@pytest.mark.parametrize("share", [0.1, 0.6, 3])
def test_priced_steps_hold_only_those_in_sight(share):
    gains, noise = [], np.full(3, 2.0)
    for seed in range(6):
        problem = blocked(seed, share * best_common_sinr(blocked(seed, 0)))
        start, penalty = find_start(problem), 0.05 * problem.leakage
        beams = improve_priced(problem, start.beams, noise, penalty)
        assert_only_those_in_sight_are_held(problem, beams, start.limit)
        gains.append(
            np.subtract(
                *(priced_objective(problem, each, noise, penalty) for each in (beams, start.beams))
            )
        )
    assert min(gains) >= 0
    assert share > 1 or max(gains) > 0
