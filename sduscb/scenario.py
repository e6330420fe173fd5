"""The scenario: every setting of a run, with its unit in its name and its manual in its description."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from sduscb.geometry import LIGHT_SPEED_MPS
from sduscb.schemes import BEAMFORMERS, SCHEDULERS, SCHEMES, check_name

FORMAT_VERSION = 1
MAX_CELLS = 1000
MAX_RANGE_M = 1500.0  # inside what a location message can carry

Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]


def _key(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class Section(BaseModel):
    """Settings that cannot be changed, misspelt or given as another type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Layout(Section):
    """Where the base stations and their sectors are."""

    site_spacing_m: float = _key(180.0, "Side of the triangular lattice of sites.", gt=0, le=MAX_RANGE_M)
    sites_m: list[Annotated[list[Coordinate], Field(min_length=2, max_length=2)]] = _key(
        [], "One [x, y] a cell, in place of the lattice."
    )
    boresights_deg: list[float] = _key([], "One a cell, anticlockwise from +x. Empty: each faces the cluster's centre.")
    site_height_m: float = _key(0.0, "Height of the arrays above the users' antennas.", ge=0, le=500)
    sector_half_angle_deg: float = _key(60.0, "Users stay within this angle of the boresight.", ge=1, le=85)
    min_range_m: float = _key(15.0, "Users stay this far from their site.", ge=1, le=MAX_RANGE_M)
    max_range_m: float | None = _key(
        None,
        "Users stay this near to their site. Unset: the cell's own border decides.",
        gt=0,
        le=MAX_RANGE_M,
    )


class Users(Section):
    """Who is served."""

    per_cell: int = _key(40, "Users in each cell.", ge=1, le=10_000)
    speed_mps: float = _key(20.0, "Speed of every user.", ge=0, le=200)


class Radio(Section):
    """The base stations' radios."""

    tx_antennas: int = _key(32, "Transmit antennas, half a wavelength apart.", ge=1, le=512)
    rx_antennas: int = _key(64, "Antennas that receive echoes.", ge=1, le=4096)
    power_dbm: float = _key(36.0, "Transmit power of each base station.", ge=-50, le=100)
    carrier_ghz: float = _key(30.0, "Carrier, as recorded in maps. A DeepMIMO folder sets its own.", gt=0)
    mean_snr_db: float = _key(15.0, "Mean SNR over the cells' areas, which sets the noise.", ge=-50, le=80)
    noise_dbm: float | None = _key(None, "Noise power, in place of mean_snr_db.", ge=-200, le=50)

    @property
    def power_mw(self) -> float:
        return float(10 ** (self.power_dbm / 10))


class Channel(Section):
    """The paper's channel, and what nodes learn of any channel."""

    site_seed: int = _key(0, "Seeds what belongs to places: scatterers and surveys.", ge=0, lt=2**63)
    paths: int = _key(4, "Paths of each link.", ge=1, le=32)
    reference_gain_db: float = _key(-60.0, "Line-of-sight gain at 1 m.", ge=-200, le=0)
    path_loss_exponent: float = _key(2.0, "Line-of-sight gain falls with this power of range.", ge=0, le=8)
    los_ratio_min: float = _key(4.0, "Least power ratio of the line of sight to another path.", gt=0)
    los_ratio_max: float = _key(9.0, "Greatest such ratio.", gt=0)
    patch_m: float = _key(10.0, "Side of the squares that share their scattered paths.", ge=0.1)
    phases: Literal["normal", "uniform"] = _key(
        "normal", "Path phases, fresh each epoch: normal or uniform. Ray-traced channels are always uniform."
    )
    phase_std_deg: float = _key(36.0, "Standard deviation of normal phases.", ge=0, le=360)
    csi_error_db: float | None = _key(
        None, "Power of the Gaussian error in CSI, relative to the channel's. Unset: none.", ge=-100, le=40
    )
    csi_age_epochs: int = _key(0, "CSI is this many epochs old when a node gets it.", ge=0, le=100)

    @model_validator(mode="after")
    def _ratios_in_order(self) -> Self:
        if self.los_ratio_min > self.los_ratio_max:
            raise ValueError("los_ratio_min is greater than los_ratio_max")
        return self


class DeepMimo(Section):
    """Ray-traced channels, in place of the paper's."""

    folder: str | None = _key(None, "A DeepMIMO v4 scenario folder.", min_length=1)
    transmitters: list[Annotated[int, Field(ge=0)]] = _key(
        [], "The folder's transmitters to use as cells, counted from 0. Empty: all, or the first `cells`."
    )


