"""Tell one copy of the product from another, also where both carry the same version number."""

import hashlib
from pathlib import Path

from sduscb import __version__

PACKAGES = ("sduscb", "bs_node", "channel_server", "ckm_builder", "orchestrator")


def source_digest(*parts: str) -> str:
    """A hash of the version and of the Python source in `parts`, as it is on the disk now.

    Each part is a package or a file, counted from the folder that holds the packages. None means all.
    """
    root, digest = Path(__file__).parents[1], hashlib.sha256(__version__.encode())
    for part in parts or PACKAGES:
        for file in [root / part] if part.endswith(".py") else sorted((root / part).rglob("*.py")):
            if file.is_file():  # an editor's lock file can be a link to nothing
                digest.update(
                    file.relative_to(root).as_posix().encode() + b"\0" + file.read_bytes() + b"\0"
                )
    return digest.hexdigest()[:16]


LOADED_SOURCE = source_digest()  # as it was when this process began to load it
