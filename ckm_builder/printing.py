"""What the commands print about a map: its summary, its figures and its predictions."""

import json
import math
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

from ckm_builder.fitting.assemble import predict
from sduscb.ckm import ChannelMap
from sduscb.geometry import Floats

_UNITS = {  # of the figures whose names do not give one
    "noise_floor": "mW",
    "median_power": "mW",
    "site_lat_lon": "deg",
    "measured": "sweeps",
    "filled": "sweeps",
    "off_map": "sweeps",
    "best_beam_unheard": "sweeps",
}


def print_written(channel_map: ChannelMap, out: Path) -> None:
    """Say that the map was written to `out`, and sum it up in one line."""
    header = channel_map.header
    floor = f"{10 * math.log10(header.noise_floor):.1f} dBm" if header.noise_floor else "0 mW"
    rows = f" in {header.array_rows} rows" * (header.array_rows > 1)
    click.echo(
        f"Wrote {out}: {len(channel_map.keys):,} measured cells of {header.grid_m:g} m, filled to "
        f"{header.fill_m:g} m, for {header.antennas} antennas{rows}, with a noise floor of "
        f"{floor}."
    )


def print_figures(figures: dict[str, Any], as_json: bool) -> None:
    """Print named figures as JSON, or else one a line with its unit.

    Example:
        >>> print_figures({"grid_m": 0.4, "noise_floor": 1e-9}, as_json=False)
        grid_m                    0.4
        noise_floor               1e-09 mW
    """
    if as_json:
        click.echo(json.dumps(figures, indent=2))
        return
    for name, value in figures.items():
        unit = f" {_UNITS[name]}" if name in _UNITS and value is not None else ""
        text = format(value, ".4g") if isinstance(value, float) else json.dumps(value)
        click.echo(f"{name:<26}{text}{unit}")


def print_predictions(channel_map: ChannelMap, places: Floats) -> None:
    """Print as CSV each beam's predicted RSRP, in mW, at `places`, `[rows, 2]` in metres."""
    rows, measured = channel_map.locate(places)
    beams = [f"beam_{beam:02d}" for beam in range(len(channel_map.patterns))]
    line = "%.3f,%.3f,%s" + ",%.6g" * len(beams) + "\n"
    statuses = np.where(measured, "measured", np.where(rows >= 0, "filled", "off_map"))
    sys.stdout.write(",".join(["x_m", "y_m", "status", *beams]) + "\n")
    for first in range(0, len(rows), 4096):
        some = slice(first, first + 4096)
        predicted = predict(channel_map, rows[some]).tolist()
        for place, status, rsrp in zip(places[some], statuses[some], predicted, strict=True):
            sys.stdout.write(line % (*place, status, *rsrp))
