"""Starts processes and epochs, gathers the proportional-fair rate and writes results.

The names in `__all__` are public. They load on first use, so that the commands start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

import sduscb.release  # noqa: F401 - notes the source as it is now, before any of it loads lazily
from sduscb.errors import InputError, RunError

if TYPE_CHECKING:
    from orchestrator.api import compare, run
    from orchestrator.in_process.simulation import Simulation, Step
    from orchestrator.results.folder import Run, open_run

__all__ = ["InputError", "Run", "RunError", "Simulation", "Step", "compare", "open_run", "run"]

_HOMES = {
    "compare": "api",
    "run": "api",
    "Simulation": "in_process.simulation",
    "Step": "in_process.simulation",
    "Run": "results.folder",
    "open_run": "results.folder",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'orchestrator' has no attribute {name!r}")
    return getattr(importlib.import_module(f"orchestrator.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
