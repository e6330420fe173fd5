"""The compiled linear algebra against NumPy's."""

import numba
import numpy as np
import pytest

from sduscb.compiled import linear
from sduscb.compiled.combination import add_combination
from tests.bs_node.problems import gaussian, loop_sinr

SIZES = [1, 2, 7, 8, 9, 17, 32]


# Only compiled code can call the inner functions.
@numba.njit
def products(rows, beams, matrix, loads):
    summed = linear.with_ridge(matrix, 0.5, 2.0)
    linear.add_outer_products(summed, rows, loads)
    return linear.received(rows, beams), linear.overlap(rows, linear.transposed(beams)), summed


@numba.njit
def solve_in_place(matrix, columns):
    return linear.factorise(matrix), linear.substitute(matrix, columns)


@numba.njit
def solve_real(matrix, target):
    return linear.solve_real(matrix, target)


@numba.njit
def combine(target, factor, shares, rows, start):
    add_combination(target, factor, shares, rows, start)


@pytest.mark.parametrize("terms", [0, 1, 5])
def test_a_combination_is_added_to_every_stretch_of_a_row_and_to_nothing_else(terms):
    rng = np.random.default_rng(terms)
    shares, rows, before = gaussian(rng, terms), gaussian(rng, 6, 27), gaussian(rng, 27)
    for start, stop in np.ndindex(27, 26):
        found, plain, expected = before.copy(), before.copy(), before.copy()
        combine(found[:stop], -0.3, shares, rows, start)
        add_combination.function(plain[:stop], -0.3, shares, rows, start)
        expected[start:stop] -= 0.3 * shares @ rows[:terms, start:stop]
        assert abs(found - expected).max() < 1e-12 and abs(plain - expected).max() < 1e-12


@pytest.mark.parametrize("size", SIZES)
def test_products(size):
    rng = np.random.default_rng(size)
    rows, beams, loads = gaussian(rng, 3, size), gaussian(rng, size, 3), rng.random(3)
    matrix = beams @ beams.conj().T
    received, overlap, summed = products(rows, beams, matrix, loads)
    np.testing.assert_allclose(received, rows.conj() @ beams, atol=1e-12)
    assert overlap == pytest.approx(np.vdot(rows, beams.T).real)
    np.testing.assert_allclose(
        summed, matrix / 2 + 2 * np.eye(size) + (rows.T * loads) @ rows.conj(), atol=1e-12
    )
    more = np.hstack([beams, gaussian(rng, size, 2)])
    assert linear.beam_sinr(rows, more, loads) == pytest.approx(loop_sinr(rows, more, loads))


@pytest.mark.parametrize("size", SIZES)
def test_solves(size):
    rng = np.random.default_rng(size)
    root, columns = gaussian(rng, size, size), gaussian(rng, size, 5)
    scales = 10 ** rng.uniform(-6, 6, size)
    definite = root @ root.conj().T + 0.01 * np.eye(size)
    for matrix in (definite, definite * scales, definite * scales[:, None]):
        sound, solved = solve_in_place(matrix.copy(), columns)
        assert sound
        np.testing.assert_allclose(solved, np.linalg.solve(matrix, columns), rtol=1e-6)
    m_matrix, target = np.eye(size) - rng.random((size, size)) / size, rng.random(size)
    np.testing.assert_allclose(
        solve_real(m_matrix, target), np.linalg.solve(m_matrix, target), rtol=1e-10
    )


@pytest.mark.parametrize(
    "matrix", [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[0, 0], [0, 1]], [[1, np.nan], [np.nan, 1]]]
)
def test_a_matrix_that_is_not_positive_definite_is_told(matrix):
    assert not solve_in_place(np.array(matrix, complex), np.ones((2, 1), complex))[0]
    assert np.isnan(solve_real(np.array(matrix, float), np.ones(2))).all()


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="as plain Python, anything can call it")
def test_calling_an_inner_function_from_python_is_refused():
    with pytest.raises(TypeError, match="only compiled functions can call squared"):
        linear.squared(1j)
