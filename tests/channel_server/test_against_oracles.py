"""The compiled paths and channel vectors against plain NumPy."""

import numpy as np
import pytest

from channel_server.channels import Sites
from channel_server.channels.paper import PaperChannel
from channel_server.links import rays_of
from channel_server.models import open_world
from channel_server.taps import channel_vectors
from sduscb.scenario.world import Channel
from tests.harness import scenario
from tests.oracles import paper


@pytest.mark.parametrize("height", [0, 25])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"paths": 1},
        {
            "paths": 7,
            "phases": "motion",
            "site_seed": 2**40,
            "patch_m": 3.3,
            "path_loss_exponent": 3.1,
        },
    ],
)
def test_the_papers_paths_are_the_same(settings, height):
    positions, facing_deg = np.array([[0.0, 0], [180, 0], [90, 150]]), np.array([30.0, 150, -90])
    sites = Sites(np.array([2, 0]), np.column_stack([positions[[2, 0]], np.full(2, height)]), 30.0)
    places = np.vstack(
        [np.random.default_rng(0).uniform(-300, 300, (201, 2)), [[90, 0], [0.1, 0.2], [-10, 20]]]
    )
    ours = PaperChannel(Channel(**settings), positions, facing_deg, "phases" in settings)(
        sites, places
    )
    plain = paper.PaperChannel(Channel(**settings), positions, facing_deg)(sites, places)
    np.testing.assert_allclose(ours.gains, plain.gains, rtol=1e-12)
    for name in ("azimuth_deg", "zenith_deg", "arrival_azimuth_deg", "arrival_zenith_deg"):
        if (expected := getattr(plain, name)) is None:
            assert getattr(ours, name) is None
        else:
            np.testing.assert_allclose(getattr(ours, name), expected, atol=1e-9)


@pytest.mark.parametrize(("antennas", "rows"), [(1, 1), (7, 1), (15, 3), (6, 6), (256, 4)])
def test_a_channel_is_the_sum_of_its_paths_steering_vectors(antennas, rows):
    radio = {"radio.tx_antennas": antennas, "radio.array_rows": rows, "radio.element": "tr38901"}
    world = open_world(scenario(radio, {"layout.downtilt_deg": 10.0, "layout.site_height_m": 20.0}))
    rng = np.random.default_rng(0)
    paths = world.paths_to(rng.uniform(-100, 200, (9, 2)))
    phases = rng.uniform(0, 7, paths.gains.shape)
    azimuth, zenith = np.radians(paths.azimuth_deg[1]), np.radians(paths.zenith_deg[1])
    towards = np.stack(
        [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)],
        axis=-1,
    )
    local = towards @ world.sites[1].frame.T
    off_deg = np.degrees(
        np.hypot(np.arctan2(local[..., 1], local[..., 0]), np.arcsin(local[..., 2]))
    )
    gains = (
        paths.gains[1]
        * world.arrays.scale
        * 10 ** ((8 - np.minimum(12 * (off_deg / 65) ** 2, 30)) / 10)
    )
    amplitudes = np.sqrt(gains) * np.exp(1j * phases[1])
    expected = (amplitudes[..., None] * world.scenario.radio.panel.steering(local[..., 1:])).sum(
        axis=1
    )
    found = channel_vectors(rays_of(paths, phases), world.arrays, np.full(9, 1), np.arange(9))
    np.testing.assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max())
