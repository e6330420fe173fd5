"""Schemes × seeds × swept settings, on common random numbers."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from channel_server.models import count_transmitters
from orchestrator.charts import house_style, literal
from orchestrator.results.folder import Run
from orchestrator.studies.batch import MAX_RUNS
from orchestrator.studies.intervals import Interval
from orchestrator.studies.output import save_figure, save_table
from sduscb.errors import InputError
from sduscb.scenario import Scenario
from sduscb.scenario.file import load_scenario

_FIGURES = {
    "geo_mean_rate": "geo_mean_rate_bps_hz",
    "pfr": "pfr",
    "p5_rate": "p5_rate_bps_hz",
    "sum_rate": "sum_rate_bps_hz",
}
_MEANS = (*_FIGURES.values(), "backhaul_bytes_per_epoch")


@dataclass(frozen=True)
class Comparison:
    """With several schemes, each is set against the first at the same swept values.

    With one scheme, each swept point is set against the first point.
    """

    schemes: list[str]
    seeds: list[int]
    sweeps: dict[str, list[Any]]

    @property
    def variants(self) -> list[dict[str, Any]]:
        axes = {**self.sweeps, "scheme": self.schemes}
        return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]

    def scenarios(self, source: Path | None, overrides: Mapping[str, Any]) -> list[Scenario]:
        """By variant, then by seed."""
        if (runs := len(self.schemes) * len(self.seeds) * math.prod(map(len, self.sweeps.values()))) > MAX_RUNS:
            raise InputError(f"this comparison has {runs:,} runs, and the limit is {MAX_RUNS:,}")
        return [
            load_scenario(source, {**overrides, **variant, "seed": seed}, count_transmitters)
            for variant in self.variants
            for seed in self.seeds
        ]

    def tabulate(self, runs: list[Run]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row a run, and a row a variant."""
        count, by_run, by_variant = len(self.seeds), [], list[dict[str, Any]]()
        groups = [runs[first : first + count] for first in range(0, len(runs), count)]
        for number, (variant, group) in enumerate(zip(self.variants, groups, strict=True)):
            labels = {
                key: str(value) if isinstance(value, list) else "none" if value is None else value
                for key, value in variant.items()
            }
            rows: list[dict[str, Any]] = [
                {
                    **labels,
                    "seed": run.summary["seed"],
                    **{column: run.summary[key] for key, column in _FIGURES.items()},
                    "backhaul_bytes_per_epoch": run.summary["backhaul"]["wire_bytes_per_epoch"],
                    "run": run.folder.name,
                }
                for run in group
            ]
            by_run += rows
            base = number - number % len(self.schemes) if len(self.schemes) > 1 else 0
            own, other = (pd.Series([run.summary["geo_mean_rate"] for run in each]) for each in (group, groups[base]))
            difference = Interval.of(own - other)
            by_variant.append(
                {
                    **labels,
                    "seeds": count,
                    **{name: fmean(row[name] for row in rows) for name in _MEANS},
                    "is_baseline": number == base,
                    "ratio": own.mean() / other.mean(),
                    "difference_bps_hz": difference.mean,
                    "difference_low_bps_hz": difference.low,
                    "difference_high_bps_hz": difference.high,
                }
            )
        return pd.DataFrame(by_run), pd.DataFrame(by_variant)

    def write(self, runs: list[Run], folder: Path) -> list[list[str]]:
        """Save the tables and the plot. Returns the terminal's table, with its header."""
        by_run, by_variant = self.tabulate(runs)
        save_table(by_run, folder / "runs.csv")
        save_table(by_variant, folder / "compare.csv")
        with house_style():
            save_figure(self._draw(by_variant), folder / "compare")
        table = [
            [
                *self.sweeps,
                "Scheme",
                "Rate [bit/s/Hz]",
                "Ratio",
                "Difference [95 %]",
                "5th pct.",
                "Backhaul [B/epoch]",
            ]
        ]
        for row in by_variant.to_dict("records"):
            difference = Interval(row["difference_bps_hz"], row["difference_low_bps_hz"], row["difference_high_bps_hz"])
            table.append(
                [
                    *(str(row[key]) for key in (*self.sweeps, "scheme")),
                    f"{row['geo_mean_rate_bps_hz']:.3f}",
                    f"{row['ratio']:.3f}",
                    "baseline" if row["is_baseline"] else f"{difference:+.3f}",
                    f"{row['p5_rate_bps_hz']:.3f}",
                    f"{row['backhaul_bytes_per_epoch']:,.0f}",
                ]
            )
        return table

    def _draw(self, table: pd.DataFrame) -> Figure:
        figure = Figure(figsize=(11, min(1.8 + 0.32 * len(table), 60)), layout="constrained")
        rates, differences = figure.subplots(1, 2, sharey=True)
        labels = []
        for at, row in enumerate(table.to_dict("records")):
            colour, mean = f"C{self.schemes.index(row['scheme'])}", row["difference_bps_hz"]
            rates.bar_label(rates.barh(at, row["geo_mean_rate_bps_hz"], color=colour), fmt="%.3f", padding=3)
            half = 0 if len(self.seeds) < 2 else row["difference_high_bps_hz"] - mean
            differences.errorbar(
                mean,
                at,
                xerr=half,
                fmt="o",
                color=colour,
                capsize=4,
                mfc="white" if row["is_baseline"] else colour,
            )
            labels.append(
                literal(
                    ", ".join(
                        [
                            *(f"{key.rpartition('.')[2]} = {str(row[key])[-30:]}" for key in self.sweeps),
                            row["scheme"],
                        ]
                    )
                )
            )
        rates.set_yticks(range(len(labels)), labels)
        rates.invert_yaxis()
        rates.margins(x=0.15)
        rates.set(
            xlabel="Geometric-mean rate [bit/s/Hz]",
            title=f"Mean of {len(self.seeds)} seed{'s' * (len(self.seeds) > 1)}",
        )
        differences.axvline(0, color="black", linewidth=0.8)
        differences.set(
            xlabel="Difference from the baseline (hollow) [bit/s/Hz]",
            title="Paired by seed, with 95 % intervals",
        )
        return figure
