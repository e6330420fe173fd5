"""Where a place is in sight, a strong path must point at it: in plug-ins and in folders."""

import re
from dataclasses import replace

import numpy as np
import pytest

from channel_server.channels import Paths, Sites
from channel_server.channels.plug_in import PlugInChannel
from channel_server.city.angles import AODT
from channel_server.emulation.phases import DopplerPhases
from channel_server.models import open_world
from channel_server.movement.trace import Present
from examples.two_ray import street
from tests.channel_server.cities import MASTS, SQUARE, write_folder
from tests.harness import ROOT, scenario

SITES = Sites(np.arange(2), np.array([[0.0, 0, 8.5], [180, 0, 8.5]]), 30.0)
PLACES = np.random.default_rng(0).uniform([15, -25], [165, 90], (300, 2))
MOTION = {"channel.phases": "motion"}


def warnings_of(channel):
    return PlugInChannel("mine", channel, needs_arrivals=True).warnings(SITES, PLACES)


@pytest.mark.parametrize("end", ["", "arrival_"])
@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda a, z: (np.radians(a), np.radians(z)), "azimuths are in radians, and that the zen"),
        (lambda a, z: (a, abs(90 - z)), "the horizon"),
        (lambda a, z: (90 - a, z), "compass bearings, or have x and y swapped"),
        (lambda a, z: (-a, z), "run clockwise"),
        (lambda a, z: (a + 180, 180 - z), "the opposite way, and that .* from straight down"),
        (lambda a, z: (a + 33, z), r"the median miss is \d+°\. Give"),
    ],
)
def test_a_plug_ins_wrong_angles_are_warned_of_and_named(end, mistake, cause):
    names = f"{end}azimuth_deg", f"{end}zenith_deg"

    def wrong(sites, places):
        paths = street(sites, places)
        angles = mistake(*(getattr(paths, name) for name in names))
        return replace(paths, **dict(zip(names, angles, strict=True)))

    (warning,) = warnings_of(wrong)
    assert re.search(cause, warning)
    assert f"Give {names[0]} in degrees" in warning


def test_a_statistical_channel_is_judged_only_where_it_is_in_sight():
    """Its Rician factor is that of TR 38.901's street canyon, 9 ± 5 dB, over 12 clusters."""
    rng, shape = np.random.default_rng(1), (2, len(PLACES), 13)
    in_sight, gains = rng.random(shape[:2]) < 0.5, rng.lognormal(0, 1.5, shape)
    gains[..., 0] = in_sight * gains[..., 1:].sum(axis=2) * 10 ** rng.normal(0.9, 0.5, shape[:2])
    assert (gains[in_sight].argmax(axis=1) > 0).any()
    exact = street(SITES, PLACES)
    angles = [
        getattr(exact, end + name)[..., :1] + rng.uniform(-span, span, shape) * (np.arange(13) > 0)
        for end in ("", "arrival_")
        for name, span in (("azimuth_deg", 60), ("zenith_deg", 20))
    ]
    paths = Paths(1e-12 * gains, *angles)
    assert warnings_of(lambda *_: replace(paths, line_of_sight=in_sight)) == []
    assert warnings_of(lambda *_: replace(paths, line_of_sight=in_sight & False)) == []
    assert ["line_of_sight as False" in each for each in warnings_of(lambda *_: paths)] == [
        True
    ] * 2


def test_a_faint_path_in_the_right_direction_does_not_count():
    def faint(sites, places):
        paths = street(sites, places)
        return replace(paths, gains=paths.gains * [1e-4, 0, 1])

    assert len(warnings_of(faint)) == 2


@pytest.mark.parametrize("height_m", [0.0, 25.0])
def test_a_world_carries_its_plug_ins_warning(tmp_path, height_m):
    (file := tmp_path / "mine.py").write_text(
        (ROOT / "examples/two_ray.py").read_text()
        + "\ndef swapped(sites, places):\n    return street(sites, places[:, ::-1])\n"
    )
    for name, count in (("street", 0), ("swapped", 2)):
        settings = {"channel.model": f"{file}:{name}", "layout.site_height_m": height_m}
        assert len(open_world(scenario(settings, MOTION)).warnings) == count


def as_aodt(_, arrays):
    """Store elevations, and for an arrival the direction in which the path travels."""
    arrays["aod_el"], arrays["aoa_el"] = 90 - arrays["aod_el"], arrays["aoa_el"] - 90
    arrays["aoa_az"] = arrays["aoa_az"] % 360 - 180


def city(folder, settings=None, **options):
    folder = write_folder(folder, **options)
    return open_world(scenario({"deepmimo.folder": folder}, MOTION, settings or {}))


def assert_same_arrivals(world, usual):
    found, expected = (each.paths_to(SQUARE[:, :2]) for each in (world, usual))
    turn = (found.arrival_azimuth_deg - expected.arrival_azimuth_deg + 180) % 360 - 180
    np.testing.assert_allclose(turn, 0, atol=1e-9)
    np.testing.assert_allclose(found.arrival_zenith_deg, expected.arrival_zenith_deg)


@pytest.mark.parametrize(
    ("tracer", "change", "warned"),
    [(None, None, 0), (AODT, as_aodt, 0), (None, as_aodt, 2), (AODT, None, 2)],
)
def test_a_step_towards_the_site_advances_the_phase(tmp_path, tracer, change, warned):
    world = city(tmp_path / "f", tracer=tracer, change=change)
    assert len(world.warnings) == warned
    assert_same_arrivals(world, city(tmp_path / "usual"))
    doppler, places = DopplerPhases(28.0, np.random.default_rng(0)), np.array([[0, 0], [-1e-3, 0]])
    sites = np.array([[0], [1]])
    before, after = (
        doppler.advance(world.paths_to(at), Present(np.array([0]), at, 0 * at), sites)[0, 0, 0]
        for at in places[:, None]
    )
    nearer_m = 1e-3 * 50 / np.linalg.norm(MASTS[0] - [0, 0, 1.5])
    assert (after - before) % (2 * np.pi) == pytest.approx(2 * np.pi * nearer_m * 28 / 0.299792458)


def test_a_site_that_sees_nothing_is_read_as_the_others_show(tmp_path):
    def reversed_and_hidden(index, arrays):
        arrays["aoa_az"], arrays["aoa_el"] = arrays["aoa_az"] + 180, 180 - arrays["aoa_el"]
        arrays["inter"] = arrays["inter"] + (index == 0)

    world = city(tmp_path / "f", {"users.blocked": True}, change=reversed_and_hidden)
    assert_same_arrivals(world, city(tmp_path / "usual"))


def test_a_folders_wrong_arrivals_and_stray_departures_are_warned_of(tmp_path):
    def spoil(index, arrays):
        if index:
            arrays["aoa_az"] = 90 - arrays["aoa_az"]
        else:
            arrays["aod_az"][::5] += 40

    stray, compass = city(tmp_path / "f", change=spoil).warnings
    assert re.search(r"tx000.*do not leave towards their points\. On 20% of the links", stray)
    assert re.search(r"tx001.*do not arrive from their site.*compass bearings", compass)


def test_a_real_traced_city_is_not_warned_of(test_data):
    world = open_world(scenario({"deepmimo.folder": test_data / "munich_30ghz"}, MOTION))
    assert world.warnings == []
