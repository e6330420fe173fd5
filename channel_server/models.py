"""Choose the channel model that a scenario asks for."""

from pathlib import Path

from channel_server.deepmimo_folder import Folder
from channel_server.paper_channel import PaperWorld
from channel_server.world import World
from sduscb.scenario import Scenario


def open_world(scenario: Scenario) -> World:
    if scenario.deepmimo.folder is None:
        return PaperWorld(scenario)
    from channel_server.traced_channel import TracedWorld  # its KD-tree is slow to import

    return TracedWorld(scenario, Path(scenario.deepmimo.folder))


def count_transmitters(folder: str) -> int:
    return Folder(Path(folder)).transmitters
