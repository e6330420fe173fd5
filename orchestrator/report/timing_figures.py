"""Pictures of the backhaul's links, and of the epoch's stages."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from orchestrator.report.canvas import (
    LEFT,
    RIGHT,
    cell_axis,
    epoch_axis,
    legend_below,
    new_figure,
    panel,
    title,
)
from orchestrator.report.columns import CODES, Columns, groups, where
from sduscb.geometry import Floats, Indices

_STAGES = {
    "track_ms": "I pull and track",
    "schedule_ms": "II schedule",
    "exchange_ms": "III exchange and map",
    "beamform_ms": "IV beamform",
}
MESSAGE_COLUMNS = [
    "epoch",
    "sender",
    "receiver",
    "status",
    "payload_bytes",
    "wire_bytes",
    "latency_ms",
]
NODE_COLUMNS = ["epoch", "cell", "state", "start_ms", *_STAGES, "users"]
_LINKS_AS_BARS = 14
_COLUMNS = 1000  # the timeline's resolution


class Trouble(NamedTuple):
    label: str
    style: str
    shift: float  # from the cell's line
    epochs: Indices
    cells: Indices


def draw_links(messages: Columns) -> Figure:
    rows = groups(messages["sender"].astype(np.int32) * 2**16 + messages["receiver"])
    links = where(messages, np.array([each[0] for each in rows]))
    for name in ("payload_bytes", "wire_bytes"):
        links[name] = np.array([messages[name][each].mean() for each in rows])
    links["p50"], links["p99"] = np.array(
        [_percentiles(messages["latency_ms"][each], 50, 99) for each in rows]
    ).T
    if len(rows) > _LINKS_AS_BARS:
        return _draw_link_grids(links)
    height, timed, lines = (
        0.6 + 0.3 * len(rows),
        np.isfinite(links["p50"]).any(),
        np.arange(len(rows)),
    )
    figure = new_figure(height + 1.05)
    size = panel(figure, 0.9, height, 1.0, 5.75 if timed else RIGHT)
    size.barh(lines, links["payload_bytes"], label="payload")
    size.barh(
        lines,
        links["wire_bytes"] - links["payload_bytes"],
        left=links["payload_bytes"],
        label="ZMTP and CURVE",
    )
    size.set_yticks(
        lines,
        [
            f"{_name(a)} → {_name(b)}"
            for a, b in zip(links["sender"], links["receiver"], strict=True)
        ],
    )
    size.set(xlabel="Mean message size [B]", ylabel="Link", ylim=(len(rows) - 0.4, -0.6))
    if timed:
        latency = panel(figure, 0.9, height, 6.05)
        latency.hlines(lines, links["p50"], links["p99"], color="grey")
        latency.plot(links["p50"], lines, "o", color="C2", label="median")
        latency.plot(links["p99"], lines, "D", color="C3", label="99th percentile")
        latency.set(
            xlabel="Measured one-way latency [ms]",
            xlim=(0, None),
            ylim=size.get_ylim(),
            yticks=lines,
        )
        latency.tick_params(labelleft=False)
    legend_below(figure, columns=4)
    return figure


def _draw_link_grids(links: Columns) -> Figure:
    figure = new_figure(4.4)
    panels = {
        "wire_bytes": "Mean size on the wire [B]",
        "p50": "Median latency [ms]",
        "p99": "99th-percentile latency [ms]",
    }
    panels = {column: label for column, label in panels.items() if np.isfinite(links[column]).any()}
    senders, receivers = links["sender"], links["receiver"]
    low, high = int(min(senders.min(), receivers.min())), int(max(senders.max(), receivers.max()))
    for number, (column, label) in enumerate(panels.items()):
        left = LEFT + 3.55 * (number + (3 - len(panels)) / 2)
        axes, grid = (
            panel(figure, 1.4, 2.8, left, left + 2.8),
            np.full((high - low + 1,) * 2, np.nan),
        )
        grid[senders - low, receivers - low] = links[column]
        image = axes.imshow(
            grid,
            extent=(low - 0.5, high + 0.5, high + 0.5, low - 0.5),
            interpolation="nearest",
            vmin=0,
        )
        figure.colorbar(
            image, panel(figure, 0.6, 0.15, left, left + 2.8), label=label, orientation="horizontal"
        )
        ticks = list(range(low, high + 1, 1 + (high - low) // 8))
        axes.set_xticks(ticks, [_name(tick) for tick in ticks])
        axes.set_yticks(ticks, [_name(tick) for tick in ticks])
        axes.set(xlabel="Receiving cell", ylabel="Sending cell")
        axes.grid(False)
    return figure


def troubles(nodes: Columns, messages: Columns) -> list[Trouble]:
    """Each kind of fault, with where and when it befell; or nothing, if none did."""
    ends = messages | {
        "cell": np.where(messages["receiver"] >= 0, messages["receiver"], messages["sender"])
    }
    found = [
        Trouble(label, style, shift, table["epoch"][rows], table["cell"][rows])
        for label, style, shift, table, rows in (
            ("silent", "ks", 0, nodes, nodes["state"] == CODES["silent"]),
            ("old beams held", "C1s", 0, nodes, nodes["state"] == CODES["held"]),
            ("message late", "C0.", -0.25, ends, ends["status"] == CODES["late"]),
            ("message lost", "C3x", 0.25, ends, ends["status"] == CODES["lost"]),
        )
    ]
    return found if any(len(each.epochs) for each in found) else []


def draw_timeline(nodes: Columns, faults: list[Trouble], epoch_ms: float, planned: int) -> Figure:
    """The stages, if any node reported them, above the `faults`, if there are any."""
    cells, epochs = int(nodes["cell"].max()) + 1, int(nodes["epoch"].max())
    stages = np.column_stack([np.nan_to_num(nodes["start_ms"]), *(nodes[name] for name in _STAGES)])
    timed, height = np.isfinite(stages).all(axis=1), min(0.8 + 0.12 * cells, 4.0)
    below = (height + 1.25) * bool(faults)
    figure, over_time = new_figure(below + (height + 4.3) * bool(timed.any()) + 0.05), []
    if timed.any():
        _draw_typical(
            panel(figure, below + 3.6, height), nodes["cell"][timed], stages[timed], cells, epoch_ms
        )
        figure.legend(
            loc="upper center", ncols=6, frameon=False, fontsize="small", borderaxespad=0.1
        )
        over_time.append(panel(figure, below + 0.6, 2.1))
        _draw_slowest(over_time[-1], nodes["epoch"][timed], stages[timed], epoch_ms)
    if faults:
        over_time.append(trouble := panel(figure, 0.9, height))
        for each in faults:
            columns = each.epochs.astype(np.int64) // (1 + epochs // _COLUMNS)
            drawn = np.unique(columns * cells + each.cells, return_index=True)[1]
            label = f"{each.label}: {len(each.epochs):,}"
            trouble.plot(
                each.epochs[drawn],
                each.cells[drawn] + each.shift,
                each.style,
                markersize=4,
                label=label,
            )
        title(trouble, "Faults and late messages")
        legend_below(figure, *trouble.get_legend_handles_labels(), columns=4)
        cell_axis(trouble, cells)
    for axes in over_time:
        epoch_axis(axes)
        axes.set_xlim(0.5, epochs * (1.03 if epochs < planned else 1) + 0.5)
        if epochs < planned:
            axes.axvspan(epochs + 0.5, 2 * epochs, color="C3", alpha=0.25, hatch="//", linewidth=0)
    return figure


def _draw_typical(
    axes: Axes, of_cell: Indices, stages: Floats, cells: int, epoch_ms: float
) -> None:
    rows = groups(of_cell)
    lines, means = (
        [of_cell[each[0]] for each in rows],
        np.array([stages[each].mean(axis=0) for each in rows]),
    )
    for stage, label in enumerate(_STAGES.values(), 1):
        axes.barh(lines, means[:, stage], left=means[:, :stage].sum(axis=1), label=label)
    finishes = [np.percentile(stages[each].sum(axis=1), 99) for each in rows]
    axes.plot(finishes, lines, "k|", markersize=9, label="99th percentile of the finish")
    axes.axvline(epoch_ms, color="black", linestyle="--", label=f"{epoch_ms:g} ms budget")
    axes.set(xlabel="Time into the epoch [ms]", xlim=(0, 1.05 * max(epoch_ms, *finishes)))
    title(axes, "Each node's mean epoch")
    cell_axis(axes, cells)


def _draw_slowest(axes: Axes, epochs: Indices, stages: Floats, epoch_ms: float) -> None:
    done, width = stages.sum(axis=1), 1 + epochs.max() // _COLUMNS
    slowest = [each[done[each].argmax()] for each in groups((epochs - 1) // width)]
    middles = np.r_[
        epochs[slowest[0]] - 0.5, epochs[slowest], epochs[slowest[-1]] + 0.5
    ]  # or one epoch has no width
    heights = stages[[slowest[0], *slowest, slowest[-1]]].clip(min=0).T
    axes.stackplot(
        middles, heights, colors=["lightgrey", "C0", "C1", "C2", "C3"], step="mid", linewidth=0
    )
    axes.axhline(epoch_ms, color="black", linestyle="--")
    axes.set(ylabel="Time into the epoch [ms]", ylim=(0, 1.05 * max(epoch_ms, done.max())))
    title(axes, "The slowest node of each epoch")


def _percentiles(values: NDArray[Any], *ranks: int) -> Floats:
    known = values[np.isfinite(values)]
    return np.percentile(known, ranks) if len(known) else np.full(len(ranks), np.nan)


def _name(cell: int) -> str:
    return "CU" if cell < 0 else str(cell)
