"""The settings of the users: how many there are, where they go, and when they change cells."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sduscb.scenario.section import Section, setting

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class Users(Section):
    """Who is served, and how they move."""

    per_cell: int = setting(40, "Users who start in each cell.", ge=1, le=10_000)
    speed_mps: float = setting(20.0, "Speed of every user.", ge=0, le=200)
    blocked: bool = setting(
        False, "In a traced city, users may be wherever any path reaches, also with no line of sight."
    )
    handover: bool = setting(False, "Users roam the whole covered area, and are handed over between cells.")
    handover_offset_db: float = setting(
        3.0, "Event A3: by how much another cell's mean received power must be better.", ge=0, le=100
    )
    time_to_trigger_ms: float = setting(100.0, "For how long it must have been better.", ge=0, le=60_000)
    interruption_ms: float = setting(40.0, "For how long a handover leaves a user unserved.", ge=0, le=60_000)
    ping_pong_ms: float = setting(1000.0, "A return to the last cell within this time is a ping-pong.", ge=0)
    trace: str | None = setting(
        None, "SUMO floating-car data, or a table of time, id, x and y. It turns handover on.", min_length=1
    )
    trace_start_s: float | None = setting(None, "The trace's time at epoch 1. Unset: the first time that holds a user.")
    trace_origin_m: Pair | None = setting(None, "The trace's [x, y] of the layout's origin. Unset: [0, 0].")
    trace_origin_lat_lon: Pair | None = setting(
        None, "For a trace in degrees: the [latitude, longitude] of the layout's origin."
    )

    @property
    def roam(self) -> bool:
        """Whether users change cells, by `handover` or because they follow a trace."""
        return self.handover or self.trace is not None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.trace_origin_m is not None and self.trace_origin_lat_lon is not None:
            raise ValueError("trace_origin_m and trace_origin_lat_lon cannot both be set")
        return self
