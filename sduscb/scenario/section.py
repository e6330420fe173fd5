"""The base of every group of settings."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


def setting(default: Any, description: str, **limits: Any) -> Any:
    """A key with its default, the line that describes it in a printed scenario, and pydantic's limits."""
    return Field(default, description=description, **limits)


class Section(BaseModel):
    """Settings that cannot be changed, misspelt or given as another type."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )
