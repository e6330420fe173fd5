"""A process's backhaul over sockets: get it ready, wait for a round's messages, and account for them to the end."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bs_node.backhaul.mailbox import Delivery
from bs_node.epoch.links import open_links, peers_of
from bs_node.process.publisher import Publisher
from bs_node.process.subscriber import Subscriber
from bs_node.schemes import Scheme
from sduscb.process.client import RunClient
from sduscb.process.cores import prepare_compute_thread
from sduscb.protocol.messages import Traffic, process_name


class SocketBackhaul:
    def __init__(self, client: RunClient[Any], me: int, scheme: Scheme) -> None:
        self._client = client
        self._publisher = Publisher(client, me, list(peers_of(client.settings, scheme)))
        self.links = open_links(me, client.settings, scheme, self._publisher)
        self._subscriber = Subscriber(client, me, self.links.mailbox)
        client.line.heartbeat.links.append(self.links.progress)

    @contextmanager
    def running(self, others_absent: Callable[[], list[str]] = list) -> Iterator[None]:
        """Enter once the run has started, and leave once it has stopped.

        `others_absent` names the missing connections beyond the backhaul's.
        """
        client = self._client
        self._subscriber.start()
        prepare_compute_thread()
        try:
            absent: list[str] = []
            with client.waiting_for(lambda: absent):
                while not client.started:
                    directory = client.line.directory[0]
                    absent = others_absent() + self._publisher.absent()
                    client.set_ready(0 if absent else directory)
                    client.wait(lambda: client.started, time.monotonic() + 0.02)
            yield
            client.wait(lambda: False)
        finally:
            self._subscriber.close()
            client.line.send(self.traffic(client.settings.epochs))

    def collect(self, epoch: int, round_: int, deadline: float) -> Delivery:
        """Wait for a round's messages: in real time until `deadline` at most, and in lockstep until all are in."""
        client, line, mailbox = self._client, self._client.line, self.links.mailbox
        line.heartbeat.round = epoch, round_

        def all_in() -> bool:
            while line.nothing_sent:
                notice = line.nothing_sent.popleft()
                mailbox.accept_nothing(notice.sender, notice.epoch, notice.round)
            self._subscriber.deliver()
            self._subscriber.wake_for(awaited := mailbox.awaited(epoch, round_))
            return not awaited

        with client.waiting_for(
            lambda: [process_name(sender) for sender in mailbox.awaited(epoch, round_)]
        ):
            client.wait(all_in, deadline if client.realtime else math.inf)
        with line.changed:
            if not client.realtime:
                return mailbox.collect(epoch, round_)
            client.wait(lambda: False, min(mailbox.last_due(epoch, round_), deadline))
            self._subscriber.deliver()
            return mailbox.collect(epoch, round_, min(deadline, time.monotonic()))

    def traffic(self, up_to_epoch: int) -> Traffic:
        if not up_to_epoch % 50:
            self._publisher.absent()  # reads the connection notices, which must not pile up
        with self._client.line.changed:
            self._subscriber.deliver()
            return self.links.traffic(up_to_epoch)
