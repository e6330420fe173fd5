"""Work out the command that repeats a comparison, from the scenarios that its runs stored.

It names every setting itself, so it holds after an edit to the scenario's file, and for a study
that a program made.
"""

import contextlib
import re
import shlex
from pathlib import Path
from typing import Any

from orchestrator.planning.settings import resolve
from orchestrator.results.glossary import is_in_process
from orchestrator.studies.compare.comparison import Comparison
from orchestrator.studies.run_notes import Labelled
from sduscb.errors import InputError
from sduscb.files.toml_file import read_toml
from sduscb.scenario import Scenario
from sduscb.scenario.file import flatten, inline_toml, parse_value

_WIDTH = 96


def compare_command(comparison: Comparison, variants: Labelled, folder: Path) -> str:
    """Return the command that makes `comparison` in `folder`, given one run of each variant."""
    labels, runs = zip(*variants, strict=True)
    stored = [flatten(read_toml(run.folder / "scenario.toml")[0]) for run in runs]
    swept: dict[str, dict[str, Any]] = {key: {} for key in (*comparison.sweeps, "scheme")}
    for label, each in zip(labels, stored, strict=True):
        each |= {"preset": label["preset"]} if "preset" in swept else {}
        for key, values in swept.items():  # a run stores only the parameters that it takes
            if values.get(label[key]) is None:
                values[label[key]] = _value(each, key)
    options = [
        ["--schemes", ",".join(swept.pop("scheme").values())],
        ["--seeds", spans(comparison.seeds)],
        *(["--sweep", f"{key}={_listed([*each.values()])}"] for key, each in swept.items()),
        *(["--set", f"{key}={_word(each)}"] for key, each in _shared(stored, [*swept]).items()),
        *[["--in-process"]] * is_in_process(runs[0].summary),
        ["--out", str(folder.absolute())],
    ]
    return command_text("compare", options)


def command_text(name: str, options: list[list[str]]) -> str:
    """Return the command `name` for a shell, with lines broken only between its `options`."""
    lines = [shlex.join(["orchestrator", *name.split()])]
    for text in map(shlex.join, options):
        if len(lines[-1]) + len(text) < _WIDTH:
            lines[-1] += f" {text}"
        else:
            lines.append(f"    {text}")
    return " \\\n".join(lines)


def _shared(stored: list[dict[str, Any]], swept: list[str]) -> dict[str, Any]:
    """Return the settings that must be given, beside the `swept`, to get the `stored` scenarios."""
    defaults = flatten(Scenario().model_dump(exclude_none=True))
    fixed = [
        {
            key: each
            for key, each in variant.items()
            if not any(f"{key}.".startswith(f"{name}.") for name in ("seed", "scheme", *swept))
        }
        for variant in stored
    ]
    said = {
        key: each
        for key, each in fixed[0].items()
        if all(other.get(key) == each for other in fixed)
        and (each != defaults.get(key) or key == "cells")
    }
    # Add a default where the others imply another value, and a setting that only some runs use.
    for variant, own in zip(stored, fixed, strict=True):
        with contextlib.suppress(InputError):
            found = resolve(said | {key: _value(variant, key) for key in swept})
            implied = flatten(found.model_dump(exclude_none=True))
            said = {key: each for key, each in own.items() if implied.get(key) != each} | said
    return said


def _value(settings: dict[str, Any], key: str) -> Any:
    """Return the value of `key`, which may be a whole section; None if it is unset."""
    inside = {name: each for name, each in settings.items() if name.startswith(f"{key}.")}
    section = {name.removeprefix(f"{key}."): each for name, each in inside.items()}
    return settings.get(key, section or None)


def spans(seeds: list[int]) -> str:
    """Return the text of `--seeds`.

    Example:
        >>> spans([0, 1, 2, 7])
        '0-2,7'
    """
    found: list[list[int]] = []
    for seed in seeds:
        if found and found[-1][-1] == seed - 1:
            found[-1][1:] = [seed]
        else:
            found.append([seed])
    return ",".join("-".join(map(str, span)) for span in found)


def _listed(values: list[Any]) -> str:
    """Return the values of a `--sweep`: as bare words if all can be, and otherwise as TOML."""
    words = [*map(_word, values)]
    plain = None in values or all(isinstance(each, str) for each in values)
    return ",".join(words if plain and "," not in "".join(words) else map(inline_toml, values))


def _word(value: Any) -> str:
    """Return a value as `--set` reads it, without quotes where it needs none."""
    bare = isinstance(value, str) and re.fullmatch(r"[\w./:-]+", value)
    return value if bare and parse_value(value) == value else inline_toml(value)
