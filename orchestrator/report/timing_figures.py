"""Pictures of the backhaul's links, and of the epoch's stages."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

_STAGES = {
    "track_ms": "I pull and track",
    "schedule_ms": "II schedule",
    "exchange_ms": "III exchange and map",
    "beamform_ms": "IV beamform",
}
MESSAGE_COLUMNS = ["epoch", "sender", "receiver", "status", "payload_bytes", "wire_bytes", "latency_ms"]
NODE_COLUMNS = ["epoch", "cell", "state", "start_ms", *_STAGES]
_LINKS_AS_BARS = 14
_COLUMNS = 1000  # the timeline's resolution


def draw_links(messages: pd.DataFrame) -> Figure:
    by_link = messages.assign(sender=_cells(messages["sender"]), receiver=_cells(messages["receiver"])).groupby(
        ["sender", "receiver"]
    )
    links = (
        by_link[["payload_bytes", "wire_bytes"]]
        .mean()
        .assign(p50=by_link["latency_ms"].median(), p99=by_link["latency_ms"].quantile(0.99))
    )
    if len(links) > _LINKS_AS_BARS:
        return _draw_link_grids(links)
    figure = Figure(figsize=(11, 1.8 + 0.3 * len(links)), layout="constrained")
    timed = bool(links["p50"].notna().any())
    size, *others = figure.subplots(1, 1 + timed, sharey=True, squeeze=False)[0]
    names = [" → ".join(map(_name, link)) for link in links.index]
    size.barh(names, links["payload_bytes"], label="payload")
    size.barh(
        names,
        links["wire_bytes"] - links["payload_bytes"],
        left=links["payload_bytes"],
        label="ZMTP and CURVE",
    )
    size.set(xlabel="Mean message size [B]", ylabel="Link")
    size.invert_yaxis()
    for latency in others:
        latency.hlines(names, links["p50"], links["p99"], color="grey")
        latency.plot(links["p50"], names, "o", color="C2", label="median")
        latency.plot(links["p99"], names, "D", color="C3", label="99th percentile")
        latency.set(xlabel="Measured one-way latency [ms]", xlim=(0, None))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_link_grids(links: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 4.3), layout="constrained")
    panels = {
        "wire_bytes": "Mean size on the wire [B]",
        "p50": "Median latency [ms]",
        "p99": "99th-percentile latency [ms]",
    }
    panels = {column: label for column, label in panels.items() if links[column].notna().any()}
    senders, receivers = (links.index.get_level_values(end).to_numpy() for end in ("sender", "receiver"))
    low, high = min(senders.min(), receivers.min()), max(senders.max(), receivers.max())
    for axes, (column, label) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        grid = np.full((high - low + 1,) * 2, np.nan)
        grid[senders - low, receivers - low] = links[column]
        image = axes.imshow(
            grid, extent=(low - 0.5, high + 0.5, high + 0.5, low - 0.5), interpolation="nearest", vmin=0
        )
        figure.colorbar(image, label=label, location="bottom")
        ticks = list(range(low, high + 1, 1 + (high - low) // 10))
        axes.set_xticks(ticks, [_name(tick) for tick in ticks])
        axes.set_yticks(ticks, [_name(tick) for tick in ticks])
        axes.set(xlabel="Receiving cell", ylabel="Sending cell")
        axes.grid(False)
    return figure


def draw_timeline(nodes: pd.DataFrame, messages: pd.DataFrame, epoch_ms: float, planned: int) -> Figure:
    cells, epochs = int(nodes["cell"].max()) + 1, int(nodes["epoch"].max())
    height = min(1.3 + 0.12 * cells, 4.5)
    figure = Figure(figsize=(11, 3.8 + 2 * height), layout="constrained")
    typical, history, trouble = figure.subplots(3, height_ratios=[height, 2.4, height])
    nodes = nodes.assign(start_ms=nodes["start_ms"].mask(nodes["start_ms"].isna() & nodes["track_ms"].notna(), 0))
    nodes = nodes.assign(done_ms=nodes[["start_ms", *_STAGES]].sum(axis=1, skipna=False))

    by_cell = nodes.groupby("cell")
    means = by_cell[["start_ms", *_STAGES]].mean()
    left = means["start_ms"]
    for column, label in _STAGES.items():
        typical.barh(means.index, means[column], left=left, label=label)
        left = left + means[column]
    typical.plot(
        by_cell["done_ms"].quantile(0.99),
        means.index,
        "k|",
        markersize=9,
        label="99th percentile of the finish",
    )
    typical.axvline(epoch_ms, color="black", linestyle="--", label=f"{epoch_ms:g} ms budget")
    typical.set(xlabel="Time into the epoch [ms]", title="Each node's mean epoch", xlim=(0, None))
    _cell_axis(typical, cells)
    figure.legend(
        *typical.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=6,
        frameon=False,
        fontsize="small",
    )

    timed = nodes.dropna(subset="done_ms")
    slowest = timed.loc[timed.groupby((timed["epoch"] - 1) // (1 + epochs // _COLUMNS))["done_ms"].idxmax()]
    colours = ["lightgrey", "C0", "C1", "C2", "C3"]
    history.stackplot(
        slowest["epoch"],
        slowest[["start_ms", *_STAGES]].clip(lower=0).T,
        colors=colours,
        step="mid",
        linewidth=0,
    )
    history.axhline(epoch_ms, color="black", linestyle="--")
    history.set(ylabel="Time into the epoch [ms]", title="The slowest node of each epoch")

    arrived = messages.loc[messages["status"] != "on_time"]
    senders, receivers = _cells(arrived["sender"]), _cells(arrived["receiver"])
    arrived = arrived.assign(cell=receivers.where(receivers >= 0, senders))
    for rows, shift, marker, colour, label in (
        (nodes[nodes["state"] == "silent"], 0, "s", "black", "silent"),
        (nodes[nodes["state"] == "held"], 0, "s", "C1", "old beams held"),
        (arrived[arrived["status"] == "late"], -0.25, ".", "C0", "message late"),
        (arrived[arrived["status"] == "lost"], 0.25, "x", "C3", "message lost"),
    ):
        drawn = rows[~rows[["cell"]].assign(column=rows["epoch"] // (1 + epochs // _COLUMNS)).duplicated()]
        trouble.plot(
            drawn["epoch"],
            drawn["cell"] + shift,
            marker,
            color=colour,
            markersize=4,
            label=f"{label}: {len(rows):,}",
        )
    trouble.set_title("Faults and late messages")
    trouble.legend(loc="upper center", bbox_to_anchor=(0.5, -0.55 / height), ncols=4, frameon=False)
    _cell_axis(trouble, cells)
    for axes in (history, trouble):
        axes.set(xlabel="Epoch", xlim=(0.5, epochs * (1.03 if epochs < planned else 1) + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if epochs < planned:
            axes.axvspan(epochs + 0.5, 2 * epochs, color="C3", alpha=0.25, hatch="//", linewidth=0)
    return figure


def _cell_axis(axes: Axes, cells: int) -> None:
    axes.set(ylabel="Cell", ylim=(cells - 0.4, -0.6), yticks=range(0, cells, 1 + cells // 20))


def _cells(names: "pd.Series[str]") -> "pd.Series[int]":
    """The cell number of each process, and −1 for the central unit."""
    return names.map(lambda name: -1 if name == "central" else int(name.removeprefix("node-"))).astype(np.int16)


def _name(cell: int) -> str:
    return "CU" if cell < 0 else str(cell)
