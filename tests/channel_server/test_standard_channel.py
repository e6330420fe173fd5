"""UMi and UMa, against the formulas of TR 38.901 and the statistics that it asks for."""

import math
from dataclasses import fields, replace

import numpy as np
import pytest

from channel_server.channels import Sites, uma, umi
from channel_server.channels.plug_in import PlugInChannel
from channel_server.channels.standard.buildings import rooms_at
from channel_server.channels.standard.channel import StandardChannel
from channel_server.channels.standard.clusters import Clusters, _coupled_offsets
from channel_server.channels.standard.environments import ENVIRONMENTS, Geometry, State
from channel_server.channels.standard.fields import Stream, _waves, normal_fields
from orchestrator.studies.reproduce.calibration.drops import spreads_of

UMI, UMA = ENVIRONMENTS["umi"], ENVIRONMENTS["uma"]


def masts(count, height_m=8.5, carrier_ghz=30.0, seed=0):
    """Sites at the origin. Each has fields of its own, so together they sample the model."""
    return Sites(np.arange(count), np.tile([0, 0, height_m], (count, 1)), carrier_ghz, seed)


def ring(radius_m, count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return radius_m * np.column_stack([np.cos(angles), np.sin(angles)])


def test_a_field_is_its_sum_of_cosines_even_far_from_the_origin():
    places = np.array([[3.0, -4.0], [1e7, -1e7]])
    x, y, phase = _waves((1,), (5.0, 50.0, 7.0), 16).transpose(1, 2, 0)[:, None]
    turns = x * places[:, :1, None] + y * places[:, 1:, None] + phase
    expected = np.cos(2 * np.pi * turns).sum(axis=1) / math.sqrt(8)
    assert normal_fields((1,), (5.0, 50.0, 7.0), places, 16) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("waves", [16, 64])
def test_fields_have_unit_variance_and_an_exponential_correlation_in_any_direction(waves):
    steps = np.array([[0, 0], [1, 0], [0, 5], [-6, 8], [21, 21]]) + 1000.0
    values = normal_fields((2,), (10.0,) * 4000, steps, waves)
    expected = np.exp(-np.linalg.norm(steps - steps[0], axis=1) / 10)
    assert (values * values[0]).mean(axis=1) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("channel", [umi, uma, StandardChannel(UMA, 0.6, 5)])
@pytest.mark.parametrize("carrier_ghz", [0.5, 3.5, 100.0])
def test_a_link_is_the_same_whatever_else_is_asked_for(channel, carrier_ghz):
    rng = np.random.default_rng(0)
    positions = np.column_stack([rng.uniform(-200, 200, (3, 2)), [8.5, 23.5, 2]])
    sites = Sites(np.array([4, 0, 9]), positions, carrier_ghz, 2**63 - 1)
    places = np.vstack([rng.uniform(-300, 300, (40, 2)), positions[:1, :2]])
    whole = channel(sites, places)
    for row, some in ((2, slice(None, None, -3)), (0, slice(7, 8))):
        one = replace(sites, numbers=sites.numbers[[row]], positions=positions[[row]])
        again = channel(one, places[some])
        for name in (field.name for field in fields(whole)):
            assert np.allclose(getattr(again, name)[0], getattr(whole, name)[row, some], 1e-9, 0)
    assert (channel(replace(sites, site_seed=1), places).gains != whole.gains).any(axis=2).all()
    assert channel(sites, places[:0]).gains.shape == (3, 0, whole.gains.shape[2])


@pytest.mark.parametrize(("channel", "height_m"), [(umi, 8.5), (uma, 23.5)])
def test_the_channels_pass_the_checks_on_a_plug_in_without_a_warning(channel, height_m):
    places = np.random.default_rng(0).uniform(-150, 150, (200, 2))
    checked, sites = PlugInChannel("it", channel, "Doppler", "subbands"), masts(3, height_m)
    assert checked.warnings(sites, places) == []
    assert checked.fingerprint(replace(sites, site_seed=5), places, True)
    paths = channel(masts(3, 0.0), places)
    assert (paths.gains == channel(sites, places).gains).all()  # 0 is the standard's height
    assert ((paths.gains[..., 0] > 0) == paths.line_of_sight).all()
    straight_s = np.linalg.norm(sites.rays(places), axis=2) / 299_792_458
    first_s = np.where(paths.gains > 0, paths.delays_s, 1).min(axis=2)
    assert (first_s >= straight_s * (1 - 1e-12)).all()
    assert first_s[paths.line_of_sight] == pytest.approx(straight_s[paths.line_of_sight])


@pytest.mark.parametrize("carrier_ghz", [0.4, 101.0, math.nan])
def test_a_carrier_that_the_standard_does_not_cover_is_refused(carrier_ghz):
    with pytest.raises(ValueError, match=r"0\.5 to 100 GHz"):
        umi(masts(1, carrier_ghz=carrier_ghz), ring(50, 1))


def table_7_4_1_1(model, distance_m, carrier_ghz):
    """The losses in and out of sight, as printed, for a user at 1.5 m."""
    site_m, f = {"umi": 10, "uma": 25}[model], math.log10(carrier_ghz)
    d = math.log10(math.hypot(distance_m, site_m - 1.5))
    breakpoint_m = 4 * (site_m - 1) * 0.5 * carrier_ghz / 0.299792458
    bend = math.log10(breakpoint_m**2 + (site_m - 1.5) ** 2)
    if model == "umi":
        near, far = 32.4 + 21 * d + 20 * f, 32.4 + 40 * d + 20 * f - 9.5 * bend
        blocked = 35.3 * d + 22.4 + 21.3 * f
    else:
        near, far = 28 + 22 * d + 20 * f, 28 + 40 * d + 20 * f - 9 * bend
        blocked = 13.54 + 39.08 * d + 20 * f
    clear = near if distance_m <= breakpoint_m else far
    return clear, max(clear, blocked)


@pytest.mark.parametrize(
    ("model", "distance_m", "carrier_ghz", "chance", "deviations_db"),
    [
        ("umi", 60, 30.0, 0.432, (4, 7.82)),
        ("umi", 120, 0.7, 0.180, (4, 7.82)),  # beyond the breakpoint
        ("uma", 100, 28.0, 0.348, (4, 6)),
        ("uma", 200, 0.7, 0.128, (4, 6)),
    ],
)
def test_sight_loss_and_shadowing_follow_the_tables(
    model, distance_m, carrier_ghz, chance, deviations_db
):
    channel = StandardChannel(ENVIRONMENTS[model], rays=5)
    paths = channel(masts(600, 0.0, carrier_ghz), ring(distance_m, 8))
    losses_db, seen = -10 * np.log10(paths.gains.sum(axis=2)), paths.line_of_sight
    assert seen.mean() == pytest.approx(chance, abs=0.04)
    expected = zip(table_7_4_1_1(model, distance_m, carrier_ghz), deviations_db, strict=True)
    for links, (mean_db, deviation_db) in zip((seen, ~seen), expected, strict=True):
        assert losses_db[links].mean() == pytest.approx(mean_db, abs=0.5)
        assert losses_db[links].std() == pytest.approx(deviation_db, rel=0.08)


def test_high_surroundings_bring_the_breakpoint_nearer_for_upper_floors():
    draws = (np.arange(1000) + 0.5) / 1000
    ends = Geometry(*(np.full(1000, each) for each in (400.0, 25.0, 19.5)))
    losses_db, counts = np.unique(UMA.losses_db(ends, 0.5, draws)[0], return_counts=True)
    c = 0.65**1.5 * 1.25 * 4**3 * math.exp(-400 / 150)
    # At 12 m the breakpoint is still beyond 400 m, as it is at 1 m. At 15 and 18 m it is not.
    assert counts / 1000 == pytest.approx(np.array([3 + c, c, c]) / 3 / (1 + c), abs=0.002)
    bend = math.log10((4 * 7 * 1.5 * 0.5 / 0.299792458) ** 2 + 5.5**2)
    far = 28 + 40 * math.log10(math.hypot(400, 5.5)) + 20 * math.log10(0.5) - 9 * bend
    assert losses_db[2] == pytest.approx(far)


def test_the_large_scale_parameters_have_their_means_and_correlations():
    large = StandardChannel(UMI).large_scale(masts(1500), ring(17, 3))  # all are in sight
    spreads = large.spreads(State.IN_SIGHT)
    delays, shadowing = np.log10(spreads.delay_s), np.log10(large.gains.ravel())
    assert (delays.mean(), delays.std()) == pytest.approx((-7.498, 0.38), abs=0.02)
    assert (spreads.k_db.mean(), spreads.k_db.std()) == pytest.approx((9, 5), abs=0.25)
    found = np.corrcoef([delays, shadowing, spreads.k_db, np.log10(spreads.asd_deg)])
    assert found[np.triu_indices(4, 1)] == pytest.approx(
        [-0.4, -0.7, 0.5, 0.5, -0.5, -0.2], abs=0.05
    )


@pytest.mark.parametrize("state", [State.IN_SIGHT, State.OUT_OF_SIGHT])
def test_the_rays_have_about_the_spreads_that_were_drawn_however_few_they_are(state):
    sites, places = masts(20), ring(60, 20)
    large = StandardChannel(UMI).large_scale(sites, places)
    drawn, links = large.spreads(state), large.states == state
    all_20, only_5 = (
        spreads_of(StandardChannel(UMI, rays=rays)(sites, places))[:, links] for rays in (20, 5)
    )
    wanted = 1e9 * drawn.delay_s, drawn.asd_deg, drawn.zsd_deg, drawn.asa_deg, drawn.zsa_deg
    ratios = np.median(all_20 / wanted, axis=1)
    assert ratios[[0, 1, 3]] == pytest.approx(1, abs=0.25)
    assert np.median(only_5 / all_20, axis=1) == pytest.approx(1, abs=0.02)


def test_only_the_two_strongest_clusters_are_split_and_weak_ones_are_removed():
    large = StandardChannel(UMI).large_scale(masts(4), ring(400, 10))
    clusters = Clusters(large, State.OUT_OF_SIGHT, 20)
    delays_ns = 1e9 * umi(masts(4), ring(400, 10)).delays_s.reshape(40, -1)[
        clusters.links, 1:
    ].reshape(-1, 19, 20)
    order = clusters.powers.argsort(axis=1)[..., None]
    lags = np.take_along_axis(np.sort(delays_ns - delays_ns[..., :1]), order, 1)
    assert np.allclose(lags[:, -2:], 11 * np.repeat([0, 1.28, 2.56], [10, 6, 4]))
    assert not lags[:, :-2].any()
    relative = clusters.powers / clusters.powers.max(axis=1, keepdims=True)
    assert (relative == 0).any() and 10**-2.5 <= relative[relative > 0].min() < 10**-2.4


@pytest.mark.parametrize("state", State)
def test_a_ray_is_its_clusters_centre_and_its_own_offset(state):
    channel, sites, places = StandardChannel(UMA, 0.3, 10), masts(3, 23.5), ring(90, 30)
    large, paths = channel.large_scale(sites, places), channel(sites, places)
    clusters, links = Clusters(large, state, 10), large.states == state
    count, (asd, asa, zsa) = clusters.powers.shape[1], UMA.column(state, 30.0).cluster_spreads_deg
    offsets = np.array([_coupled_offsets((Stream.COUPLING, n, 0), count, 10) for n in range(3)])
    split = clusters.powers >= np.sort(clusters.powers)[:, -2:-1]
    found = paths.azimuth_deg, paths.zenith_deg, paths.arrival_azimuth_deg, paths.arrival_zenith_deg
    centres = *clusters.centres_deg(False), *clusters.centres_deg(True)
    widths = asd, large.spreads(state).cluster_zsd_deg[:, None, None], asa, zsa
    for kind, angles in enumerate(found):
        within = offsets[links.nonzero()[0][:, None], kind, 1 * split, np.arange(count)]
        expected = (centres[kind][..., None] + widths[kind] * within + 180) % 360 - 180
        expected = (abs(expected) if kind % 2 else expected).reshape(-1, 10 * count)
        assert angles[links][:, 1 : 1 + 10 * count] == pytest.approx(expected, abs=1e-9)
    assert links.sum() > 5 and not paths.gains[links][:, 1 + 10 * count :].any()
    assert paths.gains[links].sum(axis=1) == pytest.approx(large.gains[links], rel=0.03, abs=0)


def test_a_small_step_moves_the_rays_a_little_and_keeps_their_order():
    here, near, far = (umi(masts(5), ring(90, 20) + step_m) for step_m in (0, 0.01, 100))

    def change_deg(other):
        turns = (here.azimuth_deg - other.azimuth_deg + 180) % 360 - 180
        return np.median(abs(turns[here.gains > 0]))

    assert change_deg(near) < 2 < 20 < change_deg(far)


def test_buildings_have_the_shares_floors_depths_and_walls_of_the_standard():
    places = np.random.default_rng(0).uniform(-1e5, 1e5, (40_000, 2))
    rooms = rooms_at(places, 0.8, 30.0, 0)
    inside = rooms.indoors
    assert inside.mean() == pytest.approx(0.8, abs=0.01)
    assert not rooms.wall_db[~inside].any() and (rooms.height_m[~inside] == 1.5).all()
    floors = np.bincount(((rooms.height_m[inside] - 1.5) / 3).astype(int)) / inside.sum()
    expected = [sum(1 / count / 5 for count in range(max(n, 4), 9)) for n in range(1, 9)]
    assert floors == pytest.approx(expected, abs=0.01)
    assert rooms.depth_m[inside].mean() == pytest.approx(25 / 3, abs=0.15)
    low_db, high_db = 18.23, 38.55  # Table 7.4.3-2 at 30 GHz
    variance = (4.4**2 + 6.5**2) / 2 + ((high_db - low_db) / 2) ** 2
    assert rooms.wall_db[inside].mean() == pytest.approx((low_db + high_db) / 2, abs=0.2)
    assert rooms.wall_db[inside].var() == pytest.approx(variance, rel=0.03)
    assert set(rooms_at(places[:100], 1.0, 3.5, 0).wall_db) == {20}


def test_an_indoor_link_has_no_direct_ray_and_arrives_level():
    paths = StandardChannel(UMA, 1.0)(masts(10, 23.5), ring(40, 20))
    assert not paths.line_of_sight.any() and not paths.gains[..., 0].any()
    mean_deg = np.average(paths.arrival_zenith_deg, weights=paths.gains, axis=2)
    assert np.median(mean_deg) == pytest.approx(90, abs=1)
