"""A large network's choice of links and its mean interference, against the sum over every link."""

import numpy as np
import pytest

from channel_server.channels import Paths
from channel_server.emulation.emulator import Emulator
from channel_server.emulation.strong_links import strongest
from channel_server.models import open_trace, open_world
from orchestrator.in_process.run import plan_in_process
from sduscb.plug_ins.loader import Loader
from sduscb.protocol.transmission import Transmission
from tests.bs_node.problems import gaussian
from tests.harness import SMALL, scenario

LARGE = SMALL | {"cells": 19, "radio.noise_dbm": -120.0}
UMI = {"channel.model": "umi", "channel.rays_per_cluster": 5, "layout.site_spacing_m": 200.0}
HANDSET = {"users.antennas": 4, "users.element": "tr38802"}
WRAPPED = {"layout.wrap_around": True}
ROAMING = {"users.handover": True, "users.time_to_trigger_ms": 0.0, "timing.epoch_ms": 500.0}
EVERY = {"channel.exact_sites": 1000}


def free_space(sites, places):
    x, y, _ = np.moveaxis(sites.rays(places)[:, :, None], -1, 0)
    return Paths(1e-6 / (x * x + y * y + 1), np.degrees(np.arctan2(y, x)), 90.0)


def emulator(*settings):
    loader = Loader(True, functions={"own:channel": free_space})
    return Emulator(open_world(scenario(LARGE, *settings), loader))


def random_beams(truth, rng):
    """Beams for up to three users of each cell, which do not depend on the phases."""
    counts = [min(len(rows), 3) for rows in truth.now.cell_rows]
    return {
        cell: Transmission(np.arange(count), gaussian(rng, 8, count) / 7)
        for cell, count in enumerate(counts)
    }


def test_the_strongest_are_those_of_a_sort():
    rng = np.random.default_rng(0)
    gains, own = rng.integers(0, 9, (20, 200)).astype(float), rng.integers(0, 20, 200)
    first = np.where(np.arange(20)[:, None] == own, np.inf, gains)
    for count in (1, 2, 9, 20):
        assert (strongest(gains, own, count) == (-first).argsort(0, kind="stable")[:count]).all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"channel.exact_sites": 3},
        {"cells": 57, "layout.sectors": 3},
        WRAPPED,
        UMI | WRAPPED | {"users.indoor_share": 0.3},
        {"channel.model": "own:channel"},
    ],
)
def test_the_exact_links_have_their_own_paths_and_the_weak_ones_their_gain(settings):
    truth = emulator(settings)
    now, world = truth.now, truth.world
    every, users = world.paths_to(now.places), np.arange(len(now.users))
    assert len(now.sites) == world.scenario.channel.exact_sites
    assert (now.sites[0] == world.site_of[now.serving.cells]).all()
    for name in ("gains", "azimuth_deg", "zenith_deg"):
        expected = getattr(every, name)[now.sites, users]
        np.testing.assert_allclose(getattr(now.rays, name), expected, rtol=1e-9)
    gains, weak = every.gains.sum(axis=2), now.weak_gains > 0
    assert (weak.sum(axis=0) == 19 - len(now.sites)).all() and not weak[now.sites, users].any()
    assert (now.weak_gains[weak] / gains[weak]).mean() == pytest.approx(1, abs=0.02)
    assert (gains * weak <= 1.7 * gains[now.sites[1:], users].min(axis=0)).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"cells": 37},
        {"cells": 37, "channel.phases": "uniform"},
        {"cells": 37, "channel.phases": "motion"} | ROAMING,
        {"cells": 37} | HANDSET,
        {"cells": 57, "layout.sectors": 3, "radio.element": "tr38901"} | WRAPPED,
        UMI | WRAPPED | HANDSET,
        {"channel.model": "own:channel"},
    ],
)
def test_the_mean_interference_is_that_of_the_sum_over_every_link(settings):
    """Both runs get the same phases on the exact links, so only the weak ones can differ."""
    few, every, rng = emulator(settings), emulator(settings, EVERY), np.random.default_rng(0)
    totals = np.zeros((2, 2))
    for _ in range(10):
        now, on_air = few.now, random_beams(few, rng)
        assert (now.serving.cells == every.now.serving.cells).all()
        every.now.rays.phases[now.sites, np.arange(len(now.users))] = now.rays.phases
        for total, truth in zip(totals, (few, every), strict=True):
            got = truth.transmit(on_air)
            total += np.log(got.interference[got.scheduled]).mean() / 10, got.rates.sum()
    assert 0 < abs(totals[0, 0] - totals[1, 0]) < 0.03
    assert totals[0, 1] == pytest.approx(totals[1, 1], rel=0.01)


