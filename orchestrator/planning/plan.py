"""Who takes part in a run, and what each process is told."""

import copy
import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from channel_server.emulation.mobility import user_ids
from channel_server.emulation.strong_links import drawn_sites
from channel_server.models import open_trace
from channel_server.movement.trace import Trace
from channel_server.world import World
from orchestrator.planning.parameters import names_taken
from sduscb.protocol.messages import (
    CENTRAL,
    SERVER,
    CentralWelcome,
    NodeWelcome,
    ServerWelcome,
    Welcome,
    process_name,
)
from sduscb.scenario import Parameters, Scenario, idle
from sduscb.scenario.keys import plug_ins, told, with_values
from sduscb.scenario.names import BEAMFORMERS, FROM_PYTHON
from sduscb.scenario.remarks import remarks, without_effect
from sduscb.scenario.section import Audience
from sduscb.scenario.testbed import Link
from sduscb.scenario.users import MAX_USERS_A_CELL

if TYPE_CHECKING:
    from bs_node.schemes import Scheme


def process_names(scenario: Scenario, scheme: "Scheme") -> list[str]:
    """Return the names of a run's processes: the server, any central unit, and the nodes."""
    central = [] if scheme.central is None else [CENTRAL]
    return [SERVER, *central, *map(process_name, range(scenario.cells))]


def most_scheduled(scenario: Scenario) -> int:
    """Return the most users that one cell may serve in an epoch.

    That is `scheduling.max_users`, unless the scheduler is `all` or a cell cannot have so many. If
    users roam, one cell may come to hold them all.
    """
    users = scenario.users.per_cell * (scenario.cells if scenario.users.roam else 1)
    users = users if scenario.users.trace is None else MAX_USERS_A_CELL
    if scenario.scheduling.scheduler == "all":
        return users
    return min(users, scenario.scheduling.max_users)


