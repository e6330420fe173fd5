"""A scenario from a file and overrides, and back to commented TOML."""

import contextlib
import copy
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from sduscb.errors import InputError
from sduscb.files.toml_file import explain, place_of, read_toml
from sduscb.scenario import FORMAT_VERSION, Scenario
from sduscb.scenario.names import PLUG_IN_KEYS, is_plug_in
from sduscb.scenario.section import Section
from sduscb.scenario.world import DeepMimo

# The lists that can set the number of cells, and whether each has an entry a site and not a cell.
_LISTS = {
    "layout.sites_m": True,
    "deepmimo.transmitters": True,
    "map.files": False,
    "layout.boresights_deg": False,
}

CountTransmitters = Callable[
    [str, list[int]], int
]  # from a DeepMIMO folder and its chosen receiver sets


def parse_setting(text: str) -> tuple[str, Any]:
    """`KEY=VALUE` from a command line."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r}: a setting is written KEY=VALUE, as in users.per_cell=20")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """A TOML value, or else bare text. `none` unsets a key."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return None if text.strip().lower() == "none" else text.strip()


def load_scenario(
    source: Path | Mapping[str, Any] | None,
    overrides: Mapping[str, Any],
    count_transmitters: CountTransmitters,
) -> Scenario:
    """The defaults, under `source`, under `overrides`, whose keys may be dotted. Raises InputError.

    Paths come out absolute: those in a file count from its folder, and others from the current one.
    """
    values: dict[str, Any] = {}
    text = ""
    if isinstance(source, Path):
        values, text = read_toml(source)
        _anchor_paths(values, source.absolute().parent)
    given = flatten({**(source if isinstance(source, Mapping) else {})}) | flatten(overrides)
    for key, value in given.items():
        _put(values, key, value)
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
            f"{where('format_version')}format_version is {version!r}, and this release reads version {FORMAT_VERSION}"
        )
    if "cells" not in values:
        sectors = (
            count if type(count := _get(values, "layout.sectors")) is int and 1 <= count <= 6 else 1
        )
        listed = [
            len(entries) * (sectors if by_site else 1)
            for key, by_site in _LISTS.items()
            if isinstance(entries := _get(values, key), list) and entries
        ]
        if listed:
            values["cells"] = listed[0]
        else:
            with contextlib.suppress(
                ValidationError
            ):  # it is explained below, with the rest of the scenario
                traced = DeepMimo.model_validate(values.get("deepmimo", {}))
                if traced.folder is not None:
                    values["cells"] = sectors * count_transmitters(
                        traced.folder, traced.receiver_sets
                    )
    try:
        return Scenario.model_validate(values)
    except ValidationError as error:
        key, sentence = explain(error, Scenario)
        raise InputError(where(key, error) + sentence) from error


def dump_scenario(scenario: Scenario) -> str:
    """TOML with every key under its description. An unset key is commented out."""
    return "\n".join([f"# {Scenario.__doc__}", *_lines(scenario)]) + "\n"


def _lines(section: Section) -> list[str]:
    lines = []
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, Section):
            lines += ["", f"[{name}]  # {value.__doc__}", *_lines(value)]
        else:
            lines += [
                f"# {field.description}",
                f"# {name} =" if value is None else f"{name} = {_inline(value)}",
            ]
    return lines


def _inline(value: Any) -> str:
    if isinstance(value, Section):
        return (
            "{"
            + ", ".join(f"{key} = {_inline(item)}" for key, item in value if item is not None)
            + "}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"v": value})[4:-1]


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= (
            flatten(value, f"{prefix}{key}.")
            if isinstance(value, Mapping)
            else {f"{prefix}{key}": _plain(value)}
        )
    return flat


def _plain(value: Any) -> Any:
    """What a program may pass, as what TOML would give."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return (
        str(value)
        if isinstance(value, Path)
        else value.tolist()
        if hasattr(value, "tolist")
        else copy.copy(value)
    )


def _get(values: dict[str, Any], key: str) -> Any:
    found: Any = values
    for name in key.split("."):
        found = found.get(name) if isinstance(found, dict) else None
    return found


def _put(values: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".")
    for section in sections:
        if not isinstance(values.get(section), dict):
            values[section] = {}
        values = values[section]
    values[name] = value


def _anchor_paths(values: dict[str, Any], base: Path) -> None:
    def anchored(path: Any) -> Any:
        return str(base / Path(path).expanduser()) if isinstance(path, str) and path else path

    for key in ("deepmimo.folder", "users.trace"):
        if path := _get(values, key):
            _put(values, key, anchored(path))
    if isinstance(files := _get(values, "map.files"), list):
        _put(values, "map.files", [anchored(file) for file in files])
    for key in PLUG_IN_KEYS:
        if (
            isinstance(name := _get(values, key), str)
            and is_plug_in(name)
            and name.rpartition(":")[0].endswith(".py")
        ):
            _put(values, key, anchored(name))
