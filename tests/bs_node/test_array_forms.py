"""Compiled code checks no index, so a plug-in's arrays are refused or converted before it runs."""

from dataclasses import replace

import numpy as np
import pytest

from bs_node.beamforming.fast import solve_fast
from bs_node.beamforming.priced import improve_priced, priced_objective
from bs_node.scheduling.pfzfg import pfzfg
from bs_node.scheduling.problem import SchedulingProblem
from tests.bs_node.problems import gaussian, random_problem

BEAMFORMING = replace(random_problem(0, 4, 6, 3), line_of_sight=np.array([True, True, False, True]))
SCHEDULING = SchedulingProblem(
    BEAMFORMING.channels, BEAMFORMING.weights, np.array([0, 4, 0, 1]), np.empty(0, int), 3, 5
)
BEAMS = gaussian(np.random.default_rng(0), 6, 4) / 6
FIELDS = ("channels", "leakage", "weights", "directions", "echo_noise", "line_of_sight")
WRONG = {
    "short": lambda a: a[1:],
    "long": lambda a: np.concatenate([a, a]),
    "deep": lambda a: a[..., None],
}


def read_only(array):
    return np.broadcast_to(array, array.shape)


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def changed(problem, change, *names):
    return replace(problem, **{name: change(getattr(problem, name)) for name in names})


@pytest.mark.parametrize("wrong", WRONG)
def test_wrong_shapes_are_refused(wrong):
    for name in ("channels", "weights", "waited"):
        with pytest.raises(ValueError, match="an entry a user"):
            pfzfg(changed(SCHEDULING, WRONG[wrong], name))
    for name in FIELDS:
        problem = changed(BEAMFORMING, WRONG[wrong], name)
        with pytest.raises(ValueError, match="must"):
            solve_fast(problem)
        for method in (problem.objective, problem.sensing_sinr):
            with pytest.raises(ValueError, match="must"):
                method(BEAMS)
    for method in (BEAMFORMING.objective, BEAMFORMING.sensing_sinr):
        for beams in (WRONG[wrong](BEAMS), BEAMS.T, BEAMS[:, 1:]):
            with pytest.raises(ValueError, match="beams must have the shape"):
                method(beams)


@pytest.mark.parametrize("wrong", WRONG)
@pytest.mark.parametrize("function", [improve_priced, priced_objective])
def test_wrong_shapes_are_refused_by_the_priced_steps(function, wrong):
    sound = {"beams": BEAMS, "noise": np.ones(4), "penalty": BEAMFORMING.leakage}
    for name, array in sound.items():
        with pytest.raises(ValueError, match=f"{name} must have the shape"):
            function(BEAMFORMING, **sound | {name: WRONG[wrong](array)})


@pytest.mark.parametrize("form", [read_only, np.asfortranarray, strided])
def test_any_layout_in_memory_gives_the_same_answer(form):
    assert (
        pfzfg(changed(SCHEDULING, form, "channels", "weights", "waited")).tolist()
        == pfzfg(SCHEDULING).tolist()
    )
    problem = changed(BEAMFORMING, form, *FIELDS)
    assert solve_fast(problem).beams == pytest.approx(solve_fast(BEAMFORMING).beams)
    assert problem.objective(form(BEAMS)) == pytest.approx(BEAMFORMING.objective(BEAMS))
    assert problem.sensing_sinr(form(BEAMS)) == pytest.approx(BEAMFORMING.sensing_sinr(BEAMS))


@pytest.mark.parametrize("kind", [np.int64, np.int32, np.float32])
def test_integers_and_single_precision_give_the_same_answer(kind):
    def whole(array):
        return np.ceil(array.real).astype(array.dtype)

    def narrow(array):
        return array.real.astype(kind)

    scheduling = changed(SCHEDULING, whole, "channels", "weights")
    assert (
        pfzfg(changed(scheduling, narrow, "channels", "weights", "waited")).tolist()
        == pfzfg(scheduling).tolist()
    )
    exact = replace(
        changed(BEAMFORMING, whole, "channels", "weights"), leakage=4 * np.eye(6, dtype=complex)
    )
    problem = changed(exact, narrow, "channels", "weights", "leakage", "line_of_sight")
    assert solve_fast(problem).beams == pytest.approx(solve_fast(exact).beams, abs=1e-5)
    assert problem.objective(BEAMS) == pytest.approx(exact.objective(BEAMS))
