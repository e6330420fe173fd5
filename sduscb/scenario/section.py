"""The base of every group of settings."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


def setting(default: Any, description: str, **limits: Any) -> Any:
    """Declare one key of a scenario.

    Args:
        default: Its value when it is not given. None means that it is unset.
        description: Its entry in the reference, which `orchestrator scenario` prints above it. It
            must stand alone: what the key is, its unit, what unset means, and the paper's symbol.
            Keep it to ASCII, so that a printed scenario survives any terminal and editor.
        limits: pydantic's limits on the value, such as `ge` and `le`.
    """
    return Field(default, description=description, **limits)


class Section(BaseModel):
    """A table of settings that cannot be changed, misspelt or given as another type.

    A printed scenario has the docstring of each subclass beside its heading, so keep that to one
    short line.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )
