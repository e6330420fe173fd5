"""The schemes' figures against a swept value, as curves and as text."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orchestrator.studies.measures import Measure
from orchestrator.studies.output import legend_below
from orchestrator.studies.reproduce.drawing import COLOURS
from sduscb.geometry import Floats

SILENT = "pwmmse", "pwmmse-aware", "static-map"
SCHEMES = *SILENT, "sd-uscb", "cwmmse"
Panels = Sequence[tuple[Measure, pd.DataFrame, str]]  # each with its rows, and words for its title


def best_silent(figures: Mapping[str, Floats]) -> tuple[str, Floats]:
    """Return the silent scheme with the highest mean over the seeds, and its `figures`.

    Example:
        >>> best_silent({"pwmmse": np.array([1.0, 4]), "static-map": np.array([2.0, 2])})[0]
        'pwmmse'
    """
    return max(figures.items(), key=lambda each: each[1].mean())


class Sweep(NamedTuple):
    """What an experiment varies: its column, its axis's label, and what `doubtful_runs` means."""

    column: str
    label: str
    doubt: str


def draw_curves(title: str, sweep: Sweep, panels: Panels) -> Figure:
    """Draw a row for each of `panels`, with a column for each channel and a curve a scheme."""
    first = panels[0][1]
    channels, values = first["channel"].unique(), first[sweep.column].unique()
    figure = Figure(figsize=(3.4 + 3.8 * len(channels), 7), layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(len(panels), len(channels), squeeze=False, sharex=True)
    for line, (measure, table, remark) in zip(grid, panels, strict=True):
        for axes, channel in zip(line, channels, strict=True):
            for scheme, rows in table[table["channel"] == channel].groupby("scheme", sort=False):
                _draw_curve(axes, rows, sweep.column, measure, str(scheme))
            axes.set(title=f"{channel} {remark}".strip(), ylabel=measure.label, xscale="log")
            axes.set_ylim(0, 104 if measure.unit == "%" else None)
            axes.set_xticks(values, [f"{each:,g}" for each in values])
            axes.minorticks_off()
    for axes in grid[-1]:
        axes.set_xlabel(sweep.label)
    legend_below(figure, len(SCHEMES))
    return figure


def _draw_curve(axes: Axes, rows: pd.DataFrame, x: str, measure: Measure, scheme: str) -> None:
    """Draw one scheme's means with their intervals. A point with a doubtful run is hollow."""
    means, highs = (measure.scale * rows[measure.column(*end)] for end in ((), ("high",)))
    half, colour = np.nan_to_num(highs - means), COLOURS[scheme]
    axes.errorbar(rows[x], means, half, fmt="o-", color=colour, label=scheme, elinewidth=0.7)
    doubtful = rows["doubtful_runs"] > 0
    axes.plot(rows[x][doubtful], means[doubtful], "o", color=colour, mfc="white", zorder=3)


def in_words(sweep: Sweep, panels: Panels) -> dict[str, list[list[str]]]:
    """Return each panel of each channel as a table of text, under its title."""
    printed = {}
    for measure, table, remark in panels:
        paired = measure.column("difference") in table
        for channel, rows in table.groupby("channel", sort=False):
            lines = [[sweep.label, *SCHEMES, *["Difference"] * paired]]
            for value, group in rows.groupby(sweep.column):
                own = group.to_dict("records")
                cells = [measure.show(row) + "*" * (row["doubtful_runs"] > 0) for row in own]
                gain = measure.show_difference(own[SCHEMES.index("sd-uscb")])
                lines.append([f"{value:,g}", *cells, *[gain] * paired])
            printed[f"{channel} {remark}".strip() + f". {measure.label}"] = lines
    return printed
