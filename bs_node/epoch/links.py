"""The two ends of a process's backhaul, set up as its scheme declares."""

from dataclasses import dataclass
from typing import Any

from bs_node.backhaul.frames import MAX_ROUNDS
from bs_node.backhaul.impairment import ImpairedLink, longest_wait
from bs_node.backhaul.mailbox import Mailbox
from bs_node.backhaul.outbox import Outbox, Transport
from bs_node.schemes import Scheme, Sizes
from sduscb.geometry import Site
from sduscb.plug_ins.blame import blaming
from sduscb.protocol.messages import CENTRAL_ID, CentralWelcome, NodeWelcome, Traffic, process_name
from sduscb.scenario.testbed import Timing


@dataclass(frozen=True)
class Links:
    """A process's backhaul: an `outbox` to its peers, and a `mailbox` for their messages.

    Under a central unit and with finite data, a node also has copies of all the emulated `uplinks`.
    """

    outbox: Outbox
    mailbox: Mailbox
    uplinks: list[ImpairedLink]
    timing: Timing

    def waited_ms(self, epoch: int, round_: int) -> float:
        """Return how long the emulated links kept a round waiting. Call it once for each round.

        A central unit answers when it has heard every cell. The others' messages are taken to be as
        large as this node's, so that nothing need be added to the metered frames.
        """
        delays_ms = (link.carry(epoch, round_, self.outbox.wire_bytes) for link in self.uplinks)
        return longest_wait(delays_ms, self.timing) + self.mailbox.waited_ms(epoch, round_)

    def traffic(self, up_to_epoch: int) -> Traffic:
        """Return the messages sent since the last call, and those received up to `up_to_epoch`."""
        return Traffic(sent=self.outbox.report(), received=self.mailbox.report(up_to_epoch))

    def progress(self) -> dict[str, tuple[int, int]]:
        """Return two counters for each peer, by its name, which show whether the link is alive.

        The first rises with each message sent to that peer, and the second with each one from it.
        """

        def mark(epoch: int, round_: int) -> int:
            return epoch * MAX_ROUNDS + round_

        return {
            process_name(peer): (mark(*self.outbox.newest[peer]), mark(*heard))
            for peer, heard in self.mailbox.newest.items()
        }


def peers_of(settings: CentralWelcome, scheme: Scheme) -> dict[int, Site | None]:
    """Return the peers that a process sends to and hears, each with its site.

    A node's peers are its neighbours, or else the central unit, which has no site. The central
    unit's peers are all the cells, whose sites it is not told. An unknown site is None.
    """
    if not isinstance(settings, NodeWelcome):
        return dict.fromkeys(range(settings.cells))
    if scheme.central is not None:
        return {CENTRAL_ID: None}
    return dict(settings.neighbours) if scheme.sends else {}


def open_links(me: int, settings: CentralWelcome, scheme: Scheme, transport: Transport) -> Links:
    """Return the backhaul of the cell or central unit `me`, with the scheme's limit and check."""
    peers = peers_of(settings, scheme)
    sizes = Sizes(settings.cells, settings.antennas, settings.max_users, settings.air.sounded)
    blame = blaming("scheme", settings.scheme)
    with blame:
        limit = scheme.largest_frame(sizes)

    def check(message: Any, sender: int) -> bool:
        with blame:
            return scheme.check is None or bool(scheme.check(message, sender, sizes))

    lead = (
        settings.scheduling.lead_epochs if isinstance(settings, NodeWelcome) and scheme.sends else 0
    )
    timed = CENTRAL_ID in peers and getattr(settings, "budget_ms", None) is not None
    uplinks = [
        ImpairedLink(settings.backhaul, settings.backhaul_seed, cell, CENTRAL_ID, settings.timing)
        for cell in range(settings.cells * timed)
    ]
    return Links(
        Outbox(me, list(peers), limit, transport),
        Mailbox(me, peers, settings, limit, check, transport.wire_bytes, lead),
        uplinks,
        settings.timing,
    )
