"""A base station's epoch: track its users, run its scheme round by round, and check the result."""

import inspect
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bs_node.backhaul.frames import Locations
from bs_node.backhaul.mailbox import Delivery
from bs_node.backhaul.outbox import UnsendableError
from bs_node.beamforming.hybrid import nearest_product
from bs_node.checks import checked_beams, checked_parts, checked_users
from bs_node.epoch.algorithms import load_beamformer, load_scheduler
from bs_node.epoch.links import Links, peers_of
from bs_node.epoch.maps import scaled_leakage
from bs_node.lead import Plans
from bs_node.schemes import HybridTransmission, Scheme, Station, Transmission
from bs_node.schemes.epoch_log import EpochLog
from bs_node.schemes.station import CsiRequest
from bs_node.stopwatch import Stopwatch
from bs_node.subbands import principal_directions
from bs_node.users import UserState
from sduscb.ckm import ChannelMap
from sduscb.geometry import Complexes, Indices
from sduscb.plug_ins.blame import (
    PlugInError,
    blaming,
    broken_rule,
    definition_of,
    line_of,
    unsendable,
)
from sduscb.plug_ins.loader import Loader
from sduscb.plug_ins.parameters import with_parameters
from sduscb.protocol.locations import unpack_places
from sduscb.protocol.messages import NodeReport, NodeWelcome, Observation, Traffic


@dataclass(frozen=True)
class RoundRequest:
    """A request for the `Delivery` of a round, in which the station has sent its own message."""

    round: int


Decision = Generator[RoundRequest | CsiRequest, Any, Transmission]
"""A running scheme as its driver sees it: it yields requests, and returns what to transmit."""


