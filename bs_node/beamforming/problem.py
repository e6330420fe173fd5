"""One cell's beamforming problem in one epoch, and how beams are scored on it.

Noise and total power are scaled to 1. Beams are the columns of V, `[num_antennas, num_users]`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sduscb.compiled.linear import beam_sinr
from sduscb.geometry import Complexes, Flags, Floats

SENSING_TOLERANCE = 5e-4  # beams meet a limit γ when every echo SINR is at least γ(1 − this)


@dataclass(frozen=True)
class BeamformingProblem:
    """Maximise Σ w_k log₂(1 + SALINR_k) subject to ‖V‖² ≤ 1 and SINR_s,k ≥ `min_sensing_sinr`.

    Attributes:
        channels: `[num_users, num_antennas]`. User k receives `channels[k].conj() @ V`.
        leakage: `[num_antennas, num_antennas]`. D = Σ E[h hᴴ] over other cells' scheduled users.
        weights: `[num_users]`. One over each user's average rate.
        directions: `[num_users, num_antennas]`. Steering vectors a_k towards the sensed users.
        echo_noise: `[num_users]`. Noise of each echo, over that echo's gain.
        min_sensing_sinr: Linear. 0 is no limit.
        deadline: The `time.monotonic()` by which beams are needed, or None. Only real time sets it.
        line_of_sight: `[num_users]`. A user without one gives no echo, and is exempt from the
            sensing limit. None means that all have one.
    """

    channels: Complexes
    leakage: Complexes
    weights: Floats
    directions: Complexes
    echo_noise: Floats
    min_sensing_sinr: float
    deadline: float | None = None
    line_of_sight: Flags | None = None

    @property
    def sensed(self) -> Flags:
        """`[num_users]`. Whom the sensing limit holds for."""
        if self.line_of_sight is None:
            return np.ones(len(self.weights), bool)
        return np.asarray(self.line_of_sight, bool)

    def check_shapes(
        self,
        beams: Complexes | None = None,
        noise: Floats | None = None,
        penalty: Complexes | None = None,
    ) -> None:
        """Raise ValueError unless the arrays, and any that are given, fit together. Compiled code relies on it."""
        if np.ndim(self.channels) != 2 or not np.size(self.channels):
            shape = list(np.shape(self.channels))
            raise ValueError(f"channels must be [num_users, num_antennas], not {shape}")
        users, antennas = np.shape(self.channels)
        for name, value, wanted in (
            ("leakage", self.leakage, (antennas, antennas)),
            ("weights", self.weights, (users,)),
            ("directions", self.directions, (users, antennas)),
            ("echo_noise", self.echo_noise, (users,)),
            ("line_of_sight", self.line_of_sight, (users,)),
            ("beams", beams, (antennas, users)),
            ("noise", noise, (users,)),
            ("penalty", penalty, (antennas, antennas)),
        ):
            if value is not None and np.asarray(value).shape != wanted:
                found = list(np.shape(value))
                raise ValueError(f"{name} must have the shape {list(wanted)}, not {found}")

    def objective(self, beams: Complexes) -> float:
        """Σ w_k log₂(1 + SALINR_k): each user's interference includes the average leakage tr(VᴴDV)/K."""
        self.check_shapes(beams)
        leaked = float(np.vdot(beams, self.leakage @ beams).real) / len(self.weights)
        noise = np.full(len(self.weights), leaked + 1)
        return float(self.weights @ np.log2(1 + beam_sinr(self.channels, beams, noise)))

    def sensing_sinr(self, beams: Complexes) -> Floats:
        """|a_kᴴv_k|² / (Σ_{j≠k} |a_kᴴv_j|² + echo_noise_k), `[num_users]`.

        It is infinite for a user without a line of sight, who thus meets any limit.
        """
        self.check_shapes(beams)
        return np.where(self.sensed, beam_sinr(self.directions, beams, self.echo_noise), np.inf)


@dataclass(frozen=True)
class BeamformingResult:
    """A solver's answer.

    Attributes:
        beams: `[num_antennas, num_users]`, of total power at most 1.
        feasible: False if no beams can meet the sensing limit. The beams then meet `sensing_sinr`.
        sensing_sinr: The limit that the beams were held to.
        trace: The objective at the start and after each outer step.
    """

    beams: Complexes
    feasible: bool
    sensing_sinr: float
    trace: tuple[float, ...] = ()


Beamformer = Callable[[BeamformingProblem], BeamformingResult | Complexes]


def at_full_power(beams: Complexes) -> Complexes:
    """`beams` scaled to a total power of 1."""
    scaled: Complexes = beams * (1 / np.sqrt(np.vdot(beams, beams).real))
    return scaled
