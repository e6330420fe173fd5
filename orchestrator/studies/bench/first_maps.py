"""The benchmark `maps`: the processor time in which a network's first maps are built.

It is measured from outside, on the command `orchestrator maps`, so that any release can be
compared.
"""

import os
import random
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from orchestrator.studies.bench.benchmark import SECTORS
from orchestrator.studies.bench.outside import add_ratios, releases, set_options, time_command
from orchestrator.studies.solver_trials import SMALL
from orchestrator.watcher import Watcher
from sduscb.ckm import load_map
from sduscb.errors import RunError

# Whole cells on the fine grid would take up to an hour, and a place costs the same in small ones.
_NETWORKS: list[dict[str, Any]] = [
    {"cells": 19, "map.grid_m": 2.0},
    {"cells": 19, "map.grid_m": 0.4, "layout.max_range_m": 30.0},
    {"cells": 57, "map.grid_m": 2.0, **SECTORS},
    {"cells": 57, "map.grid_m": 0.4, "layout.max_range_m": 20.0, **SECTORS},
]


def maps(quick: bool, watcher: Watcher, against: Path | None = None) -> pd.DataFrame:
    """Build the maps of 19 and 57 cells on two grids, and return a row for each case and release.

    A quick benchmark builds those of 3 small cells. `against` is another release's `orchestrator`
    command. The two releases then take turns, and the table gains the ratio to the other's time.
    """
    commands = releases(against)
    networks = [SMALL | {"cells": 3, "map.grid_m": 1.0}] if quick else _NETWORKS
    # The other command may have a cache of its own. A new seed keeps that from having these maps.
    unseen = {"channel.site_seed": random.randrange(2**31)}
    builds = [(network, name) for network in networks for name in commands]
    rows = []
    with tempfile.TemporaryDirectory(prefix="sduscb-") as folder:
        for name in watcher.track("Compiling", list(commands)):
            few = unseen | SECTORS | {"cells": 3, "map.grid_m": 10.0}
            _write_maps(commands[name], few, Path(folder, name))
        for network, name in watcher.track("Networks", builds):
            first_s, places = _write_maps(commands[name], network | unseen, Path(folder, name))
            again_s, _ = _write_maps(commands[name], network | unseen, Path(folder, name))
            rows.append(
                {
                    "cells": network["cells"],
                    "grid_m": network["map.grid_m"],
                    "release": name,
                    "places": places,
                    "command_s": first_s,
                    "building_s": first_s - again_s,
                    "a_place_us": 1e6 * (first_s - again_s) / places,
                }
            )
    table = pd.DataFrame(rows)
    if against is not None:
        add_ratios(table, ["cells", "grid_m"], "building_s")
    return table


def _write_maps(command: list[str], settings: dict[str, Any], cache: Path) -> tuple[float, int]:
    """Run `command maps` with this cache. Return its processor seconds, and its maps' places."""
    with tempfile.TemporaryDirectory(prefix="sduscb-") as out:
        words = [*command, "maps", "--out", out, *set_options(settings)]
        spent = time_command(words, os.environ | {"SDUSCB_CACHE": str(cache)})
        places = sum(len(load_map(file).keys) for file in Path(out).glob("*.ckm"))
    if not places:
        raise RunError(f"{command[0]} wrote no maps. Is it an `orchestrator` command?")
    return spent.processor_s, places
