"""The channel knowledge map: the paths from one site to each measured grid cell, and its file."""

import json
import math
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError

from sduscb.arrays import FlagVector, IndexVector, Matrix
from sduscb.compiled import compiled_exactly
from sduscb.compiled.search import first_not_below
from sduscb.errors import InputError
from sduscb.files.atomic import replacing
from sduscb.files.room import array_shape, check_room
from sduscb.geometry import Flags, Floats, Indices, Site
from sduscb.panel import Panel

FORMAT_VERSION = 2
MAX_FILE_BYTES = 2**31
MAX_FILL_CELLS = 250
MOST_SUPPORTED_PATHS = 12  # in a cell, where the survey decides how many it keeps
POOL_M, POOL_SWEEPS = 2.0, 10
_COLUMN = 2**32  # a cell's key is its column times this, plus its row
_ARRAYS = {
    "keys": np.int64,
    "bins": np.uint16,
    "powers": np.float32,
    "sweeps": np.float32,
    "angles_deg": np.float64,
    "elevations_deg": np.float64,
    "patterns": np.float32,
}

Singles = NDArray[np.float32]
Bins = NDArray[np.uint16]


class SurveyRecord(BaseModel):
    """How a map's survey was read, so that the next table for that map is read in the same way."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    columns: dict[str, str] = {}  # the name of the column that played each role
    named: tuple[str, ...] = ()  # those roles, and of `unit` and `xy_unit`, that the user gave
    xy_unit: str | None = None  # None if the columns were latitude and longitude
    unit: str | None = None  # of the readings
    cell: str | None = None
    carrier: str | None = None
    guessed: tuple[str, ...] = ()  # what `build` marked as a guess


class MapHeader(BaseModel):
    """What a map was made for, and how."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    site: Site
    antennas: int = Field(ge=1, le=512)
    array_rows: int = Field(default=1, ge=1, le=512)
    element: Literal["isotropic", "tr38901"] = "isotropic"  # its gain is part of the powers
    beam_rows: int = Field(default=1, ge=1)  # of the sweep's DFT codebook
    grid_m: float = Field(ge=0.01)
    fill_m: float = Field(ge=0)
    pool_m: float = Field(default=POOL_M, ge=0)
    pool_sweeps: int = Field(default=POOL_SWEEPS, ge=1)
    noise_floor: float = Field(ge=0)  # in the unit of the powers
    measured_patterns: bool = False
    supported_paths: bool = (
        False  # whether a cell keeps only the paths that stand out of its survey's noise
    )
    power_dbm: float | None = None  # of the sweeps; None is the node's own full power
    carrier_ghz: float | None = None
    site_lat_lon: tuple[float, float] | None = None
    origin: str | None = None  # what the map was made from, such as a survey's file name
    world_digest: str | None = None  # of the emulated world that was surveyed
    first_beam: NonNegativeInt | None = (
        None  # the survey's number for the first row of the patterns
    )
    survey: SurveyRecord | None = None

    @property
    def panel(self) -> Panel:
        return Panel(self.antennas, self.array_rows)


def array_directions(angles_deg: Floats, elevations_deg: Floats) -> Floats:
    """The (aside, up) components, `[n, 2]`, of these azimuths and elevations in an array's frame."""
    azimuths, elevations = np.radians(angles_deg), np.radians(elevations_deg)
    return np.stack([np.sin(azimuths) * np.cos(elevations), np.sin(elevations)], axis=1)


def cell_keys(places: Floats, grid_m: float) -> Indices:
    """The key of the grid cell that holds each of `places`, `[n, 2]`, `[m]`. Keys sort by x, then y."""
    cells = np.floor(np.clip(places / grid_m, -1e9, 1e9)).astype(np.int64)
    return cells[:, 0] * _COLUMN + cells[:, 1]


