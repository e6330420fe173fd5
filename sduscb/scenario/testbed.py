"""The settings of the testbed itself: the backhaul, deadlines, time-outs, and what is recorded."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sduscb.scenario.section import Section, setting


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

    neighbour_range_m: float = setting(
        320.0, "A node hears and maps the cells whose sites are this near.", ge=0
    )
    delay_ms: float = setting(0.0, "Emulated one-way delay.", ge=0, le=60_000)
    jitter_ms: float = setting(
        0.0, "Emulated extra delay, uniform from 0 to this.", ge=0, le=60_000
    )
    loss: float = setting(0.0, "Probability that a message is lost.", ge=0, le=1)
    bit_rate_mbps: float | None = setting(
        None, "Emulated rate of each link. Unset: no limit.", ge=1e-6
    )
    queue_ms: float = setting(
        100.0, "A message that would queue longer for its link is lost.", ge=0
    )
    links: list[Link] = setting(
        [], 'Exceptions, as {sender = 0, receiver = 1, loss = 0.5}. An end is a cell or "central".'
    )


class Timing(Section):
    """Deadlines and time-outs."""

    epoch_ms: float = setting(20.0, "Length of an epoch.", ge=1, le=60_000)
    exchange_window_ms: float = setting(
        4.0, "The paper's T_d: how long a backhaul message is waited for.", ge=0
    )
    location_max_age_epochs: int = setting(
        5,
        "A late backhaul message is replaced by the sender's last, up to this age.",
        ge=0,
        le=1000,
    )
    beam_max_age_epochs: int = setting(
        5,
        "In real time, old beams stay on the air up to this age; then the cell is silent.",
        ge=0,
        le=1000,
    )
    join_timeout_s: float = setting(
        120.0, "Longest wait for all processes to be ready.", gt=0, le=86_400
    )
    epoch_timeout_s: float = setting(
        30.0, "Longest lockstep epoch. The SDR beamformer gets 100 times this.", gt=0, le=86_400
    )
    silence_timeout_s: float = setting(
        7.0, "A process not heard for this long counts as gone.", ge=1, le=3600
    )

    restart_limit: int = setting(
        10,
        "In real time, `launch` starts a dead node again up to this many times in a row. 0 turns that off.",
        ge=0,
        le=1000,
    )
    clock_source: Literal["estimated", "system"] = setting(
        "estimated",
        "estimated bounds the hosts' clock offsets from messages; system trusts PTP or chrony.",
    )
    system_clock_error_ms: float = setting(
        0.05,
        "With the system clock: the most by which you know any two hosts' clocks to differ.",
        ge=0,
        le=1000,
    )

    @model_validator(mode="after")
    def _window_fits(self) -> Self:
        if self.exchange_window_ms >= self.epoch_ms:
            raise ValueError("exchange_window_ms must be shorter than epoch_ms")
        return self


class Results(Section):
    """What a run writes."""

    user_epochs_every: int = setting(
        1,
        "user_epochs.csv keeps epoch 1 and one in this many after it. The summary still counts all.",
        ge=1,
    )

    def keeps(self, epoch: int) -> bool:
        """Whether `user_epochs.csv` has rows for `epoch`."""
        return (epoch - 1) % self.user_epochs_every == 0
