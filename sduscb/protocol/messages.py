"""The messages to and from the orchestrator and the channel server, field by field.

docs/hosts/protocol.md gives the sockets, and the backhaul messages between nodes, which are not
here. A process says `Hello`, gets a `Welcome`, trades `Status` for `RunState` five times a second,
and leaves with `Goodbye`. In each epoch a node gets an `Observation` from the server and answers
with a `Submit`, and the orchestrator gets a `NodeReport` and an `EpochResult`.

These conventions hold throughout:

- Cells count from 0, and epochs and backhaul rounds from 1.
- A user's number holds for the whole run. Its row is its index in one epoch's `Observation.users`.
- Places are (x, y) in metres.
- Channel state information (CSI) and beams are scaled so that the noise and the power budget are 1.
- A process's own clock is that of its host. The run's clock is the one on which epochs are timed.
"""

import functools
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
from sduscb.scenario import Parameters, Scenario
from sduscb.scenario.air import Air
from sduscb.scenario.node import Beamforming, Scheduling, Sensing
from sduscb.scenario.testbed import Backhaul, Timing
from sduscb.scenario.world import Radio

PROTOCOL_VERSION = 3
ORCHESTRATOR, SERVER, CENTRAL = "orchestrator", "server", "central"
CENTRAL_ID = -1  # stands for the central unit where a cell's number is expected


@functools.lru_cache(4096)
def process_name(cell: int) -> str:
    """Return the name of the process that runs `cell`: "node-N", or "central" for `CENTRAL_ID`."""
    return CENTRAL if cell == CENTRAL_ID else f"node-{cell}"


# The true channels that a perfect-CSI baseline may ask for: from its own array to its neighbours'
# scheduled users, or from every cell to its own scheduled users.
InterCellCsi = Literal["outgoing", "incoming"]
_Fate = Literal["on_time", "late", "lost"]


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("its arrays do not fit together")


# From a process to the orchestrator


class Hello(Message, frozen=True):
    """Process → orchestrator: a request to join, repeated until a `Welcome` or a `Refusal` comes.

    Its fields and those of `Refusal` never change, so any two releases can tell that they differ.

    Attributes:
        protocol: The sender's `PROTOCOL_VERSION`.
        version: Its release of the product.
        name: The part that it asks to play: "server", "central" or "node-N".
        host: Its machine's name.
        pid: Its process id there.
    """

    protocol: int
    version: Text
    name: Text
    host: Text
    pid: int


class MapFacts(Message, frozen=True):
    """Part of a node's `Status`: the map that it has loaded, and where that came from.

    Attributes:
        file: The map's path on the node's machine.
        sha256: The hash of that file, in hexadecimal.
        origin: What the map says that it was made from.
        world_digest: The hash of the emulated world that the map says was surveyed.
    """

    file: Text
    sha256: Text
    origin: Text | None
    world_digest: Text | None


class Status(Message, frozen=True):
    """Process → orchestrator: the heartbeat.

    It is sent every 0.2 s, and on every change of `endpoint` or `ready_for`.

    Attributes:
        sent_ns: When it was sent, on the sender's own clock.
        clock_id: A name that is equal for processes that read the same clock.
        transits: Bounds on the offsets between clocks. For each link's quickest message since the
            last heartbeat: the sender's name, the receiver's name, the arrival time less the send
            time in nanoseconds, and when that was on this process's own clock.
        source: The hash of the product's source that the process runs.
        map: The map that it has loaded, if any.
        compiling: Whether it is compiling or loading machine code, which takes long on a new host.
        endpoint: Where the others reach it, once it listens.
        directory: The version of the directory of endpoints that it holds, or 0.
        ready_for: The version of the directory for which all its links are confirmed, or 0.
        waiting_for: The names of the processes that it is waiting for.
        round: The epoch and the number of the last backhaul round that it began.
        links: By peer, two marks that rise with each message: of the last one sent to that peer,
            and of the last one heard from it. The orchestrator compares a link's two ends by them.
        server_round_trip_ms: For a node, the shortest of its recent round trips to the server.
        busy_s: For the server, how long it has not looked at its socket.
        dropped: How many messages it has dropped so far, by reason.
    """

    sent_ns: Count
    clock_id: Text
    transits: list[tuple[Text, Text, int, Count]]
    source: Text
    map: MapFacts | None
    compiling: bool
    endpoint: Text | None
    directory: Count
    ready_for: Count
    waiting_for: list[Text]
    round: tuple[Count, Count]
    links: dict[Text, tuple[Count, Count]]
    server_round_trip_ms: Finite | None
    busy_s: Finite
    dropped: dict[codec.Reason, Count]


