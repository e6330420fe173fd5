"""What a scheme yields to address its neighbours one by one, and what it gets back from a round."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sduscb.arrays import all_finite
from sduscb.geometry import Floats


@dataclass(frozen=True)
class ToEach:
    """A message of its own for each neighbour, by cell number. One that is left out gets nothing."""

    messages: Mapping[int, Any]


class Heard(dict[int, Any]):
    """One round's messages, by the sender's cell number, in ascending order.

    Where this epoch's message is late, lost or was never sent, the sender's newest one of the same round stands
    in, up to `timing.location_max_age_epochs` old. A sender with none is left out.

    Attributes:
        ages: For each sender, how many epochs ago its message was sent; 0 is this epoch.
    """

    def __init__(self, messages: Mapping[int, Any], ages: Mapping[int, int]) -> None:
        super().__init__(messages)
        self.ages = dict(ages)

    @property
    def fresh(self) -> dict[int, Any]:
        """Only the messages of this epoch. Use these for answers to an earlier round."""
        return {sender: message for sender, message in self.items() if not self.ages[sender]}


def places_in(heard: Mapping[int, Any]) -> Floats:
    """All the places in messages that hold only locations, `[num_places, 2]`, `[m]`."""
    for sender, message in heard.items():
        if not is_places(message):
            raise ValueError(
                f"places_in takes messages that hold only locations, and cell {sender}'s holds more"
            )
    return np.concatenate([*heard.values()] or [np.empty((0, 2))], dtype=float)


def is_places(message: Any) -> bool:
    """Whether a received `message` is an array of finite (x, y) rows, as locations are."""
    return isinstance(message, np.ndarray) and message.shape[1:] == (2,) and all_finite(message)
