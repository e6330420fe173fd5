"""Experiments that the paper does not have. All schemes use PFZFG."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from orchestrator.results.folder import Run
from orchestrator.studies.reproduce.lab import (
    COLOURS,
    RATE_LABEL,
    Finding,
    Lab,
    new_figure,
    plot_rates,
    rate_columns,
    rates,
    ratio_claim,
)

_MAPS = ("sd-uscb", "sd-uscb-paper")
_RANKED = ("cwmmse", "salinr-perfect", *_MAPS, "pwmmse")


def backhaul_bytes(lab: Lab) -> Finding:
    results = lab.run({name: {"scheme": name} for name in _RANKED})
    sent = {
        name: np.array([run.summary["backhaul"]["wire_bytes_per_epoch"] for run in runs])
        for name, runs in results.items()
    }
    table = pd.DataFrame(
        {"scheme": name, "wire_bytes_per_epoch": sent[name].mean(), **rate_columns(rates(runs))}
        for name, runs in results.items()
    )
    figure, (axes,) = new_figure(f"Rate against measured backhaul: 3 cells, {len(lab.seeds)} seeds, 95 % intervals")
    for name, rows in table.groupby("scheme"):
        size, rate = rows["wire_bytes_per_epoch"].iloc[0], rows["geo_mean_rate_bps_hz"].iloc[0]
        if name == "salinr-perfect":
            _reference(axes, results[name], "salinr-perfect: its CSI comes from an oracle", "salinr-perfect")
        else:
            plot_rates(axes, rows, "wire_bytes_per_epoch", "", COLOURS[str(name)], "o")
            axes.annotate(
                f"{name}\n{rate:.2f} on {size:,.0f} B",
                (size, rate),
                (9, 0),
                textcoords="offset points",
                va="top" if name == "sd-uscb-paper" else "bottom",
            )
    axes.set_xscale("symlog", linthresh=100, linscale=0.6)
    axes.set(xlim=(-30, 1e6), xlabel="Backhaul on the wire, all links together [B/epoch]")
    axes.legend(loc="upper left")
    return Finding(
        table,
        figure,
        [ratio_claim("SD-USCB needs far less backhaul than CWMMSE", sent["cwmmse"], sent["sd-uscb-paper"], 10)],
    )


def location_error(lab: Lab) -> Finding:
    errors = (0.0, 2.0, 50.0) if lab.quick else (0.0, 0.3, 1.0, 2.0, 5.0, 15.0, 50.0)
    variants = {
        (name, error): {"scheme": name, "sensing.added_location_error_m": error} for name in _MAPS for error in errors
    }
    results = lab.run({**variants, ("pwmmse", 0.0): {"scheme": "pwmmse"}})
    table = pd.DataFrame(
        {
            "scheme": name,
            "added_error_m": error,
            "location_error_p50_m": np.mean([run.summary["location_error_m"]["p50"] for run in runs]),
            **rate_columns(rates(runs)),
        }
        for (name, error), runs in results.items()
    )
    figure, (axes,) = new_figure("Rate against the error of the published locations")
    for name in _MAPS:
        plot_rates(axes, table[table["scheme"] == name], "location_error_p50_m", name, COLOURS[name])
    _reference(axes, results["pwmmse", 0.0], "pwmmse: no coordination", "pwmmse")
    axes.set(xscale="log", xlabel="Measured median location error [m]")
    axes.legend()
    return Finding(table, figure)


def phases(lab: Lab) -> Finding:
    kinds, names = ("normal", "uniform"), (*_MAPS, "pwmmse")
    results = lab.run({(kind, name): {"scheme": name, "channel.phases": kind} for kind in kinds for name in names})
    table = pd.DataFrame(
        {"phases": kind, "scheme": name, **rate_columns(rates(runs))} for (kind, name), runs in results.items()
    )
    figure, panels = new_figure("The second-moment map (sd-uscb) and the paper's map, under both phase models", 2)
    for axes, kind in zip(panels, kinds, strict=True):
        _bars(axes, table[table["phases"] == kind])
        axes.set(title=f"{kind.capitalize()} phases", ylim=(0, _top(table)))
    return Finding(table, figure)


def bad_backhaul(lab: Lab) -> Finding:
    sweeps = {
        "delay_ms": ((0.0, 10.0, 150.0), (0.0, 3.0, 10.0, 30.0, 70.0, 150.0), "Emulated delay [ms]"),
        "loss": ((0.0, 0.3, 0.9), (0.0, 0.1, 0.3, 0.6, 0.9), "Probability of loss"),
        "bit_rate_mbps": (
            (0.01, 1.0, 100.0),
            (0.01, 0.1, 1.0, 10.0, 100.0),
            "Bit rate of each link [Mbit/s]",
        ),
    }
    names = ("sd-uscb", "cwmmse")
    variants = {
        (name, key, value): {"scheme": name, f"backhaul.{key}": value}
        for key, (few, many, _) in sweeps.items()
        for name in names
        for value in (few if lab.quick else many)
    }
    results = lab.run({**variants, ("pwmmse", "none", 0.0): {"scheme": "pwmmse"}})
    table = pd.DataFrame(
        {"scheme": name, "impairment": key, "value": value, **rate_columns(rates(runs))}
        for (name, key, value), runs in results.items()
    )
    figure, panels = new_figure("Rate over a bad backhaul", 3)
    for axes, (key, (_, _, label)) in zip(panels, sweeps.items(), strict=True):
        for name in names:
            plot_rates(
                axes,
                table[(table["scheme"] == name) & (table["impairment"] == key)],
                "value",
                name,
                COLOURS[name],
            )
        _reference(axes, results["pwmmse", "none", 0.0], "pwmmse: no backhaul", "pwmmse")
        axes.set(
            xlabel=label,
            xscale="log" if key == "bit_rate_mbps" else "linear",
            ylim=(0, _top(table)),
        )
    panels[0].legend(loc="lower right")
    return Finding(table, figure)


def deepmimo(lab: Lab) -> Finding:
    results = lab.run({name: {"scheme": name, "deepmimo.folder": lab.deepmimo} for name in _RANKED})
    table = pd.DataFrame({"scheme": name, **rate_columns(rates(runs))} for name, runs in results.items())
    figure, (axes,) = new_figure("The schemes on ray-traced channels")
    _bars(axes, table)
    return Finding(table, figure)


def _reference(axes: Axes, runs: list[Run], label: str, scheme: str) -> None:
    axes.axhline(rates(runs).mean(), color=COLOURS[scheme], linestyle="--", linewidth=1, label=label)


def _bars(axes: Axes, rows: pd.DataFrame) -> None:
    means = rows["geo_mean_rate_bps_hz"]
    bars = axes.bar(
        rows["scheme"],
        means,
        yerr=(rows["high_bps_hz"] - means).fillna(0),
        color=rows["scheme"].map(COLOURS),
        capsize=4,
    )
    axes.bar_label(bars, fmt="%.3f", label_type="center", color="white", weight="bold")
    axes.set_ylabel(RATE_LABEL)


def _top(table: pd.DataFrame) -> float:
    return 1.05 * float(table[["geo_mean_rate_bps_hz", "high_bps_hz"]].max().max())
