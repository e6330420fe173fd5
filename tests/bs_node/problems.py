"""Random problems, and plain-loop scores that share no code with the solvers."""

import math

import numpy as np

from bs_node.beamforming import BeamformingProblem


def gaussian(rng, *shape):
    """Return circular complex Gaussians of variance 1."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)


def array_response(sines, antennas):
    """Return the unit steering vectors of a half-wavelength line array, `[sines, antennas]`."""
    return np.exp(1j * np.pi * np.outer(sines, np.arange(antennas))) / math.sqrt(antennas)


def random_problem(seed, users, antennas, limit):
    """Return a problem with strong lines of sight, leakage to 6 users, and this sensing limit."""
    rng = np.random.default_rng(seed)
    directions = array_response(rng.uniform(-0.8, 0.8, users), antennas)
    victims = 3 * gaussian(rng, 6, antennas)
    channels = 15 * directions + 2 * gaussian(rng, users, antennas)
    weights, echo_noise = rng.uniform(0.3, 3, users), rng.uniform(0.002, 0.02, users)
    return BeamformingProblem(
        channels, victims.T @ victims.conj(), weights, directions, echo_noise, limit
    )


def loop_sinr(rows, beams, noises):
    """Return the SINR of each of `rows`, `[users, antennas]`, under its own column of `beams`."""
    found = []
    for k, row in enumerate(rows):
        powers = [abs(np.vdot(row, beam)) ** 2 for beam in beams.T]
        found.append(powers[k] / (sum(powers[:k]) + sum(powers[k + 1 :]) + noises[k]))
    return np.array(found)


def loop_rate(problem, beams, own_leakage=False):
    """Return the weighted sum rate by SALINR, or with `own_leakage` by SLINR."""
    leaked = [np.vdot(beam, problem.leakage @ beam).real for beam in beams.T]
    noises = [1 + (own if own_leakage else sum(leaked) / len(leaked)) for own in leaked]
    return float(problem.weights @ np.log2(1 + loop_sinr(problem.channels, beams, noises)))


def assert_within_limits(problem, result):
    """Assert that a result meets the power limit, and the sensing limit that it reports."""
    assert np.isfinite(result.beams).all()
    assert np.linalg.norm(result.beams) ** 2 <= 1.001
    assert result.feasible == (result.sensing_sinr == problem.min_sensing_sinr)
    assert (
        loop_sinr(problem.directions, result.beams, problem.echo_noise).min()
        >= 0.999 * result.sensing_sinr
    )


def stored_cases(folder):
    """Each problem, with its reference objective; NaN if it is infeasible."""
    with np.load(folder / "beamforming_cases.npz") as data:
        names = ("channels", "leakage", "weights", "directions", "echo_noise")
        return [
            (
                BeamformingProblem(
                    *(data[f"{case}/{name}"] for name in names),
                    float(data[f"{case}/min_sensing_sinr"]),
                ),
                float(data[f"{case}/reference"]),
            )
            for case in sorted({key.split("/")[0] for key in data})
        ]