@pytest.mark.parametrize("settings", [{}, UMI | WRAPPED, {"channel.exact_sites": 1}])
def test_users_are_handed_over_as_if_every_link_were_drawn(settings):
    few, every = emulator(ROAMING, settings), emulator(ROAMING, settings, EVERY)
    handovers = 0
    for _ in range(8):
        assert few.now.serving.handovers.tolist() == every.now.serving.handovers.tolist()
        assert (few.now.sites == few.now.serving.cells).any(axis=0).all()
        assert (few.now.line_of_sight == every.now.line_of_sight).all()
        handovers += len(few.now.serving.handovers)
        for each in (few, every):
            each.advance(np.zeros(19 * 8), range(19))
    assert handovers > 20


@pytest.mark.parametrize("traced", [False, True])
def test_the_gains_that_kept_users_in_their_cells_are_those_of_their_places(traced, tmp_path):
    """Walkers turn back, and the trace's first user is outside every cell."""
    trace = tmp_path / "users.csv"
    rows = [f"{t},{n},{x + 9 * t},50" for t in (0, 1) for n, x in enumerate((9000, 60, 140))]
    trace.write_text("\n".join(["time_s,user,x_m,y_m", *rows]))
    users = {"users.trace": str(trace)} if traced else {"timing.epoch_ms": 200.0}
    world = open_world(scenario(LARGE, UMI, users))
    truth = Emulator(world, open_trace(world))
    for _ in range(3):
        truth.transmit({})
        now = truth.now
        gains = world.channel.mean_gains(world.channel_sites(), now.places)
        gains[now.sites, np.arange(len(now.users))] = 0
        np.testing.assert_allclose(now.weak_gains, gains, rtol=1e-9)
    assert len(now.users) == (2 if traced else 19 * 8)


def test_a_standard_cell_contains_the_places_that_it_owns():
    sectors = {"cells": 21, "layout.sectors": 3, "radio.element": "tr38901"}
    world = open_world(scenario(LARGE, UMI, sectors, {"users.indoor_share": 0.3}))
    places = np.random.default_rng(0).uniform(-400, 400, (2000, 2))
    owners = world.owners(places)
    assert (world.locate(places).owners == owners).all() and (owners < 0).any()
    for cell in (0, 4, 20):
        assert (owners == cell).any() and (world.contains(cell, places) == (owners == cell)).all()


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({}, "Paths are drawn only from the 9 sites with the most mean gain."),
        (
            UMI | ROAMING | {"channel.exact_sites": 12},
            "12 sites with the most mean gain, and a user",
        ),
        (WRAPPED, None),
        (EVERY, None),
    ],
)
def test_a_run_says_when_paths_are_left_undrawn(settings, note):
    notes = plan_in_process(scenario(LARGE, settings, {"scheme": "pwmmse"}), {}).notes
    assert [note in each for each in notes if "drawn" in each] == [True] * bool(note)


def test_phases_that_follow_motion_stay_with_their_site():
    truth = emulator({"channel.phases": "motion", "air.instants": 2, "timing.epoch_ms": 500.0})
    before = truth.now
    truth.transmit({})
    now = truth.now
    rows, old_rows, users = (now.sites[:, None] == before.sites).nonzero()
    moved_s = np.vecdot(now.places - before.places, now.velocities) / 20**2
    steps = now.rays.doppler_hz[rows, users] * moved_s[users, None]
    turned = before.rays.phases[old_rows, users] + 2 * np.pi * steps
    assert np.exp(1j * now.rays.phases[rows, users]) == pytest.approx(np.exp(1j * turned), abs=1e-6)
    assert (rows != old_rows).any() and len(rows) < now.sites.size


@pytest.mark.parametrize("settings", [{}, HANDSET, {"channel.csi_age_epochs": 1}])
def test_a_baseline_gets_the_channels_of_weak_links_too(settings):
    """With one path, a channel is the same whatever its phase, but for a common factor."""
    one = {"channel.paths": 1}
    few, every = emulator(one, settings), emulator(one, settings, EVERY)
    for each in (few, every):
        each.transmit({})
    scheduled = {cell: np.array([5, 2]) for cell in range(1, 19)}
    for found, expected in (
        [each.incoming_csi(7, np.array([3, 0])) for each in (few, every)],
        [each.outgoing_csi(0, scheduled) for each in (few, every)],
    ):
        outer = [h * h[..., :1].conj() for h in (found, expected)]
        np.testing.assert_allclose(*outer, rtol=1e-9)
    assert np.array_equal(few.outgoing_csi(0, scheduled), few.outgoing_csi(0, scheduled))
