"""Linear algebra on small complex matrices, for compiled functions to call.

At a few dozen antennas these are about as quick as a BLAS library's, and calling them costs
nothing.
"""

import math

import numpy as np

from sduscb.arrays import ComplexMatrix, Matrix, Vector
from sduscb.compiled import compiled, in_place, inner
from sduscb.compiled.combination import add_combination


@inner
def squared(value: complex) -> float:
    """Return the squared magnitude |value|²."""
    return value.real * value.real + value.imag * value.imag


@inner
def times(value: complex, factor: float) -> complex:
    """Return value · factor. With `*`, the compiler would first make the real factor complex."""
    return complex(value.real * factor, value.imag * factor)


@in_place
def overlap(left: ComplexMatrix, right: ComplexMatrix) -> float:
    """Return the real inner product Re tr(Lᴴ R) of two matrices of one shape.

    For beams with themselves, it is their total power.
    """
    total = 0.0
    for i in range(left.shape[0]):
        for j in range(left.shape[1]):
            total += left[i, j].real * right[i, j].real + left[i, j].imag * right[i, j].imag
    return total


@in_place
def rescale(matrix: ComplexMatrix, factor: float) -> None:
    """Multiply `matrix` by `factor`, in place."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = times(matrix[i, j], factor)


@inner
def transposed(matrix: ComplexMatrix) -> ComplexMatrix:
    """Return the transpose Mᵀ, not conjugated, as a new array."""
    result = np.empty((matrix.shape[1], matrix.shape[0]), np.complex128)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j]
    return result


@inner
def received(receivers: ComplexMatrix, beams: ComplexMatrix) -> ComplexMatrix:
    """Return the amplitude r_kᴴ v_j with which each receiver gets each beam.

    Args:
        receivers: `[receivers, antennas]`. Row r_k is a channel or a steering vector.
        beams: `[antennas, beams]`. Column v_j is a beam.

    Returns:
        The amplitudes, `[receivers, beams]`.
    """
    amplitudes = np.zeros((len(receivers), beams.shape[1]), np.complex128)
    shares = np.empty(len(beams), np.complex128)
    for k in range(len(receivers)):
        for n in range(len(beams)):
            shares[n] = receivers[k, n].conjugate()
        add_combination(amplitudes[k], 1.0, shares, beams, 0)
    return amplitudes


@inner
def overlaps(left: ComplexMatrix, right: ComplexMatrix) -> ComplexMatrix:
    """Return the inner product l_iᴴ r_j of each row l_i of `left` with each row r_j of `right`.

    The shapes are `[m, length]` and `[n, length]`, and that of the result is `[m, n]`.
    """
    return received(left, transposed(right))


@inner
def product(left: ComplexMatrix, right: ComplexMatrix) -> ComplexMatrix:
    """Return the product of an `[m, length]` and a `[length, n]` matrix."""
    result = np.zeros((len(left), right.shape[1]), np.complex128)
    for i in range(len(left)):
        add_combination(result[i], 1.0, left[i], right, 0)
    return result


@inner
def add_outer_products(matrix: ComplexMatrix, rows: ComplexMatrix, loads: Vector) -> None:
    """Add the weighted outer products Σ_k loads_k h_k h_kᴴ to a Hermitian matrix, in place.

    Args:
        matrix: `[n, n]`. Only its lower triangle is read, and both are written.
        rows: `[terms, n]`. The vectors h_k.
        loads: `[terms]`. Their real weights.
    """
    size = len(matrix)
    shares, column = np.empty(len(rows), np.complex128), np.zeros(size, np.complex128)
    for n in range(size):
        for k in range(len(rows)):
            shares[k] = times(rows[k, n].conjugate(), loads[k])
        for m in range(n, size):
            column[m] = matrix[m, n]
        add_combination(column, 1.0, shares, rows, n - n % 4)  # a few entries more cost nothing
        for m in range(n, size):
            matrix[m, n], matrix[n, m] = column[m], column[m].conjugate()


@inner
def factorise(matrix: ComplexMatrix) -> bool:
    """Replace the square `matrix` by its LU factors, for `substitute` to solve with.

    L is stored below the diagonal, U above it, and the inverse of each pivot on it. No rows are
    swapped. That is stable for a positive definite matrix, for one with its rows or columns scaled,
    and for an M-matrix, which are all that the solvers have.

    Returns:
        False if a pivot is not positive. The matrix is then only partly factorised.
    """
    flipped = transposed(matrix)  # in which the columns of L are rows
    for k in range(len(matrix)):
        add_combination(matrix[k], -1.0, matrix[k, :k], matrix, k)  # row k of U
        add_combination(flipped[k], -1.0, flipped[k, :k], flipped, k + 1)  # column k of L
        if not matrix[k, k].real > 0:
            return False
        matrix[k, k] = inverse = 1 / matrix[k, k].real  # `substitute` then need not divide
        for i in range(k + 1, len(matrix)):
            matrix[i, k] = flipped[k, i] = times(flipped[k, i], inverse)
            flipped[i, k] = matrix[k, i]
    return True


@inner
def substitute(factors: ComplexMatrix, columns: ComplexMatrix) -> ComplexMatrix:
    """Solve A X = `columns` by forward and back substitution.

    Args:
        factors: `[n, n]`. What `factorise` made of A.
        columns: `[n, count]`. The right-hand sides.

    Returns:
        X as a new array, `[n, count]`.
    """
    solved = columns.copy()
    for i in range(len(solved)):
        add_combination(solved[i], -1.0, factors[i, :i], solved, 0)
    for i in range(len(solved) - 1, -1, -1):
        add_combination(solved[i], -1.0, factors[i, i + 1 :], solved[i + 1 :], 0)
        inverse = factors[i, i].real
        for k in range(solved.shape[1]):
            solved[i, k] = times(solved[i, k], inverse)
    return solved


@inner
def with_ridge(matrix: ComplexMatrix, factor: float, ridge: float) -> ComplexMatrix:
    """Return factor · M + ridge · I for a square matrix M, as a new array."""
    result = matrix.copy()
    rescale(result, factor)
    for i in range(len(result)):
        result[i, i] += ridge
    return result


@compiled
def is_semidefinite(matrix: ComplexMatrix) -> bool:
    """Return whether a square `matrix` is Hermitian and positive semidefinite, but for rounding."""
    slack = 1e-6 * math.sqrt(overlap(matrix, matrix)) + 1e-12
    for i in range(len(matrix)):
        for j in range(i + 1):
            if squared(matrix[i, j] - matrix[j, i].conjugate()) > slack * slack:
                return False
    return factorise(with_ridge(matrix, 1.0, slack))


@inner
def solve_real(matrix: Matrix, target: Vector) -> Vector:
    """Solve M x = `target` for a real matrix M, `[n, n]`, that suits `factorise`.

    Returns:
        The solution, `[n]`. It is all NaN if the factorisation fails.
    """
    size = len(target)
    factors, column = np.empty((size, size), np.complex128), np.empty((size, 1), np.complex128)
    for i in range(size):
        column[i, 0] = target[i]
        for j in range(size):
            factors[i, j] = matrix[i, j]
    sound = factorise(factors)
    solved, solution = substitute(factors, column), np.empty(size)
    for i in range(size):
        solution[i] = solved[i, 0].real if sound else np.nan
    return solution


@compiled
def beam_sinr(receivers: ComplexMatrix, beams: ComplexMatrix, noise: Vector) -> Vector:
    """Return each receiver's SINR, when beam k is meant for receiver k.

        SINR_k = |r_kᴴ v_k|² / (Σ_{j≠k} |r_kᴴ v_j|² + noise_k)

    With channels as the r_k it has the form of equation (4) of the paper. With steering vectors it
    is the sensing SINR in equation (16).

    Args:
        receivers: `[K, antennas]`. The vectors r_k.
        beams: `[antennas, K or more]`. The beams v_j. Any beyond the first K only interfere.
        noise: `[K]`. The power of all else that disturbs each receiver.

    Returns:
        The linear SINRs, `[K]`.

    Example:
        The first receiver hears only its own beam, and the second hears both.

        >>> receivers = np.array([[2, 0], [1, 1]], complex)
        >>> beam_sinr(receivers, np.eye(2, dtype=complex), np.ones(2)).tolist()
        [4.0, 0.5]
    """
    amplitudes, ratios = received(receivers, beams), np.empty(len(receivers))
    for k in range(len(receivers)):
        unwanted = noise[k]
        for j in range(beams.shape[1]):
            unwanted += squared(amplitudes[k, j]) if j != k else 0.0
        ratios[k] = squared(amplitudes[k, k]) / unwanted
    return ratios
