"""The messages to and from the orchestrator and the channel server. docs/protocol.md describes them."""

import math
from typing import Literal

from sduscb.arrays import (
    ComplexCube,
    ComplexMatrix,
    FlagVector,
    IndexMatrix,
    IndexVector,
    Matrix,
    Vector,
)
from sduscb.geometry import Site
from sduscb.protocol import codec
from sduscb.protocol.wire import Count, Finite, Message, Text
from sduscb.scenario import Scenario
from sduscb.scenario.node import Beamforming, Scheduling, Sensing
from sduscb.scenario.testbed import Backhaul, Timing
from sduscb.scenario.world import Radio

PROTOCOL_VERSION = 2
ORCHESTRATOR, SERVER, CENTRAL = "orchestrator", "server", "central"
CENTRAL_ID = -1  # where a cell's number would stand


def process_name(cell: int) -> str:
    return CENTRAL if cell == CENTRAL_ID else f"node-{cell}"


InterCellCsi = Literal["outgoing", "incoming"]


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("its arrays do not fit together")


# From a process to the orchestrator


class Hello(Message, frozen=True):
    """Repeated until answered. Its fields, and Refusal's, never change, so any two versions can compare."""

    protocol: int
    version: Text
    name: Text
    host: Text
    pid: int


class MapFacts(Message, frozen=True):
    """Which map a node has loaded, and what the map says of where it came from."""

    file: Text
    sha256: Text
    origin: Text | None
    world_digest: Text | None


class Status(Message, frozen=True):
    """The heartbeat, also sent on every change of `endpoint` or `ready_for`. Its times are the sender's own clock's."""

    sent_ns: Count
    clock_id: Text  # the same for processes that read one clock
    transits: list[
        tuple[Text, Text, int, Count]
    ]  # sender, receiver, arrival less send time, and when that was
    source: Text  # the digest of the product's source that it runs
    map: MapFacts | None
    compiling: bool  # whether it is getting its machine code, which takes long on a new host
    endpoint: Text | None
    directory: Count  # the version it holds
    ready_for: Count  # the version for which all its links are confirmed; 0 is none
    waiting_for: list[Text]
    round: tuple[Count, Count]  # the epoch and number of the last backhaul round that it began
    links: dict[
        Text, tuple[Count, Count]
    ]  # by peer, rising marks of the last message sent to it and heard from it
    server_round_trip_ms: Finite | None  # the shortest of late
    busy_s: Finite  # for the server, how long it has not looked at its socket
    dropped: dict[codec.Reason, Count]


class LogLines(Message, frozen=True):
    """The log of a process that was started by hand, for the run's folder."""

    lines: list[Text]


class Traffic(Message, frozen=True):
    """Backhaul messages since the last report."""

    # receiver, epoch, round, payload bytes, wire bytes
    sent: list[tuple[int, Count, Count, Count, Count]]
    # Each time is on its own process's clock, and without sockets there are none.
    # sender, epoch, round, payload bytes, wire bytes, its send and arrival times, emulated delay [ms], status
    received: list[
        tuple[
            int,
            Count,
            Count,
            Count,
            Count,
            tuple[int, int] | None,
            Finite,
            Literal["on_time", "late", "lost"],
        ]
    ]


class NothingSent(Message, frozen=True):
    """In lockstep, a sender has no message for `receivers` in this round. The orchestrator passes it on to them.

    It takes that way round so that the backhaul carries only the scheme's own bytes.
    """

    sender: int
    epoch: Count
    round: Count
    receivers: list[int]


class NodeReport(Message, frozen=True):
    epoch: Count
    users: IndexVector  # the numbers of those whom it scheduled
    places: Matrix  # as published
    start_ms: Finite | None  # after the epoch began; None where no clock paces the epoch
    stages_ms: tuple[Finite, Finite, Finite, Finite]
    decision_ms: Finite
    decision_cpu_ms: Finite
    sensing_relaxed: bool
    off_map: Count
    stale_peers: Count
    missing_peers: Count
    rounds: Count
    reattached: Count
    used_scheduler: bool  # whether the scheme called the scenario's
    used_beamformer: bool
    traffic: Traffic


class ShownBeams(Message, frozen=True):
    """One cell's beams, in an epoch that the report may draw."""

    users: IndexVector  # as rows among the cell's users
    beams: ComplexMatrix
    neighbour_sines: Vector  # of its strongest path to each of its neighbours' scheduled users


