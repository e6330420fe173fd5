"""The plug-ins that a scenario names, and what its scheme declares."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sduscb.errors import InputError
from sduscb.plug_ins.loader import Loader
from sduscb.scenario import Scenario
from sduscb.scenario.names import FROM_PYTHON, PLUG_IN_KEYS, is_plug_in

if TYPE_CHECKING:
    from bs_node.schemes import Scheme


def plug_ins(scenario: Scenario) -> dict[str, str]:
    """Each plug-in's name, by the key that names it."""
    names = (
        scenario.scheme,
        scenario.scheduling.scheduler,
        scenario.beamforming.beamformer,
        scenario.channel.model,
    )
    return {
        key: name
        for key, name in zip(PLUG_IN_KEYS, names, strict=True)
        if name and is_plug_in(name)
    }


def plug_in_file(name: str) -> Path | None:
    """The file that a `file.py:name` plug-in is in, which must exist; None for a module's."""
    source = Path(name.rpartition(":")[0])
    if source.suffix != ".py":
        return None
    if not source.is_file():
        raise InputError(f"{source}: there is no such plug-in file")
    return source


def scheme_label(scenario: Scenario) -> str:
    """The scheme's name, fit for a folder's."""
    return scenario.scheme.rpartition(":")[2][:60]


def declared_scheme(
    scenario: Scenario, functions: Mapping[str, Callable[..., Any]] | None = None
) -> "Scheme":
    """The scenario's scheme. A plug-in is imported here too, to read its declaration. Raises InputError."""
    from bs_node.epoch.algorithms import (
        load_scheme,
    )  # it brings in SciPy, which most commands can do without

    plug_in_file(scenario.scheme)
    return load_scheme(
        scenario.scheme, Loader(allow_plug_ins=True, private=True, functions=functions)
    )


class PassedFunctions(dict[str, Callable[..., Any]]):
    """The functions that a program gave as plug-ins, by the names that stand for them in the scenario."""

    def __init__(self, in_process: bool) -> None:
        super().__init__()
        self._in_process = in_process

    def name(self, value: Any) -> Any:
        """`value`, with a name in place of each function in it."""
        if isinstance(value, Mapping):
            return {key: self.name(each) for key, each in value.items()}
        if not callable(value):
            return value
        inner = getattr(value, "function", None) or getattr(value, "func", value)
        own = re.sub(r"\W", "", getattr(inner, "__name__", type(inner).__name__)) or "function"
        if not self._in_process:
            raise InputError(
                f"the function {own} cannot be handed to another process. "
                "Pass in_process=True, or put it in a file and name it as file.py:name."
            )
        name, count = f"{FROM_PYTHON}:{own}", 1
        while self.setdefault(name, value) is not value:
            count += 1
            name = f"{FROM_PYTHON}:{own}_{count}"
        return name
