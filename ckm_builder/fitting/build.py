"""Build a map from scattered sweeps, or fold fresh ones into a map."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ckm_builder.fitting.assemble import Cells, assemble, predict
from ckm_builder.fitting.codebook import Codebook
from ckm_builder.fitting.ols import estimate_floor, recover_paths
from ckm_builder.fitting.pooling import Pool, Sweeps
from sduscb.ckm import ChannelMap, MapHeader, Singles, cell_centres

_CALIBRATION_ROUNDS = 3
_CALIBRATION_PATHS = (
    4  # with more, spare paths would explain away the floor and the patterns' errors
)
_RIPPLE_DEG = 1.0  # the patterns' errors are taken to be smooth over this angle


def build_map(
    sweeps: Sweeps,
    header: MapHeader,
    codebook: Codebook,
    paths: int,
    *,
    floor_known: bool,
    threads: int = 1,
) -> ChannelMap:
    """Unless `floor_known`, the header's noise floor is replaced by an estimate."""
    pool = Pool(sweeps, header)
    _, sums, counts = next(pool.gather(pool.keys[:: 1 + len(pool.keys) // 2000]))
    sample, few = _mean(sums, counts), _CALIBRATION_PATHS if header.supported_paths else paths

    def floor(patterns: Singles) -> float:
        return header.noise_floor if floor_known else estimate_floor(sample, patterns, few)

    if header.measured_patterns:
        for correct in (_fit_gains, _fit_shapes):
            for _ in range(_CALIBRATION_ROUNDS):
                codebook = correct(codebook, sample, floor(codebook.patterns), few)
    header = header.model_copy(update={"noise_floor": floor(codebook.patterns)})
    cells = (
        (keys, _mean(sums, counts), counts.max(axis=1))
        for keys, sums, counts in pool.gather(pool.keys)
    )
    return assemble(cells, header, codebook, paths, threads)


def update_map(old: ChannelMap, sweeps: Sweeps, forget: float) -> ChannelMap:
    """Every old cell loses the share `forget` of its weight, and those near fresh sweeps are fitted again.

    A cell's old evidence is the RSRP that its paths predict. A cell far from all fresh sweeps keeps its paths.
    """
    pool = Pool(sweeps, old.header)
    weights = old.sweeps * np.float32(1 - forget)
    close = replace(
        old,
        header=old.header.model_copy(update={"fill_m": min(old.header.pool_m, old.header.fill_m)}),
    )

    def merged() -> Iterator[Cells]:
        for keys, sums, counts in pool.gather(np.union1d(pool.keys, pool.reaches(old.keys))):
            rows, _ = close.locate(cell_centres(keys, old.header.grid_m))
            weight = np.where(rows >= 0, weights[rows], 0)[:, None]
            yield (
                keys,
                _mean(sums + weight * predict(old, rows), counts + weight),
                (counts + weight).max(axis=1),
            )

    codebook = Codebook(old.angles_deg, old.elevations_deg, old.patterns)
    new = assemble(merged(), old.header, codebook, old.bins.shape[1])
    keys, order = np.unique(
        np.concatenate([new.keys, old.keys]), return_index=True
    )  # the first of a pair wins
    return replace(
        new,
        keys=keys,
        bins=np.concatenate([new.bins, old.bins])[order],
        powers=np.concatenate([new.powers, old.powers])[order],
        sweeps=np.concatenate([new.sweeps, weights])[order],
    )


def _fit_gains(codebook: Codebook, rsrp: Singles, floor: float, paths: int) -> Codebook:
    """Fit one gain a beam to the survey: the patterns were measured at another time, in another set-up."""
    above = rsrp - np.float32(floor)
    bins, powers = recover_paths(above, codebook.patterns, paths)
    fitted = (powers[:, None] @ codebook.patterns.T[bins])[:, 0]
    peaks = np.maximum(
        np.nanmax(np.abs(rsrp), axis=1, keepdims=True), 1e-37
    )  # every place counts alike
    above, fitted = np.nan_to_num(above / peaks), np.where(np.isnan(rsrp), 0, fitted / peaks)
    evidence = (fitted**2).sum(axis=0)
    prior = 0.01 * evidence.mean() + 1e-30  # a beam that no place lights keeps its gain
    patterns = (
        codebook.patterns
        * np.maximum(((above * fitted).sum(axis=0) + prior) / (evidence + prior), 1e-3)[:, None]
    )
    return replace(codebook, patterns=(patterns / patterns.max()).astype(np.float32))


def _fit_shapes(codebook: Codebook, rsrp: Singles, floor: float, paths: int) -> Codebook:
    """Correct each beam's ripple and side lobes, by what the places with a strongest path near each angle leave over.

    An error of the patterns recurs wherever a path has that angle, and grows with the path's power. So the residuals
    are regressed on that power. An angle that few places light stays close to its measured gains.
    """
    above, heard = rsrp - np.float32(floor), ~np.isnan(rsrp)
    bins, powers = recover_paths(above, codebook.patterns, paths)
    peaks = np.maximum(
        np.nanmax(np.abs(rsrp), axis=1, keepdims=True), 1e-37
    )  # every place counts alike
    residuals = np.nan_to_num((above - (powers[:, None] @ codebook.patterns.T[bins])[:, 0]) / peaks)
    strongest = powers[:, :1] / peaks
    nearness = np.exp(
        -0.5 * ((codebook.angles_deg[bins[:, :1]] - codebook.angles_deg) / _RIPPLE_DEG) ** 2
    )
    errors = (residuals * strongest).T @ nearness / ((heard * strongest**2).T @ nearness + 1)
    patterns = np.maximum(codebook.patterns + errors, 0)
    return replace(codebook, patterns=(patterns / patterns.max()).astype(np.float32))


def _mean(sums: Singles, counts: Singles) -> Singles:
    means: Singles = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return means
