import math

import numpy as np
import pytest

from channel_server.emulation.echoes import measure_echoes
from channel_server.emulation.emulator import Emulator
from channel_server.models import open_world
from sduscb.geometry import Site
from sduscb.protocol.transmission import Transmission
from sduscb.scenario.node import Sensing
from sduscb.scenario.world import Radio
from tests.bs_node.problems import array_response, gaussian, loop_sinr
from tests.harness import SMALL, scenario


def emulator(*settings):
    return Emulator(open_world(scenario(*settings)))


def channel(snapshot, site, cell, user, antennas):
    return snapshot.amplitudes[site, cell, user] @ array_response(snapshot.directions[site, cell, user, :, 0], antennas)


def test_rates_match_a_plain_loop_over_every_cell():
    truth, rng = emulator(SMALL, {"cells": 7, "backhaul.neighbour_range_m": 0.0}), np.random.default_rng(0)
    on_air = {
        cell: Transmission(rng.permutation(8)[: cell % 4], gaussian(rng, 8, cell % 4) / 6) for cell in (5, 0, 1, 2, 6)
    }
    now, (expected, foreign) = truth.now, np.zeros((2, 7, 8))
    for cell, sent in on_air.items():
        for beam, user in enumerate(sent.users):
            assert truth.own_csi(cell)[user] == pytest.approx(channel(now, cell, cell, user, 8))
            powers = {
                (site, other): abs(np.vdot(channel(now, site, cell, user, 8), theirs.beams[:, other])) ** 2
                for site, theirs in on_air.items()
                for other in range(len(theirs.users))
            }
            wanted = powers.pop((cell, beam))
            expected[cell, user] = math.log2(1 + wanted / (sum(powers.values()) + 1))
            foreign[cell, user] = sum(power for (site, _), power in powers.items() if site != cell)
    assert truth.transmit(on_air) == pytest.approx(expected)
    assert (truth.sinr, truth.interference) == (pytest.approx(2**expected - 1), pytest.approx(foreign))
    assert truth.observation(6, None).interference == pytest.approx(foreign[6, on_air[6].users])
    assert truth.observation(5, None).rate_sums == pytest.approx(expected[5])


def test_the_mean_snr_is_the_papers_15_db():
    now = emulator({"users.per_cell": 4000}).now
    powers = [np.linalg.norm(channel(now, *link, 32)) ** 2 for link in np.ndindex(3, 3, 4000)]
    assert 10 * math.log10(np.mean(powers) / 32) == pytest.approx(15, abs=0.3)


def test_echo_errors_have_the_stated_variance():
    rng, site = np.random.default_rng(0), Site(0, 0, 0, 0)
    places, velocities = np.array([[100.0, 0], [40, 30]]), np.array([[5.0, 1], [0, 10]])
    beams = (array_response([0, 0.6], 32).T * [0.2, 0.5]) + gaussian(rng, 32, 2) / 20
    sinr = loop_sinr(array_response([0, 0.6], 32), beams, [0.01, 0.0025])  # 20 dB at 100 m
    echoes = np.array(
        [
            measure_echoes(site, Radio(), Sensing(), places, velocities, beams, rng.standard_normal((2, 3)))
            for _ in range(4000)
        ]
    )
    assert echoes[0, :, 3] == pytest.approx(sinr)
    errors = (
        (echoes[:, :, :3] - [[100, 0, 5], [50, math.asin(0.6), 6]])
        * np.sqrt(sinr)[:, None]
        / [0.10043, math.radians(0.1), 0.1]
    )
    assert errors.mean(axis=0) == pytest.approx(0, abs=0.06)
    assert errors.var(axis=0) == pytest.approx(1, abs=0.08)


def test_the_world_does_not_depend_on_what_is_sent_or_asked():
    quiet, busy = emulator(SMALL), emulator(SMALL, {"scheme": "cwmmse"})
    for _ in range(3):
        quiet.transmit({})
        busy.observation(2, attach=None)
        busy.prepare_next()
        busy.transmit({0: Transmission(np.array([1]), np.ones((8, 1), complex) / 3)})
    assert np.array_equal(quiet.now.amplitudes, busy.now.amplitudes)
    assert np.array_equal(quiet.observation(1, None).fixes, busy.observation(1, None).fixes)


def test_csi_ages_and_has_its_error_only_when_asked():
    exact, aged = emulator(), emulator({"channel.csi_age_epochs": 2})
    first = exact.own_csi(0)
    error = emulator({"channel.csi_error_db": -10.0}).own_csi(0) - first
    assert np.mean(np.linalg.norm(error, axis=1) ** 2 / np.linalg.norm(first, axis=1) ** 2) == pytest.approx(
        0.1, rel=0.1
    )
    exact.transmit({})
    for _ in range(3):
        assert np.array_equal(aged.own_csi(0), first)
        aged.transmit({})
    assert np.array_equal(aged.own_csi(0), exact.own_csi(0))
