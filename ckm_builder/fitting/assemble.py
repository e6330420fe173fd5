"""Recover each grid cell's paths from its mean RSRP, and put the cells together as a map."""

from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ckm_builder.fitting.codebook import Codebook
from ckm_builder.fitting.ols import recover_paths, rsrp_of_paths
from sduscb.ckm import Bins, ChannelMap, MapHeader, Singles
from sduscb.geometry import Indices

Cells = tuple[Indices, Singles, Singles]
"""A chunk of grid cells: their keys `[cells]`, their mean RSRP in mW with its noise floor
`[cells, beams]`, and the count of sweeps behind each `[cells]`."""

Recovered = tuple[Indices, Bins, Singles, Singles]
"""A chunk of fitted grid cells: their keys, their paths' angle bins and powers, both
`[cells, paths]`, and their counts of sweeps."""


def assemble(
    cells: Iterable[Cells], header: MapHeader, codebook: Codebook, paths: int, threads: int = 1
) -> ChannelMap:
    """Recover the paths of every grid cell, by equation (35) of the paper, and return the map.

    Args:
        cells: Chunks of grid cells, in any order.
        header: The map's header. Its noise floor is subtracted from the RSRP. If it has
            `supported_paths`, a cell keeps only the paths that stand out of the noise.
        codebook: The beams that were swept.
        paths: The most paths in a cell.
        threads: How many chunks are recovered at once. The map does not depend on it.
    """

    def recover(keys: Indices, rsrp: Singles, sweeps: Singles) -> Recovered:
        return keys, *recover_cells(rsrp, sweeps, header, codebook, paths), sweeps

    if threads == 1:
        parts = [recover(*chunk) for chunk in cells]
    else:
        with ThreadPoolExecutor(threads) as pool:
            submitted: list[Future[Recovered]] = []
            for chunk in cells:
                submitted.append(pool.submit(recover, *chunk))
                if len(submitted) > threads:  # so that waiting chunks do not fill the memory
                    submitted[-1 - threads].result()
            parts = [each.result() for each in submitted]
    return put_together(parts, header, codebook)


def recover_cells(
    rsrp: Singles, sweeps: Singles, header: MapHeader, codebook: Codebook, paths: int
) -> tuple[Bins, Singles]:
    """Return the angle bins and the powers of some grid cells' paths, both `[cells, paths]`.

    `rsrp` and `sweeps` are as in `Cells`, and the other arguments are those of `assemble`.
    """
    floor = np.float32(header.noise_floor)
    noise = _noise_deviation(rsrp, floor, sweeps) if header.supported_paths else None
    return recover_paths(rsrp - floor, codebook.patterns, paths, noise, codebook.gram)


def put_together(parts: Iterable[Recovered], header: MapHeader, codebook: Codebook) -> ChannelMap:
    """Return the map of these fitted grid cells. Of a key that comes twice, the first counts."""
    keys, bins, powers, sweeps = (np.concatenate(column) for column in zip(*parts, strict=True))
    keys, order = np.unique(keys, return_index=True)
    angles = codebook.angles_deg, codebook.elevations_deg
    return ChannelMap(
        header, keys, bins[order], powers[order], sweeps[order], *angles, codebook.patterns
    )


def _noise_deviation(rsrp: Singles, floor: np.float32, sweeps: Singles) -> Singles:
    """Return the standard deviation of a mean reading that holds no path, `[cells]`, in mW.

    One sample of noise power is exponential, so the mean of T sweeps deviates by floor / √T. A
    receiver that averages within a reading has a steadier floor. That shows in the weaker beams of
    `rsrp`, `[cells, beams]`: the lowest sixth ends about one deviation below the median, and twice
    that gap is taken as an upper bound.
    """
    ordered, beams = np.sort(rsrp, axis=1), rsrp.shape[1]  # beams that were not heard come last
    bound = 2 * (ordered[:, beams // 2] - ordered[:, beams // 6])
    deviation: Singles = np.fmin(floor / np.sqrt(np.maximum(sweeps, 1)), bound)
    return deviation


def predict(channel_map: ChannelMap, rows: Indices) -> Singles:
    """Return the mean RSRP Φ α + σ² that a map predicts for each beam, noise floor included.

    Args:
        channel_map: The map.
        rows: `[places]`, the map's rows from `ChannelMap.locate`. A place off the map has −1, and
            gets the map's median power, spread evenly over all angles.

    Returns:
        `[places, beams]`, in mW.
    """
    patterns = channel_map.patterns
    rsrp = rsrp_of_paths(channel_map.bins[rows], channel_map.powers[rows], patterns)
    rsrp[rows < 0] = channel_map.median_power * patterns.T.mean(axis=0)
    return rsrp + np.float32(channel_map.header.noise_floor)
