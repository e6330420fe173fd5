"""The central unit of `cwmmse`: CSI in from every node, beams out to each."""

from typing import Any

import numpy as np

from bs_node.backhaul.inbox import Inbox
from bs_node.backhaul.links import Links, taking_part
from bs_node.backhaul.outlets import Dispatcher
from bs_node.beamforming.central import solve_central
from sduscb.geometry import Complexes, Floats
from sduscb.process.client import RunClient
from sduscb.process.cores import prepare_compute_thread
from sduscb.protocol.codec import DroppedError, is_array
from sduscb.protocol.messages import CENTRAL_ID, CentralWelcome

_RETURN_SHARE = 0.35  # of a real-time epoch, kept for the last step and the beams' way to the server


def run_central_unit(client: RunClient[CentralWelcome]) -> None:
    """Each epoch, solve for the cells whose CSI is at hand. The others get an empty answer."""
    settings = client.settings
    cells = list(range(settings.cells))

    def parse(_: int, fields: list[Any]) -> tuple[Floats, Complexes]:
        if len(fields) < 2 or not (is_array(fields[0], np.float32, 1) and is_array(fields[1], np.complex64, 3)):
            raise DroppedError("malformed", "not float32 weights and complex64 channels")
        if fields[1].shape != (len(fields[0]), settings.cells, settings.antennas) or (fields[0] <= 0).any():
            raise DroppedError("malformed", "the weights must be positive, and the channels users by cells by antennas")
        return fields[0].astype(float), fields[1].astype(complex)

    dispatcher = Dispatcher(client, cells)
    inbox = Inbox(
        client,
        CENTRAL_ID,
        cells,
        parse,
        128 + settings.max_users * (4 + 8 * settings.cells * settings.antennas),
    )
    links = Links(dispatcher, inbox)
    prepare_compute_thread()
    with taking_part(client, links, list):
        for epoch in client.epochs():
            heard = inbox.collect(epoch.number, min(epoch.start + 2e-3 * settings.timing.exchange_window_ms, epoch.end))
            active = [cell for cell, arrival in heard.items() if len(arrival.body[0])]
            channels, weights = (
                [heard[cell].body[1][:, active] for cell in active],
                [heard[cell].body[0] for cell in active],
            )
            solved = solve_central(channels, weights, epoch.before_end(_RETURN_SHARE)) if active else []
            beams = dict(zip(active, solved, strict=True))
            for cell in cells:
                own = beams.get(cell, np.empty((settings.antennas, 0))).astype(np.complex64)
                dispatcher.dispatch(cell, epoch.number, heard[cell].epoch if cell in heard else 0, own)
            client.line.send(links.traffic(epoch.number))
