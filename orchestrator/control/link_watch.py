"""Notice a link that goes down while the processes at both its ends still answer the orchestrator."""

from collections.abc import Iterator, Mapping

from sduscb.protocol.messages import SERVER, Status

DOWN_AFTER_S = 1.5
_SERVER_BUSY_S = 0.3

Link = tuple[str, str]  # sender, receiver


def link_name(link: Link) -> str:
    """A node's probes go to the server and back, so they cannot tell that link's two directions apart."""
    return f"link {link[0]} {'↔' if SERVER in link else '→'} {link[1]}"


class LinkWatch:
    """A link is down once its receiver has been behind its sender, and has heard nothing more, for a while.

    Each heartbeat says how far a process has got with each peer, so this works under both clocks.
    """

    def __init__(self) -> None:
        self.down: dict[Link, int] = {}  # with the mark of the last message heard
        self._behind: dict[
            Link, tuple[int, float]
        ] = {}  # that mark, and since when the sender has been past it

    def update(self, statuses: Mapping[str, Status], now: float) -> Iterator[tuple[Link, bool]]:
        """Each link that has gone down (True) or come back (False). `statuses` are of the processes that answer."""
        before, self._behind = self._behind, {}
        for link, sent, heard in _progress(statuses):
            if link in self.down:
                if heard and heard != self.down[link]:
                    del self.down[link]
                    yield link, False
            elif sent > heard:
                mark, since = before.get(link, (heard, now))
                self._behind[link] = heard, since if mark == heard else now
                if mark == heard and now - since > DOWN_AFTER_S:
                    self.down[link] = heard
                    yield link, True


def _progress(statuses: Mapping[str, Status]) -> Iterator[tuple[Link, int, int]]:
    for name, status in statuses.items():
        for peer, (sent, heard) in status.links.items():
            if (other := statuses.get(peer)) is None:
                continue
            if peer != SERVER:
                yield (name, peer), sent, other.links.get(name, (0, 0))[1]
            elif other.busy_s < _SERVER_BUSY_S:
                yield (name, peer), sent, heard
