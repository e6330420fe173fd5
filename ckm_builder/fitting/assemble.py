"""Recover each grid cell's paths from its mean RSRP, and put the cells together as a map."""

from collections.abc import Iterable

import numpy as np

from ckm_builder.fitting.codebook import Codebook
from ckm_builder.fitting.ols import recover_paths
from sduscb.ckm import ChannelMap, MapHeader, Singles
from sduscb.geometry import Indices

Cells = tuple[Indices, Singles, Singles]  # keys; mean RSRP with its noise, [cells, beams]; sweeps behind each


def assemble(cells: Iterable[Cells], header: MapHeader, codebook: Codebook, paths: int) -> ChannelMap:
    """The map of `cells`, which come in chunks and in any order."""
    parts = [
        (keys, *recover_paths(rsrp - np.float32(header.noise_floor), codebook.patterns, paths), sweeps)
        for keys, rsrp, sweeps in cells
    ]
    keys, bins, powers, sweeps = (np.concatenate(column) for column in zip(*parts, strict=True))
    keys, order = np.unique(keys, return_index=True)
    return ChannelMap(header, keys, bins[order], powers[order], sweeps[order], **vars(codebook))


def predict(channel_map: ChannelMap, rows: Indices) -> Singles:
    """The RSRP of each beam, noise floor included, `[rows, beams]`, for rows from `ChannelMap.locate`.

    Off the map, the median power is spread evenly over all angles.
    """
    patterns = channel_map.patterns.T
    rsrp: Singles = (channel_map.powers[rows, None] @ patterns[channel_map.bins[rows]])[:, 0]
    rsrp[rows < 0] = channel_map.median_power * patterns.mean(axis=0)
    return rsrp + np.float32(channel_map.header.noise_floor)
