"""A process's backhaul over sockets: connect it, wait for a round's messages, and meter them."""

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
    """The backhaul of the cell or central unit `me` over ZeroMQ, with its `links`."""

    def __init__(self, client: RunClient[Any], me: int, scheme: Scheme) -> None:
        self._client = client
        self._publisher = Publisher(client, me, list(peers_of(client.settings, scheme)))
        self.links = open_links(me, client.settings, scheme, self._publisher)
        self._subscriber = Subscriber(client, me, self.links.mailbox)
        client.line.heartbeat.links.append(self.links.progress)

    @contextmanager
    def running(self, others_absent: Callable[[], list[str]] = list) -> Iterator[None]:
        """Return a context that is entered once the run has started, and left once it has stopped.

        Until the start, it tells the orchestrator whether this process's connections are in place.
        At the end, it reports the last of the traffic.

        `others_absent` returns the names of any missing connections beyond the backhaul's.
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
            with client.line.changed:
                self._subscriber.deliver()
            client.line.send(self.traffic(client.settings.epochs))

    def collect(self, epoch: int, round_: int, deadline: float) -> Delivery:
        """Wait for a round's messages, and return those that are usable.

        In real time it waits until `deadline` at most, on `time.monotonic()`. In lockstep it waits
        until every peer has sent its message, or has said that it has none.
        """
        client, line, mailbox = self._client, self._client.line, self.links.mailbox
        line.heartbeat.round = epoch, round_

        def all_in() -> bool:
            while line.nothing_sent:
                notice = line.nothing_sent.popleft()
                mailbox.accept_nothing(notice.sender, notice.epoch, notice.round)
            self._subscriber.deliver()
            self._subscriber.wake_for(awaited := mailbox.awaited(epoch, round_))
            return not awaited

        def awaited_names() -> list[str]:
            return [process_name(sender) for sender in mailbox.awaited(epoch, round_)]

        with line.changed:
            with client.waiting_for(awaited_names):
                client.wait(all_in, client.clock.deadline(deadline))
            if not client.clock.has_deadlines:
                return mailbox.collect(epoch, round_)
            # Sit out the emulated delay of the messages that have come.
            if deadline > time.monotonic():
                client.wait(lambda: False, min(mailbox.last_due(epoch, round_), deadline))
                self._subscriber.deliver()
            return mailbox.collect(epoch, round_, min(deadline, time.monotonic()))

    def traffic(self, up_to_epoch: int) -> Traffic:
        """Return the messages sent since the last call, and those received up to `up_to_epoch`."""
        if not up_to_epoch % 50:
            self._publisher.absent()  # reads the connection notices, which must not pile up
        with self._client.line.changed:
            return self.links.traffic(up_to_epoch)
