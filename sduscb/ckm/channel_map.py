"""A channel knowledge map in memory, and the look-up of places in it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sduscb.arrays import FlagVector, IndexVector, Matrix
from sduscb.ckm.grid import _COLUMN, nearest_cells
from sduscb.ckm.header import MapHeader
from sduscb.compiled import compiled_exactly
from sduscb.compiled.search import first_not_below
from sduscb.geometry import Flags, Floats, Indices, Site
from sduscb.panel import Panel

FORMAT_VERSION = 2  # of the map files that this release writes

Singles = NDArray[np.float32]
Bins = NDArray[np.uint16]


def array_directions(angles_deg: Floats, elevations_deg: Floats) -> Floats:
    """Convert azimuths and elevations in an array's frame to directions, as `Panel` takes them.

    Args:
        angles_deg: `[n]`. Azimuths, anticlockwise from the tilted boresight.
        elevations_deg: `[n]`. Elevations, upwards from the tilted boresight.

    Returns:
        The (aside, up) components of each unit vector, `[n, 2]`.

    Example:
        >>> array_directions(np.array([30.0, 0.0]), np.array([0.0, -30.0])).round(6).tolist()
        [[0.5, 0.0], [0.0, -0.5]]
    """
    azimuths, elevations = np.radians(angles_deg), np.radians(elevations_deg)
    return np.stack([np.sin(azimuths) * np.cos(elevations), np.sin(elevations)], axis=1)


@dataclass(frozen=True)
class ChannelMap:
    """The angles and powers of the paths from one base station to each measured grid cell.

    A cell's `bins` and `powers` are the entries that are not zero in its angular power spectrum,
    which is the solution of problem (35) of the paper. Equation (36) rebuilds a channel from them,
    with a the steering vector:

        ĥ = Σ_p √powers[p] · a(directions[bins[p]])

    Only measured cells are stored, so a map's size follows its survey and not its extent.

    Attributes:
        header: What the map was made for, and how.
        keys: `[cells]`. The measured grid cells, as `cell_keys` numbers them, ascending.
        bins: `[cells, paths]`. Each path's angle bin.
        powers: `[cells, paths]`. The power in mW that a beam pointed along the path delivers. An
            unused entry is 0.
        sweeps: `[cells]`. The weight of evidence behind each cell, counted in sweeps.
        angles_deg: `[angle_bins]`. Each bin's azimuth, anticlockwise from the tilted boresight. A
            line array sees only the cone angle, and has that here.
        elevations_deg: `[angle_bins]`. Each bin's elevation, upwards from the tilted boresight.
        patterns: `[beams, angle_bins]`. The power gain of each sweep beam, at most 1. It is
            (|AᴴW|²)ᵀ in problem (35).
        format_version: The version of the file from which the map was read.

    Example:
        A map of one 1 m cell with one path. The second place borrows it, and the third is too far.

        >>> from sduscb.ckm import cell_keys
        >>> header = MapHeader(site=Site(0, 0, 0, 0), antennas=8, grid_m=1, fill_m=3, noise_floor=0)
        >>> one_cell = ChannelMap(
        ...     header,
        ...     keys=cell_keys(np.array([[50.5, 0.5]]), header.grid_m),
        ...     bins=np.zeros((1, 1), np.uint16),
        ...     powers=np.ones((1, 1), np.float32),
        ...     sweeps=np.ones(1, np.float32),
        ...     angles_deg=np.zeros(1),
        ...     elevations_deg=np.zeros(1),
        ...     patterns=np.ones((1, 1), np.float32),
        ... )
        >>> rows, measured = one_cell.locate(np.array([[50.2, 0.9], [52.5, 0.5], [60.0, 0.5]]))
        >>> rows.tolist(), measured.tolist()
        ([0, 0, -1], [True, False, False])
        >>> one_cell.mismatch(header.site, Panel(32), "isotropic", carrier_ghz=30)
        'it was made for 8 antennas, not 32'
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
        """The median over the cells of their paths' total power, in mW.

        It stands in for the power at a place that is off the map.
        """
        return float(np.median(self.powers.sum(axis=1)))

    def locate(self, places: Floats) -> tuple[Indices, Flags]:
        """Look places up in the map.

        An unmeasured place takes the nearest measured cell within `header.fill_m`.

        Args:
            places: `[n, 2]`, in metres.

        Returns:
            For each place, its row in `bins` and `powers` or −1 if it is off the map, `[n]`; and
            whether its own cell was measured, `[n]`.
        """
        return _locate(self.keys, *self._runs, self.header.grid_m, self.header.fill_m, places)

    @cached_property
    def _runs(self) -> tuple[Indices, Indices]:
        """The last key and the last row of each run of consecutive keys, both `[runs]`."""
        rows = np.flatnonzero(np.diff(self.keys, append=self.keys[-1:]) != 1)
        return self.keys[rows], rows

    def mismatch(self, site: Site, panel: Panel, element: str, carrier_ghz: float) -> str | None:
        """Return why the map does not fit this base station, as a clause, or None if it fits.

        The site may differ by 0.5 m, its angles by 0.1°, and the carrier by 0.1 %.
        """
        header, made, carrier = self.header, self.header.site, self.header.carrier_ghz
        if math.dist((made.x_m, made.y_m), (site.x_m, site.y_m)) > 0.5:
            what = f"the site at ({made.x_m:g}, {made.y_m:g}) m, not ({site.x_m:g}, {site.y_m:g}) m"
        elif abs(made.height_m - site.height_m) > 0.5:
            what = f"a site {made.height_m:g} m above the users, not {site.height_m:g} m"
        elif abs((made.boresight_deg - site.boresight_deg + 180) % 360 - 180) > 0.1:
            what = f"a boresight of {made.boresight_deg:g}°, not {site.boresight_deg:g}°"
        elif abs(made.downtilt_deg - site.downtilt_deg) > 0.1:
            what = f"a downtilt of {made.downtilt_deg:g}°, not {site.downtilt_deg:g}°"
        elif header.antennas != panel.antennas:
            what = f"{header.antennas} antennas, not {panel.antennas}"
        elif (rows := header.array_rows) != panel.rows:
            what = f"antennas in {rows} row{'s' * (rows > 1)}, not {panel.rows}"
        elif header.element != element:
            what = f"{header.element} elements, not {element}"
        elif carrier is not None and not math.isclose(carrier, carrier_ghz, rel_tol=1e-3):
            what = f"{carrier:g} GHz, not {carrier_ghz:g} GHz"
        else:
            return None
        return f"it was made for {what}"


@compiled_exactly
def _locate(
    keys: IndexVector,
    last_keys: IndexVector,
    last_rows: IndexVector,
    grid_m: float,
    fill_m: float,
    places: Matrix,
) -> tuple[IndexVector, FlagVector]:
    """Return what `nearest_cells` does, but find a measured cell by its run of consecutive keys.

    The runs are few enough to stay in the processor's cache, and the keys are not.
    """
    rows, measured = np.empty(len(places), np.int64), np.zeros(len(places), np.bool_)
    for place in range(len(places)):
        x, y = places[place, 0] / grid_m, places[place, 1] / grid_m
        if abs(x) < 1e8 and abs(y) < 1e8:
            key = math.floor(x) * _COLUMN + math.floor(y)
            run = first_not_below(last_keys, key)
            if run < len(last_keys):
                rows[place] = last_rows[run] - (last_keys[run] - key)
                measured[place] = rows[place] > (last_rows[run - 1] if run else -1)
        if not measured[place]:
            row, own = nearest_cells(keys, grid_m, fill_m, places[place : place + 1])
            rows[place], measured[place] = row[0], own[0]
    return rows, measured
