"""Where the maps and the machine code that can be made again are kept."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """`SDUSCB_CACHE`, or else `sduscb` in the user's cache folder."""
    if chosen := os.environ.get("SDUSCB_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sduscb"
