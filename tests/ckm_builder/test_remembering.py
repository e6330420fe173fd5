"""A map remembers how its survey was read, and where it came from."""

import hashlib
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from channel_server import cli as channel_server
from channel_server.models import open_world
from sduscb.ckm import load_map, save_map
from tests.ckm_builder.drive import (
    DBM,
    LAT_LON,
    PLACES,
    SITE,
    assert_is_the_drive,
    build,
    command,
    long,
    predicted_dbm,
    refusal,
    run,
    save,
    wide,
    with_column,
)
from tests.harness import SMALL, scenario, sets

PLAIN = ("x", "y", "beam", "rsrp")
PART = long(PLAIN, PLACES[1:4], DBM[1:4], first=1, beams=range(1, 6))


def score(rows, *options):
    return json.loads(run("evaluate", "map", save(rows, "next"), "--json", *options).stdout)


def assert_fits(rows, *options):
    found = score(rows, *options)
    assert (found["best_beam_loss_db"], found["off_map"]) == (0, 0)
    assert found["peak_power_rms_error_db"] < 0.1
    run("update", "map", "next", "--out", "new", "--forget", 0, *options)
    assert_is_the_drive("new")


def test_a_part_of_a_survey_is_numbered_as_the_whole_was():
    build(long(PLAIN, first=1))
    assert json.loads(run("info", "map", "--json").stdout)["first_beam"] == 1
    assert_fits(PART)
    assert load_map(Path("new")).header.first_beam == 1


def test_an_option_sets_the_first_beam():
    build(PART, "--first-beam", 1)
    assert predicted_dbm()[1:4].argmax(axis=1).tolist() == [2, 3, 4]


@pytest.mark.parametrize(("made", "given"), [(1, 0), (0, 1)])
def test_another_numbering_is_refused_until_it_is_stated(made, given):
    build(wide(first=made))
    result = command("evaluate", "map", save(wide(first=given), "next"))
    assert result.exit_code == 2
    assert f"give --first-beam {given}" in result.stderr
    assert_fits(wide(first=given), "--first-beam", given)


def test_a_map_that_does_not_know_its_numbering_says_so():
    build(long(PLAIN, first=1))
    made = load_map(Path("map"))
    save_map(
        replace(made, header=made.header.model_copy(update={"first_beam": None, "survey": None})),
        Path("map"),
    )
    assert "give --first-beam 1" in score(PART)["warnings"][0]
    assert_fits(PART, "--first-beam", 1)


def test_named_columns_and_given_units_hold_for_the_next_table():
    rows = with_column(
        long(("Rechts", "Hoch", "beam", "Pegel"), PLACES / 0.3048, DBM - 30), "RSRP", -50
    )
    build(
        rows,
        "--column",
        "x=Rechts",
        "--column",
        "y=Hoch",
        "--column",
        "rsrp=Pegel",
        "--xy-unit",
        "ft",
        "--unit",
        "dbw",
    )
    assert_fits(rows)
    assert "\n25.300,-28.700,measured" in run("query", "map", "next").stdout
    assert_fits(wide(("x_m", "y_m"), "beam_{}_dbm"))


def test_a_position_is_remembered_as_its_columns_name():
    build(long(("x", "y", "beam", "Pegel")), "--column", "rsrp=#4")
    assert_fits([row[::-1] for row in long(("x", "y", "beam", "Pegel"))])


def test_no_points_get_no_answers():
    build(wide())
    assert len(run("query", "map", save("x,y\n", "points")).stdout.splitlines()) == 1


def test_a_unit_that_the_next_table_lacks_is_a_warning():
    build(wide(("x_ft", "y_ft"), "beam_{}_dbw", PLACES / 0.3048, DBM - 30))
    assert re.search("in feet.*in dBW", " ".join(score(wide())["warnings"]))


def test_the_next_table_is_located_as_the_first_was():
    build(wide(), *SITE)
    assert_fits(with_column(with_column(wide(), "lat", -33.001), "lon", -70.001))
    build(wide(("X", "Y"), places=LAT_LON[:, ::-1]), *SITE)
    assert_fits(wide(("X", "Y"), places=LAT_LON[2:3, ::-1], readings=DBM[2:3]))
    assert "read as east and north" in score(wide())["warnings"][0]


def test_only_the_maps_cell_is_read_from_the_next_table():
    ours, theirs = with_column(long(), "PCI", 17), with_column(long(readings=DBM[::-1]), "PCI", 90)
    build(ours)
    assert_fits(ours + theirs[1:])
    assert (
        "no usable row is of --cell 17"
        in command("update", "map", save(theirs, "next"), "--out", "new").stderr
    )


def test_a_map_names_its_survey_and_the_world_that_was_surveyed():
    words = [
        "survey",
        "--cell",
        "0",
        "--out",
        "drives/a.csv",
        *sets({"cells": 2, "map.grid_m": 12.0}),
    ]
    assert CliRunner().invoke(channel_server.main, words).exit_code == 0
    said = run("build", "drives/a.csv", "--out", "map").stderr
    assert not re.search("guessed|Warning|Not used", said)
    digest = hashlib.sha256(
        open_world(scenario(SMALL, {"cells": 2})).identity().encode()
    ).hexdigest()
    assert re.search(f'origin +"a.csv"\nworld_digest +"{digest}"', run("info", "map").stdout)
    assert (
        "another emulated world"
        in score(Path("drives/a.csv").read_text().replace(digest, "0" * 64))["warnings"][0]
    )


def patterns(name="angle_deg", angles=lambda degrees: degrees, first=0):
    degrees = np.arange(-70.0, 71)
    sines = np.sin(np.radians(degrees))[:, None] - np.linspace(-1, 1, 8, endpoint=False)
    gains = np.abs(np.exp(1j * np.pi * sines[..., None] * np.arange(8)).mean(axis=2)) ** 2
    return wide(
        (name,),
        "pattern_{} (dB)",
        angles(degrees)[:, None],
        (10 * np.log10(gains + 1e-4)).round(1),
        first,
    )


@pytest.mark.parametrize(
    "rows",
    [
        patterns(),
        patterns("Azimuth [radians]", np.radians),
        patterns(angles=lambda degrees: degrees % 360),
    ],
)
def test_patterns_in_any_unit_and_range_give_the_true_angles(rows):
    build(wide(), "--patterns", save(rows, "patterns"))
    made = load_map(Path("map"))
    np.testing.assert_allclose(
        made.angles_deg[made.bins[:, 0]], np.degrees(np.arctan2(*PLACES.T[::-1])), atol=2
    )


def test_patterns_number_the_beams_and_must_have_them_all():
    build(PART, "--patterns", save(patterns(first=1), "patterns"))
    assert predicted_dbm()[1:4].argmax(axis=1).tolist() == [2, 3, 4]
    assert "no pattern for beam 2" in refusal(
        wide(), "--patterns", save([r[:3] + r[4:] for r in patterns()], "patterns")
    )
    assert "may be radians" in refusal(
        wide(), "--patterns", save(patterns("angle", np.radians), "patterns")
    )
