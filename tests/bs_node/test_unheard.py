"""The stand-in for neighbours whose messages have not come."""

import numpy as np
import pytest

from bs_node.leakage import MapLeakage
from bs_node.unheard import StandIn
from tests.oracles import leakage
from tests.sduscb.maps import small_map

PLACES = np.random.default_rng(0).uniform(0, 30, (40, 2))
AREAS = {1: PLACES[:20], 2: PLACES[20:30], 3: PLACES[30:]}


def test_each_neighbour_is_a_blend_of_its_area_and_its_recent_messages():
    channel_map = small_map(PLACES)
    stand_in = StandIn(MapLeakage(channel_map, 0.5, 3), AREAS, max_age=4)
    for cell, epoch, rows in [(1, 5, [0]), (1, 6, [1, 2]), (1, 9, [3]), (1, 9, [4]), (2, 8, [21])]:
        stand_in.remember(cell, epoch, PLACES[rows])

    def plain(places):
        return leakage.MapLeakage(channel_map, 0.5, 3).leakage(places)[0]

    usual = {cell: 7 * plain(area) / len(area) for cell, area in AREAS.items()}
    first, second = (
        (plain(PLACES[1:4]) + 2 * usual[1]) / 4,
        (plain(PLACES[21:22]) + 2 * usual[2]) / 3,
    )
    assert stand_in.leakage([1, 2, 3], 10, 7) == pytest.approx(first + second + usual[3])
    assert stand_in.leakage([3], 10, 7) == pytest.approx(usual[3])


def test_areas_that_were_looked_up_ahead_are_not_looked_up_again(monkeypatch):
    look_ups = MapLeakage(small_map(PLACES), 0.5, 3)
    expected = StandIn(look_ups, AREAS, 4).leakage([1, 3], 1, 7)
    (stand_in := StandIn(look_ups, AREAS, 4)).look_up_areas()
    monkeypatch.setattr(look_ups, "leakage", None)
    assert np.array_equal(stand_in.leakage([1, 3], 1, 7), expected)
