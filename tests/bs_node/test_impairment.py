import numpy as np
import pytest

from bs_node.backhaul.impairment import ImpairedLink
from sduscb.scenario.testbed import Backhaul, Link, Timing


def carried(seed=0, ends=(0, 1), epochs=4000, **settings):
    link = ImpairedLink(Backhaul(**settings), seed, *ends, Timing())
    return [link.carry(epoch, 1, 100) for epoch in range(1, epochs + 1)]


def test_loss_delay_and_jitter_have_their_distributions():
    delays = carried(loss=0.25, delay_ms=3, jitter_ms=4)
    arrived = [delay for delay in delays if delay is not None]
    assert len(arrived) / len(delays) == pytest.approx(0.75, abs=0.03)
    assert np.percentile(arrived, [0, 50, 100]) == pytest.approx([3, 5, 7], abs=0.15)


def test_fates_follow_the_seed_and_the_link():
    fates = [
        carried(seed, ends, 50, loss=0.5)
        for seed, ends in ((0, (0, 1)), (0, (0, 1)), (1, (0, 1)), (0, (1, 0)))
    ]
    assert fates[0] == fates[1] != fates[2]
    assert fates[0] != fates[3]


def test_a_slow_link_queues_and_then_carries_only_its_bit_rate():
    assert carried(epochs=3, bit_rate_mbps=0.1) == pytest.approx([8, 8, 8])
    delays = carried(bit_rate_mbps=0.01)  # 80 ms a message, offered every 20 ms
    assert delays[:2] == pytest.approx([80, 140])
    assert sum(delay is not None for delay in delays) == pytest.approx(1000, abs=2)


def test_a_listed_link_overrides_only_its_own_keys_and_direction():
    settings = {"delay_ms": 2, "links": [Link(sender=0, receiver="central", loss=1)]}
    assert carried(ends=(0, -1), epochs=2, **settings) == [None, None]
    assert carried(ends=(-1, 0), epochs=2, **settings) == [2, 2]


def test_each_round_has_its_own_luck_and_queues_behind_the_round_before():
    link = ImpairedLink(Backhaul(loss=0.5), 0, 0, 1, Timing())
    lost = np.array(
        [[link.carry(epoch, round_, 100) is None for round_ in (1, 2)] for epoch in range(1, 2001)]
    )
    assert lost.all(axis=1).mean() == pytest.approx(0.25, abs=0.03)
    # A message takes 8 ms, and the wait for it ends after 4.
    link = ImpairedLink(Backhaul(bit_rate_mbps=0.1), 0, 0, 1, Timing())
    assert [link.carry(1, round_, 100) for round_ in (1, 2, 3)] == pytest.approx([8, 12, 16])
    link = ImpairedLink(Backhaul(bit_rate_mbps=100.0), 0, 0, 1, Timing())
    assert [
        link.carry(epoch, round_, 100) for epoch in (1, 2) for round_ in range(1, 41)
    ] == pytest.approx([0.008] * 80)
