import math

import numpy as np
import pytest

from bs_node.tracking.tracker import Tracker
from sduscb.geometry import Site
from sduscb.scenario.node import Sensing
from tests.oracles import tracker as reference


def started(site, sensing, epoch_s, fixes, line_of_sight=True):
    """A tracker in epoch 1, whose users have each reported one of `fixes`."""
    tracker = Tracker(site, sensing, epoch_s, 1)
    tracker.reindex(np.full(len(fixes), -1))
    tracker.line_of_sight[:] = line_of_sight
    assert tracker.fuse_fixes(np.arange(len(fixes)), fixes).all()
    return tracker


def lost(tracker, epoch):
    return np.flatnonzero(tracker.needs_fix(epoch))


def track(height, turn_at, every):
    """Return each epoch's errors for 200 users, with an echo of SINR 1 once in `every` epochs."""
    rng, site = np.random.default_rng(0), Site(500, -300, height, 90)
    places = rng.uniform([470, -260], [530, -220], (200, 2))
    headings = rng.uniform(0, math.tau, 200)
    velocities = 20 * np.stack([np.cos(headings), np.sin(headings)], axis=1)
    tracker, errors = started(site, Sensing(), 0.02, rng.normal(places, 1)), []
    for epoch in range(1, 61):
        tracker.predict(epoch)
        errors.append(np.linalg.norm(tracker.places - places, axis=1))
        if epoch % every == 0:
            dx, dy = (places - [500, -300]).T
            slant = np.sqrt(dx**2 + dy**2 + height**2)
            truth = np.stack(
                [
                    slant,
                    np.arcsin(-dx / slant),
                    (dx * velocities[:, 0] + dy * velocities[:, 1]) / slant,
                ],
                axis=1,
            )
            tracker.fuse_echoes(
                np.arange(200),
                np.column_stack([rng.normal(truth, [0.1, math.radians(0.1), 0.1]), np.ones(200)]),
            )
        velocities = -velocities if epoch == turn_at else velocities
        places = places + 0.02 * velocities
    return np.array(errors)


@pytest.mark.parametrize("height", [0, 25])
def test_predictions_beat_a_single_echo(height):
    errors = track(height, None, 2)
    # The access fix has the median of a Rayleigh distribution.
    assert np.median(errors[0]) == pytest.approx(1.18, rel=0.15)
    assert np.median(errors[30:]) < 0.08


def test_a_user_who_turns_back_is_found_again():
    errors = track(0, 31, 4)
    assert np.median(errors[31]) > 0.5
    assert np.percentile(errors[45:], 95) < 0.5


def echo_of(place):
    return np.array([[math.hypot(*place), math.atan2(place[1], place[0]), -20.0, 100.0]])


def test_a_track_that_coasts_through_the_array_stays_in_front_and_counts_as_lost():
    tracker = started(Site(0, 0, 0, 0), Sensing(), 0.3, np.array([[16.0, 3]]))
    tracker.fuse_echoes(np.array([0]), echo_of([16, 3]))
    assert not len(lost(tracker, 2))
    tracker.predict(4)
    assert (tracker.places[0, 0] > 0, lost(tracker, 2).tolist()) == (True, [0])
    tracker.fuse_fixes(np.array([0]), np.array([[30.0, 5]]))
    assert (tracker.places.tolist(), len(lost(tracker, 5))) == ([[30, 5]], 0)


def test_an_echo_far_from_its_track_restarts_it_there():
    tracker = started(Site(0, 0, 0, 0), Sensing(), 0.3, np.array([[10.0, -15]]))
    tracker.predict(5)
    tracker.fuse_echoes(np.array([0]), echo_of([20, 30]))
    assert tracker.places[0] == pytest.approx([20, 30])


def test_only_a_user_unheard_for_the_set_time_is_lost():
    tracker = started(
        Site(0, 0, 0, 0), Sensing(reattach_after_s=0.1), 0.02, np.array([[50.0, 0], [60, 0]])
    )
    tracker.predict(4)
    tracker.fuse_echoes(np.array([1]), echo_of([60, 0]))
    assert [lost(tracker, epoch).tolist() for epoch in (7, 8, 11)] == [[], [0], [0, 1]]


