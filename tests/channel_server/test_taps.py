"""Channels and received powers by taps, against a plain sum of paths."""

import numpy as np
import pytest

from channel_server.emulation.handover import Serving
from channel_server.emulation.reception import Receiver
from channel_server.emulation.sampling import Samples, centres
from channel_server.emulation.snapshot import Beams, Snapshot
from channel_server.links import AntennaArrays, Rays
from channel_server.taps import sound
from sduscb.geometry import Site
from sduscb.panel import Panel
from tests.bs_node.problems import gaussian

SECTORS, SITES = 2, 3


def plain_channel(rays, arrays, cell, row, user, times_s, offsets_hz):
    """`[instants, subbands, antennas]`."""
    gains, azimuth, zenith, phases, delays_s, doppler_hz = (each[row, user] for each in rays)
    azimuth, zenith = np.radians(azimuth), np.radians(zenith)
    towards = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    ahead, aside, up = arrays.frames[cell] @ towards
    off_deg = np.degrees(np.hypot(np.arctan2(aside, ahead), np.arcsin(up)))
    element = 10 ** ((8 - np.minimum(12 * (off_deg / 65) ** 2, 30)) / 10)
    element = element if arrays.patterned else 1
    turns = doppler_hz * times_s[:, None, None] - delays_s * offsets_hz[:, None]
    terms = np.sqrt(gains * element * arrays.scale) * np.exp(1j * (phases + 2 * np.pi * turns))
    return terms @ Panel(arrays.antennas, arrays.rows).steering(np.column_stack([aside, up]))


@pytest.mark.parametrize(
    ("users", "paths", "antennas", "rows", "instants", "subbands"),
    [
        (300, 3, 8, 1, 1, 1),  # several batches of links
        (9, 45, 15, 3, 1, 1),  # a link that fills several taps
        (9, 45, 6, 6, 3, 5),
        (4, 400, 1, 1, 2, 2),  # a link that is more than a batch
        (40, 7, 12, 2, 4, 1),
        (40, 7, 7, 1, 1, 4),
    ],
)
def test_taps_give_the_plain_sum_of_paths(users, paths, antennas, rows, instants, subbands):
    rng = np.random.default_rng(paths)
    shape = SITES, users, paths
    gains = rng.random(shape) * (rng.random(shape) < 0.8) * (rng.random((SITES, users, 1)) < 0.9)
    delays_s = 1e-8 * (np.arange(paths) // 25 + rng.integers(0, 4, shape) * (np.arange(paths) % 2))
    angles = rng.uniform(-400, 400, shape), rng.uniform(0, 180, shape), rng.normal(0, 9, shape)
    rays = Rays(gains, *angles, delays_s, rng.normal(0, 300, shape))
    frames = np.array([Site(0, 0, 0, 70.0 * cell, 9.0).frame for cell in range(SITES * SECTORS)])
    arrays = AntennaArrays(frames, np.arange(6) // SECTORS, antennas, rows, rows > 1, 2.0)
    sites, cells = rng.random((SITES, users)).argsort(axis=0), rng.integers(0, 6, users)
    row_of, everyone = sites.argsort(axis=0), np.arange(users)

    offsets_hz = centres(subbands, 4e8)
    found = sound(rays, arrays, cells, row_of[cells // SECTORS, everyone], everyone, offsets_hz)
    for user, cell in enumerate(cells):
        link = cell, row_of[cell // SECTORS, user], user
        (expected,) = plain_channel(rays, arrays, *link, np.zeros(1), offsets_hz)
        np.testing.assert_allclose(found[:, user], expected, atol=1e-10)

    senders = np.array([0, 0, 0, 1, 1, 5])  # the second site is silent
    owners = np.array([*np.append(np.flatnonzero(cells == 0), [-1] * 3)[:3], -1, -1, -1])
    sent = Beams(senders, gaussian(rng, 6, antennas), owners)
    frequencies_hz = rng.uniform(-2e8, 2e8, (users, subbands)) * (subbands > 1)
    samples = Samples(rng.uniform(0, 0.02, instants), frequencies_hz)
    serving = Serving(cells, None, None)
    now = Snapshot(everyone, None, None, rays, sites, None, None, serving, None, None, None)
    received = Receiver(arrays).receive(now, everyone, sent, samples)
    heard = Receiver(arrays).hear_each(now, everyone, everyone % 3 > 0, sent, samples)
    each = heard.powers.reshape(instants, users, -1, subbands)
    for user in everyone:
        expected = np.zeros((3, instants, subbands))
        for beam, cell in enumerate(senders):
            link = cell, row_of[cell // SECTORS, user], user
            h = plain_channel(rays, arrays, *link, samples.times_s, frequencies_hz[user])
            power = abs(h.conj() @ sent.vectors[beam]) ** 2
            expected[2 if cell != cells[user] else int(owners[beam] != user)] += power
            if user % 3:
                (column,) = np.flatnonzero(heard.sources[user] == beam)
                np.testing.assert_allclose(each[:, user, column], power, 1e-9, 1e-9)
                assert heard.foreign[user, column] == (cell != cells[user])
        np.testing.assert_allclose([kind[user] for kind in received], expected, 1e-9, 1e-9)
        assert (heard.sources[user] >= 0).sum() == (6 if user % 3 else 0)