@dataclass
class Plan:
    """All that is settled about a run before it starts, and what each process is told of it.

    Attributes:
        world: The sites and the channel model, with the scenario.
        scheme: The scheme, with what it declares that it needs.
        maps: The map file of each cell that has one.
        keys: Each process's public CURVE key, by its name; empty in a run without keys.
        delivered: For each process on another host, what the files and plug-ins that it was sent
            are called there, by their keys.
        endless: Whether the run may go on past the scenario's epochs.
    """

    world: World
    scheme: "Scheme"
    maps: dict[int, Path] = field(default_factory=dict)
    keys: dict[str, str] = field(default_factory=dict)
    delivered: dict[str, dict[str, str]] = field(default_factory=dict)
    endless: bool = False

    def __post_init__(self) -> None:
        if not self.scheme.wideband and self.scenario.air.subbands > 1:
            centre = with_values(self.scenario, {"air.sounded_subbands": 1})
            self.world = self.world.with_settings(air=centre.air)

    @property
    def scenario(self) -> Scenario:
        """The run's settings."""
        return self.world.scenario

    @property
    def uses_sdr(self) -> bool:
        """Whether the beamformer is the semidefinite relaxation (SDR), which is far slower."""
        return (self.scenario.beamforming.beamformer or self.scheme.beamformer) == "sdr"

    @cached_property
    def trace(self) -> Trace | None:
        """The trace that the users follow, if any. It is read once, and may raise InputError."""
        return open_trace(self.world, self.endless)

    @property
    def user_ids(self) -> list[str]:
        """Each user's id in the results, in the order of the users' numbers."""
        return user_ids(self.world, self.trace)

    @property
    def notes(self) -> list[str]:
        """Sentences for the user on how the run's files were read, and on any approximation."""
        notes = self.world.notes + (self.trace.notes if self.trace else [])
        exact, sites = self.scenario.channel.exact_sites, self.scenario.sites
        if exact < sites:
            notes.append(
                f"Interference is exact from each user's {exact} strongest sites, and a mean from "
                f"the others. channel.exact_sites={sites} makes all of it exact."
            )
        if (drawn := drawn_sites(self.scenario)) < sites:
            among = ", and a user is handed over only among those" * self.scenario.users.roam
            notes.append(
                f"Paths are drawn only from the {drawn} sites with the most mean gain{among}."
            )
        air = self.scenario.air
        idealised = ["flat over the band"] * (air.subbands == 1) + ["still"] * (air.instants == 1)
        if self.scenario.radio.bandwidth_mhz and idealised:
            notes.append(
                f"The channel is taken to be {' and '.join(idealised)}, so the Mbit/s are an upper "
                "bound. air.subbands=16 and air.instants=8 give it delays and Doppler shifts."
            )
        if not self.scheme.wideband and air.subbands > 1:
            notes.append("This scheme is told only the centre of the band: air.sounded_subbands=1.")
        return [*notes, *without_effect(self.scenario, self._kinds, doubt=False)]

    @property
    def _kinds(self) -> list[idle.Idle]:
        """The kinds of scheme to which the run's belongs, which leave some settings idle."""
        kinds = [idle.SILENT_SCHEME, idle.UNLINKED_SCHEME] * (not self.scheme.sends)
        kinds += [idle.BLIND_SCHEME] * (not self.scheme.senses)
        return kinds + [idle.MAPLESS_SCHEME] * (not self.scheme.needs_map)

    def with_seed(self, seed: int) -> "Plan":
        """Return the same plan for another seed, without reading its files again."""
        plan = copy.copy(self)
        plan.world = self.world.with_settings(seed=seed)
        return plan

    @property
    def names(self) -> list[str]:
        """The names of the run's processes."""
        return process_names(self.scenario, self.scheme)

    @property
    def warnings(self) -> list[str]:
        """The warnings about the scenario, the world and the trace, known before the run begins."""
        of_trace = self.trace.warnings if self.trace else []
        of_backhaul = self._lone_cells() + self._unused_links()
        of_settings = remarks(self.scenario, self._kinds) + self._flat_solver()
        return of_settings + of_backhaul + self.world.warnings + of_trace

    def _flat_solver(self) -> list[str]:
        """Return a warning if the nodes know subbands, but have one of the paper's solvers."""
        name = self.scenario.beamforming.beamformer or self.scheme.beamformer
        if self.scenario.air.sounded == 1 or name == "fast" or name not in BEAMFORMERS:
            return []
        return [
            f"The beamformer {name} knows no subbands, and solves for each user's principal "
            'direction alone. Set beamforming.beamformer = "fast" for wideband beams.'
        ]

    def _lone_cells(self) -> list[str]:
        """Return a warning if the scheme has regard for neighbours, but a site has none."""
        world, scheme = self.world, self.scheme
        looks = scheme.sends or scheme.needs_map or scheme.inter_cell_csi is not None
        if scheme.central is not None or not looks or self.scenario.sites == 1:
            return []
        apart_m = np.linalg.norm(world.positions[:, None] - world.positions, axis=2)
        nearest_m = np.where(world.site_of[:, None] == world.site_of, np.inf, apart_m).min(axis=1)
        range_m = self.scenario.backhaul.neighbour_range_m
        if not (lone := np.flatnonzero(nearest_m > range_m + 1e-6).tolist()):
            return []
        return [
            f"No other site is within {range_m:g} m of cell{'s' * (len(lone) > 1)} "
            f"{', '.join(map(str, lone[:8]))}{' and more' * (len(lone) > 8)}, so nothing is "
            f"coordinated there. Set backhaul.neighbour_range_m = {math.ceil(nearest_m.max())}."
        ]

    def _unused_links(self) -> list[str]:
        """Return a warning if the scheme sends, but not on some link that the scenario impairs."""

        def is_used(link: Link) -> bool:
            if link.sender == "central" or link.receiver == "central":
                return self.scheme.central is not None
            return link.sender in self.neighbours_heard(link.receiver)

        unused = [link for link in self.scenario.backhaul.links if not is_used(link)]
        if not unused or not self.scheme.sends:
            return []
        ends = ", ".join(f"{link.sender} to {link.receiver}" for link in unused)
        return [
            f"backhaul.links has no effect from {ends}, because the scheme sends nothing there."
        ]

    @property
    def mapped_world(self) -> World:
        """The world, with the map settings that the scheme asks for."""
        paths = self.scenario.map.paths or self.scheme.map_paths
        return self.world.with_settings(map=with_values(self.scenario, {"map.paths": paths}).map)

    def neighbours_heard(self, cell: int) -> list[int]:
        """Return the other cells with which `cell` exchanges messages directly."""
        peer_to_peer = self.scheme.sends and self.scheme.central is None
        return self.world.neighbours(cell) if peer_to_peer else []

    def arguments(self, name: str) -> list[str]:
        """Return what follows `python -m` to start the process `name`, less files and addresses."""
        if name == SERVER:
            return ["channel_server", "serve"]
        if name == CENTRAL:
            return ["bs_node", "--central"]
        return ["bs_node", "--cell", name.removeprefix("node-")]

    def map_of(self, name: str) -> Path | None:
        """Return the map file of the process `name`, if it has one."""
        return next((path for cell, path in self.maps.items() if process_name(cell) == name), None)

    def welcome(self, name: str) -> Welcome:
        """Return the message that gives the process `name` its settings when it joins.

        Only the server's holds the seeds of the world, so that no node can work out the truth.
        """
        if name == SERVER:
            return ServerWelcome(
                **told(self.scenario, "all"),
                keys=self.keys,
                scenario=with_values(self.scenario, self.delivered.get(SERVER, {})),
                world_digest=self.world.digest,
                trace_digest=self.trace.digest if self.trace else None,
                inter_cell_csi=self.scheme.inter_cell_csi,
            )
        if name == CENTRAL:
            return self.central_welcome()
        return self.node_welcome(int(name.removeprefix("node-")))

    def central_welcome(self) -> CentralWelcome:
        """Return the central unit's settings."""
        return CentralWelcome(**self._for_backhaul(CENTRAL, "all", "backhaul"))

    def node_welcome(self, cell: int) -> NodeWelcome:
        """Return the settings of the node of `cell`, which are only what a base station knows."""
        world, scenario = self.world, self.scenario
        coherences = scenario.map.coherence, self.scheme.coherence, world.coherence
        neighbours = world.neighbours(cell)
        areas = None
        if self.scheme.needs_areas or (self.scheme.needs_map and self.neighbours_heard(cell)):
            areas = [(other, world.seen_from(cell, world.area(other))) for other in neighbours]
        return NodeWelcome(
            **self._for_backhaul(process_name(cell), "all", "backhaul", "nodes"),
            site=world.sites[cell],
            neighbours=[(other, world.site_seen_from(cell, other)) for other in neighbours],
            neighbour_areas=areas,
            noise_mw=world.noise_mw,
            budget_ms=scenario.data.xr_budget_ms if scenario.data.is_finite else None,
            coherence=next(rho for rho in coherences if rho is not None),
            wrapped_sites=None if world.torus is None else world.torus.sites,
        )

    @cached_property
    def _nodes_parameters(self) -> Parameters:
        """The scenario's parameters, less those that only the server's plug-ins take."""
        parameters, named = self.scenario.parameters, plug_ins(self.scenario, "backhaul", "nodes")
        if not dict(parameters) or any(name.startswith(FROM_PYTHON) for name in named.values()):
            return parameters  # a program's own functions can see the whole scenario anyway
        taken = names_taken(named, parameters, None)
        return Parameters(**{name: value for name, value in parameters if name in taken})

    def _for_backhaul(self, name: str, *audiences: Audience) -> dict[str, Any]:
        """Return the fields that the welcomes of nodes and of a central unit have in common.

        The backhaul's seed is a hash of the scenario's, which it must not give away.
        """
        actual = self.delivered.get(name, {}) | {"radio.carrier_ghz": self.world.carrier_ghz}
        scenario = with_values(self.scenario, actual)
        hashed_seed = hashlib.sha256(b"backhaul %d" % scenario.seed).digest()
        return told(scenario, *audiences) | {
            "keys": self.keys,
            "parameters": self._nodes_parameters,
            "antennas": scenario.radio.tx_antennas,
            "max_users": most_scheduled(scenario),
            "backhaul_seed": int.from_bytes(hashed_seed[:7]),
        }