class LogLines(Message, frozen=True):
    """Process → orchestrator, with a heartbeat: new lines of its log, for the run's folder.

    Only a process that was started by hand sends it.

    Attributes:
        lines: The lines, without their line ends.
    """

    lines: list[Text]


class Traffic(Message, frozen=True):
    """Node or central unit → orchestrator: its backhaul messages since its last report.

    A node's is part of each `NodeReport`, and it can also be sent alone. A sender or a receiver is
    a cell, or `CENTRAL_ID`.

    Attributes:
        sent: For each message and receiver: the receiver, epoch, round, payload bytes and wire
            bytes.
        received: For each message: the sender, epoch, round, payload bytes and wire bytes; the pair
            of its send and arrival times in nanoseconds, each on that end's own clock, or None
            without sockets; the emulated delay in milliseconds; and "on_time", "late" or "lost".
    """

    sent: list[tuple[int, Count, Count, Count, Count]]
    received: list[tuple[int, Count, Count, Count, Count, tuple[int, int] | None, Finite, _Fate]]


class NothingSent(Message, frozen=True):
    """Sender → orchestrator → receivers, in lockstep: this round brings them no message.

    They would otherwise wait for one. It goes by way of the orchestrator so that the backhaul
    carries only the scheme's own bytes.

    Attributes:
        sender: The cell that has nothing to send, or `CENTRAL_ID`.
        epoch: The epoch.
        round: The round within it.
        receivers: Those who get no message from the sender.
    """

    sender: int
    epoch: Count
    round: Count
    receivers: list[int]


class NodeReport(Message, frozen=True):
    """Node → orchestrator, after each epoch that it decides: what it did, and how long it took.

    Attributes:
        epoch: The epoch.
        users: `[scheduled]`. The numbers of the users that it scheduled.
        places: `[scheduled, 2]`. Their places as it published them, or else as it tracked them.
        start_ms: How long after the epoch's start it began. None where no clock paces the epochs.
        stages_ms: The wall time of tracking, scheduling, the backhaul exchange and beamforming.
        decision_ms: The wall time that it spent computing, without its waits for messages.
        decision_cpu_ms: The same in processor time.
        sensing_relaxed: Whether its beams fall short of the sensing limit, Eq. (17c) of the paper.
        off_map: How many of the places that it looked up were off its map.
        stale_peers: For how many peers an older message stood in.
        missing_peers: For how many peers it had no message at all.
        rounds: How many backhaul rounds its scheme took.
        reattached: How many of its users' tracks were lost or long unheard, and started again from
            a new fix.
        used_scheduler: Whether the scheme called the scenario's scheduler.
        used_beamformer: Whether it called the scenario's beamformer.
        beams_kept: On a hybrid array, the share of the scheme's beams' power that the nearest
            product of phases and a digital part has. None on a digital one, or without beams.
        solved_flat: Whether it gave the beamformer a flat problem, though it knew subbands.
        traffic: Its backhaul messages since its last report.
    """

    epoch: Count
    users: IndexVector
    places: Matrix
    start_ms: Finite | None
    stages_ms: tuple[Finite, Finite, Finite, Finite]
    decision_ms: Finite
    decision_cpu_ms: Finite
    sensing_relaxed: bool
    off_map: Count
    stale_peers: Count
    missing_peers: Count
    rounds: Count
    reattached: Count
    used_scheduler: bool
    used_beamformer: bool
    beams_kept: Finite | None
    solved_flat: bool
    traffic: Traffic


