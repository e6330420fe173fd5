"""The channel server's loop: answer each node with what it may know, and end each epoch."""

import contextlib
import math
import time
from pathlib import Path

import numpy as np
import zmq

from channel_server.emulation.emulator import Emulator
from channel_server.emulation.epoch_result import end_epoch
from channel_server.models import open_trace, open_world
from sduscb.errors import RunError
from sduscb.geometry import Indices
from sduscb.network.sockets import readable, receive_routed, send_or_drop
from sduscb.plug_ins.loader import Loader
from sduscb.process.client import RunClient
from sduscb.process.cores import prepare_compute_thread
from sduscb.protocol.codec import MAX_MESSAGE_BYTES, DroppedError
from sduscb.protocol.messages import (
    AskCsi,
    OtherCsi,
    Probe,
    Pull,
    Refusal,
    ServerWelcome,
    Submit,
    process_name,
)
from sduscb.protocol.transmission import POWER_TOLERANCE, Transmission
from sduscb.protocol.wire import Message, decode


def serve(
    client: RunClient[ServerWelcome],
    deepmimo: Path | None,
    trace: Path | None,
    allow_plug_ins: bool,
) -> None:
    """`deepmimo` and `trace` are where the scenario's folder and file are on this host, if elsewhere."""
    scenario = client.settings.scenario
    for name, key, path in (("deepmimo", "folder", deepmimo), ("users", "trace", trace)):
        if path is not None and getattr(section := getattr(scenario, name), key) is not None:
            scenario = scenario.model_copy(
                update={name: section.model_copy(update={key: str(path)})}
            )
    client.get_machine_code()
    world = open_world(scenario, Loader(allow_plug_ins))
    if world.digest != client.settings.world_digest:
        source = scenario.deepmimo.folder or scenario.channel.model or "the paper's"
        raise RunError(f"the server's channel, {source}, differs from the orchestrator's")
    followed = open_trace(world)
    if followed is not None and followed.digest != client.settings.trace_digest:
        raise RunError(
            f"the server's trace, {scenario.users.trace}, differs from the orchestrator's"
        )
    _Service(client, Emulator(world, followed)).run()


