"""Who takes part in a run, and what each process is told."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from channel_server.service import world_digest
from channel_server.world import World
from sduscb.errors import InputError
from sduscb.protocol.messages import CENTRAL, SERVER, CentralWelcome, NodeWelcome, ServerWelcome, Welcome, process_name
from sduscb.scenario import Scenario
from sduscb.scenario.names import SCHEMES, is_plug_in


def process_names(scenario: Scenario) -> list[str]:
    central = [CENTRAL] if SCHEMES[scenario.scheme].coordination == "central" else []
    return [SERVER, *central, *map(process_name, range(scenario.cells))]


def most_scheduled(scenario: Scenario) -> int:
    users = scenario.users.per_cell
    return users if scenario.scheduling.scheduler == "all" else min(users, scenario.scheduling.max_users)


def plug_ins(scenario: Scenario) -> list[str]:
    return [
        name for name in (scenario.scheduling.scheduler, scenario.beamforming.beamformer) if name and is_plug_in(name)
    ]


def plug_in_file(name: str) -> Path | None:
    """The file that a `file.py:name` plug-in is in, which must exist; None for a module's."""
    source = Path(name.rpartition(":")[0])
    if source.suffix != ".py":
        return None
    if not source.is_file():
        raise InputError(f"{source}: there is no such plug-in file")
    return source


@dataclass
class Plan:
    world: World
    maps: dict[int, Path]
    keys: dict[str, str] = field(default_factory=dict)  # public, by process
    renamed: dict[str, dict[str, str]] = field(default_factory=dict)  # plug-ins, as each process's host has them

    @property
    def scenario(self) -> Scenario:
        return self.world.scenario

    def arguments(self, name: str) -> list[str]:
        """The module and arguments that make a process `name`, without its files or addresses."""
        if name == SERVER:
            return ["channel_server", "serve"]
        return ["bs_node", "--central"] if name == CENTRAL else ["bs_node", "--cell", name.removeprefix("node-")]

    def map_of(self, name: str) -> Path | None:
        return next((path for cell, path in self.maps.items() if process_name(cell) == name), None)

    def welcome(self, name: str) -> Welcome:
        """Only the server's holds the seeds of the world."""
        if name == SERVER:
            return ServerWelcome(**self._for_all(), scenario=self.scenario, world_digest=world_digest(self.world))
        if name == CENTRAL:
            return CentralWelcome(**self._for_backhaul())
        return self.node_welcome(int(name.removeprefix("node-")))

    def node_welcome(self, cell: int) -> NodeWelcome:
        world, scenario, renamed = self.world, self.scenario, self.renamed.get(process_name(cell), {})
        scheduler, beamformer = scenario.scheduling.scheduler, scenario.beamforming.beamformer
        coherences = scenario.map.coherence, SCHEMES[scenario.scheme].coherence, world.coherence
        return NodeWelcome(
            **self._for_backhaul(),
            scheme=scenario.scheme,
            site=world.sites[cell],
            neighbours=[(other, world.sites[other]) for other in world.neighbours(cell)],
            radio=scenario.radio.model_copy(update={"carrier_ghz": world.carrier_ghz}),
            noise_mw=world.noise_mw,
            coherence=next(rho for rho in coherences if rho is not None),
            sensing=scenario.sensing,
            scheduling=scenario.scheduling.model_copy(update={"scheduler": renamed.get(scheduler, scheduler)}),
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

    def _for_backhaul(self) -> dict[str, Any]:
        scenario = self.scenario
        return self._for_all() | {
            "cells": scenario.cells,
            "antennas": scenario.radio.tx_antennas,
            "max_users": most_scheduled(scenario),
            "backhaul": scenario.backhaul,
            "backhaul_seed": int.from_bytes(hashlib.sha256(b"backhaul %d" % scenario.seed).digest()[:7]),
        }
