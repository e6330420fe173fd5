"""Maps of panels, against beam powers that are worked out here from the antennas' positions."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from channel_server.cli import main as channel_server
from channel_server.models import open_world
from ckm_builder.cli import main
from ckm_builder.fitting.codebook import dft_patterns
from ckm_builder.fitting.ols import recover_paths
from sduscb.ckm import cell_centres, load_map
from sduscb.panel import Panel
from sduscb.scenario.remarks import remarks
from tests.harness import scenario, sets

PANEL = ("--antennas", 32, "--array-rows", 4, "--noise-dbm", -120)


def sweep(azimuth_deg, elevation_deg, across=16, down=8):
    """The gains towards a direction, `[..., beams]`, of the DFT beams of 8 columns by 4 rows."""
    azimuth, elevation = (
        np.radians(azimuth_deg)[..., None, None],
        np.radians(elevation_deg)[..., None, None],
    )
    (row, column), (beam_row, beam_column) = (
        np.divmod(np.arange(32), 8),
        np.divmod(np.arange(across * down), across),
    )
    aside = np.sin(azimuth) * np.cos(elevation) - (2 * beam_column[:, None] / across - 1)
    up = np.sin(elevation) - (2 * beam_row[:, None] / down - 1)
    return np.abs(np.exp(1j * np.pi * (column * aside + row * up)).mean(axis=-1)) ** 2


def write(name, rsrp, **constants):
    table = pd.DataFrame(1e-7 * rsrp + 1e-12).add_prefix("beam_")
    table.assign(x=10.0 * np.arange(len(rsrp)) + 0.2, y=0.2, **constants).to_csv(name, index=False)


def run(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def strongest_angles(name):
    found = load_map(name)
    return np.stack([found.angles_deg[found.bins[:, 0]], found.elevations_deg[found.bins[:, 0]]])


def test_planted_paths_are_recovered_in_both_angles():
    """The paths lie off the grid. Only the elevation tells the first two apart."""
    rng, codebook = np.random.default_rng(0), dft_patterns(Panel(32, 4), 16, 8)
    azimuths = np.array([-20, -20, 30]) + rng.uniform(-10, 10, (200, 1))
    elevations = np.array([-25, 25, 0]) + rng.uniform(-5, 5, (200, 3))
    planted = np.array([1, 0.6, 0.3])
    bins, powers = recover_paths(
        (planted @ sweep(azimuths, elevations)).astype(np.float32), codebook.patterns, 3
    )
    assert np.abs(codebook.angles_deg[bins] - azimuths).max() < 3  # the bins are 3.2° by 5.6°
    assert np.abs(codebook.elevations_deg[bins] - elevations).max() < 5
    assert np.abs(powers / planted - 1).max() < 0.1


@pytest.mark.parametrize(("across", "down", "shape"), [(16, 8, ()), (32, 8, ("--beam-rows", 8))])
def test_every_command_works_on_a_panels_map(across, down, shape):
    angles = np.array([[-40, 0, 25], [-20, 10, -5]])
    write("old.csv", sweep(*angles, across, down))
    account = run("build", "old.csv", "--out", "map", *PANEL, *shape, "--downtilt-deg", 6).stderr
    assert ("set with --beam-rows" in account) == (not shape)
    assert strongest_angles("map") == pytest.approx(angles, abs=3)
    facts = json.loads(run("info", "map", "--json").stdout)
    assert (facts["array_rows"], facts["beam_rows"], facts["site"]["downtilt_deg"]) == (4, down, 6)
    predicted = (
        pd.read_csv(io.StringIO(run("query", "map", "old.csv").stdout))
        .filter(like="beam_")
        .to_numpy()
    )
    assert predicted * 1e7 == pytest.approx(sweep(*angles, across, down), abs=0.05)
    assert json.loads(run("evaluate", "map", "old.csv", "--json").stdout)["best_beam_loss_db"] < 0.1
    write("new.csv", sweep(*-angles, across, down))
    run("update", "map", "new.csv", "--out", "map", "--forget", 1)
    assert strongest_angles("map") == pytest.approx(-angles, abs=3)
    if shape:
        run("plot", "map", "--out", "map.svg")
        assert "elevation" in Path("map.svg").read_text()


def test_the_emulators_survey_states_its_panel_and_its_map_has_the_worlds_directions():
    settings = {
        "cells": 2,
        "channel.paths": 1,
        "map.grid_m": 10.0,
        "map.beams": 128,
        "layout.site_height_m": 60.0,
    }
    settings |= {"radio.tx_antennas": 32, "radio.array_rows": 4, "radio.element": "tr38901"}
    settings |= {"layout.downtilt_deg": 10.0, "radio.mean_snr_db": 50.0}
    CliRunner().invoke(
        channel_server, ["survey", "--cell", "0", "--out", "survey.csv", *sets(settings)]
    )
    assert "guessed" not in run("build", "survey.csv", "--out", "map").stderr
    found = load_map("map")
    assert (found.header.array_rows, found.header.element, found.header.site.downtilt_deg) == (
        4,
        "tr38901",
        10,
    )
    (true,), _ = open_world(scenario(settings)).links([0], cell_centres(found.keys, 10))
    # An array cannot tell −1 from 1.
    errors = (found.directions[found.bins[:, 0]] - true[:, 0] + 1) % 2 - 1
    assert np.abs(errors).max() < 0.06


@pytest.mark.parametrize(
    ("options", "constants", "cause"),
    [
        (("--array-rows", 5), {}, "32 antennas do not make 5 rows"),
        (("--array-rows", 4, "--beam-rows", 5), {}, "128 beams do not make 5 rows"),
        (("--beam-rows", 8), {}, "Give --array-rows"),
        ((), {"array_rows": 0.5}, "'array_rows' is 0.5"),
        ((), {"array_element": "dipole"}, "'isotropic' or 'tr38901'"),
        (("--array-rows", 4, "--patterns", "cut.csv"), {}, "cannot give the elevations"),
    ],
)
def test_an_impossible_array_is_refused(options, constants, cause):
    write("survey.csv", sweep([0], [0]), **constants)
    angles = np.arange(-60, 61, 10)
    pd.DataFrame(sweep(angles, 0 * angles)).add_prefix("pattern_").assign(angle_deg=angles).to_csv(
        "cut.csv"
    )
    assert cause in run("build", "survey.csv", "--out", "map", *options, status=2).stderr


@pytest.mark.parametrize(
    "other",
    [{"array_rows": 2}, {"downtilt_deg": 5}, {"array_element": "tr38901"}, {"beam_rows": 4}],
)
def test_a_survey_by_another_array_does_not_update_a_map(other):
    write("old.csv", sweep([0], [0]))
    write("new.csv", sweep([0], [0]), **other)
    run("build", "old.csv", "--out", "map", *PANEL)
    assert str(*other.values()) in run("update", "map", "new.csv", "--out", "map", status=2).stderr


def test_the_builders_angle_bins_follow_the_array_and_too_few_bring_a_warning():
    write("survey.csv", sweep([0], [0]))
    assert "Warning" not in run("build", "survey.csv", "--out", "map", "--antennas", 64).stderr
    assert len(load_map("map").angles_deg) == 720
    account = run(
        "build", "survey.csv", "--out", "map", "--antennas", 128, "--angle-bins", 360
    ).stderr
    assert "--angle-bins 360 is too coarse" in account
    assert "128 beams are too few" in account


@pytest.mark.parametrize(
    ("antennas", "rows", "shape", "bins"),
    [
        (1, 1, (64, 1), 360),
        (32, 1, (64, 1), 360),
        (128, 1, (256, 1), 1440),
        (32, 4, (16, 8), 1280),
        (4, 2, (16, 4), 360),
    ],
)
def test_an_unset_survey_follows_the_array(antennas, rows, shape, bins):
    found = scenario({"radio.tx_antennas": antennas, "radio.array_rows": rows})
    assert (found.map.codebook_shape(found.radio.panel), found.radio.panel.angle_bins) == (
        shape,
        bins,
    )
    assert not remarks(found)


@pytest.mark.parametrize("radio", [{"radio.tx_antennas": 128}, {"radio.array_rows": 4}])
def test_a_run_warns_of_a_survey_that_is_too_coarse_for_its_array(radio):
    survey = {"map.beams": 64, "map.angle_bins": 360}
    assert [
        remark.partition(" is too coarse")[0] for remark in remarks(scenario(radio, survey))
    ] == [
        "map.beams = 64",
        "map.angle_bins = 360",
    ]
    assert not remarks(scenario(survey))