@pytest.mark.parametrize(("height", "epoch_s"), [(0, 0.02), (25, 0.02), (0, 0.3)])
def test_the_tracks_equal_the_references_through_turns_gaps_and_losses(height, epoch_s):
    rng, site = np.random.default_rng(1), Site(50, -30, height, 70)
    sensing = Sensing(reattach_after_s=5.5 * epoch_s)
    places = site.position + rng.uniform([2, -40], [80, 40], (31, 2)) @ site.axes
    velocities, fixes, restarts = rng.normal(0, 12, (31, 2)), rng.normal(places, 1), 0
    ours = started(site, sensing, epoch_s, fixes)
    plain = reference.Tracker(site, sensing, epoch_s, fixes, 1)
    for epoch in (epoch for epoch in range(2, 50) if epoch % 11):
        ahead_m = (places + velocities * epoch_s - site.position) @ site.axes[0]
        velocities[(rng.random(31) < 0.03) | (ahead_m < 2)] *= -1
        places = places + velocities * epoch_s
        users, sinr = rng.permutation(31)[:9], rng.uniform(0.5, 20, 9)
        slant, sines = site.range_and_sine(places[users])
        rates = np.vecdot(places[users] - site.position, velocities[users]) / slant
        errors = rng.normal(0, sensing.error_constants, (9, 3)) / np.sqrt(sinr)[:, None]
        echoes = np.column_stack([np.column_stack([slant, np.arcsin(sines), rates]) + errors, sinr])
        for tracker in (ours, plain):
            tracker.predict(epoch)
            tracker.fuse_echoes(users, echoes)
        wanted = lost(ours, epoch + 1)
        assert wanted.tolist() == plain.lost(epoch + 1).tolist()
        fixes, restarts = rng.normal(places[wanted], 1), restarts + len(wanted)
        ours.fuse_fixes(wanted, fixes)
        plain.attach(wanted, fixes)
        assert ours.places == pytest.approx(plain.places, abs=1e-6)
        assert ours.velocities == pytest.approx(plain.velocities, abs=1e-5)
    assert restarts > 10


def test_blocked_users_velocities_are_learnt_from_their_fixes():
    rng = np.random.default_rng(0)
    places, velocities = rng.uniform([80, -50], [120, 50], (100, 2)), rng.normal(0, 10, (100, 2))
    tracker = started(Site(0, 0, 0, 0), Sensing(), 0.02, rng.normal(places, 1), line_of_sight=False)
    asked = []
    for epoch in range(2, 102):
        places = places + 0.02 * velocities
        tracker.predict(epoch)
        if len(users := lost(tracker, epoch)):
            asked.append((epoch, len(users)))
            assert not tracker.fuse_fixes(users, rng.normal(places[users], 1)).any()
    assert asked == [(epoch, 100) for epoch in range(11, 102, 10)]
    assert np.median(np.linalg.norm(tracker.velocities - velocities, axis=1)) < 1
    # One fix alone gives 1.18.
    assert np.median(np.linalg.norm(tracker.places - places, axis=1)) < 0.9


def test_only_a_user_in_sight_is_mirrored_to_the_front():
    tracker = started(
        Site(0, 0, 0, 0), Sensing(), 0.02, np.array([[-30.0, 5], [-30, 5]]), [True, False]
    )
    tracker.predict(2)
    assert (tracker.places.tolist(), lost(tracker, 2).tolist()) == ([[30, 5], [-30, 5]], [0])


def test_tracks_follow_their_users_when_those_come_and_go():
    fixes = np.array([[50.0, 0], [60, 10], [70, -10]])
    same, changed = (
        started(Site(0, 0, 0, 0), Sensing(), 0.02, fixes, [True, False, True]) for _ in range(2)
    )
    for tracker in (same, changed):
        tracker.fuse_echoes(np.array([2]), echo_of([70, -10]))
    changed.reindex(np.array([2, -1, 1]))
    assert (lost(changed, 2).tolist(), changed.line_of_sight[[0, 2]].tolist()) == (
        [1],
        [True, False],
    )
    assert changed.fuse_fixes(np.array([1]), np.array([[20.0, 20]])).all()
    for tracker, user in ((same, 2), (changed, 0)):
        tracker.predict(3)
        tracker.fuse_echoes(np.array([user]), echo_of([69, -10]))
    assert changed.places.tolist() == [same.places[2].tolist(), [20, 20], same.places[1].tolist()]
    changed.reindex(np.empty(0, int))
    changed.predict(4)
    assert (changed.places.shape, len(lost(changed, 5))) == ((0, 2), 0)
