"""Recover each grid cell's paths from its mean RSRP, and put the cells together as a map."""

from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ckm_builder.fitting.codebook import Codebook
from ckm_builder.fitting.ols import recover_paths
from sduscb.ckm import Bins, ChannelMap, MapHeader, Singles
from sduscb.geometry import Indices

Cells = tuple[
    Indices, Singles, Singles
]  # keys; mean RSRP with its noise, [cells, beams]; sweeps behind each
_Recovered = tuple[
    Indices, Bins, Singles, Singles
]  # keys; angle bins and powers, [cells, paths]; sweeps


def assemble(
    cells: Iterable[Cells], header: MapHeader, codebook: Codebook, paths: int, threads: int = 1
) -> ChannelMap:
    """The map of `cells`, which come in chunks and in any order, with at most `paths` paths in each.

    `threads` chunks are recovered at once. The map does not depend on that number.
    """
    floor = np.float32(header.noise_floor)

    def recover(keys: Indices, rsrp: Singles, sweeps: Singles) -> _Recovered:
        noise = _noise_deviation(rsrp, floor, sweeps) if header.supported_paths else None
        return keys, *recover_paths(rsrp - floor, codebook.patterns, paths, noise), sweeps

    if threads == 1:
        parts = [recover(*chunk) for chunk in cells]
    else:
        with ThreadPoolExecutor(threads) as pool:
            begun: list[Future[_Recovered]] = []
            for chunk in cells:
                begun.append(pool.submit(recover, *chunk))
                if len(begun) > threads:  # so that waiting chunks do not fill the memory
                    begun[-1 - threads].result()
            parts = [each.result() for each in begun]
    keys, bins, powers, sweeps = (np.concatenate(column) for column in zip(*parts, strict=True))
    keys, order = np.unique(keys, return_index=True)
    return ChannelMap(header, keys, bins[order], powers[order], sweeps[order], **vars(codebook))


def _noise_deviation(rsrp: Singles, floor: np.float32, sweeps: Singles) -> Singles:
    """The standard deviation of a mean reading that holds no path, `[cells]`.

    One sample of noise power is exponential, so the mean of T deviates by floor / √T. A receiver that averages within
    a reading has a steadier floor. That shows in the weaker beams: the lowest sixth ends about one deviation below
    the median, and twice that gap is taken as a bound.
    """
    ordered, beams = np.sort(rsrp, axis=1), rsrp.shape[1]  # beams that were not heard come last
    bound = 2 * (ordered[:, beams // 2] - ordered[:, beams // 6])
    deviation: Singles = np.fmin(floor / np.sqrt(np.maximum(sweeps, 1)), bound)
    return deviation


def predict(channel_map: ChannelMap, rows: Indices) -> Singles:
    """The RSRP of each beam, noise floor included, `[rows, beams]`, for rows from `ChannelMap.locate`.

    Off the map, the median power is spread evenly over all angles.
    """
    patterns = channel_map.patterns.T
    rsrp: Singles = (channel_map.powers[rows, None] @ patterns[channel_map.bins[rows]])[:, 0]
    rsrp[rows < 0] = channel_map.median_power * patterns.mean(axis=0)
    return rsrp + np.float32(channel_map.header.noise_floor)
