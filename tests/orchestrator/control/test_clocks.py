"""The bounds on clock offsets, against clocks whose truth the test knows."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from orchestrator.recording.clock_offsets import Clocks

MS = 1_000_000
NAMES = "orchestrator", "server", "node-0", "node-1"


def network(system_error_ns=None):
    clocks = Clocks("orchestrator", system_error_ns)
    for name in NAMES[1:]:
        clocks.hear(name, name, -(10**17), 0)  # a first bound that says nothing
    return clocks


def exchange(clocks, offsets, latencies_ms, at_ns=0):
    for (sender, receiver), latency in latencies_ms.items():
        clocks.add(
            sender, receiver, round(latency * MS) + offsets[receiver] - offsets[sender], at_ns
        )


def test_a_neighbour_mends_a_lopsided_path_to_the_orchestrator():
    clocks = network()
    offsets = {"orchestrator": 0, "server": 7 * MS, "node-0": -3000 * MS, "node-1": 5000 * MS}
    near = {
        pair: 0.1
        for name in ("server", "node-0")
        for pair in itertools.permutations((name, "orchestrator"))
    }
    exchange(
        clocks, offsets, near | {("node-1", "orchestrator"): 40, ("orchestrator", "node-1"): 0}
    )
    assert clocks.solve(0).to_run_clock("node-1") == pytest.approx(-4980 * MS, abs=MS)
    exchange(clocks, offsets, {("node-0", "node-1"): 0.1, ("node-1", "node-0"): 0.1})
    assert clocks.solve(0).between("node-0", "node-1") == pytest.approx(
        (8000 * MS, 0.1 * MS), abs=1
    )
    assert clocks.solve(0).to_run_clock("node-1") == pytest.approx(-5000 * MS, abs=0.2 * MS)


@given(st.integers(0, 10**6))
def test_the_bounds_are_the_tightest_that_a_linear_program_finds(seed):
    rng = np.random.default_rng(seed)
    clocks = network()
    pairs = list(itertools.permutations(range(4), 2))
    offsets, latencies = rng.integers(-50 * MS, 50 * MS, 4), rng.uniform(0, 30, len(pairs))
    exchange(
        clocks,
        dict(zip(NAMES, offsets.tolist(), strict=True)),
        {(NAMES[a], NAMES[b]): ms for (a, b), ms in zip(pairs, latencies, strict=True)},
    )
    rows = np.array([np.eye(4)[b] - np.eye(4)[a] for a, b in pairs])
    low, high = (
        sign
        * linprog(sign * rows[-1], rows, rows @ offsets / MS + latencies, bounds=(None, None)).fun
        for sign in (1, -1)
    )
    assert clocks.solve(0).between(NAMES[3], NAMES[2]) == pytest.approx(
        ((high + low) / 2 * MS, (high - low) / 2 * MS), abs=10
    )


@given(st.integers(0, 10**6), st.sampled_from([-1, 1]))
def test_the_truth_stays_within_the_uncertainty_while_ntp_slews_both_clocks(seed, sign):
    rng, clocks = np.random.default_rng(seed), network()
    for now in range(0, 20_000 * MS, 200 * MS):
        offsets = {
            "node-0": round(sign * 499e-6 * now),
            "node-1": 10**15 - round(sign * 499e-6 * now),
        }
        exchange(
            clocks,
            offsets,
            dict(zip(itertools.permutations(offsets), rng.exponential(5, 2), strict=True)),
            now,
        )
        estimate, uncertainty = clocks.solve(now).between("node-0", "node-1")
        assert abs(estimate - (offsets["node-1"] - offsets["node-0"])) <= uncertainty + 2


def test_one_clock_is_exact_until_a_message_proves_otherwise_and_a_jump_is_followed():
    clocks = Clocks("here")
    clocks.hear("server", "here", 0, 3 * MS)
    assert clocks.solve(0).between("server", "orchestrator") == (0, 0)
    both_ways = {("orchestrator", "server"): 1, ("server", "orchestrator"): 1}
    for now, offset in ((MS, -1000 * MS), (2 * MS, 4000 * MS)):
        exchange(clocks, {"orchestrator": 0, "server": offset}, both_ways, now)
        assert clocks.solve(now).between("orchestrator", "server") == (offset, MS)


@pytest.mark.parametrize("offset", [-7 * MS, 7 * MS])
def test_a_clone_that_claims_our_clock_is_found_out_whichever_way_it_is_off(offset):
    clocks = Clocks("snapshot")
    clocks.hear("server", "snapshot", offset, MS)
    both_ways = {("orchestrator", "server"): 1, ("server", "orchestrator"): 1}
    exchange(clocks, {"orchestrator": 0, "server": offset}, both_ways)
    assert clocks.solve(0).between("orchestrator", "server") == pytest.approx((offset, MS), 0.01)


def test_the_system_clock_resolves_a_lopsided_link_unless_the_messages_contradict_it():
    lopsided = {("node-0", "node-1"): 9, ("node-1", "node-0"): 1}
    honest, wrong = network(0.05 * MS), network(0.05 * MS)
    exchange(honest, {"node-0": 0, "node-1": 20_000}, lopsided)
    assert (honest.solve(0).between("node-0", "node-1"), honest.system_gap_ns) == (
        (0, 0.05 * MS),
        0,
    )
    exchange(wrong, {"node-0": 0, "node-1": 30 * MS}, lopsided)
    assert (wrong.solve(0).between("node-0", "node-1"), wrong.system_gap_ns) == (
        (34 * MS, 5 * MS),
        29 * MS,
    )
