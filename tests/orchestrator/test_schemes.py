"""The baselines that send nothing, and the priced rounds, on small runs."""

import numpy as np
import pytest

import orchestrator
from bs_node.scheduling import pfzfg
from sduscb.scenario.names import SCHEMES
from tests.harness import REALTIME, SMALL


def run(tmp_path, name, settings):
    return orchestrator.run(SMALL | {"epochs": 12}, settings, out=tmp_path / name, in_process=True)


def problems_of(settings, epochs):
    """Cell 0's last scheduling and beamforming problems, and every epoch's outcome."""
    seen = {}

    def schedule(problem):
        seen["cell"], seen[problem.cell, "scheduling"] = problem.cell, problem
        return pfzfg(problem)

    def matched(problem):
        seen[seen["cell"], "beamforming"] = problem
        return problem.channels.T / np.linalg.norm(problem.channels)

    simulation = orchestrator.Simulation(
        SMALL | settings, {"scheduling.scheduler": schedule, "beamforming.beamformer": matched}
    )
    simulation.reset()
    steps = [simulation.step() for _ in range(epochs)]
    return seen[0, "scheduling"], seen[0, "beamforming"], steps


@pytest.mark.parametrize("epochs", [2, 9])
def test_recent_interference_counts_as_noise_by_its_running_geometric_mean(epochs):
    scheduling, beamforming, steps = problems_of({"scheme": "pwmmse-aware"}, epochs)
    known = {}
    for step in steps[:-1]:
        for user in step.users[0].tolist():
            newest = 1 + step.interference[0][user]
            known[user] = known.get(user, newest) ** 0.7 * newest**0.3
    noise = np.array([known.get(user, np.median(list(known.values()))) for user in range(8)])
    whitened = scheduling.channels / np.sqrt(noise)[:, None]
    assert beamforming.channels == pytest.approx(whitened[steps[-1].users[0]])
    if epochs == 2:  # nothing is known in epoch 1, so up to here the option changes no choice
        settings = {"scheme": "pwmmse", "scheduling.interference_as_noise": True}
        assert problems_of(settings, 2)[0].channels == pytest.approx(whitened)


def test_the_static_map_is_the_mean_true_covariance_over_the_neighbours_times_the_cap():
    from channel_server.models import open_world
    from tests.bs_node.problems import array_response
    from tests.harness import scenario

    settings = {"scheme": "static-map", "channel.phases": "uniform"}
    world, expected = open_world(scenario(SMALL, settings)), 0
    for cell in (1, 2):
        places = world.grid_places(cell, 2.0)
        (directions,), (gains,) = world.links([0], places)
        vectors = (
            array_response(directions[..., 0].ravel(), 8)
            * np.sqrt(gains.ravel() * 10**3.6 / world.noise_mw)[:, None]
        )
        expected += 4 * vectors.T @ vectors.conj() / len(places)
    leakage = problems_of(settings, 2)[1].leakage
    assert np.linalg.norm(leakage - expected) < 0.1 * np.linalg.norm(expected)


def test_a_priced_round_costs_two_messages_of_a_byte_a_user_and_meets_the_sensing_limit(tmp_path):
    strict = {"sensing.error_threshold": 0.02}
    plain, none, two = (
        run(
            tmp_path,
            str(rounds),
            strict
            | (
                {"scheme": "sd-uscb-priced", "beamforming.price_rounds": rounds}
                if rounds >= 0
                else {}
            ),
        )
        for rounds in (-1, 0, 2)
    )
    assert none.user_epochs.equals(plain.user_epochs)
    assert two.summary["sensing_relaxed"] <= plain.summary["sensing_relaxed"] + 1 < 18
    served = two.nodes.set_index(["epoch", "node-" + two.nodes["cell"].astype(str)])[
        "scheduled_users"
    ]
    for round_, about, overhead in (
        (2, "receiver", 16),
        (3, "sender", 15),
        (4, "receiver", 16),
        (5, "sender", 15),
    ):
        rows = two.messages[two.messages["round"] == round_]
        assert len(rows) == 12 * 6
        assert (
            rows["payload_bytes"]
            - served[list(zip(rows["epoch"], rows[about], strict=True))].to_numpy()
            == overhead
        ).all()


@pytest.mark.parametrize(
    "trouble", [{"backhaul.loss": 1.0}, {"backhaul.delay_ms": 10.0}, {"cells": 1}]
)
def test_without_fresh_messages_the_priced_scheme_is_sd_uscb(tmp_path, trouble):
    plain, priced = (
        run(tmp_path, name, trouble | {"scheme": name}) for name in ("sd-uscb", "sd-uscb-priced")
    )
    assert priced.user_epochs.equals(plain.user_epochs)


@pytest.mark.slow
@pytest.mark.realtime
def test_in_real_time_rounds_that_outlast_the_epoch_are_cut_short(tmp_path):
    lost = {
        "backhaul.loss": 1.0,
        "beamforming.price_rounds": 10,
        "timing.exchange_window_ms": 200.0,
    }
    settings = {"scheme": "sd-uscb-priced", "cells": 2, "epochs": 3, "timing.epoch_ms": 1000.0}
    found = orchestrator.run(SMALL | REALTIME, settings | lost, out=tmp_path)
    assert found.summary["deadline_misses"] <= 2  # waiting for all 21 windows would miss all 6
    assert set(found.nodes["rounds"].dropna()) == {21}


@pytest.mark.slow
def test_every_scheme_runs_on_sectors_of_tilted_panels(tmp_path):
    site = {
        "cells": 3,
        "layout.sectors": 3,
        "layout.site_height_m": 10.0,
        "layout.downtilt_deg": 8.0,
        "epochs": 4,
    }
    radio = {
        "radio.array_rows": 2,
        "radio.element": "tr38901",
        "channel.phases": "motion",
        "map.beams": 32,
    }
    settings = SMALL | site | radio | {"map.angle_bins": 360, "scheduling.scheduler": "hungarian"}
    table = orchestrator.compare(
        list(SCHEMES), [0], scenario=settings, out=tmp_path, in_process=True
    )
    assert (table["geo_mean_rate_bps_hz"] > 0.05).all()
    assert table["warnings"].fillna("").tolist() == [""] * len(SCHEMES)
