"""The cache's folders, which hold what can be made again: maps and machine code."""

import contextlib
import fcntl
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

# How long to wait for another process's lock, such as one that compiles the same function.
_LOCK_TIMEOUT_S = 60.0


def cache_folder() -> Path | None:
    """Return `SDUSCB_CACHE`, or else `sduscb` in the user's cache folder. It may not exist yet.

    It is None if nothing is set and the user has no home.
    """
    if chosen := os.environ.get("SDUSCB_CACHE"):
        return Path(chosen).absolute()
    try:
        return (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "sduscb"
        )
    except RuntimeError:
        return None


def map_folders() -> list[Path]:
    """Return the folders that may hold maps. New ones go to the first that can be written."""
    return [folder for folder in (cache_folder(), _stand_in("maps")) if folder]


def code_folders() -> list[Path]:
    """Return the folders that may hold machine code. New code goes to the first writable one."""
    chosen, cache = os.environ.get("NUMBA_CACHE_DIR"), cache_folder()
    folders = (
        chosen and Path(chosen).absolute(),
        cache and cache / "compiled",
        _stand_in("compiled"),
    )
    return [folder for folder in folders if folder]


def first_writable(folders: list[Path]) -> Path | None:
    """Make and return the first of `folders` that can be written, or None if none can."""
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder in (*map_folders(), *code_folders()):  # nobody else made a stand-in meanwhile
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def _stand_in(kind: str) -> Path | None:
    """Return the temporary folder for this `kind` of file, unless another user can open it."""
    try:
        folder = Path(tempfile.gettempdir()) / f"sduscb-{kind}-{os.getuid()}"
        with contextlib.suppress(FileNotFoundError):
            facts = folder.lstat()
            if facts.st_uid != os.getuid() or facts.st_mode & 0o077:
                return None
    except OSError:  # there is no temporary folder
        return None
    return folder


def files_of(entry: Path) -> list[Path]:
    """Return the files of an entry of the cache: a map, or the folder of one compiled function."""
    return [each for each in (entry, *entry.rglob("*")) if each.is_symlink() or not each.is_dir()]


def mark_used(entry: Path) -> None:
    """Note that `entry` was used now, in its files' access times, which reading may not set."""
    with contextlib.suppress(OSError):  # it is missing, or read-only
        for file in files_of(entry):
            os.utime(file, ns=(time.time_ns(), file.stat().st_mtime_ns))


@contextlib.contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Hold a lock on the file `path` for the block, so that one process goes at a time.

    The block runs without the lock if that cannot be had within a minute.
    """
    deadline = time.monotonic() + _LOCK_TIMEOUT_S
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # not every file system has locks
            lock = stack.enter_context(path.open("a"))
            while time.monotonic() < deadline:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.005)
        yield
