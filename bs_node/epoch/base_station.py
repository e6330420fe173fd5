"""A base station's epoch: track its users, run its scheme round by round, and check what comes of it."""

import inspect
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bs_node.backhaul.mailbox import Delivery
from bs_node.backhaul.outbox import Outbox, UnsendableError
from bs_node.checks import checked_beams, checked_users
from bs_node.epoch.algorithms import load_beamformer, load_scheduler
from bs_node.epoch.links import peers_of
from bs_node.epoch.maps import scaled_leakage
from bs_node.schemes import Scheme, Station, Transmission
from bs_node.schemes.station import CsiRequest, EpochLog
from bs_node.users import UserState
from sduscb.ckm import ChannelMap
from sduscb.geometry import Complexes
from sduscb.plug_ins.blame import (
    PlugInError,
    blaming,
    broken_rule,
    definition_of,
    line_of,
    unsendable,
)
from sduscb.plug_ins.loader import Loader
from sduscb.protocol.locations import unpack_places
from sduscb.protocol.messages import NodeReport, NodeWelcome, Observation, Traffic


@dataclass(frozen=True)
class Collect:
    """The station has sent its message of this round, and waits for a `Delivery` of its peers'."""

    round: int


Decision = Generator[Collect | CsiRequest, Any, Transmission]


class BaseStation:
    """Each epoch, its driver calls `begin`, `observe`, `decide` and `finish`, in that order."""

    def __init__(
        self,
        cell: int,
        settings: NodeWelcome,
        scheme: Scheme,
        loader: Loader,
        channel_map: ChannelMap | None,
        outbox: Outbox,
    ) -> None:
        self._settings, self._scheme, self._outbox = settings, scheme, outbox
        self._peers = set(peers_of(settings, scheme))
        self.users = UserState(settings, cell, settings.sensing.min_sinr if scheme.senses else 0.0)
        self.begin()
        self._station = Station(
            settings,
            self.users,
            None if channel_map is None else scaled_leakage(settings, channel_map),
            load_scheduler(settings.scheduling, loader),
            load_beamformer(settings.beamforming.beamformer or scheme.beamformer, loader),
            lambda: self.log,
        )

    def begin(self, deadline: float | None = None) -> None:
        """Start an epoch whose beams are needed by `deadline`, on `time.monotonic()`."""
        self.log = EpochLog(deadline=deadline)
        self.log.watch.switch("track", computing=False)
        self.rounds, self._asked_csi = 0, False
        self._stale: set[int] = set()
        self._missing: set[int] = set()
        self._place = ""  # the scheme's last line

    def observe(self, seen: Observation) -> None:
        """Stage I: take the server's measurements, and track the users."""
        self.log.watch.switch("track")
        self.users.observe(seen)

    def decide(self) -> Decision:
        """Stages II to IV: run the scheme. The driver answers each request that this yields. Raises PlugInError."""
        watch, name = self.log.watch, self._settings.scheme
        watch.switch("schedule")
        with blaming("scheme", name):
            result = self._scheme(self._station)
        if inspect.isgenerator(result):
            result = yield from self._exchange(result)
        transmission = self._checked(result)
        watch.switch("beamform", computing=False)
        return transmission

    def finish(self, sent: Transmission, start_ms: float | None, traffic: Traffic) -> NodeReport:
        """Note who was served, and report on the epoch, which began `start_ms` after its time."""
        log, (users, beams) = self.log, sent
        self.users.serve(users)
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
            traffic=traffic,
        )

    def _exchange(self, scheme: Any) -> Generator[Collect | CsiRequest, Any, Any]:
        """Serve each `yield` of the running scheme, and give back what it returns."""
        answer, frame = None, scheme.gi_frame
        try:
            while True:
                with blaming("scheme", self._settings.scheme):
                    try:
                        message = scheme.send(answer)
                    except StopIteration as end:
                        return end.value
                    finally:
                        self._place = line_of(frame.f_code.co_filename, frame.f_lineno)
                self.log.watch.switch("exchange", computing=False)
                answer = yield from (
                    self._ask_csi(message)
                    if isinstance(message, CsiRequest)
                    else self._round(message)
                )
                self.log.watch.switch("beamform")
        finally:
            scheme.close()

    def _ask_csi(self, request: CsiRequest) -> Generator[CsiRequest, Complexes, Complexes]:
        kind = self._scheme.inter_cell_csi
        if kind is None:
            raise self._broke(
                "asked for true inter-cell CSI, but is not declared with @scheme(inter_cell_csi=…)"
            )
        if self._asked_csi:
            raise self._broke("asked for inter-cell CSI twice in one epoch")
        self._asked_csi = True
        channels = yield request
        return np.array(channels[:, 0] if kind == "outgoing" else channels, order="C")

    def _round(self, message: Any) -> Generator[Collect, Delivery, Any]:
        epoch = self.users.epoch
        self.rounds += 1
        self._check_csi_asked()
        if not self._scheme.sends:
            raise self._broke("yielded a message, but is declared with sends=False")
        if self._scheme.central is not None and self.rounds > 1:
            raise self._broke("began a second round, but a scheme with a central unit has one")
        try:
            self._outbox.send(epoch, self.rounds, message)
        except UnsendableError as error:
            raise unsendable(self._settings.scheme, error, self._place) from None
        heard, places = yield Collect(self.rounds)
        self._stale |= {peer for peer, age in heard.ages.items() if age}
        self._missing |= self._peers - set(heard)
        for peer, theirs in places.items():
            self.users.hear_places(peer, epoch - heard.ages[peer], theirs)
        return heard

    def _checked(self, result: Any) -> Transmission:
        self._check_csi_asked()
        if self._scheme.central is not None and not self.rounds:
            raise self._broke(
                "ended without a round, but a scheme with a central unit has one in every epoch"
            )
        if not isinstance(result, tuple | list) or len(result) != 2:
            found = "None" if result is None else f"a {type(result).__name__}"
            raise self._broke(
                f"must return its users and their beams, as station.beamform does, not {found}"
            )
        try:
            users = checked_users(result[0], len(self.users.weights), self._settings.max_users)
            return Transmission(
                users, checked_beams(result[1], self._settings.antennas, len(users))
            )
        except ValueError as error:
            raise self._broke(f"gave a wrong answer: {error}") from None

    def _check_csi_asked(self) -> None:
        if (
            self._scheme.inter_cell_csi == "outgoing" and not self._asked_csi
        ):  # the neighbours' answers wait for it
            raise self._broke(
                "is declared with outgoing CSI, so it must yield station.ask_csi first in every epoch"
            )

    def _broke(self, what: str) -> PlugInError:
        return broken_rule(
            "scheme",
            self._settings.scheme,
            what,
            self._place or definition_of(self._scheme.function),
        )
