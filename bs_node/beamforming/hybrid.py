"""Beams for a hybrid array: V = A B, with phase shifters A, `[N, R]`, and a digital part B.

The array has R RF chains, fewer than its N antennas, and every entry of A is a phase of a few bits.
The other symbols are those of `bs_node.beamforming.problem`. Given digital beams V*, A is found by
alternating least squares on

    ‖V* − A B‖²_M = tr((V* − A B)ᴴ M (V* − A B)).

For fixed A the best B is (AᴴMA)⁻¹AᴴMV*. For fixed B, and all other phases fixed, the best phase of
one entry has a closed form. With M = I this gives the nearest product. With the matrix M of a WMMSE
step, it is what that step's objective loses, so the error goes where it harms neither this cell's
users nor the neighbours'.

With A fixed, and Q an orthonormal basis of it, the best B solves the same problem as before for an
array of R antennas, with the channels Qᴴh and the leakage QᴴDQ.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bs_node.beamforming.problem import BeamformingProblem, stacked
from bs_node.beamforming.wmmse import update_receivers
from bs_node.subbands import subbands_of
from sduscb.arrays import ComplexMatrix
from sduscb.compiled import compiled, inner
from sduscb.compiled.combination import add_combination
from sduscb.compiled.linear import (
    factorise,
    overlap,
    overlaps,
    product,
    received,
    rescale,
    squared,
    substitute,
    times,
    transposed,
    with_ridge,
)
from sduscb.geometry import Complexes, Floats

_FREE_SWEEPS, _ROUNDED_SWEEPS = 12, 4  # over all the phases, before and after they are rounded


class AnalogStage(NamedTuple):
    """A setting of the phase shifters, and the beams that it can form.

    Attributes:
        analog: `[N, R]`. A.
        basis: `[N, R]`. Q. Where the columns of A are dependent, some of its own are 0.
        to_digital: `[R, R]`. The matrix T with Q = A T.
    """

    analog: Complexes
    basis: Complexes
    to_digital: Complexes

    @classmethod
    def fitted(
        cls, beams: Complexes, chains: int, bits: int, metric: Complexes | None = None
    ) -> "AnalogStage":
        """Return the phases that come nearest to `beams`, `[N, K]`, in the `metric` M or I."""
        M = np.eye(len(beams), dtype=complex) if metric is None else metric
        analog = _fit_phases(beams, M, max(chains, beams.shape[1]), 2**bits)
        return cls(analog, *_orthonormal_basis(analog))

    def digital_part(self, beams: Complexes) -> Complexes:
        """Return the B, `[R, K]`, for which A B is nearest to `beams`."""
        return self.to_digital @ (self.basis.conj().T @ beams)

    def reduced(self, problem: BeamformingProblem) -> BeamformingProblem:
        """Return `problem` as the RF chains see it. Its beams X are sent as `basis @ X`."""
        Q_conj = self.basis.conj()
        return replace(
            problem,
            channels=problem.channels @ Q_conj,
            subband_channels=subbands_of(problem) @ Q_conj,
            leakage=Q_conj.T @ problem.leakage @ self.basis,
            directions=problem.directions @ Q_conj,
        )


def nearest_product(
    beams: Complexes, chains: int, bits: int, known: AnalogStage | None = None
) -> tuple[Complexes, Complexes, float | None]:
    """Return the product A B that is nearest to `beams`, `[N, K]`, and give it their power.

    If the phases that are `known` can form the beams, they are taken.

    Returns:
        A and B; and the share of the beams' power that the nearest product has, or None without
        any.
    """
    if not (power := np.vdot(beams, beams).real) > 0:
        return np.ones((len(beams), 1), complex), np.zeros((1, beams.shape[1]), complex), None

    def kept_by(stage: AnalogStage) -> float:
        return float(np.linalg.norm(stage.basis.conj().T @ beams) ** 2 / power)

    if known is None or (kept := kept_by(known)) < 1 - 1e-9:
        stages = [AnalogStage.fitted(beams, chains, bits), *filter(None, [known])]
        kept = kept_by(known := max(stages, key=kept_by))
    return known.analog, known.digital_part(beams) / math.sqrt(max(kept, 1e-300)), min(kept, 1.0)


def solve_hybrid(
    solve: Callable[[BeamformingProblem], Complexes],
    problem: BeamformingProblem,
    chains: int,
    bits: int,
) -> tuple[Complexes, AnalogStage]:
    """Solve for a digital array, fit the phases to that, and solve again for the digital part.

    Returns:
        The beams A B, `[N, K]`; and the phases.
    """
    V, (H, w), K = solve(problem), stacked(problem), len(problem.weights)
    R = problem.leakage / K + np.eye(len(V))
    zeta2, _, _ = update_receivers(H.conj() @ V, w, np.full(K, np.vdot(V, R @ V).real))
    stage = AnalogStage.fitted(V, chains, bits, wmmse_metric(H, zeta2, zeta2.sum() * R))
    return stage.basis @ solve(stage.reduced(problem)), stage


def wmmse_metric(H: Complexes, zeta2: Floats, rest: Complexes) -> Complexes:
    """Return M = Σ ζ² h hᴴ + `rest` over the rows of `H`, at a scale that never vanishes."""
    M: Complexes = (H.T * zeta2) @ H.conj() + rest
    M /= max(M.trace().real, 1e-300)
    M += 1e-12 * np.eye(len(M))
    return M


@inner
def _first_phases(V: ComplexMatrix, chains: int) -> ComplexMatrix:
    """Return the phases to start from, `[N, R]`.

    Any beam is the sum of two columns of phases, so a beam gets two while there are enough, and
    otherwise one with its own phases. Chains that are left over start as DFT beams.
    """
    (N, K), A = V.shape, np.empty((len(V), chains), np.complex128)
    pairs = min(chains - K, K)
    for k in range(K):
        largest = 1e-300
        for n in range(N):
            largest = max(largest, abs(V[n, k]))
        for n in range(N):
            size = abs(V[n, k])
            A[n, k] = phase = times(V[n, k], 1 / size) if size > 1e-300 else 1 + 0j
            if k < pairs:
                cosine = min(size / largest, 1.0)
                turn = complex(cosine, math.sqrt(1 - cosine * cosine))
                A[n, k], A[n, K + k] = phase * turn, phase * turn.conjugate()
    for spare in range(chains - K - pairs):
        for n in range(N):
            angle = 2 * math.pi / N * n * spare
            A[n, K + pairs + spare] = complex(math.cos(angle), math.sin(angle))
    return A


@compiled
def _fit_phases(V: ComplexMatrix, M: ComplexMatrix, R: int, levels: int) -> ComplexMatrix:
    """Return the A, `[N, R]`, that comes nearest to `V`, with so many `levels` of phase."""
    A, step = _first_phases(V, R), 2 * math.pi / levels
    MV, MA_row = product(M, V), np.empty(R, np.complex128)
    for sweep in range(_FREE_SWEEPS + _ROUNDED_SWEEPS):
        A_t = transposed(A)
        gram = received(A_t, product(M, A))
        factors = with_ridge(gram, 1.0, 1e-9 * gram[0, 0].real)
        if not factorise(factors):
            factors = with_ridge(gram, 0.0, 1.0)
        B = substitute(factors, received(A_t, MV))
        # M V Bᴴ and B Bᴴ. The first becomes the gradient, M (V − A B) Bᴴ, a row at a time.
        gradient, C = transposed(overlaps(B, MV)), transposed(overlaps(B, B))
        for n in range(len(A)):
            for r in range(R):
                MA_row[r] = 0
            add_combination(MA_row, 1.0, M[n], A, 0)
            add_combination(gradient[n], -1.0, MA_row, C, 0)
            for r in range(R):
                best = gradient[n, r] + times(A[n, r], M[n, n].real * C[r, r].real)
                best = best if squared(best) > 1e-200 else A[n, r]
                if sweep < _FREE_SWEEPS:
                    best = times(best, 1 / math.sqrt(squared(best)))
                else:
                    angle = step * np.rint(math.atan2(best.imag, best.real) / step)
                    best = complex(math.cos(angle), math.sin(angle))
                change, A[n, r] = times(best - A[n, r], M[n, n].real), best
                for q in range(r + 1, R):
                    gradient[n, q] -= change * C[r, q]
    return A


@compiled
def _orthonormal_basis(A: ComplexMatrix) -> tuple[ComplexMatrix, ComplexMatrix]:
    """Return the Q and T of an `AnalogStage`, by Gram and Schmidt's method."""
    R = A.shape[1]
    Q_t, T_t = transposed(A), np.zeros((R, R), np.complex128)  # a row for each column
    for r in range(R):
        T_t[r, r] = 1
        for _ in range(2):  # the second pass takes out what rounding has left
            parts = transposed(overlaps(Q_t[:r], Q_t[r : r + 1]))[0]
            add_combination(Q_t[r], -1.0, parts, Q_t, 0)
            add_combination(T_t[r], -1.0, parts, T_t, 0)
        power = overlap(Q_t[r : r + 1], Q_t[r : r + 1])
        scale = 1 / math.sqrt(power) if power > 1e-6 else 0.0
        rescale(Q_t[r : r + 1], scale)
        rescale(T_t[r : r + 1], scale)
    return transposed(Q_t), transposed(T_t)
