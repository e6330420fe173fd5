"""The messages to and from the orchestrator and the channel server. docs/protocol.md describes them."""

from functools import partial
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError
from pydantic.functional_serializers import PlainSerializer

from sduscb.geometry import Complexes, Floats, Indices, Site
from sduscb.protocol import codec
from sduscb.protocol.codec import DroppedError
from sduscb.scenario import Scenario
from sduscb.scenario.node import Beamforming, Scheduling, Sensing
from sduscb.scenario.testbed import Backhaul, Timing
from sduscb.scenario.world import Radio

PROTOCOL_VERSION = 2
ORCHESTRATOR, SERVER, CENTRAL = "orchestrator", "server", "central"
CENTRAL_ID = -1  # where a cell's number would stand


def process_name(cell: int) -> str:
    return CENTRAL if cell == CENTRAL_ID else f"node-{cell}"


def _check_array(dtype: type, dimensions: int, value: Any) -> Any:
    if not codec.is_array(value, dtype, dimensions):
        raise ValueError(f"must be a {dimensions}-dimensional array of {dtype.__name__}")
    return value


_AS_IS = PlainSerializer(lambda value: value)
Users = Annotated[Indices, PlainValidator(partial(_check_array, np.int64, 1)), _AS_IS]
Vector = Annotated[Floats, PlainValidator(partial(_check_array, np.float64, 1)), _AS_IS]
Matrix = Annotated[Floats, PlainValidator(partial(_check_array, np.float64, 2)), _AS_IS]
Cube = Annotated[Floats, PlainValidator(partial(_check_array, np.float64, 3)), _AS_IS]
ComplexMatrix = Annotated[Complexes, PlainValidator(partial(_check_array, np.complex128, 2)), _AS_IS]
ComplexCube = Annotated[Complexes, PlainValidator(partial(_check_array, np.complex128, 3)), _AS_IS]
Count = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
InterCellCsi = Literal["outgoing", "incoming"]
Text = Annotated[str, Field(max_length=4000)]


class Message(BaseModel):
    """On the wire, a map with the class's name under `type`. Unknown fields are ignored."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    def encode(self) -> bytes:
        return codec.pack({"type": type(self).__name__, **self.model_dump()})


Kind = TypeVar("Kind", bound=Message)


def decode(frames: list[bytes], *kinds: type[Kind], limit: int = codec.MAX_MESSAGE_BYTES) -> Kind:
    """The message in `frames`, which must be one frame and of one of `kinds`. Raises DroppedError."""
    fields = codec.unpack(frames[0], limit) if len(frames) == 1 else None
    name = fields.get("type") if isinstance(fields, dict) else None
    for kind in kinds:
        if isinstance(name, str) and name == kind.__name__:
            try:
                return kind.model_validate(fields)
            except ValidationError as error:
                fault = error.errors()[0]
                reason: codec.Reason = "non_finite" if fault["type"] == "finite_number" else "malformed"
                raise DroppedError(reason, f"{name}.{'.'.join(map(str, fault['loc']))}: {fault['msg']}") from error
    raise DroppedError("malformed", "not a message that this socket takes")


# From a process to the orchestrator


class Hello(Message):
    """Repeated until answered. Its fields, and Refusal's, never change, so any two versions can compare."""

    protocol: int
    version: Text
    name: Text
    host: Text
    pid: int


class MapFacts(Message):
    """Which map a node has loaded, and what the map says of where it came from."""

    file: Text
    sha256: Text
    origin: Text | None
    world_digest: Text | None


class Status(Message):
    """The heartbeat, also sent on every change of `endpoint` or `ready_for`. Its times are the sender's own clock's."""

    sent_ns: Count
    clock_id: Text  # the same for processes that read one clock
    transits: list[tuple[Text, Text, int, Count]]  # sender, receiver, arrival less send time, and when that was
    source: Text  # the digest of the product's source that it runs
    map: MapFacts | None
    endpoint: Text | None
    directory: Count  # the version it holds
    ready_for: Count  # the version for which all its links are confirmed; 0 is none
    waiting_for: list[Text]
    round: tuple[Count, Count]  # the epoch and number of the last backhaul round that it began
    links: dict[Text, tuple[Count, Count]]  # by peer, rising marks of the last message sent to it and heard from it
    server_round_trip_ms: float | None  # the shortest of late
    busy_s: float  # for the server, how long it has not looked at its socket
    dropped: dict[codec.Reason, Count]


class LogLines(Message):
    """The log of a process that was started by hand, for the run's folder."""

    lines: list[Text]


