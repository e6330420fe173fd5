"""Name a study's run after all that its figures depend on, so that a stale one is never taken for it."""

import functools
import hashlib
from importlib import metadata
from pathlib import Path

from orchestrator.planning.plug_ins import plug_in_file, plug_ins, scheme_label
from sduscb.errors import InputError
from sduscb.release import LOADED_SOURCE, source_digest
from sduscb.scenario import Scenario


def run_names(scenarios: list[Scenario], in_process: bool) -> list[str]:
    """A name changes with the settings, the engine, the product's source, its libraries, and the files named."""
    # A notebook may still run old code after the source has changed, while its children run the new.
    release = LOADED_SOURCE, source_digest(), *map(metadata.version, ("numpy", "scipy", "numba"))
    digest_of = functools.cache(_file_digest)
    names = []
    for scenario in scenarios:
        files = [
            *filter(None, map(plug_in_file, plug_ins(scenario).values())),
            *map(Path, scenario.map.files),
        ]
        files += [Path(scenario.users.trace)] if scenario.users.trace else []
        if scenario.deepmimo.folder:
            files += sorted(
                file for file in Path(scenario.deepmimo.folder).iterdir() if file.is_file()
            )
        parts = (
            release,
            in_process,
            scenario.model_dump_json(),
            [(file.name, digest_of(file)) for file in files],
        )
        names.append(
            f"{scheme_label(scenario)}-seed{scenario.seed}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:12]}"
        )
    return names


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
