"""The world: what belongs to the network and not to a run, namely sites, cells, paths and noise."""

import copy
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from channel_server.channels import Channel, Paths, Sites
from channel_server.channels.paper import scattered_moments
from channel_server.layout import Reach
from channel_server.links import AntennaArrays, Rays, directions_and_gains, rays_of
from channel_server.taps import channel_vectors
from sduscb.errors import InputError
from sduscb.geometry import Flags, Floats, Indices, Site
from sduscb.scenario import Scenario
from sduscb.scenario.keys import KEYS, changing, plug_ins
from sduscb.torus import Torus

Box = tuple[Floats, Floats]
"""The lower and the upper corner of a rectangle, each (x, y) in metres."""

AREA_PLACES = 2000  # that sample a cell's area
_MEAN_GAINS: dict[object, float] = {}  # E‖h‖² of each world met so far, which a study's runs share


def grid_in(box: Box, grid_m: float) -> Iterator[Floats]:
    """Yield the centres of the squares of a grid that cover `box`, some `[places, 2]` at a time.

    The squares have the side `grid_m`, and a corner at the origin.
    """
    xs, ys = (
        (np.arange(a // grid_m, b // grid_m + 1) + 0.5) * grid_m for a, b in zip(*box, strict=True)
    )
    for some in np.array_split(xs, 1 + len(xs) * len(ys) // 100_000):
        yield np.stack(np.meshgrid(some, ys, indexing="ij"), axis=-1).reshape(-1, 2)


class Links(NamedTuple):
    """The paths to some places, as some cells' arrays see them.

    Attributes:
        directions: `[cells, places, paths, 2]`. Each path's components (aside, up) in the array's
            frame, which `sduscb.geometry` defines.
        gains: `[cells, places, paths]`. The linear power gain of a unit-norm beam along the path,
            with the gains of the element and of the array.
    """

    directions: Floats
    gains: Floats


class Located(NamedTuple):
    """Some places, with their cells.

    Attributes:
        places: `[places, 2]`, in metres.
        owners: `[places]`, as `World.owners` gives them.
        gains: `[sites, places]`. The links' mean gains if the cells follow from those, or None.
    """

    places: Floats
    owners: Indices
    gains: Floats | None


class World(ABC):
    """A radio network without its users: the cells, the channel in which they lie, and the noise.

    A *site* is a mast, and a *cell* is one sector of it, with its own antenna array and base
    station. Cell c stands on site c // `layout.sectors`, and shares that site's paths. A *place* is
    an (x, y) in metres. A world answers three questions:

    - Whose area is a place in? See `owners`, `contains`, `bounds` and `draw_places`.
    - Which paths lead there? See `paths_to` for the sites' paths, and `links` for an array's view.
    - What is random about a link? See `phases`, `coherence` and `noise_mw`.

    Nothing in it depends on the run's seed or on time, so many runs share one world and its maps.
    The `Emulator` adds the users and the epochs.

    `channel_server.models.open_world` makes the world of a scenario: a `PlannedWorld`, whose cells
    follow from the layout, or a `StandardWorld` or `CityWorld`, whose cells follow from 3GPP's or
    ray-traced paths. A subclass gives the constructor its sites and channel, and implements
    `owners`, `bounds` and `identity`.

    Attributes:
        scenario: The settings from which it was made.
        sites: For each *cell*, where its array stands and faces.
        positions: `[cells, 2]`. The x and y of each cell's site, in metres.
        site_of: `[cells]`. The number of each cell's site.
        channel: The function that gives the paths from sites to places.
        carrier_ghz: The carrier frequency.
        arrays: All cells' antenna arrays, indexed for the paths of all the sites.
        reach: Where each cell could serve a user who roams.
        torus: How the sites repeat with wrap-around, or None. Users and areas are always in the
            cluster of real sites, and `seen_from` says where a cell sees them.
        cells_with_room: The cells that have an area of their own. Only in a traced world in which
            users roam may a cell have none.
        notes: What a user should be told of this world.
        warnings: What makes its figures doubtful.
        files: The files from which it was read.

    Example:
        The paper's world has three cells. The third place is behind the first one's array.

        >>> from channel_server.models import open_world
        >>> world = open_world(Scenario())
        >>> world.positions.round().tolist()
        [[0.0, 0.0], [180.0, 0.0], [90.0, 156.0]]
        >>> places = np.array([[50.0, 20.0], [130.0, 20.0], [-50.0, 0.0]])
        >>> world.owners(places).tolist()
        [0, 1, -1]
        >>> world.paths_to(places).gains.shape  # sites, places, paths
        (3, 3, 4)
        >>> round(world.coherence, 3)  # exp(−(π/5)²)
        0.674
    """

    def __init__(
        self,
        scenario: Scenario,
        sites: list[Site],
        channel: Channel,
        carrier_ghz: float,
        reach: Reach,
        torus: Torus | None = None,
    ) -> None:
        self.scenario, self.sites, self.torus = scenario, sites, torus
        self.channel, self.carrier_ghz = channel, carrier_ghz
        self.positions = np.array([site.position for site in sites])
        self.site_of: Indices = np.arange(len(sites)) // scenario.layout.sectors
        self._masts = np.array(
            [[site.x_m, site.y_m, site.height_m] for site in sites[:: scenario.layout.sectors]]
        )
        self.reach, self.cells_with_room = reach, list(range(len(sites)))
        settings, radio = scenario.channel, scenario.radio
        # Only the paper's channel may go without the array's gain, or have normal phases.
        has_array_gain = settings.array_gain or not scenario.has_papers_channel
        normal_phases = settings.phases == "normal" and scenario.has_papers_channel
        self.arrays = AntennaArrays(
            np.array([site.frame for site in sites]),
            self.site_of,
            radio.tx_antennas,
            radio.array_rows,
            radio.element == "tr38901",
            float(radio.tx_antennas if has_array_gain else 1),
        )
        self._phase_std = math.radians(settings.phase_std_deg) if normal_phases else None
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.files: list[Path] = []
        self._areas: dict[int, Floats] = {}

    def channel_sites(self, numbers: Indices | None = None) -> Sites:
        """Return the sites with these `numbers`, or else all, in the form that a channel takes."""
        numbers = np.arange(len(self._masts)) if numbers is None else numbers
        return Sites(
            numbers, self._masts[numbers], self.carrier_ghz, self.scenario.channel.site_seed
        )

    def seen_from(self, cell: int | Indices, places: Floats) -> Floats:
        """Return `places`, `[..., 2]`, or with wrap-around their images nearest to `cell`.

        That may be one cell for each place.
        """
        if self.torus is None:
            return places
        return self.torus.nearest_images(places, self.positions[cell])

    def site_seen_from(self, cell: int, other: int) -> Site:
        """Return the array of the cell `other`, where `cell` sees it."""
        x_m, y_m = self.seen_from(cell, self.positions[other]).tolist()
        return replace(self.sites[other], x_m=x_m, y_m=y_m)

    def paths_to(self, places: Floats) -> Paths:
        """Return the paths from every site to `places`, which is `[places, 2]` in metres.

        `places` may be empty. The channel is then not called, so that it need not allow for that.
        """
        if len(places):
            return self.channel(self.channel_sites(), places)
        nothing = np.empty((len(self._masts), 0, 1))
        return Paths(nothing, nothing, nothing, nothing, nothing, delays_s=nothing)

    def links(self, cells: Sequence[int], places: Floats) -> Links:
        """Return the paths to `places`, `[places, 2]`, as the arrays of `cells` see them."""
        rays, arrays = self._rays_and_arrays(cells, places)
        each = [directions_and_gains(rays, arrays, index) for index in range(len(cells))]
        return Links(*map(np.array, zip(*each, strict=True)))

    @abstractmethod
    def owners(self, places: Floats) -> Indices:
        """Return the cell whose area holds each place, `[places]`; −1 outside the covered area.

        Args:
            places: `[places, 2]`, in metres.
        """

    def locate(self, places: Floats) -> Located:
        """Return the `owners` of `places`, with any gains that were worked out on the way."""
        return Located(places, self.owners(places), None)

    def contains(self, cell: int, places: Floats) -> Flags:
        """Return whether each of `places`, `[places, 2]`, is in the area of `cell`, `[places]`."""
        inside: Flags = self.owners(places) == cell
        return inside

    def is_reached(self, places: Floats) -> Flags:
        """Return whether any path leads to each of `places`, `[places]`: by default, to all."""
        return np.ones(len(places), bool)

    def nearest_points(self, places: Floats) -> Floats:
        """Return the point that stands for each of `places`, `[places, 2]`: by default, itself."""
        return places

    @abstractmethod
    def bounds(self, cell: int) -> Box:
        """Return the lower and the upper corner of a box around the area of `cell`, in metres."""

    @abstractmethod
    def identity(self) -> str:
        """Return a text that changes whenever the sites, cells or paths do.

        Maps store its hash, so it leaves out settings at their defaults: a later release may add
        some.
        """

    def _shaping(self, section: str) -> str:
        """Return as JSON the settings of a `section` that change the world, for `identity`."""
        shaping = changing(self.scenario, "world")
        named = {key.removeprefix(f"{section}.") for key in shaping if not KEYS[key].names}
        return str(getattr(self.scenario, section).model_dump_json(include=named))

    @cached_property
    def digest(self) -> str:
        """A hash of `identity` and the handset, by which processes and maps tell worlds apart."""
        return hashlib.sha256((self.identity() + self.scenario.users.handset).encode()).hexdigest()

    def with_settings(self, **changes: Any) -> Self:
        """Return a copy of this world whose scenario has `changes` in its top-level keys.

        Nothing is worked out again, so they must be keys on which a world does not depend, such as
        `seed`.
        """
        world = copy.copy(self)
        world.scenario = self.scenario.model_copy(update=changes)
        return world

    @property
    def coherence(self) -> float:
        """The coherence ρ = |E exp(jw)|² of a path's random phase w.

        It is exp(−σ²) for normal phases of the variance σ², and 0 for uniform ones. It is also 0
        where delays or Doppler shifts turn the phases within an epoch. It says how far a link's
        paths add in phase, with ĥ their sum at zero phases:

            E[h hᴴ] = ρ ĥ ĥᴴ + (1 − ρ) Σ α a aᴴ
        """
        if self._phase_std is None or self.scenario.air.samples > 1:
            return 0.0
        return math.exp(-(self._phase_std**2))

    @property
    def path_pairs(self) -> float:
        """Σ √(α_p α_q) over a weak link's pairs of different paths, over Σ α_q, in the mean.

        It counts only on the paper's channel, since no other has any `coherence`.
        """
        settings = self.scenario.channel
        root, share = scattered_moments(settings)
        return (settings.paths - 1) * root**2 / share

    def phases(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Draw fresh path phases in radians: the w of Eqs. (37) and (38), in an array of `shape`.

        They are normal if the scenario has the paper's channel and phases, and otherwise uniform.
        """
        if self._phase_std is None:
            return 2 * np.pi * rng.random(shape)
        return rng.normal(0, self._phase_std, shape)

    def neighbours(self, cell: int) -> list[int]:
        """Return the other cells whose sites are within `backhaul.neighbour_range_m` of `cell`."""
        distances = np.linalg.norm(
            self.seen_from(cell, self.positions) - self.positions[cell], axis=1
        )
        near = np.flatnonzero(distances <= self.scenario.backhaul.neighbour_range_m + 1e-6)
        return [int(other) for other in near if other != cell]

    def grid_places(self, cell: int, grid_m: float) -> Floats:
        """Return the centres of a grid's squares that are in the area of `cell`, `[places, 2]`."""
        chunks = grid_in(self.bounds(cell), grid_m)
        return np.concatenate([places[self.contains(cell, places)] for places in chunks])

    def area(self, cell: int) -> Floats:
        """Return a fixed sample of the area of `cell`: uniform places, `[2000, 2]`, in metres.

        It is the same in every run, and empty for a cell that has no area.
        """
        if cell not in self.cells_with_room:
            return np.empty((0, 2))
        if cell not in self._areas:
            rng = np.random.default_rng([self.scenario.channel.site_seed, 2, cell])
            self._areas[cell] = self.draw_places(cell, rng, AREA_PLACES)
        return self._areas[cell]

    def draw_places(self, cell: int, rng: np.random.Generator, count: int) -> Floats:
        """Draw places uniformly from the area of `cell`, `[count, 2]`, in metres.

        Raises:
            InputError: The area is too small a part of its box for that many to be found.
        """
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
        """The noise power σ² at a user's receiver, in mW.

        Unless the radio's settings give it, it is such that `radio.mean_snr_db` is

            P · E‖h‖² / (N σ²)

        for the transmit power P and N antennas. This is the rule of the paper's Section V, but the
        mean is over the cells' areas and not over one drop of users. It takes each place's 3
        nearest links, since far ones would dilute it.
        """
        radio = self.scenario.radio
        if radio.absolute_noise_dbm is not None:
            return float(10 ** (radio.absolute_noise_dbm / 10))
        key = self.digest, radio, self.coherence
        # The digest holds only a sample of a plug-in's paths, so its mean is never reused.
        if key not in _MEAN_GAINS or plug_ins(self.scenario, "server"):
            _MEAN_GAINS[key] = self._mean_gain()
        return float(
            radio.power_mw * _MEAN_GAINS[key] / radio.tx_antennas / 10 ** (radio.mean_snr_db / 10)
        )

    def _mean_gain(self) -> float:
        """Return E‖h‖², averaged over each cell's `_noise_places` and their 3 nearest links."""
        means = []
        for cell in self.cells_with_room:
            places = self._noise_places(cell)
            # Only these cells can be among the nearest three of any of the places.
            (ranges,), spread = self._distances(places[:1]), np.hypot(*(places - places[0]).T).max()
            (near,) = (ranges <= np.sort(ranges)[:3][-1] + 2 * spread + 1).nonzero()
            nearest = near[self._distances(places, near).argsort(axis=1, kind="stable")[:, :3]]
            total = 0.0
            for other in np.unique(nearest).tolist():
                total += self._total_power(other, places[(nearest == other).any(axis=1)])
            means.append(total / nearest.size)
        if not np.mean(means) > 0:
            raise InputError(
                "the channel has no path to any cell's users, so radio.mean_snr_db can set no noise"
            )
        return float(np.mean(means))

    def _distances(self, places: Floats, cells: Indices | slice = slice(None)) -> Floats:
        """Return the distance in the plane from `places` to `cells`, `[places, cells]`."""
        offsets = places[:, None] - self.positions[cells]
        offsets = offsets if self.torus is None else self.torus.shortest(offsets)
        distances: Floats = np.linalg.norm(offsets, axis=2)
        return distances

    def _noise_places(self, cell: int) -> Floats:
        """Return the places of `cell` that set the noise, `[places, 2]`: by default, 1,500."""
        rng = np.random.default_rng([self.scenario.channel.site_seed, 0, cell])
        return self.draw_places(cell, rng, 1500)

    def _total_power(self, cell: int, places: Floats) -> float:
        """Return the sum of E‖h‖² over the links from `cell` to `places`.

        Over the phases, E‖h‖² = (1 − ρ) Σ α + ρ ‖ĥ‖², as in `coherence`. The sums avoid BLAS, whose
        last digits depend on the number of threads.
        """
        rays, arrays = self._rays_and_arrays([cell], places)
        _, gains = directions_and_gains(rays, arrays, 0)
        total = (1 - self.coherence) * gains.sum()
        if self.coherence:
            each = np.arange(len(places))
            in_phase = channel_vectors(rays, arrays, np.zeros_like(each), each)
            total += self.coherence * np.square(in_phase.view(float)).sum()
        return float(total)

    def _rays_and_arrays(self, cells: Sequence[int], places: Floats) -> tuple[Rays, AntennaArrays]:
        """Return the paths to `places` from the sites of `cells` alone, and those cells' arrays.

        The phases are 0, and array i is that of `cells[i]`.
        """
        numbers, rows = np.unique(self.site_of[list(cells)], return_inverse=True)
        rays = rays_of(self.channel(self.channel_sites(numbers), places))
        return rays, self.arrays._replace(frames=self.arrays.frames[list(cells)], site_rows=rows)