class Sensing(Section):
    """Echoes and tracking. An error's variance is its constant squared, over the echo's SINR."""

    echo_snr_db: float = _key(
        20.0,
        "Echo SNR at 100 m with 36 dBm, 32 x 64 antennas and a matched-filter gain of 10.",
        ge=-50,
        le=100,
    )
    matched_filter_gain: float = _key(10.0, "The paper's G.", gt=0, le=1e9)
    delay_error_s: float = _key(6.7e-10, "Round-trip delay constant. The paper prints 6.7e-7.", gt=0, le=1e-3)
    angle_error_deg: float = _key(0.1, "Angle constant.", gt=0, le=90)
    speed_error_mps: float = _key(0.1, "Radial speed constant.", gt=0, le=1000)
    error_threshold: float = _key(1.0, "The paper's c-bar: the greatest error variance allowed.", ge=1e-9)
    access_fix_m: float = _key(1.0, "Standard deviation of a user's first fix, on each axis.", ge=0, le=1000)
    tracker_acceleration_mps2: float = _key(10.0, "Process noise of the tracker.", gt=0, le=1e4)
    added_location_error_m: float = _key(
        0.0, "Gaussian error added to published locations, on each axis, for experiments.", ge=0, le=1000
    )

    @property
    def error_constants(self) -> tuple[float, float, float]:
        """The standard deviations at an SINR of 1: range `[m]`, angle `[rad]` and range rate `[m/s]`."""
        return (
            self.delay_error_s * LIGHT_SPEED_MPS / 2,
            math.radians(self.angle_error_deg),
            self.speed_error_mps,
        )

    @property
    def min_sinr(self) -> float:
        """The echo SINR at which the largest of the three variances equals the threshold."""
        return max(self.delay_error_s, self.angle_error_deg, self.speed_error_mps) ** 2 / self.error_threshold

    def echo_noise_at_1m(self, radio: Radio) -> float:
        """σ_z² / (P G κ² |β|²) at a range of 1 m. It grows with the square of the range."""
        gain = self.matched_filter_gain / 10 * radio.tx_antennas * radio.rx_antennas / (32 * 64)
        return 1 / (100.0**2 * gain * math.pow(10, (self.echo_snr_db + radio.power_dbm - 36) / 10))


class Scheduling(Section):
    """How a node picks its users."""

    scheduler: str = _key("pfzfg", f"One of {', '.join(SCHEDULERS)}; or package.module:name or file.py:name.")
    max_users: int = _key(18, "Most users scheduled in a cell. The scheduler `all` ignores it.", ge=1, le=10_000)
    starvation_epochs: int = _key(5, "PFZFG serves a user at least once in this many epochs.", ge=1)
    sus_threshold: float = _key(0.4, "The scheduler `sus` drops users this correlated with a chosen one.", gt=0, le=1)
    rate_prior: float = _key(0.1, "Added to a user's sum of rates [bit/s/Hz] in its weight.", ge=1e-6, le=1e6)

    @model_validator(mode="after")
    def _known(self) -> Self:
        check_name("scheduler", self.scheduler, SCHEDULERS, plug_ins=True)
        return self


class Beamforming(Section):
    """How a node forms its beams."""

    beamformer: str | None = _key(
        None,
        f"One of {', '.join(BEAMFORMERS)}; or package.module:name or file.py:name. Unset: the scheme's own.",
    )

    @model_validator(mode="after")
    def _known(self) -> Self:
        if self.beamformer is not None:
            check_name("beamformer", self.beamformer, BEAMFORMERS, plug_ins=True)
        return self


class Map(Section):
    """The channel knowledge maps and the surveys behind them."""

    grid_m: float = _key(0.4, "Side of a map's grid cells.", ge=0.05, le=100)
    beams: int = _key(64, "DFT beams in a sweep.", ge=2, le=1024)
    sweeps: int = _key(16, "Noisy sweeps averaged at each place.", ge=1, le=1024)
    angle_bins: int = _key(360, "Departure angles that recovery chooses from.", ge=2, le=4096)
    paths: int = _key(4, "Most paths recovered at each place.", ge=1, le=16)
    fill_m: float = _key(5.0, "An unmeasured place takes the nearest measured cell this near.", ge=0, le=12)
    coherence: float | None = _key(
        None, "Rho of the second-moment map; 1 is the paper's map. Unset: the scheme's own.", ge=0, le=1
    )
    files: list[str] = _key([], "One prebuilt map a cell. Empty: maps are surveyed, built and cached.")


class Link(Section):
    """Impairments of one direction of one link. An unset one keeps the overall value."""

    sender: Annotated[int, Field(ge=0)] | Literal["central"]
    receiver: Annotated[int, Field(ge=0)] | Literal["central"]
    delay_ms: float | None = Field(None, ge=0, le=60_000)
    jitter_ms: float | None = Field(None, ge=0, le=60_000)
    loss: float | None = Field(None, ge=0, le=1)
    bit_rate_mbps: float | None = Field(None, ge=1e-6)


