import numpy as np
import pytest
from scipy import stats

from channel_server.models import open_world
from channel_server.survey import survey, survey_site
from channel_server.survey.sweeps import (
    energies_of_paths,
    energies_of_rays,
    noisy_means,
    real_steering,
)
from sduscb.panel import Panel, dft_directions
from tests.channel_server.cities import write_folder
from tests.harness import SMALL, scenario

PANELS = Panel(1), Panel(7), Panel(32), Panel(15, 3), Panel(4, 4), Panel(512)


def some_paths(rng, panel, shape):
    """Directions, sizes, the real beams, and each beam's complex response to each path."""
    directions = rng.uniform(-0.7, 0.7, (shape[0], shape[2], 2))
    responses = panel.steering(directions) @ panel.dft_codebook(5, 3).conj().T
    beams = real_steering(dft_directions(5, 3), panel)
    return directions, rng.random(shape, np.float32), beams, responses


@pytest.mark.parametrize("panel", PANELS)
@pytest.mark.parametrize("sizes_by_sweep", [1, 3])
def test_a_few_paths_give_the_energy_of_their_complex_sum(panel, sizes_by_sweep):
    rng = np.random.default_rng(0)
    directions, sizes, beams, responses = some_paths(rng, panel, (20, sizes_by_sweep, 6))
    phases = rng.uniform(0, 2 * np.pi, (20, 3, 6))
    expected = (abs((sizes * np.exp(1j * phases)) @ responses) ** 2).sum(axis=1)
    found = energies_of_paths(directions, sizes, phases, beams, panel)
    assert found == pytest.approx(expected, abs=1e-4 * expected.max())


@pytest.mark.parametrize("sizes_by_sweep", [1, 4])
def test_many_rays_fade_as_with_plain_uniform_phases(sizes_by_sweep):
    rng, panel, count = np.random.default_rng(0), Panel(15, 3), 3000
    directions, sizes, beams, responses = some_paths(rng, panel, (1, sizes_by_sweep, 37))
    sizes **= 12  # so that a few rays stand out, and the sum is not normal
    phasors = np.exp(2j * np.pi * rng.random((count, 4, 37)))
    expected = (abs((sizes * phasors) @ responses) ** 2).sum(axis=1)
    found = energies_of_rays(
        directions.repeat(count, 0), sizes.repeat(count, 0), 4, beams, panel, rng
    )
    assert stats.ks_2samp(found, expected).pvalue.min() > 1e-4


@pytest.mark.parametrize("sweeps", [1, 2, 16, 1024])
@pytest.mark.parametrize("energy", [0.0, 30.0])
def test_the_mean_of_noisy_readings_is_a_noncentral_chi_square(sweeps, energy):
    energies = np.full((5000, 8), energy, np.float32)
    means = noisy_means(energies, sweeps, 3.0, np.random.default_rng(0))
    expected = stats.ncx2(2 * sweeps, 2 * energy, scale=3.0 / (2 * sweeps))
    assert stats.kstest(means.ravel(), expected.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"users.handover": True, "backhaul.neighbour_range_m": 1.0},
        {"users.antennas": 2, "users.aim_error_deg": 5.0},
    ],
)
def test_sectors_that_are_surveyed_together_read_what_each_reads_alone(settings):
    sectors = {"cells": 6, "layout.sectors": 3, "radio.element": "tr38901", "map.grid_m": 5.0}
    world = open_world(scenario(SMALL, sectors, settings))
    together = list(survey_site(world, [3, 4, 5], once_a_point=True))
    for cell in 3, 4, 5:
        own = [
            np.hstack([each.places, each.rsrp[each.rows]]) for each in together if each.cell == cell
        ]
        assert np.array_equal(
            np.vstack(own), np.vstack([np.hstack(each) for each in survey(world, cell)])
        )


def test_a_traced_point_is_measured_once_for_all_the_places_that_it_stands_for(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("channel_server.survey._CHUNK", 50)
    settings = {"deepmimo.folder": write_folder(tmp_path / "f"), "map.grid_m": 0.7}
    world = open_world(scenario(SMALL, settings, {"map.sweeps": 1024}))
    plain = {
        tuple(place): row for part in survey(world, 0) for place, row in zip(*part, strict=True)
    }
    parts = list(survey_site(world, [0], once_a_point=True))
    places = np.vstack([each.places for each in parts])
    assert sorted(map(tuple, places)) == sorted(plain)
    points = np.unique(world.nearest_points(places), axis=0)
    assert sum(len(each.rsrp) for each in parts) == len(points) < len(places) / 5
    found = np.vstack([each.rsrp[each.rows] for each in parts])
    assert found / [plain[tuple(place)] for place in places] == pytest.approx(1, abs=0.25)
