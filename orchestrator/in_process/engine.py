"""Step every cell and the channel emulator in turn, in this process.

The cells run the same code as they do in processes of their own.
"""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from bs_node.epoch.algorithms import load_scheme
from bs_node.epoch.base_station import BaseStation, Decision, RoundRequest
from bs_node.epoch.central_unit import CentralUnitRunner
from bs_node.epoch.links import Links, open_links
from bs_node.schemes.station import CsiRequest
from bs_node.stopwatch import Untimed
from channel_server.emulation.emulator import Emulator
from channel_server.emulation.epoch_result import end_epoch
from orchestrator.planning.plan import Plan
from orchestrator.planning.plug_ins import private_loader
from orchestrator.rounds import RoundCheck
from sduscb.ckm import ChannelMap
from sduscb.compiled import load_machine_code
from sduscb.errors import RunError
from sduscb.geometry import Indices
from sduscb.plug_ins.blame import PlugInError
from sduscb.plug_ins.loader import Functions
from sduscb.protocol.codec import DroppedError, Reason
from sduscb.protocol.framing import wire_bytes
from sduscb.protocol.messages import CENTRAL_ID, EpochResult, NodeReport, Traffic, process_name
from sduscb.protocol.transmission import Transmission

Result = TypeVar("Result")
_UNTIMED = Untimed()


class CellFailedError(RunError):
    """A plug-in failed in the node or central unit `name`."""

    def __init__(self, name: str, error: PlugInError) -> None:
        super().__init__(f"{name} failed: {error}")
        self.name = name


@dataclass(frozen=True)
class Outcome:
    """What came of one epoch.

    Attributes:
        result: The true rates and places, from the emulator.
        on_air: The users and beams of each cell, by its number.
        reports: Each node's report, in the order of the cells. None are made unless `reporting`.
        traffic: Each node's backhaul messages, in that order.
        central_traffic: The central unit's backhaul messages, if the scheme has one.
    """

    result: EpochResult
    on_air: dict[int, Transmission]
    reports: list[NodeReport]
    traffic: list[Traffic]
    central_traffic: Traffic | None


