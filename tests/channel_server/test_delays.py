"""The paths' delays: in the paper's channel, in plug-ins and in folders."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from channel_server.channels import Sites
from channel_server.channels.plug_in import PlugInChannel
from channel_server.models import open_world
from examples.two_ray import street
from sduscb.errors import InputError
from sduscb.plug_ins.blame import PlugInError
from tests.channel_server.cities import MASTS, SQUARE, grid, write_folder
from tests.harness import scenario

LIGHT_MPS = 299_792_458
SITES = Sites(np.arange(2), np.array([[0.0, 0, 8.5], [180, 0, 8.5]]), 30.0)
PLACES = np.random.default_rng(0).uniform([15, -25], [165, 90], (50, 2))

WIDEBAND = {"radio.bandwidth_mhz": 100.0, "air.subbands": 2}


def excess_ns(world, places):
    """How much later than the straight line each path is, and which paths are direct."""
    paths = world.paths_to(places)
    straight_s = np.linalg.norm(world.channel_sites().rays(places), axis=2) / LIGHT_MPS
    direct = paths.line_of_sight[..., None] & (np.arange(paths.gains.shape[2]) == 0)
    return 1e9 * (paths.delays_s - straight_s[..., None]), direct


@pytest.mark.parametrize(("settings", "mean_ns"), [({}, 65), ({"channel.delay_spread_ns": 9.0}, 9)])
def test_the_papers_scattered_paths_are_later_by_an_exponential_time_of_their_patch(
    settings, mean_ns
):
    world = open_world(scenario(settings, WIDEBAND, {"layout.site_height_m": 8.0}))
    places = grid(range(-198, 200, 10), range(-198, 200, 10))[:, :2]
    (later, direct), (beside, also_direct) = (excess_ns(world, places + step) for step in (0, 5))
    np.testing.assert_allclose(later[direct], 0, atol=1e-9)
    assert stats.kstest(later[~direct], "expon", (0, mean_ns)).pvalue > 0.01
    scattered = ~direct & ~also_direct
    np.testing.assert_allclose(later[scattered], beside[scattered], atol=1e-9)
    moving = open_world(
        scenario(settings, WIDEBAND, {"layout.site_height_m": 8.0, "channel.phases": "motion"})
    )
    np.testing.assert_array_equal(excess_ns(moving, places)[0], later)
    paths = moving.paths_to(places)
    for angles in (paths.azimuth_deg, paths.arrival_azimuth_deg):
        assert abs(np.corrcoef(angles[0, :, 1], later[0, :, 1])[0, 1]) < 0.1


def plug_in(change):
    def channel(sites, places):
        paths = street(sites, places)
        return replace(paths, delays_s=change(paths.delays_s))

    return PlugInChannel("mine", channel, needs_arrivals=False)


def test_a_plug_ins_delays_come_through_and_leave_its_fingerprint_alone():
    given, without = plug_in(lambda delays: delays), plug_in(lambda _: None)
    lengths_m = np.linalg.norm([[40, 0, 8.5], [40, 0, 11.5], [40, 60, 8.5]], axis=1)
    np.testing.assert_allclose(
        given(SITES, np.array([[40.0, 0]])).delays_s[0, 0], lengths_m / LIGHT_MPS
    )
    assert without(SITES, PLACES).delays_s is None
    assert given.fingerprint(SITES, PLACES) == without.fingerprint(SITES, PLACES)
    assert plug_in(lambda _: [0, 1e-8, 2e-7])(SITES, PLACES).delays_s.shape == (2, 50, 3)


FAULTS = [
    (lambda delays: delays * 1e9, "over a millisecond"),
    (lambda delays: delays * 1e3, "100 times as long as light"),
    (lambda delays: -delays, "none can be negative"),
    (lambda delays: delays * np.nan, "not finite"),
    (lambda delays: delays[..., :7, :], "the shape"),
]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        *FAULTS,
        (lambda delays: delays * 1j, "real numbers in delays_s"),
        (lambda delays: delays + 1e-9 * delays.shape[1], "other delays_s when asked again"),
        (lambda delays: delays if len(delays) > 1 else None, "other delays_s when asked again"),
    ],
)
def test_a_plug_ins_faulty_delays_are_refused(change, cause):
    with pytest.raises(PlugInError, match=cause):
        plug_in(change).fingerprint(SITES, PLACES)


def city(folder, settings=None):
    return open_world(scenario({"deepmimo.folder": folder}, settings or {}))


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_folders_delays_come_through_joined_sets_and_are_no_part_of_its_identity(
    tmp_path, suffix
):
    north, sets = grid(range(-30, 31, 4), range(24, 37, 4)), {"deepmimo.receiver_sets": [4, 5]}
    folder = write_folder(write_folder(tmp_path / "f", suffix), suffix, points=north, set_id=5)
    world, points = city(folder, sets), np.vstack([SQUARE[5:], north[5:]])
    images = np.stack([points, points * [1, -1, 1] + [0, 80, 0]], axis=1)
    np.testing.assert_allclose(
        world.paths_to(points[:, :2]).delays_s,
        np.linalg.norm(images - MASTS[:, None, None], axis=3) / LIGHT_MPS,
    )
    assert not world.paths_to(SQUARE[:5, :2]).delays_s.any()
    files = set(folder.glob("delay_*"))
    assert len(files) == 4
    assert files < set(city(folder, sets | WIDEBAND).files)
    assert not files & set(world.files)
    files.pop().unlink()
    without = city(folder, sets)
    assert without.paths_to(points[:, :2]).delays_s is None
    with pytest.raises(InputError, match="is missing"):
        city(folder, sets | WIDEBAND)
    assert without.identity() == world.identity()
    assert not files & set(without.files)


@pytest.mark.parametrize(
    ("change", "cause"),
    [*FAULTS, (lambda delays: 0 * delays, "all 0"), (lambda _: np.array([{}]), "cannot read")],
)
def test_a_folder_with_broken_delays_opens_without_any(tmp_path, change, cause):
    def spoil(index, arrays):
        arrays["delay"] = change(arrays["delay"]) if index else arrays["delay"]

    world = city(write_folder(tmp_path / "f", change=spoil))
    assert world.paths_to(SQUARE[:, :2]).delays_s is None
    with pytest.raises(InputError, match="delay_t002_tx001") as refusal:
        city(tmp_path / "f", WIDEBAND)
    assert cause in str(refusal.value)
    assert world.warnings == []
