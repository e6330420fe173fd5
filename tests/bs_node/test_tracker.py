import math

import numpy as np
import pytest

from bs_node.tracker import Tracker
from sduscb.geometry import Site
from sduscb.scenario.node import Sensing


def track(height, turn_at, every):
    """Each epoch's errors for 200 users whose echoes have an SINR of 1 and come once in `every` epochs."""
    rng, site = np.random.default_rng(0), Site(500, -300, height, 90)
    places = rng.uniform([470, -260], [530, -220], (200, 2))
    headings = rng.uniform(0, math.tau, 200)
    velocities = 20 * np.stack([np.cos(headings), np.sin(headings)], axis=1)
    tracker, errors = Tracker(site, Sensing(), 0.02, rng.normal(places, 1), 1), []
    for epoch in range(1, 61):
        tracker.predict(epoch)
        errors.append(np.linalg.norm(tracker.places - places, axis=1))
        if epoch % every == 0:
            dx, dy = (places - [500, -300]).T
            slant = np.sqrt(dx**2 + dy**2 + height**2)
            truth = np.stack(
                [slant, np.arcsin(-dx / slant), (dx * velocities[:, 0] + dy * velocities[:, 1]) / slant], axis=1
            )
            tracker.fuse(
                np.arange(200), np.column_stack([rng.normal(truth, [0.1, math.radians(0.1), 0.1]), np.ones(200)])
            )
        velocities = -velocities if epoch == turn_at else velocities
        places = places + 0.02 * velocities
    return np.array(errors)


@pytest.mark.parametrize("height", [0, 25])
def test_predictions_beat_a_single_echo(height):
    errors = track(height, None, 2)
    assert np.median(errors[0]) == pytest.approx(1.18, rel=0.15)  # the access fix: a Rayleigh median
    assert np.median(errors[30:]) < 0.08


def test_a_user_who_turns_back_is_found_again():
    errors = track(0, 31, 4)
    assert np.median(errors[31]) > 0.5
    assert np.percentile(errors[45:], 95) < 0.5


def echo_of(place):
    return np.array([[math.hypot(*place), math.atan2(place[1], place[0]), -20.0, 100.0]])


def test_a_track_that_coasts_through_the_array_stays_in_front_and_counts_as_lost():
    tracker = Tracker(Site(0, 0, 0, 0), Sensing(), 0.3, np.array([[16.0, 3]]), 1)
    tracker.fuse(np.array([0]), echo_of([16, 3]))
    assert not len(tracker.lost(2))
    tracker.predict(4)
    assert (tracker.places[0, 0] > 0, tracker.lost(2).tolist()) == (True, [0])
    tracker.attach(np.array([0]), np.array([[30.0, 5]]))
    assert (tracker.places.tolist(), len(tracker.lost(5))) == ([[30, 5]], 0)


def test_an_echo_far_from_its_track_restarts_it_there():
    tracker = Tracker(Site(0, 0, 0, 0), Sensing(), 0.3, np.array([[10.0, -15]]), 1)
    tracker.predict(5)
    tracker.fuse(np.array([0]), echo_of([20, 30]))
    assert tracker.places[0] == pytest.approx([20, 30])


def test_only_a_user_unheard_for_the_set_time_is_lost():
    tracker = Tracker(Site(0, 0, 0, 0), Sensing(reattach_after_s=0.1), 0.02, np.array([[50.0, 0], [60, 0]]), 1)
    tracker.predict(4)
    tracker.fuse(np.array([1]), echo_of([60, 0]))
    assert [tracker.lost(epoch).tolist() for epoch in (7, 8, 11)] == [[], [0], [0, 1]]
