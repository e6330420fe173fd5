"""A script that times the in-process engine from inside a fresh Python, and prints JSON.

It uses public names, so the Python of another release can run it. Its arguments are the name of
the work, and the scenario's settings as JSON.
"""

import json
import sys
import tempfile
import time
from typing import Any

import orchestrator


def epochs(settings: dict[str, Any]) -> dict[str, float]:
    """Return an epoch's processor time: a run's, less that of one with a fifth of its epochs."""
    few = settings["epochs"] // 5
    _timed_run(settings | {"epochs": 1})  # it builds the maps, and loads the machine code
    short, whole = _timed_run(settings | {"epochs": few}), _timed_run(settings)
    return whole | {
        "processor_ms": (whole["processor_ms"] - short["processor_ms"]) / (settings["epochs"] - few)
    }


def run(settings: dict[str, Any]) -> dict[str, float]:
    """Return the processor time and peak memory of a whole run. Only this release can do this."""
    from sduscb.process.client import peak_memory_mb

    _timed_run(settings | {"epochs": 1})
    return _timed_run(settings) | {"peak_mb": peak_memory_mb()}


def steps(settings: dict[str, Any]) -> dict[str, float]:
    """Return the processor time of one `Simulation.step`."""
    simulation = orchestrator.Simulation(settings)
    simulation.reset()
    simulation.step()
    began = _used_ms()
    for _ in range(settings["epochs"] - 1):
        simulation.step()
    return {"processor_ms": (_used_ms() - began) / (settings["epochs"] - 1)}


def _used_ms() -> float:
    return 1000 * time.process_time()


def _timed_run(settings: dict[str, Any]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(prefix="sduscb-") as folder:
        began = _used_ms()
        summary = orchestrator.run(settings, out=folder, in_process=True).summary
        return {"processor_ms": _used_ms() - began, "rate_bps_hz": summary["geo_mean_rate"]}


if __name__ == "__main__":
    work = {"epochs": epochs, "run": run, "steps": steps}[sys.argv[1]]
    print(json.dumps(work(json.loads(sys.argv[2]))))
