"""The named schemes, and what each lets a node know."""

import difflib
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

PLUG_IN_KEYS = ("scheme", "scheduling.scheduler", "beamforming.beamformer")
SCHEDULERS = ("pfzfg", "sus", "hungarian", "all", "fixed")
BEAMFORMERS = ("fast", "dualopt", "dualopt-slinr", "sdr")


@dataclass(frozen=True)
class Scheme:
    """How a node learns of other cells, and how it forms beams.

    `coordination` is `map` (peers' locations and the node's map), `perfect` (the server gives the true
    channels to neighbours' scheduled users), `central` (the server gives the true channels from every site
    to the node's scheduled users, for the central unit) or `none`.
    """

    coordination: Literal["map", "perfect", "central", "none"]
    beamformer: str
    senses: bool = False  # whether the beams are held to the sensing limit
    coherence: float | None = None  # the map's ρ; None takes the channel model's


SCHEMES = {
    "sd-uscb": Scheme("map", "fast", senses=True),
    "sd-uscb-paper": Scheme("map", "dualopt", senses=True, coherence=1.0),
    "slinr": Scheme("map", "dualopt-slinr", senses=True, coherence=1.0),
    "salinr-perfect": Scheme("perfect", "fast"),
    "pwmmse": Scheme("none", "fast"),
    "cwmmse": Scheme("central", "fast"),
}


def is_plug_in(name: str) -> bool:
    """Whether `name` has the form `package.module:name` or `file.py:name`."""
    return re.fullmatch(r".+:[^\W\d]\w*", name) is not None


def suggest(word: str, known: Collection[str]) -> str:
    """A sentence that offers the nearest of `known`, or all of them."""
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.6)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(known)}."


def check_name(kind: str, name: str, known: Collection[str], *, plug_ins: bool = False) -> None:
    """Raise ValueError unless `name` is in `known` or is an allowed plug-in."""
    if name not in known and not (plug_ins and is_plug_in(name)):
        raise ValueError(f"there is no {kind} {name!r}. {suggest(name, known)}")
