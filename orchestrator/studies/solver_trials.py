"""The three solvers on the same problems, timed in this process."""

import importlib.util
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from bs_node.beamforming.dualopt import solve_dualopt
from bs_node.beamforming.fast import solve_fast
from bs_node.beamforming.problem import BeamformingProblem, BeamformingResult
from bs_node.scheduling import SchedulingProblem
from bs_node.schemes import Rounds, Station, StationMap, Transmission, places_in
from channel_server.models import open_world
from orchestrator.in_process.simulation import Simulation
from orchestrator.planning.maps import provide_maps
from orchestrator.planning.settings import resolve
from orchestrator.watcher import Watcher
from sduscb.geometry import Floats
from sduscb.process.cores import use_one_thread

OURS, DUALOPT, SDR = "fast (ours)", "DualOpt", "SDR"
SMALL = {
    "radio.tx_antennas": 8,
    "scheduling.max_users": 4,
    "users.per_cell": 10,
    "map.beams": 16,
    "map.grid_m": 2.0,
}
_SDR_STEPS = 10  # the paper's count; a step can take 20 s, and a cut only flatters SDR's time
_WARM_UP_EPOCHS = 10  # until then the weights are far from their steady spread


@dataclass(frozen=True)
class Trial:
    seconds: float
    objective: float
    trace: tuple[float, ...]


@dataclass(frozen=True)
class Moment:
    """What cell 0 faced in one epoch of SD-USCB, and what all cells then sent."""

    scheduling: SchedulingProblem
    map: StationMap
    peers_places: Floats
    beamforming: BeamformingProblem
    on_air: dict[int, Transmission]


def moments(settings: Mapping[str, Any], count: int, watcher: Watcher) -> list[Moment]:
    """`count` successive epochs of the default scenario, under `settings`."""
    use_one_thread()  # as in a node
    found: list[Moment] = []

    def recording(station: Station) -> Rounds:
        users = station.schedule()
        places = places_in((yield station.locations_of(users)))
        problem = station.beamforming_problem(users, station.map.leakage(places))
        if not station.cell:
            found.append(Moment(station.scheduling_problem(), station.map, places, problem, {}))
        return Transmission(users, station.solve(problem))

    provide_maps(
        open_world(resolve(settings)), watcher
    )  # into the cache, which a simulation only reads
    simulation = Simulation(settings, {"scheme": recording})
    simulation.reset()
    for _ in range(_WARM_UP_EPOCHS + count):
        step = simulation.step()
        found[-1].on_air.update(enumerate(map(Transmission, step.users, step.beams)))
    return found[_WARM_UP_EPOCHS:]


def run_trials(
    problems: list[BeamformingProblem], sdr_problems: int, watcher: Watcher
) -> dict[str, list[Trial]]:
    """The solvers take turns on each problem. SDR, which is slow, gets only the first `sdr_problems`."""
    solvers: dict[str, Callable[[BeamformingProblem], BeamformingResult]] = {
        OURS: solve_fast,
        DUALOPT: solve_dualopt,
    }
    for solve in solvers.values():
        solve(problems[0])
    trials: dict[str, list[Trial]] = {name: [] for name in solvers}
    for problem in problems:
        for name, solve in solvers.items():
            trials[name].append(_time(solve, problem))
    if sdr_problems and importlib.util.find_spec("cvxpy") is None:
        watcher.say('SDR is left out, because it needs the extra: pip install ".[sdr]"')
    elif sdr_problems:
        from bs_node.beamforming.sdr import solve_sdr

        for done, problem in enumerate(problems[:sdr_problems]):
            watcher.progress("SDR", done, sdr_problems)
            trials.setdefault(SDR, []).append(
                _time(partial(solve_sdr, max_steps=_SDR_STEPS), problem)
            )
        watcher.progress("SDR", sdr_problems, sdr_problems)
    return trials


def _time(
    solve: Callable[[BeamformingProblem], BeamformingResult], problem: BeamformingProblem
) -> Trial:
    began = time.perf_counter()
    result = solve(problem)
    return Trial(time.perf_counter() - began, problem.objective(result.beams), result.trace)
