"""A hash of the product's source, which tells apart two copies of the same version number."""

import hashlib
from pathlib import Path

from sduscb import __version__

PACKAGES = ("sduscb", "bs_node", "channel_server", "ckm_builder", "orchestrator")


def source_digest(*parts: str) -> str:
    """Return a hash of the version and of the Python source, as it is on the disk at the call.

    Args:
        parts: The packages or files to cover, as paths from the folder that holds the packages.
            Without any, it covers all of `PACKAGES`.
    """
    root, digest = Path(__file__).parents[1], hashlib.sha256(__version__.encode())
    for part in parts or PACKAGES:
        for file in [root / part] if part.endswith(".py") else sorted((root / part).rglob("*.py")):
            if file.is_file():  # an editor's lock file can be a link to nothing
                name = file.relative_to(root).as_posix().encode()
                digest.update(name + b"\0" + file.read_bytes() + b"\0")
    return digest.hexdigest()[:16]


LOADED_SOURCE = source_digest()  # the hash of the source when this process began to import it
