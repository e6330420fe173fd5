"""Receive backhaul frames over ZeroMQ, on a thread that stamps each one as it arrives."""

import threading
import time
from collections import deque
from typing import Any

import zmq

from bs_node.backhaul.frames import prefixes
from bs_node.backhaul.mailbox import Mailbox, Stamp
from bs_node.process.publisher import NAME_MARK
from sduscb.errors import SduscbError
from sduscb.network.endpoints import Endpoint
from sduscb.network.sockets import Socket, receive_frames
from sduscb.process.client import RunClient
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.messages import process_name

_POLL_MS = 50  # how often the thread looks for a new directory, or for its end


class Subscriber:
    """A thread that receives the peers' frames, and stamps each with its time of arrival.

    It has a socket for each sender, so that the connection and not the frame says who sent it.
    `mailbox` is filled under the control line's lock, which whoever reads it must hold too.
    """

    def __init__(self, client: RunClient[Any], me: int, mailbox: Mailbox) -> None:
        self._client, self._me, self._mailbox = client, me, mailbox
        self._sockets: dict[int, tuple[str, Socket]] = {}
        self._senders: dict[Socket, int] = {}
        self._watched: list[tuple[Any, int]] = []
        self._unread: deque[tuple[int, list[bytes], Stamp]] = deque()
        self._awaited: set[int] = set()
        self._closing = False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        """Start the thread, unless there is nobody to hear."""
        if self._mailbox.senders:
            self._thread.start()

    def deliver(self) -> None:
        """Put the frames that have come into the mailbox. Hold the control line's lock."""
        if not self._unread:
            return
        client, epoch = self._client, self._client.current_epoch()
        while self._unread:
            sender, frames, stamp = self._unread.popleft()
            try:
                if len(frames) != 1:
                    raise DroppedError("malformed", "it has several frames")
                self._mailbox.accept(sender, frames[0], epoch, stamp)
            except DroppedError as error:
                client.line.drop(error, process_name(sender))

    def wake_for(self, senders: list[int]) -> None:
        """Notify the control line once a frame has come from each of `senders`. Hold its lock."""
        self._awaited = set(senders)

    def close(self) -> None:
        """Stop the thread, and wait up to a second for it."""
        self._closing = True
        if self._thread.is_alive():
            self._thread.join(1)

    def _run(self) -> None:
        line, directory = self._client.line, None
        try:
            while not self._closing:
                if line.directory is not directory:
                    directory = line.directory
                    self._connect(directory[1])
                if self._sockets:
                    self._receive()
                else:
                    with line.changed:
                        line.changed.wait(_POLL_MS / 1000)
        except SduscbError as error:
            line.fail(str(error))

    def _connect(self, endpoints: dict[str, str]) -> None:
        """Subscribe to each sender whose address in `endpoints` is new or has changed."""
        for sender in self._mailbox.senders:
            name = process_name(sender)
            old_endpoint, old_socket = self._sockets.get(sender, (None, None))
            if endpoints.get(name, old_endpoint) == old_endpoint:
                continue
            if old_socket is not None:
                old_socket.close()
            key = self._client.settings.keys.get(name)
            socket = self._client.network.connect(zmq.SUB, Endpoint.parse(endpoints[name]), key, {})
            # The name matches no frame. It comes last, both in time and in byte order, so it tells
            # the publisher whose subscriptions are all in place.
            for topic in (*prefixes(self._me), NAME_MARK + process_name(self._me).encode()):
                socket.subscribe(topic)
            self._sockets[sender] = endpoints[name], socket
        self._senders = {socket: sender for sender, (_, socket) in self._sockets.items()}
        self._watched = [(socket, int(zmq.POLLIN)) for socket in self._senders]

    def _receive(self) -> None:
        """Wait for frames, and stamp and queue them. It does little, as it wakes for every one."""
        line = self._client.line
        ready: list[tuple[Any, int]] = zmq.zmq_poll(self._watched, _POLL_MS)
        stamp = Stamp(line.clock.own_ns(), time.monotonic())
        with line.changed:
            for socket, _ in ready:
                sender = self._senders[socket]
                self._unread.append((sender, receive_frames(socket), stamp))
                if sender in self._awaited:
                    self._awaited.remove(sender)
                    if not self._awaited:
                        line.changed.notify_all()
            if self._unread and stamp.local_s - self._unread[0][2].local_s > _POLL_MS / 1000:
                self.deliver()  # the main thread is busy or waits on, and the heartbeat must know
