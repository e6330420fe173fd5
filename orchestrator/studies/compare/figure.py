"""Draw a comparison: curves over a numeric sweep, and bars otherwise."""

from numbers import Real
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orchestrator.charts import literal
from orchestrator.studies.compare.comparison import Comparison
from sduscb.scenario.names import short_name

_RATE = "Geometric-mean rate [bit/s/Hz]"
_LOGARITHMIC_SPAN = 50  # positive values that span this factor get a logarithmic axis


def draw_comparison(comparison: Comparison, table: pd.DataFrame, note: str) -> Figure:
    """`table` has a row a variant, and `note` names the plug-ins that all of them share."""
    numeric = [
        key
        for key, values in comparison.sweeps.items()
        if len(values) > 1 and all(map(_is_number, values))
    ]
    swept = max(numeric, key=lambda key: len(comparison.sweeps[key]), default=None)
    figure = Figure(
        figsize=(11, 5 if swept else min(2 + 0.32 * len(table), 60)), layout="constrained"
    )
    rates, differences = figure.subplots(1, 2, sharex=bool(swept), sharey=not swept)
    against = literal(f"Difference from {comparison.baseline[-45:]} [bit/s/Hz]")
    if swept:
        _draw_curves(comparison, table, swept, rates, differences)
        rates.set_ylabel(_RATE)
        differences.set_ylabel(against)
        figure.legend(
            *rates.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
        )
    else:
        _draw_bars(comparison, table, rates, differences)
        rates.set_xlabel(_RATE)
        differences.set_xlabel(against)
    seeds = len(comparison.seeds)
    rates.set_title(
        "One seed"
        if seeds == 1
        else f"Mean of {seeds} seeds{', with 95 % intervals' * bool(swept)}"
    )
    differences.set_title("One seed" if seeds == 1 else "Paired by seed, with 95 % intervals")
    if note:
        figure.suptitle(literal(note), fontsize="medium")
    return figure


def _draw_curves(
    comparison: Comparison, table: pd.DataFrame, swept: str, rates: Axes, differences: Axes
) -> None:
    others = [key for key in comparison.sweeps if key != swept]
    for number, (_, rows) in enumerate(table.groupby([*others, "scheme"], sort=False)):
        rows = rows.sort_values(swept)
        style: dict[str, Any] = {
            "fmt": "osD^"[number // 10 % 4] + "-",
            "color": f"C{number % 10}",
            "capsize": 3,
        }
        for axes, mean, high in (
            (rates, "geo_mean_rate_bps_hz", "rate_high_bps_hz"),
            (differences, "difference_bps_hz", "difference_high_bps_hz"),
        ):
            half = (rows[high] - rows[mean]).fillna(0)
            axes.errorbar(rows[swept], rows[mean], half, label=_name(rows.iloc[0], others), **style)
    values = comparison.sweeps[swept]
    for axes in (rates, differences):
        axes.set(
            xlabel=swept,
            xscale="log" if 0 < min(values) <= max(values) / _LOGARITHMIC_SPAN else "linear",
        )
        if len(values) <= 6 and axes.get_xscale() == "linear":
            axes.set_xticks(values)
    differences.axhline(0, color="black", linewidth=0.8)


def _draw_bars(comparison: Comparison, table: pd.DataFrame, rates: Axes, differences: Axes) -> None:
    rows = table.to_dict("records")
    for at, row in enumerate(rows):
        colour, mean = f"C{comparison.schemes.index(row['scheme']) % 10}", row["difference_bps_hz"]
        rates.bar_label(
            rates.barh(at, row["geo_mean_rate_bps_hz"], color=colour), fmt="%.3f", padding=3
        )
        half = 0 if len(comparison.seeds) < 2 else row["difference_high_bps_hz"] - mean
        face = "white" if row["is_baseline"] else colour
        differences.errorbar(mean, at, xerr=half, fmt="o", color=colour, capsize=4, mfc=face)
    rates.set_yticks(range(len(rows)), [_name(row, list(comparison.sweeps)) for row in rows])
    rates.invert_yaxis()
    rates.margins(x=0.15)
    differences.axvline(0, color="black", linewidth=0.8)


def _name(row: Any, keys: list[str]) -> str:
    values = (f"{key.rpartition('.')[2]} = {str(row[key])[-30:]}" for key in keys)
    return literal(", ".join([*values, short_name(row["scheme"])]))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