class Traffic(Message):
    """Backhaul messages since the last report."""

    # receiver, epoch, round, payload bytes, wire bytes
    sent: list[tuple[int, Count, Count, Count, Count]]
    # Each time is on its own process's clock, and without sockets there are none.
    # sender, epoch, round, payload bytes, wire bytes, its send and arrival times, emulated delay [ms], status
    received: list[
        tuple[int, Count, Count, Count, Count, tuple[int, int] | None, float, Literal["on_time", "late", "lost"]]
    ]


class NothingSent(Message):
    """In lockstep, a sender has no message for `receivers` in this round. The orchestrator passes it on to them.

    It takes that way round so that the backhaul carries only the scheme's own bytes.
    """

    sender: int
    epoch: Count
    round: Count
    receivers: list[int]


class NodeReport(Message):
    epoch: Count
    users: Users
    places: Matrix  # as published
    start_ms: float | None  # after the epoch began; None where no clock paces the epoch
    stages_ms: tuple[float, float, float, float]
    decision_ms: float
    decision_cpu_ms: float
    sensing_relaxed: bool
    off_map: Count
    stale_peers: Count
    missing_peers: Count
    rounds: Count
    reattached: Count
    used_scheduler: bool  # whether the scheme called the scenario's
    used_beamformer: bool
    traffic: Traffic


class EpochResult(Message):
    epoch: Count
    states: list[Literal["fresh", "held", "silent"]]
    users: list[Users]
    rates: Matrix
    sinr: Matrix
    interference: Matrix  # from other cells, over the noise; 0 for a user who was not served
    places: Cube
    # Only in the epochs that the report may draw: each cell's beams, and the sine of its strongest path to
    # each of its neighbours' scheduled users.
    shown: list[tuple[ComplexMatrix, Vector]] | None
    server_ms: float


class Goodbye(Message):
    error: Text | None
    dropped: dict[codec.Reason, Count]
    peak_memory_mb: float
    cpu_s: float | None  # processor time since epoch 1, or since it joined a running run
    ends_run: bool  # starting the process again cannot mend the error


# From the orchestrator to a process


class Refusal(Message):
    reason: Text


class Welcome(Message):
    """What every process is told. `keys` are the public keys of those it talks to, if CURVE is on."""

    clock: Literal["lockstep", "realtime"]
    epochs: Count
    timing: Timing
    keys: dict[str, str]


class ServerWelcome(Welcome):
    scenario: Scenario
    world_digest: str
    inter_cell_csi: InterCellCsi | None  # what the scheme has declared that it asks for


class CentralWelcome(Welcome):
    scheme: str
    cells: Count
    antennas: Count
    max_users: Count  # in a message
    backhaul: Backhaul
    backhaul_seed: Count


class NodeWelcome(CentralWelcome):
    site: Site
    neighbours: list[tuple[Count, Site]]
    neighbour_areas: list[tuple[Count, Matrix]] | None  # only for a scheme that declares that it needs them
    radio: Radio
    noise_mw: float
    coherence: float
    sensing: Sensing
    scheduling: Scheduling
    beamforming: Beamforming


class RunState(Message):
    """The run's state: the answer to every Status, and sent on every change. So losing one does no harm."""

    answers: bool  # whether it is the answer to a Status
    now_ns: Count
    clock_offset_ns: int | None  # what to add to the process's own clock to get the run's; None until that is known
    directory: Count
    endpoints: dict[str, str] | None  # only to a process that holds another version
    epoch: Count  # in lockstep, the epoch to run; 0 before the first
    origin_ns: Count | None  # in real time, when epoch 1 starts
    stop: bool
    failure: Text | None


# Between a node and the server


class Probe(Message):
    """A node sends one with each heartbeat. The server stamps it, and sends it back at once."""

    number: Count
    sent_ns: Count
    server_ns: Count | None


class Pull(Message):
    cell: Count
    epoch: Count
    attach: Users | None  # those from whom it needs an access fix; None is all


class Observation(Message):
    epoch: Count
    channels: ComplexMatrix
    rate_sums: Vector
    echo_users: Users  # the echoes are of the epoch before
    echoes: Matrix
    interference: Vector  # from other cells, over the noise, as each of `echo_users` measured it
    fix_users: Users
    fixes: Matrix


class AskCsi(Message):
    """Only a scheme that is declared as a perfect-CSI baseline may."""

    cell: Count
    epoch: Count
    users: Users


class OtherCsi(Message):
    epoch: Count
    channels: ComplexCube  # [users, sites, antennas]


class Submit(Message):
    cell: Count
    epoch: Count
    sent_ns: Count
    users: Users
    beams: ComplexMatrix
