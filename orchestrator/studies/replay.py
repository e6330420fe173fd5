"""Problems as nodes meet them, from the same classes run in one process, for solver studies and benchmarks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bs_node.beamforming.fast import solve_fast
from bs_node.beamforming.problem import BeamformingProblem
from bs_node.cell import Cell
from bs_node.leakage import MapLeakage, open_leakage
from bs_node.scheduling import SchedulingProblem, pfzfg
from channel_server.emulator import Emulator, Transmission
from channel_server.models import open_world
from orchestrator.maps import provide_maps
from orchestrator.plan import Plan
from orchestrator.watcher import Watcher
from sduscb.geometry import Floats
from sduscb.scenario import Scenario


@dataclass(frozen=True)
class Moment:
    """Cell 0 in one epoch, and what all cells then sent."""

    scheduling: SchedulingProblem
    leakage: MapLeakage
    peers_places: Floats
    beamforming: BeamformingProblem
    on_air: dict[int, Transmission]


def replay(scenario: Scenario, watcher: Watcher) -> Iterator[Moment]:
    """Run SD-USCB with PFZFG and the fast solver, without sockets. Cell 0 must have a neighbour."""
    world = open_world(scenario)
    plan, emulator = Plan(world, provide_maps(world, watcher)), Emulator(world)
    settings = [plan.node_welcome(cell) for cell in range(scenario.cells)]
    cells = [Cell(each) for each in settings]
    maps = {cell: open_leakage(settings[cell], cell, file) for cell, file in plan.maps.items()}
    for epoch in range(1, scenario.epochs + 1):
        for number, cell in enumerate(cells):
            cell.observe(emulator.observation(number, attach=epoch == 1))
        choices = [cell.scheduling_problem() for cell in cells]
        chosen = [pfzfg(choice) for choice in choices]
        on_air, faced = {}, []
        for number, (cell, users) in enumerate(zip(cells, chosen, strict=True)):
            places = np.concatenate(
                [np.empty((0, 2)), *(cells[peer].places(chosen[peer]) for peer in world.neighbours(number))]
            )
            leakage = (
                maps[number].at(places)[0] if number in maps else np.zeros((scenario.radio.tx_antennas,) * 2, complex)
            )
            problem = cell.beamforming_problem(users, leakage, None)
            on_air[number] = Transmission(users, solve_fast(problem).beams)
            cell.serve(users)
            faced.append((places, problem))
        emulator.transmit(on_air)
        yield Moment(choices[0], maps[0], *faced[0], on_air)
