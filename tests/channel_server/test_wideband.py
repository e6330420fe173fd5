"""The channel over frequency and time, against closed forms and a plain sum of paths."""

import numpy as np
import pytest
from scipy.special import j0

from channel_server.channels import Paths
from channel_server.emulation.emulator import Emulator
from channel_server.emulation.sampling import Samples
from channel_server.models import open_world
from sduscb.errors import InputError
from sduscb.geometry import LIGHT_SPEED_MPS
from sduscb.plug_ins.blame import PlugInError
from sduscb.plug_ins.loader import Loader
from sduscb.protocol.transmission import Transmission
from tests.bs_node.problems import array_response, gaussian
from tests.channel_server.cities import write_folder
from tests.channel_server.test_emulator import receive
from tests.harness import SMALL, scenario

WIDE = {"radio.bandwidth_mhz": 400.0, "air.subbands": 16, "air.instants": 8}
ONE_LINK = {"cells": 1, "users.per_cell": 1, "radio.tx_antennas": 1, "radio.power_dbm": 0.0}
ONE_LINK |= {"radio.noise_dbm": -100.0, "channel.model": "own:channel"}
ALL_POWER = {0: Transmission(np.array([0]), np.ones((1, 1), complex))}


def emulator(*settings, channel=None):
    loader = Loader(True, functions={"own:channel": channel})
    return Emulator(open_world(scenario(*settings), loader))


def same_everywhere(snrs, **arrays):
    """A channel whose paths have these SNRs under `ONE_LINK`, wherever the user is."""

    def channel(sites, places):
        links = len(sites.numbers), len(places)
        gains = np.broadcast_to(np.array(snrs) * 1e-10, (*links, len(snrs)))
        return Paths(gains, 0.0, 90.0, line_of_sight=np.zeros(links, bool), **arrays)

    return channel


def two_paths():
    level = {"arrival_azimuth_deg": np.array([0.0, 180]), "arrival_zenith_deg": 90.0}
    return same_everywhere([9, 4], delays_s=np.array([400e-9, 500e-9]), **level)


