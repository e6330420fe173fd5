"""Refuse a scenario that is too large for the memory or for a message, before it starts."""

import math
from typing import TYPE_CHECKING

import numpy as np

from channel_server.emulation.strong_links import drawn_sites
from channel_server.survey import map_settings
from orchestrator.planning.plan import Plan, most_scheduled, process_names
from sduscb.ckm import MOST_SUPPORTED_PATHS
from sduscb.errors import InputError
from sduscb.limits import memory_available
from sduscb.protocol.codec import MAX_MESSAGE_BYTES
from sduscb.protocol.sizes import BYTES_A_USER, largest_message
from sduscb.scenario import Scenario
from sduscb.scenario.keys import with_values
from sduscb.scenario.users import MAX_USERS_A_CELL

if TYPE_CHECKING:
    from bs_node.schemes import Scheme

_LIBRARY_BYTES = 150e6  # the interpreter and its libraries, which forked processes share
_PROCESS_BYTES = 30e6  # what each process has for itself, beside the arrays that are counted below
_TRACE_SAMPLES = 100  # times at which its users are counted
_TRACED_PATHS = 25  # DeepMIMO's usual limit
_MOST_CLUSTERS = 20  # on a link of TR 38.901


def _usually_scheduled(scenario: Scenario) -> int:
    """Return the most users that a cell serves while they are spread evenly over the cells."""
    return min(most_scheduled(scenario), scenario.users.per_cell)


def memory_needed(
    scenario: Scenario, scheme: "Scheme", in_process: bool = False
) -> dict[str, float]:
    """Estimate the bytes of memory that a run needs, with every process on one machine.

    Each key names a use of memory, and in brackets the settings that it grows with.
    """
    cells, users, antennas = scenario.cells, scenario.users.per_cell, scenario.radio.tx_antennas
    paths = scenario.channel.paths if scenario.has_papers_channel else _TRACED_PATHS
    if scenario.has_standard_channel:
        paths = 1 + _MOST_CLUSTERS * scenario.channel.rays_per_cluster
    served = _usually_scheduled(scenario)
    air, snapshots = scenario.air, 2 + scenario.channel.csi_age_epochs
    spacing, grid = scenario.layout.site_spacing_m, scenario.map.grid_m
    # On a hexagonal grid of unit spacing, about 3.63 r² sites lie within a range r.
    in_range = scenario.layout.sectors * 3.63 * (scenario.backhaul.neighbour_range_m / spacing) ** 2
    neighbours = min(cells - 1, in_range)
    builds_maps = scheme.needs_map and not scenario.map.files
    map_places = neighbours * 0.29 * spacing**2 / grid**2 if builds_maps else 0
    settings, panel = map_settings(scenario), scenario.radio.panel
    kept = settings.paths or scheme.map_paths or MOST_SUPPORTED_PATHS
    bins = (settings.angle_bins or panel.angle_bins) if scheme.needs_map else 0

    processes = 1 + (0 if in_process else len(process_names(scenario, scheme)))
    exact = min(scenario.channel.exact_sites, scenario.sites)
    # A drawn path has some arrays while its epoch is prepared, and an exact one 5 in each snapshot.
    # Any link has a gain in each snapshot, and the state of its handover.
    path_bytes = paths * (120 * drawn_sites(scenario) + 40 * snapshots * exact)
    link_bytes = scenario.sites * (48 + 8 * snapshots + 48 * scenario.users.roam)
    user_bytes = path_bytes + link_bytes + antennas * 16 * (snapshots + 4) * air.sounded
    bin_bytes = 4 * math.prod(settings.codebook_shape(panel)) + 16 * antennas
    solver_bytes = 160 * cells * (served + antennas) * (served * air.sounded + antennas)
    central_bytes = (
        64 * air.sounded * cells**2 * served * (served + antennas) * bool(scheme.central)
    )
    # With finite data, old and new beams are on the air, and each can fall silent on its own.
    heard = 2 * exact * scenario.layout.sectors * served  # by each user who has an old or new one
    each_beam = 8 * air.samples * 2 * cells * served * heard * scenario.data.is_finite
    # One site's beams at every instant, on a batch of taps and then in every subband.
    rows = scenario.layout.sectors * served * air.instants
    batch_bytes = 16 * (120 + paths) * (2 * rows + 20 * air.instants) + 16 * rows * air.subbands
    rays = ", channel.rays_per_cluster" * scenario.has_standard_channel
    return {
        "processes (cells)": _LIBRARY_BYTES + processes * _PROCESS_BYTES,
        f"channels (cells, users.per_cell, radio.tx_antennas{rays})": cells * users * user_bytes,
        "SINRs (air.subbands, air.instants)": 80 * air.samples * cells * served + batch_bytes,
        "each beam at each user (cells, scheduling.max_users, data.model)": each_beam,
        "maps (map.grid_m, backhaul.neighbour_range_m)": cells * map_places * (12 + 6 * kept),
        "beam patterns (radio.tx_antennas, map.beams, map.angle_bins)": cells * bins * bin_bytes,
        "beamforming (scheduling.max_users)": solver_bytes + central_bytes,
    }


def check_capacity(
    scenario: Scenario, scheme: "Scheme", on_this_machine: bool, in_process: bool = False
) -> None:
    """Raise InputError if the run's messages would be too large, or its memory would not fit.

    Memory is checked only if the processes run `on_this_machine`. With `in_process`, they are one.
    """
    cells, users = scenario.cells, scenario.users.per_cell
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
    largest = largest_message(scenario, crowd)
    # An epoch's result has a row for every user, and may show every cell's beams.
    # A perfect-CSI baseline gets a channel from every cell, in every subband.
    shown = largest_message(scenario, cells * _usually_scheduled(scenario))
    shown //= 1 if scheme.inter_cell_csi else scenario.air.sounded
    largest = max(largest, shown + BYTES_A_USER * cells * users)
    if largest > MAX_MESSAGE_BYTES - 2**20:
        raise InputError(
            f"this scenario needs messages of {largest / 2**20:,.0f} MiB, and the "
            f"limit is {MAX_MESSAGE_BYTES // 2**20 - 1}. "
            "Lower cells, users.per_cell, scheduling.max_users, radio.tx_antennas or "
            "air.sounded_subbands."
        )


def check_trace_capacity(plan: Plan, on_this_machine: bool, in_process: bool = False) -> None:
    """Do what `check_capacity` does for the largest crowd in the plan's trace, if it has one."""
    scenario, trace = plan.scenario, plan.trace
    if trace is None:
        return
    duration_s = (scenario.epochs - 1) * scenario.timing.epoch_ms / 1000
    times_s = np.linspace(0, duration_s, _TRACE_SAMPLES).tolist()
    crowd = max(int((plan.world.owners(trace.at(each).places) >= 0).sum()) for each in times_s)
    if crowd > MAX_USERS_A_CELL:
        raise InputError(
            f"{scenario.users.trace}: {crowd:,} users are in the cells at once, "
            f"and the limit is {MAX_USERS_A_CELL:,}"
        )
    per_cell = max(math.ceil(crowd / scenario.cells), 1)
    crowded = with_values(scenario, {"users.per_cell": per_cell})
    check_capacity(crowded, plan.scheme, on_this_machine, in_process)
