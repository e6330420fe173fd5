"""Run SD-USCB scenarios: start the processes and epochs, gather the rates, and write the results.

`run` makes one run, `compare` sets schemes against each other, `open_run` reads a run's folder, and
`Simulation` plays one epoch at a time. The names in `__all__` are public. They load on first use,
so that the commands start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

import sduscb.release  # noqa: F401 - hashes the source at once, before any of it loads lazily
from sduscb.errors import InputError, RunError

if TYPE_CHECKING:
    from orchestrator.api import compare, run
    from orchestrator.in_process.simulation import Simulation, Step
    from orchestrator.results.folder import Run, open_run

__all__ = ["InputError", "Run", "RunError", "Simulation", "Step", "compare", "open_run", "run"]

_MODULE_OF = {
    "compare": "api",
    "run": "api",
    "Simulation": "in_process.simulation",
    "Step": "in_process.simulation",
    "Run": "results.folder",
    "open_run": "results.folder",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'orchestrator' has no attribute {name!r}")
    return getattr(importlib.import_module(f"orchestrator.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