class ShownBeams(Message, frozen=True):
    """Part of an `EpochResult`: one cell's beams, in an epoch that the report may draw.

    Attributes:
        users: `[served]`. The rows of the users that the cell served.
        beams: `[antennas, beams]`. Column k serves `users[k]`. Any further ones are held beams
            whose users have left.
        neighbour_sines: For each of the neighbours' scheduled users that a path from this cell
            reaches, the sine of the strongest such path's angle from the boresight.
    """

    users: IndexVector
    beams: ComplexMatrix
    neighbour_sines: Vector


class Service(Message, frozen=True):
    """Part of an `EpochResult`, if the epoch has slots: what became of the blocks and the packets.

    Attributes:
        busy: `[cells]`. The share of the downlink slots in which each cell had a beam on.
        blocks: `[cells, 4]`. NR's first transmissions, their errors, the sum of their MCSs, and the
            blocks that HARQ gave up. None at Shannon's rate.
        backlog_bits: `[users]`. What each present user had yet to get when the epoch began. None
            with full buffers.
        left_bits: `[users]`. The same when it ended.
        arrivals: `[packets, 4]`. Each new packet's user, time in seconds and bytes, and 1 if its
            queue had room. They are in the order of time.
        finished: `[packets, 2]`. Each completed packet's user, and when its last bit came. A user's
            packets finish in the order in which they came.
    """

    busy: Vector
    blocks: Matrix | None
    backlog_bits: Vector | None
    left_bits: Vector | None
    arrivals: Matrix
    finished: Matrix

    def __post_init__(self) -> None:
        _require(self.blocks is None or self.blocks.shape == (len(self.busy), 4))
        _require(self.arrivals.shape[1] == 4 and self.finished.shape[1] == 2)


class Fading(Message, frozen=True):
    """Part of an `EpochResult`: how one served user's SINR varies, for the report.

    Attributes:
        user: The user's number.
        span_ms: The time from the epoch's start that is shown.
        sinr: `[instants, subbands]`. Its linear SINR on an even grid over that time and the band.
    """

    user: Count
    span_ms: Finite
    sinr: Matrix


class EpochResult(Message, frozen=True):
    """Server → orchestrator, when an epoch has ended: what truly happened in it.

    The arrays from `users` to `places` have a row for each user who is present, in any cell.

    Attributes:
        epoch: The epoch.
        states: For each cell, whether its beams were made for this epoch ("fresh"), were kept from
            an earlier one ("held"), or were missing ("silent").
        users: `[users]`. The users' numbers, ascending.
        cells: `[users]`. The cell that each belongs to.
        attached: `[users]`. False while a handover interrupts the user's service.
        scheduled: `[users]`. Whether a beam served the user.
        line_of_sight: `[users]`. Whether its cell has a line of sight to it.
        rates: `[users]`. Its rate in bit/s/Hz: equation (5) of the paper, under the radio's
            efficiency and limits on the SINR.
        sinr: `[users]`. Its linear SINR, equation (4), or 0 if it was not served. Where that varies
            over the band or the epoch, it is the steady SINR of the same mean capacity.
        interference: `[users]`. The power that it got from other cells, over the noise, or 0 if it
            was not served.
        places: `[users, 2]`. Its true place.
        handovers: `[handovers, 5]`. For each: the user's number, the old cell, the new cell, 1 if
            the old one was silent, and 1 if it is a ping-pong.
        uncovered: `[outside]`. The numbers of a trace's users who are outside every cell.
        shown: Each cell's beams, in the few epochs that the report may draw. Otherwise None.
        fading: One user's SINR in those epochs, if the channel varies within them. Otherwise None.
        service: Its blocks and packets, under NR's link or with finite data. Otherwise None.
        server_ms: The wall time that the server worked on the epoch.
        closed_ns: When the epoch ended, on the run's clock.
    """

    epoch: Count
    states: list[Literal["fresh", "held", "silent"]]
    users: IndexVector
    cells: IndexVector
    attached: FlagVector
    scheduled: FlagVector
    line_of_sight: FlagVector
    rates: Vector
    sinr: Vector
    interference: Vector
    places: Matrix
    handovers: IndexMatrix
    uncovered: IndexVector
    shown: list[ShownBeams] | None
    fading: Fading | None
    service: Service | None
    server_ms: Finite
    closed_ns: Count

    def __post_init__(self) -> None:
        flags = self.attached, self.scheduled, self.line_of_sight
        rows = self.cells, *flags, self.rates, self.sinr, self.interference, self.places
        _require(all(len(each) == len(self.users) for each in rows))
        if (service := self.service) is not None:
            queues = service.backlog_bits, service.left_bits
            _require(all(each is None or len(each) == len(self.users) for each in queues))
            _require(len(service.busy) == len(self.states))
        _require(self.places.shape[1] == 2 and self.handovers.shape[1] == 5)