def cell_centres(keys: Indices, grid_m: float) -> Floats:
    """`[..., 2]`, `[m]`."""
    columns = (keys + _COLUMN // 2) // _COLUMN
    return (np.stack([columns, keys - columns * _COLUMN], axis=-1) + 0.5) * grid_m


@dataclass(frozen=True)
class ChannelMap:
    """Only measured cells are stored, so that a map's size follows its survey and not its extent.

    Attributes:
        keys: `[cells]`, ascending.
        bins, powers: `[cells, paths]`. Each path's angle bin, and the power `[mW]` that a beam pointed along it
            delivers.
        sweeps: `[cells]`. The weight of evidence behind each cell.
        angles_deg, elevations_deg: `[angle_bins]`. Each bin's azimuth, anticlockwise, and its elevation, upwards,
            both from the tilted boresight. A line array sees only the cone angle, and has it as the azimuth.
        patterns: `[beams, angle_bins]`. The power gain of each sweep beam, at most 1.
        format_version: That of the file from which the map was read.
    """

    header: MapHeader
    keys: Indices
    bins: Bins
    powers: Singles
    sweeps: Singles
    angles_deg: Floats
    elevations_deg: Floats
    patterns: Singles
    format_version: int = FORMAT_VERSION

    @property
    def directions(self) -> Floats:
        """Each angle bin's (aside, up) components in the array's frame, `[angle_bins, 2]`."""
        return array_directions(self.angles_deg, self.elevations_deg)

    @cached_property
    def median_power(self) -> float:
        """The median over the cells of their paths' total power, which stands in for places off the map."""
        return float(np.median(self.powers.sum(axis=1)))

    def locate(self, places: Floats) -> tuple[Indices, Flags]:
        """For each place, the row that serves it and whether its own cell was measured.

        An unmeasured place takes the nearest measured cell within `fill_m`. Beyond that its row is −1.
        """
        return _locate(self.keys, self.header.grid_m, self.header.fill_m, places)

    def mismatch(self, site: Site, panel: Panel, element: str, carrier_ghz: float) -> str | None:
        """Why the map does not fit this base station, or None if it does."""
        made, carrier = self.header.site, self.header.carrier_ghz
        if math.dist((made.x_m, made.y_m), (site.x_m, site.y_m)) > 0.5:
            return f"it was made for the site at ({made.x_m:g}, {made.y_m:g}) m, not ({site.x_m:g}, {site.y_m:g}) m"
        if abs(made.height_m - site.height_m) > 0.5:
            return f"it was made for a site {made.height_m:g} m above the users, not {site.height_m:g} m"
        if abs((made.boresight_deg - site.boresight_deg + 180) % 360 - 180) > 0.1:
            return f"it was made for a boresight of {made.boresight_deg:g}°, not {site.boresight_deg:g}°"
        if abs(made.downtilt_deg - site.downtilt_deg) > 0.1:
            return (
                f"it was made for a downtilt of {made.downtilt_deg:g}°, not {site.downtilt_deg:g}°"
            )
        if self.header.antennas != panel.antennas:
            return f"it was made for {self.header.antennas} antennas, not {panel.antennas}"
        if (rows := self.header.array_rows) != panel.rows:
            return f"it was made for antennas in {rows} row{'s' * (rows > 1)}, not {panel.rows}"
        if self.header.element != element:
            return f"it was made for {self.header.element} elements, not {element}"
        if carrier is not None and not math.isclose(carrier, carrier_ghz, rel_tol=1e-3):
            return f"it was made for {carrier:g} GHz, not {carrier_ghz:g} GHz"
        return None


@compiled_exactly
def _locate(
    keys: IndexVector, grid_m: float, fill_m: float, places: Matrix
) -> tuple[IndexVector, FlagVector]:
    rows, measured = np.full(len(places), -1), np.zeros(len(places), np.bool_)
    reach = math.ceil(fill_m / grid_m)
    for place in range(len(places)):
        x, y = places[place, 0], places[place, 1]
        if not (abs(x) < 1e9 * grid_m and abs(y) < 1e9 * grid_m):
            continue
        key, least = (
            math.floor(x / grid_m) * _COLUMN + math.floor(y / grid_m),
            fill_m * fill_m * (1 + 1e-15),
        )
        own = first_not_below(keys, key)
        if own < len(keys) and keys[own] == key:
            rows[place], measured[place] = own, True
            continue
        # In each column within reach, the nearest cell is one of the two beside the place's row.
        for below in range(2):
            for column in range(-reach, reach + 1):
                row = min(
                    max(first_not_below(keys, key + column * _COLUMN) - below, 0), len(keys) - 1
                )
                i = (keys[row] + _COLUMN // 2) // _COLUMN
                dx, dy = (i + 0.5) * grid_m - x, (keys[row] - i * _COLUMN + 0.5) * grid_m - y
                if dx * dx + dy * dy < least:
                    rows[place], least = row, dx * dx + dy * dy
    return rows, measured


def check_map_size(path: Path, cells: int, paths: int, patterns_bytes: int) -> None:
    """Refuse a map that `load_map` would refuse, from its shape alone."""
    size = cells * (12 + 6 * paths) + patterns_bytes + 2**20  # the header and the angles are small
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: {cells:,} cells of {paths} paths make a map of {size / 2**30:.2f} GiB, and the limit is "
            f"{MAX_FILE_BYTES / 2**30:g} GiB. Use a coarser grid or fewer paths."
        )


def save_map(channel_map: ChannelMap, path: Path) -> None:
    check_map_size(
        path, len(channel_map.keys), channel_map.bins.shape[1], channel_map.patterns.nbytes
    )
    header = {
        "format": "sduscb-map",
        "format_version": FORMAT_VERSION,
        **channel_map.header.model_dump(),
    }
    arrays: dict[str, Any] = {
        name: getattr(channel_map, name).astype(kind, copy=False) for name, kind in _ARRAYS.items()
    }
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8), **arrays)


