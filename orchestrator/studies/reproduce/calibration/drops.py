"""Drop users over 3GPP's set-ups at 30 GHz, and measure what its calibration compares.

Every drop has its own site seed, and so its own buildings, shadowing and clusters.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from channel_server.channels import Paths, Sites
from channel_server.channels.standard.buildings import rooms_at
from channel_server.channels.standard.channel import StandardChannel
from channel_server.channels.standard.clusters import Clusters
from channel_server.channels.standard.environments import USER_HEIGHT_M, State
from channel_server.channels.standard.large_scale import LargeScale
from channel_server.models import open_world
from channel_server.standard_world import StandardWorld
from sduscb.geometry import Floats, Indices
from sduscb.scenario import Scenario

SPREADS = "delay_spread_ns", "asd_deg", "zsd_deg", "asa_deg", "zsa_deg"
CORRELATIONS = "third_cluster_delay_corr", "third_cluster_aoa_corr", "los_state_corr"
USERS_A_DROP = 190

_SPACING_AND_LEAST_M = {"umi": (200.0, 10.0), "uma": (500.0, 35.0)}
_ELEMENTS, _TILTED_TO_DEG = 10, 102.0  # a sector's column of antennas, and the zenith of its beam


class _Drop(NamedTuple):
    """Users at `places`, with each cell's coupling gain to them, `[cells, places]`, linear."""

    sites: Sites
    places: Floats
    gains: Floats

    @property
    def cells(self) -> Indices:
        """The strongest cell at each place, which serves it."""
        cells: Indices = self.gains.argmax(axis=0)
        return cells


class SetUp:
    """The network of Table 7.8-1: 19 sites of three sectors with wrap-around, 80 % indoors.

    `model` is "umi" or "uma".
    """

    def __init__(self, model: str) -> None:
        spacing_m, least_m = _SPACING_AND_LEAST_M[model]
        layout = {"site_spacing_m": spacing_m, "min_range_m": least_m, "sectors": 3}
        settings = {
            "cells": 57,
            "layout": layout | {"wrap_around": True, "lattice_turn_deg": 30.0},
            "users": {"indoor_share": 0.8},
            "radio": {"power_dbm": 35.0, "bandwidth_mhz": 100.0, "noise_figure_db": 9.0},
            "channel": {"model": model},
        }
        world = open_world(Scenario.model_validate(settings))
        assert isinstance(world, StandardWorld)
        self._world = world
        self._channel: StandardChannel = replace(world.channel, with_arrivals=True)

    def link_budgets(self, seeds: Iterable[int]) -> dict[str, Floats]:
        """Return each user's coupling gain, SIR and SINR in dB, with all cells at full power."""
        gains = np.concatenate([drop.gains for drop in self._drops(seeds)], axis=1)
        own, noise = gains.max(axis=0), self._world.noise_mw / self._world.scenario.radio.power_mw
        others = gains.sum(axis=0) - own
        ratios = {
            "coupling_gain_db": own,
            "sir_db": own / others,
            "sinr_db": own / (others + noise),
        }
        return {name: 10 * np.log10(values) for name, values in ratios.items()}

    def spreads(self, seeds: Iterable[int]) -> dict[str, Floats]:
        """Return the `SPREADS` of each user's serving link, without the antennas' patterns."""
        found = []
        for drop in self._drops(seeds):
            serving = self._world.site_of[drop.cells]
            for row in np.unique(serving)[:, None]:
                site = replace(drop.sites, numbers=row, positions=drop.sites.positions[row])
                found.append(spreads_of(self._channel(site, drop.places[serving == row]))[:, 0])
        return dict(zip(SPREADS, np.concatenate(found, axis=1), strict=True))

    def correlations(self, seeds: Iterable[int], bins_m: list[int]) -> dict[str, Floats]:
        """Return the `CORRELATIONS` between two users of one cell, each `[bins]`.

        They are from d to d + 1 m apart, for each d of `bins_m`. As in configuration 1 of Table
        7.8-5, all are indoors on the ground floor, and the line of sight is that outside the wall.
        `same_cluster_aoa_corr` is ours: it follows the first user's third cluster to the second.
        """
        found = []
        for seed in seeds:
            rng, site = np.random.default_rng([1, seed]), self._world.channel_sites(np.arange(1))
            first = self._world.draw_ground(rng, 20, cell=0)
            apart_m = np.add.outer([0, *bins_m], rng.random(len(first)))
            apart_m[0] = 0
            steps = apart_m * np.exp(2j * np.pi * rng.random(apart_m.shape))
            places = (first + np.stack([steps.real, steps.imag], axis=-1)).reshape(-1, 2)
            rooms = rooms_at(places, 1.0, site.carrier_ghz, seed)
            rooms = rooms._replace(height_m=np.full(len(places), USER_HEIGHT_M))
            environment = self._channel.environment
            large = LargeScale(environment, replace(site, site_seed=seed), places[None], rooms)
            clusters = Clusters(large, State.INDOORS, self._channel.rays)
            rows, third = np.arange(len(places)), clusters.delays_s.argsort(axis=1)[:, 2]
            azimuths = (clusters.centres_deg(arriving=True)[0] + 180) % 360 - 180
            same = azimuths[rows, third[rows % len(first)]]
            values = clusters.delays_s[rows, third], azimuths[rows, third], large.clear[0], same
            found.append(np.reshape(values, (4, *apart_m.shape)))
        by_name = zip(
            (*CORRELATIONS, "same_cluster_aoa_corr"), np.concatenate(found, axis=2), strict=True
        )
        return {name: np.corrcoef(values)[0, 1:] for name, values in by_name}

    def _drops(self, seeds: Iterable[int]) -> Iterator[_Drop]:
        """Yield a drop for each of `seeds`. There is no fast fading, and users are isotropic."""
        world = self._world
        boresights_deg = np.array([[site.boresight_deg] for site in world.sites])
        for seed in seeds:
            places = world.draw_ground(np.random.default_rng([0, seed]), USERS_A_DROP)
            sites = replace(world.channel_sites(), site_seed=seed)
            large = self._channel.large_scale(sites, places)
            azimuth_deg, zenith_deg = (each[world.site_of] for each in large.straight_deg)
            antenna = column_gain(azimuth_deg - boresights_deg, zenith_deg)
            yield _Drop(sites, places, large.gains[world.site_of] * antenna)


