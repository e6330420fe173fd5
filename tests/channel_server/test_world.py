import math

import numpy as np
import pytest

from channel_server.emulation.mobility import Walkers
from channel_server.models import open_world
from channel_server.survey import survey
from sduscb.errors import InputError
from tests.bs_node.problems import array_response, gaussian
from tests.harness import scenario


def test_three_cells_are_the_papers():
    world = open_world(scenario())
    assert world.positions == pytest.approx(np.array([[0, 0], [180, 0], [90, 90 * math.sqrt(3)]]))
    assert [site.boresight_deg for site in world.sites] == pytest.approx([30, 150, -90])
    rhombus = 180**2 / (2 * math.sqrt(3)) - math.pi * 15**2 / 3
    assert len(world.grid_places(0, 0.5)) * 0.25 == pytest.approx(rhombus, rel=0.005)


@pytest.mark.parametrize("cells", [1, 2, 3, 5, 7, 19])
def test_users_keep_their_speed_and_stay_in_their_sector(cells):
    world = open_world(scenario({"cells": cells, "timing.epoch_ms": 50.0}))
    walkers = Walkers(world, np.random.default_rng(0))

    def by_cell(epoch):
        present, _ = walkers.at(epoch)
        return present.places.reshape(cells, -1, 2), present.velocities.reshape(cells, -1, 2)

    places, velocities = by_cell(1)
    start = velocities
    for epoch in range(2, 102):
        before, (places, velocities) = places, by_cell(epoch)
        assert np.median(np.linalg.norm(places - before, axis=2)) == pytest.approx(1)
    assert ((velocities == start) | (velocities == -start)).all()
    assert (velocities == -start).any()
    for cell, site in enumerate(world.sites):
        distances = np.linalg.norm(places[cell][:, None] - world.positions, axis=2)
        offsets = (
            (places[cell] - site.position)
            @ [1, 1j]
            * np.exp(-1j * math.radians(site.boresight_deg))
        )
        assert (distances.argmin(axis=1) == cell).all()
        assert distances.min() >= 15
        assert np.abs(np.angle(offsets, deg=True)).max() <= 60


def test_neighbours_stop_growing_with_the_network():
    assert [
        len(open_world(scenario({"cells": cells})).neighbours(0)) for cells in (1, 3, 7, 19, 37, 91)
    ] == [
        0,
        2,
        6,
        12,
        12,
        12,
    ]


def test_paths_belong_to_patches_and_have_the_papers_distributions():
    def paths(places, settings=None):
        directions, gains = open_world(scenario(settings or {})).links([0], np.array(places))
        return directions[..., 0], gains

    (sines,), _ = paths([[101.0, 1], [109, 9], [111, 9]])
    assert sines[0].tolist() == sines[1].tolist() != sines[2].tolist()
    assert paths([[101.0, 1]], {"seed": 5})[0][0, 0].tolist() == sines[0].tolist()
    assert paths([[101.0, 1]], {"channel.site_seed": 5})[0][0, 0].tolist() != sines[0].tolist()

    # These are nearer to another site, so they have no line of sight.
    places = np.random.default_rng(0).uniform(200, 10_000, (5000, 2))
    (sines,), (gains,) = paths(places)
    ratios = 1e-6 / (places**2).sum(axis=1)[:, None] / gains
    assert np.percentile(ratios, [0, 25, 100]) == pytest.approx([4, 5.25, 9], abs=0.06)
    assert np.percentile(np.arcsin(sines), [25, 50, 75]) == pytest.approx(
        [-math.pi / 4, 0, math.pi / 4], abs=0.04
    )

    (sines,), (gains,) = paths([[0.0, 40]], {"layout.site_height_m": 30.0})
    assert (sines[0, 0], gains[0, 0] * 1e6) == pytest.approx(
        (0.8 * math.sin(math.radians(60)), 1 / 2500)
    )


def test_a_survey_has_the_mean_and_spread_of_sixteen_plain_sweeps():
    settings = {
        "map.grid_m": 1.0,
        "map.beams": 4,
        "radio.tx_antennas": 4,
        "channel.path_loss_exponent": 0.0,
        "channel.patch_m": 1e4,
    }
    world = open_world(scenario(settings, {"radio.mean_snr_db": 0.0, "cells": 2}))
    places, rsrp = (np.concatenate(part) for part in zip(*survey(world, 0), strict=True))
    assert world.contains(1, places).all()
    rsrp = rsrp[places[:, 1] > 0] / world.noise_mw
    (directions,), (gains,) = world.links([0], np.array([[100.0, 1]]))
    sines = directions[..., 0]
    rng = np.random.default_rng(1)
    phases = np.exp(1j * rng.normal(0, math.pi / 5, (20_000, 16, 4)))
    channels = (phases * np.sqrt(gains[0] * 10**3.6 / world.noise_mw)) @ array_response(sines[0], 4)
    plain = (
        np.abs(
            channels @ array_response([-1, -0.5, 0, 0.5], 4).conj().T + gaussian(rng, 20_000, 16, 4)
        )
        ** 2
    ).mean(axis=1)
    assert rsrp.mean(axis=0) == pytest.approx(plain.mean(axis=0), rel=0.02)
    assert rsrp.std(axis=0) == pytest.approx(plain.std(axis=0), rel=0.05)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"layout.site_spacing_m": 10.0}, "leaves no room beyond 15 m"),
        ({"layout.sites_m": [[0, 0], [0, 0]]}, "within 1 m of another"),
        ({"map.grid_m": 0.05}, "Use a coarser grid"),
        ({"cells": 1}, "nothing to survey"),
    ],
)
def test_an_impossible_layout_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        next(survey(open_world(scenario(settings)), 0))
