"""A map's metadata: the base station that it was made for, and how its survey was read."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt

from sduscb.geometry import Site
from sduscb.panel import Panel

MAX_FILL_CELLS = 250  # the limit on `fill_m`, in grid cells, which bounds the time of a look-up
MOST_SUPPORTED_PATHS = 12  # the limit on a grid cell's paths, where the survey decides their number
POOL_M, POOL_SWEEPS = 2.0, 10  # the defaults of `pool_m` and `pool_sweeps`


class SurveyRecord(BaseModel):
    """How a map's survey table was read, so that the next table for the map is read alike.

    Attributes:
        columns: The name of the column that played each role, by role.
        named: The choices that the user made, and the reader did not: roles, "unit" and "xy_unit".
        xy_unit: The unit of the places. None if they were latitude and longitude.
        unit: The unit of the power readings.
        cell: The radio cell whose rows were read, as the table names it.
        carrier: The carrier whose rows were read, as the table names it.
        guessed: What `ckm-builder build` reported as a guess.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    columns: dict[str, str] = {}
    named: tuple[str, ...] = ()
    xy_unit: str | None = None
    unit: str | None = None
    cell: str | None = None
    carrier: str | None = None
    guessed: tuple[str, ...] = ()


class MapHeader(BaseModel):
    """The base station that a map was made for, and the settings with which it was built.

    Attributes:
        site: Where the base station stands and faces.
        antennas: The number of transmit antennas, N_t.
        array_rows: The rows into which the antennas are divided.
        element: The pattern of each antenna. Its gain is part of the map's powers.
        beam_rows: The rows of the DFT codebook that the survey swept.
        grid_m: The side of a grid cell.
        fill_m: An unmeasured place takes the paths of the nearest measured cell this near.
        pool_m: A cell with too few sweeps of its own borrows those of cells this near.
        pool_sweeps: The number of sweeps at which a cell stops borrowing.
        noise_floor: The noise power in each reading, in the unit of the map's powers.
        measured_patterns: Whether the beams' patterns were measured, and not those of a DFT
            codebook.
        supported_paths: Whether a cell keeps only the paths that stand out of the survey's noise.
        power_dbm: The transmit power of the sweeps. None means the node's own full power.
        carrier_ghz: The carrier frequency, if it is known.
        site_lat_lon: The site's latitude and longitude in degrees, if they are known.
        origin: What the map was made from, such as a survey's file name.
        world_digest: The hash of the emulated world that was surveyed, if it was one.
        first_beam: The number that the survey gives to the first of the map's beams.
        survey: How the survey's table was read, if the map came from one.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    site: Site
    antennas: int = Field(ge=1, le=512)
    array_rows: int = Field(default=1, ge=1, le=512)
    element: Literal["isotropic", "tr38901"] = "isotropic"
    beam_rows: int = Field(default=1, ge=1)
    grid_m: float = Field(ge=0.01)
    fill_m: float = Field(ge=0)
    pool_m: float = Field(default=POOL_M, ge=0)
    pool_sweeps: int = Field(default=POOL_SWEEPS, ge=1)
    noise_floor: float = Field(ge=0)
    measured_patterns: bool = False
    supported_paths: bool = False
    power_dbm: float | None = None
    carrier_ghz: float | None = None
    site_lat_lon: tuple[float, float] | None = None
    origin: str | None = None
    world_digest: str | None = None
    first_beam: NonNegativeInt | None = None
    survey: SurveyRecord | None = None

    @property
    def panel(self) -> Panel:
        """The transmit array that the map was made for."""
        return Panel(self.antennas, self.array_rows)
