"""A run that a program steps itself, to train a policy or to collect a data set."""

import copy
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from bs_node.checks import checked_beams, checked_users
from bs_node.epoch.maps import load_cell_map, map_facts
from bs_node.scheduling import SchedulingProblem
from orchestrator.in_process.copying import freeze, thaw
from orchestrator.in_process.engine import Engine, Outcome
from orchestrator.in_process.run import plan_in_process
from orchestrator.planning.maps import maps_in_memory
from orchestrator.planning.plan import most_scheduled
from orchestrator.planning.plug_ins import PassedFunctions
from orchestrator.planning.settings import Settings, Source, resolve
from orchestrator.recording.run_warnings import map_warning
from sduscb.ckm import ChannelMap
from sduscb.errors import InputError, RunError
from sduscb.geometry import Complexes, Floats, Indices
from sduscb.plug_ins.loader import module_name
from sduscb.protocol.transmission import Transmission
from sduscb.release import LOADED_SOURCE
from sduscb.scenario.keys import plug_ins
from sduscb.scenario.names import short_name

ByCell = Sequence[ArrayLike | None] | Mapping[int, ArrayLike | None]


@dataclass(frozen=True)
class Step:
    """What came of one epoch of a `Simulation`.

    Every list has an entry a cell. In the shapes, `users` counts that cell's users in the epoch
    played, and `scheduled` those whom it served. The noise power and each cell's power budget are
    scaled to 1.

    Attributes:
        observations: What each cell knows at the start of the next epoch, as a `SchedulingProblem`.
        rates: `[users]`, in bit/s/Hz. Each user's rate log₂(1 + SINR), equation (5) of the paper,
            from the true channels and the beams of every cell; 0 for a user who was not served.
        sinr: `[users]`. Each user's SINR, equation (4), as a linear ratio; 0 if it was not served.
        interference: `[users]`. The power that each user received from other cells, as a linear
            ratio to the noise; 0 if it was not served.
        users: `[scheduled]`. Who was served, as indices into the cell's users.
        beams: `[antennas, scheduled]`, complex. Column k is the beam for the kth of `users`.
        epoch: The epoch that was played, counted from 1.
        done: Whether the scenario's `epochs` have all been played. More steps may still follow.
        user_numbers: `[users]`. The number that each of the cell's users keeps for the whole run. A
            cell's users change only if they roam, and one who is in the interruption of a handover
            is in no cell.
        backhaul_bytes: The bytes that each cell put on the wire, once for each receiver, and those
            that any central unit sent to it. They add up to the epoch's bytes in a run without
            encryption.

    Example:
        The first cell serves two of its four users, and the second serves none:

        >>> import numpy as np
        >>> from orchestrator import Simulation
        >>> settings = {"cells": 2, "users.per_cell": 4, "radio.tx_antennas": 8}
        >>> simulation = Simulation(settings, {"scheme": "pwmmse"})
        >>> _ = simulation.reset()
        >>> step = simulation.step([[0, 2], []])
        >>> step.users[0].tolist(), step.rates[0].shape, step.beams[0].shape
        ([0, 2], (4,), (8, 2))
        >>> bool(np.allclose(step.rates[0], np.log2(1 + step.sinr[0])))
        True
        >>> step.interference[0].tolist()
        [0.0, 0.0, 0.0, 0.0]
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
    backhaul_bytes: list[int]


class Simulation:
    """A scenario that a program plays an epoch at a time, to train a policy or collect data.

    Call `reset`, and then `step` for each epoch. Left to itself, it gives the rates of
    `orchestrator.run`. It runs in this process on the lockstep clock, and writes no results or maps
    to the disk. Maps come from the cache if they are there. Otherwise they are built once, and kept
    in memory. Whatever casts doubt on the scenario or its maps is issued as a `UserWarning`.

    Between steps, `copy.deepcopy` and `pickle` give a simulation that goes on exactly as this one
    would, and independently of it. The plug-ins' state goes with it, except what they keep in other
    imported modules, such as NumPy's global generator. Their `functools` caches start empty. A
    pickle is for the same release only.

    Args:
        scenario: The path of a TOML file, or a mapping of settings with nested or dotted keys. None
            is the default scenario. The scheme, scheduler and beamformer may be plain functions.
        overrides: A mapping of settings that replace those of `scenario`.

    Raises:
        InputError: The scenario cannot be used, or asks for the real-time clock.

    Example:
        Round robin, in which each cell serves the two users who have waited longest:

        >>> from orchestrator import Simulation
        >>> simulation = Simulation({"scheme": "pwmmse", "cells": 2, "users.per_cell": 4})
        >>> observations = simulation.reset(seed=1)
        >>> for _ in range(3):
        ...     schedules = [(-seen.waited).argsort(kind="stable")[:2] for seen in observations]
        ...     step = simulation.step(schedules)
        ...     observations = step.observations
        ...     print(step.epoch, step.users[0].tolist())
        1 [0, 1]
        2 [2, 3]
        3 [0, 1]
    """

    def __init__(self, scenario: Source = None, overrides: Settings | None = None) -> None:
        self._functions = PassedFunctions(in_process=True)
        resolved = resolve(scenario, overrides, self._functions)
        self._plan = plan = plan_in_process(resolved, self._functions, endless=True)
        sources = maps_in_memory(plan.mapped_world) if plan.scheme.needs_map else {}
        self._maps: dict[int, ChannelMap] = {}
        map_warnings = []
        for cell, source in sources.items():
            if isinstance(source, Path):  # the scenario names it, so it may be of another world
                self._maps[cell] = load_cell_map(plan.node_welcome(cell), cell, source)
                facts = map_facts(source, self._maps[cell])
                map_warnings.append(map_warning(cell, facts, plan.world.digest))
            else:
                self._maps[cell] = source
        for warning in filter(None, [*plan.warnings, *map_warnings]):
            warnings.warn(warning, stacklevel=2)
        self._threads = _OneThread()
        self._engine: Engine | None = None

    def reset(self, seed: int | None = None) -> list[SchedulingProblem]:
        """Start again at epoch 1, and return what each cell knows at its start.

        Args:
            seed: The seed of the users, phases, measurement errors and backhaul. None is the
                scenario's own. The sites, scatterers and maps stay as they are.

        Returns:
            A `SchedulingProblem` for each cell, in the order of the cells.

        Raises:
            InputError: The seed is not one that a scenario may have.
        """
        seed = self._plan.scenario.seed if seed is None else resolve({"seed": seed}).seed
        plan = self._plan.with_seed(seed)
        with self._threads:
            self._engine = Engine(plan, self._maps, self._functions, reporting=False)
            return _observe(self._engine)

    def step(self, schedules: ByCell | None = None, beams: ByCell | None = None) -> Step:
        """Play one epoch, with the schedules and beams that are given.

        The scheme decides whatever is not given, and sends its messages in any case. Each argument
        is a list with an entry a cell, or a mapping from some of the cells' numbers. An entry of
        None leaves that cell to the scheme.

        Args:
            schedules: For each cell, the users to serve in place of the scheduler's choice:
                `[scheduled]`, distinct indices into the users of its latest observation, and at
                most that observation's `max_users`. It may be empty.
            beams: For each cell, complex `[antennas, scheduled]`, with a column for each user of
                its entry in `schedules`, which must be given. The squared magnitudes add up to at
                most 1, which is the power budget. A hybrid array sends the nearest that it can.

        Returns:
            The epoch's rates, and the observations for the next.

        Raises:
            InputError: An argument is wrong, or `reset` has not been called. The epoch has not been
                played, and can be tried again.
            RunError: A plug-in failed, or the scheme ignored a schedule. Call `reset` before the
                next step.
        """
        if (engine := self._engine) is None:
            raise InputError("call reset before the first step, and after a step that failed")
        users, given = self._checked(engine, schedules, beams)
        self._engine = None  # until the epoch is whole
        for cell, chosen in users.items():
            engine.stations[cell].log.imposed_users = chosen
        with self._threads:
            on_air = engine.decide()
            on_air |= {cell: engine.stations[cell].sendable(*sent) for cell, sent in given.items()}
            for cell in users.keys() - given.keys():
                if not engine.stations[cell].log.used_scheduler:
                    scheme = short_name(self._plan.scenario.scheme)
                    raise RunError(
                        f"cell {cell}'s schedule had no effect: "
                        f"{scheme} never calls station.schedule"
                    )
            numbers = [station.users.numbers.copy() for station in engine.stations]
            outcome = engine.finish(on_air)
            observations = _observe(engine)
        self._engine, result = engine, outcome.result
        sent = [on_air[cell] for cell in sorted(on_air)]
        rows = [result.users.searchsorted(each) for each in numbers]
        return Step(
            observations=observations,
            rates=[result.rates[each] for each in rows],
            sinr=[result.sinr[each] for each in rows],
            interference=[result.interference[each] for each in rows],
            users=[each.users.copy() for each in sent],
            beams=[each.beams.copy() for each in sent],
            epoch=result.epoch,
            done=result.epoch >= self._plan.scenario.epochs,
            user_numbers=numbers,
            backhaul_bytes=_backhaul_bytes(outcome),
        )

    def __deepcopy__(self, _: object = None) -> Self:
        """Return an independent copy. It shares the maps and the world, which no step changes."""
        plan, twin = self._plan, object.__new__(type(self))
        fixed = [self._threads, plan, plan.trace, *self._maps.values(), *vars(plan.world).values()]
        vars(twin).update(thaw(self._frozen(vars(self), fixed), [twin, *fixed]))
        twin._threads = copy.copy(self._threads)
        return twin

    __copy__ = __deepcopy__

    def __getstate__(self) -> tuple[str, list[str], bytes]:
        folders = [str(Path(each).parent) for each in self._sources() if each.endswith(".py")]
        return LOADED_SOURCE, folders, self._frozen(vars(self) | {"_threads": None}, [])

    def __setstate__(self, state: tuple[str, list[str], bytes]) -> None:
        source, folders, frozen = state
        if source != LOADED_SOURCE:
            raise InputError("this simulation was pickled by another release, or before an edit")
        # A plug-in may import the files beside it.
        sys.path += [folder for folder in dict.fromkeys(folders) if folder not in sys.path]
        vars(self).update(thaw(frozen, [self]))
        self._threads = _OneThread()

    def _frozen(self, state: dict[str, Any], fixed: list[Any]) -> bytes:
        """Return `state` as bytes, without the `fixed` objects or this one, if a plug-in has it."""
        return freeze(state, [self, *fixed], map(module_name, self._sources()))

    def _sources(self) -> list[str]:
        """Return the file or module of each plug-in."""
        return [name.rpartition(":")[0] for name in plug_ins(self._plan.scenario).values()]

    def _checked(
        self, engine: Engine, schedules: ByCell | None, beams: ByCell | None
    ) -> tuple[dict[int, Indices], dict[int, Transmission]]:
        """Check the arguments of `step`, and return the schedules and the beams by cell."""
        scenario = self._plan.scenario
        users, given = {}, {}
        chosen, formed = self._by_cell("schedules", schedules), self._by_cell("beams", beams)
        if chosen and scenario.scheduling.lead_epochs and self._plan.scheme.sends:
            raise InputError(
                "step takes no schedule under scheduling.lead_epochs, which fixed this epoch's "
                "users earlier. Give your policy as scheduling.scheduler."
            )
        for cell in sorted(chosen.keys() | formed.keys()):
            try:
                if cell not in chosen:
                    raise ValueError("beams need a schedule, which says whom each column serves")
                count = len(engine.stations[cell].users.numbers)
                users[cell] = checked_users(chosen[cell], count, most_scheduled(scenario))
                if cell in formed:
                    antennas = scenario.radio.tx_antennas
                    checked = checked_beams(formed[cell], antennas, len(users[cell]))
                    given[cell] = Transmission(users[cell], checked)
            except ValueError as error:
                raise InputError(f"cell {cell}: {error}") from None
        return users, given

    def _by_cell(self, name: str, value: ByCell | None) -> dict[int, Any]:
        """Return the entries of the argument `name` that are not None, by cell."""
        if value is None:
            return {}
        cells = self._plan.scenario.cells
        entries = dict(value if isinstance(value, Mapping) else enumerate(value))
        whole = isinstance(value, Mapping) or len(entries) == cells
        if not whole or not entries.keys() <= set(range(cells)):
            raise InputError(
                f"{name} must have an entry for each of the {cells} cells, "
                f"or map some of 0 to {cells - 1}"
            )
        return {int(cell): entry for cell, entry in entries.items() if entry is not None}


class _OneThread:
    """Holds the numerical libraries to one thread within a block, as they are in a node.

    `ThreadpoolController.limit` does the same, but describes every library each time.
    """

    def __init__(self) -> None:
        self._libraries = ThreadpoolController().lib_controllers
        self._before: list[int] = []

    def __enter__(self) -> None:
        self._before = [library.get_num_threads() for library in self._libraries]
        for library in self._libraries:
            library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        for library, threads in zip(self._libraries, self._before, strict=True):
            library.set_num_threads(threads)


def _observe(engine: Engine) -> list[SchedulingProblem]:
    """Begin the next epoch, and return each cell's observation."""
    engine.observe()
    return [station.users.scheduling_problem() for station in engine.stations]


def _backhaul_bytes(outcome: Outcome) -> list[int]:
    """Return the bytes on the wire that each cell sent, with those that a central unit sent it."""
    counts = [sum(row[-1] for row in traffic.sent) for traffic in outcome.traffic]
    for cell, *_, wire in outcome.central_traffic.sent if outcome.central_traffic else ():
        counts[cell] += wire
    return counts
