"""A table's coordinates, as metres in the map's frame."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ckm_builder.tables.columns import Columns
from ckm_builder.tables.numbers import to_numbers
from ckm_builder.tables.table import Table, open_table
from sduscb.errors import InputError
from sduscb.geometry import Floats

_ECCENTRICITY_2 = 0.00669437999014
_METRES = {"km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}


@dataclass(frozen=True)
class Frame:
    """The site is at `xy_m` in the map. If its `lat_lon` is known, x is east and y is north."""

    xy_m: tuple[float, float] = (0.0, 0.0)
    lat_lon: tuple[float, float] | None = None

    def project(self, lat_lon: Floats) -> Floats:
        """Metres on the WGS 84 ellipsoid, with its radii of curvature midway between site and place."""
        assert self.lat_lon is not None
        north = np.radians(lat_lon[:, 0] - self.lat_lon[0])
        east = np.radians((lat_lon[:, 1] - self.lat_lon[1] + 180) % 360 - 180)
        middle = math.radians(self.lat_lon[0]) + north / 2
        flattening = 1 - _ECCENTRICITY_2 * np.sin(middle) ** 2
        radius = 6_378_137.0 / np.sqrt(flattening)
        places: Floats = np.stack([east * np.cos(middle), north * (1 - _ECCENTRICITY_2) / flattening], axis=1)
        places *= radius[:, None]
        places += self.xy_m
        return places


class PlaceColumns:
    """Latitude and longitude if the table has them and the site's are known; else x and y."""

    def __init__(self, table: Table, columns: Columns, frame: Frame) -> None:
        self._table, self._frame = table, frame
        self.geographic = _has(columns, "lat", "lon") and frame.lat_lon is not None
        if not self.geographic and not _has(columns, "x", "y"):
            raise InputError(
                f"{table.path}: the places are latitudes and longitudes, so the map must be built with --site LAT,LON"
            )
        roles = ("lat", "lon") if self.geographic else ("x", "y")
        self.indices = [index for role in roles if (index := columns.find(role)) is not None]
        self._scales = [_METRES.get(columns.units[index], 1.0) for index in self.indices]

    def read(self, chunk: pd.DataFrame) -> Floats:
        """`[rows, 2]`, `[m]`; NaN where a row has no usable place."""
        pairs = np.stack([to_numbers(chunk[index], self._table.decimal_comma)[0] for index in self.indices], axis=1)
        pairs[~(np.abs(pairs) < 1e9)] = np.nan
        return self._frame.project(pairs) if self.geographic else pairs * self._scales


@contextmanager
def open_places(path: Path, chosen: Mapping[str, str], sheet: str | None) -> Iterator[tuple[Table, Columns]]:
    """A table whose header names a pair of coordinates."""

    def is_header(names: list[str]) -> bool:
        columns = Columns(path, names, chosen)
        return _has(columns, "x", "y") or _has(columns, "lat", "lon")

    wanted = "x and y, or latitude and longitude; name other columns as in --column x=NAME --column y=NAME"
    with open_table(path, is_header, wanted, sheet) as table:
        yield table, Columns(path, table.names, chosen)


def read_points(path: Path, frame: Frame, chosen: Mapping[str, str], sheet: str | None) -> Floats:
    """Every row's place. A row without one is an error, so that answers stay in step with the rows."""
    found: list[Floats] = [np.empty((0, 2))]
    with open_places(path, chosen, sheet) as (table, columns):
        reader = PlaceColumns(table, columns, frame)
        for chunk in table.chunks([]):
            found.append(reader.read(chunk))
            if (bad := np.isnan(found[-1]).any(axis=1) | chunk["spilt"].to_numpy()).any():
                names = " and ".join(repr(table.names[index]) for index in reader.indices)
                raise InputError(
                    f"{path}, line {chunk.index[bad][0]}: {names} must be numbers, in a row as wide as the header"
                )
    return np.concatenate(found)


def _has(columns: Columns, *roles: str) -> bool:
    return all(columns.matching(role) for role in roles)
