"""A process's backhaul as a whole: getting ready, and accounting for its traffic to the end."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from bs_node.backhaul.inbox import Inbox
from bs_node.backhaul.outlets import Outlet
from sduscb.process.client import RunClient
from sduscb.protocol.messages import Traffic


@dataclass(frozen=True)
class Links:
    outlet: Outlet
    inbox: Inbox[Any]

    def traffic(self, up_to_epoch: int) -> Traffic:
        self.outlet.absent()  # reads the connection notices, which must not pile up
        return Traffic(sent=self.outlet.report(), received=self.inbox.report(up_to_epoch))


@contextmanager
def taking_part(client: RunClient[Any], links: Links | None, others_absent: Callable[[], list[str]]) -> Iterator[None]:
    """Enter once the run has started, and leave once it has stopped.

    `others_absent` names the missing connections beyond `links`.
    """
    try:
        absent: list[str] = []
        with client.waiting_for(lambda: absent):
            while not client.started:
                directory = client.line.directory[0]
                absent = others_absent() + (links.outlet.absent() if links else [])
                client.set_ready(0 if absent else directory)
                client.wait(lambda: client.started, time.monotonic() + 0.02)
        yield
        client.wait(lambda: False)
    finally:
        if links:
            links.inbox.close()
            client.line.send(links.traffic(client.settings.epochs))