def column_gain(azimuth_deg: Floats, zenith_deg: Floats) -> Floats:
    """Return the linear gain of an upright column of elements of Table 7.3-1.

    Its tilt is electrical: the phases of Eq. (7.3-1) lower the beam by as much at every azimuth.

    Example:
        Ten elements add 10 dB to one's 8 dBi, less 0.4 dB at 12° below its horizon.

        >>> round(10 * np.log10(column_gain(np.zeros(1), np.full(1, 102.0))).item(), 1)
        17.6
    """
    off_squared = ((azimuth_deg + 180) % 360 - 180) ** 2 + (zenith_deg - 90) ** 2
    element = 10 ** ((8 - np.minimum(12 * off_squared / 65**2, 30)) / 10)
    half = (np.cos(np.radians(zenith_deg)) - np.cos(np.radians(_TILTED_TO_DEG))) / 2
    gains: Floats = element * _ELEMENTS * (np.sinc(_ELEMENTS * half) / np.sinc(half)) ** 2
    return gains


def spreads_of(paths: Paths) -> Floats:
    """Return the `SPREADS` of the links of `paths`, `[5, sites, places]`."""
    assert paths.delays_s is not None
    assert paths.arrival_azimuth_deg is not None and paths.arrival_zenith_deg is not None
    shares, delays_ns = paths.gains / paths.gains.sum(axis=2, keepdims=True), 1e9 * paths.delays_s
    late_ns = delays_ns - np.vecdot(shares, delays_ns)[..., None]
    departures = paths.azimuth_deg, paths.zenith_deg
    angles = *departures, paths.arrival_azimuth_deg, paths.arrival_zenith_deg
    of_angles = [circular_spread_deg(shares, each) for each in angles]
    return np.array([np.sqrt(np.vecdot(shares, late_ns**2)), *of_angles])


def circular_spread_deg(shares: Floats, angles_deg: Floats) -> Floats:
    """Return the angle spread of TR 25.996, which Table 7.8-2 asks for, over the last axis.

    It is the least standard deviation of the angles, wherever the circle is cut. Moving the cut
    past a path adds 360° to its angle. The `shares` of the power sum to 1.

    Example:
        >>> round(circular_spread_deg(np.array([0.5, 0.5]), np.array([170.0, -170.0])).item(), 6)
        10.0
    """
    order = (angles_deg % 360).argsort()
    shares, angles = (np.take_along_axis(each, order, -1) for each in (shares, angles_deg % 360))
    means = np.vecdot(shares, angles)[..., None] + 360 * shares.cumsum(-1)
    squares = np.vecdot(shares, angles**2)[..., None] + (shares * (720 * angles + 360**2)).cumsum(
        -1
    )
    spreads: Floats = np.sqrt(np.maximum((squares - means**2).min(axis=-1), 0))
    return spreads
