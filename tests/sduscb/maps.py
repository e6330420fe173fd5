"""A small map with random paths."""

import numpy as np

from ckm_builder.fitting.codebook import dft_patterns
from sduscb.ckm import ChannelMap, MapHeader, cell_keys
from sduscb.geometry import Site
from sduscb.panel import Panel

SITE = Site(10, -20, 0, 30)


def small_map(places):
    keys = np.unique(cell_keys(np.array(places, float), 1.0))
    rng, codebook = np.random.default_rng(0), dft_patterns(Panel(8), 16, angle_bins=90)
    header = MapHeader(
        site=SITE,
        antennas=8,
        grid_m=1,
        fill_m=3,
        pool_m=1,
        pool_sweeps=4,
        noise_floor=0.1,
        carrier_ghz=30,
    )
    bins = rng.integers(0, 90, (len(keys), 3), np.uint16)
    powers = rng.uniform(1, 5, (len(keys), 3)).astype(np.float32)
    return ChannelMap(header, keys, bins, powers, np.ones(len(keys), np.float32), **vars(codebook))
