"""Keep the cache within its limit, and never remove what a running launch or study needs.

Such work lists what it needs in a *claim*, which is a file in the cache that it keeps locked. The
system drops the lock when the process ends, however it ends, and the claim is then void.
"""

import contextlib
import fcntl
import os
import re
import secrets
import shutil
import weakref
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from orchestrator.watcher import Watcher
from sduscb.errors import InputError
from sduscb.files.cache import code_folders, file_lock, files_of, map_folders, mark_used

DEFAULT_LIMIT_MB = 2000
MAPS, CODE = "Maps", "Machine code"

# Only what has these names is ever removed, since the folder may hold a user's other files.
_MAP = re.compile(r"[0-9a-f]{32}\.ckm|\.([0-9a-f]{32}\.ckm)\.[0-9a-f]{8}\.tmp")  # or a draft of one
_CODE = re.compile(r"\w+(\.\w+)+-[0-9a-f]{16}|[0-9a-f]{16}\.done")
_CODE_FILE = re.compile(r".+\.(done|nb[ci](\.tmp\.\w+)?)")
_CLAIM, _LOCK = ".sduscb-claim-", ".sduscb.lock"

_claims: weakref.WeakKeyDictionary[Watcher, dict[Path, TextIO]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Entry:
    """One thing in the cache: a map, or the machine code of one function."""

    path: Path
    kind: str  # MAPS or CODE
    size_bytes: int
    used_ns: int  # when it was last used, in Unix time
    claimed: bool  # whether a running launch or study needs it


def limit_bytes() -> float:
    """Return the most that the cache may hold. Raises InputError if the setting is no size."""
    text = os.environ.get("SDUSCB_CACHE_MB") or DEFAULT_LIMIT_MB
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e6
    raise InputError(f"SDUSCB_CACHE_MB must be a number of megabytes, 0 or more, not {text!r}")


def claim(paths: Collection[Path], watcher: Watcher) -> None:
    """Mark those of `paths` that are in the cache as used, and keep them while `watcher` exists.

    A watcher lasts as long as the launch or study that it watches. The paths need not exist yet.
    """
    for folder in _folders():
        if not (inside := [path for path in paths if os.path.realpath(path.parent) == str(folder)]):
            continue
        # Nothing is removed from a folder that cannot be written, so that needs no claim.
        with file_lock(folder / _LOCK), contextlib.suppress(OSError):
            for path in inside:
                mark_used(path)
            if folder not in (files := _claims.setdefault(watcher, {})):
                files[folder] = (folder / f"{_CLAIM}{secrets.token_hex(8)}").open("x")
                weakref.finalize(watcher, _release, files[folder], os.getpid())
                with contextlib.suppress(OSError):  # not every file system has locks
                    fcntl.flock(files[folder], fcntl.LOCK_EX | fcntl.LOCK_NB)
            print(*(path.name for path in inside), sep="\n", file=files[folder], flush=True)


def _release(file: TextIO, owner_pid: int) -> None:
    """End a claim. A forked child leaves its parent's claim standing."""
    with contextlib.suppress(OSError), file:
        if os.getpid() == owner_pid:
            Path(file.name).unlink()


def entries() -> list[Entry]:
    """Return all that the cache holds, the least recently used first."""
    found = [entry for folder in _folders() for entry in _entries_in(folder)]
    return sorted(found, key=lambda entry: entry.used_ns)


def trim(most_bytes: float) -> list[Entry]:
    """Remove the least recently used entries until `most_bytes` are left, and return the removed.

    Claimed entries stay, even if the cache is then larger. Read-only folders do not count.
    """
    removed = []
    folders = [folder for folder in _folders() if os.access(folder, os.W_OK)]
    with contextlib.ExitStack() as stack:
        for folder in folders:
            stack.enter_context(file_lock(folder / _LOCK))
            for file in folder.glob(f"{_CLAIM}*"):
                with contextlib.suppress(OSError):
                    if _is_void(file):
                        file.unlink()
        found = [entry for entry in entries() if entry.path.parent in folders]
        size = sum(entry.size_bytes for entry in found)
        for entry in found:
            if size > most_bytes and not entry.claimed:
                with contextlib.suppress(OSError):  # it may be another user's
                    _remove(entry.path)
                    size -= entry.size_bytes
                    removed.append(entry)
    return removed


def _folders() -> list[Path]:
    """Return the cache's folders that exist, each once, in an order that all processes share."""
    real = {os.path.realpath(folder) for folder in (*map_folders(), *code_folders())}
    return [Path(folder) for folder in sorted(real) if os.access(folder, os.R_OK | os.X_OK)]


def _is_void(claim_file: Path) -> bool:
    """Return whether the process that made a claim is known to have ended."""
    with claim_file.open() as file, contextlib.suppress(OSError):
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return True
    return False


def _entries_in(folder: Path) -> Iterator[Entry]:
    """Yield the entries in one of the cache's folders, and none of the other files there."""
    claimed: set[str] = set()
    for file in folder.glob(f"{_CLAIM}*"):
        with contextlib.suppress(OSError):
            claimed.update([] if _is_void(file) else file.read_text(errors="replace").split())
    for path in folder.glob("*"):
        if not ((as_map := _MAP.fullmatch(path.name)) or _CODE.fullmatch(path.name)):
            continue
        with contextlib.suppress(OSError):  # it has just been renamed or removed
            files = files_of(path)
            if as_map:
                ours, kind, name = files == [path], MAPS, as_map[1] or path.name
            else:
                ours = all(_CODE_FILE.fullmatch(file.name) for file in files)
                kind, name = CODE, path.name
            if files and ours and not any(file.is_symlink() for file in files):
                facts = [file.stat() for file in files]
                size, used = sum(f.st_size for f in facts), max(f.st_atime_ns for f in facts)
                yield Entry(path, kind, size, used, name in claimed)


def _remove(entry: Path) -> None:
    """Delete an entry, and the lock under which it was compiled if it is machine code."""
    if entry.is_dir():
        shutil.rmtree(entry)
        entry.with_name(f"{entry.name.rpartition('-')[0]}.lock").unlink(missing_ok=True)
    else:
        entry.unlink()
