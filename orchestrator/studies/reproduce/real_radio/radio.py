"""The experiment `radio`: the rates on the way from the paper's radio to one that can be built."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from orchestrator.studies.glossary import RATE_LABEL
from orchestrator.studies.intervals import Interval
from orchestrator.studies.output import legend_below
from orchestrator.studies.reproduce.drawing import COLOURS, new_figure, rate_notes
from orchestrator.studies.reproduce.lab import Finding, Lab, rate_columns, rates
from orchestrator.studies.reproduce.real_radio.band import WIDEBAND, channels_at_flat_noise
from orchestrator.studies.reproduce.real_radio.curves import best_silent
from sduscb.geometry import Floats

_SILENT = "pwmmse-aware", "static-map"
_SCHEMES = *_SILENT, "sd-uscb", "sd-uscb-priced", "cwmmse"
_HANDSETS = {"users.antennas": 4, "users.element": "tr38802"}
_FOUR_USERS = WIDEBAND | {"scheduling.max_users": 4}
_DIGITAL = "At most 4 users"
_RADIOS: dict[str, dict[str, Any]] = {
    "Flat and still": {},
    "Beams for the band's centre": WIDEBAND | {"air.sounded_subbands": 1},
    "Beams for 4 subbands": WIDEBAND | {"air.sounded_subbands": 4},
    "Beams for 16 subbands": WIDEBAND,
    "Handsets": WIDEBAND | _HANDSETS,
    _DIGITAL: _FOUR_USERS,
    "4 users, 8 RF chains": _FOUR_USERS | {"radio.rf_chains": 8},
    "4 users, 4 RF chains": _FOUR_USERS | {"radio.rf_chains": 4},
    "Handsets, 4 users, 8 RF chains": _FOUR_USERS | _HANDSETS | {"radio.rf_chains": 8},
}
_HYBRID = "4 users, 8 RF chains", "4 users, 4 RF chains"
_NOTES = [
    "All but the flat radio have 400 MHz, 16 subbands and 8 instants. All have uniform phases and "
    "the default scenario's noise. A handset has 4 antennas with the element of 3GPP TR 38.802.",
    "Gain: the rate of sd-uscb over that of the better of pwmmse-aware and static-map, paired by "
    "seed.",
]


def radio(lab: Lab) -> Finding:
    """Measure the schemes' rates with a wideband channel, handsets and hybrid arrays."""
    results = lab.run(
        {
            (channel, name, scheme): world | each | {"channel.phases": "uniform", "scheme": scheme}
            for channel, world in channels_at_flat_noise(lab).items()
            for name, each in _RADIOS.items()
            for scheme in _SCHEMES
        }
    )
    found: dict[tuple[str, str, str], Floats] = {key: rates(runs) for key, runs in results.items()}
    rows = []
    for (channel, name, scheme), own in found.items():
        _, silent = best_silent({each: found[channel, name, each] for each in _SILENT})
        digital = found[channel, _DIGITAL, scheme] if name in _HYBRID else own * np.nan
        rows.append(
            {"channel": channel, "radio": name, "scheme": scheme}
            | rate_columns(own)
            | Interval.of_ratio(own, silent).columns("gain")
            | Interval.of_ratio(own, digital).columns("share_of_digital")
        )
    table = pd.DataFrame(rows)
    notes = [_NOTES[0], *rate_notes(lab, _SCHEMES)]
    return Finding(table, _draw(table), notes, printed=_in_words(table), explained=_NOTES)


def _draw(table: pd.DataFrame) -> Figure:
    """Draw a panel for each channel, with a line for each radio and a point for each scheme."""
    figure, panels = new_figure(
        "Rate with a wide band, handsets and hybrid arrays", table["channel"].nunique()
    )
    figure.set_figheight(6)
    for axes, (title, rows) in zip(panels, table.groupby("channel", sort=False), strict=True):
        for number, scheme in enumerate(_SCHEMES):
            own = rows[rows["scheme"] == scheme]
            means, at = own["geo_mean_rate_bps_hz"], np.arange(len(own)) + 0.15 * (number - 2)
            half = (own["high_bps_hz"] - means).fillna(0)
            axes.barh(at, means, 0.15, xerr=half, color=COLOURS[scheme], label=scheme)
        axes.set(title=str(title), xlabel=RATE_LABEL, ylim=(len(_RADIOS) - 0.5, -0.5))
        axes.set_yticks(range(len(_RADIOS)), _RADIOS)
        axes.tick_params(labelleft=axes is panels[0])
    legend_below(figure, 5)
    return figure


def _in_words(table: pd.DataFrame) -> dict[str, list[list[str]]]:
    """Return each channel's rates, and the shares that its hybrid arrays keep, as text."""

    def interval(row: Any, name: str) -> str:
        return f"{Interval(row[name], row[f'{name}_low'], row[f'{name}_high']):.3f}"

    printed = {}
    for channel, rows in table.groupby("channel", sort=False):
        lines, kept = [["Radio", *_SCHEMES, "Gain"]], [["Radio", *_SCHEMES]]
        for name in _RADIOS:
            own = rows[rows["radio"] == name].to_dict("records")
            gain = interval(own[_SCHEMES.index("sd-uscb")], "gain")
            lines.append([name, *(f"{row['geo_mean_rate_bps_hz']:.3f}" for row in own), gain])
            if name in _HYBRID:
                kept.append([name, *(interval(row, "share_of_digital") for row in own)])
        printed[f"{channel}, geometric-mean rate [bit/s/Hz]"] = lines
        printed[f"{channel}, share of the digital array's rate"] = kept
    return printed
