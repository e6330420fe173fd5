"""The settings of the emulated world: sites, users, radios, channels and maps."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sduscb.scenario.section import Section, setting

MAX_RANGE_M = 1500.0  # inside what a location message can carry

Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]


class Layout(Section):
    """Where the base stations and their sectors are."""

    site_spacing_m: float = setting(180.0, "Side of the triangular lattice of sites.", gt=0, le=MAX_RANGE_M)
    sites_m: list[Annotated[list[Coordinate], Field(min_length=2, max_length=2)]] = setting(
        [], "One [x, y] a cell, in place of the lattice."
    )
    boresights_deg: list[float] = setting(
        [], "One a cell, anticlockwise from +x. Empty: each faces the cluster's centre."
    )
    site_height_m: float = setting(0.0, "Height of the arrays above the users' antennas.", ge=0, le=500)
    sector_half_angle_deg: float = setting(60.0, "Users stay within this angle of the boresight.", ge=1, le=85)
    min_range_m: float = setting(15.0, "Users stay this far from their site.", ge=1, le=MAX_RANGE_M)
    max_range_m: float | None = setting(
        None,
        "Users stay this near to their site. Unset: the cell's own border decides.",
        gt=0,
        le=MAX_RANGE_M,
    )


class Users(Section):
    """Who is served."""

    per_cell: int = setting(40, "Users in each cell.", ge=1, le=10_000)
    speed_mps: float = setting(20.0, "Speed of every user.", ge=0, le=200)


class Radio(Section):
    """The base stations' radios."""

    tx_antennas: int = setting(32, "Transmit antennas, half a wavelength apart.", ge=1, le=512)
    rx_antennas: int = setting(64, "Antennas that receive echoes.", ge=1, le=4096)
    power_dbm: float = setting(36.0, "Transmit power of each base station.", ge=-50, le=100)
    carrier_ghz: float = setting(30.0, "Carrier, as recorded in maps. A DeepMIMO folder sets its own.", gt=0)
    mean_snr_db: float = setting(15.0, "Mean SNR over the cells' areas, which sets the noise.", ge=-50, le=80)
    noise_dbm: float | None = setting(None, "Noise power, in place of mean_snr_db.", ge=-200, le=50)

    @property
    def power_mw(self) -> float:
        return float(10 ** (self.power_dbm / 10))


class Channel(Section):
    """The paper's channel, and what nodes learn of any channel."""

    site_seed: int = setting(0, "Seeds what belongs to places: scatterers and surveys.", ge=0, lt=2**63)
    paths: int = setting(4, "Paths of each link.", ge=1, le=32)
    reference_gain_db: float = setting(-60.0, "Line-of-sight gain at 1 m.", ge=-200, le=0)
    path_loss_exponent: float = setting(2.0, "Line-of-sight gain falls with this power of range.", ge=0, le=8)
    los_ratio_min: float = setting(4.0, "Least power ratio of the line of sight to another path.", gt=0)
    los_ratio_max: float = setting(9.0, "Greatest such ratio.", gt=0)
    patch_m: float = setting(10.0, "Side of the squares that share their scattered paths.", ge=0.1)
    phases: Literal["normal", "uniform"] = setting(
        "normal", "Path phases, fresh each epoch: normal or uniform. Ray-traced channels are always uniform."
    )
    phase_std_deg: float = setting(36.0, "Standard deviation of normal phases.", ge=0, le=360)
    csi_error_db: float | None = setting(
        None, "Power of the Gaussian error in CSI, relative to the channel's. Unset: none.", ge=-100, le=40
    )
    csi_age_epochs: int = setting(0, "CSI is this many epochs old when a node gets it.", ge=0, le=100)

    @model_validator(mode="after")
    def _ratios_in_order(self) -> Self:
        if self.los_ratio_min > self.los_ratio_max:
            raise ValueError("los_ratio_min is greater than los_ratio_max")
        return self


class DeepMimo(Section):
    """Ray-traced channels, in place of the paper's."""

    folder: str | None = setting(None, "A DeepMIMO v4 scenario folder.", min_length=1)
    transmitters: list[Annotated[int, Field(ge=0)]] = setting(
        [], "The folder's transmitters to use as cells, counted from 0. Empty: all, or the first `cells`."
    )
    receiver_sets: list[Annotated[int, Field(ge=0)]] = setting(
        [], "Ids of the folder's receiver sets, whose points are joined. Empty: the largest set that has paths."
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
    beams: int = setting(64, "DFT beams in a sweep.", ge=2, le=1024)
    sweeps: int = setting(16, "Noisy sweeps averaged at each place.", ge=1, le=1024)
    angle_bins: int = setting(360, "Departure angles that recovery chooses from.", ge=2, le=4096)
    paths: int = setting(4, "Most paths recovered at each place.", ge=1, le=16)
    fill_m: float = setting(5.0, "An unmeasured place takes the nearest measured cell this near.", ge=0, le=12)
    coherence: float | None = setting(
        None, "Rho of the second-moment map; 1 is the paper's map. Unset: the scheme's own.", ge=0, le=1
    )
    files: list[str] = setting([], "One prebuilt map a cell. Empty: maps are surveyed, built and cached.")
