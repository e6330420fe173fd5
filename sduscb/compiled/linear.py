"""Linear algebra on small complex matrices, for compiled functions to call.

At a few dozen antennas these loops take under twice the time of BLAS, and no time to call.
"""

import numpy as np

from sduscb.arrays import ComplexMatrix, Matrix, Vector
from sduscb.compiled import compiled, inner


@inner
def squared(value: complex) -> float:
    """|value|²."""
    return value.real * value.real + value.imag * value.imag


@inner
def overlap(left: ComplexMatrix, right: ComplexMatrix) -> float:
    """Re tr(Lᴴ R). Of beams with themselves, it is their total power."""
    total = 0.0
    for i in range(left.shape[0]):
        for j in range(left.shape[1]):
            total += left[i, j].real * right[i, j].real + left[i, j].imag * right[i, j].imag
    return total


@inner
def rescale(matrix: ComplexMatrix, factor: float) -> None:
    """Multiply `matrix` by `factor`, in place."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] *= factor


@inner
def transposed(matrix: ComplexMatrix) -> ComplexMatrix:
    """Mᵀ, as a new array."""
    result = np.empty((matrix.shape[1], matrix.shape[0]), np.complex128)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j]
    return result


@inner
def overlaps(left: ComplexMatrix, right: ComplexMatrix) -> ComplexMatrix:
    """l_iᴴ r_j for each row l_i of `left` and r_j of `right`, `[left rows, right rows]`."""
    result = np.empty((len(left), len(right)), np.complex128)
    for i in range(len(left)):
        for j in range(len(right)):
            total = 0j
            for n in range(left.shape[1]):
                total += left[i, n].conjugate() * right[j, n]
            result[i, j] = total
    return result


@inner
def received(receivers: ComplexMatrix, beams: ComplexMatrix) -> ComplexMatrix:
    """r_kᴴ v_j for each row r_k of `receivers` and column v_j of `beams`, `[rows, columns]`."""
    return overlaps(receivers, transposed(beams))


@inner
def add_outer_products(matrix: ComplexMatrix, rows: ComplexMatrix, loads: Vector) -> None:
    """Add Σ load_k h_k h_kᴴ over the `rows` h_k to the Hermitian `matrix`, in place."""
    columns = transposed(rows)
    loaded = np.empty(len(rows), np.complex128)
    for m in range(len(matrix)):
        for k in range(len(rows)):
            loaded[k] = loads[k] * columns[m, k]
        for n in range(m + 1):
            total = 0j
            for k in range(len(rows)):
                total += loaded[k] * columns[n, k].conjugate()
            matrix[m, n] += total
            matrix[n, m] = matrix[m, n].conjugate()


@inner
def factorise(matrix: ComplexMatrix) -> bool:
    """Replace `matrix` by its LU factors. Returns False if a pivot is not positive.

    No rows are swapped. That is stable for a positive definite matrix, for one with its rows or
    columns scaled, and for an M-matrix, which are all that the solvers have.
    """
    size = len(matrix)
    pivot_row = np.zeros(size, np.complex128)
    for k in range(size):
        if not matrix[k, k].real > 0:
            return False
        matrix[k, k] = inverse = 1 / matrix[k, k].real  # `substitute` then need not divide
        pivot_row[k] = 0
        for j in range(k + 1, size):
            pivot_row[j] = matrix[k, j]
        first = np.uint64(k - k % 8)  # whole vectors of the processor, over entries that are 0
        for i in range(k + 1, size):
            matrix[i, k] = share = matrix[i, k] * inverse
            for j in range(first, np.uint64(size)):
                matrix[i, j] -= share * pivot_row[j]
    return True


@inner
def substitute(factors: ComplexMatrix, columns: ComplexMatrix) -> ComplexMatrix:
    """A⁻¹ times `columns`, from the `factors` that `factorise` made of A."""
    size, count = columns.shape
    solved, row = columns.copy(), np.empty(count, np.complex128)
    for i in range(size):
        for k in range(count):
            row[k] = solved[i, k]
        for j in range(i):
            share = factors[i, j]
            for k in range(count):
                row[k] -= share * solved[j, k]
        for k in range(count):
            solved[i, k] = row[k]
    for i in range(size - 1, -1, -1):
        for k in range(count):
            row[k] = solved[i, k]
        for j in range(i + 1, size):
            share = factors[i, j]
            for k in range(count):
                row[k] -= share * solved[j, k]
        for k in range(count):
            solved[i, k] = row[k] * factors[i, i].real
    return solved


@inner
def with_ridge(matrix: ComplexMatrix, factor: float, ridge: float) -> ComplexMatrix:
    """factor · M + ridge · I, as a new array."""
    result = matrix.copy()
    rescale(result, factor)
    for i in range(len(result)):
        result[i, i] += ridge
    return result


@inner
def solve_real(matrix: Matrix, target: Vector) -> Vector:
    """M⁻¹ t for a real matrix that suits `factorise`. It is all NaN if that fails."""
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
    """|r_kᴴv_k|² / (Σ_{j≠k} |r_kᴴv_j|² + noise_k), `[K]`, for rows r_k and columns v_k.

    Any columns beyond the first K only interfere.
    """
    amplitudes, ratios = received(receivers, beams), np.empty(len(receivers))
    for k in range(len(receivers)):
        unwanted = noise[k]
        for j in range(beams.shape[1]):
            unwanted += squared(amplitudes[k, j]) if j != k else 0.0
        ratios[k] = squared(amplitudes[k, k]) / unwanted
    return ratios
