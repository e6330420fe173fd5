"""The settings of the emulated world: sites, users, radios, channels and maps."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sduscb.panel import Panel
from sduscb.scenario.names import is_plug_in
from sduscb.scenario.section import Section, setting

MAX_RANGE_M = 1500.0  # inside what a location message can carry
_THERMAL_DBM_PER_HZ = -174.0

Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]


class Layout(Section):
    """Where the base stations and their sectors are."""

    site_spacing_m: float = setting(
        180.0, "Side of the triangular lattice of sites.", gt=0, le=MAX_RANGE_M
    )
    sites_m: list[Annotated[list[Coordinate], Field(min_length=2, max_length=2)]] = setting(
        [], "One [x, y] a site, in place of the lattice."
    )
    boresights_deg: list[float] = setting(
        [],
        "One a cell, or one a site, anticlockwise from +x. Empty: a lone sector faces the cluster's centre.",
    )
    sectors: int = setting(
        1, "Cells on each site. They face evenly around it, and share its paths.", ge=1, le=6
    )
    downtilt_deg: float = setting(
        0.0, "Mechanical tilt of every array below the horizon.", ge=-60, le=60
    )
    site_height_m: float = setting(
        0.0, "Height of the arrays above the users' antennas.", ge=0, le=500
    )
    sector_half_angle_deg: float = setting(
        60.0,
        "Users stay within this angle of the boresight, and within their own sector.",
        ge=1,
        le=85,
    )
    min_range_m: float = setting(15.0, "Users stay this far from their site.", ge=1, le=MAX_RANGE_M)
    max_range_m: float | None = setting(
        None,
        "Users stay this near to their site. Unset: the cell's own border decides.",
        gt=0,
        le=MAX_RANGE_M,
    )

    @property
    def half_angle_deg(self) -> float:
        """The sector's half angle, narrowed if need be so that the sectors of a site do not overlap."""
        return min(self.sector_half_angle_deg, 180 / self.sectors)