class Backhaul(Section):
    """Who talks to whom, and emulated impairments on top of the real network."""

    neighbour_range_m: float = _key(320.0, "A node hears and maps the cells whose sites are this near.", ge=0)
    delay_ms: float = _key(0.0, "Emulated one-way delay.", ge=0, le=60_000)
    jitter_ms: float = _key(0.0, "Emulated extra delay, uniform from 0 to this.", ge=0, le=60_000)
    loss: float = _key(0.0, "Probability that a message is lost.", ge=0, le=1)
    bit_rate_mbps: float | None = _key(None, "Emulated rate of each link. Unset: no limit.", ge=1e-6)
    queue_ms: float = _key(100.0, "A message that would queue longer for its link is lost.", ge=0)
    links: list[Link] = _key(
        [], 'Exceptions, as {sender = 0, receiver = 1, loss = 0.5}. An end is a cell or "central".'
    )


class Timing(Section):
    """Deadlines and time-outs."""

    epoch_ms: float = _key(20.0, "Length of an epoch.", ge=1, le=60_000)
    exchange_window_ms: float = _key(4.0, "The paper's T_d: how long a backhaul message is waited for.", ge=0)
    location_max_age_epochs: int = _key(
        5, "A late backhaul message is replaced by the sender's last, up to this age.", ge=0, le=1000
    )
    beam_max_age_epochs: int = _key(
        5, "In real time, old beams stay on the air up to this age; then the cell is silent.", ge=0, le=1000
    )
    join_timeout_s: float = _key(120.0, "Longest wait for all processes to be ready.", gt=0, le=86_400)
    epoch_timeout_s: float = _key(
        30.0, "Longest lockstep epoch. The SDR beamformer gets 100 times this.", gt=0, le=86_400
    )
    silence_timeout_s: float = _key(7.0, "A process not heard for this long counts as gone.", ge=1, le=3600)

    @model_validator(mode="after")
    def _window_fits(self) -> Self:
        if self.exchange_window_ms >= self.epoch_ms:
            raise ValueError("exchange_window_ms must be shorter than epoch_ms")
        return self


class Scenario(Section):
    """An SD-USCB scenario. Every key is optional."""

    format_version: Literal[1] = _key(FORMAT_VERSION, "Version of this file's format.")
    scheme: str = _key("sd-uscb", f"One of {', '.join(SCHEMES)}.")
    cells: int = _key(3, "Base stations. Listed sites or a DeepMIMO folder set it too.", ge=1, le=MAX_CELLS)
    epochs: int = _key(50, "Epochs to run.", ge=1, le=10**9)
    seed: int = _key(0, "Seeds the users, phases, measurement errors and backhaul.", ge=0, lt=2**63)
    clock: Literal["lockstep", "realtime"] = _key(
        "lockstep", "lockstep waits for everyone and is repeatable; realtime waits for no one."
    )
    layout: Layout = Field(default_factory=Layout)
    users: Users = Field(default_factory=Users)
    radio: Radio = Field(default_factory=Radio)
    channel: Channel = Field(default_factory=Channel)
    deepmimo: DeepMimo = Field(default_factory=DeepMimo)
    sensing: Sensing = Field(default_factory=Sensing)
    scheduling: Scheduling = Field(default_factory=Scheduling)
    beamforming: Beamforming = Field(default_factory=Beamforming)
    map: Map = Field(default_factory=Map)
    backhaul: Backhaul = Field(default_factory=Backhaul)
    timing: Timing = Field(default_factory=Timing)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_name("scheme", self.scheme, SCHEMES)
        if self.scheme == "cwmmse" and self.beamforming.beamformer is not None:
            raise ValueError("beamforming.beamformer cannot be set for cwmmse, whose central unit forms the beams")
        if self.deepmimo.folder is None and self.deepmimo.transmitters:
            raise ValueError("deepmimo.transmitters needs deepmimo.folder")
        if self.deepmimo.folder is not None and self.layout.sites_m:
            raise ValueError("layout.sites_m cannot be set with deepmimo.folder, which has its own sites")
        for key, listed in (
            ("layout.sites_m", self.layout.sites_m),
            ("layout.boresights_deg", self.layout.boresights_deg),
            ("deepmimo.transmitters", self.deepmimo.transmitters),
            ("map.files", self.map.files),
        ):
            if listed and len(listed) != self.cells:
                raise ValueError(f"{key} lists {len(listed)}, but cells is {self.cells}")
        for link in self.backhaul.links:
            ends = (link.sender, link.receiver)
            if link.sender == link.receiver or any(end != "central" and end >= self.cells for end in ends):
                raise ValueError(
                    f"backhaul.links: there is no link from {link.sender} to {link.receiver}; "
                    f"the cells are 0 to {self.cells - 1}"
                )
        return self
