"""Starts processes and epochs, gathers the proportional-fair rate and writes results.

The names in `__all__` are public. They load on first use, so that the commands start quickly.
"""

from typing import TYPE_CHECKING, Any

from sduscb.errors import InputError, RunError

if TYPE_CHECKING:
    from orchestrator.api import Run, open_run, run

__all__ = ["InputError", "Run", "RunError", "open_run", "run"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'orchestrator' has no attribute {name!r}")
    from orchestrator import api

    return getattr(api, name)