class Radio(Section):
    """The base stations' radios."""

    tx_antennas: int = setting(32, "Transmit antennas, half a wavelength apart.", ge=1, le=512)
    array_rows: int = setting(
        1, "Rows into which the transmit antennas are divided. 1 is a line array.", ge=1, le=512
    )
    element: Literal["isotropic", "tr38901"] = setting(
        "isotropic",
        "The pattern of each antenna: isotropic, or tr38901, which has 8 dBi and 65 degrees.",
    )
    rx_antennas: int = setting(64, "Antennas that receive echoes.", ge=1, le=4096)
    power_dbm: float = setting(36.0, "Transmit power of each base station.", ge=-50, le=100)
    carrier_ghz: float = setting(
        30.0,
        "Carrier, for Doppler shifts, maps and your own channel. A DeepMIMO folder sets its own.",
        gt=0,
    )
    mean_snr_db: float = setting(
        15.0, "Mean SNR over the cells' areas, which sets the noise.", ge=-50, le=80
    )
    noise_dbm: float | None = setting(
        None, "Noise power, in place of mean_snr_db or the bandwidth's.", ge=-200, le=50
    )
    bandwidth_mhz: float | None = setting(
        None,
        "Sets the thermal noise in place of mean_snr_db, and gives rates in Mbit/s too.",
        ge=0.001,
        le=100_000,
    )
    noise_figure_db: float = setting(
        7.0, "Of the users' receivers. It counts only with a bandwidth.", ge=0, le=50
    )
    efficiency: float = setting(1.0, "The share of Shannon's rate that a user gets.", gt=0, le=1)
    min_sinr_db: float | None = setting(
        None, "Below this SINR a user gets no rate. Unset: no limit.", ge=-50, le=100
    )
    max_sinr_db: float | None = setting(
        None, "Above this SINR the rate rises no further. Unset: no limit.", ge=-50, le=100
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.tx_antennas % self.array_rows:
            raise ValueError(
                f"array_rows = {self.array_rows} does not divide tx_antennas = {self.tx_antennas}"
            )
        if (
            self.min_sinr_db is not None
            and self.max_sinr_db is not None
            and self.min_sinr_db > self.max_sinr_db
        ):
            raise ValueError("min_sinr_db is greater than max_sinr_db")
        return self

    @property
    def panel(self) -> Panel:
        return Panel(self.tx_antennas, self.array_rows)

    @property
    def absolute_noise_dbm(self) -> float | None:
        """`noise_dbm`, or else kT₀B times the noise figure, with T₀ = 290 K. None if the mean SNR sets the noise."""
        if self.noise_dbm is not None or self.bandwidth_mhz is None:
            return self.noise_dbm
        return (
            _THERMAL_DBM_PER_HZ + 10 * math.log10(self.bandwidth_mhz * 1e6) + self.noise_figure_db
        )

    @property
    def power_mw(self) -> float:
        return float(10 ** (self.power_dbm / 10))


class Channel(Section):
    """The paper's channel, and what nodes learn of any channel."""

    model: str | None = setting(
        None, "Your own channel, as package.module:name or file.py:name. Unset: the paper's."
    )
    site_seed: int = setting(
        0, "Seeds what belongs to places: scatterers and surveys.", ge=0, lt=2**63
    )
    paths: int = setting(4, "Paths of each link.", ge=1, le=32)
    reference_gain_db: float = setting(-60.0, "Line-of-sight gain at 1 m.", ge=-200, le=0)
    array_gain: bool = setting(
        False, "Gives the paper's channel the gain of its array, which other channels always have."
    )
    path_loss_exponent: float = setting(
        2.0, "Line-of-sight gain falls with this power of range.", ge=0, le=8
    )
    los_ratio_min: float = setting(
        4.0, "Least power ratio of the line of sight to another path.", gt=0
    )
    los_ratio_max: float = setting(9.0, "Greatest such ratio.", gt=0)
    patch_m: float = setting(10.0, "Side of the squares that share their scattered paths.", ge=0.1)
    phases: Literal["normal", "uniform", "motion"] = setting(
        "normal",
        "Path phases: normal (the paper's channel only) or uniform, fresh each epoch; or motion, by Doppler.",
    )
    phase_std_deg: float = setting(36.0, "Standard deviation of normal phases.", ge=0, le=360)
    csi_error_db: float | None = setting(
        None,
        "Power of the Gaussian error in CSI, relative to the channel's. Unset: none.",
        ge=-100,
        le=40,
    )
    exact_sites: int = setting(
        9, "A user's strongest sites, whose interference is exact. The others add their mean.", ge=1
    )
    csi_age_epochs: int = setting(
        0, "CSI is this many epochs old when a node gets it.", ge=0, le=100
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model is not None and not is_plug_in(self.model):
            raise ValueError(
                f"model must be package.module:name or file.py:name, not {self.model!r}"
            )
        if self.los_ratio_min > self.los_ratio_max:
            raise ValueError("los_ratio_min is greater than los_ratio_max")
        return self


class DeepMimo(Section):
    """Ray-traced channels, in place of the paper's."""

    folder: str | None = setting(None, "A DeepMIMO v4 scenario folder.", min_length=1)
    transmitters: list[Annotated[int, Field(ge=0)]] = setting(
        [],
        "The folder's transmitters to use as sites, counted from 0. Empty: all, or as many as `cells` needs.",
    )
    receiver_sets: list[Annotated[int, Field(ge=0)]] = setting(
        [],
        "Ids of the folder's receiver sets, whose points are joined. Empty: the largest set that has paths.",
    )

    @model_validator(mode="after")
    def _sets_make_sense(self) -> Self:
        if self.receiver_sets and self.folder is None:
            raise ValueError("receiver_sets needs deepmimo.folder")
        if len(set(self.receiver_sets)) < len(self.receiver_sets):
            raise ValueError("receiver_sets lists a set twice")
        return self


class Map(Section):
    """The channel knowledge maps and the surveys behind them."""

    grid_m: float = setting(0.4, "Side of a map's grid cells.", ge=0.05, le=100)
    beams: int | None = setting(
        None,
        "DFT beams in a sweep. Unset: 2 an antenna, or 4 on a panel, and at least 64.",
        ge=2,
        le=2048,
    )
    sweeps: int = setting(16, "Noisy sweeps averaged at each place.", ge=1, le=1024)
    angle_bins: int | None = setting(
        None,
        "Directions that recovery chooses from. Unset: they follow the array, and are at least 360.",
        ge=2,
        le=32_768,
    )
    paths: int | None = setting(
        None,
        "Most paths a place. Unset: 4 for the paper's channel or schemes, else as the survey supports, up to 12.",
        ge=1,
        le=16,
    )
    fill_m: float = setting(
        5.0, "An unmeasured place takes the nearest measured cell this near.", ge=0, le=12
    )
    coherence: float | None = setting(
        None,
        "Rho of the second-moment map; 1 is the paper's map. Unset: the scheme's own.",
        ge=0,
        le=1,
    )
    files: list[str] = setting(
        [], "One prebuilt map a cell. Empty: maps are surveyed, built and cached."
    )

    def codebook_shape(self, panel: Panel) -> tuple[int, int]:
        """The beams of a sweep by `panel`, across and down."""
        beams = self.beams or panel.sweep_beams
        down = panel.beam_rows(beams)
        return beams // down, down
