"""What every experiment of `reproduce` works with, and what it hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from channel_server.models import count_transmitters
from orchestrator.results.folder import Run
from orchestrator.studies.batch import Workers, run_all
from orchestrator.studies.intervals import Interval
from orchestrator.watcher import Watcher
from sduscb.geometry import Floats
from sduscb.scenario import Scenario
from sduscb.scenario.file import load_scenario

BETTER = 1.01  # a claim that one thing beats another asks for 1 % more rate
CLOSE = 0.95  # and a claim that it comes close, for 95 % of it
RATE_LABEL = "Geometric-mean rate [bit/s/Hz]"
COLOURS = {
    "sd-uscb": "C0",
    "sd-uscb-paper": "C1",
    "cwmmse": "C2",
    "pwmmse": "C3",
    "salinr-perfect": "C4",
    "slinr": "C5",
    "sd-uscb-priced": "C9",
    "pwmmse-aware": "C6",
    "static-map": "C8",
}


@dataclass(frozen=True)
class Claim:
    text: str
    figure: str
    verdict: str


@dataclass(frozen=True)
class Finding:
    table: pd.DataFrame
    figure: Figure
    claims: list[Claim] = field(default_factory=list)


@dataclass
class Lab:
    folder: Path
    quick: bool
    seeds: list[int]
    deepmimo: str | None
    workers: Workers
    watcher: Watcher
    experiment: str = ""
    used: set[Path] = field(default_factory=set)  # the folders of all its runs
    reused: set[Path] = field(default_factory=set)  # those that an earlier command made
    warnings: dict[str, None] = field(
        default_factory=dict
    )  # of its runs, in order and without repeats

    @property
    def channels(self) -> dict[str, dict[str, Any]]:
        """The settings of each channel that the lab has, by its title."""
        city = {"A ray-traced city": {"deepmimo.folder": self.deepmimo}} if self.deepmimo else {}
        return {"The paper's channel": {}, **city}

    def scenario(self, settings: Mapping[str, Any]) -> Scenario:
        return load_scenario({"epochs": 20 if self.quick else 50}, settings, count_transmitters)

    def run(self, variants: Mapping[Any, Mapping[str, Any]]) -> dict[Any, list[Run]]:
        """Each variant's runs, one a seed."""
        scenarios = [
            self.scenario({**settings, "seed": seed})
            for settings in variants.values()
            for seed in self.seeds
        ]
        batch = run_all(scenarios, self.folder, self.workers, self.watcher, self.experiment)
        self.reused |= batch.reused - self.used
        self.used |= {run.folder for run in batch.runs}
        self.warnings |= {
            f"{self.experiment}: {each}": None
            for run in batch.runs
            for each in run.summary["warnings"]
        }
        runs = iter(batch.runs)
        return {name: [next(runs) for _ in self.seeds] for name in variants}


def rates(runs: list[Run]) -> Floats:
    return np.array([run.summary["geo_mean_rate"] for run in runs])


def rate_columns(samples: Floats) -> dict[str, float]:
    interval = Interval.of(samples)
    return {
        "geo_mean_rate_bps_hz": interval.mean,
        "low_bps_hz": interval.low,
        "high_bps_hz": interval.high,
    }


def ratio_claim(text: str, first: Floats, second: Floats, threshold: float) -> Claim:
    ratio = Interval.of_ratio(first, second)
    return Claim(text, f"ratio {ratio:.3f}; needs {threshold:g}", ratio.at_least(threshold))


def new_figure(title: str, panels: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3.4 + 3.8 * panels if panels < 3 else 12, 4.6), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def plot_rates(
    axes: Axes, rows: pd.DataFrame, x: str, label: str, colour: str, style: str = "o-"
) -> None:
    """Rows with `rate_columns`, against their column `x`."""
    half = (rows["high_bps_hz"] - rows["geo_mean_rate_bps_hz"]).fillna(0)
    axes.errorbar(
        rows[x], rows["geo_mean_rate_bps_hz"], half, fmt=style, color=colour, label=label, capsize=3
    )
    axes.set_ylabel(RATE_LABEL)


def plot_level(axes: Axes, runs: list[Run], label: str, scheme: str) -> None:
    """A dashed line at the mean rate of `runs`."""
    axes.axhline(
        rates(runs).mean(), color=COLOURS[scheme], linestyle="--", linewidth=1, label=label
    )


def pfr_by_epoch(
    title: str, results: dict[str, list[Run]], styles: Mapping[str, str]
) -> tuple[pd.DataFrame, Figure]:
    """The paper's kind of picture. It starts at epoch 5, when PFZFG has served every user."""
    figure, (axes,) = new_figure(title)
    rows = []
    for label, runs in results.items():
        by_seed = np.array([run.epochs["pfr"] for run in runs])
        intervals = [Interval.of(samples) for samples in by_seed.T]
        rows += [
            {
                "variant": label,
                "epoch": epoch,
                "pfr": each.mean,
                "pfr_low": each.low,
                "pfr_high": each.high,
            }
            for epoch, each in enumerate(intervals, 1)
        ]
        axes.plot(
            range(5, len(intervals) + 1), by_seed.mean(axis=0)[4:], styles[label], label=label
        )
    axes.set(xlabel="Epoch", ylabel=f"Accumulated PFR [Σ ln(bit/s/Hz)], mean of {len(runs)} seeds")
    axes.legend(loc="lower right")
    return pd.DataFrame(rows), figure
