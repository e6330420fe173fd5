"""The tables and formulas of TR 38.901 V16.1 for the urban microcell and the urban macrocell.

Distances and heights are in metres, heights count from the ground, and carriers are in GHz.
"""

import functools
import math
from abc import ABC, abstractmethod
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sduscb.geometry import LIGHT_SPEED_MPS, Flags, Floats

USER_HEIGHT_M = 1.5  # outdoors, and on the ground floor
PARAMETERS = "SF", "K", "DS", "ASD", "ASA", "ZSD", "ZSA"
"""The large-scale parameters, in the order in which step 4 of section 7.5 correlates them.

They are the shadow fading, the Ricean K-factor, the delay spread, and the spreads of the azimuths
and zenith angles of departure and arrival.
"""


class State(IntEnum):
    """The state of a link, which chooses its column of Table 7.5-6."""

    IN_SIGHT = 0
    OUT_OF_SIGHT = 1
    INDOORS = 2


class Column(NamedTuple):
    """One column of Table 7.5-6, at one carrier.

    Attributes:
        normals: The mean and the standard deviation of each parameter: in dB for SF and K, and of
            log₁₀ of seconds or degrees for the spreads. ZSD depends on the link, and is not here.
        distances_m: The correlation distance of each of `PARAMETERS`. That of K counts only in
            sight.
        correlations: The correlation of each pair of parameters that has any.
        clusters: N, the number of clusters.
        delay_scaling: r_τ.
        cluster_shadowing_db: ζ.
        cluster_delay_ns: c_DS, the delay spread within a cluster.
        cluster_spreads_deg: The ASD, ASA and ZSA within a cluster.
        cluster_distance_m: The correlation distance of the clusters, from Table 7.6.3.1-2.
    """

    normals: dict[str, tuple[float, float]]
    distances_m: tuple[float, ...]
    correlations: dict[str, float]
    clusters: int
    delay_scaling: float
    cluster_shadowing_db: float
    cluster_delay_ns: float
    cluster_spreads_deg: tuple[float, float, float]
    cluster_distance_m: float

    @property
    def mixing(self) -> Floats:
        """The lower triangular root of the correlation matrix of `PARAMETERS`, `[7, 7]`."""
        return _mixing(tuple(self.correlations.items()))


@functools.cache
def _mixing(correlations: tuple[tuple[str, float], ...]) -> Floats:
    matrix = np.eye(len(PARAMETERS))
    for pair, correlation in correlations:
        first, second = map(PARAMETERS.index, pair.split())
        matrix[first, second] = matrix[second, first] = correlation
    return np.linalg.cholesky(matrix).astype(float)


class Geometry(NamedTuple):
    """The ends of some links. The arrays broadcast to the shape of the first.

    Attributes:
        distance_m: d_2D, the distance in the plane.
        site_m: h_BS, the site's height.
        user_m: h_UT, the user's height.
    """

    distance_m: Floats
    site_m: Floats
    user_m: Floats

    @property
    def slant_m(self) -> Floats:
        """d_3D, the length of the straight line. Under 1 m, it counts as 1 m."""
        squares = self.distance_m**2 + (self.site_m - self.user_m) ** 2
        slant_m: Floats = np.sqrt(np.maximum(squares, 1.0))
        return slant_m


class Environment(ABC):
    """What the report calls a scenario: a kind of site, in a kind of town.

    Attributes:
        title: The report's name for it.
        site_m: Its sites' height.
    """

    title: str
    site_m: float

    @abstractmethod
    def sight_probability(self, outdoor_m: Floats, user_m: Floats) -> Floats:
        """Return the probability of a line of sight over the distance outdoors, Table 7.4.2-1."""

    @abstractmethod
    def losses_db(self, ends: Geometry, carrier_ghz: float, draws: Floats) -> tuple[Floats, Floats]:
        """Return PL_LOS and PL'_NLOS of Table 7.4.1-1. `draws` are uniform, one for each link."""

    @abstractmethod
    def departure_zeniths(
        self, ends: Geometry, carrier_ghz: float, in_sight: Flags
    ) -> tuple[Floats, Floats, Floats]:
        """Return the mean and deviation of log₁₀ ZSD, and the offset of the zeniths in degrees.

        They are from Tables 7.5-7 and 7.5-8. An indoor link has those of its part outdoors.
        """

    @abstractmethod
    def column(self, state: State, carrier_ghz: float) -> Column:
        """Return the parameters of links in `state`."""


