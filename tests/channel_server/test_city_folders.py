"""Folders of other tracers and shapes: their angles, receiver sets, facings and size."""

import io
import shutil
import zipfile

import numpy as np
import pytest

from channel_server.city.angles import AODT
from channel_server.models import open_world
from sduscb.errors import InputError
from tests.channel_server.cities import MASTS, SQUARE, grid, write_folder
from tests.harness import scenario

NORTH = grid(range(-30, 31, 4), range(24, 37, 4))


def world_of(folder, **settings):
    keys = {"sets": "deepmimo.receiver_sets", "transmitters": "deepmimo.transmitters"}
    named = {keys.get(key, f"layout.{key}"): value for key, value in settings.items()}
    return open_world(scenario({"deepmimo.folder": folder}, named))


def paths(world, points=SQUARE):
    directions, gains = world.links(range(len(world.sites)), points[:, :2])
    return np.array([directions[..., 0], gains])


def as_elevation(_, arrays):
    arrays["aod_el"] = 90 - arrays["aod_el"]


def without_paths(_, arrays):
    arrays["power"] = arrays["power"] * np.nan


@pytest.mark.parametrize(
    ("tracer", "change", "warned"),
    [
        (AODT, as_elevation, False),
        (AODT, None, True),
        ("Sionna Ray Tracing", as_elevation, True),
        (None, as_elevation, True),
    ],
)
def test_the_tracer_names_the_angle_convention_and_the_geometry_checks_it(
    tmp_path, tracer, change, warned
):
    world = world_of(write_folder(tmp_path / "f", tracer=tracer, change=change))
    np.testing.assert_allclose(
        paths(world), paths(world_of(write_folder(tmp_path / "usual"))), rtol=1e-9, atol=1e-20
    )
    assert ["aod_el is read as" in warning for warning in world.warnings] == [True] * warned


@pytest.mark.parametrize(
    ("key", "wrong", "cause"),
    [
        ("aod_el", np.radians, "do not leave towards their points"),
        ("aod_az", lambda azimuths: 90 - azimuths, "do not leave towards their points"),
        (
            "aod_el",
            lambda zeniths: zeniths + np.array([0, 100]),
            "a zenith angle runs from 0° to 180°",
        ),
        ("power", lambda decibels: 10 ** (decibels / 10), "must be a path's gain in dB"),
    ],
)
def test_impossible_paths_are_refused(tmp_path, key, wrong, cause):
    folder = write_folder(
        tmp_path / "f", change=lambda _, arrays: arrays.update({key: wrong(arrays[key])})
    )
    with pytest.raises(InputError, match=f"t002_tx000_r004.npz: .*{cause}"):
        world_of(folder)


def test_aodt_lists_only_the_points_that_each_transmitter_reaches(tmp_path):
    def reached(index, arrays):
        as_elevation(index, arrays)
        arrays.update(
            {
                key: array[[slice(500), slice(None, 99, -1)][index]]
                for key, array in arrays.items()
                if key != "tx_pos"
            }
        )

    expected = paths(world_of(write_folder(tmp_path / "usual")))
    expected[:, 0, 500:] = expected[:, 1, :100] = 0
    found = paths(world_of(write_folder(tmp_path / "f", tracer=AODT, change=reached)))
    for each in (found, expected):  # an absent path points straight up, but for rounding
        each[abs(each) < 1e-16] = 0
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize(("mast", "facing"), [((70, 0), 180), ((0, -60), 90), ((-70, 0), 0)])
def test_a_lone_site_faces_its_points(tmp_path, mast, facing):
    world = world_of(write_folder(tmp_path / "f", masts=[[*mast, 10]]))
    assert abs((world.sites[0].boresight_deg - facing + 180) % 360 - 180) < 1
    assert world.contains(0, SQUARE[5:, :2]).all()
    assert world.warnings == []


def test_a_facing_that_leaves_most_points_unserved_is_a_warning(tmp_path):
    folder = write_folder(tmp_path / "f")
    (warning,) = world_of(folder, boresights_deg=[75, 180], max_range_m=52.0).warnings
    assert warning.startswith("transmitter 0 faces 75°, which leaves")
    assert "layout.boresights_deg" in warning
    assert world_of(folder).warnings == []


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"min_range_m": 100}, "layout.min_range_m = 100 leaves them all out"),
        ({"max_range_m": 16}, "layout.max_range_m = 16 leaves them all out"),
        ({"boresights_deg": [180, 180]}, "Turn it with layout.boresights_deg"),
    ],
)
def test_an_empty_cell_names_the_setting_that_emptied_it(tmp_path, settings, cause):
    with pytest.raises(InputError, match=f"transmitter 0 covers nothing: .*{cause}") as error:
        world_of(write_folder(tmp_path / "f"), **settings)
    assert ("boresights" in str(error.value)) == ("boresights_deg" in settings)


