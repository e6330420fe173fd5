"""The compiled scheduler, solvers and leakage against their plain NumPy references."""

import dataclasses
import itertools

import numpy as np
import pytest

from bs_node.beamforming.central import solve_central
from bs_node.beamforming.fast import solve_fast
from bs_node.beamforming.hybrid import AnalogStage
from bs_node.beamforming.priced import improve_priced, priced_objective
from bs_node.beamforming.start import find_start
from bs_node.beamforming.unconstrained import solve_unconstrained
from bs_node.leakage import MapLeakage
from bs_node.scheduling.pfzfg import pfzfg
from bs_node.scheduling.problem import SchedulingProblem
from ckm_builder.fitting.codebook import dft_patterns
from sduscb.panel import Panel
from tests.bs_node.problems import gaussian, loop_rate, loop_sinr, random_problem, stored_cases
from tests.oracles import central, fast, hybrid, leakage, priced, start, unconstrained
from tests.oracles.pfzfg import pfzfg as plain_pfzfg
from tests.sduscb.maps import small_map

SIZES = [(1, 1), (1, 5), (3, 7), (5, 4), (7, 13), (9, 17), (18, 32)]  # users, antennas


def problems(users, antennas):
    return [
        random_problem(seed, users, antennas, limit)
        for seed, limit in enumerate([0, 0.05, 0.5, 2, 1000])
    ]


def assert_same_solution(problem):
    ours, plain = solve_fast(problem), fast.solve_fast(problem)
    assert (ours.feasible, ours.sensing_sinr) == (plain.feasible, pytest.approx(plain.sensing_sinr))
    assert loop_rate(problem, ours.beams) == pytest.approx(
        loop_rate(problem, plain.beams), rel=1e-6
    )
    assert ours.beams == pytest.approx(plain.beams, abs=1e-5)