# Indoor links have the same column in both environments.
_INDOORS = Column(
    normals={
        "SF": (0, 7),
        "DS": (-6.62, 0.32),
        "ASD": (1.25, 0.42),
        "ASA": (1.76, 0.16),
        "ZSA": (1.01, 0.43),
    },
    distances_m=(7, 1, 10, 11, 17, 25, 25),
    correlations={"ASD DS": 0.4, "ASA DS": 0.4, "ASD SF": 0.2, "DS SF": -0.5, "ZSD DS": -0.6}
    | {"ZSA DS": -0.2, "ZSD ASD": -0.2, "ZSA ASA": 0.5, "ZSD ZSA": 0.5},
    clusters=12,
    delay_scaling=2.2,
    cluster_shadowing_db=4,
    cluster_delay_ns=11,
    cluster_spreads_deg=(5, 8, 3),
    cluster_distance_m=15,
)


class Microcell(Environment):
    """UMi, the street canyon, whose sites are below the roofs."""

    title, site_m = "UMi", 10.0

    def sight_probability(self, outdoor_m: Floats, user_m: Floats) -> Floats:
        """Return the probability of a line of sight, which ignores the user's height."""
        near = 18 / np.maximum(outdoor_m, 18)
        chance: Floats = near + np.exp(-outdoor_m / 36) * (1 - near)
        return chance

    def losses_db(self, ends: Geometry, carrier_ghz: float, draws: Floats) -> tuple[Floats, Floats]:
        """Return PL_LOS and PL'_NLOS, in which nothing is random."""
        d, f = np.log10(ends.slant_m), math.log10(carrier_ghz)
        beyond = _beyond_breakpoint(ends, 1.0, carrier_ghz)
        return (
            21 * d + (32.4 + 20 * f + 19 * beyond),
            35.3 * d + (22.4 + 21.3 * f - 0.3 * (ends.user_m - 1.5)),
        )

    def departure_zeniths(
        self, ends: Geometry, carrier_ghz: float, in_sight: Flags
    ) -> tuple[Floats, Floats, Floats]:
        """Return the values of Table 7.5-8."""
        km, above_m = ends.distance_m / 1000, ends.user_m - ends.site_m
        mean = np.where(
            in_sight,
            np.maximum(-0.21, -14.8 * km + 0.01 * np.abs(above_m) + 0.83),
            np.maximum(-0.5, -3.1 * km + 0.01 * np.maximum(above_m, 0) + 0.2),
        )
        offset = -(10 ** (-1.5 * np.log10(np.maximum(10, ends.distance_m)) + 3.3))
        return mean, np.full_like(mean, 0.35), np.where(in_sight, 0, offset)

    def column(self, state: State, carrier_ghz: float) -> Column:
        """Return the parameters of links in `state`. Below 2 GHz, they are those of 2 GHz."""
        f = math.log10(1 + max(carrier_ghz, 2))
        if state == State.IN_SIGHT:
            return Column(
                normals={
                    "SF": (0, 4),
                    "K": (9, 5),
                    "DS": (-0.24 * f - 7.14, 0.38),
                    "ASD": (-0.05 * f + 1.21, 0.41),
                    "ASA": (-0.08 * f + 1.73, 0.014 * f + 0.28),
                    "ZSA": (-0.1 * f + 0.73, -0.04 * f + 0.34),
                },
                distances_m=(10, 15, 7, 8, 8, 12, 12),
                correlations={"ASD DS": 0.5, "ASA DS": 0.8, "ASA SF": -0.4, "ASD SF": -0.5}
                | {"DS SF": -0.4, "ASD ASA": 0.4, "ASD K": -0.2, "ASA K": -0.3, "DS K": -0.7}
                | {"SF K": 0.5, "ZSA DS": 0.2, "ZSD ASD": 0.5, "ZSA ASD": 0.3},
                clusters=12,
                delay_scaling=3,
                cluster_shadowing_db=3,
                cluster_delay_ns=5,
                cluster_spreads_deg=(3, 17, 7),
                cluster_distance_m=12,
            )
        if state == State.OUT_OF_SIGHT:
            return Column(
                normals={
                    "SF": (0, 7.82),
                    "DS": (-0.24 * f - 6.83, 0.16 * f + 0.28),
                    "ASD": (-0.23 * f + 1.53, 0.11 * f + 0.33),
                    "ASA": (-0.08 * f + 1.81, 0.05 * f + 0.3),
                    "ZSA": (-0.04 * f + 0.92, -0.07 * f + 0.41),
                },
                distances_m=(13, 1, 10, 10, 9, 10, 10),
                correlations={"ASA DS": 0.4, "ASA SF": -0.4, "DS SF": -0.7, "ZSD DS": -0.5}
                | {"ZSD ASD": 0.5, "ZSA ASD": 0.5, "ZSA ASA": 0.2},
                clusters=19,
                delay_scaling=2.1,
                cluster_shadowing_db=3,
                cluster_delay_ns=11,
                cluster_spreads_deg=(10, 22, 7),
                cluster_distance_m=15,
            )
        return _INDOORS


