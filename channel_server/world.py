"""What belongs to the network and not to a run: sites, cells, paths and noise."""

import copy
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from channel_server.channels import Channel, Paths, Sites
from channel_server.layout import Reach
from channel_server.links import Arrays, channel_vectors, directions_and_gains, rays_of
from sduscb.errors import InputError
from sduscb.geometry import Flags, Floats, Indices, Site
from sduscb.scenario import Scenario

Box = tuple[Floats, Floats]

_MEAN_GAINS: dict[object, float] = {}


class Links(NamedTuple):
    """Paths as some cells' arrays see them."""

    directions: Floats  # [cells, places, paths, 2]: aside and up
    gains: Floats  # [cells, places, paths]: of a unit-norm beam along the path, with the element's and the array's gain


class World(ABC):
    """A channel, and the cells that lie in it. Nothing in it depends on the run's seed.

    Attributes:
        sites: Each cell's array. Cell c stands on the site c // `layout.sectors`, and shares that site's paths.
        channel: Gives those paths.
        reach: Where each cell could serve a user who roams.
        arrays: Every cell's array, for the paths of all the sites.
        cells_with_room: Those that have an area of their own. Only where users roam may one have none.
    """

    def __init__(
        self,
        scenario: Scenario,
        sites: list[Site],
        channel: Channel,
        carrier_ghz: float,
        reach: Reach,
    ) -> None:
        self.scenario, self.sites, self.channel, self.carrier_ghz = (
            scenario,
            sites,
            channel,
            carrier_ghz,
        )
        self.positions = np.array([site.position for site in sites])
        self.site_of: Indices = np.arange(len(sites)) // scenario.layout.sectors
        self._masts = np.array(
            [[site.x_m, site.y_m, site.height_m] for site in sites[:: scenario.layout.sectors]]
        )
        self.reach, self.cells_with_room = reach, list(range(len(sites)))
        settings, radio = scenario.channel, scenario.radio
        self.arrays = Arrays(
            np.array([site.frame for site in sites]),
            self.site_of,
            radio.tx_antennas,
            radio.array_rows,
            radio.element == "tr38901",
            float(
                radio.tx_antennas if settings.array_gain or not scenario.has_papers_channel else 1
            ),
        )
        normal = settings.phases == "normal" and scenario.has_papers_channel
        self._phase_std = (
            math.radians(settings.phase_std_deg) if normal else None
        )  # None is uniform
        self.notes: list[str] = []  # what a user should be told of this world
        self.warnings: list[str] = []  # what makes its figures doubtful
        self.files: list[Path] = []  # what it was read from
        self._areas: dict[int, Floats] = {}

    def some_sites(self, numbers: Indices | None = None) -> Sites:
        """Those with these `numbers`, or else all, as the channel takes them."""
        numbers = np.arange(len(self._masts)) if numbers is None else numbers
        return Sites(numbers, self._masts[numbers], self.carrier_ghz)

    def paths_to(self, places: Floats) -> Paths:
        """From every site to `places`, `[n, 2]`. The channel is never asked for no places at all."""
        if len(places):
            return self.channel(self.some_sites(), places)
        nothing = np.empty((len(self._masts), 0, 1))
        return Paths(nothing, nothing, nothing, nothing, nothing)

    def links(self, cells: Sequence[int], places: Floats) -> Links:
        """The paths from each of `cells` to each of `places`, `[n, 2]`."""
        numbers, rows = np.unique(self.site_of[list(cells)], return_inverse=True)
        rays = rays_of(self.channel(self.some_sites(numbers), places))
        arrays = self.arrays._replace(frames=self.arrays.frames[list(cells)], site_rows=rows)
        each = [directions_and_gains(rays, arrays, cell) for cell in range(len(rows))]
        return Links(*map(np.array, zip(*each, strict=True)))

    @abstractmethod
    def owners(self, places: Floats) -> Indices:
        """The cell whose area holds each of `places`, `[n, 2]`; −1 outside the covered area."""

    def contains(self, cell: int, places: Floats) -> Flags:
        """Whether each of `places`, `[n, 2]`, is in the area of `cell`."""
        inside: Flags = self.owners(places) == cell
        return inside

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

    def phases(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Fresh path phases `[rad]`. A survey sees those that follow the users' motion as fresh too."""
        if self._phase_std is None:
            return 2 * np.pi * rng.random(shape)
        return rng.normal(0, self._phase_std, shape)

    def neighbours(self, cell: int) -> list[int]:
        """The other cells whose sites are within the scenario's range."""
        distances = np.linalg.norm(self.positions - self.positions[cell], axis=1)
        near = np.flatnonzero(distances <= self.scenario.backhaul.neighbour_range_m + 1e-6)
        return [int(other) for other in near if other != cell]

    def grid_places(self, cell: int, grid_m: float) -> Floats:
        """The centres of the grid cells inside `cell`, `[n, 2]`."""
        low, high = self.bounds(cell)
        xs, ys = (
            (np.arange(a // grid_m, b // grid_m + 1) + 0.5) * grid_m
            for a, b in zip(low, high, strict=True)
        )
        found = []
        for some in np.array_split(xs, 1 + len(xs) * len(ys) // 100_000):
            places = np.stack(np.meshgrid(some, ys, indexing="ij"), axis=-1).reshape(-1, 2)
            found.append(places[self.contains(cell, places)])
        return np.concatenate(found)

    def area(self, cell: int) -> Floats:
        """Places drawn uniformly from `cell`, `[2000, 2]`, `[m]`, the same in every run; or none."""
        if cell not in self.cells_with_room:
            return np.empty((0, 2))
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
        raise InputError(
            f"cell {cell} has next to no room for users. Check the layout's ranges and boresights."
        )

    @cached_property
    def noise_mw(self) -> float:
        """σ², unless the radio sets it: P E‖h‖² / (N σ²) is the mean SNR, over each place's 3 nearest links."""
        radio = self.scenario.radio
        if radio.absolute_noise_dbm is not None:
            return float(10 ** (radio.absolute_noise_dbm / 10))
        key = self.digest, radio, self.coherence
        if (
            key not in _MEAN_GAINS or self.scenario.channel.model
        ):  # a study's runs share their world
            _MEAN_GAINS[key] = self._mean_gain()
        return float(
            radio.power_mw * _MEAN_GAINS[key] / radio.tx_antennas / 10 ** (radio.mean_snr_db / 10)
        )

    def _mean_gain(self) -> float:
        """E‖h‖² over the cells' areas."""
        means = []
        for cell in self.cells_with_room:
            places = self.scatter(
                cell, np.random.default_rng([self.scenario.channel.site_seed, 0, cell]), 1500
            )
            nearest = np.linalg.norm(places[:, None] - self.positions, axis=2).argsort(
                axis=1, kind="stable"
            )[:, :3]
            total = 0.0
            for other in np.unique(nearest).tolist():
                total += self._total_power(other, places[(nearest == other).any(axis=1)])
            means.append(total / nearest.size)
        if not np.mean(means) > 0:
            raise InputError(
                "the channel has no path to any cell's users, so radio.mean_snr_db can set no noise"
            )
        return float(np.mean(means))

    def _total_power(self, cell: int, places: Floats) -> float:
        """Σ E‖h‖² over `places`. It avoids BLAS, whose last digits depend on the number of threads."""
        rays = rays_of(self.channel(self.some_sites(self.site_of[[cell]]), places))
        arrays = self.arrays._replace(site_rows=np.zeros_like(self.site_of))
        total = (1 - self.coherence) * directions_and_gains(rays, arrays, cell)[1].sum()
        if self.coherence:
            links = np.full(len(places), cell), np.arange(len(places))
            total += (
                self.coherence * np.square(channel_vectors(rays, arrays, *links).view(float)).sum()
            )
        return float(total)
