import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import orchestrator
from bs_node.scheduling import pfzfg
from tests.harness import SMALL


def test_stepping_gives_the_rates_of_a_run_and_touches_no_disk(tmp_path, monkeypatch):
    settings = SMALL | {"epochs": 6, "backhaul.loss": 0.3}
    expected = orchestrator.run(
        settings, {"seed": 4}, out=tmp_path / "run", in_process=True
    ).user_epochs["rate_bps_hz"]
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    monkeypatch.setenv("SDUSCB_CACHE", str(empty / "cache"))
    simulation = orchestrator.Simulation(settings)
    for scheduled_by_hand in (False, True):
        observations, steps = simulation.reset(seed=4), []
        while not (steps and steps[-1].done):
            steps.append(
                simulation.step(
                    [pfzfg(seen) for seen in observations] if scheduled_by_hand else None
                )
            )
            observations = steps[-1].observations
        assert np.ravel([step.rates for step in steps]) == pytest.approx(expected, abs=1e-9)
        assert [seen.epoch for seen in observations] == [7] * 3
    assert not list(empty.iterdir())


def test_given_beams_get_the_closed_form_rate():
    simulation = orchestrator.Simulation(SMALL, {"scheme": "pwmmse", "cells": 2})
    channel = simulation.reset()[1].channels[5]
    step = simulation.step({0: [], 1: [5]}, {1: channel[:, None] / np.linalg.norm(channel)})
    assert step.rates[1][5] == pytest.approx(np.log2(1 + np.linalg.norm(channel) ** 2))
    assert np.count_nonzero(step.rates) == 1
    assert step.observations[1].waited.tolist() == [1, 1, 1, 1, 1, 0, 1, 1]


def test_a_wrong_action_is_explained_and_can_be_tried_again():
    simulation = orchestrator.Simulation(SMALL, {"scheme": "pwmmse", "cells": 2})
    with pytest.raises(orchestrator.InputError, match="call reset"):
        simulation.step()
    simulation.reset()
    for action, cause in (
        (([[0]],), "an entry for each of the 2 cells"),
        (({2: [0]},), "an entry for each of the 2 cells"),
        (([[0], [8]],), "cell 1: the users must be distinct integers from 0 to 7"),
        ((None, [np.eye(8)[:, :1], None]), "cell 0: beams need a schedule"),
        (([[0], None], [np.ones((8, 1)), None]), "cell 0: the beams use 8 times the power budget"),
    ):
        with pytest.raises(orchestrator.InputError, match=cause):
            simulation.step(*action)
    assert simulation.step(np.array([[0, 1], [2, 3]])).epoch == 1
    with pytest.raises(orchestrator.InputError, match="seed"):
        simulation.reset(-1)


def test_a_schedule_that_the_scheme_would_ignore_is_an_error():
    simulation = orchestrator.Simulation(
        SMALL, {"cells": 1, "scheme": lambda station: station.beamform([0])}
    )
    simulation.reset()
    with pytest.raises(orchestrator.RunError, match="cell 0's schedule had no effect"):
        simulation.step([[1]])


@pytest.mark.parametrize("scheme", ["pwmmse", "sd-uscb-priced", "cwmmse"])
def test_each_cells_bytes_are_those_in_a_runs_table_of_messages(run, scheme):
    settings = SMALL | {"scheme": scheme, "epochs": 3}
    messages, simulation = run(settings).messages, orchestrator.Simulation(settings)
    charged = messages["sender"].where(messages["sender"] != "central", messages["receiver"])
    simulation.reset()
    for epoch in (1, 2, 3):
        sizes = messages["wire_bytes"] * (messages["epoch"] == epoch)
        expected = [sizes[charged == f"node-{cell}"].sum() for cell in range(3)]
        assert simulation.step().backhaul_bytes == expected
        assert all(expected) == (scheme != "pwmmse")


def test_a_step_computes_on_one_thread_and_gives_the_others_back():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def schedule(problem):
        assert threads() == {1}
        return [0]

    simulation = orchestrator.Simulation(SMALL, {"cells": 1, "scheduling.scheduler": schedule})
    with threadpool_limits(2):
        before = threads()
        simulation.reset()
        assert simulation.step().users[0].tolist() == [0]
        assert threads() == before


def test_a_copy_takes_no_copy_of_the_maps():
    simulation = orchestrator.Simulation(SMALL)
    simulation.reset()
    simulation.step()
    frozen = simulation._frozen(vars(simulation) | {"_threads": None}, [*simulation._maps.values()])
    assert not any(each.powers.tobytes() in frozen for each in simulation._maps.values())
