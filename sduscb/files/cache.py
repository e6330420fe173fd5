"""The cache folder, which holds what can be made again: maps and machine code."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """Return `SDUSCB_CACHE`, or else `sduscb` in the user's cache folder. It may not exist yet."""
    if chosen := os.environ.get("SDUSCB_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sduscb"
