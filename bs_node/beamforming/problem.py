"""One cell's beamforming problem in one epoch, and the symbols that all its solvers use.

Powers are scaled so that each user's noise and the site's total power are 1. In the solvers a
variable has the name of its symbol, and matrices are in upper case.

    In code     Symbol  Shape   Meaning
    K, N        K, N            the numbers of scheduled users and of transmit antennas
    S           S               the number of sounded subbands, which is 1 on a flat channel
    H           h_k     [K, N]  the channels, one in each row; with subbands, h_sk is row sK + k
    V           v_k     [N, K]  the beams, one in each column; ‖V‖² is their total power
    w           w_k     [K]     the proportional-fair weights, the paper's 1/R̂
    D           D       [N, N]  Σ E[h hᴴ] over other cells' scheduled users; Eq. (28) is D/K
    directions  a_k     [K, N]  the steering vectors towards the users, Eq. (14a)
    echo_noise  n_k     [K]     the echoes' noise, the paper's σ_z² / (P G κ² |β|²)
    B           b_k     [K, N]  a_k / √n_k, with which an echo's noise is 1 too
    Y           Y_kj    [K, K]  the amplitude that user k, or its echo, receives of beam j
    gamma       γ               the least echo SINR, to which the error limits (17c) reduce
    u           u_k     [K]     the minimum mean squared error (MMSE) receivers
    e           e_k     [K]     their errors, 1/(1 + ξ_k) with the ξ_k of Eq. (19)
    zeta2       ζ_k²    [K]     the squares of Eq. (22)
    c           c_k     [K]     ζ_k √(w_k (1 + ξ_k)), with the phase of h_kᴴv_k
    mu          μ_k     [K]     the multipliers of the sensing limits
    lam         λ               the multiplier of the power limit

A star is the complex conjugate. Each module defines any further symbols for itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bs_node.subbands import Sounding, settle, subbands_of
from sduscb.compiled.linear import beam_sinr, is_semidefinite
from sduscb.geometry import Complexes, Flags, Floats

SENSING_TOLERANCE = 5e-4  # beams meet a limit γ when every echo SINR is at least γ(1 − this)


@dataclass(frozen=True)
class BeamformingProblem:
    """One cell's beamforming problem in one epoch: the paper's problem (17).

    The beams v_k are the columns of V, `[antennas, users]`, where the users are the K scheduled
    ones. The noise and the total power are scaled to 1.

        maximise     Σ w_k log₂(1 + SALINR_k)
        subject to   ‖V‖² ≤ 1,   and SINR_s,k ≥ `min_sensing_sinr` for each user in sight,

        SALINR_k = |h_kᴴv_k|² / (Σ_{j≠k} |h_kᴴv_j|² + tr(VᴴDV)/K + 1)      Eq. (11)
        SINR_s,k = |a_kᴴv_k|² / (Σ_{j≠k} |a_kᴴv_j|² + n_k)                 as in Eq. (16)

    SALINR is the signal-to-average-leakage-plus-interference-plus-noise ratio: the power that the
    cell leaks to other cells' users stands in for the interference that it gets from those cells.
    SINR_s is the SINR of a user's echo. On a wideband channel, one set of beams serves the whole
    band, and each user's rate is the mean over its sounded subbands.

    The problem is frozen; `dataclasses.replace` makes an altered copy. Rescaling a row of
    `channels` rescales that user's subbands with it. After any other change to `channels` alone,
    the problem is flat, and a run that solves it warns.

    Attributes:
        channels: `[users, antennas]`, complex. Row k is h_k, so user k receives
            `channels[k].conj() @ V`. On a wideband channel it is the user's principal direction
            over the subbands, scaled to its mean power.
        leakage: `[antennas, antennas]`, complex. D = Σ E[h hᴴ] over other cells' scheduled users.
        weights: `[users]`. The w_k: one over each user's average rate in bit/s/Hz.
        directions: `[users, antennas]`, complex. Row k is the steering vector a_k towards user k.
        echo_noise: `[users]`. The n_k: each echo's noise power, divided by that echo's gain.
        min_sensing_sinr: The least SINR that each echo must have, linear. 0 is no limit.
        deadline: In real time, the `time.monotonic()` by which beams are needed; else None.
        line_of_sight: `[users]`, boolean. A user without one gives no echo, and is exempt from the
            sensing limit. None means that all have one.
        subband_channels: `[subbands, users, antennas]`, complex. The channels at the centre of each
            sounded subband. If it is left out, `channels` is the one subband.

    Example:
        Two users have an antenna each, and half the power. Each gets a signal of 4² / 2 = 8. The
        beams leak 2 in all, or 1 a user, so each SALINR is 8 / (1 + 1), and each rate log₂ 5.

        >>> identity = np.eye(2, dtype=complex)
        >>> problem = BeamformingProblem(
        ...     channels=4 * identity, leakage=2 * identity, weights=np.ones(2),
        ...     directions=identity, echo_noise=np.array([0.1, 0.25]), min_sensing_sinr=1.0,
        ... )
        >>> beams = identity / np.sqrt(2)
        >>> round(problem.objective(beams), 3)
        4.644
        >>> problem.sensing_sinr(beams).round(3).tolist()
        [5.0, 2.0]
    """

    channels: Complexes
    leakage: Complexes
    weights: Floats
    directions: Complexes
    echo_noise: Floats
    min_sensing_sinr: float
    deadline: float | None = None
    line_of_sight: Flags | None = None
    subband_channels: Complexes = None  # type: ignore[assignment]
    _sounding: Sounding | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        settle(self)

    @property
    def sensed(self) -> Flags:
        """Whether the sensing limit holds for each user, `[users]`: `line_of_sight`, or all."""
        if self.line_of_sight is None:
            return np.ones(len(self.weights), bool)
        return np.asarray(self.line_of_sight, bool)

    def check_shapes(
        self,
        beams: Complexes | None = None,
        noise: Floats | None = None,
        penalty: Complexes | None = None,
    ) -> None:
        """Check that the problem's arrays, and any that are given, have shapes that fit together.

        The compiled solvers check no index, so they rely on this.

        Args:
            beams: Should be `[antennas, users]`.
            noise: Should be `[users]`.
            penalty: Should be `[antennas, antennas]`.

        Raises:
            ValueError: A shape is wrong, or there are no users or no antennas.
        """
        if len(shape := np.asarray(self.channels).shape) != 2 or 0 in shape:
            raise ValueError(f"channels must be [num_users, num_antennas], not {list(shape)}")
        (users, antennas), subbands = shape, subbands_of(self)
        for name, value, wanted in (
            ("leakage", self.leakage, (antennas, antennas)),
            ("weights", self.weights, (users,)),
            ("directions", self.directions, (users, antennas)),
            ("echo_noise", self.echo_noise, (users,)),
            ("line_of_sight", self.line_of_sight, (users,)),
            ("subband_channels", subbands, (max(len(subbands), 1), users, antennas)),
            ("beams", beams, (antennas, users)),
            ("noise", noise, (users,)),
            ("penalty", penalty, (antennas, antennas)),
        ):
            if value is not None and np.asarray(value).shape != wanted:
                found = list(np.shape(value))
                raise ValueError(f"{name} must have the shape {list(wanted)}, not {found}")

    def objective(self, beams: Complexes) -> float:
        """Return the weighted sum rate Σ w_k log₂(1 + SALINR_k) of Eq. (17a).

        Args:
            beams: `[antennas, users]`. They are scored as they are, whether or not they meet the
                limits.

        Raises:
            ValueError: A shape is wrong.
        """
        self.check_shapes(beams)
        leaked = float(np.vdot(beams, self.leakage @ beams).real) / len(self.weights)
        noise = np.full(len(self.weights), leaked + 1)
        sinr = [beam_sinr(subband, beams, noise) for subband in subbands_of(self)]
        return float(self.weights @ np.log2(np.add(1, sinr)).mean(axis=0))

    def sensing_sinr(self, beams: Complexes) -> Floats:
        """Return each user's echo SINR, which sets its measurement errors in Eq. (16).

        Args:
            beams: `[antennas, users]`.

        Returns:
            `[users]`, linear. It is infinite for a user without a line of sight, who thus meets any
            limit.

        Raises:
            ValueError: A shape is wrong.
        """
        self.check_shapes(beams)
        return np.where(self.sensed, beam_sinr(self.directions, beams, self.echo_noise), np.inf)


@dataclass(frozen=True)
class BeamformingResult:
    """A solver's answer to a `BeamformingProblem`.

    Attributes:
        beams: `[antennas, users]`, complex, of total power at most 1. Column k serves user k.
        feasible: False if no beams can meet the problem's sensing limit.
        sensing_sinr: The echo SINR, linear, to which the beams were held. It is the problem's limit
            if `feasible`, and lower if not.
        trace: The objective at the start and after each outer step, for plots of convergence. A
            step may miss the sensing limit, and the real-time solver's first steps ignore it, so
            the objective of `beams` need not be the last value or the greatest.
    """

    beams: Complexes
    feasible: bool
    sensing_sinr: float
    trace: tuple[float, ...] = ()


Beamformer = Callable[[BeamformingProblem], BeamformingResult | Complexes]
"""The type of a beamformer. Implement this to form a cell's beams in your own way.

Name the function in the scenario's `beamforming.beamformer`. It is not called when nobody is
scheduled.

Args:
    problem: A `BeamformingProblem`. It is the function's own copy.

Returns:
    The beams, `[antennas, users]`, finite and of total power at most 1; or a `BeamformingResult`
    that holds them. Beams that miss the sensing limit are sent, and counted in `sensing_relaxed`.
"""


def check_leakage(problem: BeamformingProblem) -> None:
    """Raise ValueError if a shape is wrong, or if the leakage could not be a sum of powers."""
    problem.check_shapes()
    if not is_semidefinite(problem.leakage):
        raise ValueError("the leakage is not Hermitian and positive semidefinite, as Σ h hᴴ is")


def stacked(problem: BeamformingProblem) -> tuple[Complexes, Floats]:
    """Return the channels of all subbands, `[SK, N]`, and the weight w_k / S of a row, `[K]`."""
    subbands = subbands_of(problem)
    return subbands.reshape(-1, subbands.shape[2]), problem.weights / len(subbands)


def at_full_power(beams: Complexes) -> Complexes:
    """Return `beams`, `[antennas, users]`, scaled to a total power of 1."""
    scaled: Complexes = beams * (1 / np.sqrt(np.vdot(beams, beams).real))
    return scaled
