"""The folders in which machine code is kept. None is in the install, which may be read-only."""

import functools
import logging
from pathlib import Path

from sduscb.files.cache import code_folders, first_writable

_log = logging.getLogger(__name__)


@functools.cache
def folders() -> tuple[list[Path], Path | None]:
    """Return the read-only folders in which to look first, and the folder for new machine code.

    The latter is the first of `code_folders` that can be written, or None if none can. The former
    are those before it, such as the one that a container's image was built with.
    """
    candidates = code_folders()
    writable = first_writable(candidates)
    return candidates[: candidates.index(writable)] if writable else candidates, writable


@functools.cache
def warn_of_no_folder() -> None:
    """Say, once, that what is compiled now cannot be kept."""
    _log.warning(
        "No folder can hold the machine code, so every start compiles it again. Set SDUSCB_CACHE."
    )