@pytest.mark.parametrize(("users", "antennas"), [*SIZES, (37, 9), (100, 32)])
def test_the_scheduler_picks_the_same_users_in_the_same_order(users, antennas):
    rng = np.random.default_rng(users)
    for cap, patience, size in itertools.product(
        {1, antennas // 2 + 1, antennas}, (3, 10, 99), (0.3, 10)
    ):
        channels, weights = size * gaussian(rng, users, antennas), rng.uniform(0.2, 3, users)
        problem = SchedulingProblem(
            channels, weights, rng.integers(0, 10, users), np.empty(0, int), cap, patience
        )
        assert pfzfg(problem).tolist() == plain_pfzfg(problem).tolist()


@pytest.mark.parametrize("seed", range(5))
def test_the_scheduler_agrees_on_users_who_are_nearly_alike_and_60_db_apart(seed):
    rng = np.random.default_rng(seed)
    channels = Panel(16).steering(rng.uniform(-0.3, 0.3, (40, 2))) + 0.01 * gaussian(rng, 40, 16)
    channels *= 10 ** rng.uniform(0, 3, (40, 1))
    problem = SchedulingProblem(
        channels, rng.uniform(0.2, 3, 40), rng.integers(0, 10, 40), np.empty(0, int), 16, 10
    )
    assert pfzfg(problem).tolist() == plain_pfzfg(problem).tolist()


@pytest.mark.parametrize(("users", "chains"), [(1, 1), (3, 3), (3, 4), (3, 6), (2, 7)])
def test_the_phase_shifters_are_set_alike_and_their_basis_is_orthonormal(users, chains):
    rng = np.random.default_rng(chains)
    beams, root = gaussian(rng, 13, users), gaussian(rng, 13, 20)
    metric = root @ root.conj().T
    analog, basis, to_digital = AnalogStage.fitted(beams, chains, 4, metric)
    assert analog == pytest.approx(hybrid.fit_phases(beams, metric, chains, 4))
    assert basis == pytest.approx(analog @ to_digital)
    assert basis.conj().T @ basis == pytest.approx(np.eye(chains), abs=1e-12)


@pytest.mark.parametrize(("users", "antennas"), SIZES)
def test_the_fast_solver_and_its_parts_give_the_same_beams(users, antennas):
    for problem in problems(users, antennas):
        beams, trace = solve_unconstrained(problem)
        plain, plain_trace = unconstrained.solve_unconstrained(problem)
        assert (beams, trace) == (
            pytest.approx(plain, abs=1e-6),
            pytest.approx(plain_trace, rel=1e-8),
        )
        assert find_start(problem).beams == pytest.approx(start.find_start(problem).beams, abs=1e-8)
        assert problem.objective(beams) == pytest.approx(loop_rate(problem, beams))
        assert problem.sensing_sinr(beams) == pytest.approx(
            loop_sinr(problem.directions, beams, problem.echo_noise)
        )
        assert_same_solution(problem)


def test_the_fast_solver_gives_the_same_beams_on_the_stored_cases(test_data):
    for problem, _ in stored_cases(test_data):
        assert_same_solution(problem)


def test_the_fast_solver_gives_the_same_beams_on_a_panel():
    rng = np.random.default_rng(0)
    for problem in problems(5, 15):
        directions = Panel(15, 3).steering(rng.uniform(-0.7, 0.7, (5, 2)))
        channels = 15 * directions + gaussian(rng, 5, 15)
        assert_same_solution(dataclasses.replace(problem, channels=channels, directions=directions))


@pytest.mark.parametrize(("users", "antennas"), SIZES)
def test_priced_steps_reach_the_same_objective(users, antennas):
    noise = np.linspace(1, 4, users)
    for problem, price in itertools.product(problems(users, antennas), (0, 0.01, 0.3)):
        beams, penalty = solve_fast(problem).beams, price * problem.leakage
        ours, plain = (
            improve(problem, beams, noise, penalty)
            for improve in (improve_priced, priced.improve_priced)
        )
        expected = priced.priced_objective(problem, plain, noise, penalty)
        assert priced_objective(problem, ours, noise, penalty) == pytest.approx(
            expected, rel=1e-3, abs=1e-3
        )


@pytest.mark.parametrize(
    ("counts", "antennas"), [([1], 1), ([2, 3], 5), ([4, 1, 3], 7), ([6, 6, 6], 16)]
)
def test_the_central_solver_reaches_the_same_objective(counts, antennas):
    rng, cells = np.random.default_rng(antennas), np.arange(len(counts))
    sizes = np.where(np.eye(len(counts)), 4, 1)[..., None]
    channels = [
        gaussian(rng, count, len(counts), antennas) * sizes[cell]
        for cell, count in enumerate(counts)
    ]
    weights = [rng.uniform(0.5, 2, count) for count in counts]

    def objective(beams):
        received = [np.concatenate(channels)[:, cell].conj() @ beams[cell] for cell in cells]
        powers = np.abs(np.hstack(received)) ** 2
        return np.concatenate(weights) @ np.log2(
            (powers.sum(axis=1) + 1) / (powers.sum(axis=1) + 1 - np.diag(powers))
        )

    ours = solve_central(channels, weights)
    assert max(map(np.linalg.norm, ours)) <= 1 + 1e-9
    assert objective(ours) == pytest.approx(
        objective(central.solve_central(channels, weights)), rel=1e-3
    )


@pytest.mark.parametrize("coherence", [0, 0.6, 1])
@pytest.mark.parametrize("panel", [Panel(8), Panel(7), Panel(15, 3), Panel(4, 4)], ids=str)
def test_the_leakage_is_the_same(coherence, panel):
    rng = np.random.default_rng(0)
    surveyed = rng.uniform(0, 30, (40, 2))
    channel_map = small_map(surveyed)
    header = channel_map.header.model_copy(
        update={"antennas": panel.antennas, "array_rows": panel.rows}
    )
    channel_map = dataclasses.replace(
        channel_map, header=header, **vars(dft_patterns(panel, 16, angle_bins=90))
    )
    assert channel_map.header.panel == panel
    ours, plain = (
        MapLeakage(channel_map, coherence, 3),
        leakage.MapLeakage(channel_map, coherence, 3),
    )
    places = np.vstack([surveyed[:25], [[900, 0]], surveyed])
    weights, beams = rng.uniform(0, 2, len(places)), gaussian(rng, panel.antennas, 3)
    for method, *more in (
        ["leakage"],
        ["leakage", weights],
        ["covariances"],
        ["interference", beams],
    ):
        (found, off_map), (expected, plain_off) = (
            getattr(each, method)(places, *more) for each in (ours, plain)
        )
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
        assert off_map.tolist() == plain_off.tolist()
