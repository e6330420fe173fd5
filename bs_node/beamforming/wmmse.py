"""The two halves of a WMMSE step, which the priced rounds and the central unit share.

With the MMSE receivers u and the weights m = w / MSE of the last beams, the next are

    v_k = (Σ_j m_j |u_j|² h_j h_jᴴ + P + λI)⁻¹ m_k u_k h_k,

where P is any penalty on the power sent in each direction, and λ ≥ 0 is the least that keeps
‖V‖² ≤ 1.
"""

import math

import numpy as np

from sduscb.arrays import ComplexMatrix, ComplexVector, Vector
from sduscb.compiled import compiled
from sduscb.compiled.linear import (
    add_outer_products,
    factorise,
    overlap,
    rescale,
    squared,
    substitute,
    with_ridge,
)

_FIRST_ORDER = 0.05  # a power that misses 1 by less is corrected without a new factorisation


@compiled
def weigh_receivers(
    amplitudes: ComplexMatrix, w: Vector, noise: Vector
) -> tuple[Vector, ComplexVector, float]:
    """Each user's load m |u|² and coefficient m u, and Σ w log₂(1 + SINR).

    `amplitudes` is `[K, K]`, and has what user k receives of beam j.
    """
    loads, coefficients, value = np.empty(len(w)), np.empty(len(w), np.complex128), 0.0
    for k in range(len(w)):
        total = noise[k]
        for j in range(len(w)):
            total += squared(amplitudes[k, j])
        u, error = amplitudes[k, k] * (1 / total), max(1 - squared(amplitudes[k, k]) / total, 1e-15)
        loads[k], coefficients[k] = w[k] / error * squared(u), w[k] / error * u
        value -= w[k] * math.log2(error)
    return loads, coefficients, value


@compiled
def next_beams(
    h: ComplexMatrix,
    loads: Vector,
    first: int,
    coefficients: ComplexVector,
    P: ComplexMatrix,
    lam: float,
) -> tuple[ComplexMatrix, float]:
    """The beams, `[N, K]`, of the K users from the row `first` of `h` on; and λ.

    λ is found from the guess `lam` by Newton's method on 1/√power, which is nearly linear in it.
    """
    N, K = h.shape[1], len(coefficients)
    matrix, targets, least = P.copy(), np.empty((N, K), np.complex128), 1e-100
    add_outer_products(matrix, h, loads)
    for n in range(N):
        least += 1e-10 * matrix[n, n].real  # with few users the matrix is singular
        for k in range(K):
            targets[n, k] = h[first + k, n] * coefficients[k]
    V: ComplexMatrix = targets
    lam = max(lam, least)
    for _ in range(50):
        factors = with_ridge(matrix, 1.0, lam)
        factorise(factors)
        V = substitute(factors, targets)
        power = overlap(V, V)
        if not power > 0 or (power <= 1 and lam <= least):
            break
        slope = substitute(factors, V)  # −dV/dλ
        change = max((math.sqrt(power) - 1) * power / overlap(V, slope), least - lam)
        lam = max(lam + change, least)
        if abs(power - 1) < _FIRST_ORDER and change * change * overlap(slope, slope) < 1e-3:
            for n in range(N):
                for k in range(K):
                    V[n, k] -= change * slope[n, k]
            break
    power = overlap(V, V)
    if power > 1 or (power > 0 and lam > least):
        rescale(V, 1 / math.sqrt(power))
    return V, lam
