"""A scenario from the arguments of a Python program."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from channel_server.models import count_transmitters
from orchestrator.planning.plug_ins import PassedFunctions
from sduscb.scenario import Scenario
from sduscb.scenario.file import load_scenario

Settings = Mapping[str, Any]
Source = str | os.PathLike[str] | Settings | None


def resolve(
    source: Source, overrides: Settings | None = None, functions: PassedFunctions | None = None
) -> Scenario:
    """Return the scenario that a TOML file or a mapping gives, with `overrides` on top.

    A function among the settings is kept in `functions`, and a name stands in for it.

    Raises:
        InputError: The file or a setting cannot be used.

    Example:
        >>> scenario = resolve({"cells": 2, "users": {"per_cell": 4}}, {"users.per_cell": 6})
        >>> scenario.cells, scenario.users.per_cell
        (2, 6)
    """
    passed = PassedFunctions(in_process=False) if functions is None else functions
    base = passed.name(source) if source is None or isinstance(source, Mapping) else Path(source)
    return load_scenario(base, passed.name(overrides or {}), count_transmitters)
