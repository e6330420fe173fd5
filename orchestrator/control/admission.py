"""Check the round trips, releases and maps of the processes that have joined a run."""

import math

from orchestrator.planning.plan import Plan
from sduscb import __version__
from sduscb.errors import RunError
from sduscb.protocol.messages import MapFacts

_WORK_MS = 10.0  # allowed for computing when an epoch is advised before any has been measured


def server_trips(plan: Plan) -> float:
    """Return how many round trips to the server a node makes in an epoch.

    It makes one for its measurements, one more if the scheme asks for inter-cell CSI, and half of
    one to send its beams.
    """
    return 1.5 + (plan.scheme.inter_cell_csi is not None)


def round_up_epoch(milliseconds: float) -> float:
    """Round an epoch's length up to two significant digits, and at least to a whole millisecond.

    Example:
        >>> [round_up_epoch(ms) for ms in (3.2, 17.1, 123.0)]
        [4.0, 18.0, 130.0]
    """
    step = max(10 ** (math.floor(math.log10(max(milliseconds, 1))) - 1), 1)
    return float(math.ceil(milliseconds / step) * step)


def check_round_trips(plan: Plan, round_trips_ms: dict[str, float]) -> None:
    """Refuse a real-time run in which some node's beams could not reach the server in time.

    Args:
        plan: The run's plan.
        round_trips_ms: Each process's round trip to the server, by its name.

    Raises:
        RunError: The trips alone outlast the epoch. The message names an epoch that would do.
    """
    timing = plan.scenario.timing
    name, trip_ms = max(round_trips_ms.items(), key=lambda each: each[1], default=("", 0.0))
    trips = server_trips(plan)
    if trips * trip_ms > timing.epoch_ms:
        enough = round_up_epoch(1.2 * (trips * trip_ms + timing.exchange_window_ms + _WORK_MS))
        raise RunError(
            f"{name}'s round trip to the server takes {trip_ms:.3g} ms, and a "
            f"{timing.epoch_ms:g} ms epoch cannot hold the {trips:g} that it needs. "
            f"timing.epoch_ms={enough:g} would do; or use the lockstep clock"
        )


def release_warning(name: str, version: str, source: str, own_source: str) -> str | None:
    """Return a warning if the process `name` runs other code than the orchestrator, or else None.

    `source` and `own_source` are the hashes of its source code and of the orchestrator's.
    """
    if version != __version__:
        return (
            f"{name} runs sduscb {version} and the orchestrator runs {__version__}, "
            "so this run mixes releases."
        )
    if source != own_source:
        return (
            f"{name} runs another release than the orchestrator: "
            f"both say {version}, but the source differs."
        )
    return None


def map_warning(cell: int, facts: MapFacts, world_digest: str) -> str | None:
    """Return a warning unless the cell's map says that it is of the world with `world_digest`."""
    if facts.world_digest is None:
        return (
            f"Cell {cell}'s map {facts.file} does not say which world it was surveyed in. "
            "Its rates mean something only if that is this scenario's."
        )
    if facts.world_digest != world_digest:
        return (
            f"Cell {cell}'s map {facts.file} was surveyed in another world than this scenario's, "
            "so the leakage that it predicts is wrong. "
            "`orchestrator maps` with this scenario makes the right one."
        )
    return None
