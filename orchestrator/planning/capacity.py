"""Refuse a scenario that cannot fit, before anything is built or started."""

import math
from typing import TYPE_CHECKING

import numpy as np

from channel_server.survey import map_settings
from orchestrator.planning.plan import Plan, most_scheduled, process_names
from sduscb.ckm import MOST_SUPPORTED_PATHS
from sduscb.errors import InputError
from sduscb.limits import memory_available
from sduscb.protocol.codec import MAX_MESSAGE_BYTES
from sduscb.scenario import Scenario
from sduscb.scenario.users import MAX_USERS_A_CELL

if TYPE_CHECKING:
    from bs_node.schemes import Scheme

_PROCESS_BYTES = 110e6  # the interpreter and its libraries
_TRACE_SAMPLES = 100  # times at which its users are counted
_TRACED_PATHS = 25  # DeepMIMO's usual limit


def _usually_scheduled(scenario: Scenario) -> int:
    return min(most_scheduled(scenario), scenario.users.per_cell)


def memory_needed(
    scenario: Scenario, scheme: "Scheme", in_process: bool = False
) -> dict[str, float]:
    """An estimate in bytes, by what takes them, with every process on one machine."""
    cells, users, antennas = scenario.cells, scenario.users.per_cell, scenario.radio.tx_antennas
    paths, served = (
        scenario.channel.paths if scenario.has_papers_channel else _TRACED_PATHS,
        _usually_scheduled(scenario),
    )
    snapshots = 2 + scenario.channel.csi_age_epochs
    spacing, grid = scenario.layout.site_spacing_m, scenario.map.grid_m
    neighbours = min(
        cells - 1,
        scenario.layout.sectors * 3.63 * (scenario.backhaul.neighbour_range_m / spacing) ** 2,
    )
    map_cells = (
        neighbours * 0.29 * spacing**2 / grid**2
        if scheme.needs_map and not scenario.map.files
        else 0
    )
    settings, panel = map_settings(scenario), scenario.radio.panel
    kept = settings.paths or scheme.map_paths or MOST_SUPPORTED_PATHS
    bins = (settings.angle_bins or panel.angle_bins) if scheme.needs_map else 0
    return {
        "processes (cells)": (1 + (0 if in_process else len(process_names(scenario, scheme))))
        * _PROCESS_BYTES,
        "channels (cells, users.per_cell, radio.tx_antennas)": cells
        * users
        * (cells * paths * (160 + 40 * snapshots) + antennas * 16 * (2 * paths + snapshots + 4)),
        "maps (map.grid_m, backhaul.neighbour_range_m)": cells * map_cells * (12 + 6 * kept),
        "beam patterns (radio.tx_antennas, map.beams, map.angle_bins)": cells
        * bins
        * (4 * math.prod(settings.codebook_shape(panel)) + 16 * antennas),
        "beamforming (scheduling.max_users)": 160 * cells * (served + antennas) ** 2
        + (64 * (cells * served) ** 2 if scheme.central else 0),
    }


def check_capacity(
    scenario: Scenario, scheme: "Scheme", on_this_machine: bool, in_process: bool = False
) -> None:
    """Message sizes are checked always, and memory when this machine runs the processes."""
    cells, users, antennas = scenario.cells, scenario.users.per_cell, scenario.radio.tx_antennas
    if on_this_machine:
        needed, available = memory_needed(scenario, scheme, in_process), memory_available()
        if sum(needed.values()) > available:
            most = max(needed, key=needed.__getitem__)
            raise InputError(
                f"this scenario needs about {sum(needed.values()) / 1e9:,.1f} GB of memory, "
                f"and {available / 1e9:,.1f} GB "
                f"is free. The most, {needed[most] / 1e9:,.1f} GB, is for {most}."
            )
    crowd = users * (cells if scenario.users.roam else 1)  # one cell may come to hold them all
    largest = max(
        crowd * (16 * antennas + 64),
        cells * (_usually_scheduled(scenario) * (16 * antennas + 8) + 64 * users),
    )
    if largest > MAX_MESSAGE_BYTES - 2**20:
        raise InputError(
            f"this scenario needs messages of {largest / 2**20:,.0f} MiB, and the "
            f"limit is {MAX_MESSAGE_BYTES // 2**20 - 1}. "
            "Lower cells, users.per_cell, scheduling.max_users or radio.tx_antennas."
        )


def check_trace_capacity(plan: Plan, on_this_machine: bool, in_process: bool = False) -> None:
    """Like `check_capacity`, for the greatest crowd in the plan's trace, if it has one."""
    scenario, trace = plan.scenario, plan.trace
    if trace is None:
        return
    times_s = np.linspace(
        0, (scenario.epochs - 1) * scenario.timing.epoch_ms / 1000, _TRACE_SAMPLES
    )
    crowd = max(
        int((plan.world.owners(trace.at(each).places) >= 0).sum()) for each in times_s.tolist()
    )
    if crowd > MAX_USERS_A_CELL:
        raise InputError(
            f"{scenario.users.trace}: {crowd:,} users are in the cells at once, and the limit is {MAX_USERS_A_CELL:,}"
        )
    users = scenario.users.model_copy(
        update={"per_cell": max(math.ceil(crowd / scenario.cells), 1)}
    )
    check_capacity(
        scenario.model_copy(update={"users": users}), plan.scheme, on_this_machine, in_process
    )
