"""The pictures of the world: the users' tracks, and one epoch's beams."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from orchestrator.report.canvas import LEFT, Picture, colour, legend_below, new_figure, panel, title
from orchestrator.report.tracks import Tracks
from orchestrator.results.columns import Columns
from orchestrator.results.ground import UNCOVERED, UNREACHED, Ground
from orchestrator.results.reading import group_rows, select_rows
from sduscb.geometry import Floats, Site
from sduscb.panel import Panel
from sduscb.torus import Torus

_DEPTH_DB = 30  # the range of gains shown
_CELLS_IN_DETAIL = 3
_CLOSE_UP_ROWS = 50
_ANGLES_DEG = np.linspace(-90, 90, 721)  # from the boresight, at which gains are drawn
_TINT, _BORDER_TINT = 0.16, 0.4  # how much of its colour a cell's area has
_GREYS = {UNCOVERED: "white", UNREACHED: "0.76"}
_HANDOVER: dict[str, Any] = {
    "marker": "o",
    "linestyle": "",
    "color": "black",
    "markerfacecolor": "white",
}


def draw_tracks(
    sites: list[Site], tracks: Tracks, roaming: bool, senses: bool, ground: Ground | None
) -> Picture:
    """Draw the sites and the users' tracks from above, with a close-up of one user's sensing.

    Sensed locations and the close-up are drawn only if the scheme `senses`. Long tracks would
    vanish under their sensed locations, so if users roam only the close-up has those. Any `ground`
    lies under the tracks.
    """
    figure, rows, few = new_figure(5.6), tracks.rows, len(sites) < 8
    sensed = senses and np.isfinite(rows["sensed_x_m"]).any()
    whole = panel(figure, 0.9, 4.35, right=6.3) if sensed else panel(figure, 0.9, 4.35)
    _draw_lines(whole, rows, (3 if few else 1.6) * (0.55 if roaming else 1))
    # A slow user's track is too short to see, so each ends in a dot.
    ends = select_rows(rows, ~np.append(rows["joined"][1:], False))
    for cell in np.unique(ends["cell"] % 10).tolist():
        last = _places(ends)[ends["cell"] % 10 == cell]
        whole.plot(*last.T, "o", color=colour(cell), markersize=3.5, alpha=0.7, mew=0)
    _draw_sites(whole, sites)
    title(whole, f"All users, {_span(rows)}")
    marks: dict[str, Any] = {
        "base station": Line2D([], [], color="C0", marker="^", mec="black", ls=""),
        "true track, in its cell's colour": Line2D([], [], color="C0", lw=2),
    }
    caption = (
        "The network from above. Each triangle is a base station, with its cell's number, and "
        "each line is the path of one user, ending in a dot."
    )
    if ground is not None:
        _draw_ground(whole, ground)
        marks["a cell's area"] = Patch(color="C0", alpha=_TINT)
        caption += " Each cell's area is tinted in its colour, and white ground is in none."
        if (ground.owners == UNREACHED).any():
            marks["building, or no path"] = Patch(color=_GREYS[UNREACHED])
            caption += " No ray reaches the grey: buildings, deep shadow and untraced ground."
    if roaming:
        caption += " A line is broken while its user is absent."
    if (moved := rows["handed_over"]).any():
        size = 5 if moved.sum() < 200 else 2.5
        (marks["handover"],) = whole.plot(
            *_places(rows)[moved].T, markersize=size, mew=size / 6, **_HANDOVER
        )
        caption += " A ring marks a handover to another cell."
    if sensed:
        marks["sensed location"] = Line2D([], [], color="black", marker=".", ls="")
        if not roaming:
            whole.plot(*_places(rows, "sensed_").T, "k.", markersize=1.5 if few else 0.5, mew=0)
        _draw_close_up(panel(figure, 0.9, 4.35, left=7.25), tracks)
        caption = (
            f"Left: t{caption[1:]} Right: the user with the median location error. Black dots are "
            "where its base station placed it in the epochs in which it was scheduled, each tied "
            "to the true location by a grey line. The shorter those lines, the better the sensing."
        )
    if tracks.every > 1:
        caption += f" The run kept one epoch in {tracks.every}."
    legend_below(figure, marks.values(), marks.keys(), columns=len(marks))
    return Picture("Sites and tracks", caption, figure)


def _draw_ground(axes: Axes, ground: Ground) -> None:
    """Tint each cell's area, more strongly along its borders, and grey what no ray reaches."""
    owners = ground.owners
    around = np.pad(owners, 1, mode="edge")
    beside = np.stack([around[2:, 1:-1], around[1:-1, 2:]])
    tints = np.where(((beside != owners) & (beside >= 0)).any(axis=0), _BORDER_TINT, _TINT)
    inks = np.array([to_rgb(colour(cell)) for cell in range(10)])[owners % 10]
    pixels = 1 - tints[..., None] * (1 - inks)
    for owner, grey in _GREYS.items():
        pixels[owners == owner] = to_rgb(grey)
    axes.imshow(pixels, origin="lower", extent=ground.extent_m, interpolation="nearest", zorder=0)


