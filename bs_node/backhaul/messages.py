"""What a scheme yields to address its neighbours one by one, and what it gets from a round."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sduscb.arrays import all_finite
from sduscb.geometry import Floats


@dataclass(frozen=True)
class ToEach:
    """A separate message for each neighbour, for a scheme to yield or a central unit to return.

    Attributes:
        messages: The message for each neighbour, by cell number. A neighbour that is left out, or
            whose message is None, gets nothing. Naming a cell that is no neighbour ends the run.
    """

    messages: Mapping[int, Any]


class Heard(dict[int, Any]):
    """One round's messages: a dictionary from each sender's cell number, in ascending order.

    A scheme gets one back from each round that it yields. Tuples arrive as lists, and locations as
    arrays, `[places, 2]`, in m. The central unit is the sender −1.

    Where this epoch's message is late, lost or was never sent, the sender's newest one of the same
    round stands in, up to `timing.location_max_age_epochs` old. A sender with none is left out.

    Attributes:
        ages: For each sender, how many epochs ago its message was sent; 0 is this epoch.

    Example:
        >>> heard = Heard({1: "new", 2: "old"}, ages={1: 0, 2: 3})
        >>> heard[2], heard.ages[2], heard.fresh
        ('old', 3, {1: 'new'})
    """

    def __init__(self, messages: Mapping[int, Any], ages: Mapping[int, int]) -> None:
        super().__init__(messages)
        self.ages = dict(ages)

    @property
    def fresh(self) -> dict[int, Any]:
        """Only the messages of this epoch, by sender.

        Use these where a message is about this epoch's users, or answers an earlier round.
        """
        return {sender: message for sender, message in self.items() if not self.ages[sender]}


class HeardPlaces(np.ndarray[Any, Any]):
    """The array of `places_in`, which knows its round. An array made from it does not."""

    heard: Heard | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)


def places_in(heard: Mapping[int, Any]) -> Floats:
    """Join the locations that the neighbours sent into one array, as `StationMap` takes them.

    Args:
        heard: A round's messages by sender, such as a `Heard`. Each must hold only locations.

    Returns:
        `[places, 2]`. Each (x, y) in m, in the order of the senders. It is `[0, 2]` if nobody was
        heard. If it comes from a `Heard`, `StationMap.leakage` also knows whom it lacks.

    Raises:
        ValueError: A message holds something else.

    Example:
        >>> heard = {1: np.array([[150.0, 20.0]]), 2: np.array([[90.0, 110.0], [80.0, 120.0]])}
        >>> places_in(heard).tolist()
        [[150.0, 20.0], [90.0, 110.0], [80.0, 120.0]]
        >>> places_in({}).shape
        (0, 2)
    """
    messages = [*heard.values()] or [np.empty((0, 2))]
    shaped = all(isinstance(each, np.ndarray) and each.shape[1:] == (2,) for each in messages)
    if not shaped or not all_finite(places := np.concatenate(messages, dtype=float)):
        sender = next(sender for sender, message in heard.items() if not is_places(message))
        raise ValueError(
            f"places_in takes messages that hold only locations, and cell {sender}'s holds more"
        )
    if not isinstance(heard, Heard):
        return places
    marked = places.view(HeardPlaces)
    marked.heard = heard
    return marked


def is_places(message: Any) -> bool:
    """Return whether a received `message` is a finite array, `[places, 2]`, as locations are.

    Example:
        >>> is_places(np.array([[150.0, 20.0]])), is_places([150.0, 20.0])
        (True, False)
    """
    return isinstance(message, np.ndarray) and message.shape[1:] == (2,) and all_finite(message)
