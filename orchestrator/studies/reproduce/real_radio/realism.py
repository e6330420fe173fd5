"""The experiment `realism`: what SD-USCB gains as the paper's radio becomes the preset `nr`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from orchestrator.studies.glossary import over_seeds
from orchestrator.studies.intervals import Interval
from orchestrator.studies.measures import RATE, THROUGHPUT, ratio
from orchestrator.studies.output import legend_below
from orchestrator.studies.reproduce.lab import Finding, Lab
from orchestrator.studies.reproduce.real_radio.curves import SILENT, best_silent
from sduscb.scenario.presets import PRESETS

_UMI = "channel.model", "layout.site_spacing_m", "layout.min_range_m"
_FILES = "Files in place of full buffers"
# Each step adds the preset's settings that begin with one of its words.
_STEPS: dict[str, tuple[str, ...]] = {
    "The paper's radio": (),
    "10 walking users a cell, 4 served at once": (
        "users.per_cell",
        "users.speed_mps",
        "scheduling.",
    ),
    "Tilted panels and a true link budget": (
        "layout.downtilt_deg",
        *(f"radio.{name}" for name in ("tx_", "array_", "element", "power", "bandwidth", "noise")),
    ),
    "Delays and Doppler shifts over 400 MHz": ("air.",),
    "Handsets with 4 antennas": ("users.",),
    "Hybrid arrays with 8 RF chains": ("radio.",),
    "NR's link in place of Shannon's": ("link.",),
    _FILES: ("data.",),
}
_NOTES = [
    "Each row keeps the changes above it, and the last has the radio of the preset nr. The gain is "
    "in the users' geometric-mean rate, and with files in their mean throughput. It is paired by "
    f"seed, and is over the best of {', '.join(SILENT)} in that row.",
]


def steps(deepmimo: str | None) -> dict[str, dict[str, Any]]:
    """Return each step's settings by its name: on UMi, or in the city of a DeepMIMO folder."""
    preset, found = PRESETS["nr"], {}
    settings = {"deepmimo.folder": deepmimo} if deepmimo else {key: preset[key] for key in _UMI}
    for name, starts in _STEPS.items():
        added = {key: value for key, value in preset.items() if key.startswith(starts)}
        found[name] = settings = settings | added
    return found


def realism(lab: Lab) -> Finding:
    """Measure SD-USCB's gain over the best silent scheme, as each idealisation is taken away."""
    channels = {"UMi of 3GPP TR 38.901": steps(None)}
    channels |= {"A ray-traced city": steps(lab.deepmimo)} if lab.deepmimo else {}
    longer = {"epochs": 40 if lab.quick else 150}  # so that enough files arrive
    results = lab.run(
        {
            (channel, name, scheme): each | (longer if name == _FILES else {}) | {"scheme": scheme}
            for channel, by_step in channels.items()
            for name, each in by_step.items()
            for scheme in (*SILENT, "sd-uscb")
        }
    )
    rows = []
    for channel, name in ((channel, name) for channel in channels for name in _STEPS):
        measure = THROUGHPUT if name == _FILES else RATE
        best, silent = best_silent(
            {each: measure.of(results[channel, name, each]) for each in SILENT}
        )
        own = measure.of(results[channel, name, "sd-uscb"])
        rows.append(
            {"channel": channel, "step": name, "figure": measure.column(), "sd_uscb": own.mean()}
            | {"best_silent_scheme": best, "best_silent": silent.mean()}
            | ratio(own, silent).columns("gain")
        )
    table = pd.DataFrame(rows)
    notes = [*_NOTES, f"{over_seeds(len(lab.seeds))}."]
    return Finding(table, _draw(table), notes, printed=_in_words(table), explained=_NOTES)


def _draw(table: pd.DataFrame) -> Figure:
    """Draw a line for each step, with each channel's gain and its interval."""
    figure = Figure(figsize=(9, 5.2), layout="constrained")
    figure.suptitle("What SD-USCB gains as the radio becomes real")
    axes, channels = figure.subplots(), table.groupby("channel", sort=False)
    for number, (channel, rows) in enumerate(channels):
        at, gains = np.arange(len(rows)) + 0.3 * (number - (len(channels) - 1) / 2), rows["gain"]
        ends = np.nan_to_num([gains - rows["gain_low"], rows["gain_high"] - gains])
        axes.errorbar(gains, at, xerr=ends, fmt="os"[number], capsize=3, label=channel)
        for gain, right, y in zip(gains, gains + ends[1], at, strict=True):
            axes.annotate(
                f"{gain:.2f}", (right, y), (5, 0), textcoords="offset points", va="center"
            )
    axes.axvline(1, color="black", linewidth=1)
    axes.margins(x=0.1)
    axes.set_yticks(range(len(_STEPS)), _STEPS)
    axes.set(
        xlabel="SD-USCB over the best scheme that sends nothing", ylim=(len(_STEPS) - 0.5, -0.5)
    )
    legend_below(figure, 2)
    return figure


def _in_words(table: pd.DataFrame) -> dict[str, list[list[str]]]:
    """Return each channel's gains as text."""
    printed: dict[str, list[list[str]]] = {}
    for row in table.to_dict("records"):
        lines = printed.setdefault(row["channel"], [["Step", "Gain", "Best silent scheme"]])
        gain = Interval(row["gain"], row["gain_low"], row["gain_high"])
        lines.append([row["step"], f"{gain:.2f}", row["best_silent_scheme"]])
    return printed
