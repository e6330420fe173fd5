import math

import numpy as np
import pytest

from bs_node.leakage import MapLeakage
from tests.bs_node.problems import array_response
from tests.sduscb.maps import small_map


@pytest.mark.parametrize(
    ("phases", "coherence"),
    [("zero", 1), ("normal", math.exp(-((math.pi / 5) ** 2))), ("uniform", 0)],
)
def test_the_leakage_is_the_mean_of_h_hermitian_by_monte_carlo(phases, coherence):
    rng, channel_map = np.random.default_rng(0), small_map([[0.5, 0.5], [9.5, 0.5]])
    expected = 0
    for bins, powers in zip(channel_map.bins, channel_map.powers, strict=True):
        shape = (100_000, len(bins))
        turns = {
            "zero": np.zeros(shape),
            "normal": rng.normal(0, math.pi / 5, shape),
            "uniform": rng.uniform(0, math.tau, shape),
        }
        channels = (np.sqrt(3 * powers) * np.exp(1j * turns[phases])) @ array_response(
            np.sin(np.radians(channel_map.angles_deg[bins])), 8
        )
        expected += channels.T @ channels.conj() / len(channels)
    leakage, off_map = MapLeakage(channel_map, coherence, 3).leakage(
        np.array([[0.5, 0.5], [9.5, 0.5]])
    )
    assert not off_map.any()
    assert np.abs(leakage - expected).max() < 0.01 * np.abs(expected).max()


def test_a_place_off_the_map_is_counted_and_leaks_the_median_power_evenly():
    channel_map = small_map([[0.5, 0.5], [1.5, 0.5], [2.5, 0.5]])
    leakage, off_map = MapLeakage(channel_map, 0.5, 1).leakage(np.array([[500.0, 0], [0, -90]]))
    assert off_map.all()
    assert leakage == pytest.approx(2 * np.sort(channel_map.powers.sum(axis=1))[1] * np.eye(8) / 8)
    assert not MapLeakage(channel_map, 0.5, 1).leakage(np.empty((0, 2)))[0].any()


def test_each_places_covariance_is_its_own_leakage_and_weights_scale_it():
    leakage = MapLeakage(small_map([[0.5, 0.5], [9.5, 0.5]]), 0.6, 3)
    places, weights = np.array([[9.5, 0.5], [500.0, 0], [0.5, 0.5]]), np.array([2.0, 0.5, 3.0])
    covariances, off_map = leakage.covariances(places)
    assert off_map.tolist() == [False, True, False]
    assert covariances == pytest.approx(
        np.array([leakage.leakage(place[None])[0] for place in places])
    )
    assert leakage.leakage(places, weights)[0] == pytest.approx(
        np.tensordot(weights, covariances, 1)
    )
    beams = array_response([0.1, -0.4], 8).T
    assert leakage.interference(places, beams)[0] == pytest.approx(
        [np.trace(beams.conj().T @ each @ beams).real for each in covariances]
    )
