"""The central unit's process: a message in from every node, and an answer out to each."""

from bs_node.epoch.algorithms import load_scheme
from bs_node.epoch.central_unit import CentralUnitRunner
from bs_node.process.backhaul import SocketBackhaul
from sduscb.plug_ins.loader import Loader
from sduscb.process.client import RunClient
from sduscb.protocol.messages import CENTRAL_ID, CentralWelcome

# The share of a real-time epoch that is kept for the solver's last step, and for the answers' way
# through the nodes to the server.
_RETURN_SHARE = 0.35


def run_central_unit(client: RunClient[CentralWelcome], allow_plug_ins: bool) -> None:
    """Be the central unit of the run that `client` has joined, until that run stops.

    In real time it waits for the nodes until two exchange windows after the epoch's start.
    """
    settings = client.settings
    scheme = load_scheme(settings.scheme, Loader(allow_plug_ins))
    backhaul = SocketBackhaul(client, CENTRAL_ID, scheme)
    unit = CentralUnitRunner(settings, scheme, backhaul.links.outbox)
    client.load_kernels()
    with backhaul.running():
        for epoch in client.epochs():
            deadline = min(epoch.start + 2e-3 * settings.timing.exchange_window_ms, epoch.end)
            heard = backhaul.collect(epoch.number, 1, deadline).heard
            unit.answer(epoch.number, heard, epoch.before_end(_RETURN_SHARE))
            client.line.post(backhaul.traffic(epoch.number))
