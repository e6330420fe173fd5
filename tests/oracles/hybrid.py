"""The plain NumPy reference for the phases of `bs_node.beamforming.hybrid`."""

import numpy as np

from sduscb.geometry import Complexes


def first_phases(V: Complexes, chains: int) -> Complexes:
    (N, K), sizes = V.shape, np.abs(V)
    pairs = min(chains - K, K)
    spread = np.arccos(sizes / np.maximum(sizes.max(axis=0), 1e-300)) * (np.arange(K) < pairs)
    spare = 2 * np.pi / N * np.outer(np.arange(N), np.arange(chains - K - pairs))
    return np.exp(1j * np.hstack([np.angle(V) + spread, (np.angle(V) - spread)[:, :pairs], spare]))


def fit_phases(V: Complexes, M: Complexes, chains: int, bits: int) -> Complexes:
    """Alternate between the best B, and the best phase of each entry of A in turn."""
    A, step = first_phases(V, chains), 2 * np.pi / 2**bits
    for sweep in range(16):
        gram = A.conj().T @ M @ A
        B = np.linalg.solve(gram + 1e-9 * gram[0, 0].real * np.eye(chains), A.conj().T @ M @ V)
        for n, r in np.ndindex(A.shape):
            A[n, r] = 0
            angle = np.angle(M[n] @ (V - A @ B) @ B[r].conj())
            A[n, r] = np.exp(1j * (angle if sweep < 12 else step * np.rint(angle / step)))
    return A
