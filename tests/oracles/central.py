"""The plain NumPy reference for `bs_node.beamforming.central`, which explains the method."""

import numpy as np

from bs_node.beamforming.start import MAX_STEPS, TOLERANCE
from sduscb.geometry import Complexes, Floats


def solve_central(channels: list[Complexes], weights: list[Floats]) -> list[Complexes]:
    """Maximise Σ w log₂(1 + SINR) over all cells.

    Args:
        channels: For each cell, `[users, cells, antennas]`: from every site to its users.
        weights: For each cell, `[users]`.

    Returns:
        For each cell, its beams, `[antennas, users]`, of power at most 1.
    """
    # [site, user, antenna]
    rows = np.ascontiguousarray(np.concatenate(channels).conj().transpose(1, 0, 2))
    weight = np.concatenate(weights)
    edges = np.cumsum([0, *map(len, weights)])
    served = [slice(edges[cell], edges[cell + 1]) for cell in range(len(weights))]

    def measure(beams: Complexes) -> tuple[Complexes, Floats, float]:
        received = np.concatenate(
            [site @ beams[:, own] for site, own in zip(rows, served, strict=True)], axis=1
        )
        total = np.vecdot(received, received).real + 1
        receivers = received.diagonal() / total
        errors = np.maximum(1 - np.abs(receivers) ** 2 * total, 1e-15)
        return receivers, weight / errors, -float(weight @ np.log2(errors))

    def within_power(beams: Complexes, fill: bool = False) -> Complexes:
        parts = [beams[:, own] for own in served]
        return np.hstack(
            [part / max(float(np.linalg.norm(part)), 1e-100 if fill else 1) for part in parts]
        )

    loads = weight / weight.sum() * len(served)
    beams = _minimise(rows, served, loads, loads.astype(complex), np.ones(len(served)))
    beams = within_power(
        beams / np.maximum(np.linalg.norm(beams, axis=0), 1e-100) * np.sqrt(weight), fill=True
    )
    receivers, prices, value = measure(beams)
    best, best_value, run = beams, value, 0
    for _ in range(MAX_STEPS):
        moved = within_power(
            _minimise(rows, served, prices * np.abs(receivers) ** 2, prices * receivers)
        )
        gain = measure(moved)[2] - value
        value += gain
        if value > best_value:
            best, best_value = moved, value
        if abs(gain) <= TOLERANCE * value and run > 1:
            break
        run = run + 1 if gain >= 0 else 0
        receivers, prices, _ = measure(
            within_power(moved + (moved - beams) * min(0.9, run / (run + 2)))
        )
        beams = moved
    return [best[:, own] for own in served]


def _minimise(
    rows: Complexes,
    served: list[slice],
    loads: Floats,
    coefficients: Complexes,
    multipliers: Floats | None = None,
) -> Complexes:
    """Return every site's beams (Σ load h hᴴ + λI)⁻¹ coefficient h, side by side.

    Unless `multipliers` gives them, each λ ≥ 0 is the least that keeps its site's power within 1.
    """
    columns = rows.conj().transpose(0, 2, 1)
    values, bases = np.linalg.eigh((columns * loads) @ rows)
    values = np.maximum(values, 0) + 1e-12 * values[:, -1:] + 1e-100
    targets = [
        basis.conj().T @ (site[:, own] * coefficients[own])
        for basis, site, own in zip(bases, columns, served, strict=True)
    ]
    if multipliers is None:
        sizes = np.array([np.vecdot(target, target).real for target in targets])
        multipliers = np.zeros(len(served))
        for _ in range(50):  # Newton on 1/√power, which is concave and nearly linear in λ
            shifted = values + multipliers[:, None]
            terms = sizes / shifted / shifted
            power = terms.sum(axis=1)
            if power.max() <= 1 + 1e-6:
                break
            slope = np.maximum((terms / shifted).sum(axis=1), 1e-300)
            multipliers += np.maximum(np.sqrt(power) - 1, 0) * power / slope
    return np.hstack(
        [
            bases[i] @ (target / (values[i] + multipliers[i])[:, None])
            for i, target in enumerate(targets)
        ]
    )
