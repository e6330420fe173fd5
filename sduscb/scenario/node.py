"""The settings of a base station's algorithms: sensing, scheduling and beamforming."""

import math
from typing import Self

from pydantic import model_validator

from sduscb.geometry import LIGHT_SPEED_MPS
from sduscb.scenario.names import BEAMFORMERS, SCHEDULERS, check_name
from sduscb.scenario.section import Section, setting
from sduscb.scenario.world import Radio


class Sensing(Section):
    """Echoes and tracking. An error's variance is its constant squared, over the echo's SINR."""

    echo_snr_db: float = setting(
        20.0,
        "Echo SNR at 100 m with 36 dBm, 32 x 64 antennas and a matched-filter gain of 10.",
        ge=-50,
        le=100,
    )
    matched_filter_gain: float = setting(10.0, "The paper's G.", gt=0, le=1e9)
    delay_error_s: float = setting(
        6.7e-10, "Round-trip delay constant. The paper prints 6.7e-7.", gt=0, le=1e-3
    )
    angle_error_deg: float = setting(0.1, "Angle constant.", gt=0, le=90)
    speed_error_mps: float = setting(0.1, "Radial speed constant.", gt=0, le=1000)
    error_threshold: float = setting(
        1.0, "The paper's c-bar: the greatest error variance allowed.", ge=1e-9
    )
    access_fix_m: float = setting(
        1.0, "Standard deviation of a user's first fix, on each axis.", ge=0, le=1000
    )
    reattach_after_s: float = setting(
        0.5, "A user who gives no echo for this long reports a new access fix.", gt=0
    )
    blocked_fix_s: float = setting(
        0.2, "A user without a line of sight reports a fix this often, with the same error.", gt=0
    )
    tracker_acceleration_mps2: float = setting(10.0, "Process noise of the tracker.", gt=0, le=1e4)
    added_location_error_m: float = setting(
        0.0,
        "Gaussian error added to published locations, on each axis, for experiments.",
        ge=0,
        le=1000,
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
        return (
            max(self.delay_error_s, self.angle_error_deg, self.speed_error_mps) ** 2
            / self.error_threshold
        )

    def echo_noise_at_1m(self, radio: Radio) -> float:
        """σ_z² / (P G κ² |β|²) at a range of 1 m. It grows with the square of the range."""
        gain = self.matched_filter_gain / 10 * radio.tx_antennas * radio.rx_antennas / (32 * 64)
        return 1 / (100.0**2 * gain * math.pow(10, (self.echo_snr_db + radio.power_dbm - 36) / 10))


class Scheduling(Section):
    """How a node picks its users."""

    scheduler: str = setting(
        "pfzfg", f"One of {', '.join(SCHEDULERS)}; or package.module:name or file.py:name."
    )
    max_users: int = setting(
        18, "Most users scheduled in a cell. The scheduler `all` ignores it.", ge=1, le=10_000
    )
    starvation_epochs: int = setting(
        5, "PFZFG serves a user at least once in this many epochs.", ge=1
    )
    sus_threshold: float = setting(
        0.4, "The scheduler `sus` drops users this correlated with a chosen one.", gt=0, le=1
    )
    interference_as_noise: bool = setting(
        False, "The scheduler counts each user's recent interference from other cells as noise."
    )
    rate_prior: float = setting(
        0.1, "Added to a user's sum of rates [bit/s/Hz] in its weight.", ge=1e-6, le=1e6
    )

    @model_validator(mode="after")
    def _known(self) -> Self:
        check_name("scheduler", self.scheduler, SCHEDULERS)
        return self


class Beamforming(Section):
    """How a node forms its beams."""

    beamformer: str | None = setting(
        None,
        f"One of {', '.join(BEAMFORMERS)}; or package.module:name or file.py:name. Unset: the scheme's own.",
    )
    price_rounds: int = setting(
        1, "Rounds of prices in sd-uscb-priced, each of two messages.", ge=0, le=100
    )

    @model_validator(mode="after")
    def _known(self) -> Self:
        if self.beamformer is not None:
            check_name("beamformer", self.beamformer, BEAMFORMERS)
        return self
