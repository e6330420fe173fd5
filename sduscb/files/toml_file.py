"""Read a TOML file that a person typed, and say in words what is wrong with its settings."""

import difflib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from sduscb.errors import InputError
from sduscb.files.encoding import unicode_encoding

MAX_BYTES = 2**20


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """The file's values and its text."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of 1 MiB")
    try:
        text = re.sub(r"\r\n?", "\n", data.decode(unicode_encoding(data) or "cp1252"))
        return tomllib.loads(text), text
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from error


def explain(error: ValidationError, model: type[BaseModel]) -> tuple[str, str]:
    """The dotted key of the first fault, and a sentence that names it and the cause."""
    fault = error.errors()[0]
    known = list(_keys(model))
    parts = [part for part in fault["loc"] if isinstance(part, str)]
    key = ".".join(parts)
    if fault["type"] == "extra_forbidden":
        given = fault["input"]
        key += f".{next(iter(given))}" if isinstance(given, dict) and given else ""
        return key, f"there is no key {key!r}. Did you mean {_nearest(key, known)!r}?"
    while key and key not in known:  # pydantic adds the branch of a union to the place
        key = key.rpartition(".")[0]
    if fault["type"] == "value_error":
        cause = fault["msg"].removeprefix("Value error, ")
    elif fault["type"] == "missing":
        cause = "this key is required"
    elif fault["type"] == "model_type":
        cause = f"this is a table of keys, not {fault['input']!r:.60}"
    else:
        cause = f"{fault['msg'].replace('Input should', 'it must')}, not {fault['input']!r:.60}"
    return key, f"{key}: {cause}" if key else cause


def place_of(path: Path, text: str, key: str) -> str:
    """`path`, with the line that sets `key` if just one line can be it."""
    leaf = re.escape(key.rpartition(".")[2])
    lines = [
        number for number, line in enumerate(text.split("\n"), 1) if re.match(rf"\s*(?:[\w.]+\.)?{leaf}\s*=", line)
    ]
    return f"{path}, line {lines[0]}" if key and len(lines) == 1 else str(path)


def _keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _keys(kind, f"{prefix}{name}.")


def _nearest(key: str, known: list[str]) -> str:
    def likeness(other: str) -> float:
        leaves = key.lower().rpartition(".")[2], other.rpartition(".")[2]
        whole, leaf = (difflib.SequenceMatcher(None, *pair).ratio() for pair in ((key.lower(), other), leaves))
        return whole + leaf + leaves[1].startswith(leaves[0])  # the unit is what people leave out

    return max(known, key=likeness)
