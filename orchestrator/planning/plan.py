"""Who takes part in a run, and what each process is told."""

import copy
import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from channel_server.emulation.mobility import user_ids
from channel_server.models import open_trace
from channel_server.traffic.trace import Trace
from channel_server.world import World
from sduscb.protocol.messages import (
    CENTRAL,
    SERVER,
    CentralWelcome,
    NodeWelcome,
    ServerWelcome,
    Welcome,
    process_name,
)
from sduscb.scenario import Scenario
from sduscb.scenario.remarks import remarks
from sduscb.scenario.users import MAX_USERS_A_CELL

if TYPE_CHECKING:
    from bs_node.schemes import Scheme


def process_names(scenario: Scenario, scheme: "Scheme") -> list[str]:
    return [
        SERVER,
        *[CENTRAL] * (scheme.central is not None),
        *map(process_name, range(scenario.cells)),
    ]


def most_scheduled(scenario: Scenario) -> int:
    """The most users that a cell may serve in an epoch. If they roam, it may come to hold them all."""
    users = scenario.users.per_cell * (scenario.cells if scenario.users.roam else 1)
    users = users if scenario.users.trace is None else MAX_USERS_A_CELL
    return (
        users
        if scenario.scheduling.scheduler == "all"
        else min(users, scenario.scheduling.max_users)
    )


@dataclass
class Plan:
    world: World
    scheme: "Scheme"
    maps: dict[int, Path] = field(default_factory=dict)
    keys: dict[str, str] = field(default_factory=dict)  # public, by process
    renamed: dict[str, dict[str, str]] = field(
        default_factory=dict
    )  # plug-ins, as each process's host has them
    endless: bool = False  # whether the run may go on past the scenario's epochs

    @cached_property
    def trace(self) -> Trace | None:
        """The users' trace, if they follow one. It is read on first use. Raises InputError."""
        return open_trace(self.world, self.endless)

    @property
    def user_ids(self) -> list[str]:
        """Each user's id, by its number."""
        return user_ids(self.world, self.trace)

    @property
    def notes(self) -> list[str]:
        """What the user should be told of how the run's files were read, and of any shortcut."""
        notes, exact = (
            self.world.notes + (self.trace.notes if self.trace else []),
            self.scenario.channel.exact_sites,
        )
        shortcut = (
            f"Interference is exact from each user's {exact} strongest sites, and a mean from the others. "
            f"channel.exact_sites={self.scenario.sites} makes all of it exact."
        )
        return notes + [shortcut] * (exact < self.scenario.sites)

    def with_seed(self, seed: int) -> "Plan":
        """The same plan for another seed, without reading its files again."""
        plan = copy.copy(self)
        plan.world = self.world.with_settings(seed=seed)
        return plan

    @property
    def names(self) -> list[str]:
        """Of the run's processes."""
        return process_names(self.scenario, self.scheme)

    @property
    def doubts(self) -> list[str]:
        """What the user should be warned of before the run begins."""
        return (
            remarks(self.scenario)
            + self.world.warnings
            + (self.trace.warnings if self.trace else [])
        )

    @property
    def mapped_world(self) -> World:
        """The world, with the map settings that the scheme asks for."""
        settings = self.scenario.map
        return self.world.with_settings(
            map=settings.model_copy(update={"paths": settings.paths or self.scheme.map_paths})
        )

    def neighbours_heard(self, cell: int) -> list[int]:
        """The other cells with which `cell` exchanges messages directly."""
        return (
            self.world.neighbours(cell) if self.scheme.sends and self.scheme.central is None else []
        )

    @property
    def scenario(self) -> Scenario:
        return self.world.scenario

    def arguments(self, name: str) -> list[str]:
        """The module and arguments that make a process `name`, without its files or addresses."""
        if name == SERVER:
            return ["channel_server", "serve"]
        return (
            ["bs_node", "--central"]
            if name == CENTRAL
            else ["bs_node", "--cell", name.removeprefix("node-")]
        )

    def map_of(self, name: str) -> Path | None:
        return next((path for cell, path in self.maps.items() if process_name(cell) == name), None)

    def welcome(self, name: str) -> Welcome:
        """Only the server's holds the seeds of the world."""
        if name == SERVER:
            channel = self.scenario.channel
            model = self.renamed.get(SERVER, {}).get(channel.model or "", channel.model)
            return ServerWelcome(
                **self._for_all(),
                scenario=self.scenario.model_copy(
                    update={"channel": channel.model_copy(update={"model": model})}
                ),
                world_digest=self.world.digest,
                trace_digest=self.trace.digest if self.trace else None,
                inter_cell_csi=self.scheme.inter_cell_csi,
            )
        return (
            self.central_welcome()
            if name == CENTRAL
            else self.node_welcome(int(name.removeprefix("node-")))
        )

    def central_welcome(self) -> CentralWelcome:
        return CentralWelcome(**self._for_backhaul(CENTRAL))

    def node_welcome(self, cell: int) -> NodeWelcome:
        world, scenario, renamed = (
            self.world,
            self.scenario,
            self.renamed.get(process_name(cell), {}),
        )
        scheduler, beamformer = scenario.scheduling.scheduler, scenario.beamforming.beamformer
        coherences = scenario.map.coherence, self.scheme.coherence, world.coherence
        return NodeWelcome(
            **self._for_backhaul(process_name(cell)),
            site=world.sites[cell],
            neighbours=[(other, world.sites[other]) for other in world.neighbours(cell)],
            neighbour_areas=[(other, world.area(other)) for other in world.neighbours(cell)]
            if self.scheme.needs_areas
            else None,
            radio=scenario.radio.model_copy(update={"carrier_ghz": world.carrier_ghz}),
            noise_mw=world.noise_mw,
            coherence=next(rho for rho in coherences if rho is not None),
            sensing=scenario.sensing,
            scheduling=scenario.scheduling.model_copy(
                update={"scheduler": renamed.get(scheduler, scheduler)}
            ),
            beamforming=scenario.beamforming.model_copy(
                update={"beamformer": renamed.get(beamformer or "", beamformer)}
            ),
        )

    def _for_all(self) -> dict[str, Any]:
        scenario = self.scenario
        return {
            "clock": scenario.clock,
            "epochs": scenario.epochs,
            "timing": scenario.timing,
            "keys": self.keys,
        }

    def _for_backhaul(self, name: str) -> dict[str, Any]:
        scenario = self.scenario
        return self._for_all() | {
            "scheme": self.renamed.get(name, {}).get(scenario.scheme, scenario.scheme),
            "cells": scenario.cells,
            "antennas": scenario.radio.tx_antennas,
            "max_users": most_scheduled(scenario),
            "backhaul": scenario.backhaul,
            "backhaul_seed": int.from_bytes(
                hashlib.sha256(b"backhaul %d" % scenario.seed).digest()[:7]
            ),
        }
