"""Choose the channel model that a scenario asks for."""

from collections.abc import Sequence
from pathlib import Path

from channel_server.planned_world import PlannedWorld
from channel_server.traced.folder import Folder
from channel_server.world import World
from sduscb.plug_ins.loader import Loader
from sduscb.scenario import Scenario


def open_world(scenario: Scenario, loader: Loader | None = None) -> World:
    """`loader` gets a user's own channel. By default that is allowed, and loaded afresh."""
    if scenario.deepmimo.folder is None:
        return PlannedWorld(scenario, loader or Loader(allow_plug_ins=True, private=True))
    from channel_server.traced.world import TracedWorld  # its KD-tree is slow to import

    return TracedWorld(scenario, Path(scenario.deepmimo.folder))


def count_transmitters(folder: str, receiver_sets: Sequence[int] = ()) -> int:
    """How many sites a DeepMIMO folder offers to its `receiver_sets`, or to its default set."""
    return Folder(Path(folder), receiver_sets).transmitters
