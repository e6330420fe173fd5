"""Pictures of the world: tracks, and one epoch's beams."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from orchestrator.report.canvas import colour, legend_below, new_figure, panel, title
from orchestrator.report.columns import Columns, groups, where
from orchestrator.report.tracks import Tracks
from sduscb.geometry import Floats, Site
from sduscb.panel import Panel

_DEPTH_DB = 30
_CELLS_IN_DETAIL = 3
_CLOSE_UP_ROWS = 50
_HANDOVER: dict[str, Any] = {
    "marker": "o",
    "linestyle": "",
    "color": "black",
    "markerfacecolor": "white",
}


def draw_tracks(sites: list[Site], tracks: Tracks, roaming: bool) -> Figure:
    """Long tracks would vanish under their sensed places, so if users roam only the close-up has those."""
    figure, rows, few = new_figure(6.4), tracks.rows, len(sites) < 8
    sensed = np.isfinite(rows["sensed_x_m"])
    whole = panel(figure, 0.9, 5.15, right=6.3) if sensed.any() else panel(figure, 0.9, 5.15)
    _draw_lines(whole, rows, (3 if few else 1.6) * (0.55 if roaming else 1))
    ends = where(
        rows, ~np.append(rows["joined"][1:], False)
    )  # a slow user's track is too short to see
    for cell in np.unique(ends["cell"] % 10).tolist():
        last = _places(ends)[ends["cell"] % 10 == cell]
        whole.plot(*last.T, "o", color=colour(cell), markersize=3.5, alpha=0.7, mew=0)
    marks = {"true track, in its serving cell's colour": Line2D([], [], color="C0", lw=2)}
    if sensed.any():
        marks["sensed place"] = Line2D([], [], color="black", marker=".", ls="")
        _draw_close_up(panel(figure, 0.9, 5.15, left=7.25), tracks)
    if not roaming:
        whole.plot(
            rows["sensed_x_m"], rows["sensed_y_m"], "k.", markersize=1.5 if few else 0.5, mew=0
        )
    if (moved := rows["handed_over"]).any():
        size = 5 if moved.sum() < 200 else 2.5
        (marks["handover"],) = whole.plot(
            *_places(rows)[moved].T, markersize=size, mew=size / 6, **_HANDOVER
        )
    _draw_sites(whole, sites)
    marks["site"] = Line2D([], [], color="C0", marker="^", mec="black", ls="")
    title(whole, f"All users, epochs {rows['epoch'].min()}–{rows['epoch'].max()}")
    legend_below(figure, marks.values(), marks.keys(), columns=4)
    return figure


def _draw_lines(axes: Axes, rows: Columns, width: float) -> None:
    """One line a colour, broken between users and absences. A step has the colour of the cell that it leaves."""
    places, steps = _places(rows), np.flatnonzero(rows["joined"][1:])
    for each in groups(rows["cell"][steps] % 10):
        starts = steps[each]
        breaks = np.flatnonzero(np.append(np.diff(starts) > 1, True))
        tails = np.stack(
            [places[starts[breaks] + 1], np.full((len(breaks), 2), np.nan)], axis=1
        ).reshape(-1, 2)
        line = np.insert(places[starts], (breaks + 1).repeat(2), tails, axis=0)
        axes.plot(
            *line.T,
            color=colour(rows["cell"][starts[0]]),
            linewidth=width,
            alpha=0.7,
            solid_capstyle="butt",
        )


def _draw_close_up(axes: Axes, tracks: Tracks) -> None:
    """The user with the median error, around its first handover if it has one."""
    rows = tracks.rows
    sensed = where(rows, np.isfinite(rows["sensed_x_m"]))
    errors = np.hypot(*(_places(sensed, "sensed_") - _places(sensed)).T)
    by_error = sorted(groups(sensed["user_id"]), key=lambda each: errors[each].mean())
    user = sensed["user_id"][by_error[len(by_error) // 2][0]]
    one = where(rows, rows["user_id"] == user)
    middle = (
        one["handed_over"] if one["handed_over"].any() else np.isfinite(one["sensed_x_m"])
    ).argmax()
    spells = (~one["joined"]).cumsum()
    unbroken = np.flatnonzero(spells == spells[middle])
    one = where(one, unbroken[unbroken >= middle - _CLOSE_UP_ROWS // 2][:_CLOSE_UP_ROWS])
    true, found = _places(one), _places(one, "sensed_")
    _draw_lines(axes, one, 2.2)
    axes.plot(
        *np.stack([true, found, true * np.nan], axis=1).reshape(-1, 2).T,
        color="grey",
        linewidth=0.7,
    )
    axes.plot(*found.T, "k.")
    axes.plot(*true[one["handed_over"]].T, markersize=8, **_HANDOVER)
    axes.set(xlabel="x [m]", ylabel="y [m]")
    axes.locator_params("x", nbins=4)
    axes.ticklabel_format(useOffset=False)
    axes.set_aspect("equal", adjustable="datalim")
    name = tracks.names[user]
    title(
        axes,
        f"Median error: user {name[:11]}{'…' * (len(name) > 11)}, epochs {one['epoch'][0]}–{one['epoch'][-1]}",
    )


def draw_beams(sites: list[Site], users: Columns, beams: dict[str, Any]) -> Figure:
    """At least one cell must have sent beams. The first that did are shown in detail."""
    sending = [cell for cell, sent in enumerate(beams["cells"]) if np.size(sent["real"])]
    figure, shown = new_figure(6.4), sending[:_CELLS_IN_DETAIL]
    plan, pitch = panel(figure, 0.9, 5.15, right=5.5), 5.5 / len(shown)
    served = where(users, (users["epoch"] == beams["epoch"]) & (users["scheduled"] == 1))
    angles = np.linspace(-90, 90, 721)
    rays = np.stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))], axis=1)
    for cell in sending:
        site, sent, own = sites[cell], beams["cells"][cell], _places(served)[served["cell"] == cell]
        weights = np.array(sent["real"]) + 1j * np.array(sent["imag"])
        up = (
            np.median(site.range_and_direction(own)[1][:, 2]) if len(own) else 0.0
        )  # a panel is cut through its users
        cut = Panel(len(weights), beams.get("array_rows", 1)).steering(
            np.column_stack([rays[:, 1], np.full(len(rays), up)])
        )
        gains = np.abs(cut.conj() @ weights) ** 2 * len(weights)
        total = gains.sum(axis=1)
        if len(own):
            reach = 0.6 * site.range_and_sine(own)[0].max()
            lobes = (
                site.position
                + (rays @ site.axes) * (reach * np.sqrt(total / max(total.max(), 1e-12)))[:, None]
            )
            plan.fill(*lobes.T, color=colour(cell), alpha=0.3, linewidth=0.5)
            plan.plot(*own.T, "o", color=colour(cell), markersize=4 if len(sites) < 8 else 2)
        if cell in shown:
            axes = panel(figure, 6.4 - pitch * (shown.index(cell) + 1), pitch - 0.35, left=6.35)
            levels = 10 * np.log10(np.maximum(np.column_stack([total, gains]), 1e-9))
            top = 10 * np.log10(max(total.max(), 1)) + 4
            each = np.vstack(
                [levels[:, 1:], np.full(gains.shape[1], np.nan)]
            ).T.ravel()  # as one broken line
            axes.plot(
                np.resize(np.append(angles, np.nan), len(each)),
                each,
                color=colour(cell),
                lw=0.4,
                alpha=0.35,
            )
            axes.plot(angles, levels[:, 0], color=colour(cell), label="all beams together")
            mine, theirs = (
                np.degrees(np.arcsin(u))
                for u in (site.range_and_sine(own)[1], sent["neighbour_sines"])
            )
            axes.plot(
                mine,
                np.full_like(mine, top - 1.5),
                "v",
                color=colour(cell),
                ms=4,
                label="own scheduled user",
            )
            label = "strongest path to a neighbour's scheduled user"
            axes.plot(theirs, np.full_like(theirs, top - _DEPTH_DB + 1.5), "kx", ms=4, label=label)
            axes.set(
                xlim=(-90, 90),
                ylim=(top - _DEPTH_DB, top),
                ylabel="Array gain [dB]",
                xticks=range(-90, 91, 30),
            )
            axes.locator_params("y", nbins=3, steps=[1, 10])
            axes.tick_params(labelbottom=cell == shown[-1])
            title(axes, f"Cell {cell}", pad=3)
    axes.set_xlabel("Angle from the boresight [°]")
    legend_below(figure, *figure.axes[1].get_legend_handles_labels(), columns=3)
    _draw_sites(plan, sites)
    title(plan, f"Field patterns and scheduled users, epoch {beams['epoch']}")
    return figure


def _places(rows: Columns, kind: str = "") -> Floats:
    return np.column_stack([rows[f"{kind}x_m"], rows[f"{kind}y_m"]])


def _draw_sites(axes: Axes, sites: list[Site]) -> None:
    for cell, site in enumerate(sites):
        axes.plot(
            site.x_m, site.y_m, "^", color=colour(cell), markeredgecolor="black", markersize=9
        )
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
