"""What a scheme has done with its station in the running epoch."""

from dataclasses import dataclass, field

import numpy as np

from bs_node.beamforming.hybrid import AnalogStage
from bs_node.stopwatch import Stopwatch
from sduscb.geometry import Indices

_NOBODY: Indices = np.empty(0, np.int64)


@dataclass
class EpochLog:
    """What a scheme did with its station in the running epoch, for the node's report.

    Attributes:
        watch: The time spent in each stage.
        deadline: In real time, the `time.monotonic()` by which beams are needed; else None.
        imposed_users: The users that `Simulation.step` puts in place of the scheduler's choice.
        scheduled: Under a lead, the users that `Station.schedule` gave.
        published: For each call of `Station.locations_of`, the users and their places as packed.
        off_map: The places that were looked up and are not on the map.
        peer_counts: The numbers of stale and of missing peers, if the scheme counted them itself.
        used_scheduler: Whether the scheme called `Station.schedule`.
        used_beamformer: Whether the scheme called `Station.solve`.
        solved_flat: Whether it gave that a flat problem, though the station knew subbands.
        stage: The phase shifters that the last `Station.solve` chose, if it chose any.
    """

    watch: Stopwatch
    deadline: float | None = None
    imposed_users: Indices | None = None
    scheduled: Indices = field(default_factory=lambda: _NOBODY)
    published: list[tuple[Indices, bytes]] = field(default_factory=list)
    off_map: set[tuple[float, ...]] = field(default_factory=set)
    peer_counts: tuple[int, int] | None = None
    used_scheduler: bool = False
    used_beamformer: bool = False
    solved_flat: bool = False
    stage: AnalogStage | None = None
