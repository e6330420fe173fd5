"""Compile the Numba functions before a first run, on a second core while the maps build.

Run as a program, this module is that second core's work.
"""

import contextlib
import hashlib
import importlib
import itertools
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from orchestrator.hosts.children import Children
from orchestrator.planning.cache import claim, limit_bytes, trim
from orchestrator.watcher import Watcher
from sduscb.compiled import Kernel
from sduscb.compiled.store import folders
from sduscb.errors import InputError
from sduscb.files.atomic import write_text
from sduscb.limits import usable_cores
from sduscb.process.options import end_with_launcher
from sduscb.release import LOADED_SOURCE

_MODULES = (  # between them they import every compiled function
    "bs_node.beamforming.fast",
    "bs_node.beamforming.wmmse",
    "bs_node.epoch.base_station",
    "channel_server.emulation.emulator",
    "channel_server.channels.paper",
    "channel_server.channels.standard.fields",
    "channel_server.survey.sweeps",
    "ckm_builder.fitting.ols",
)
_NUMBA_SETTINGS = "BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX"
_PROCESSOR_FACTS = "model", "flags", "CPU part", "Features"  # on x86, and on Arm


@contextlib.contextmanager
def compiling(watcher: Watcher, with_helper: bool) -> Iterator[None]:
    """Make sure that all the machine code is in its cache by the time the block has been left.

    With `with_helper`, a child process starts compiling at once, while the block runs. This process
    joins in after the block, from the other end of the list. Nothing is compiled if this release
    has been compiled for this processor before, or if there is no folder to keep the code in. The
    code stays in the cache for as long as `watcher` exists.
    """
    limit = limit_bytes()
    if _claim_if_compiled(watcher) or (folder := folders()[1]) is None:
        yield
        return
    with contextlib.ExitStack() as stack:
        if with_helper:
            logs = stack.enter_context(tempfile.TemporaryDirectory(prefix="sduscb-"))
            helper = Children(Path(logs))
            stack.callback(helper.close, 0)
            helper.start("compiler", [__name__])
        watcher.say("The first run compiles the hot loops, which takes about a minute.")
        from sduscb.compiled.loading import entry_name

        marker, names = folder / _marker_name(), list(map(entry_name, _kernels()))
        claim([marker, *(folder / name for name in names)], watcher)
        yield
        for kernel in watcher.track("Compiling the hot loops, once", _kernels()[::-1]):
            kernel.machine_code  # noqa: B018
    with contextlib.suppress(OSError):
        write_text(marker, "\n".join(names))
    trim(limit)


def compile_all(watcher: Watcher) -> None:
    """Put all the machine code into its cache, or raise InputError if no folder can hold it."""
    if folders()[1] is None and not _claim_if_compiled(watcher):
        raise InputError("No folder can hold the machine code. Set SDUSCB_CACHE to one that can.")
    with compiling(watcher, with_helper=usable_cores() > 1):
        pass


def is_compiled() -> bool:
    """Return whether this release's code for this processor is all in the cache."""
    return _claim_if_compiled(Watcher())  # the claim ends with this watcher, at once


def _claim_if_compiled(watcher: Watcher) -> bool:
    """Return whether this release's code for this processor is all in the cache, and claim it.

    A marker file lists that code, so that Numba need not be imported to find out. A wrong marker
    only hides the progress, since each process compiles what it lacks.
    """
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return True
    if (marker := _find(_marker_name())) is None:
        return False
    try:
        found = [_find(name) for name in marker.read_text().split()]
    except (OSError, ValueError):
        return False
    claim([marker, *filter(None, found)], watcher)
    return all(path and path.exists() for path in found)


def _find(name: str) -> Path | None:
    """Return the entry of this name in the folders of machine code, if there is one."""
    read_only, writable = folders()
    places = (folder / name for folder in (writable, *read_only) if folder)
    return next((place for place in places if os.access(place, os.R_OK)), None)


def _marker_name() -> str:
    """Return the name of the marker for this release, compiler and processor."""
    releases = LOADED_SOURCE, sys.version, metadata.version("numba"), metadata.version("numpy")
    settings = {name: os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SETTINGS}
    processor = platform.machine(), settings["CPU_NAME"] == "generic" or _processor()
    return f"{hashlib.sha256(repr((releases, settings, processor)).encode()).hexdigest()[:16]}.done"


def _processor() -> list[str]:
    """Return the processor's model and features as Linux lists them, or else the host's name."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as file:
        first = itertools.takewhile(str.strip, file)
        if lines := [line for line in first if line.startswith(_PROCESSOR_FACTS)]:
            return lines
    return [platform.node()]


def _kernels() -> list[Kernel]:
    """Return every compiled function that Python calls, in the order of their modules."""
    for module in _MODULES:
        importlib.import_module(module)
    return sorted(Kernel.entry_points, key=lambda kernel: kernel.function.__module__)


if __name__ == "__main__":
    end_with_launcher()
    for each in _kernels():
        each.machine_code  # noqa: B018
