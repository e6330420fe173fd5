import math

import numpy as np
import pytest

from channel_server.emulation.echoes import Radars
from channel_server.emulation.emulator import Emulator
from channel_server.emulation.snapshot import Beams
from channel_server.models import open_world
from sduscb.geometry import Site
from sduscb.protocol.transmission import Transmission
from sduscb.scenario.node import Sensing
from sduscb.scenario.world import Radio
from tests.bs_node.problems import array_response, gaussian, loop_sinr
from tests.harness import SMALL, scenario

NOBODY = np.empty(0, int)


def emulator(*settings):
    return Emulator(open_world(scenario(*settings)))


def receive(truth, on_air, samples):
    """The served users' rows in the snapshot, and what they receive."""
    sent = truth.now.beams_of(on_air, truth.world.arrays.antennas)
    return sent.owners, truth.receiver.receive(truth.now, sent.owners, sent, samples)


def channels(truth, cell, rows):
    """From `cell` to the users in `rows` of the snapshot, path by path."""
    world, now, radio = truth.world, truth.now, truth.world.scenario.radio
    (directions,), (gains,) = world.links([cell], now.places[rows])
    phases = now.rays.phases[world.site_of[cell], rows]
    amplitudes = np.sqrt(gains * radio.power_mw / world.noise_mw) * np.exp(1j * phases)
    responses = array_response(directions[..., 0], radio.tx_antennas).reshape(
        *gains.shape, radio.tx_antennas
    )
    return (amplitudes[..., None] * responses).sum(axis=1)


def plain_loop(truth, on_air):
    """Each user's rate, and its interference from other cells, `[2, cells, users]`."""
    members = np.array(truth.now.cell_rows)
    links = {
        site: channels(truth, site, members.ravel()).reshape(*members.shape, -1) for site in on_air
    }
    expected, foreign = np.zeros((2, *members.shape))
    for cell, sent in on_air.items():
        for beam, user in enumerate(sent.users):
            assert truth.own_csi(cell)[0][user] == pytest.approx(links[cell][cell, user])
            powers = {
                (site, other): abs(np.vdot(links[site][cell, user], theirs.beams[:, other])) ** 2
                for site, theirs in on_air.items()
                for other in range(len(theirs.users))
            }
            wanted = powers.pop((cell, beam))
            expected[cell, user] = math.log2(1 + wanted / (sum(powers.values()) + 1))
            foreign[cell, user] = sum(power for (site, _), power in powers.items() if site != cell)
    return expected, foreign


def test_rates_match_a_plain_loop_over_every_cell():
    truth, rng = (
        emulator(SMALL, {"cells": 7, "backhaul.neighbour_range_m": 0.0}),
        np.random.default_rng(0),
    )
    on_air = {
        cell: Transmission(rng.permutation(8)[: cell % 4], gaussian(rng, 8, cell % 4) / 6)
        for cell in (5, 0, 1, 2, 6)
    }
    expected, foreign = plain_loop(truth, on_air)
    got = truth.transmit(on_air)
    assert got.rates == pytest.approx(expected.ravel())
    assert (got.sinr, got.interference) == (
        pytest.approx(2 ** expected.ravel() - 1),
        pytest.approx(foreign.ravel()),
    )
    assert truth.observation(6, NOBODY).interference == pytest.approx(foreign[6, on_air[6].users])
    assert truth.observation(5, NOBODY).rate_sums == pytest.approx(expected[5])


def found_and_exact_interference(settings):
    """For every served user, when each cell points matched beams at three of its own."""
    truth = emulator(SMALL, {"radio.mean_snr_db": 15.0}, settings)
    on_air = {}
    for cell in range(len(truth.world.sites)):
        beams = truth.own_csi(cell)[0][:3].T
        on_air[cell] = Transmission(
            np.arange(3), beams / np.linalg.norm(beams, axis=0) / math.sqrt(3)
        )
    _, foreign = plain_loop(truth, on_air)
    got = truth.transmit(on_air)
    return got.interference[got.scheduled], foreign.ravel()[got.scheduled]


