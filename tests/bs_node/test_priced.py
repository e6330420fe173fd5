import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from bs_node.beamforming.fast import solve_fast
from bs_node.beamforming.priced import improve_priced, interference_prices
from bs_node.schemes.priced import pack_levels, unpack_levels
from tests.bs_node.problems import loop_sinr, random_problem


def weighted_rate(problem, beams, noise):
    return float(problem.weights @ np.log(1 + loop_sinr(problem.channels, beams, noise)))


def net_gain(problem, beams, noise, penalty):
    return weighted_rate(problem, beams, noise) - sum(
        np.vdot(beam, penalty @ beam).real for beam in beams.T
    )


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_a_price_is_a_finite_difference_of_the_weighted_sum_rate(seed, users):
    problem, noise = (
        random_problem(seed, users, 8, 0.01),
        np.random.default_rng(seed).uniform(1, 30, users),
    )
    beams = solve_fast(problem).beams
    losses = [
        (weighted_rate(problem, beams, noise - step) - weighted_rate(problem, beams, noise + step))
        / 2e-4
        for step in 1e-4 * np.eye(users)
    ]
    assert interference_prices(problem, beams, noise) == pytest.approx(losses, rel=1e-4, abs=1e-9)


@given(
    st.integers(0, 10**6),
    st.integers(1, 10),
    st.integers(1, 8),
    st.sampled_from([0, 0.01, 1, 30]),
    st.sampled_from([0, 0.01, 10]),
)
def test_priced_steps_never_lose_and_keep_the_power_and_sensing_limits(
    seed, users, antennas, limit, price
):
    problem, noise = (
        random_problem(seed, users, antennas, limit),
        np.random.default_rng(seed).uniform(1, 30, users),
    )
    start, penalty = solve_fast(problem), price * problem.leakage
    beams = improve_priced(problem, start.beams, noise, penalty)
    assert np.linalg.norm(beams) ** 2 <= 1 + 1e-9
    assert (
        loop_sinr(problem.directions, beams, problem.echo_noise).min() >= 0.999 * start.sensing_sinr
    )
    assert (
        net_gain(problem, beams, noise, penalty)
        >= net_gain(problem, start.beams, noise, penalty) - 1e-9
    )


@pytest.mark.parametrize("price", [0.002, 0.5])
def test_enough_steps_reach_what_a_general_optimiser_does(price):
    problem, noise = random_problem(4, 3, 5, 0), np.array([2.0, 9.0, 4.0])
    penalty = price * problem.leakage
    beams = improve_priced(problem, solve_fast(problem).beams, noise, penalty, steps=500)

    def loss(x):
        return -net_gain(problem, x.view(complex).reshape(5, 3), noise, penalty)

    best = minimize(
        loss, beams.ravel().view(float), constraints={"type": "ineq", "fun": lambda x: 1 - x @ x}
    )
    assert loss(beams.ravel().view(float)) == pytest.approx(best.fun, rel=1e-3)
    # A high price makes it leave power unused.
    assert (np.linalg.norm(beams) < 0.99) == (price == 0.5)


def test_no_step_begins_after_the_deadline():
    problem = random_problem(0, 3, 5, 0.01)
    beams = solve_fast(problem).beams
    assert (
        improve_priced(replace(problem, deadline=0.0), beams, np.ones(3), problem.leakage) is beams
    )


@given(st.lists(st.floats(1e-9, 1e9), max_size=20))
def test_a_byte_holds_a_value_to_an_eighth_of_an_octave(values):
    packed = pack_levels(np.array([*values, 0]))
    *found, nothing = unpack_levels(packed)
    assert (len(packed), nothing) == (len(values) + 1, 0)
    assert all(abs(math.log2(a / b)) <= 0.125 + 1e-9 for a, b in zip(found, values, strict=True))
