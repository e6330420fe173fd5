"""The plain NumPy reference for `bs_node.beamforming.unconstrained`, which explains the method."""

import numpy as np
from scipy.linalg import lapack

from bs_node.beamforming.problem import BeamformingProblem, at_full_power
from bs_node.beamforming.start import TOLERANCE
from sduscb.geometry import Complexes
from tests.oracles.start import replace_empty_beams

_MAX_STEPS = 40
# The exponent on each power's change. The plain fixed point needs half as many steps again.
_OVERRELAXATION = 1.5


def solve_unconstrained(problem: BeamformingProblem) -> tuple[Complexes, list[float]]:
    """The beams, none of them zero, and the objective after each step."""
    users, antennas = problem.channels.shape
    floor = problem.leakage / users
    floor.flat[:: antennas + 1] += 1
    whitened = lapack.zposv(floor, problem.channels.T)[1]
    gram = problem.channels.conj().dot(whitened)
    weights = np.maximum(problem.weights, 1e-12 * problem.weights.max())
    prices = powers = weights / weights.sum()
    identity = np.eye(users)
    best, trace = (prices, powers), list[float]()
    for step in range(_MAX_STEPS):
        received = lapack.zgesv(gram * prices + identity, gram)[2]
        coupling = np.abs(received) ** 2
        wanted = coupling.diagonal().copy()
        costs = np.maximum(received.diagonal().real - prices.dot(coupling), 1e-30)  # vᴴRv at p = 1
        coupling.flat[:: users + 1] = 0
        coupling += costs
        if not step:
            powers = prices / costs
        noise = coupling.dot(powers)
        signal = wanted * powers
        value = float(weights.dot(np.log2(1 + signal / noise)))
        if not trace or value > max(trace):
            best = prices, powers
        trace.append(value)
        if not value > 0 or (step > 1 and abs(value - trace[-2]) <= TOLERANCE / 2 * value):
            break
        shares = weights * signal / (signal + noise)
        powers = powers * (shares / ((shares / noise).dot(coupling) * powers)) ** _OVERRELAXATION
        powers = np.maximum(powers, 1e-12 * powers.max())
        noise = coupling.dot(powers)
        signal = wanted * powers
        prices = weights * signal / ((signal + noise) * noise)
        prices /= prices.sum()
    prices, powers = best
    beams = whitened.dot(
        lapack.zgesv(gram * prices[:, None] + identity, identity * np.sqrt(powers))[2]
    )
    return at_full_power(replace_empty_beams(problem, beams)), trace