class Engine:
    """A whole network in one process. Call `observe`, `decide` and `finish` for each epoch.

    Args:
        plan: The run's plan.
        maps: The channel knowledge map of each cell that has one.
        functions: The plug-ins that a program passed as functions, by their names in the scenario.
        reporting: Whether the stations time their stages, and report on each epoch.

    Attributes:
        stations: The base stations, in the order of the cells.
        dropped: How many backhaul messages their receivers refused, by the reason.
    """

    def __init__(
        self,
        plan: Plan,
        maps: Mapping[int, ChannelMap],
        functions: Functions,
        reporting: bool = True,
    ) -> None:
        self._plan, self._reporting = plan, reporting
        self._emulator = Emulator(plan.world, plan.trace, private_loader(functions))
        self._rounds = RoundCheck(plan)
        self._links: dict[int, Links] = {}
        self.stations: list[BaseStation] = []
        self.dropped: Counter[Reason] = Counter()
        self._server_s = 0.0
        for cell in range(plan.scenario.cells):
            settings, loader = plan.node_welcome(cell), private_loader(functions)
            scheme, channel_map = load_scheme(settings.scheme, loader), maps.get(cell)
            self._links[cell] = open_links(cell, settings, scheme, _DirectTransport(self, cell))
            self.stations.append(
                BaseStation(cell, settings, scheme, loader, channel_map, self._links[cell])
            )
        self._central = None
        if plan.scheme.central is not None:
            central = plan.central_welcome()
            scheme = load_scheme(central.scheme, private_loader(functions))
            transport = _DirectTransport(self, CENTRAL_ID)
            self._links[CENTRAL_ID] = open_links(CENTRAL_ID, central, scheme, transport)
            self._central = CentralUnitRunner(central, scheme, self._links[CENTRAL_ID].outbox)
        load_machine_code()

    @property
    def epoch(self) -> int:
        """The number of the epoch that is being played, counted from 1."""
        return self._emulator.epoch

    def observe(self) -> None:
        """Begin the epoch: give every station its measurements."""
        epoch, measure = self.epoch, self._emulator.observation
        for cell, station in enumerate(self.stations):
            seen = self._as_server(measure, cell, station.users.tracked(epoch))
            station.begin(watch=None if self._reporting else _UNTIMED)
            station.observe(seen)
            station.log.watch.switch(None)

    def decide(self) -> dict[int, Transmission]:
        """Run every cell's scheme to its end, a round at a time, and return each cell's beams.

        Raises:
            RunError: A plug-in failed, or the cells disagree on the number of rounds.
        """
        on_air: dict[int, Transmission] = {}
        running = {cell: station.decide() for cell, station in enumerate(self.stations)}
        try:
            answers: dict[int, Any] = dict.fromkeys(running)
            while answers:
                requests = {
                    cell: self._advance(cell, running[cell], answer)
                    for cell, answer in answers.items()
                }
                asking: dict[int, Indices] = {}
                rounds: dict[int, int] = {}
                for cell, request in requests.items():
                    if isinstance(request, Transmission):
                        on_air[cell] = request
                    elif isinstance(request, CsiRequest):
                        asking[cell] = request.users
                    else:
                        rounds[cell] = request.round
                answers = self._outgoing_csi(asking) if asking else self._deliver(rounds)
        finally:
            for decision in running.values():
                decision.close()
        return on_air

    def finish(self, on_air: dict[int, Transmission]) -> Outcome:
        """End the epoch: transmit each cell's beams in `on_air`, and work out the true rates."""
        epoch, reports = self.epoch, []
        traffic = [self._links[cell].traffic(epoch) for cell in range(len(self.stations))]
        for cell, station in enumerate(self.stations):
            if self._reporting:
                reports.append(station.finish(on_air[cell], None, traffic[cell]))
            else:
                station.users.note_served(on_air[cell].users)
        decision_ms = self._plan.scenario.timing.decision_ms
        ready_s = {cell: (self.stations[cell].waited_ms + decision_ms) / 1000 for cell in on_air}
        result = end_epoch(self._emulator, on_air, ready_s, self._server_s, time.monotonic_ns())
        self._server_s = 0.0
        central_traffic = self._links[CENTRAL_ID].traffic(epoch) if self._central else None
        return Outcome(result, on_air, reports, traffic, central_traffic)

    def carry(self, sender: int, frame: bytes, receivers: list[int]) -> None:
        """Hand a frame to its receivers, as a socket would."""
        epoch = self.epoch
        for receiver in receivers:
            try:
                self._links[receiver].mailbox.accept(sender, frame, epoch)
            except DroppedError as error:
                self.dropped[error.reason] += 1

    def _advance(
        self, cell: int, decision: Decision, answer: Any
    ) -> Transmission | RoundRequest | CsiRequest:
        """Resume a cell with `answer`, until it has its beams or needs something of the others."""
        watch = self.stations[cell].log.watch
        try:
            request = decision.send(answer)
            while (
                isinstance(request, CsiRequest) and self._plan.scheme.inter_cell_csi == "incoming"
            ):
                watch.switch(None)
                channels = self._as_server(self._emulator.incoming_csi, cell, request.users)
                request = decision.send(channels)
        except PlugInError as error:
            raise CellFailedError(process_name(cell), error) from error.__cause__
        except StopIteration as end:
            self._rounds.ended(cell, self.epoch, self.stations[cell].rounds)
            transmission: Transmission = end.value
            return transmission
        finally:
            watch.switch(None)
        if isinstance(request, RoundRequest):
            self._rounds.began(cell, self.epoch, request.round)
        return request

    def _outgoing_csi(self, scheduled: dict[int, Indices]) -> dict[int, Any]:
        """Return each cell's true channels to its neighbours' scheduled users.

        They are `[subbands × users, 1, antennas]`. Every cell asks for them before its first round,
        so `scheduled` has the users of all cells.
        """
        world = self._plan.world
        return {
            cell: self._as_server(
                self._emulator.outgoing_csi,
                cell,
                {other: scheduled[other] for other in world.neighbours(cell)},
            )
            for cell in scheduled
        }

    def _deliver(self, rounds: dict[int, int]) -> dict[int, Any]:
        """Return what each cell has received in its round, after any central unit has answered."""
        if self._central is not None and rounds:
            heard = self._links[CENTRAL_ID].mailbox.collect(self.epoch, 1).heard
            try:
                self._central.answer(self.epoch, heard)
            except PlugInError as error:
                raise CellFailedError(process_name(CENTRAL_ID), error) from error.__cause__
        return {
            cell: self._links[cell].mailbox.collect(self.epoch, round_)
            for cell, round_ in rounds.items()
        }

    def _as_server(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Return `work(*arguments)`, and count its time as the server's in this epoch."""
        began = time.monotonic()
        result = work(*arguments)
        self._server_s += time.monotonic() - began
        return result


@dataclass(frozen=True)
class _DirectTransport:
    """A backhaul without sockets, which hands each frame straight to its receivers.

    Frames are stamped and counted as on a socket without CURVE, so that they have the same sizes.
    """

    engine: Engine
    sender: int

    def now_ns(self) -> int:
        return time.monotonic_ns()

    def wire_bytes(self, payload_bytes: int) -> int:
        return wire_bytes(payload_bytes, encrypted=False)

    def send(self, frame: bytes, receivers: list[int]) -> None:
        self.engine.carry(self.sender, frame, receivers)

    def send_nothing(self, epoch: int, round_: int, receivers: list[int]) -> None:
        """Do nothing: no one waits, as a round is delivered once every cell has had its turn."""
