"""The central unit's process: a message in from every node, and an answer out to each."""

from bs_node.epoch.algorithms import load_scheme
from bs_node.epoch.central_unit import CentralEpochs
from bs_node.process.backhaul import SocketBackhaul
from sduscb.plug_ins.loader import Loader
from sduscb.process.client import RunClient
from sduscb.protocol.messages import CENTRAL_ID, CentralWelcome

_RETURN_SHARE = (
    0.35  # of a real-time epoch, kept for the last step and the answers' way on to the server
)


def run_central_unit(client: RunClient[CentralWelcome], allow_plug_ins: bool) -> None:
    """In real time it waits for the nodes until two exchange windows after the epoch's start."""
    settings = client.settings
    scheme = load_scheme(settings.scheme, Loader(allow_plug_ins))
    backhaul = SocketBackhaul(client, CENTRAL_ID, scheme)
    unit = CentralEpochs(settings, scheme, backhaul.links.outbox)
    client.get_machine_code()
    with backhaul.running():
        for epoch in client.epochs():
            deadline = min(epoch.start + 2e-3 * settings.timing.exchange_window_ms, epoch.end)
            unit.answer(
                epoch.number,
                backhaul.collect(epoch.number, 1, deadline).heard,
                epoch.before_end(_RETURN_SHARE),
            )
            client.line.post(backhaul.traffic(epoch.number))
