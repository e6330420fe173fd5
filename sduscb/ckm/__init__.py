"""The channel knowledge map (CKM): the paths from one base station to each surveyed place.

This is the map of Section IV of the paper. `ckm_builder` makes it from a survey, which is a set of
beam sweeps at known places. A node looks its neighbours' users up in it, to estimate the
interference that its own beams would cause them.

`channel_map` has the map itself, `header` what it was made for, `grid` the numbering of its square
cells, and `file` its stored form. In this package a "cell" is a square of that grid, and not the
area of a base station.
"""

from sduscb.ckm.channel_map import Bins, ChannelMap, Singles, array_directions
from sduscb.ckm.file import check_map_size, load_map, save_map
from sduscb.ckm.grid import cell_centres, cell_keys
from sduscb.ckm.header import (
    MAX_FILL_CELLS,
    MOST_SUPPORTED_PATHS,
    POOL_M,
    POOL_SWEEPS,
    MapHeader,
    SurveyRecord,
)

__all__ = [
    "MAX_FILL_CELLS",
    "MOST_SUPPORTED_PATHS",
    "POOL_M",
    "POOL_SWEEPS",
    "Bins",
    "ChannelMap",
    "MapHeader",
    "Singles",
    "SurveyRecord",
    "array_directions",
    "cell_centres",
    "cell_keys",
    "check_map_size",
    "load_map",
    "save_map",
]