def test_two_paths_beat_in_frequency_and_time_by_the_closed_form():
    truth = emulator(ONE_LINK, WIDE, channel=two_paths())
    (times_s, (frequencies_hz,)), now = truth.samples(), truth.now
    w = now.rays.phases[0, 0]
    doppler_hz = 2 * now.velocities[0, 0] * 30e9 / LIGHT_SPEED_MPS  # of the first, less the second

    def snr(t, f):
        return 13 + 12 * np.cos(w[0] - w[1] + 2 * np.pi * (doppler_hz * t + 100e-9 * f))

    centres_hz = (np.arange(16) - 7.5) * 25e6
    assert abs(truth.own_csi(0).ravel()) ** 2 == pytest.approx(snr(0, centres_hz))
    assert (abs(frequencies_hz - centres_hz) < 12.5e6).all()
    assert (times_s // 2.5e-3).tolist() == list(range(8))
    expected = snr(times_s[:, None], frequencies_hz)
    assert truth.transmit(ALL_POWER).rates == pytest.approx([np.log2(1 + expected).mean()])


def test_the_mean_rate_of_two_paths_is_the_closed_forms():
    truth = emulator(ONE_LINK, WIDE, channel=two_paths())
    rates = [truth.transmit(ALL_POWER).rates[0] for _ in range(600)]
    # The mean of ln(a + b cos x) is ln((a + √(a² − b²)) / 2).
    assert np.mean(rates) == pytest.approx(np.log2((14 + np.sqrt(14**2 - 12**2)) / 2), rel=0.015)


def test_a_user_who_stands_still_sees_no_fading():
    still = {"users.speed_mps": 0.0, "channel.phases": "motion"}
    truth = emulator(ONE_LINK, WIDE, still, channel=two_paths())
    assert np.ptp([truth.transmit(ALL_POWER).rates[0] for _ in range(5)]) < 1e-12


def test_a_ring_of_arrivals_has_clarkes_autocorrelation():
    ring = {"arrival_azimuth_deg": np.arange(64) * 360 / 64, "arrival_zenith_deg": 90.0}
    settings = {"air.instants": 2, "users.per_cell": 300}
    truth = emulator(ONE_LINK, settings, channel=same_everywhere([1 / 64] * 64, **ring))
    times_s = np.arange(400) * 25e-6
    on_air = {0: Transmission(np.arange(300), np.ones((1, 300), complex))}
    _, got = receive(truth, on_air, Samples(times_s, np.zeros((300, 1))))
    powers, lags = got.signal[..., 0] - 1, np.arange(1, 30)
    found = [(powers[:, lag:] * powers[:, :-lag]).mean() / (powers**2).mean() for lag in lags]
    fastest_hz = 20 * 30e9 / LIGHT_SPEED_MPS
    assert found == pytest.approx(j0(2 * np.pi * fastest_hz * times_s[lags]) ** 2, abs=0.04)


def test_phases_that_follow_motion_go_on_where_the_doppler_shift_left_them():
    truth = emulator(ONE_LINK, WIDE, {"channel.phases": "motion"}, channel=two_paths())
    before = truth.now.rays
    truth.transmit(ALL_POWER)
    turned = before.phases + 2 * np.pi * before.doppler_hz * 0.02
    assert np.exp(1j * truth.now.rays.phases) == pytest.approx(np.exp(1j * turned))


def test_every_cell_and_sample_matches_a_plain_sum_of_paths():
    truth, rng = emulator(SMALL, WIDE, {"radio.noise_dbm": -90.0}), np.random.default_rng(0)
    on_air = {cell: Transmission(np.array([3, 1]), gaussian(rng, 8, 2) / 5) for cell in (0, 2)}
    now, samples = truth.now, truth.samples()
    rows, got = receive(truth, on_air, samples)
    for k, row in enumerate(rows):
        powers = []
        for cell, sent in on_air.items():
            (directions,), (gains,) = truth.world.links([cell], now.places[[row]])
            rays = now.rays._make(each[cell, row] for each in now.rays)
            turns = rays.doppler_hz * samples.times_s[:, None, None]
            turns = turns - rays.delays_s * samples.frequencies_hz[row, :, None]
            terms = np.sqrt(gains * 10**12.6) * np.exp(1j * (rays.phases + 2 * np.pi * turns))
            powers.append(abs((terms @ array_response(directions[0, :, 0], 8)).conj() @ sent.beams))
        powers = np.concatenate(powers, axis=2) ** 2
        assert got.sinr[k] == pytest.approx(
            powers[..., k] / (1 + powers.sum(axis=2) - powers[..., k])
        )


def test_16_by_8_gives_the_mean_rate_of_a_far_finer_grid_for_the_same_beams():
    fine = {"air.subbands": 128, "air.instants": 32, "air.sounded_subbands": 16}
    runs, sums = [emulator(SMALL, WIDE, {"radio.noise_dbm": -90.0}, each) for each in ({}, fine)], 0
    for _ in range(40):
        beams = [runs[0].own_csi(cell)[8, :4].T for cell in range(3)]
        on_air = {
            cell: Transmission(np.arange(4), each / np.linalg.norm(each))
            for cell, each in enumerate(beams)
        }
        sums = sums + np.array([each.transmit(on_air).rates.sum() for each in runs])
    assert sums[0] == pytest.approx(sums[1], rel=0.01)


def test_the_soundings_error_and_age_apply_to_every_subband():
    exact, aged = emulator(WIDE), emulator(WIDE, {"channel.csi_age_epochs": 1})
    first = exact.own_csi(0)
    error = emulator(WIDE, {"channel.csi_error_db": -10.0}).own_csi(0) - first
    shares = (abs(error) ** 2).sum(axis=2) / (abs(first) ** 2).sum(axis=2).mean(axis=0)
    assert shares.mean(axis=1) == pytest.approx(np.full(16, 0.1), rel=0.15)
    aged.transmit({})
    assert np.array_equal(aged.own_csi(0), first)


def test_one_sounded_subband_is_the_flat_channel_and_maps_lose_their_coherence():
    noise = {"radio.noise_dbm": -90.0}
    centre, flat = emulator(WIDE, noise, {"air.sounded_subbands": 1}), emulator(noise)
    assert np.array_equal(centre.own_csi(1), flat.own_csi(1))
    assert (centre.world.coherence, flat.world.coherence > 0.6) == (0, True)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"radio.bandwidth_mhz": 100.0, "air.subbands": 2}, "no delays_s, which air.subbands = 2"),
        ({"air.instants": 2}, "no arrival_azimuth_deg, which air.instants = 2"),
        ({"users.antennas": 2}, "no arrival_azimuth_deg, which a handset"),
    ],
)
def test_a_channel_that_lacks_what_a_run_needs_is_refused(settings, cause, tmp_path):
    with pytest.raises(PlugInError, match=cause):
        emulator(ONE_LINK, settings, channel=same_everywhere([1]))
    folder = write_folder(tmp_path / "city")
    for file in [*folder.glob("aoa_*"), *folder.glob("delay_*")]:
        file.unlink()
    with pytest.raises(InputError, match=f"{cause.split('which ')[1]}.* needs") as error:
        emulator({"deepmimo.folder": str(folder)}, settings)
    assert str(folder) in str(error.value)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"air.subbands": 2}, "needs radio.bandwidth_mhz"),
        (WIDE | {"air.sounded_subbands": 17}, "more than subbands"),
        (WIDE | {"air.subbands": 1024, "air.instants": 65}, "limit is 65,536"),
    ],
)
def test_sizes_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        scenario(settings)
