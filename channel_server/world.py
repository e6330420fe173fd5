"""What belongs to the site and not to a run: base stations, cells, paths and noise."""

import copy
import hashlib
import math
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from sduscb.errors import InputError
from sduscb.geometry import Complexes, Flags, Floats, Site, path_responses
from sduscb.scenario import Scenario

Box = tuple[Floats, Floats]


class World(ABC):
    """A propagation model. Nothing in it depends on the run's seed."""

    def __init__(self, scenario: Scenario, sites: list[Site], carrier_ghz: float, phase_std: float | None) -> None:
        """`phase_std` `[rad]` is that of the paths' phases; None is uniform."""
        self.scenario, self.sites, self.carrier_ghz, self._phase_std = scenario, sites, carrier_ghz, phase_std
        self.positions = np.array([site.position for site in sites])
        self.notes: list[str] = []  # what a user should be told of this world
        self.warnings: list[str] = []  # what makes its figures doubtful
        self._areas: dict[int, Floats] = {}
        self.files: list[Path] = []  # what it was read from

    @abstractmethod
    def paths(self, places: Floats, sites: slice, serving: Flags) -> tuple[Floats, Floats]:
        """The sine and the power gain of each path, both `[sites, places, paths]`.

        `serving`, `[sites, places]`, marks where the site is the user's own.
        """

    @abstractmethod
    def contains(self, cell: int, places: Floats) -> Flags:
        """Whether a user of `cell` may be at each of `places`, `[n, 2]`."""

    @abstractmethod
    def bounds(self, cell: int) -> Box:
        """The lower and upper corner of a box around the cell."""

    @abstractmethod
    def identity(self) -> str:
        """A text that changes whenever the sites, cells or paths do.

        Maps store its hash, so it leaves out settings at their defaults: a later release may add some.
        """

    @cached_property
    def digest(self) -> str:
        """A hash of `identity`, by which processes and maps tell one world from another."""
        return hashlib.sha256(self.identity().encode()).hexdigest()

    def with_settings(self, **changes: Any) -> Self:
        """The same world, with other values for top-level keys on which it does not depend, such as `seed`."""
        world = copy.copy(self)
        world.scenario = self.scenario.model_copy(update=changes)
        return world

    @property
    def coherence(self) -> float:
        """ρ = |E exp(jw)|² of a path's phase w."""
        return 0.0 if self._phase_std is None else math.exp(-(self._phase_std**2))

    def phasors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        """Fresh exp(jw)."""
        phases = 2 * np.pi * rng.random(shape) if self._phase_std is None else rng.normal(0, self._phase_std, shape)
        phasors: Complexes = np.exp(1j * phases)
        return phasors

    def neighbours(self, cell: int) -> list[int]:
        """The other cells whose sites are within the scenario's range."""
        distances = np.linalg.norm(self.positions - self.positions[cell], axis=1)
        near = np.flatnonzero(distances <= self.scenario.backhaul.neighbour_range_m + 1e-6)
        return [int(other) for other in near if other != cell]

    def grid_places(self, cell: int, grid_m: float) -> Floats:
        """The centres of the grid cells inside `cell`, `[n, 2]`."""
        low, high = self.bounds(cell)
        xs, ys = ((np.arange(a // grid_m, b // grid_m + 1) + 0.5) * grid_m for a, b in zip(low, high, strict=True))
        found = []
        for some in np.array_split(xs, 1 + len(xs) * len(ys) // 100_000):
            places = np.stack(np.meshgrid(some, ys, indexing="ij"), axis=-1).reshape(-1, 2)
            found.append(places[self.contains(cell, places)])
        return np.concatenate(found)

    def area(self, cell: int) -> Floats:
        """Places drawn uniformly from `cell`, `[2000, 2]`, `[m]`, the same in every run."""
        if cell not in self._areas:
            self._areas[cell] = self.scatter(
                cell, np.random.default_rng([self.scenario.channel.site_seed, 2, cell]), 2000
            )
        return self._areas[cell]

    def scatter(self, cell: int, rng: np.random.Generator, count: int) -> Floats:
        """`count` places drawn uniformly from `cell`."""
        found: Floats = np.empty((0, 2))
        for _ in range(200):
            places = rng.uniform(*self.bounds(cell), size=(4 * count + 4096, 2))
            found = np.concatenate([found, places[self.contains(cell, places)]])
            if len(found) >= count:
                return found[:count]
        raise InputError(f"cell {cell} has next to no room for users. Check the layout's ranges and boresights.")

    @cached_property
    def noise_mw(self) -> float:
        """σ² with P E‖h‖² / (N σ²) = the mean SNR, over the cells' areas and each place's 3 nearest links."""
        radio = self.scenario.radio
        if radio.noise_dbm is not None:
            return float(10 ** (radio.noise_dbm / 10))
        means = []
        for cell in range(len(self.sites)):
            places = self.scatter(cell, np.random.default_rng([self.scenario.channel.site_seed, 0, cell]), 1500)
            nearest = np.linalg.norm(places[:, None] - self.positions, axis=2).argsort(axis=1)[:, :3]
            total = 0.0
            for site in np.unique(nearest).tolist():
                linked = places[(nearest == site).any(axis=1)]
                sines, gains = self.paths(linked, slice(site, site + 1), np.full((1, len(linked)), site == cell))
                total += (1 - self.coherence) * gains.sum()
                if self.coherence:  # not by np.linalg.norm, whose last digits depend on the number of threads
                    channels = combine(sines, np.sqrt(gains) + 0j, radio.tx_antennas)
                    total += self.coherence * (np.abs(channels) ** 2).sum()
            means.append(total / nearest.size)
        return float(radio.power_mw * np.mean(means) / radio.tx_antennas / 10 ** (radio.mean_snr_db / 10))


def combine(sines: Floats, amplitudes: Complexes, antennas: int) -> Complexes:
    """h = Σ amplitude · a(sine) over the last axis, `[..., antennas]`."""
    responses = path_responses(sines, amplitudes, antennas)
    summed = responses.reshape(-1, sines.shape[-1]).dot(np.ones(sines.shape[-1], complex))
    channels: Complexes = summed.reshape(antennas, -1).T.reshape(*sines.shape[:-1], antennas)
    return channels