class Macrocell(Environment):
    """UMa, whose sites are above the roofs."""

    title, site_m = "UMa", 25.0

    def sight_probability(self, outdoor_m: Floats, user_m: Floats) -> Floats:
        """Return the probability of a line of sight, which is greater on the upper floors."""
        near = 18 / np.maximum(outdoor_m, 18)
        on_the_ground: Floats = near + np.exp(-outdoor_m / 63) * (1 - near)
        return on_the_ground * (1 + _lift(outdoor_m, user_m))

    def losses_db(self, ends: Geometry, carrier_ghz: float, draws: Floats) -> tuple[Floats, Floats]:
        """Return PL_LOS and PL'_NLOS.

        The `draws` choose h_E, the height of the surroundings. It is 1 m with the probability
        1/(1 + C), and otherwise one of 12 m, 15 m and so on, up to 1.5 m below the user.
        """
        d, f = np.log10(ends.slant_m), math.log10(carrier_ghz)
        lift = _lift(ends.distance_m, ends.user_m)
        excess = (draws * (1 + lift) - 1) / np.maximum(lift, 1e-12)  # uniform where it is positive
        roofs_m = 12 + 3 * np.floor(excess * np.floor((ends.user_m - 10.5) / 3))
        ground_m = np.where(excess > 0, np.minimum(roofs_m, ends.site_m - 1), 1.0)
        return (
            28 + 22 * d + 20 * f + 18 * _beyond_breakpoint(ends, ground_m, carrier_ghz),
            13.54 + 39.08 * d + 20 * f - 0.6 * (ends.user_m - 1.5),
        )

    def departure_zeniths(
        self, ends: Geometry, carrier_ghz: float, in_sight: Flags
    ) -> tuple[Floats, Floats, Floats]:
        """Return the values of Table 7.5-7."""
        f, raised_m = math.log10(max(carrier_ghz, 6)), ends.user_m - 1.5
        mean = -2.1 * ends.distance_m / 1000 - 0.01 * raised_m + np.where(in_sight, 0.75, 0.9)
        exponent = (0.208 * f - 0.782) * np.log10(np.maximum(25, ends.distance_m))
        offset = 7.66 * f - 5.96 - 10 ** (exponent - 0.13 * f + 2.03 - 0.07 * raised_m)
        return np.maximum(-0.5, mean), np.where(in_sight, 0.4, 0.49), np.where(in_sight, 0, offset)

    def column(self, state: State, carrier_ghz: float) -> Column:
        """Return the parameters of links in `state`. Below 6 GHz, they are those of 6 GHz."""
        f = math.log10(max(carrier_ghz, 6))
        cluster_delay_ns = max(0.25, 6.5622 - 3.4084 * f)
        if state == State.IN_SIGHT:
            return Column(
                normals={
                    "SF": (0, 4),
                    "K": (9, 3.5),
                    "DS": (-6.955 - 0.0963 * f, 0.66),
                    "ASD": (1.06 + 0.1114 * f, 0.28),
                    "ASA": (1.81, 0.2),
                    "ZSA": (0.95, 0.16),
                },
                distances_m=(37, 12, 30, 18, 15, 15, 15),
                correlations={"ASD DS": 0.4, "ASA DS": 0.8, "ASA SF": -0.5, "ASD SF": -0.5}
                | {"DS SF": -0.4, "ASA K": -0.2, "DS K": -0.4, "ZSA SF": -0.8, "ZSD DS": -0.2}
                | {"ZSD ASD": 0.5, "ZSD ASA": -0.3, "ZSA ASA": 0.4},
                clusters=12,
                delay_scaling=2.5,
                cluster_shadowing_db=3,
                cluster_delay_ns=cluster_delay_ns,
                cluster_spreads_deg=(5, 11, 7),
                cluster_distance_m=40,
            )
        if state == State.OUT_OF_SIGHT:
            return Column(
                normals={
                    "SF": (0, 6),
                    "DS": (-6.28 - 0.204 * f, 0.39),
                    "ASD": (1.5 - 0.1144 * f, 0.28),
                    "ASA": (2.08 - 0.27 * f, 0.11),
                    "ZSA": (1.512 - 0.3236 * f, 0.16),
                },
                distances_m=(50, 1, 40, 50, 50, 50, 50),
                correlations={"ASD DS": 0.4, "ASA DS": 0.6, "ASD SF": -0.6, "DS SF": -0.4}
                | {"ASD ASA": 0.4, "ZSA SF": -0.4, "ZSD DS": -0.5, "ZSD ASD": 0.5, "ZSA ASD": -0.1},
                clusters=20,
                delay_scaling=2.3,
                cluster_shadowing_db=3,
                cluster_delay_ns=cluster_delay_ns,
                cluster_spreads_deg=(2, 15, 7),
                cluster_distance_m=50,
            )
        return _INDOORS


