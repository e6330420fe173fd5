"""The figures that describe a map, and those that score it against a survey."""

from typing import Any

import numpy as np

from ckm_builder.fitting.assemble import predict
from ckm_builder.fitting.pooling import Sweeps
from sduscb.ckm import ChannelMap, cell_centres


def evaluate(channel_map: ChannelMap, sweeps: Sweeps) -> dict[str, Any]:
    """Return how well the map predicts `sweeps`, as the figures of `ckm-builder evaluate`.

    A sweep's best-beam loss is its strongest reading over its reading of the beam that the map
    predicts to be strongest, in dB. If that beam was not heard, the weakest reading stands in.

    Returns:
        - `sweeps`: how many rows were scored.
        - `measured`, `filled`, `off_map`: how many of them lie in a measured grid cell, near one,
          and beyond the map.
        - `best_beam_loss_db`, `best_beam_loss_p95_db`: the loss's mean and 95th percentile.
        - `best_beam_unheard`: how many did not hear the predicted beam.
        - `peak_power_rms_error_db`: the RMS gap between the strongest predicted power and the
          strongest reading.
    """
    rows, measured = channel_map.locate(sweeps.places)
    losses, errors, unheard = [], [], 0
    for first in range(0, len(rows), 65_536):
        some = slice(first, first + 65_536)
        predicted, rsrp = predict(channel_map, rows[some]), sweeps.rsrp[some]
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
    """Return the figures of `ckm-builder info`: the map's header, shapes and extent.

    Powers are in mW. `paths` is the most that a grid cell can hold, and `mean_paths` the mean
    number that they do.
    """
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
    """Return 10 log₁₀ of linear `powers`, a number or an array, and never less than −300 dB.

    Example:
        >>> decibels(np.array([100, 1e-7, 0])).round(6).tolist()
        [20.0, -70.0, -300.0]
    """
    return 10 * np.log10(np.maximum(powers, 1e-30), dtype=float)
