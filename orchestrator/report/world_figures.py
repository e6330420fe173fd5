"""Pictures of the world: tracks, and one epoch's beams."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sduscb.geometry import Site
from sduscb.panel import Panel

_DEPTH_DB = 30
_CELLS_IN_DETAIL = 3


def colour(cell: int) -> str:
    return f"C{cell % 10}"


def draw_tracks(sites: list[Site], users: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    whole, close = figure.subplots(1, 2, width_ratios=[3, 2])
    epochs = int(users["epoch"].max())
    tracks = users[["x_m", "y_m"]].to_numpy().reshape(users["epoch"].nunique(), -1, 2).transpose(1, 0, 2)
    colours = [colour(int(cell)) for cell in users["cell"][: len(tracks)]]
    whole.add_collection(
        LineCollection(list(tracks), colors=colours, linewidths=3 if len(sites) < 8 else 1.6, alpha=0.7)
    )
    whole.scatter(*tracks[:, -1].T, c=colours, s=12, alpha=0.7, linewidths=0)  # a slow user's track is too short to see
    sensed = users.dropna(subset="sensed_x_m")
    whole.plot(
        sensed["sensed_x_m"],
        sensed["sensed_y_m"],
        ".",
        color="black",
        markersize=1.5 if len(sites) < 8 else 0.5,
        mew=0,
    )
    _draw_sites(whole, sites)
    whole.set_title(f"All users, epochs 1–{epochs}")
    marks = (
        Line2D([], [], color="C0", lw=2),
        Line2D([], [], color="black", marker=".", ls=""),
        Line2D([], [], color="C0", marker="^", mec="black", ls=""),
    )
    figure.legend(
        marks,
        ["true track, in its cell's colour", "sensed place", "site"],
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    close.set(xlabel="x [m]", ylabel="y [m]", title="No user was sensed")
    if len(sensed):
        errors = np.hypot(sensed["sensed_x_m"] - sensed["x_m"], sensed["sensed_y_m"] - sensed["y_m"])
        means = sensed.assign(error=errors).groupby(["cell", "user"])["error"].mean()
        cell, user = map(int, means.sort_values().index[len(means) // 2])
        one = users[(users["cell"] == cell) & (users["user"] == user)]
        close.plot(one["x_m"], one["y_m"], color=colour(cell), linewidth=2.2, alpha=0.7)
        close.plot(one[["x_m", "sensed_x_m"]].T, one[["y_m", "sensed_y_m"]].T, color="grey", linewidth=0.7)
        close.plot(one["sensed_x_m"], one["sensed_y_m"], ".", color="black")
        close.set_title(f"The user with the median error: cell {cell}, user {user}")
        close.set_aspect("equal", adjustable="datalim")
    return figure


def draw_beams(sites: list[Site], users: pd.DataFrame, beams: dict[str, Any]) -> Figure:
    shown = min(len(sites), _CELLS_IN_DETAIL)
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    grid = figure.add_gridspec(shown, 2)
    plan = figure.add_subplot(grid[:, 0])
    served = users[(users["epoch"] == beams["epoch"]) & (users["scheduled"] == 1)]
    angles = np.linspace(-90, 90, 721)
    rays = np.stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))], axis=1)
    for cell, (site, sent) in enumerate(zip(sites, beams["cells"], strict=True)):
        weights = np.array(sent["real"]) + 1j * np.array(sent["imag"])
        own = served[served["cell"] == cell][["x_m", "y_m"]].to_numpy()
        up = np.median(site.range_and_direction(own)[1][:, 2]) if len(own) else 0.0  # a panel is cut through its users
        cut = Panel(len(weights), beams.get("array_rows", 1)).steering(
            np.column_stack([rays[:, 1], np.full(len(rays), up)])
        )
        gains = np.abs(cut.conj() @ weights) ** 2 * len(weights)
        total = gains.sum(axis=1)
        if len(own):
            reach = 0.6 * site.range_and_sine(own)[0].max()
            lobes = site.position + (rays @ site.axes) * (reach * np.sqrt(total / max(total.max(), 1e-12)))[:, None]
            plan.fill(*lobes.T, color=colour(cell), alpha=0.3, linewidth=0.5)
            plan.plot(*own.T, "o", color=colour(cell), markersize=4 if len(sites) < 8 else 2)
        if cell < shown:
            axes = figure.add_subplot(grid[cell, 1])
            levels, top = (
                10 * np.log10(np.maximum(np.column_stack([total, gains]), 1e-9)),
                10 * np.log10(max(total.max(), 1)) + 4,
            )
            if len(own):
                axes.plot(angles, levels[:, 1:], color=colour(cell), linewidth=0.4, alpha=0.3)
            axes.plot(angles, levels[:, 0], color=colour(cell), label="all beams together")
            mine, theirs = (np.degrees(np.arcsin(u)) for u in (site.range_and_sine(own)[1], sent["neighbour_sines"]))
            axes.plot(mine, np.full_like(mine, top - 1.5), "v", color=colour(cell), ms=4, label="own scheduled user")
            label = "strongest path to a neighbour's scheduled user"
            axes.plot(theirs, np.full_like(theirs, top - _DEPTH_DB + 1.5), "kx", ms=4, label=label)
            axes.set(
                xlim=(-90, 90),
                ylim=(top - _DEPTH_DB, top),
                ylabel="Array gain [dB]",
                title=f"Cell {cell}",
                xticks=range(-90, 91, 30),
            )
    axes.set_xlabel("Angle from the boresight [°]")
    figure.legend(*figure.axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    _draw_sites(plan, sites)
    plan.set_title(f"Field patterns and scheduled users, epoch {beams['epoch']}")
    return figure


def _draw_sites(axes: Axes, sites: list[Site]) -> None:
    for cell, site in enumerate(sites):
        axes.plot(site.x_m, site.y_m, "^", color=colour(cell), markeredgecolor="black", markersize=9)
        shared = sum((other.x_m, other.y_m) == (site.x_m, site.y_m) for other in sites) > 1
        dx, dy = (15 if shared else -11) * site.axes[0]
        axes.annotate(
            str(cell),
            (site.x_m, site.y_m),
            (dx, dy),
            textcoords="offset points",
            ha="center",
            va="center",
            weight="bold",
        )
    axes.set(xlabel="x [m]", ylabel="y [m]")
    axes.margins(0.09)
    axes.set_aspect("equal", adjustable="datalim")