def _draw_lines(axes: Axes, rows: Columns, width: float) -> None:
    """Draw the true tracks, with each step in the colour of the cell that it leaves.

    All tracks of one colour are a single line, broken by NaN between users and at absences.
    """
    places, steps = _places(rows), np.flatnonzero(rows["joined"][1:])
    for each in group_rows(rows["cell"][steps] % 10):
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
    """Draw the user with the median location error, around its first handover if it has one."""
    rows = tracks.rows
    sensed = select_rows(rows, np.isfinite(rows["sensed_x_m"]))
    errors = np.hypot(*(_places(sensed, "sensed_") - _places(sensed)).T)
    by_error = sorted(group_rows(sensed["user_id"]), key=lambda each: errors[each].mean())
    user = sensed["user_id"][by_error[len(by_error) // 2][0]]
    one = select_rows(rows, rows["user_id"] == user)
    of_note = one["handed_over"] if one["handed_over"].any() else np.isfinite(one["sensed_x_m"])
    middle = of_note.argmax()
    spells = (~one["joined"]).cumsum()
    unbroken = np.flatnonzero(spells == spells[middle])
    one = select_rows(one, unbroken[unbroken >= middle - _CLOSE_UP_ROWS // 2][:_CLOSE_UP_ROWS])
    true, found = _places(one), _places(one, "sensed_")
    _draw_lines(axes, one, 2.2)
    axes.plot(*true[-1], "o", color=colour(one["cell"][-1]), markersize=5)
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
    title(axes, f"Close-up: user {name[:11]}{'…' * (len(name) > 11)}, {_span(one)}")


def draw_beams(
    sites: list[Site], users: Columns, beams: dict[str, Any], torus: Torus | None = None
) -> Picture:
    """Draw one epoch's beams from above, and the first few cells' gains against the angle.

    The view from above is left out if `users` lacks that epoch.

    `users` are the rows of the `Tracks`. `beams` is the contents of `beams.json`, in which at least
    one cell has beams. With a `torus`, a user is drawn at its image that is nearest to its cell.
    """
    sending = [cell for cell, sent in enumerate(beams["cells"]) if np.size(sent["real"])]
    figure, detailed = new_figure(6.4), sending[:_CELLS_IN_DETAIL]
    served = select_rows(users, (users["epoch"] == beams["epoch"]) & (users["scheduled"] == 1))
    plan = panel(figure, 0.9, 5.15, right=5.5) if len(served["epoch"]) else None
    pitch, array_rows = 5.5 / len(detailed), beams.get("array_rows", 1)
    marks: dict[str, Any] = {}
    for cell in sending:
        site, sent, own = sites[cell], beams["cells"][cell], _places(served)[served["cell"] == cell]
        own = own if torus is None else torus.nearest_images(own, site.position)
        gains = _array_gains(site, sent, own, array_rows)
        if plan and len(own):
            lobes = [_lobes(site, gains, own)]  # `fill` would find their extent point by point
            plan.add_collection(PolyCollection(lobes, color=colour(cell), alpha=0.3, linewidth=0.5))
            plan.plot(*own.T, "o", color=colour(cell), markersize=4 if len(sites) < 8 else 2)
        if cell in detailed:
            bottom = 6.4 - pitch * (detailed.index(cell) + 1)
            axes = panel(figure, bottom, pitch - 0.35, left=6.35 if plan else LEFT)
            _draw_gains(axes, cell, gains, site.range_and_sine(own)[1], sent["neighbour_sines"])
            axes.tick_params(labelbottom=cell == detailed[-1])
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                marks.setdefault(label, handle)
    axes.set_xlabel("Angle from the direction that the array faces [°]")
    legend_below(figure, marks.values(), marks.keys(), columns=3)
    caption = f"Where the base stations sent their power in epoch {beams['epoch']}. "
    if plan:
        _draw_sites(plan, sites)
        title(plan, f"Beams and scheduled users, epoch {beams['epoch']}")
        caption += (
            "Left: a shape reaches further in the directions that got more, and the dots are the "
            "users being served. Right: "
        )
    caption += (
        f"{'t' if plan else 'T'}he gain in each direction, with a faint line for each user's beam. "
        "0 dB is one antenna at full power, and the antennas' own pattern is left out."
    )
    if any(len(beams["cells"][cell]["neighbour_sines"]) for cell in detailed):
        caption += (
            " Power sent towards a × interferes with a user of another cell, so low is good "
            "there. Such a path may be a reflection, and need not point at that user."
        )
    if array_rows > 1:
        caption += " An antenna panel is shown at " + (
            "the median elevation of its scheduled users." if plan else "the elevation it faces."
        )
    if len(sending) > len(detailed):
        caption += f" Gains are shown for the first {len(detailed)} of {len(sending)} cells."
    return Picture("Beams", caption, figure)


def _array_gains(site: Site, sent: dict[str, Any], own: Floats, array_rows: int) -> Floats:
    """Return the linear gain N·|aᴴv|² of each beam v at each of `_ANGLES_DEG`, `[angles, beams]`.

    N is the number of antennas, and a the unit-norm steering vector. A panel of several rows is
    cut at the median elevation of its scheduled users, who are at `own`, `[users, 2]`, in metres.
    """
    weights = np.array(sent["real"]) + 1j * np.array(sent["imag"])
    up = np.median(site.range_and_direction(own)[1][:, 2]) if len(own) else 0.0
    directions = np.column_stack([np.sin(np.radians(_ANGLES_DEG)), np.full(len(_ANGLES_DEG), up)])
    steering = Panel(len(weights), array_rows).steering(directions)
    gains: Floats = np.abs(steering.conj() @ weights) ** 2 * len(weights)
    return gains


def _lobes(site: Site, gains: Floats, own: Floats) -> Floats:
    """Return the outline of a site's field pattern on the ground, `[angles, 2]`, in metres.

    Its peak reaches 60 % of the way to the furthest of the users at `own`.
    """
    total, angles = gains.sum(axis=1), np.radians(_ANGLES_DEG)
    reach = 0.6 * site.range_and_sine(own)[0].max() * np.sqrt(total / max(total.max(), 1e-12))
    rays = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ site.axes
    outline: Floats = site.position + rays * reach[:, None]
    return outline


def _draw_gains(
    axes: Axes, cell: int, gains: Floats, own_sines: Floats, neighbour_sines: list[float]
) -> None:
    """Draw a cell's `gains`, `[angles, beams]`, and mark the directions of any users."""
    total, shade = gains.sum(axis=1), colour(cell)
    levels_db = 10 * np.log10(np.maximum(np.column_stack([total, gains]), 1e-9))
    top = 10 * np.log10(max(total.max(), 1)) + 4
    # All single beams are one line, broken by NaN, which is quicker to draw than many.
    singles = np.vstack([levels_db[:, 1:], np.full(gains.shape[1], np.nan)]).T.ravel()
    angles = np.resize(np.append(_ANGLES_DEG, np.nan), len(singles))
    axes.plot(angles, singles, color=shade, lw=0.4, alpha=0.35)
    axes.plot(_ANGLES_DEG, levels_db[:, 0], color=shade, label="all beams together")
    theirs = "strongest path to a neighbour's scheduled user"
    for sines, level, marker, ink, label in (
        (own_sines, top - 1.5, "v", shade, "own scheduled user"),
        (np.array(neighbour_sines), top - _DEPTH_DB + 1.5, "x", "black", theirs),
    ):
        if len(sines):
            at = np.degrees(np.arcsin(sines))
            axes.plot(at, np.full_like(at, level), marker, color=ink, ms=4, label=label)
    axes.set(
        xlim=(-90, 90),
        ylim=(top - _DEPTH_DB, top),
        ylabel="Array gain [dB]",
        xticks=range(-90, 91, 30),
    )
    axes.locator_params("y", nbins=3, steps=[1, 10])
    title(axes, f"Cell {cell}", pad=3)


def _span(rows: Columns) -> str:
    """Return the epochs that `rows` cover, in words."""
    first, last = rows["epoch"].min(), rows["epoch"].max()
    return f"epochs {first}–{last}" if last > first else f"epoch {first}"


def _places(rows: Columns, kind: str = "") -> Floats:
    """Return the true locations, `[rows, 2]` in metres, or with `kind="sensed_"` the sensed."""
    return np.column_stack([rows[f"{kind}x_m"], rows[f"{kind}y_m"]])


def _draw_sites(axes: Axes, sites: list[Site]) -> None:
    """Mark and number the sites, and make the axes a map in metres."""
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
