"""Schemes × seeds × swept settings, on common random numbers, and the tables that compare them."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import pandas as pd

from orchestrator.results.headline import algorithms_used
from orchestrator.studies.batch import MAX_RUNS, Batch
from orchestrator.studies.intervals import Interval
from sduscb.errors import InputError

_FIGURES = {
    "geo_mean_rate": "geo_mean_rate_bps_hz",
    "pfr": "pfr",
    "p5_rate": "p5_rate_bps_hz",
    "sum_rate": "sum_rate_bps_hz",
}
_MBPS = ("geo_mean_rate_mbps", "p5_rate_mbps", "sum_rate_mbps")
_MEANS = (*_FIGURES.values(), "backhaul_bytes_per_epoch")


@dataclass(frozen=True)
class Comparison:
    """With several schemes, each is set against the first at the same swept values.

    With one scheme, each swept point is set against the first point.
    """

    schemes: list[str]
    seeds: list[int]
    sweeps: dict[str, list[Any]]

    @classmethod
    def of(
        cls, schemes: Iterable[str], seeds: Iterable[int], sweeps: Mapping[str, list[Any]]
    ) -> "Comparison":
        """Without repeats, which would narrow the intervals. Raises InputError."""
        plain = {
            key: [each.tolist() if hasattr(each, "tolist") else each for each in values]
            for key, values in sweeps.items()
        }
        made = cls(
            list(dict.fromkeys(str(name).strip() for name in schemes)),
            list(dict.fromkeys(itertools.islice(seeds, MAX_RUNS + 1))),
            plain,
        )
        if not sweeps.keys().isdisjoint(("seed", "scheme")):
            raise InputError("seeds and schemes are not swept; they have their own arguments")
        if not (runs := len(made.schemes) * len(made.seeds) * math.prod(map(len, plain.values()))):
            raise InputError("a comparison needs a scheme, a seed, and a value for each swept key")
        if runs > MAX_RUNS:
            raise InputError(
                f"this comparison has {runs:,} runs or more, and the limit is {MAX_RUNS:,}"
            )
        return made

    @property
    def variants(self) -> list[dict[str, Any]]:
        axes = {**self.sweeps, "scheme": self.schemes}
        return [
            dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())
        ]

    def settings(self) -> list[dict[str, Any]]:
        """Each run's own settings: by variant, then by seed."""
        return [{**variant, "seed": seed} for variant in self.variants for seed in self.seeds]

    @property
    def baseline(self) -> str:
        """What every ratio and difference is taken against."""
        if len(self.schemes) > 1 or not self.sweeps:
            return self.schemes[0]
        return ", ".join(f"{key} = {_label(values[0])}" for key, values in self.sweeps.items())

    def tabulate(self, batch: Batch) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row a run, and a row a variant."""
        count, by_run, by_variant = len(self.seeds), [], list[dict[str, Any]]()
        groups = [batch.runs[first : first + count] for first in range(0, len(batch.runs), count)]
        for number, (variant, group) in enumerate(zip(self.variants, groups, strict=True)):
            labels = {key: _label(value) for key, value in variant.items()}
            rows: list[dict[str, Any]] = [
                {
                    **labels,
                    "seed": run.summary["seed"],
                    **{column: run.summary[key] for key, column in _FIGURES.items()},
                    "backhaul_bytes_per_epoch": run.summary["backhaul"]["wire_bytes_per_epoch"],
                    "run": run.folder.name,
                    "reused": run.folder in batch.reused,
                    **{
                        key: math.nan if run.summary[key] is None else run.summary[key]
                        for key in _MBPS
                    },
                }
                for run in group
            ]
            by_run += rows
            base = number - number % len(self.schemes) if len(self.schemes) > 1 else 0
            own, other = (
                pd.Series([run.summary["geo_mean_rate"] for run in each])
                for each in (group, groups[base])
            )
            rate, difference = Interval.of(own), Interval.of(own - other)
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
                    "rate_low_bps_hz": rate.low,
                    "rate_high_bps_hz": rate.high,
                    **{name: fmean(row[name] for row in rows) for name in _MBPS},
                    "baseline": self.baseline,
                    "algorithms": algorithms_used(group[0].summary),
                    "reused_runs": sum(row["reused"] for row in rows),
                    "warnings": " ".join(
                        dict.fromkeys(each for run in group for each in run.summary["warnings"])
                    ),
                }
            )
        return pd.DataFrame(by_run), pd.DataFrame(by_variant)

    def in_words(self, table: pd.DataFrame) -> list[list[str]]:
        """The table of variants for the terminal, with its header."""
        against = self.baseline if len(self.schemes) > 1 else "first row"
        header = [
            "Scheme",
            "Rate [bit/s/Hz]",
            f"Ratio to {against}",
            "Difference [95 %]",
            "5th pct.",
            "Backhaul [B/epoch]",
        ]
        in_mbps = bool(table["geo_mean_rate_mbps"].notna().any())
        lines = [[*self.sweeps, *header, *["Rate [Mbit/s]"] * in_mbps]]
        for row in table.to_dict("records"):
            difference = Interval(
                row["difference_bps_hz"],
                row["difference_low_bps_hz"],
                row["difference_high_bps_hz"],
            )
            lines.append(
                [
                    *(str(row[key]) for key in (*self.sweeps, "scheme")),
                    f"{row['geo_mean_rate_bps_hz']:.3f}",
                    f"{row['ratio']:.3f}",
                    "baseline" if row["is_baseline"] else f"{difference:+.3f}",
                    f"{row['p5_rate_bps_hz']:.3f}",
                    f"{row['backhaul_bytes_per_epoch']:,.0f}",
                    *[f"{row['geo_mean_rate_mbps']:,.1f}".replace("nan", "–")] * in_mbps,
                ]
            )
        return lines


def _label(value: Any) -> Any:
    return (
        str(value) if isinstance(value, list | tuple | dict) else "none" if value is None else value
    )