@pytest.mark.parametrize(
    "settings",
    [{"cells": 9}, {"cells": 21, "layout.sectors": 3}, {"cells": 23, "channel.exact_sites": 23}],
)
def test_every_link_is_exact_up_to_the_set_number_of_sites(settings):
    found, exact = found_and_exact_interference(settings)
    assert found == pytest.approx(exact, rel=1e-9)


def test_the_mean_snr_is_the_papers_15_db():
    truth = emulator({"users.per_cell": 4000})
    powers = [
        np.linalg.norm(channels(truth, cell, np.arange(12_000)), axis=1) ** 2 for cell in range(3)
    ]
    assert 10 * math.log10(np.mean(powers) / 32) == pytest.approx(15, abs=0.3)


def test_echo_errors_have_the_stated_variance():
    rng, radar = np.random.default_rng(0), Radars([Site(0, 0, 0, 0)], Radio(), Sensing())
    places, velocities = np.array([[100.0, 0], [40, 30]]), np.array([[5.0, 1], [0, 10]])
    beams = (array_response([0, 0.6], 32).T * [0.2, 0.5]) + gaussian(rng, 32, 2) / 20
    sinr = loop_sinr(array_response([0, 0.6], 32), beams, [0.01, 0.0025])  # 20 dB at 100 m
    sent = Beams(np.zeros(2, int), beams.T, np.arange(2))
    echoes = np.array(
        [radar.measure(sent, places, velocities, rng.standard_normal((2, 3))) for _ in range(4000)]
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
        busy.observation(2, NOBODY)
        busy.prepare_next()
        busy.transmit({0: Transmission(np.array([1]), np.ones((8, 1), complex) / 3)})
    assert np.array_equal(quiet.now.rays, busy.now.rays)
    assert np.array_equal(quiet.observation(1, NOBODY).fixes, busy.observation(1, NOBODY).fixes)


def test_csi_ages_and_has_its_error_only_when_asked():
    exact, aged = emulator(), emulator({"channel.csi_age_epochs": 2})
    first = exact.own_csi(0)[0]
    error = emulator({"channel.csi_error_db": -10.0}).own_csi(0)[0] - first
    assert np.mean(
        np.linalg.norm(error, axis=1) ** 2 / np.linalg.norm(first, axis=1) ** 2
    ) == pytest.approx(0.1, rel=0.1)
    exact.transmit({})
    for _ in range(3):
        assert np.array_equal(aged.own_csi(0)[0], first)
        aged.transmit({})
    assert np.array_equal(aged.own_csi(0)[0], exact.own_csi(0)[0])


def test_receiving_changes_nothing_and_splits_what_a_user_gets():
    truth, rng = emulator(SMALL), np.random.default_rng(0)
    on_air = {cell: Transmission(np.array([4, 1]), gaussian(rng, 8, 2) / 6) for cell in (2, 0)}
    rows, got = receive(truth, on_air, truth.samples())
    own = np.abs(truth.own_csi(0)[0][[4, 1]].conj() @ on_air[0].beams) ** 2
    assert (rows.tolist(), truth.epoch) == ([4, 1, 20, 17], 1)
    assert got.signal[:2, 0, 0] == pytest.approx(own.diagonal())
    assert got.intra_cell[:2, 0, 0] == pytest.approx(own[[0, 1], [1, 0]])
    assert got.mean_inter_cell == pytest.approx(plain_loop(truth, on_air)[1].ravel()[rows])


def test_advancing_counts_the_rates_and_moves_the_users():
    truth = emulator(SMALL)
    before, rates = truth.now, np.arange(24.0)
    truth.advance(rates, transmitting=[0, 1, 2])
    assert truth.observation(1, NOBODY).rate_sums.tolist() == rates[8:16].tolist()
    assert np.linalg.norm(truth.now.places - before.places, axis=1) == pytest.approx(20 * 0.02)
