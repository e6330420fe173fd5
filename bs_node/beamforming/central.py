"""Centralised WMMSE: all cells' beams at once, on the true SINR, with a power limit for each site."""

import itertools
import math

import numpy as np

from bs_node.beamforming.deadline import has_passed
from bs_node.beamforming.start import MAX_STEPS, TOLERANCE
from bs_node.beamforming.wmmse import next_beams, weigh_receivers
from sduscb.geometry import Complexes, Floats


def solve_central(
    channels: list[Complexes], weights: list[Floats], deadline: float | None = None
) -> list[Complexes]:
    """Maximise Σ w log₂(1 + SINR) over all cells.

    Args:
        channels: For each cell, `[num_users, num_cells, num_antennas]`: from every site to its users.
        weights: For each cell, `[num_users]`.
        deadline: The `time.monotonic()` after which no step starts.

    Returns:
        For each cell, `[num_antennas, num_users]`, of power at most 1.
    """
    h = np.ascontiguousarray(np.concatenate(channels).transpose(1, 0, 2))  # [site, user, antenna]
    w, edges = np.concatenate(weights), np.cumsum([0, *map(len, weights)])
    served = [slice(first, stop) for first, stop in itertools.pairwise(edges.tolist())]
    conjugated, noise = h.conj(), np.ones(len(w))
    no_penalty, lams = np.zeros((h.shape[2],) * 2, complex), [0.0] * len(served)

    def amplitudes_of(beams: list[Complexes]) -> Complexes:
        return np.hstack([site @ own for site, own in zip(conjugated, beams, strict=True)])

    beams = [_first_beams(h[site], w, own, len(served)) for site, own in enumerate(served)]
    amplitudes = amplitudes_of(beams)
    loads, coefficients, value = weigh_receivers(amplitudes, w, noise)
    best, best_value, run = beams, value, 0
    for _ in range(MAX_STEPS):
        if has_passed(deadline):
            break
        moved = []
        for site, own in enumerate(served):
            V, lams[site] = next_beams(
                h[site], loads, own.start, coefficients[own], no_penalty, lams[site]
            )
            moved.append(V)
        before, amplitudes = amplitudes, amplitudes_of(moved)
        gain = weigh_receivers(amplitudes, w, noise)[2] - value
        value += gain
        if value > best_value:
            best, best_value = moved, value
        if abs(gain) <= TOLERANCE * value and run > 1:
            break
        # The next receivers are those of beams further along this step, and within the power.
        run = run + 1 if gain >= 0 else 0
        momentum = min(0.9, run / (run + 2))
        ahead = amplitudes + (amplitudes - before) * momentum
        for own, new, old in zip(served, moved, beams, strict=True):
            V = new + (new - old) * momentum
            ahead[:, own] *= 1 / math.sqrt(max(float(np.vdot(V, V).real), 1))
        loads, coefficients, _ = weigh_receivers(ahead, w, noise)
        beams = moved
    return best


def _first_beams(h: Complexes, w: Floats, own: slice, sites: int) -> Complexes:
    """One site's regularised zero forcing towards all users, with its powers by the weights."""
    matrix = (h.T * (w / w.sum() * sites)) @ h.conj() + np.eye(h.shape[1])
    beams = np.linalg.solve(matrix, h[own].T)
    beams *= np.sqrt(w[own]) / np.maximum(np.linalg.norm(beams, axis=0), 1e-100)
    scaled: Complexes = beams / max(float(np.linalg.norm(beams)), 1e-100)
    return scaled
