import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sduscb import ckm
from sduscb.errors import InputError
from sduscb.panel import Panel
from tests.sduscb.maps import SITE, small_map


@given(st.integers(0, 10**6), st.sampled_from([0, -4e6]), st.sampled_from([1, 25, 600]))
def test_locate_agrees_with_brute_force(seed, shift, count):
    rng = np.random.default_rng(seed)
    measured = rng.uniform(-15, 15, (count, 2)) + shift
    places = rng.uniform(-20, 20, (200, 2)) + shift
    channel_map = small_map(measured)
    centres = np.unique(np.floor(measured), axis=0) + 0.5
    distances = np.linalg.norm(places[:, None] - centres, axis=2)
    rows, own = channel_map.locate(places)
    assert (
        rows.tolist() == np.where(distances.min(axis=1) <= 3, distances.argmin(axis=1), -1).tolist()
    )
    assert (
        own.tolist()
        == (np.floor(places)[:, None] + 0.5 == centres).all(axis=2).any(axis=1).tolist()
    )


def test_a_map_survives_its_file(tmp_path):
    saved = small_map([[1, 2], [-3, 4]])
    ckm.save_map(saved, tmp_path / "map")
    loaded = ckm.load_map(tmp_path / "map")
    assert loaded.header == saved.header
    assert all(
        np.array_equal(getattr(loaded, name), getattr(saved, name))
        for name in ("keys", "bins", "powers", "patterns")
    )


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    path = tmp_path / "map"
    ckm.save_map(small_map([[1, 2]]), path)
    before = path.read_bytes()

    def fill_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_disk)
    with pytest.raises(OSError, match=r"No space left.*map"):
        ckm.save_map(small_map([[5, 5]]), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"site": replace(SITE, x_m=190)}, "site at (10, -20) m, not (190, -20) m"),
        ({"site": replace(SITE, boresight_deg=150)}, "boresight of 30°, not 150°"),
        ({"site": replace(SITE, downtilt_deg=6)}, "downtilt of 0°, not 6°"),
        ({"site": replace(SITE, height_m=9)}, "0 m above the users, not 9 m"),
        ({"panel": Panel(8, 2)}, "in 1 row, not 2"),
        ({"element": "tr38901"}, "isotropic elements, not tr38901"),
        ({"panel": Panel(32)}, "8 antennas, not 32"),
        ({"carrier_ghz": 60}, "30 GHz, not 60 GHz"),
    ],
)
def test_a_mismatch_says_why(change, cause):
    fitting = {
        "site": replace(SITE, boresight_deg=390),
        "panel": Panel(8),
        "element": "isotropic",
        "carrier_ghz": 30,
    }
    assert cause in small_map([[0, 0]]).mismatch(**fitting | change)
    assert small_map([[0, 0]]).mismatch(**fitting) is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            {"header": np.frombuffer(json.dumps({"format_version": 3}).encode(), np.uint8)},
            "format version 3",
        ),
        (
            {"header": np.frombuffer(json.dumps({"format_version": 1}).encode(), np.uint8)},
            "header is damaged at site",
        ),
        ({"powers": np.array([{"pickled": True}])}, "not a map file"),
        ({"powers": np.full((1, 3), np.nan, np.float32)}, "do not fit together"),
        ({"elevations_deg": np.zeros(7)}, "do not fit together"),
        ({"bins": np.full((1, 3), 900, np.uint16)}, "do not fit together"),
    ],
)
def test_a_damaged_map_is_refused(tmp_path, change, cause):
    ckm.save_map(small_map([[0, 0]]), tmp_path / "good")
    with np.load(tmp_path / "good") as arrays:
        np.savez(tmp_path / "bad.npz", **{**arrays, **change})
    with pytest.raises(InputError, match=f"bad.npz.*{cause}"):
        ckm.load_map(tmp_path / "bad.npz")


def test_a_map_cut_short_anywhere_is_refused(tmp_path):
    ckm.save_map(small_map([[0, 0]]), tmp_path / "map")
    whole = (tmp_path / "map").read_bytes()
    for size in range(0, len(whole), 97):
        (tmp_path / "map").write_bytes(whole[:size])
        with pytest.raises(InputError, match="map"):
            ckm.load_map(tmp_path / "map")


def test_a_map_over_the_limit_is_refused_by_its_shape(tmp_path):
    small = small_map([[0, 0]])
    cells = 20_000_000
    huge = replace(  # these arrays take no memory
        small,
        keys=np.broadcast_to(small.keys, cells),
        bins=np.broadcast_to(np.uint16(0), (cells, 16)),
    )
    with pytest.raises(InputError, match=r"20,000,000 cells of 16 paths .* the limit is 2 GiB"):
        ckm.save_map(huge, tmp_path / "map")
    assert not list(tmp_path.iterdir())

    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(2**31 + 1)
    with (
        zipfile.ZipFile(tmp_path / "claimed", "w") as archive,
        archive.open("header.npy", "w") as entry,
    ):
        np.lib.format.write_array_header_1_0(
            entry, {"descr": "<f4", "fortran_order": False, "shape": (2**30, 4)}
        )
    for name in ("sparse", "claimed"):
        with pytest.raises(InputError, match=f"{name}: .* the limit of 2 GiB"):
            ckm.load_map(tmp_path / name)