ENVIRONMENTS: dict[str, Environment] = {"umi": Microcell(), "uma": Macrocell()}
"""The environments, by their names in `channel.model`."""


def _beyond_breakpoint(ends: Geometry, ground_m: Floats | float, carrier_ghz: float) -> Floats:
    """Return log₁₀ of the slant distance over that of the breakpoint d'_BP, or 0 short of it.

    Beyond the breakpoint the loss in sight grows by 40 dB a decade. That is PL₂ of Table 7.4.1-1.
    """
    wavelength_m = LIGHT_SPEED_MPS / (1e9 * carrier_ghz)
    breakpoint_m = 4 * (ends.site_m - ground_m) * (ends.user_m - ground_m) / wavelength_m
    if (ends.distance_m <= breakpoint_m).all():
        return np.zeros(1)
    decades: Floats = np.log10(ends.slant_m / ends._replace(distance_m=breakpoint_m).slant_m)
    return np.maximum(decades, 0)


def _lift(distance_m: Floats, user_m: Floats) -> Floats:
    """Return C(d, h_UT) of Table 7.4.1-1, which is 0 for a user under 13 m or within 18 m."""
    raised = np.maximum(user_m - 13, 0) / 10
    by_distance = 1.25e-6 * distance_m**2 * distance_m * np.exp(-distance_m / 150)
    lift: Floats = raised * np.sqrt(raised) * by_distance * (distance_m > 18)
    return lift
