import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from ckm_builder.fitting.codebook import dft_patterns
from ckm_builder.fitting.ols import estimate_floor, recover_paths
from sduscb.panel import Panel
from tests.oracles import ols

CODEBOOK = dft_patterns(Panel(32), 64)


def planted(rng, count):
    """Four paths, at least two beamwidths apart."""
    bins = np.array([80, 140, 200, 260]) + rng.integers(0, 30, (count, 4))
    powers = rng.uniform(0.2, 1, (count, 4)) * 1e-9
    return bins, powers, (powers[:, None] @ CODEBOOK.patterns.T[bins])[:, 0].astype(np.float32)


@pytest.mark.parametrize("unheard", [0, 0.1])
def test_planted_paths_are_recovered(unheard):
    rng = np.random.default_rng(0)
    bins, powers, rsrp = planted(rng, 600)
    rsrp[rng.random(rsrp.shape) < unheard] = np.nan
    found_bins, found_powers = recover_paths(rsrp, CODEBOOK.patterns, 4)
    order = found_bins.argsort(axis=1)
    right = (np.take_along_axis(found_bins, order, 1) == bins) & (
        np.abs(np.take_along_axis(found_powers, order, 1) / powers - 1) < 0.02
    )
    assert right.mean() >= (0.9 if unheard else 1)


@given(st.integers(0, 10**6))
def test_each_step_is_the_best_by_brute_force(seed):
    rng, patterns = np.random.default_rng(seed), dft_patterns(Panel(8), 16, angle_bins=24).patterns
    rsrp = (patterns[:, [4, 11, 18]] @ rng.uniform(0.5, 1, 3) + rng.uniform(0, 0.05, 16)).astype(
        np.float32
    )
    chosen = []
    for _ in range(3):
        chosen.append(
            min(
                set(range(24)) - set(chosen),
                key=lambda atom: nnls(patterns[:, [*chosen, atom]], rsrp)[1],
            )
        )
    (bins,), (powers,) = recover_paths(rsrp[None], patterns, 3)
    assert sorted(bins) == sorted(chosen)
    assert powers == pytest.approx(nnls(patterns[:, bins], rsrp)[0], rel=1e-3)


@given(st.integers(0, 10**6), st.floats(0, 1))
def test_powers_are_never_negative_and_never_fit_worse_than_nothing(seed, unheard):
    rng = np.random.default_rng(seed)
    rsrp = (rng.standard_normal((20, 64)) * 10 ** rng.uniform(-12, 3, (20, 1))).astype(np.float32)
    rsrp[0], rsrp[rng.random(rsrp.shape) < unheard] = 0, np.nan
    bins, powers = recover_paths(rsrp, CODEBOOK.patterns, 4)
    assert (powers >= 0).all()
    residual = rsrp - (powers[:, None] @ CODEBOOK.patterns.T[bins])[:, 0]
    assert (np.nansum(residual**2, axis=1) <= 1.0001 * np.nansum(rsrp**2, axis=1)).all()


def test_an_unknown_floor_is_estimated_unless_only_the_best_beams_were_reported():
    rsrp = planted(np.random.default_rng(0), 200)[2] + np.float32(3e-10)
    assert estimate_floor(rsrp, CODEBOOK.patterns, 4) * 1e10 == pytest.approx(3, rel=0.02)
    rsrp[rsrp < np.sort(rsrp)[:, [-8]]] = np.nan
    assert estimate_floor(rsrp, CODEBOOK.patterns, 4) == 0


@pytest.mark.parametrize("antennas", [1, 2, 3])
@pytest.mark.parametrize("with_gram", [False, True])
def test_an_array_with_fewer_freedoms_than_paths_is_fitted_without_a_warning(antennas, with_gram):
    """N antennas span only 2N − 1 patterns. Warnings are errors in these tests."""
    rng, patterns = np.random.default_rng(0), dft_patterns(Panel(antennas), 64).patterns
    truth = (
        rng.uniform(0, 1, (4000, 2, 1)) ** 4 * patterns.T[rng.integers(360, size=(4000, 2))]
    ).sum(axis=1)
    bins, powers = recover_paths(
        (truth * rng.gamma(1e4, 1e-4, truth.shape)).astype(np.float32),
        patterns,
        8,
        gram=patterns.T @ patterns if with_gram else None,
    )
    fitted = (powers[:, None] @ patterns.T[bins])[:, 0]
    assert np.median(np.abs(fitted - truth).max(axis=1) / truth.max(axis=1)) < 0.1


@pytest.mark.parametrize(
    ("panel", "unheard", "with_gram"),
    [(Panel(32), 0, True), (Panel(32), 0, False), (Panel(32), 0.3, True), (Panel(16, 4), 0, True)],
)
def test_the_fit_is_that_of_explicit_projections(panel, unheard, with_gram):
    """There are more places than one batch has. A near tie may go either way."""
    rng, codebook = np.random.default_rng(0), dft_patterns(panel, 64 // panel.rows, panel.rows)
    patterns = codebook.patterns
    paths = patterns.T[rng.integers(patterns.shape[1], size=(300, 6))]
    rsrp = (rng.random((300, 6, 1)) ** 3 * paths).sum(axis=1) * rng.gamma(16, 1e-9, (300, 64))
    rsrp = np.where(rng.random(rsrp.shape) < unheard, np.nan, rsrp).astype(np.float32)
    rsrp[20] *= 0
    bins, powers = recover_paths(rsrp, patterns, 8, gram=codebook.gram if with_gram else None)
    same = []
    for place in range(0, 300, 4):
        expected_bins, expected_powers = ols.recover(rsrp[place], patterns, 8)
        fitted = patterns[:, bins[place]] @ powers[place]
        same.append(np.allclose(fitted, patterns[:, expected_bins] @ expected_powers, 1e-3, 1e-14))
    assert np.mean(same) > 0.97


@pytest.mark.parametrize("antennas", [2, 3, 4])
def test_rounding_gives_a_small_array_no_paths_that_spoil_its_fit(antennas):
    """Most of the noise is outside the 2N − 1 patterns that the array spans."""
    rng, codebook = np.random.default_rng(0), dft_patterns(Panel(antennas), 64)
    patterns = codebook.patterns
    truth = (rng.random((2000, 5, 1)) ** 4 * patterns.T[rng.integers(360, size=(2000, 5))]).sum(
        axis=1
    )
    rsrp = (truth * rng.gamma(16, 1 / 16, truth.shape)).astype(np.float32)
    bins, powers = recover_paths(rsrp, patterns, 12, gram=codebook.gram)
    errors = (powers[:, None] @ patterns.T[bins])[:, 0] - truth
    assert np.mean((powers > 0).sum(axis=1) > 2 * antennas - 1) < 0.01
    assert (np.linalg.norm(errors, axis=1) / np.linalg.norm(truth, axis=1)).max() < 0.3
