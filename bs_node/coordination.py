"""Stage III of each scheme: what a node tells the others, and what it learns of them."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bs_node.backhaul.inbox import Inbox
from bs_node.backhaul.links import Links
from bs_node.backhaul.outlets import Publisher
from bs_node.leakage import open_leakage
from bs_node.radio import Radio
from bs_node.stopwatch import Stopwatch
from sduscb.geometry import Complexes, Floats, Indices
from sduscb.process.client import Epoch, RunClient
from sduscb.protocol.codec import DroppedError, is_array
from sduscb.protocol.locations import pack_places, unpack_places
from sduscb.protocol.messages import CENTRAL_ID, NodeWelcome
from sduscb.scenario.names import SCHEMES


@dataclass(frozen=True)
class Choice:
    """The node's scheduled users, with their sensed places and weights."""

    users: Indices
    places: Floats
    weights: Floats


@dataclass(frozen=True)
class Knowledge:
    """What came of an exchange."""

    leakage: Complexes
    places: Floats  # of the node's own users, as the peers got them
    off_map: int = 0
    stale_peers: int = 0  # whose older message stood in
    missing_peers: int = 0  # of whom nothing usable was at hand
    given: tuple[Indices, Complexes] | None = None  # users and beams from the central unit


class Isolation:
    """No coordination; and the base of the others."""

    links: Links | None = None

    def __init__(self, client: RunClient[NodeWelcome]) -> None:
        self._settings = client.settings
        self._no_leakage = np.zeros((client.settings.antennas,) * 2, complex)

    def exchange(self, epoch: Epoch, choice: Choice, watch: Stopwatch) -> Knowledge:
        return Knowledge(self._no_leakage, choice.places)


class LocationExchange(Isolation):
    """SD-USCB: publish the scheduled users' places, and look the neighbours' up in the map."""

    def __init__(self, client: RunClient[NodeWelcome], cell: int, ckm: Path | None) -> None:
        super().__init__(client)
        settings = client.settings
        self._cell, self._sites = cell, dict(settings.neighbours)
        self._leakage = open_leakage(settings, cell, ckm)
        self._publisher = Publisher(client, cell, list(self._sites))
        self._inbox = Inbox(client, cell, list(self._sites), self._parse, 64 + 4 * settings.max_users)
        self.links = Links(self._publisher, self._inbox)

    def _parse(self, sender: int, fields: list[Any]) -> Floats:
        return unpack_places(fields[0], self._sites[sender])

    def exchange(self, epoch: Epoch, choice: Choice, watch: Stopwatch) -> Knowledge:
        settings, places = self._settings, choice.places
        if error_m := settings.sensing.added_location_error_m:
            places = np.random.default_rng([epoch.number, self._cell, 0, settings.backhaul_seed]).normal(
                places, error_m
            )
        packed = pack_places(places, settings.site)
        self._publisher.publish(epoch.number, packed)
        deadline = min(time.monotonic() + settings.timing.exchange_window_ms / 1000, epoch.end)
        heard = self._inbox.collect(epoch.number, deadline).values()
        with watch:
            leakage, off_map = self._leakage.at(np.concatenate([places[:0], *(each.body for each in heard)]))
        stale = sum(each.epoch < epoch.number for each in heard)
        return Knowledge(leakage, unpack_places(packed, settings.site), off_map, stale, len(self._sites) - len(heard))


class PerfectCsi(Isolation):
    """A baseline: the server gives the true channels to the neighbours' scheduled users."""

    def __init__(self, client: RunClient[NodeWelcome], radio: Radio) -> None:
        super().__init__(client)
        self._radio = radio

    def exchange(self, epoch: Epoch, choice: Choice, watch: Stopwatch) -> Knowledge:
        channels = self._radio.other_csi(epoch, choice.users)[:, 0]
        with watch:
            return Knowledge(channels.T @ channels.conj(), choice.places)


class CentralExchange(Isolation):
    """A baseline: ship CSI to the central unit and get beams back. With none in time, the node is on its own."""

    def __init__(self, client: RunClient[NodeWelcome], cell: int, radio: Radio) -> None:
        super().__init__(client)
        settings = client.settings
        self._radio = radio
        self._schedules: dict[int, Indices] = {}  # late beams are for the users of an earlier epoch
        self._publisher = Publisher(client, cell, [CENTRAL_ID])
        self._inbox = Inbox(client, cell, [CENTRAL_ID], self._parse, 128 + 8 * settings.max_users * settings.antennas)
        self.links = Links(self._publisher, self._inbox)

    def _parse(self, _: int, fields: list[Any]) -> tuple[int, Complexes]:
        if len(fields) < 2 or type(fields[0]) is not int or not is_array(fields[1], np.complex64, 2):
            raise DroppedError("malformed", "not the CSI's epoch and complex64 beams")
        return fields[0], fields[1].astype(complex)

    def exchange(self, epoch: Epoch, choice: Choice, watch: Stopwatch) -> Knowledge:
        channels = self._radio.other_csi(epoch, choice.users)
        self._publisher.publish(epoch.number, choice.weights.astype(np.float32), channels.astype(np.complex64))
        oldest = epoch.number - 2 * self._settings.timing.location_max_age_epochs
        self._schedules = {past: users for past, users in self._schedules.items() if past >= oldest} | {
            epoch.number: choice.users
        }
        for arrival in self._inbox.collect(epoch.number, epoch.before_end(0.15) or epoch.end).values():
            made_for, beams = arrival.body
            users = self._schedules.get(made_for)
            if users is not None and beams.shape == (self._settings.antennas, len(users)):
                return Knowledge(
                    self._no_leakage,
                    choice.places,
                    stale_peers=int(made_for < epoch.number),
                    given=(users, beams),
                )
        return Knowledge(self._no_leakage, choice.places, missing_peers=1)


def choose_coordination(client: RunClient[NodeWelcome], cell: int, radio: Radio, ckm: Path | None) -> Isolation:
    kind = SCHEMES[client.settings.scheme].coordination
    if kind == "map" and client.settings.neighbours:
        return LocationExchange(client, cell, ckm)
    if kind == "perfect":
        return PerfectCsi(client, radio)
    return CentralExchange(client, cell, radio) if kind == "central" else Isolation(client)
