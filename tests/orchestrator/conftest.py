import os
import tempfile
from pathlib import Path

import pytest

from tests.harness import need
from tests.orchestrator.lab import Lab


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin:/sbin")
    need("ip", "sshd", "ssh", "nft", "tcpdump", "ping", "wirefilter", "vde_switch", "unshare", root=True)
    with tempfile.TemporaryDirectory() as folder:  # short, because it holds Unix sockets
        made = Lab(Path(folder) / "lab")
        made.script("up", "2")
        yield made
        made.script("down")
