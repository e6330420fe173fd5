import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bs_node.scheduling import SchedulingProblem, pfzfg
from bs_node.scheduling.baselines import everyone, fixed, hungarian, semi_orthogonal
from tests.bs_node.problems import array_response, gaussian, loop_sinr

NOBODY = np.empty(0, np.int64)


def random_problem(seed, users, antennas, cap, longest_wait=0):
    rng = np.random.default_rng(seed)
    channels = gaussian(rng, users, antennas) * 10 ** rng.uniform(-0.5, 1.2, (users, 1))
    return SchedulingProblem(
        channels,
        rng.uniform(0.2, 5, users),
        rng.integers(0, longest_wait + 1, users),
        NOBODY,
        cap,
        5,
    )


def algorithm_1(problem):
    """Zero forcing by pseudo-inverse, for every candidate set."""

    def rate(users):
        if len(users) > problem.channels.shape[1]:
            return -1
        beams = np.linalg.pinv(problem.channels[users].conj())
        beams /= np.linalg.norm(beams, axis=0) * np.sqrt(len(users))
        return problem.weights[users] @ np.log2(
            1 + loop_sinr(problem.channels[users], beams, np.ones(len(users)))
        )

    everybody = range(len(problem.weights))
    chosen = sorted(
        (user for user in everybody if problem.waited[user] >= 4),
        key=lambda user: -problem.waited[user],
    )
    chosen = chosen[: problem.max_users]
    while len(chosen) < min(problem.max_users, len(everybody)):
        best = max(
            (user for user in everybody if user not in chosen),
            key=lambda user: rate([*chosen, user]),
        )
        if chosen and rate([*chosen, best]) < rate(chosen):
            break
        chosen.append(best)
    return chosen


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.integers(1, 14),
    st.integers(1, 8),
    st.integers(0, 3),
    st.sampled_from([0, 4, 7]),
)
def test_pfzfg_is_algorithm_1(seed, users, cap, spare_antennas, longest_wait):
    problem = random_problem(seed, users, cap + spare_antennas, cap, longest_wait)
    assert pfzfg(problem).tolist() == algorithm_1(problem)


def test_pfzfg_is_algorithm_1_at_the_papers_size_and_with_too_few_antennas():
    for problem in (random_problem(0, 40, 32, 18, 4), random_problem(1, 12, 3, 8)):
        assert pfzfg(problem).tolist() == algorithm_1(problem)


@pytest.mark.parametrize(
    "scheduler", [pfzfg, hungarian, fixed, lambda problem: semi_orthogonal(problem, 0.4)]
)
@pytest.mark.parametrize("level", [0, 3])
def test_identical_and_zero_channels_give_one_clean_choice(scheduler, level):
    problem = SchedulingProblem(
        np.full((5, 4), level + 0j), np.ones(5), np.array([0, 6, 6, 0, 0]), NOBODY, 3, 5
    )
    chosen = scheduler(problem).tolist()
    assert 1 <= len(set(chosen)) == len(chosen) <= 3


@given(st.integers(0, 10**6))
def test_semi_orthogonal_selection_follows_yoo_and_goldsmith(seed):
    problem = random_problem(seed, 15, 8, 6)
    left, chosen, basis = list(range(15)), [], []
    while left and len(chosen) < 6:
        parts = {
            k: problem.channels[k] - sum(g * np.vdot(g, problem.channels[k]) for g in basis)
            for k in left
        }
        chosen.append(
            max(
                left,
                key=lambda k: problem.weights[k] * np.log2(1 + np.linalg.norm(parts[k]) ** 2 / 6),
            )
        )
        basis.append(parts[chosen[-1]] / np.linalg.norm(parts[chosen[-1]]))
        left = [
            k
            for k in left
            if k not in chosen
            and abs(np.vdot(basis[-1], problem.channels[k]))
            < 0.5 * np.linalg.norm(problem.channels[k])
        ]
    assert semi_orthogonal(problem, 0.5).tolist() == chosen


@given(st.integers(0, 10**6))
def test_hungarian_finds_the_best_matching(seed):
    problem = random_problem(seed, 5, 4, 2)
    gains = np.abs(problem.channels.conj() @ array_response([-1, -0.5, 0, 0.5], 4).T) ** 2
    rates = problem.weights[:, None] * np.log2(1 + gains / 2)
    pairs = itertools.product(
        itertools.combinations(range(5), 2), itertools.permutations(range(4), 2)
    )
    assert tuple(hungarian(problem)) == max(pairs, key=lambda pair: rates[pair].sum())[0]


def test_fixed_keeps_its_users_and_all_ignores_the_cap():
    first = random_problem(0, 9, 8, 3)
    later = SchedulingProblem(
        first.channels[::-1], first.weights, first.waited + 9, fixed(first), 3, 5
    )
    assert fixed(later).tolist() == pfzfg(first).tolist()
    assert everyone(first).tolist() == list(range(9))
