"""Find the scheduler or beamformer that a scenario names, and check what it returns."""

import functools
import importlib
import importlib.util
import logging
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bs_node.beamforming.problem import BeamformingProblem, BeamformingResult
from bs_node.scheduling.problem import SchedulingProblem
from sduscb.errors import InputError, RunError
from sduscb.geometry import Indices
from sduscb.scenario.names import is_plug_in
from sduscb.scenario.node import Scheduling

# Built-in ones are named like plug-ins, so that a node imports only the one it uses.
_BUILT_IN = {
    "pfzfg": "bs_node.scheduling.pfzfg:pfzfg",
    "sus": "bs_node.scheduling.baselines:semi_orthogonal",
    "hungarian": "bs_node.scheduling.baselines:hungarian",
    "all": "bs_node.scheduling.baselines:everyone",
    "fixed": "bs_node.scheduling.baselines:fixed",
    "fast": "bs_node.beamforming.fast:solve_fast",
    "dualopt": "bs_node.beamforming.dualopt:solve_dualopt",
    "dualopt-slinr": "bs_node.beamforming.dualopt:solve_dualopt_slinr",
    "sdr": "bs_node.beamforming.sdr:solve_sdr",
}
_log = logging.getLogger(__name__)


def load_scheduler(settings: Scheduling, allow_plug_ins: bool) -> Callable[[SchedulingProblem], Indices]:
    name = settings.scheduler
    function = _load(name, allow_plug_ins)
    if name == "sus":
        function = functools.partial(function, threshold=settings.sus_threshold)

    def schedule(problem: SchedulingProblem) -> Indices:
        users = _call(name, lambda: np.asarray(function(problem)))
        chosen, count = users.tolist(), len(problem.weights)
        if (
            users.ndim != 1
            or len(set(chosen)) < len(chosen)
            or not all(type(user) is int and 0 <= user < count for user in chosen)
        ):
            raise RunError(
                f"the scheduler {name} must return distinct integers from 0 to {count - 1}, not {chosen!r:.200}"
            )
        if len(chosen) > problem.max_users and name != "all":
            raise RunError(
                f"the scheduler {name} chose {len(chosen)} users, and scheduling.max_users is {problem.max_users}"
            )
        return np.array(chosen, np.int64)

    return schedule


def load_beamformer(name: str, allow_plug_ins: bool) -> Callable[[BeamformingProblem], BeamformingResult]:
    """A plug-in's `feasible` is replaced by whether its beams do meet the limit."""
    function = _load(name, allow_plug_ins)
    if not is_plug_in(name):
        return function

    def beamform(problem: BeamformingProblem) -> BeamformingResult:
        answer = _call(name, lambda: function(problem))
        beams = _call(
            name,
            lambda: np.asarray(answer.beams if isinstance(answer, BeamformingResult) else answer, dtype=complex),
        )
        if beams.shape != problem.channels.T.shape or not np.isfinite(beams).all():
            raise RunError(
                f"the beamformer {name} must return finite beams of shape {problem.channels.T.shape} "
                f"(antennas by users); it returned shape {beams.shape}"
            )
        if (power := np.vdot(beams, beams).real) > 1 + 1e-6:
            raise RunError(f"the beamformer {name} used {power:.6g} times the power budget")
        least = float(problem.sensing_sinr(beams).min())
        return BeamformingResult(beams, least >= problem.min_sensing_sinr * (1 - 1e-3), least)

    return beamform


def _load(name: str, allow_plug_ins: bool) -> Callable[..., Any]:
    if is_plug_in(name) and not allow_plug_ins:
        raise InputError(f"the scenario names the plug-in {name}, but this node was not started with --allow-plugins")
    source, _, attribute = _BUILT_IN.get(name, name).rpartition(":")
    try:
        module = _import_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except Exception as error:
        hint = ' Install the extra: pip install ".[sdr]".' if name == "sdr" else ""
        raise InputError(f"cannot load {name}: {type(error).__name__}: {error}.{hint}") from error
    function = getattr(module, attribute, None)
    if not callable(function):
        raise InputError(f"cannot load {name}: {source} has no function {attribute}")
    return function  # type: ignore[no-any-return]


@functools.cache
def _import_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(f"sduscb_plug_in_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))
    spec.loader.exec_module(module)
    return module


def _call(name: str, action: Callable[[], Any]) -> Any:
    try:
        return action()
    except RunError:
        raise
    except Exception as error:
        _log.exception("%s failed.", name)
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise RunError(
            f"{name} raised {type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
        ) from error