def load_map(path: Path) -> ChannelMap:
    """Read and check a map file. Raises InputError."""
    try:
        _check_bytes(path, Path(path).stat().st_size)
        with zipfile.ZipFile(path) as archive:
            _check_bytes(path, unpacked := sum(entry.file_size for entry in archive.infolist()))
            if unpacked > 2**26:
                check_room(
                    path, "the map's arrays", 1.3 * unpacked, "Build it with a coarser grid."
                )

            def read(name: str) -> Any:
                with archive.open(f"{name}.npy") as entry:
                    shape, kind = array_shape(entry)
                    _check_bytes(path, size := math.prod(shape) * kind.itemsize)
                    if size > unpacked:
                        raise EOFError(f"the array {name} is cut short")
                    entry.seek(0)
                    return np.lib.format.read_array(entry, allow_pickle=False)  # type: ignore[no-untyped-call, unused-ignore]

            header = json.loads(read("header").tobytes())
            if (version := header["format_version"]) not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"{path}: the map has format version {version}, and this release "
                    f"reads versions 1 to {FORMAT_VERSION}. Upgrade sduscb."
                )
            arrays = {
                name: read(name) for name in _ARRAYS if version > 1 or name != "elevations_deg"
            }
            arrays.setdefault(
                "elevations_deg", np.zeros(arrays["angles_deg"].shape)
            )  # version 1 is of line arrays
            channel_map = ChannelMap(
                MapHeader.model_validate(header), **arrays, format_version=version
            )
    except OSError as error:
        raise InputError(f"{path}: cannot read the map: {error.strerror or error}") from error
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{path}: the map's header is damaged at {fault['loc'][0]}: {fault['msg']}"
        ) from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        KeyError,
        ValueError,
        TypeError,
        EOFError,
        RuntimeError,
    ) as error:
        raise InputError(f"{path}: this is not a map file, or it is damaged ({error})") from error
    if not _consistent(channel_map):
        raise InputError(f"{path}: the map is damaged: its arrays do not fit together")
    return channel_map


def _check_bytes(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the map takes {size / 2**30:.2f} GiB, which is more than the limit of 2 GiB"
        )


def _consistent(found: ChannelMap) -> bool:
    return bool(
        all(getattr(found, name).dtype == kind for name, kind in _ARRAYS.items())
        and found.bins.ndim == found.patterns.ndim == 2
        and found.bins.size
        and found.bins.shape == found.powers.shape
        and found.keys.shape == found.sweeps.shape == found.bins.shape[:1]
        and found.angles_deg.shape == found.elevations_deg.shape == found.patterns.shape[1:]
        and found.header.antennas % found.header.array_rows
        == len(found.patterns) % found.header.beam_rows
        == 0
        and found.bins.max() < len(found.angles_deg)
        and (found.keys[1:] > found.keys[:-1]).all()
        and all(np.isfinite(getattr(found, name)).all() for name in _ARRAYS)
        and found.powers.min() >= 0
        and found.header.fill_m <= MAX_FILL_CELLS * found.header.grid_m
    )
