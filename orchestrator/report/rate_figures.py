"""Pictures of rates, for one run or several, and of the cells' loads."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orchestrator.charts import literal
from orchestrator.report.canvas import (
    cell_axis,
    colour,
    epoch_axis,
    legend_below,
    new_figure,
    panel,
    title,
)
from orchestrator.report.columns import Columns, mean_rates, read_columns
from orchestrator.results.folder import Run

_CELLS_AS_LINES = 7
_COLUMNS = 1000  # the resolution of the loads


def draw_rates(runs: dict[str, Run]) -> Figure:
    """The PFR grows with the number of users, so if they roam the geometric mean takes its place."""
    below = 0.6 + (0.1 + 0.22 * math.ceil(len(runs) / 3)) * (len(runs) > 1)
    bandwidths = {run.summary.get("bandwidth_mhz") for run in runs.values()}
    mhz = bandwidths.pop() if len(bandwidths) == 1 else None
    figure = new_figure(below + (3.65 if mhz else 3.2))
    growth, spread = panel(figure, below, 2.85, right=5.4), panel(figure, below, 2.85, left=6.25)
    roaming = any(run.summary.get("roaming") for run in runs.values())
    column = "geo_mean_rate_bps_hz" if roaming else "pfr"
    for number, (label, run) in enumerate(runs.items()):
        epochs, rates = read_columns(run, "epochs", ["epoch", column]), np.sort(mean_rates(run))
        style, marker = (
            ("-", "--", ":")[number // 10 % 3],
            "o" * int(np.isfinite(epochs[column]).sum() < 3),
        )
        growth.plot(epochs["epoch"], epochs[column], style, label=literal(label), marker=marker)
        spread.step(
            np.append(rates[:1], rates), np.linspace(0, 1, len(rates) + 1), style, where="post"
        )
    if roaming:
        growth.set(ylabel="Geometric-mean rate [bit/s/Hz]", ylim=(0, 1.08 * growth.dataLim.y1))
        title(growth, "Geometric mean of the mean rates so far")
    else:
        # Until every user has been served once, the floor on rates puts the PFR far below its later range.
        if len(
            settled := np.concatenate([np.asarray(line.get_ydata())[5:] for line in growth.lines])
        ):
            room = 0.15 * np.ptp(settled) + 1
            growth.set_ylim(settled.min() - 2 * room, settled.max() + room)
        growth.set_ylabel("PFR [Σ ln(bit/s/Hz)]")
        title(growth, "PFR of the mean rates so far")
    epoch_axis(growth)
    spread.set(xlabel="Mean rate [bit/s/Hz]", ylabel="Share of users", ylim=(0, 1))
    if mhz:
        spread.secondary_xaxis(
            "top", (lambda rate: np.multiply(rate, mhz), lambda mbps: np.divide(mbps, mhz))
        ).set_xlabel("Mean rate [Mbit/s]")
    title(spread, "Distribution of user rates", pad=38 if mhz else 6)
    if len(runs) > 1:
        legend_below(figure, columns=min(len(runs), 3))
    return figure


def draw_load(nodes: Columns, handovers: Columns, cells: int) -> Figure:
    """Each cell's users over time. In a long run, each step is the mean over several epochs."""
    epochs = int(nodes["epoch"].max())
    width = math.ceil(epochs / _COLUMNS)
    edges = np.append(np.arange(0, epochs, width), epochs) + 0.5
    loads = np.zeros((cells, len(edges) - 1))
    np.add.at(loads, (nodes["cell"], (nodes["epoch"] - 1) // width), nodes["users"])
    loads /= np.diff(edges)
    figure = new_figure(4.0)
    if cells > _CELLS_AS_LINES:
        axes = panel(figure, 0.6, 3.05, right=9.9)
        image = axes.imshow(
            loads,
            extent=(0.5, epochs + 0.5, cells - 0.5, -0.5),
            aspect="auto",
            interpolation="nearest",
            vmin=0,
        )
        figure.colorbar(image, panel(figure, 0.6, 3.05, 10.05, 10.25), label="Users")
        cell_axis(axes, cells)
        axes.grid(False)
    else:
        axes = panel(figure, 0.9, 2.75)
        for cell, load in enumerate(loads):
            axes.step(
                edges,
                [*load, load[-1]],
                where="post",
                color=colour(cell),
                alpha=0.85,
                label=f"cell {cell}",
            )
        if len(moved := np.unique((handovers["epoch"] - 1) // width) * width + 1):
            along = axes.get_xaxis_transform()
            axes.plot(moved, np.full(len(moved), 0.03), "k|", transform=along, label="handover")
        top = max(loads.max(), 1)
        axes.set(ylabel="Users", xlim=(0.5, epochs + 0.5), ylim=(-0.09 * top, 1.06 * top))
        axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
        legend_below(figure, columns=cells + 1)
    epoch_axis(axes)
    title(axes, "Users in each cell")
    return figure
