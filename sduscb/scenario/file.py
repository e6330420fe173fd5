"""Load a scenario from a file and overrides, and print one as commented TOML."""

import contextlib
import copy
import textwrap
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from sduscb.errors import InputError
from sduscb.files.toml_file import explain, place_of, read_toml
from sduscb.scenario import FORMAT_VERSION, Scenario
from sduscb.scenario.keys import KEYS, value_of, with_values
from sduscb.scenario.names import STANDARD_CHANNELS, is_plug_in
from sduscb.scenario.node import Scheduling
from sduscb.scenario.presets import OF_ITS_OWN_WORLD, PRESETS
from sduscb.scenario.section import Section
from sduscb.scenario.testbed import Backhaul, Timing
from sduscb.scenario.world import MAX_RANGE_M, DeepMimo, Radio

_WIDTH = 100  # the columns at which a printed scenario's comments wrap
_STANDARD_GRID_M = 1.0  # a finer one gains little in TR 38.901's channels, whose rays are many

# The lists that can set the number of cells, and whether each has an entry a site and not a cell.
_LISTS = {
    "layout.sites_m": True,
    "deepmimo.transmitters": True,
    "map.files": False,
    "layout.boresights_deg": False,
}

# Counts the transmitters of a DeepMIMO folder, given its path and the chosen receiver sets.
CountTransmitters = Callable[[str, list[int]], int]


def parse_setting(text: str) -> tuple[str, Any]:
    """Split a command line's `KEY=VALUE` into the key and its value. Raises InputError.

    Example:
        >>> parse_setting("users.per_cell=20")
        ('users.per_cell', 20)
    """
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r}: a setting is written KEY=VALUE, as in users.per_cell=20")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """Read a value as TOML, or else as bare text. `none` gives None, which unsets a key.

    Example:
        >>> [parse_value(text) for text in ("[0, 2.5]", "uniform", "none")]
        [[0, 2.5], 'uniform', None]
    """
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return None if text.strip().lower() == "none" else text.strip()


def load_scenario(
    source: Path | Mapping[str, Any] | None,
    overrides: Mapping[str, Any],
    count_transmitters: CountTransmitters,
) -> Scenario:
    """Build a scenario from the defaults, then `source`, then `overrides`. The later one wins.

    Either may name a `preset`, whose settings come after the defaults. Those of them that the rest
    leaves without effect are left out, since nobody asked for them.

    Paths come out absolute. Those in a file count from its folder, and others from the current one.

    Args:
        source: A TOML file, a mapping of settings, or None.
        overrides: Further settings. In a mapping, keys may be nested or dotted.
        count_transmitters: Called only if a DeepMIMO folder has to set the number of cells.

    Raises:
        InputError: A setting is unknown or not allowed. If it came from the file, the message gives
            its line.

    Example:
        >>> found = load_scenario({"users": {"per_cell": 9}}, {"users.per_cell": 5}, lambda *_: 0)
        >>> found.users.per_cell, found.cells
        (5, 3)
    """
    values: dict[str, Any] = {}
    text = ""
    if isinstance(source, Path):
        values, text = read_toml(source)
        _anchor_paths(values, source.absolute().parent)
    given = flatten({**(source if isinstance(source, Mapping) else {})}) | flatten(overrides)
    # Checked before they are merged, when one key could still replace another without a trace.
    for key, value in [*flatten(values).items(), *given.items()]:
        if fault := _misplaced(key, value):
            if isinstance(source, Path) and key not in given:
                fault = f"{place_of(source, text, key)}: {fault}"
            raise InputError(fault)
    for key, value in given.items():
        _put(values, key, value)
        if value is None and key.startswith("parameters."):  # which unsets it
            values["parameters"].pop(key.partition(".")[2], None)
    _anchor_paths(values, Path.cwd())

    def where(key: str, error: ValidationError | None = None) -> str:
        overridden = any(
            f"{name}.".startswith(f"{key}.") or key.startswith(f"{name}.") for name in given
        )
        return (
            f"{place_of(source, text, key, error)}: "
            if isinstance(source, Path) and not overridden
            else ""
        )

    if (version := values.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{where('format_version')}format_version is {version!r}, "
            f"and this release reads version {FORMAT_VERSION}"
        )
    preset = _preset(name := values.pop("preset", "paper"), values, where("preset"))
    for key, value in preset.items():
        _put(values, key, value)
    if "cells" not in values and (cells := _implied_cells(values, count_transmitters)) is not None:
        values["cells"] = cells
    if (range_m := _implied_range(values)) is not None:
        _put(values, "backhaul.neighbour_range_m", range_m)
    epoch_ms, finite = _get(values, "timing.epoch_ms"), _get(values, "data.model")
    if finite not in (None, "full-buffer") and type(epoch_ms) in (int, float):
        values["timing"].setdefault(
            "exchange_window_ms", min(Timing().exchange_window_ms, epoch_ms / 5)
        )
    gridless = _get(values, "map.grid_m") is None and not _get(values, "map.files")
    if gridless and _get(values, "channel.model") in STANDARD_CHANNELS:
        _put(values, "map.grid_m", _STANDARD_GRID_M)
    with contextlib.suppress(ValidationError):  # which is explained below
        radio = Radio.model_validate(values.get("radio", {}))
        if radio.is_hybrid and _get(values, "scheduling.max_users") is None:
            _put(values, "scheduling.max_users", min(Scheduling().max_users, radio.chains))
    try:
        scenario = Scenario.model_validate(values)
    except ValidationError as error:
        key, sentence = explain(error, Scenario)
        origin = f" (with the preset {name})" if preset else ""
        raise InputError(where(key, error) + sentence + origin) from error
    unused = [key for key in preset if any(kind.holds(scenario) for kind in KEYS[key].idle)]
    return with_values(scenario, {key: value_of(Scenario(), key) for key in unused})


def _preset(name: Any, values: dict[str, Any], place: str) -> dict[str, Any]:
    """Return the settings of the preset `name` that `values` do not replace, by dotted key."""
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(f"{place}there is no preset {name!r:.60}. There are {', '.join(PRESETS)}.")
    own = {*flatten(values), *OF_ITS_OWN_WORLD * bool(_get(values, "deepmimo.folder"))}
    found = {key: value for key, value in PRESETS[name].items() if key not in own}
    timing = {"timing.epoch_ms": Timing().epoch_ms} | found | flatten(values)
    with contextlib.suppress(KeyError, TypeError, OverflowError):  # a short run warms up for less
        quarter_s = timing["epochs"] * timing["timing.epoch_ms"] / 4000
        found["data.warm_up_s"] = min(found["data.warm_up_s"], max(0, quarter_s))
    return found


def _misplaced(key: str, value: Any) -> str | None:
    """Return the fault of a key that is below a plain value, or of a value in a table's place."""
    for known in (*KEYS, "parameters.*"):
        if key.startswith(f"{known}."):
            return f"there is no key {key!r}, because {known} is one value and not a table of keys"
        if known.startswith(f"{key}."):
            return f"{key}: this is a table of keys, not {value!r:.60}"
    return None


