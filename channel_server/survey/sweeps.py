"""The mean power that each beam of a sweep delivers over a place's paths, with fading and noise.

In sweep t, the beam w_b gives the signal s_tb = Σ_p √g_p exp(j φ_tp) w_bᴴ a_p, where path p has the
gain g_p, the phase φ_tp and the steering vector a_p. A survey has millions of these sums, so they
are made in real numbers, which is a quarter of the work.

That is possible because a panel is symmetric about its centre. Let θ_n be a direction's phase at
antenna n, counted from the centre, and x_n = (cos θ_n + sin θ_n) / √N its *real steering vector*.
The θ_n come in pairs of opposite signs, so for any beam and path

    w_bᴴ a_p = exp(j (ψ_p − ψ_b)) · x_bᵀ x_p

where ψ is a direction's phase at the centre. ψ_p joins the path's own phase, and ψ_b changes no
power.
"""

import math

import numpy as np

from sduscb.arrays import ByteCube, Matrix, SingleCube, SingleMatrix
from sduscb.ckm import Singles
from sduscb.compiled import compiled, in_place
from sduscb.geometry import Floats
from sduscb.panel import Panel

_RAYS_AT_ONCE = 4096  # so that their vectors and amplitudes stay in the processor's cache
# The phases that one random byte chooses from. Their moments are those of a uniform phase, up to
# the 255th.
_PHASORS = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)


def real_steering(directions: Floats, panel: Panel) -> Singles:
    """Return the real steering vectors x of `directions`, `[..., 2]`, as `[antennas, ...]`.

    Example:
        Their product has the size of that of the complex ones.

        >>> panel, two = Panel(8, rows=2), np.array([[0.1, 0.3], [0.2, -0.1]])
        >>> x, a = real_steering(two, panel), panel.steering(two)
        >>> round(abs(float(x[:, 0] @ x[:, 1])), 4), round(abs(complex(np.vdot(*a))), 4)
        (0.7599, 0.7599)
    """
    flat = directions.reshape(-1, 2)
    angles = np.empty((3, len(flat)), np.float32)
    angles[:2] = np.pi * flat.T
    angles[2] = np.pi / 4 - _centre_phases(flat, panel)  # cos θ + sin θ = √2 sin(θ + π/4)
    vectors = _turn(np.cos(angles), np.sin(angles), panel.rows, panel.columns)
    return vectors.reshape(-1, *directions.shape[:-1])


def _centre_phases(directions: Floats, panel: Panel) -> Floats:
    """Return ψ, the phase of each of `directions`, `[..., 2]`, at the panel's centre."""
    aside, up = directions[..., 0], directions[..., 1]
    return np.pi / 2 * (panel.columns - 1) * aside + np.pi / 2 * (panel.rows - 1) * up


@compiled
def _turn(cosines: SingleMatrix, sines: SingleMatrix, rows: int, columns: int) -> SingleMatrix:
    """Return √(2/N) times the sine of each path's phase at each antenna, `[antennas, paths]`.

    `cosines` and `sines`, `[3, paths]`, are those of the phase's step from column to column, of its
    step from row to row, and of the phase at the first antenna.
    """
    paths, size = cosines.shape[1], np.float32(math.sqrt(2 / (rows * columns)))
    vectors = np.empty((rows * columns, paths), np.float32)
    real, imag = np.empty(paths, np.float32), np.empty(paths, np.float32)
    first_real, first_imag = np.empty(paths, np.float32), np.empty(paths, np.float32)  # of a row
    for i in range(paths):
        first_real[i], first_imag[i] = size * cosines[2, i], size * sines[2, i]
    for row in range(rows):
        for i in range(paths):
            real[i], imag[i] = x, y = first_real[i], first_imag[i]
            first_real[i] = x * cosines[1, i] - y * sines[1, i]
            first_imag[i] = x * sines[1, i] + y * cosines[1, i]
        for antenna in range(row * columns, (row + 1) * columns):
            for i in range(paths):
                x, y = real[i], imag[i]
                vectors[antenna, i] = y
                real[i] = x * cosines[0, i] - y * sines[0, i]
                imag[i] = x * sines[0, i] + y * cosines[0, i]
    return vectors


def energies_of_paths(
    directions: Floats, sizes: Singles, phases: Floats, beams: Singles, panel: Panel
) -> Singles:
    """Return Σ_t |s_tb|², `[places, beams]`, for a few paths with the given phases.

    Args:
        directions: `[places, paths, 2]`. Each path's (aside, up) at the array.
        sizes: `[places, sweeps, paths]`. The roots of the gains. One sweep may stand for all.
        phases: `[places, sweeps, paths]`, in radians, at the first antenna.
        beams: `[antennas, beams]`. The beams' real steering vectors.
        panel: The array.
    """
    centred = phases.astype(np.float32)
    centred += (
        _centre_phases(directions, panel).astype(np.float32)[:, None].repeat(phases.shape[1], 1)
    )
    responses = real_steering(directions.reshape(-1, 2), panel).T @ beams
    responses = responses.reshape(*directions.shape[:2], -1)
    return _sum_pairs(np.cos(centred), np.sin(centred), sizes, responses)