class _Service:
    def __init__(self, client: RunClient[ServerWelcome], emulator: Emulator) -> None:
        self._client, self._emulator, world = client, emulator, emulator.world
        self._scenario = world.scenario
        self._cells = range(len(world.sites))
        self._neighbours = [world.neighbours(cell) for cell in self._cells]
        self._inter_cell_csi = client.settings.inter_cell_csi
        most = emulator.population if self._scenario.users.roam else self._scenario.users.per_cell
        self._limit = min(
            1024 + most * (8 + 16 * self._scenario.radio.tx_antennas), MAX_MESSAGE_BYTES
        )
        self._router = client.listen(zmq.ROUTER, [process_name(cell) for cell in self._cells], {})
        self._on_air: dict[
            int, tuple[int, Transmission]
        ] = {}  # by users' numbers, with the epoch it was made for
        self._early_pulls: dict[int, tuple[bytes, Pull]] = {}
        self._open_epoch()

    def _open_epoch(self) -> None:
        self._observed: set[int] = set()
        self._submitted: set[int] = set()
        self._scheduled: dict[int, Indices] = {}
        self._asking: dict[int, bytes] = {}
        self._busy_s = 0.0

    def run(self) -> None:
        client = self._client
        prepare_compute_thread()
        client.line.heartbeat.waiting_for = lambda: [
            process_name(cell)
            for cell in self._cells
            if client.started and cell not in self._submitted
        ]
        while self._emulator.epoch <= self._scenario.epochs:
            client.check()
            if not client.started:
                client.set_ready(client.line.directory[0])
            epoch = client.epoch(self._emulator.epoch)
            # In real time a slow neighbour's users are left out after two exchange windows.
            patience = (
                epoch.start + 2e-3 * self._scenario.timing.exchange_window_ms
                if client.realtime
                else math.inf
            )
            wake = min(epoch.end, patience if self._asking else math.inf, time.monotonic() + 0.02)
            client.line.heartbeat.busy_since = None
            heard = readable(self._router, max(math.ceil((wake - time.monotonic()) * 1000), 0))
            client.line.heartbeat.busy_since = began = time.monotonic()
            for _ in (
                range(4 * len(self._cells)) if heard else ()
            ):  # bounded, so that a flood cannot hold an epoch open
                self._receive()
                if not readable(self._router):
                    break
            self._answer_leakage(impatient=began >= patience)
            if len(self._submitted) == len(self._cells) or began >= epoch.end:
                self._close_epoch(began)
                continue
            if len(self._observed) == len(self._cells):
                self._emulator.prepare_next()  # while the nodes compute
            self._busy_s += time.monotonic() - began if heard else 0
        client.line.heartbeat.waiting_for, client.line.heartbeat.busy_since = (
            list,
            time.monotonic(),
        )  # it answers no more probes
        client.wait(lambda: False)

    def _receive(self) -> None:
        route, key_name, frames = receive_routed(self._router, bool(self._client.settings.keys))
        try:
            request: Pull | AskCsi | Submit | Probe = decode(
                frames, Pull, AskCsi, Submit, Probe, limit=self._limit
            )  # type: ignore[assignment]
            if isinstance(request, Probe):
                self._reply(
                    route, Probe(request.number, request.sent_ns, self._client.line.clock.own_ns())
                )
                return
            if request.cell not in self._cells or key_name not in (
                None,
                process_name(request.cell),
            ):
                raise DroppedError(
                    "forbidden", f"{key_name or 'it'} may not act for cell {request.cell}"
                )
            if (
                isinstance(request, Submit) and request.tracked is not None
            ):  # also if its beams are late
                with contextlib.suppress(DroppedError):
                    self._answer(route, Pull(request.cell, request.epoch + 1, request.tracked))
            self._answer(route, request)
        except DroppedError as error:
            self._client.line.drop(error, key_name or "a node")
            if error.reason not in ("wrong_epoch", "repeated"):
                self._reply(route, Refusal(reason=str(error)[:4000]))

    def _answer(self, route: bytes, request: Pull | AskCsi | Submit) -> None:
        epoch = self._emulator.epoch
        if (
            isinstance(request, Pull)
            and epoch < request.epoch <= max(epoch, self._client.current_epoch()) + 1
        ):
            self._early_pulls[request.cell] = route, request
        elif request.epoch != epoch:
            raise DroppedError(
                "wrong_epoch", f"cell {request.cell} is at {request.epoch}, not {epoch}"
            )
        elif isinstance(request, Pull):
            self._pull(route, request)
        elif isinstance(request, AskCsi):
            self._ask(route, request)
        else:
            self._submit(request)

    def _reply(self, route: bytes, message: Message) -> None:
        send_or_drop(self._router, route, message.encode())

    def _pull(self, route: bytes, request: Pull) -> None:
        emulator, cell = self._emulator, request.cell
        if cell in self._observed:
            raise DroppedError("repeated", f"cell {cell} has pulled this epoch")
        self._observed.add(cell)
        self._reply(route, emulator.observation(cell, request.tracked))

    def _ask(self, route: bytes, request: AskCsi) -> None:
        if self._inter_cell_csi is None:
            raise DroppedError(
                "forbidden", f"the scheme {self._scenario.scheme} may not know inter-cell CSI"
            )
        if request.cell in self._scheduled:
            raise DroppedError("repeated", f"cell {request.cell} has asked for this epoch's CSI")
        self._check_users(request)
        self._scheduled[request.cell] = request.users
        if self._inter_cell_csi == "incoming":
            self._reply(
                route,
                OtherCsi(
                    epoch=request.epoch,
                    channels=self._emulator.incoming_csi(request.cell, request.users),
                ),
            )
        else:
            self._asking[request.cell] = route

    def _answer_leakage(self, impatient: bool) -> None:
        for cell in list(self._asking):
            known = {
                other: self._scheduled[other]
                for other in self._neighbours[cell]
                if other in self._scheduled
            }
            if impatient or len(known) == len(self._neighbours[cell]):
                channels = self._emulator.outgoing_csi(cell, known)[:, None]
                self._reply(
                    self._asking.pop(cell), OtherCsi(epoch=self._emulator.epoch, channels=channels)
                )

    def _submit(self, request: Submit) -> None:
        if request.cell in self._submitted:
            raise DroppedError("repeated", f"cell {request.cell} has submitted this epoch's beams")
        self._check_users(request)
        if request.beams.shape != (self._scenario.radio.tx_antennas, len(request.users)):
            raise DroppedError(
                "malformed", f"the beams' shape {request.beams.shape} is not antennas by users"
            )
        power = float(np.vdot(request.beams, request.beams).real)
        if not power <= 1 + POWER_TOLERANCE:
            raise DroppedError(
                "over_power", f"cell {request.cell}'s beams use {power:.6g} times the power budget"
            )
        if self._client.line.clock.local_s(request.sent_ns) > self._client.epoch(request.epoch).end:
            raise DroppedError(
                "wrong_epoch",
                f"cell {request.cell} sent its beams after epoch {request.epoch} had ended",
            )
        self._submitted.add(request.cell)
        numbers = self._emulator.now.users_of(request.cell)[request.users]
        self._on_air[request.cell] = request.epoch, Transmission(numbers, request.beams)

    def _check_users(self, request: AskCsi | Submit) -> None:
        chosen, count = request.users.tolist(), len(self._emulator.now.members[request.cell])
        if len(set(chosen)) < len(chosen) or (
            chosen and not 0 <= min(chosen) <= max(chosen) < count
        ):
            raise DroppedError("malformed", "the users must be distinct, and of this cell")

    def _close_epoch(self, began: float) -> None:
        emulator, number = self._emulator, self._emulator.epoch
        oldest = number - self._scenario.timing.beam_max_age_epochs
        on_air = {
            cell: emulator.now.still_served(cell, sent)
            for cell, (made, sent) in self._on_air.items()
            if made >= oldest
        }
        line, busy_s = self._client.line, self._busy_s + time.monotonic() - began
        result = end_epoch(emulator, on_air, self._submitted, busy_s, line.clock.now_ns())
        self._open_epoch()
        for cell, (route, request) in list(self._early_pulls.items()):
            if request.epoch == emulator.epoch <= self._scenario.epochs:
                del self._early_pulls[cell]
                self._pull(route, request)
        (line.send if number == self._scenario.epochs else line.post)(result)
