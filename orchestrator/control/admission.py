"""Whether the processes that have joined can give the figures that the scenario asks for."""

import math

from orchestrator.planning.plan import Plan
from sduscb import __version__
from sduscb.errors import RunError
from sduscb.protocol.messages import MapFacts

_WORK_MS = (
    10.0  # left for computing and the exchange in an epoch that is only advised, and not measured
)


def server_trips(plan: Plan) -> float:
    """The round trips to the server in an epoch: for measurements, for any other CSI, and half for the beams."""
    return 1.5 + (plan.scheme.inter_cell_csi is not None)


def round_up_epoch(milliseconds: float) -> float:
    """To two significant digits, and at least to a whole millisecond."""
    step = max(10 ** (math.floor(math.log10(max(milliseconds, 1))) - 1), 1)
    return float(math.ceil(milliseconds / step) * step)


def check_round_trips(plan: Plan, round_trips_ms: dict[str, float]) -> None:
    """Refuse a real-time run in which some node's beams could not reach the server in time. Raises RunError."""
    timing = plan.scenario.timing
    name, trip_ms = max(round_trips_ms.items(), key=lambda each: each[1], default=("", 0.0))
    if server_trips(plan) * trip_ms > timing.epoch_ms:
        enough = round_up_epoch(
            1.2 * (server_trips(plan) * trip_ms + timing.exchange_window_ms + _WORK_MS)
        )
        raise RunError(
            f"{name}'s round trip to the server takes {trip_ms:.3g} ms, and a {timing.epoch_ms:g} ms epoch cannot hold "
            f"the {server_trips(plan):g} that it needs. timing.epoch_ms={enough:g} would do; or use the lockstep clock"
        )


def release_doubt(name: str, version: str, source: str, own_source: str) -> str | None:
    if version != __version__:
        return f"{name} runs sduscb {version} and the orchestrator runs {__version__}, so this run mixes releases."
    if source != own_source:
        return f"{name} runs another release than the orchestrator: both say {version}, but the source differs."
    return None


def map_doubt(cell: int, facts: MapFacts, world_digest: str) -> str | None:
    if facts.world_digest is None:
        return (
            f"Cell {cell}'s map {facts.file} does not say which world it was surveyed in. "
            "Its rates mean something only if that is this scenario's."
        )
    if facts.world_digest != world_digest:
        return (
            f"Cell {cell}'s map {facts.file} was surveyed in another world than this scenario's, so the leakage "
            "that it predicts is wrong. `orchestrator maps` with this scenario makes the right one."
        )
    return None
