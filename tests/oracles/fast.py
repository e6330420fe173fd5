"""The plain NumPy reference for `bs_node.beamforming.fast`, which explains the method."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bs_node.beamforming.problem import BeamformingProblem, BeamformingResult, at_full_power
from bs_node.beamforming.start import HEADROOM, MAX_STEPS, TOLERANCE
from sduscb.geometry import Complexes, Floats
from tests.oracles.start import find_start, lift_to_limit
from tests.oracles.unconstrained import solve_unconstrained

_MAX_NEWTON_STEPS = 12
# A first-order move stands in for a new solve if it has at most this share of the beams' power.
_SMALL_SHIFT = 0.03


class _Point(NamedTuple):
    """Beams, with the MMSE receivers and errors of each user and then each echo."""

    beams: Complexes
    receivers: Complexes
    errors: Floats
    value: float  # the objective at full power
    margin: float  # the least echo SINR over the limit


def solve_fast(problem: BeamformingProblem) -> BeamformingResult:
    """The best beams found that meet the limit, once the steps stop gaining."""
    free, trace = solve_unconstrained(problem)
    start = find_start(problem, free)
    if start.beams is free:
        return start.result(free, trace)
    enough = max(trace) * (1 - 3 * TOLERANCE)  # the limit can only lower the optimum
    steps = _Steps(problem, start.limit)
    best = point = anchor = steps.measure(start.beams)
    trace.append(point.value)
    run, last_gain = 0, 0.0
    for _ in range(MAX_STEPS):
        if best.value >= enough:
            break
        beams = steps.step(anchor)
        if beams is None:  # the anchor was too far from the limit to linearise it there
            if anchor is best:
                break
            point = anchor = best
            run = 0
            continue
        moved = kept = steps.measure(beams)
        trace.append(moved.value)
        gain = moved.value - point.value
        settled = abs(gain) <= min(TOLERANCE * point.value, max(abs(last_gain), 1e-6 * point.value))
        if (
            settled
            and moved.margin < 1
            and (lifted := lift_to_limit(problem, beams, start.limit * HEADROOM)) is not None
        ):
            kept = steps.measure(lifted)
        if kept.margin >= 1 and kept.value > best.value:
            best = kept
        if settled and best.value >= moved.value * (1 - TOLERANCE):
            break
        run = run + 1 if gain > 0 else 0
        ahead = (
            steps.measure(beams + (beams - point.beams) * min(0.9, run / (run + 2)))
            if run
            else moved
        )
        anchor = ahead if ahead.margin >= 0.5 else moved
        point, last_gain = moved, gain
    return start.result(best.beams, trace)


class _Steps:
    """What stays fixed between steps, and the multipliers μ that each hands to the next."""

    def __init__(self, problem: BeamformingProblem, limit: float) -> None:
        self.users, antennas = problem.channels.shape
        self.weights = problem.weights
        self.limit = limit
        self.echoes = problem.directions.conj() / np.sqrt(problem.echo_noise)[:, None]
        self.rows = np.concatenate([problem.channels.conj(), self.echoes])
        self.columns = self.rows.conj().T
        self.floor = problem.leakage / self.users
        self.diagonal = slice(None, None, antennas + 1)
        self.floor.flat[self.diagonal] += 1
        self.prices: Floats = np.zeros(len(self.rows))
        self.multipliers = self.prices[self.users :]
        order = np.arange(len(self.rows))
        self.own = order * self.users + order % self.users

    def measure(self, beams: Complexes) -> _Point:
        users = self.users
        received = self.rows.dot(beams)
        wanted = received.take(self.own)
        total = np.vecdot(received, received).real
        total[:users] += np.vdot(beams, self.floor.dot(beams)).real
        total[users:] += np.vdot(beams, beams).real
        receivers = wanted / total
        errors = np.maximum(1 - (receivers * wanted.conj()).real, 1e-15)
        value = -float(self.weights.dot(np.log2(errors[:users])))
        margin = (1 / errors[users:].max() - 1) / self.limit
        return _Point(beams, receivers, errors, value, margin)

    def step(self, anchor: _Point) -> Complexes | None:
        """The beams that solve the convex problem at `anchor`, or None if μ does not settle."""
        users, receivers, prices = self.users, anchor.receivers, self.prices
        prices[:users] = self.weights / anchor.errors[:users]
        powers = np.abs(receivers) ** 2
        for _ in range(_MAX_NEWTON_STEPS):
            loads = prices * powers
            matrix = (self.columns * loads).dot(self.rows)
            matrix += self.floor * loads[:users].sum()
            matrix.flat[self.diagonal] += loads[users:].sum()
            factor, solved, failed = lapack.zposv(matrix, self.columns)
            if failed:
                break
            parts = solved * (prices * receivers)
            beams: Complexes = parts[:, :users] + parts[:, users:]
            power = float(np.vdot(beams, beams).real)
            shift = self._newton(
                beams, power, factor, solved[:, users:], receivers[users:], powers[users:]
            )
            if shift is None:
                beams *= 1 / math.sqrt(power)
                return beams
            if np.vdot(shift, shift).real <= _SMALL_SHIFT * power:
                return at_full_power(beams - shift)
        self.multipliers[:] = 0
        return None

    def _newton(
        self,
        beams: Complexes,
        power: float,
        factor: Complexes,
        solved: Complexes,
        receivers: Complexes,
        powers: Floats,
    ) -> Complexes | None:
        """Update μ, and return the beams' first-order shift; or None if no limit binds.

        Echo k's MSE has the gradient g_k = b_k q_k + |r_k|² V, and the dual's Hessian is
        2 Re⟨g_k, A⁻¹g_l⟩.
        """
        residual = self.echoes.dot(beams) * receivers.conj()[:, None]
        residual.flat[:: self.users + 1] -= 1
        excess = np.vecdot(residual, residual).real + (
            powers * power - 1 / (1 + self.limit * HEADROOM)
        )
        (free,) = ((excess > 0) | (self.multipliers > 0)).nonzero()
        if not len(free):
            return None
        slopes = residual[free] * receivers[free, None]
        solved, powers, echoes, old = (
            solved[:, free],
            powers[free],
            self.echoes[free],
            self.multipliers[free],
        )
        solved_beams = lapack.zpotrs(factor, beams)[0]
        cross = np.vecdot(slopes, echoes.dot(solved_beams)).real + powers * (
            np.vdot(beams, solved_beams).real / 2
        )
        cross = cross[:, None] * powers
        hessian = 2 * ((echoes.dot(solved) * slopes.conj().dot(slopes.T)).real + cross + cross.T)
        hessian.flat[:: len(free) + 1] *= 1 + 1e-6  # users on one bearing make it singular
        self.multipliers[free] = new = _solve_non_negative(hessian, hessian.dot(old) + excess[free])
        change = new - old
        shift: Complexes = (solved * change).dot(slopes) + solved_beams * change.dot(powers)
        return shift


def _solve_non_negative(hessian: Floats, target: Floats) -> Floats:
    """Solve, fix the negative entries at 0, and solve for the rest, until none is negative."""
    solution: Floats = lapack.dposv(hessian, target)[1]
    while solution.min() < 0:
        kept = solution > 0
        reduced = hessian * (kept[:, None] & kept)
        reduced.flat[:: len(target) + 1] = hessian.diagonal()
        solution = lapack.dposv(reduced, target * kept)[1]
    return solution
