"""A run that a program steps itself, to train a policy or to collect a data set."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from bs_node.checks import checked_beams, checked_users
from bs_node.epoch.maps import load_cell_map, map_facts
from bs_node.scheduling import SchedulingProblem
from orchestrator.control.admission import map_doubt
from orchestrator.in_process.engine import Engine
from orchestrator.in_process.run import plan_in_process
from orchestrator.planning.maps import maps_in_memory
from orchestrator.planning.plan import most_scheduled
from orchestrator.planning.plug_ins import PassedFunctions
from orchestrator.planning.settings import Settings, Source, resolve
from sduscb.errors import InputError, RunError
from sduscb.geometry import Complexes, Floats, Indices
from sduscb.protocol.transmission import Transmission
from sduscb.scenario.names import short_name

ByCell = Sequence[ArrayLike | None] | Mapping[int, ArrayLike | None]


@dataclass(frozen=True)
class Step:
    """What came of one epoch. Every list has an entry a cell; U counts its users and K those served.

    Attributes:
        observations: What each cell knows at the start of the *next* epoch.
        rates: `[U]`, `[bit/s/Hz]`. From the true channels and the beams of every cell; 0 for a user not served.
        sinr: `[U]`. Linear.
        interference: `[U]`. The power from other cells, over the noise, at the users who were served.
        users: `[K]`. Who was served.
        beams: `[num_antennas, K]`. With what.
        user_numbers: `[U]`. Who the cell's users were. They change only if users roam, and then one
            who is in the interruption of a handover is in no cell.
        epoch: The epoch that was played, counted from 1.
        done: Whether the scenario's `epochs` have all been played. More steps may still follow.
    """

    observations: list[SchedulingProblem]
    rates: list[Floats]
    sinr: list[Floats]
    interference: list[Floats]
    users: list[Indices]
    beams: list[Complexes]
    epoch: int
    done: bool
    user_numbers: list[Indices]


class Simulation:
    """The in-process engine, an epoch at a time. It writes no results or maps to the disk.

    The arguments are those of `orchestrator.run`, and may hold plain functions as plug-ins. Maps come from the
    cache if they are there. Otherwise they are built once, and kept in memory.

    Example:
        >>> simulation = Simulation({"scheme": "pwmmse", "cells": 2})
        >>> observations = simulation.reset(seed=1)
        >>> step = simulation.step([seen.weights.argsort()[-4:] for seen in observations])
        >>> [int((rates > 0).sum()) for rates in step.rates]
        [4, 4]
    """

    def __init__(self, scenario: Source = None, overrides: Settings | None = None) -> None:
        self._functions = PassedFunctions(in_process=True)
        self._plan = plan = plan_in_process(
            resolve(scenario, overrides, self._functions), self._functions, endless=True
        )
        sources = maps_in_memory(plan.mapped_world) if plan.scheme.needs_map else {}
        self._maps = {
            cell: load_cell_map(plan.node_welcome(cell), cell, source)
            if isinstance(source, Path)
            else source
            for cell, source in sources.items()
        }
        named = (
            (cell, map_facts(source, self._maps[cell]))
            for cell, source in sources.items()
            if isinstance(source, Path)
        )
        for doubt in filter(
            None, [*plan.doubts, *(map_doubt(*each, plan.world.digest) for each in named)]
        ):
            warnings.warn(doubt, stacklevel=2)
        self._threads = ThreadpoolController()
        self._engine: Engine | None = None

    def reset(self, seed: int | None = None) -> list[SchedulingProblem]:
        """Start afresh with `seed`, or with the scenario's own. Gives each cell's first observation."""
        seed = self._plan.scenario.seed if seed is None else resolve({"seed": seed}).seed
        with self._threads.limit(limits=1):
            self._engine = Engine(self._plan.with_seed(seed), self._maps, self._functions)
            return _observe(self._engine)

    def step(self, schedules: ByCell | None = None, beams: ByCell | None = None) -> Step:
        """Play one epoch. The scheme decides whatever is not given, and sends its messages in any case.

        Args:
            schedules: For each cell, the users to serve, in place of the scheduler's choice. It is a list with an
                entry a cell, or a mapping from some of the cells. None leaves a cell to its scheduler.
            beams: Likewise, `[num_antennas, num_scheduled]` of power at most 1, for the cell's entry in `schedules`.

        Raises:
            InputError: An argument is wrong. The epoch has not been played, and can be tried again.
            RunError: A plug-in failed. Call `reset` before the next step.
        """
        if (engine := self._engine) is None:
            raise InputError("call reset before the first step, and after a step that failed")
        users, given = self._checked(engine, schedules, beams)
        self._engine = None  # until the epoch is whole
        for cell, chosen in users.items():
            engine.stations[cell].log.imposed_users = chosen
        with self._threads.limit(limits=1):
            on_air = engine.decide() | given
            if ignored := [
                cell
                for cell in users.keys() - given.keys()
                if not engine.stations[cell].log.used_scheduler
            ]:
                scheme = short_name(self._plan.scenario.scheme)
                raise RunError(
                    f"cell {ignored[0]}'s schedule had no effect: {scheme} never calls station.schedule"
                )
            numbers = [station.users.numbers.copy() for station in engine.stations]
            result = engine.finish(on_air).result
            observations = _observe(engine)
        self._engine = engine
        sent = [on_air[cell] for cell in sorted(on_air)]
        rows = [result.users.searchsorted(each) for each in numbers]
        return Step(
            observations,
            [result.rates[each] for each in rows],
            [result.sinr[each] for each in rows],
            [result.interference[each] for each in rows],
            [each.users.copy() for each in sent],
            [each.beams.copy() for each in sent],
            result.epoch,
            result.epoch >= self._plan.scenario.epochs,
            numbers,
        )

    def _checked(
        self, engine: Engine, schedules: ByCell | None, beams: ByCell | None
    ) -> tuple[dict[int, Indices], dict[int, Transmission]]:
        scenario = self._plan.scenario
        users, given = {}, {}
        chosen, formed = (
            self._by_cell(name, value)
            for name, value in (("schedules", schedules), ("beams", beams))
        )
        for cell in sorted(chosen.keys() | formed.keys()):
            try:
                if cell not in chosen:
                    raise ValueError("beams need a schedule, which says whom each column serves")
                count = len(engine.stations[cell].users.numbers)
                users[cell] = checked_users(chosen[cell], count, most_scheduled(scenario))
                if cell in formed:
                    checked = checked_beams(
                        formed[cell], scenario.radio.tx_antennas, len(users[cell])
                    )
                    given[cell] = Transmission(users[cell], checked)
            except ValueError as error:
                raise InputError(f"cell {cell}: {error}") from None
        return users, given

    def _by_cell(self, name: str, value: ByCell | None) -> dict[int, Any]:
        cells = self._plan.scenario.cells
        entries = dict(
            value if isinstance(value, Mapping) else enumerate(() if value is None else value)
        )
        whole = value is None or isinstance(value, Mapping) or len(entries) == cells
        if not whole or not entries.keys() <= set(range(cells)):
            raise InputError(
                f"{name} must have an entry for each of the {cells} cells, or map some of 0 to {cells - 1}"
            )
        return {int(cell): entry for cell, entry in entries.items() if entry is not None}


def _observe(engine: Engine) -> list[SchedulingProblem]:
    engine.observe()
    return [station.users.scheduling_problem() for station in engine.stations]
