"""The node process: drive a base station's epochs over ZeroMQ, in lockstep or in real time."""

import contextlib
import math
import time
from pathlib import Path
from typing import Any

from bs_node.epoch.algorithms import load_scheme
from bs_node.epoch.base_station import BaseStation, RoundRequest
from bs_node.epoch.maps import load_cell_map, map_facts
from bs_node.process.backhaul import SocketBackhaul
from bs_node.process.radio import EpochOverError, Radio
from bs_node.process.server_probe import ServerProbe
from bs_node.schemes import Transmission
from sduscb.errors import InputError
from sduscb.plug_ins.loader import Loader
from sduscb.process.client import Epoch, RunClient
from sduscb.protocol.messages import NodeWelcome

# Shares of a real-time epoch that are kept free at its end.
_SUBMIT_SHARE = 0.1  # for the solver's last step, and the server's own work
_LATER_ROUNDS_SHARE = 0.4  # for computing, after the wait for any round but the first
_CENTRAL_SHARE = 0.15  # for submitting the beams, after the wait for the central unit


class Node:
    """One cell's base station, connected to the channel server, its peers and the orchestrator.

    Args:
        client: The connection to the run that this process has joined.
        cell: The cell's number.
        ckm: The file of its channel knowledge map, if it has one.
        allow_plug_ins: Whether to run the plug-in code that the scenario names.

    Raises:
        InputError: The scheme needs a map, and there is none or it does not fit.
    """

    def __init__(
        self, client: RunClient[NodeWelcome], cell: int, ckm: Path | None, allow_plug_ins: bool
    ) -> None:
        settings, loader = client.settings, Loader(allow_plug_ins)
        scheme, channel_map = load_scheme(settings.scheme, loader), None
        if scheme.needs_map and settings.neighbours:
            if ckm is None:
                raise InputError(
                    f"the scheme {settings.scheme} needs a map: "
                    f"start cell {cell}'s node with --ckm FILE"
                )
            channel_map = load_cell_map(settings, cell, ckm)
            client.line.heartbeat.map = map_facts(ckm, channel_map)
        self._client = client
        self._radio = Radio(client, cell)
        self._backhaul = SocketBackhaul(client, cell, scheme)
        self._station = BaseStation(
            cell, settings, scheme, loader, channel_map, self._backhaul.links
        )
        client.load_kernels()
        self._cell = cell
        self._has_central_unit = scheme.central is not None

    def run(self) -> None:
        """Run epochs until the run stops. One that ends before the server answers is skipped."""
        with (
            contextlib.closing(ServerProbe(self._client, self._cell)) as probe,
            self._backhaul.running(lambda: self._radio.absent() or probe.absent()),
        ):
            for epoch in self._client.epochs():
                with contextlib.suppress(EpochOverError):
                    self._run_epoch(epoch)

    def _run_epoch(self, epoch: Epoch) -> None:
        """Pull the epoch's measurements, run the scheme, submit its beams, and report."""
        station, start_ms = self._station, (time.monotonic() - epoch.start) * 1000
        if timed := self._client.clock.has_deadlines:
            station.begin(self._deadline(epoch))
        seen = self._radio.pull(epoch, lambda: station.users.tracked(epoch.number))
        if not timed:  # the wait for the others to end the last epoch is no part of this one
            station.begin()
        station.observe(seen)
        transmission = self._decide(epoch)
        self._radio.submit(
            epoch,
            station.parts or transmission,
            station.users.tracked(epoch.number + 1),
            station.waited_ms,
        )
        station.log.watch.switch(None)
        traffic = self._backhaul.traffic(epoch.number)
        self._client.line.post(station.finish(transmission, start_ms, traffic))

    def _decide(self, epoch: Epoch) -> Transmission:
        """Run the station's scheme, and answer its requests from the sockets."""
        answer: Any = None
        with contextlib.closing(self._station.decide()) as decision:
            while True:
                try:
                    request = decision.send(answer)
                except StopIteration as end:
                    transmission: Transmission = end.value
                    return transmission
                if isinstance(request, RoundRequest):
                    deadline = self._round_deadline(epoch, request.round)
                    answer = self._backhaul.collect(epoch.number, request.round, deadline)
                else:
                    answer = self._radio.other_csi(epoch, request.users)

    def _deadline(self, epoch: Epoch) -> float | None:
        """Return when beams must be ready to reach the server in time; None in lockstep."""
        deadline = epoch.before_end(_SUBMIT_SHARE)
        one_way_s = (self._client.line.heartbeat.server_round_trip_ms or 0) / 2000
        return deadline and deadline - one_way_s

    def _round_deadline(self, epoch: Epoch, round_: int) -> float:
        """Return the `time.monotonic()` at which the wait for a round ends; ∞ in lockstep."""
        if not self._client.clock.has_deadlines:
            return math.inf
        if self._backhaul.links.mailbox.lead:
            return time.monotonic()
        if self._has_central_unit:
            return epoch.before_end(_CENTRAL_SHARE) or epoch.end
        window_ends = time.monotonic() + self._client.settings.timing.exchange_window_ms / 1000
        latest = epoch.before_end(_LATER_ROUNDS_SHARE) if round_ > 1 else None
        return min(window_ends, self._deadline(epoch) or epoch.end, latest or epoch.end)
