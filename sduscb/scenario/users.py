"""The settings of the users: how many there are, where they go, and when they change cells."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from sduscb.scenario.section import Section, setting

MAX_USERS_A_CELL = 10_000

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_TRACE_ROLES = ("time", "id", "x", "y", "lat", "lon")


class Users(Section):
    """Who is served, and how they move."""

    per_cell: int = setting(40, "Users who start in each cell.", ge=1, le=MAX_USERS_A_CELL)
    speed_mps: float = setting(20.0, "Speed of every user.", ge=0, le=200)
    blocked: bool = setting(
        False,
        "In a traced city, users may be wherever any path reaches, also with no line of sight.",
    )
    handover: bool = setting(
        False, "Users roam the whole covered area, and are handed over between cells."
    )
    handover_offset_db: float = setting(
        3.0,
        "Event A3: by how much another cell's mean received power must be better.",
        ge=0,
        le=100,
    )
    time_to_trigger_ms: float = setting(
        100.0, "For how long it must have been better.", ge=0, le=60_000
    )
    interruption_ms: float = setting(
        40.0, "For how long a handover leaves a user unserved.", ge=0, le=60_000
    )
    ping_pong_ms: float = setting(
        1000.0, "A return to the last cell within this time is a ping-pong.", ge=0
    )
    trace: str | None = setting(
        None,
        "SUMO floating-car data, or a table of time, id, x and y. It turns handover on.",
        min_length=1,
    )
    trace_start_s: float | None = setting(
        None, "The trace's time at epoch 1. Unset: the first time that holds a user."
    )
    trace_origin_m: Pair | None = setting(
        None, "The trace's [x, y] of the layout's origin. Unset: [0, 0]."
    )
    trace_origin_lat_lon: Pair | None = setting(
        None, "For a trace in degrees: the [latitude, longitude] of the layout's origin."
    )
    trace_unit: Literal["m", "km", "cm", "mm", "ft", "yd", "mi"] | None = setting(
        None, "The unit of the trace's x and y. Unset: as its header says, or else metres."
    )
    trace_time_unit_s: float | None = setting(
        None,
        "The seconds in one unit of a table's times, such as 0.001. Unset: as its header says.",
        gt=0,
        le=86_400,
    )
    trace_max_gap_s: float | None = setting(
        None,
        "A user is absent between two of its samples that are further apart. Unset: by the trace's steps.",
        gt=0,
    )
    trace_columns: list[str] | None = setting(
        None, 'The columns of a table, as in ["time=t", "id=track"]. Unset: found by their names.'
    )
    trace_sheet: str | None = setting(
        None,
        "The sheet or archive member that holds the table. Unset: the first that fits.",
        min_length=1,
    )
    trace_encoding: str | None = setting(
        None, "The encoding of the trace, such as cp932. Unset: from the file."
    )

    @property
    def roam(self) -> bool:
        """Whether users change cells, by `handover` or because they follow a trace."""
        return self.handover or self.trace is not None

    @field_validator("trace_columns")
    @classmethod
    def _roles_and_names(cls, entries: list[str] | None) -> list[str] | None:
        roles = []
        for entry in entries or ():
            role, equals, name = (part.strip() for part in entry.partition("="))
            if role not in _TRACE_ROLES or not equals or not (name or role == "id"):
                raise ValueError(
                    f"{entry!r} is not ROLE=NAME, with one of the roles {', '.join(_TRACE_ROLES)}"
                )
            if role in roles:
                raise ValueError(f"the {role} is named twice")
            roles.append(role)
        if {"x", "y"} & set(roles) and {"lat", "lon"} & set(roles):
            raise ValueError("name x and y, or lat and lon, but not both")
        return entries

    @field_validator("trace_encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(
                f"{name!r} is not an encoding, as utf-8, cp1252 and cp932 are"
            ) from None
        return name

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.trace_origin_m is not None and self.trace_origin_lat_lon is not None:
            raise ValueError("trace_origin_m and trace_origin_lat_lon cannot both be set")
        if self.trace_origin_lat_lon is not None:
            if self.trace_unit is not None:
                raise ValueError(
                    "trace_unit cannot be set with trace_origin_lat_lon, which is for a trace in degrees"
                )
            if abs(self.trace_origin_lat_lon[0]) > 90 or abs(self.trace_origin_lat_lon[1]) > 360:
                raise ValueError(
                    "trace_origin_lat_lon must be [latitude, longitude], in degrees and in that order"
                )
        return self
