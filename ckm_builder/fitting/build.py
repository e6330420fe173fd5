"""Build a map from scattered sweeps, or fold fresh ones into a map."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ckm_builder.fitting.assemble import Cells, assemble, predict
from ckm_builder.fitting.calibration import fit_gains, fit_shapes
from ckm_builder.fitting.codebook import Codebook
from ckm_builder.fitting.ols import estimate_floor
from ckm_builder.fitting.pooling import Pool, Sweeps
from sduscb.ckm import ChannelMap, MapHeader, Singles, cell_centres

_CALIBRATION_ROUNDS = 3
# With more paths, the spare ones would explain away the floor and the patterns' errors.
_CALIBRATION_PATHS = 4


def build_map(
    sweeps: Sweeps,
    header: MapHeader,
    codebook: Codebook,
    paths: int,
    *,
    floor_known: bool,
    threads: int = 1,
) -> ChannelMap:
    """Build a map from a survey's sweeps.

    The sweeps are pooled on the grid. A sample of up to 2,000 grid cells then corrects the
    patterns, if they were measured, and gives the noise floor, if it is unknown. Last, every cell's
    paths are recovered by equation (35) of the paper.

    Args:
        sweeps: The survey.
        header: The site, the array, and the settings of the grid and the pooling.
        codebook: The beams that were swept.
        paths: The most paths in a grid cell.
        floor_known: Whether the header's noise floor holds. If not, the map gets an estimate.
        threads: How many chunks of cells to fit at once. The map does not depend on it.

    Example:
        One sweep sees a path of 2 mW at 15°, which is the centre of bin 3 of 6.

        >>> from ckm_builder.fitting.codebook import dft_patterns
        >>> from sduscb.geometry import Site
        >>> header = MapHeader(site=Site(0, 0, 0, 0), antennas=4, grid_m=1, fill_m=5, noise_floor=0)
        >>> codebook = dft_patterns(header.panel, across=8, angle_bins=6)
        >>> rsrp = 2 * codebook.patterns[None, :, 3]
        >>> sweeps = Sweeps(np.array([[30.5, 8.5]]), rsrp, np.ones(1, np.float32))
        >>> built = build_map(sweeps, header, codebook, paths=1, floor_known=True)
        >>> float(built.angles_deg[built.bins[0, 0]]), round(float(built.powers[0, 0]), 3)
        (15.0, 2.0)
    """
    pool = Pool(sweeps, header)
    _, sums, counts = next(pool.gather(pool.keys[:: 1 + len(pool.keys) // 2000]))
    sample = _mean(sums, counts)
    sample_paths = _CALIBRATION_PATHS if header.supported_paths else paths

    def floor(patterns: Singles) -> float:
        return header.noise_floor if floor_known else estimate_floor(sample, patterns, sample_paths)

    if header.measured_patterns:
        for correct in (fit_gains, fit_shapes):
            for _ in range(_CALIBRATION_ROUNDS):
                codebook = correct(codebook, sample, floor(codebook.patterns), sample_paths)
    header = header.model_copy(update={"noise_floor": floor(codebook.patterns)})
    cells = (
        (keys, _mean(sums, counts), counts.max(axis=1))
        for keys, sums, counts in pool.gather(pool.keys)
    )
    return assemble(cells, header, codebook, paths, threads)


def update_map(old: ChannelMap, sweeps: Sweeps, forget: float) -> ChannelMap:
    """Return the map `old` with fresh sweeps folded in.

    A map keeps no sweeps, so a grid cell's old evidence is the RSRP r̂ that its paths predict, with
    the weight w = (1 − forget) · its count of sweeps. A cell within `pool_m` of a fresh sweep is
    fitted again, to

        r̄ = (sum of its fresh readings + w r̂) / (count of its fresh readings + w)

    A cell that the map lacked takes r̂ and w from the nearest old cell, if that is within both
    `pool_m` and `fill_m`. A cell far from all fresh sweeps keeps its paths, and only loses weight.

    Args:
        old: The map so far. Its header and its patterns are kept.
        sweeps: The fresh survey, of the same beams and in the same frame.
        forget: The share of its weight that every old cell loses, from 0 to 1.
    """
    pool = Pool(sweeps, old.header)
    weights = old.sweeps * np.float32(1 - forget)
    reach_m = min(old.header.pool_m, old.header.fill_m)
    nearby = replace(old, header=old.header.model_copy(update={"fill_m": reach_m}))

    def merged() -> Iterator[Cells]:
        for keys, sums, counts in pool.gather(np.union1d(pool.keys, pool.within_reach(old.keys))):
            rows, _ = nearby.locate(cell_centres(keys, old.header.grid_m))
            weight = np.where(rows >= 0, weights[rows], 0)[:, None]
            total = counts + weight
            yield keys, _mean(sums + weight * predict(old, rows), total), total.max(axis=1)

    codebook = Codebook(old.angles_deg, old.elevations_deg, old.patterns)
    new = assemble(merged(), old.header, codebook, old.bins.shape[1])
    # Of a key that both maps have, `unique` takes the first, which is the new one.
    keys, order = np.unique(np.concatenate([new.keys, old.keys]), return_index=True)
    return replace(
        new,
        keys=keys,
        bins=np.concatenate([new.bins, old.bins])[order],
        powers=np.concatenate([new.powers, old.powers])[order],
        sweeps=np.concatenate([new.sweeps, weights])[order],
    )


def _mean(sums: Singles, counts: Singles) -> Singles:
    """Return `sums / counts`, both `[cells, beams]`, with NaN for a beam that was never heard."""
    means: Singles = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return means