class Batch(Message, frozen=True):
    """Process → orchestrator: several messages in one frame, which costs less than one for each.

    Attributes:
        messages: Each as the frame that it would be alone, in order. None may be a `Batch`.
    """

    messages: list[bytes]


class Goodbye(Message, frozen=True):
    """Process → orchestrator: its last message, whether it ends well or fails.

    Attributes:
        error: Why it failed, or None.
        dropped: How many messages it dropped in all, by reason.
        peak_memory_mb: Its peak resident memory.
        cpu_s: Its processor time since epoch 1, or since it joined a run that was under way. None
            unless it saw the run both start and stop.
        ends_run: Whether the error must end the run, because a restart cannot mend it.
    """

    error: Text | None
    dropped: dict[codec.Reason, Count]
    peak_memory_mb: Finite
    cpu_s: Finite | None
    ends_run: bool


# From the orchestrator to a process


class Refusal(Message, frozen=True):
    """Orchestrator or server → process: its `Hello` or its request is refused, and it must exit.

    Attributes:
        reason: Why, in words for the user.
    """

    reason: Text


class Welcome(Message, frozen=True):
    """Orchestrator → process, in answer to its `Hello`: the settings that every process gets.

    Each kind of process gets its own subclass.

    Attributes:
        clock: Whether epochs wait for every process, or follow the time.
        epochs: How many epochs the run has.
        timing: The scenario's deadlines and time-outs.
        keys: The public keys of those that it may talk to, by name. Empty if the run uses no keys.
    """

    clock: Literal["lockstep", "realtime"]
    epochs: Count
    timing: Timing
    keys: dict[str, str]


class ServerWelcome(Welcome, frozen=True):
    """Orchestrator → server: the `Welcome` with the whole scenario, seeds included.

    Attributes:
        scenario: The scenario.
        world_digest: The hash of the orchestrator's world. The server's own must equal it.
        trace_digest: The same for the users' trace, if they follow one.
        inter_cell_csi: The channels that the scheme declares that it asks for. With None, the
            server refuses every `AskCsi`.
    """

    scenario: Scenario
    world_digest: str
    trace_digest: str | None
    inter_cell_csi: InterCellCsi | None


class CentralWelcome(Welcome, frozen=True):
    """Orchestrator → central unit: the `Welcome` with all that a process on the backhaul needs.

    Attributes:
        scheme: The scheme's name, or where its plug-in is on the receiver's machine.
        cells: The number of cells.
        antennas: The number of transmit antennas in each.
        max_users: The most users that a cell may schedule, and so name in a message.
        radio: The scenario's radio, with the carrier that the world has.
        air: The scenario's subbands and instants.
        backhaul: The scenario's emulated impairments.
        parameters: Those of the scenario's parameters that are for its plug-ins.
        backhaul_seed: The seed of their random draws, which is a hash of the run's seed.
    """

    scheme: str
    cells: Count
    antennas: Count
    max_users: Count
    radio: Radio
    air: Air
    backhaul: Backhaul
    parameters: Parameters
    backhaul_seed: Count