def _implied_range(values: dict[str, Any]) -> float | None:
    """Return a range that reaches a lattice's next sites, if the default would fall short."""
    spacing_m = _get(values, "layout.site_spacing_m")
    decided = ("backhaul.neighbour_range_m", "layout.sites_m", "deepmimo.folder")
    if type(spacing_m) not in (int, float) or any(
        _get(values, key) not in (None, []) for key in decided
    ):
        return None
    return 1.2 * spacing_m if Backhaul().neighbour_range_m < spacing_m <= MAX_RANGE_M else None


def _implied_cells(values: dict[str, Any], count_transmitters: CountTransmitters) -> int | None:
    """Return the number of cells that a list or a DeepMIMO folder implies, or None.

    The values have not been checked yet. A bad one is passed over here, and explained later with
    the rest of the scenario.
    """
    count = _get(values, "layout.sectors")
    sectors = count if type(count) is int and 1 <= count <= 6 else 1
    for key, by_site in _LISTS.items():
        if isinstance(entries := _get(values, key), list) and entries:
            return len(entries) * (sectors if by_site else 1)
    with contextlib.suppress(ValidationError):
        traced = DeepMimo.model_validate(values.get("deepmimo", {}))
        if traced.folder is not None:
            return sectors * count_transmitters(traced.folder, traced.receiver_sets)
    return None


def dump_scenario(scenario: Scenario) -> str:
    """Return the scenario as TOML that loads again, with every key under its description.

    An unset key is commented out.
    """
    return "\n".join([f"# {Scenario.__doc__}", *_lines(scenario)]) + "\n"


def _lines(section: Section) -> list[str]:
    """Return the lines of TOML for a section's keys, and for the sections within it."""
    lines = []
    fields = type(section).model_fields
    for name, value in section:
        if isinstance(value, Section):
            lines += ["", f"[{name}]  # {value.__doc__}", *_lines(value)]
        else:
            assignment = f"# {name} =" if value is None else f"{name} = {inline_toml(value)}"
            lines += ["", *_comment(getattr(fields.get(name), "description", "")), assignment]
    return lines


def _comment(text: str) -> list[str]:
    """Wrap `text` into lines of a TOML comment, with names such as sd-uscb kept whole."""
    return textwrap.wrap(
        text, _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False
    )


def inline_toml(value: Any) -> str:
    """Return a value as TOML on one line, with None as the `none` that `--set` reads."""
    if isinstance(value, Section | dict):
        given = ((key, item) for key, item in dict(value).items() if item is not None)
        return "{" + ", ".join(f"{key} = {inline_toml(item)}" for key, item in given) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline_toml, value)) + "]"
    return "none" if value is None else tomli_w.dumps({"v": value})[4:-1]


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings as one mapping with dotted keys.

    Example:
        >>> flatten({"cells": 2, "users": {"per_cell": 5}})
        {'cells': 2, 'users.per_cell': 5}
    """
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= (
            flatten(value, f"{prefix}{key}.")
            if isinstance(value, Mapping)
            else {f"{prefix}{key}": _plain(value)}
        )
    return flat


def _plain(value: Any) -> Any:
    """Convert a program's tuples, paths and NumPy values into what TOML would give."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else copy.copy(value)


def _get(values: dict[str, Any], key: str) -> Any:
    """Return the value under a dotted key in nested settings, or None."""
    found: Any = values
    for name in key.split("."):
        found = found.get(name) if isinstance(found, dict) else None
    return found


def _put(values: dict[str, Any], key: str, value: Any) -> None:
    """Set the value under a dotted key in nested settings, making the tables on the way."""
    *sections, name = key.split(".")
    for section in sections:
        if not isinstance(values.get(section), dict):  # or an unknown key, which is refused later
            values[section] = {}
        values = values[section]
    values[name] = value


def _anchor_paths(values: dict[str, Any], base: Path) -> None:
    """Make the paths among the settings absolute, in place, counting from the folder `base`."""

    def anchored(path: Any) -> Any:
        if isinstance(path, list):
            return [anchored(each) for each in path]
        return str(base / Path(path).expanduser()) if isinstance(path, str) and path else path

    for key, facts in KEYS.items():
        value = _get(values, key)
        in_file = isinstance(value, str) and is_plug_in(value) and ".py:" in value
        if value and (facts.names == "file" or (facts.names == "plug-in" and in_file)):
            _put(values, key, anchored(value))
