"""Progress bars, the live view of a run, and tables for the commands."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from rich import box
from rich.columns import Columns
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Table

from orchestrator.results.headline import show
from orchestrator.watcher import RunNow, Watcher

_PLAIN_EVERY_S = 10.0
_ROWS = 12  # of each live table; beyond that it shows the worst


class _Terminal(Watcher):
    """Redraws its bars and tables if it is `live`, and otherwise prints a plain line now and then."""

    def __init__(self, console: Console, live: bool, quiet: bool) -> None:
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
        )
        self._console, self._bars, self._plain = (
            console,
            Progress(*columns, console=console),
            not (live or quiet),
        )
        self._tasks: dict[str, TaskID] = {}
        self._now: RunNow | None = None
        self._printed = time.monotonic()

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def progress(self, task: str, done: int, total: int) -> None:
        if task not in self._tasks:
            self._tasks[task] = self._bars.add_task(task, total=total)
        self._bars.update(self._tasks[task], completed=done, total=total)
        if task != "Epochs":
            self._print_plain(f"{task}: {done:,} of {total:,}")

    def show(self, now: RunNow) -> None:
        self._now = now
        self._print_plain(plain_line(now))

    def view(self) -> RenderableType:
        return self._bars if self._now is None else Group(self._bars, live_tables(self._now))

    def _print_plain(self, line: str) -> None:
        if self._plain and time.monotonic() - self._printed >= _PLAIN_EVERY_S:
            self._printed = time.monotonic()
            self.say(line)


@contextmanager
def watching(still: bool = False) -> Iterator[Watcher]:
    """A watcher that draws on stderr. A `still` one shows no progress, so that a plug-in can print and prompt."""
    console = _console(stderr=True)
    live = console.is_terminal and not console.is_dumb_terminal and not still
    terminal = _Terminal(console, live, still)
    with (
        Live(
            console=console,
            get_renderable=terminal.view,
            refresh_per_second=2,
            transient=True,
            redirect_stdout=False,
        )
        if live
        else nullcontext()
    ):
        yield terminal


def live_tables(now: RunNow) -> RenderableType:
    cells, links = now.cells, now.links
    if len(cells) > _ROWS:
        cells = sorted(
            cells,
            key=lambda cell: (cell.state == "fresh", -cell.misses, cell.rate_bps_hz or math.inf),
        )[:_ROWS]
    if len(links) > _ROWS:
        links = sorted(
            links, key=lambda link: (not link.down, -link.lost - link.late, -(link.latency_ms or 0))
        )[:_ROWS]
    tables = [
        _table(
            [
                (
                    str(each.cell),
                    show(each.rate_bps_hz, ".3f"),
                    show(each.decision_ms, ".1f"),
                    f"{each.misses:,}",
                    each.state,
                )
                for each in cells
            ],
            ("Cell", "Rate [bit/s/Hz]", "Decision [ms]", "Misses", "State"),
            f"The worst {_ROWS} of {len(now.cells)} cells" if len(cells) < len(now.cells) else None,
        ),
        _table(
            [
                (
                    each.name,
                    "down" if each.down else show(each.latency_ms, ".2f"),
                    f"{each.late:,}",
                    f"{each.lost:,}",
                )
                for each in links
            ],
            ("Link", "Latency [ms]", "Late", "Lost"),
            f"The worst {_ROWS} of {len(now.links)} links" if len(links) < len(now.links) else None,
        ),
    ]
    return Columns(tables[: 1 + bool(links)], padding=(0, 3))


def plain_line(now: RunNow) -> str:
    logs = [math.log(cell.rate_bps_hz) for cell in now.cells if cell.rate_bps_hz is not None]
    rate = math.exp(sum(logs) / len(logs)) if logs else None
    decision = max(
        (cell.decision_ms for cell in now.cells if cell.decision_ms is not None), default=None
    )
    parts = [
        f"rate {show(rate, '.3f')} bit/s/Hz",
        f"decision up to {show(decision)} ms",
        f"{sum(cell.misses for cell in now.cells):,} misses",
    ]
    if latencies := [link.latency_ms for link in now.links if link.latency_ms is not None]:
        parts.append(f"latency up to {max(latencies):.2f} ms")
    if now.links:
        parts.append(
            f"{sum(link.late for link in now.links):,} late and {sum(link.lost for link in now.links):,} lost messages"
        )
    parts += [f"cell {cell.cell} is {cell.state}" for cell in now.cells if cell.state != "fresh"][
        :5
    ]
    parts += [f"{link.name} is down" for link in now.links if link.down][:5]
    return f"Epoch {now.epoch:,} of {now.epochs:,}: {', '.join(parts)}"


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    console = _console(stderr=False)
    if not console.is_terminal:
        console.width = 200
    console.print(_table(rows, header))


def _table(
    rows: Iterable[Sequence[str]], header: Sequence[str], caption: str | None = None
) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_header=bool(header), show_edge=False, caption=caption)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def _console(stderr: bool) -> Console:
    return Console(
        stderr=stderr, markup=False, highlight=False, emoji=False
    )  # users' text stays text
