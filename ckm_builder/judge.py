"""Figures by which to judge a map."""

from typing import Any

import numpy as np

from ckm_builder.fitting.assemble import predict
from ckm_builder.fitting.pooling import Sweeps
from sduscb.ckm import ChannelMap, cell_centres


def evaluate(channel_map: ChannelMap, sweeps: Sweeps) -> dict[str, Any]:
    """How well the map predicts `sweeps`. A predicted beam that was not heard gets the weakest reading."""
    rows, measured = channel_map.locate(sweeps.places)
    losses, errors, unheard = [], [], 0
    for first in range(0, len(rows), 65_536):
        predicted, rsrp = (
            predict(channel_map, rows[first : first + 65_536]),
            sweeps.rsrp[first : first + 65_536],
        )
        got = rsrp[np.arange(len(rsrp)), predicted.argmax(axis=1)]
        unheard += int(np.isnan(got).sum())
        best = decibels(np.nanmax(rsrp, axis=1))
        losses.append(best - decibels(np.where(np.isnan(got), np.nanmin(rsrp, axis=1), got)))
        errors.append(decibels(predicted.max(axis=1)) - best)
    loss, error = np.concatenate(losses), np.concatenate(errors)
    return {
        "sweeps": len(rows),
        "measured": int(measured.sum()),
        "filled": int(((rows >= 0) & ~measured).sum()),
        "off_map": int((rows < 0).sum()),
        "best_beam_loss_db": float(loss.mean()),
        "best_beam_loss_p95_db": float(np.percentile(loss, 95)),
        "best_beam_unheard": unheard,
        "peak_power_rms_error_db": float(np.sqrt((error**2).mean())),
    }


def describe(channel_map: ChannelMap) -> dict[str, Any]:
    centres = cell_centres(channel_map.keys, channel_map.header.grid_m)
    return {
        "format_version": channel_map.format_version,
        **channel_map.header.model_dump(),
        "beams": len(channel_map.patterns),
        "angle_bins": len(channel_map.angles_deg),
        "paths": channel_map.bins.shape[1],
        "mean_paths": np.count_nonzero(channel_map.powers) / len(centres),
        "measured_cells": len(centres),
        "x_range_m": [round(float(centres[:, 0].min()), 3), round(float(centres[:, 0].max()), 3)],
        "y_range_m": [round(float(centres[:, 1].min()), 3), round(float(centres[:, 1].max()), 3)],
        "median_power": channel_map.median_power,
        "median_sweeps": float(np.median(channel_map.sweeps)),
    }


def decibels(powers: Any) -> Any:
    return 10 * np.log10(np.maximum(powers, 1e-30), dtype=float)
