"""The node process: drive a base station's epochs over ZeroMQ, under either clock."""

import contextlib
import time
from pathlib import Path
from typing import Any

from bs_node.epoch.algorithms import load_scheme
from bs_node.epoch.base_station import BaseStation, Collect
from bs_node.epoch.maps import load_cell_map, map_facts
from bs_node.process.backhaul import SocketBackhaul
from bs_node.process.radio import EpochOverError, Radio
from bs_node.process.server_probe import ServerProbe
from bs_node.schemes import Transmission
from sduscb.errors import InputError
from sduscb.plug_ins.loader import Loader
from sduscb.process.client import Epoch, RunClient
from sduscb.protocol.messages import NodeWelcome

_SUBMIT_SHARE = (
    0.1  # of a real-time epoch, kept for the solver's last step and the server's own work
)
_LATER_ROUNDS_SHARE = (
    0.4  # of a real-time epoch, kept for computing after the wait for a later round
)
_CENTRAL_SHARE = 0.15  # of a real-time epoch, kept after the wait for the central unit


class Node:
    def __init__(
        self, client: RunClient[NodeWelcome], cell: int, ckm: Path | None, allow_plug_ins: bool
    ) -> None:
        settings, loader = client.settings, Loader(allow_plug_ins)
        scheme, channel_map = load_scheme(settings.scheme, loader), None
        if scheme.needs_map and settings.neighbours:
            if ckm is None:
                raise InputError(
                    f"the scheme {settings.scheme} needs a map: start cell {cell}'s node with --ckm FILE"
                )
            channel_map = load_cell_map(settings, cell, ckm)
            client.line.heartbeat.map = map_facts(ckm, channel_map)
        self._client, self._radio, self._backhaul = (
            client,
            Radio(client, cell),
            SocketBackhaul(client, cell, scheme),
        )
        self._station = BaseStation(
            cell, settings, scheme, loader, channel_map, self._backhaul.links.outbox
        )
        client.get_machine_code()
        self._cell = cell
        self._has_central_unit = scheme.central is not None

    def run(self) -> None:
        with (
            contextlib.closing(ServerProbe(self._client, self._cell)) as probe,
            self._backhaul.running(lambda: self._radio.absent() or probe.absent()),
        ):
            for epoch in self._client.epochs():
                with contextlib.suppress(EpochOverError):
                    self._run_epoch(epoch)

    def _run_epoch(self, epoch: Epoch) -> None:
        station, start_ms = self._station, (time.monotonic() - epoch.start) * 1000
        station.begin(self._deadline(epoch))
        seen = self._radio.pull(epoch, lambda: station.users.tracked(epoch.number))
        if not self._client.realtime:  # that wait was for the other cells to end the last epoch
            station.begin()
        station.observe(seen)
        transmission = self._decide(epoch)
        self._radio.submit(epoch, *transmission, station.users.tracked(epoch.number + 1))
        station.log.watch.switch(None)
        self._client.line.post(
            station.finish(transmission, start_ms, self._backhaul.traffic(epoch.number))
        )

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
                if isinstance(request, Collect):
                    answer = self._backhaul.collect(
                        epoch.number, request.round, self._round_deadline(epoch, request.round)
                    )
                else:
                    answer = self._radio.other_csi(epoch, request.users)

    def _deadline(self, epoch: Epoch) -> float | None:
        """In real time, when the beams must be ready if they are to reach the server before the epoch ends."""
        deadline = epoch.before_end(_SUBMIT_SHARE)
        return (
            deadline and deadline - (self._client.line.heartbeat.server_round_trip_ms or 0) / 2000
        )

    def _round_deadline(self, epoch: Epoch, round_: int) -> float:
        if self._has_central_unit:
            return epoch.before_end(_CENTRAL_SHARE) or epoch.end
        window_ends = time.monotonic() + self._client.settings.timing.exchange_window_ms / 1000
        latest = epoch.before_end(_LATER_ROUNDS_SHARE) if round_ > 1 else None
        return min(window_ends, self._deadline(epoch) or epoch.end, latest or epoch.end)