class NodeWelcome(CentralWelcome, frozen=True):
    """Orchestrator → node: a `CentralWelcome`, and what a base station knows of its own site.

    Attributes:
        site: Where its array stands and faces.
        neighbours: The cell number and the site of each of its neighbours.
        neighbour_areas: Each neighbour's cell number, with places that sample its area,
            `[places, 2]`. None unless the scheme needs them, or sends and has a map.
        noise_mw: The noise power at a user, σ_c² in the paper.
        coherence: ρ of the second-moment map, from 0 to 1. See the scenario's `map.coherence`.
        budget_ms: The delay budget of its users' packets; None if their buffers are full.
        sensing: The scenario's settings for echoes and tracking.
        scheduling: Its settings for the scheduler.
        beamforming: Its settings for the beamformer.
        wrapped_sites: With wrap-around, the x and y of all the sites, `[sites, 2]`; otherwise None.
            The neighbours' sites and areas are then given as their nearest images.
    """

    site: Site
    neighbours: list[tuple[Count, Site]]
    neighbour_areas: list[tuple[Count, Matrix]] | None
    noise_mw: Finite
    coherence: Finite
    budget_ms: Finite | None
    sensing: Sensing
    scheduling: Scheduling
    beamforming: Beamforming
    wrapped_sites: Matrix | None = None

    def __post_init__(self) -> None:
        if self.wrapped_sites is not None and self.wrapped_sites.shape not in ((7, 2), (19, 2)):
            raise ValueError("wrap-around needs 7 or 19 sites")
        sites = self.site, *(site for _, site in self.neighbours)
        if not all(math.isfinite(value) for site in sites for value in vars(site).values()):
            raise ValueError("a site is not finite")


class RunState(Message, frozen=True):
    """Orchestrator → process: the run's whole state, so that losing one does no harm.

    It answers every `Status`, and is also sent on every change.

    Attributes:
        answers: Whether it is the answer to a `Status`, and so completes a round trip.
        now_ns: When it was sent, on the orchestrator's own clock.
        clock_offset_ns: What the process must add to its own clock to get the run's. None until
            that is known.
        directory: The current version of the directory of endpoints.
        endpoints: The directory: where each process listens, by name. None for a process that holds
            this version already.
        epoch: In lockstep, the last epoch that may run, or 0 before the first.
        origin_ns: In real time, when epoch 1 starts on the run's clock, once that is set.
        stop: Whether the process must leave.
        failure: Why the run was stopped, if it failed.
    """

    answers: bool
    now_ns: Count
    clock_offset_ns: int | None
    directory: Count
    endpoints: dict[str, str] | None
    epoch: Count
    origin_ns: Count | None
    stop: bool
    failure: Text | None


# Between a node and the server


class Probe(Message, frozen=True):
    """Node → server → node, every 0.2 s: a ping that measures the round trip and the clocks.

    The server stamps it, and sends it back at once.

    Attributes:
        number: Its serial number, from 1.
        sent_ns: When the node sent it, on the node's own clock.
        server_ns: When the server answered, on the server's own clock. None on the way there.
    """

    number: Count
    sent_ns: Count
    server_ns: Count | None


class Pull(Message, frozen=True):
    """Node → server, at the start of an epoch: a request for its `Observation`.

    It is needed only if the node's last `Submit` has not asked for this epoch already.

    Attributes:
        cell: The node's cell.
        epoch: The epoch.
        tracked: `[tracked]`. The numbers of the users that it tracks. Each of its other users then
            reports a position fix.
    """

    cell: Count
    epoch: Count
    tracked: IndexVector


