"""How many paths a place keeps, and how measured patterns are corrected by the survey."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from channel_server.cli import main as channel_server
from channel_server.models import open_world
from channel_server.survey import map_settings
from ckm_builder.cli import main
from ckm_builder.fitting.assemble import predict
from ckm_builder.fitting.build import build_map, update_map
from ckm_builder.fitting.codebook import dft_patterns
from ckm_builder.fitting.ols import recover_paths
from ckm_builder.fitting.pooling import Sweeps
from orchestrator.planning.maps import map_files
from sduscb.ckm import MapHeader, load_map
from sduscb.geometry import Site
from sduscb.panel import Panel
from tests.harness import ROOT, scenario, sets

CODEBOOK = dft_patterns(Panel(32), 64)
HEADER = MapHeader(
    site=Site(0, 0, 0, 0), antennas=32, grid_m=1, fill_m=5, noise_floor=1, supported_paths=True
)
OWN_CHANNEL = {"channel.model": f"{ROOT}/examples/two_ray.py:street", "layout.site_height_m": 8.0}


def planted(rng, counts):
    """The RSRP, `[places, beams]`, of `counts` paths a place, more than two beamwidths apart."""
    sines = np.linspace(-0.7, 0.7, 10) + rng.uniform(-0.01, 0.01, (len(counts), 10))
    bins = CODEBOOK.angles_deg.searchsorted(np.degrees(np.arcsin(sines)))
    powers = rng.uniform(10, 20, bins.shape) * (np.arange(10) < np.array(counts)[:, None])
    return (powers[:, None] @ CODEBOOK.patterns.T[bins])[:, 0]


def in_a_row(rsrp, sweeps=16):
    places = np.stack([10.0 * np.arange(len(rsrp)), np.zeros(len(rsrp))], axis=1) + 0.5
    return Sweeps(places, rsrp.astype(np.float32), np.full(len(rsrp), sweeps, np.float32))


def test_a_place_keeps_the_paths_that_were_planted_and_not_the_noise():
    rng, counts = np.random.default_rng(0), np.tile(np.arange(1, 11), 60)
    rsrp = planted(rng, counts) + rng.gamma(16, 1 / 16, (len(counts), 64))
    built = build_map(in_a_row(rsrp), HEADER, CODEBOOK, 12, floor_known=True)
    kept = np.count_nonzero(built.powers, axis=1)
    assert (kept >= counts).all()
    assert np.mean(kept - counts) < 0.5
    fixed = build_map(
        in_a_row(rsrp),
        HEADER.model_copy(update={"supported_paths": False}),
        CODEBOOK,
        12,
        floor_known=True,
    )
    assert np.count_nonzero(fixed.powers, axis=1).mean() > 11


def test_more_sweeps_support_a_weaker_path_and_an_update_decides_again():
    rng, paths = np.random.default_rng(0), CODEBOOK.patterns[:, [100, 250]] @ [10, 0.3]
    noisy, steady = (paths + rng.gamma(samples, 1 / samples, (50, 64)) for samples in (16, 1000))
    few = build_map(in_a_row(noisy, 16), HEADER, CODEBOOK, 12, floor_known=True)
    many = update_map(few, in_a_row(steady, 1000), forget=0.5)
    # Here the receiver has averaged the sweeps, and the survey does not say so.
    averaged = build_map(in_a_row(steady, 1), HEADER, CODEBOOK, 12, floor_known=True)
    found = [np.median(np.count_nonzero(each.powers, axis=1)) for each in (few, many, averaged)]
    assert found == [1, 2, 2]


def test_a_few_beams_heard_support_at_most_four_paths():
    rsrp = planted(np.random.default_rng(0), [10] * 20).astype(np.float32)
    rsrp[rsrp < np.sort(rsrp)[:, [-8]]] = np.nan
    assert (
        np.count_nonzero(
            recover_paths(rsrp, CODEBOOK.patterns, 12, np.zeros(20, np.float32))[1], axis=1
        ).max()
        == 4
    )


@pytest.mark.parametrize(
    ("settings", "paths"),
    [({}, 4), ({"map.paths": 7}, 7), (OWN_CHANNEL, None), (OWN_CHANNEL | {"map.paths": 2}, 2)],
)
def test_the_builder_keeps_the_paths_that_a_run_would(settings, paths):
    settings = settings | {"cells": 2, "map.grid_m": 20.0}
    assert map_settings(scenario(settings)).paths == paths
    CliRunner().invoke(
        channel_server, ["survey", "--cell", "0", "--out", "survey.csv", *sets(settings)]
    )
    CliRunner().invoke(main, ["build", "survey.csv", "--out", "map"])
    found = load_map("map")
    assert (found.bins.shape[1], found.header.supported_paths) == (paths or 12, paths is None)


def test_a_setting_that_is_left_unset_shares_its_map_with_the_value_that_it_takes():
    unset, same, other = (
        map_files(open_world(scenario(settings)))
        for settings in (
            {},
            {"map.paths": 4, "map.beams": 64, "map.angle_bins": 360},
            {"map.paths": 5},
        )
    )
    assert unset == same != other


def test_the_survey_removes_a_false_side_lobe_from_measured_patterns_and_keeps_the_angles():
    """The lobe is a tenth of the peak. No gain a beam and no further path can take it away."""
    rng = np.random.default_rng(0)
    given = replace(
        CODEBOOK, patterns=CODEBOOK.patterns + 0.1 * np.roll(CODEBOOK.patterns, 6, axis=0)
    )
    bins = rng.integers(100, 260, 600)
    truth = 1 + rng.uniform(50, 100, (600, 1)) * CODEBOOK.patterns.T[bins]
    header = HEADER.model_copy(update={"measured_patterns": True})
    built = build_map(
        in_a_row(truth * rng.gamma(1e4, 1e-4, truth.shape)), header, given, 12, floor_known=True
    )
    assert (
        np.abs(predict(built, np.arange(600)) - truth).max(axis=1) / truth.max(axis=1)
    ).mean() < 0.03
    assert np.abs(built.angles_deg[built.bins[:, 0]] - CODEBOOK.angles_deg[bins]).max() <= 0.5


def test_threads_do_not_change_a_map(monkeypatch):
    monkeypatch.setattr("ckm_builder.fitting.pooling._CHUNK", 16)
    sweeps = in_a_row(np.random.default_rng(0).exponential(1, (100, len(CODEBOOK.patterns))))
    one, three = (
        build_map(sweeps, HEADER, CODEBOOK, 12, floor_known=True, threads=count) for count in (1, 3)
    )
    assert len(one.keys) > 3 * 16
    assert all(
        np.array_equal(getattr(one, name), getattr(three, name))
        for name in ("keys", "bins", "powers")
    )