def test_a_room_runs_once_the_least_range_is_lowered(tmp_path):
    folder = write_folder(
        tmp_path / "f", points=grid(range(10), range(10)), masts=[[-1, 5, 2.5], [10, 5, 2.5]]
    )
    with pytest.raises(InputError, match=r"layout\.min_range_m = 15"):
        world_of(folder)
    assert world_of(folder, min_range_m=1).contains(1, np.array([[8.0, 5]])).all()


def test_a_larger_set_that_no_site_reaches_is_passed_over(tmp_path):
    folder = write_folder(tmp_path / "f", points=NORTH)
    world = world_of(write_folder(folder, set_id=5, change=without_paths))
    assert f"{len(NORTH)} points" in world.notes[0]
    assert "Not used: 5 (651 points). deepmimo.receiver_sets" in world.notes[1]
    with pytest.raises(
        InputError, match=r"names 9, but the sets are 4 \(64 points\), 5 \(651 points\)"
    ):
        world_of(folder, sets=[9])


def test_receiver_sets_are_chosen_and_joined(tmp_path):
    folder = write_folder(
        write_folder(tmp_path / "f"), points=np.vstack([NORTH, SQUARE[-20:]]), set_id=5
    )
    square, north, both = (world_of(folder, sets=sets) for sets in ([4], [5], [4, 5]))
    assert f"{len(SQUARE) + len(NORTH)} points 2 and 4 m apart" in both.notes[0]
    np.testing.assert_array_equal(paths(both), paths(square))
    np.testing.assert_array_equal(paths(both, NORTH), paths(north, NORTH))
    between = np.array([[-16.1, 29.9]])  # of the coarser grid's points
    assert [world.contains(0, between)[0] for world in (square, north, both)] == [False, True, True]
    assert len({world.identity() for world in (square, north, both)}) == 3
    assert world_of(folder).identity() == square.identity()


def test_the_cells_are_the_transmitters_of_the_chosen_sets(tmp_path):
    folder = write_folder(write_folder(tmp_path / "f"), points=NORTH, masts=MASTS[:1], set_id=5)
    assert [len(world_of(folder, sets=sets).sites) for sets in ([4], [5], [4, 5])] == [2, 1, 1]


def test_a_second_floor_is_left_out_with_a_warning(tmp_path):
    folder = write_folder(
        write_folder(tmp_path / "f"), points=SQUARE + np.array([0, 0, 3]), set_id=5
    )
    assert "651 points lie above or below others" in world_of(folder, sets=[4, 5]).warnings[0]


def test_a_copy_of_a_worlds_files_is_the_same_world(tmp_path):
    world = world_of(write_folder(tmp_path / "f"), transmitters=[1])
    (tmp_path / "copy").mkdir()
    for file in world.files:
        shutil.copy(file, tmp_path / "copy")
    assert world_of(tmp_path / "copy", transmitters=[1]).identity() == world.identity()


def test_a_folder_that_cannot_fit_is_refused_from_its_shapes(tmp_path, monkeypatch):
    folder = write_folder(tmp_path / "f", points=NORTH, masts=[[x, -50, 10] for x in range(18)])
    # Each file keeps its header, and holds no value that could be read.
    for file in folder.glob("*.npz"):
        key, header = file.name.split("_t002")[0], io.BytesIO()
        shape = {"tx_pos": (3,), "rx_pos": (500_000, 3)}.get(key, (500_000, 25))
        np.lib.format.write_array_header_1_0(
            header, {"descr": "<f4", "fortran_order": False, "shape": shape}
        )
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(f"{key}.npy", header.getvalue())
    monkeypatch.setattr("sduscb.files.memory.free_memory", lambda: (1e9, "on this machine"))
    with pytest.raises(
        InputError,
        match=r"18 transmitters with 25 paths to each of 500,000 points need .* 1\.00 GB",
    ):
        world_of(folder)