class Observation(Message, frozen=True):
    """Server → node, in answer to a `Pull`: all that the base station may know of an epoch.

    Attributes:
        epoch: The epoch.
        users: `[users]`. The numbers of the cell's users, ascending.
        channels: `[subbands, users, antennas]`. The CSI from this cell to each, in each sounded
            subband.
        rate_sums: `[users]`. The sum of each one's rates so far in bit/s/Hz, in whichever cells.
        epochs_present: `[users]`. The number of epochs over which that sum was taken. With
            finite data, they are those in which the user had data.
        line_of_sight: `[users]`. Whether the cell has a line of sight to the user.
        served: `[served]`. The rows of the users that it served in the epoch before.
        echoes: `[served, 4]`. What each one's echo measured: the slant range in metres, the cone
            angle in radians, the range rate in m/s, and the echo's linear SINR. All four are 0
            without a line of sight.
        interference: `[served]`. The power from other cells that each measured, over the noise.
        fix_users: `[fixes]`. The rows of the users who report a position fix.
        fixes: `[fixes, 2]`. The places that they report, with the error `sensing.access_fix_m`.
        queues: `[users, 2]`. The bits that wait for each user, and the age of its oldest packet in
            milliseconds. None with full buffers.
    """

    epoch: Count
    users: IndexVector
    channels: ComplexCube
    rate_sums: Vector
    epochs_present: IndexVector
    line_of_sight: FlagVector
    served: IndexVector
    echoes: Matrix
    interference: Vector
    fix_users: IndexVector
    fixes: Matrix
    queues: Matrix | None = None

    def __post_init__(self) -> None:
        _require(len(self.channels) > 0)
        rows = self.channels[0], self.rate_sums, self.epochs_present, self.line_of_sight
        _require(all(len(each) == len(self.users) for each in rows))
        _require(
            self.echoes.shape == (len(self.served), 4)
            and len(self.interference) == len(self.served)
        )
        _require(self.queues is None or self.queues.shape == (len(self.users), 2))
        _require(self.fixes.shape == (len(self.fix_users), 2))
        named = self.served.tolist() + self.fix_users.tolist()
        _require(not named or 0 <= min(named) <= max(named) < len(self.users))


class AskCsi(Message, frozen=True):
    """Node → server, at most once an epoch: a request for inter-cell CSI.

    The server refuses it unless the scheme is declared as a perfect-CSI baseline.

    Attributes:
        cell: The node's cell.
        epoch: The epoch.
        users: `[scheduled]`. The rows of the users that it has scheduled.
    """

    cell: Count
    epoch: Count
    users: IndexVector


class OtherCsi(Message, frozen=True):
    """Server → node, in answer to `AskCsi`: the inter-cell CSI that the scheme has declared.

    Attributes:
        epoch: The epoch.
        channels: For "incoming" CSI, `[scheduled, cells, antennas]`: from every cell to the node's
            scheduled users. For "outgoing" CSI, `[users, 1, antennas]`: from the node to its
            neighbours' scheduled users. That answer waits until the neighbours have asked too, in
            real time for at most two exchange windows from the epoch's start. In both, the first
            axis repeats for each sounded subband.
    """

    epoch: Count
    channels: ComplexCube


class Submit(Message, frozen=True):
    """Node → server, once an epoch: the users and beams to put on the air.

    Attributes:
        cell: The node's cell.
        epoch: The epoch.
        sent_ns: When it was sent, on the run's clock. In real time it is dropped if that is after
            the epoch's end.
        users: `[scheduled]`. The distinct rows of the users to serve.
        beams: `[antennas, scheduled]`. Column k serves `users[k]`. The total power is at most 1.
            From a hybrid array, it is their digital part, `[chains, scheduled]`.
        tracked: As in `Pull`. With it, this message is also the `Pull` of the next epoch.
        analog: `[antennas, chains]`. A hybrid array's phase shifters; None from a digital one.
        waited_ms: In lockstep, the emulated time that its scheme waited for messages.
    """

    cell: Count
    epoch: Count
    sent_ns: Count
    users: IndexVector
    beams: ComplexMatrix
    tracked: IndexVector | None = None
    analog: ComplexMatrix | None = None
    waited_ms: Finite = 0.0