class BaseStation:
    """Runs one cell's scheme, an epoch at a time.

    Its driver is the node process or the in-process engine. In each epoch that calls `begin`,
    `observe`, `decide` and `finish`, in this order. The scheme itself sees only a `Station`.

    Attributes:
        users: What the node knows of its own users.
        log: What the scheme has done in the running epoch.
        rounds: The backhaul rounds that the scheme has begun in that epoch.
        waited_ms: For how long the emulated backhaul has kept those rounds waiting.
        parts: On a hybrid array, the two parts of that epoch's beams, once they are decided.
    """

    def __init__(
        self,
        cell: int,
        settings: NodeWelcome,
        scheme: Scheme,
        loader: Loader,
        channel_map: ChannelMap | None,
        links: Links,
    ) -> None:
        self._settings, self._scheme, self._links = settings, scheme, links
        self._peers = set(peers_of(settings, scheme))
        self.users = UserState(settings, cell, settings.sensing.min_sinr if scheme.senses else 0.0)
        parameters, self._plans = dict(settings.parameters), Plans(links.mailbox.lead)
        self._function = with_parameters(scheme.function, "scheme", parameters)
        self.begin()
        self._station = Station(
            settings,
            self.users,
            None if channel_map is None else scaled_leakage(settings, channel_map),
            load_scheduler(settings.scheduling, loader, parameters),
            load_beamformer(
                settings.beamforming.beamformer or scheme.beamformer, loader, parameters
            ),
            lambda: self.log,
            scheme.needs_areas,
            self._plans,
        )

    def begin(self, deadline: float | None = None, watch: Stopwatch | None = None) -> None:
        """Start an epoch whose beams are needed by `deadline`, on `time.monotonic()`.

        Its stages are timed on `watch`, which is by default a new one.
        """
        self.log = EpochLog(watch or Stopwatch(), deadline)
        self.log.watch.switch("track", computing=False)
        self.rounds, self.waited_ms, self._asked_csi = 0, 0.0, False
        self.parts: HybridTransmission | None = None
        self._kept: float | None = None
        self._stale: set[int] = set()
        self._missing: set[int] = set()
        # The file and line at which the scheme last yielded or returned, for errors.
        self._last_line: tuple[str, int] | None = None

    def observe(self, seen: Observation) -> None:
        """Run stage I: take the server's measurements, and track the users."""
        self.log.watch.switch("track")
        self.users.observe(seen)

    def decide(self) -> Decision:
        """Run stages II to IV, which are the scheme's function.

        Yields:
            A `RoundRequest`, which the driver answers with a `Delivery`; or a `CsiRequest`, which
            it answers with the channels, `[subbands × users, sites, antennas]`.

        Returns:
            The users and beams to transmit, checked.

        Raises:
            PlugInError: The scheme raised an exception, or broke a rule.
        """
        watch, name = self.log.watch, self._settings.scheme
        watch.switch("schedule")
        with blaming("scheme", name):
            result = self._function(self._station)
        if inspect.isgenerator(result):
            result = yield from self._run_rounds(result)
        transmission = self._checked_transmission(result)
        watch.switch("beamform", computing=False)
        return transmission

    def sendable(self, users: Indices, beams: Complexes) -> Transmission:
        """Return `beams` as the array can send them: on a hybrid one, as the nearest product."""
        radio = self._settings.radio
        if not radio.is_hybrid:
            return Transmission(users, beams)
        analog, digital, self._kept = nearest_product(
            beams, radio.chains, radio.phase_bits, self.log.stage
        )
        self.parts = HybridTransmission(users, analog, digital)
        return Transmission(users, analog @ digital)

    def finish(self, sent: Transmission, start_ms: float | None, traffic: Traffic) -> NodeReport:
        """End the epoch: note who was served, and return the report for the orchestrator.

        Args:
            sent: What the station transmitted.
            start_ms: How long after the epoch's start the node began it; None if run in process.
            traffic: The backhaul messages since the last report.
        """
        log, (users, beams) = self.log, sent
        self.users.note_served(users)
        places = self.users.tracker.places.copy()
        for chosen, packed in log.published:
            places[chosen] = unpack_places(packed, self._settings.site)
        stale, missing = log.peer_counts or (len(self._stale), len(self._missing))
        track, schedule, exchange, beamform = log.watch.stages_ms.values()
        return NodeReport(
            epoch=self.users.epoch,
            users=self.users.numbers[users],
            places=places.take(users, axis=0),
            start_ms=start_ms,
            stages_ms=(track, schedule, exchange, beamform),
            decision_ms=log.watch.computing_ms,
            decision_cpu_ms=log.watch.computing_cpu_ms,
            sensing_relaxed=self.users.misses_sensing_limit(users, beams),
            off_map=len(log.off_map),
            stale_peers=stale,
            missing_peers=missing,
            rounds=self.rounds,
            reattached=self.users.reattached,
            used_scheduler=log.used_scheduler,
            used_beamformer=log.used_beamformer,
            beams_kept=self._kept,
            solved_flat=log.solved_flat,
            traffic=traffic,
        )

    def _run_rounds(self, scheme: Any) -> Generator[RoundRequest | CsiRequest, Any, Any]:
        """Answer each `yield` of the running generator `scheme`, and return what it returns."""
        answer, frame = None, scheme.gi_frame
        try:
            while True:
                with blaming("scheme", self._settings.scheme):
                    try:
                        message = scheme.send(answer)
                    except StopIteration as end:
                        return end.value
                    finally:
                        self._last_line = frame.f_code.co_filename, frame.f_lineno
                self.log.watch.switch("exchange", computing=False)
                if isinstance(message, CsiRequest):
                    answer = yield from self._ask_csi(message)
                else:
                    answer = yield from self._round(message)
                self.log.watch.switch("beamform")
        finally:
            scheme.close()

    def _ask_csi(self, request: CsiRequest) -> Generator[CsiRequest, Complexes, Complexes]:
        """Pass on a request for true CSI if the scheme may make it, and return the channels."""
        kind = self._scheme.inter_cell_csi
        if kind is None:
            raise self._broken_rule(
                "asked for true inter-cell CSI, but is not declared with @scheme(inter_cell_csi=…)"
            )
        if self._asked_csi:
            raise self._broken_rule("asked for inter-cell CSI twice in one epoch")
        self._asked_csi = True
        channels = yield request
        self.log.watch.switch("exchange")
        sounded, (links, sites, antennas) = len(self.users.subband_channels), channels.shape
        shape = links // sounded, *[sites] * (kind == "incoming"), antennas
        channels = np.array(channels, order="C").reshape(
            sounded, links // sounded * sites, antennas
        )
        if request.subbands:
            return channels.reshape(sounded, *shape)
        return principal_directions(channels).reshape(shape)

    def _round(self, message: Any) -> Generator[RoundRequest, Delivery, Any]:
        """Run one round: send `message`, wait for the peers' messages, and return those."""
        epoch = self.users.epoch
        self.rounds += 1
        self._check_csi_asked()
        if not self._scheme.sends:
            raise self._broken_rule("yielded a message, but is declared with sends=False")
        if self._scheme.central is not None and self.rounds > 1:
            raise self._broken_rule(
                "began a second round, but a scheme with a central unit has one"
            )
        if self._plans.lead and (self.rounds > 1 or not isinstance(message, Locations)):
            raise self._broken_rule(
                "sends more than one round of its users' locations, and nothing else can be "
                "announced ahead. Set scheduling.lead_epochs = 0"
            )
        try:
            self._links.outbox.send(epoch, self.rounds, message)
        except UnsendableError as error:
            raise unsendable(self._settings.scheme, error, self._place()) from None
        heard, places = yield RoundRequest(self.rounds)
        self.waited_ms += self._links.waited_ms(epoch, self.rounds)
        stale = [peer for peer, age in heard.ages.items() if age]
        self._stale.update(stale)
        if epoch > self._plans.lead and self._peers:
            self._missing |= self._peers.difference(heard)
            self._plans.note_heard((len(heard) - len(stale)) / len(self._peers))
        self.users.remember_places(places, heard.ages)
        return heard

    def _checked_transmission(self, result: Any) -> Transmission:
        """Return what the scheme returned as a `Transmission`, or raise PlugInError."""
        self._check_csi_asked()
        if self._scheme.central is not None and not self.rounds:
            raise self._broken_rule(
                "ended without a round, but a scheme with a central unit has one in every epoch"
            )
        if not isinstance(result, tuple | list) or len(result) not in (2, 3):
            found = "None" if result is None else f"a {type(result).__name__}"
            raise self._broken_rule(
                f"must return its users and their beams, as station.beamform does, not {found}"
            )
        try:
            users = checked_users(result[0], len(self.users.weights), self._settings.max_users)
            if len(result) == 2:
                return self.sendable(
                    users, checked_beams(result[1], self._settings.antennas, len(users))
                )
            parts = checked_parts(users, result[1], result[2], self._settings.radio)
            if self._settings.radio.is_hybrid:
                self.parts, self._kept = parts, 1.0 if len(users) else None
            return Transmission(users, parts.analog @ parts.digital)
        except ValueError as error:
            raise self._broken_rule(f"gave a wrong answer: {error}") from None

    def _check_csi_asked(self) -> None:
        """Raise if a scheme with outgoing CSI has not asked for it: its neighbours wait on that."""
        if self._scheme.inter_cell_csi == "outgoing" and not self._asked_csi:
            raise self._broken_rule(
                "is declared with outgoing CSI, "
                "so it must yield station.ask_csi first in every epoch"
            )

    def _broken_rule(self, what: str) -> PlugInError:
        """Return the error which says that the scheme did `what`, and at which of its lines."""
        return broken_rule("scheme", self._settings.scheme, what, self._place())

    def _place(self) -> str:
        """Return where the scheme has got to in its source, as the ending of a message."""
        if self._last_line is None:
            return definition_of(self._scheme.function)
        return line_of(*self._last_line)
