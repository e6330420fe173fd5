"""How long work tells of its progress."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CellNow:
    cell: int
    rate_bps_hz: float | None  # the geometric mean of its users' mean rates; None if it has none
    decision_ms: float | None  # a running mean of the last few
    misses: int
    state: str


@dataclass(frozen=True)
class LinkNow:
    name: str
    latency_ms: float | None  # a running mean of the last few
    late: int
    lost: int
    down: bool


@dataclass(frozen=True)
class RunNow:
    """A run as it stands after `epoch` of its `epochs`."""

    epoch: int
    epochs: int
    cells: list[CellNow]
    links: list[LinkNow]


class Watcher:
    """Ignores everything. The commands use a subclass that draws on the terminal."""

    def say(self, text: str) -> None:
        """Something that the user should know now."""

    def progress(self, task: str, done: int, total: int) -> None:
        """`done` of the `total` steps of `task` are finished."""

    def show(self, now: RunNow) -> None:
        """Called about once a second while a run goes on."""