@compiled
def _sum_pairs(
    cosines: SingleCube, sines: SingleCube, sizes: SingleCube, responses: SingleCube
) -> SingleMatrix:
    """Return Σ_t |s_tb|², `[places, beams]`, as a sum over the pairs of paths p and q:

        Σ_pq x_bᵀx_p · x_bᵀx_q · Σ_t √(g_p g_q) cos(φ_tp − φ_tq)

    The `cosines` and `sines` of the phases are `[places, sweeps, paths]`, and the `responses`
    x_bᵀx_p are `[places, paths, beams]`.
    """
    (places, sweeps, paths), beams = cosines.shape, responses.shape[2]
    energies, parts = (
        np.zeros((places, beams), np.float32),
        np.empty((paths, 2 * sweeps), np.float32),
    )
    for place in range(places):
        for t in range(sweeps):
            for p in range(paths):
                size = sizes[place, min(t, sizes.shape[1] - 1), p]
                parts[p, 2 * t] = size * cosines[place, t, p]
                parts[p, 2 * t + 1] = size * sines[place, t, p]
        for p in range(paths):
            for q in range(p + 1):
                together = np.float32(0)
                for n in range(2 * sweeps):
                    together += parts[p, n] * parts[q, n]
                together *= np.float32(1 if p == q else 2)
                for b in range(beams):
                    energies[place, b] += together * responses[place, p, b] * responses[place, q, b]
    return energies


def energies_of_rays(
    directions: Floats,
    sizes: Singles,
    sweeps: int,
    beams: Singles,
    panel: Panel,
    rng: np.random.Generator,
) -> Singles:
    """Return Σ_t |s_tb|², `[places, beams]`, for many paths with fresh uniform phases.

    The paths are summed at the antennas, before the beams are applied. The arguments are those of
    `energies_of_paths`.
    """
    places, rays = directions.shape[:2]
    energies, step = np.empty((places, beams.shape[1]), np.float32), 1 + _RAYS_AT_ONCE // rays
    for first in range(0, places, step):
        some = slice(first, first + step)
        vectors = real_steering(directions[some], panel).transpose(1, 2, 0)
        draws = rng.integers(2**64, size=(len(vectors), sweeps, -(-rays // 8)), dtype=np.uint64)
        channels = _amplitudes(draws.view(np.uint8), sizes[some]) @ vectors
        signals = (channels.reshape(-1, panel.antennas) @ beams).reshape(
            len(vectors), 2 * sweeps, -1
        )
        energies[some] = np.einsum("ntb,ntb->nb", signals, signals)
    return energies


@compiled
def _amplitudes(draws: ByteCube, sizes: SingleCube) -> SingleCube:
    """Return √g exp(jφ), `[places, 2 · sweeps, paths]`: each sweep's real and imaginary parts.

    `draws`, `[places, sweeps, paths or more]`, are random bytes that choose the phases.
    """
    (places, sweeps, _), paths = draws.shape, sizes.shape[2]
    parts = np.empty((places, 2 * sweeps, paths), np.float32)
    for place in range(places):
        for t in range(sweeps):
            row = min(t, sizes.shape[1] - 1)
            for p in range(paths):
                size, phasor = sizes[place, row, p], _PHASORS[draws[place, t, p]]
                parts[place, 2 * t, p] = size * phasor.real
                parts[place, 2 * t + 1, p] = size * phasor.imag
    return parts


@compiled
def noisy_means(
    energies: SingleMatrix, sweeps: int, noise_mw: float, rng: np.random.Generator
) -> Matrix:
    """Return the mean of T noisy readings |s_t + n_t|² in mW, for each of `energies`, Σ|s_t|² / σ².

    Their sum is exactly σ²/2 times a noncentral χ² with 2T degrees of freedom. That is one normal
    draw about the signal, squared, and a central χ² for the other 2T − 1.
    """
    means = np.empty(energies.shape)
    _draw_means(energies, sweeps, noise_mw, rng, means)
    return means


@in_place
def _draw_means(
    energies: SingleMatrix, sweeps: int, noise_mw: float, rng: np.random.Generator, means: Matrix
) -> None:
    """Fill in `noisy_means`. These draws are a quarter of the time that a simple map takes.

    The central χ² is 2 d (1 + c x)³ for a normal x that passes a test, as in Marsaglia and Tsang's
    method for gamma variables. It is written out because the test's logarithms can nearly always
    be saved: x passes with a probability of at least 1 − x⁴ / (108 d · min(1 + c x, 1)).
    """
    d = sweeps - 1 / 2 - 1 / 3
    c, unit_mw = 1 / math.sqrt(9 * d), noise_mw / (2 * sweeps)
    for place in range(means.shape[0]):
        for b in range(means.shape[1]):
            central = rng.standard_normal() ** 2 if sweeps == 1 else -1.0
            while central < 0:
                x = rng.standard_normal()
                root = 1 + c * x
                if root > 0:
                    u, v = rng.random(), root**3
                    sure = x**4 < (1 - u) * 108 * d * min(root, 1.0)
                    if sure or math.log(u) < x * x / 2 + d * (1 - v + math.log(v)):
                        central = 2 * d * v
            about_signal = rng.standard_normal() + math.sqrt(max(2.0 * energies[place, b], 0.0))
            means[place, b] = (central + about_signal**2) * unit_mw