class EpochResult(Message, frozen=True):
    """The truth of one epoch. The arrays from `users` to `places` have a row a user who is present."""

    epoch: Count
    states: list[Literal["fresh", "held", "silent"]]
    users: IndexVector  # their numbers, ascending
    cells: IndexVector
    attached: FlagVector  # False during a handover's interruption
    scheduled: FlagVector
    line_of_sight: FlagVector
    rates: Vector
    sinr: Vector
    interference: Vector  # from other cells, over the noise; 0 for a user who was not served
    places: Matrix
    handovers: (
        IndexMatrix  # user, old cell, new cell, whether the old was silent, whether a ping-pong
    )
    uncovered: IndexVector  # the numbers of a trace's users who are outside every cell
    shown: list[ShownBeams] | None
    server_ms: Finite
    closed_ns: Count  # when the epoch ended, on the run's clock

    def __post_init__(self) -> None:
        flags = self.attached, self.scheduled, self.line_of_sight
        rows = self.cells, *flags, self.rates, self.sinr, self.interference, self.places
        _require(all(len(each) == len(self.users) for each in rows))
        _require(self.places.shape[1] == 2 and self.handovers.shape[1] == 5)


class Goodbye(Message, frozen=True):
    error: Text | None
    dropped: dict[codec.Reason, Count]
    peak_memory_mb: Finite
    cpu_s: Finite | None  # processor time since epoch 1, or since it joined a running run
    ends_run: bool  # starting the process again cannot mend the error


# From the orchestrator to a process


class Refusal(Message, frozen=True):
    reason: Text


class Welcome(Message, frozen=True):
    """What every process is told. `keys` are the public keys of those it talks to, if CURVE is on."""

    clock: Literal["lockstep", "realtime"]
    epochs: Count
    timing: Timing
    keys: dict[str, str]


class ServerWelcome(Welcome, frozen=True):
    scenario: Scenario
    world_digest: str
    trace_digest: str | None
    inter_cell_csi: InterCellCsi | None  # what the scheme has declared that it asks for


class CentralWelcome(Welcome, frozen=True):
    scheme: str
    cells: Count
    antennas: Count
    max_users: Count  # in a message
    backhaul: Backhaul
    backhaul_seed: Count


class NodeWelcome(CentralWelcome, frozen=True):
    site: Site
    neighbours: list[tuple[Count, Site]]
    neighbour_areas: (
        list[tuple[Count, Matrix]] | None
    )  # only for a scheme that declares that it needs them
    radio: Radio
    noise_mw: Finite
    coherence: Finite
    sensing: Sensing
    scheduling: Scheduling
    beamforming: Beamforming

    def __post_init__(self) -> None:
        sites = self.site, *(site for _, site in self.neighbours)
        if not all(math.isfinite(value) for site in sites for value in vars(site).values()):
            raise ValueError("a site is not finite")


class RunState(Message, frozen=True):
    """The run's state: the answer to every Status, and sent on every change. So losing one does no harm."""

    answers: bool  # whether it is the answer to a Status
    now_ns: Count
    clock_offset_ns: (
        int | None
    )  # what to add to the process's own clock to get the run's; None until that is known
    directory: Count
    endpoints: dict[str, str] | None  # only to a process that holds another version
    epoch: Count  # in lockstep, the last epoch that may run; 0 before the first
    origin_ns: Count | None  # in real time, when epoch 1 starts
    stop: bool
    failure: Text | None


# Between a node and the server


class Probe(Message, frozen=True):
    """A node sends one with each heartbeat. The server stamps it, and sends it back at once."""

    number: Count
    sent_ns: Count
    server_ns: Count | None


class Pull(Message, frozen=True):
    cell: Count
    epoch: Count
    tracked: IndexVector  # the numbers of the users from whom it needs no fix


class Observation(Message, frozen=True):
    """All that a node may know of an epoch. `served` and `fix_users` are rows of `users`."""

    epoch: Count
    users: IndexVector  # the numbers of the cell's users, ascending
    channels: ComplexMatrix
    rate_sums: Vector  # these two follow a user from cell to cell
    epochs_present: IndexVector
    line_of_sight: FlagVector
    served: IndexVector  # in the epoch before
    echoes: Matrix  # of each who was served; all 0 without a line of sight
    interference: Vector  # from other cells, over the noise, as each who was served measured it
    fix_users: IndexVector
    fixes: Matrix

    def __post_init__(self) -> None:
        rows = self.channels, self.rate_sums, self.epochs_present, self.line_of_sight
        _require(all(len(each) == len(self.users) for each in rows))
        _require(
            self.echoes.shape == (len(self.served), 4)
            and len(self.interference) == len(self.served)
        )
        _require(self.fixes.shape == (len(self.fix_users), 2))
        named = self.served.tolist() + self.fix_users.tolist()
        _require(not named or 0 <= min(named) <= max(named) < len(self.users))


class AskCsi(Message, frozen=True):
    """Only a scheme that is declared as a perfect-CSI baseline may."""

    cell: Count
    epoch: Count
    users: IndexVector


class OtherCsi(Message, frozen=True):
    epoch: Count
    channels: ComplexCube  # [users, sites, antennas]


class Submit(Message, frozen=True):
    cell: Count
    epoch: Count
    sent_ns: Count
    users: IndexVector
    beams: ComplexMatrix
    tracked: IndexVector | None = None  # with it, this is also the `Pull` of the next epoch
