"""The two ends of a process's backhaul, set up as its scheme declares."""

from dataclasses import dataclass
from typing import Any

from bs_node.backhaul.frames import MAX_ROUNDS
from bs_node.backhaul.mailbox import Mailbox
from bs_node.backhaul.outbox import Outbox, Transport
from bs_node.schemes import Scheme, Sizes
from sduscb.geometry import Site
from sduscb.plug_ins.blame import blaming
from sduscb.protocol.messages import CENTRAL_ID, CentralWelcome, NodeWelcome, Traffic, process_name


@dataclass(frozen=True)
class Links:
    outbox: Outbox
    mailbox: Mailbox

    def traffic(self, up_to_epoch: int) -> Traffic:
        """The messages sent and received since the last call."""
        return Traffic(sent=self.outbox.report(), received=self.mailbox.report(up_to_epoch))

    def progress(self) -> dict[str, tuple[int, int]]:
        """For each peer, marks that rise with each message sent to it and heard from it."""

        def mark(epoch: int, round_: int) -> int:
            return epoch * MAX_ROUNDS + round_

        return {
            process_name(peer): (mark(*self.outbox.newest[peer]), mark(*heard))
            for peer, heard in self.mailbox.newest.items()
        }


def peers_of(settings: CentralWelcome, scheme: Scheme) -> dict[int, Site | None]:
    """Whom the process with these settings sends to and hears, with their sites where it knows them."""
    if not isinstance(settings, NodeWelcome):
        return dict.fromkeys(range(settings.cells))
    if scheme.central is not None:
        return {CENTRAL_ID: None}
    return dict(settings.neighbours) if scheme.sends else {}


def open_links(me: int, settings: CentralWelcome, scheme: Scheme, transport: Transport) -> Links:
    peers, sizes = (
        peers_of(settings, scheme),
        Sizes(settings.cells, settings.antennas, settings.max_users),
    )
    with blaming("scheme", settings.scheme):
        limit = scheme.largest_frame(sizes)

    def check(message: Any, sender: int) -> bool:
        with blaming("scheme", settings.scheme):
            return scheme.check is None or bool(scheme.check(message, sender, sizes))

    return Links(
        Outbox(me, list(peers), limit, transport),
        Mailbox(me, peers, settings, limit, check, transport.wire_bytes),
    )
