"""All that the rest of the testbed needs to know of a scheme, declared once, beside it."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

from bs_node.backhaul.messages import Heard
from sduscb.protocol.codec import MAX_MESSAGE_BYTES
from sduscb.protocol.messages import InterCellCsi
from sduscb.protocol.transmission import Transmission
from sduscb.scenario.names import BEAMFORMERS

if TYPE_CHECKING:
    from bs_node.schemes.station import Station

Rounds = Generator[Any, Any, Transmission]
"""What a scheme that sends is annotated to return: it yields messages, and ends with its transmission."""

SchemeFunction = Callable[["Station"], Rounds | Transmission]


@dataclass(frozen=True)
class Sizes:
    """The scenario's cells, transmit antennas and cap on scheduled users, on which a message's size may depend."""

    cells: int
    antennas: int
    max_users: int


@dataclass
class CentralUnit:
    """What the function of a central unit is given, beside the nodes' messages.

    Attributes:
        cells: How many cells there are.
        antennas: The transmit antennas of each.
        epoch: The epoch that is running, counted from 1.
        deadline: In real time, the `time.monotonic()` by which the answers should be ready; else None.
        state: The function's own, kept from epoch to epoch.
    """

    cells: int
    antennas: int
    epoch: int = 0
    deadline: float | None = None
    state: dict[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Scheme:
    """A scheme's function with its declaration. Make one with `scheme`; a bare function has these defaults.

    Attributes:
        needs_map: Whether each node gets a channel knowledge map of its neighbours' cells.
        coherence: The map's ρ, unless `map.coherence` is set. None takes the channel model's; 1 is the paper's map.
        map_paths: The paths that each place of the map keeps, unless `map.paths` is set. None leaves it to the survey.
        needs_areas: Whether each node is told the areas that its neighbours serve, as `Station.neighbour_areas`.
        senses: Whether beams are held to the sensing limit.
        beamformer: The built-in solver that `Station.solve` uses, unless `beamforming.beamformer` is set.
        sends: Whether the nodes connect to each other at all.
        max_message_bytes: The largest frame, or a function of the `Sizes` that gives it. At most 64 MiB.
        check: A function of a received message, its sender and the `Sizes`. If it returns False, the message is
            dropped and counted as malformed.
        message_name: What the terminal and the report call the scheme's messages.
        inter_cell_csi: Declares a perfect-CSI baseline, which may yield `Station.ask_csi`.
        central: The function of a central unit. It is called once an epoch with a `CentralUnit` and the nodes'
            messages, and returns its answer. The nodes then talk to it and not to each other, in one round.
    """

    function: SchemeFunction
    needs_map: bool = True
    coherence: float | None = None
    map_paths: int | None = None
    needs_areas: bool = False
    senses: bool = True
    beamformer: str = "fast"
    sends: bool = True
    max_message_bytes: int | Callable[[Sizes], int] = 2**20
    check: Callable[[Any, int, Sizes], bool] | None = None
    message_name: str = "Backhaul message"
    inter_cell_csi: InterCellCsi | None = None
    central: Callable[[CentralUnit, Heard], Any] | None = None

    def __post_init__(self) -> None:
        if self.beamformer not in BEAMFORMERS:
            raise ValueError(
                f"beamformer must be one of {', '.join(BEAMFORMERS)}, not {self.beamformer!r}"
            )
        if self.inter_cell_csi not in (None, "outgoing", "incoming"):
            raise ValueError(
                f"inter_cell_csi must be 'outgoing', 'incoming' or None, not {self.inter_cell_csi!r}"
            )
        if self.coherence is not None and not 0 <= self.coherence <= 1:
            raise ValueError(f"coherence must be from 0 to 1, not {self.coherence!r}")
        if self.map_paths is not None and self.map_paths not in range(1, 17):
            raise ValueError(f"map_paths must be from 1 to 16, not {self.map_paths!r}")
        if (
            not callable(self.max_message_bytes)
            and not 0 < self.max_message_bytes <= MAX_MESSAGE_BYTES
        ):
            raise ValueError(
                f"max_message_bytes must be from 1 to {MAX_MESSAGE_BYTES:,}, which is 64 MiB"
            )
        if self.central is not None and not self.sends:
            raise ValueError("a scheme with a central unit sends, so sends cannot be False")

    def __call__(self, station: "Station") -> Any:
        """Run the function, so that one scheme can build on another with `yield from`."""
        return self.function(station)

    def largest_frame(self, sizes: Sizes) -> int:
        """In bytes."""
        limit = self.max_message_bytes
        return min(int(limit(sizes) if callable(limit) else limit), MAX_MESSAGE_BYTES)


@overload
def scheme(function: SchemeFunction, /, **declared: Any) -> Scheme: ...


@overload
def scheme(**declared: Any) -> Callable[[SchemeFunction], Scheme]: ...


def scheme(function: SchemeFunction | None = None, /, **declared: Any) -> Any:
    """Declare a scheme's needs, with the attributes of `Scheme` as keywords.

    Example:
        >>> @scheme(needs_map=False, sends=False, senses=False)
        ... def alone(station):
        ...     return station.beamform(station.schedule())
        >>> alone.needs_map
        False
    """
    if function is not None:
        return Scheme(function, **declared)
    return lambda decorated: Scheme(decorated, **declared)
