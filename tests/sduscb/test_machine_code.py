"""The cache of machine code, as one process after another finds it."""

import os
import stat
import subprocess
import sys

import pytest

from tests.harness import ROOT

CALLED = """
from sduscb.compiled import inner

@inner
def scaled(value: int) -> int:
    return {factor} * value
"""
CALLER = """
from called import scaled
from sduscb.compiled import compiled

@compiled
def answer(value: int) -> int:
    return scaled(value) + 1
"""
START = "from caller import answer; print(answer(10), len(answer.machine_code.stats.cache_misses))"


@pytest.fixture
def start(tmp_path):
    """Runs a process with one kernel. Returns its answer, and whether it had to compile."""
    (tmp_path / "called.py").write_text(CALLED.format(factor=2))
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "tmp").mkdir()
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")
    }
    environment |= {
        "PYTHONPATH": str(ROOT),
        "SDUSCB_CACHE": str(tmp_path / "cache"),
        "TMPDIR": str(tmp_path / "tmp"),
    }

    def start():
        output = subprocess.check_output(
            [sys.executable, "-B", "-c", START], cwd=tmp_path, env=environment
        )
        answer, compiled = map(int, output.split())
        return answer, bool(compiled)

    return start


def test_code_is_compiled_again_only_after_a_change_or_damage(start, tmp_path):
    assert [start(), start()] == [(21, True), (21, False)]
    (tmp_path / "called.py").write_text(CALLED.format(factor=3))
    assert start() == (31, True)
    damaged = [
        *(tmp_path / "cache").rglob("caller*.nbc"),
        *(tmp_path / "cache").rglob("called*.nbi"),
    ]
    assert {file.suffix for file in damaged} == {".nbc", ".nbi"}
    for file in damaged:
        file.write_bytes(file.read_bytes()[:40])
    assert [start(), start()] == [(31, True), (31, False)]


def test_an_unusable_cache_gives_way_to_a_temporary_folder_if_that_is_private(start, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert start() == (21, True)
    (folder,) = (tmp_path / "tmp").iterdir()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert any(folder.rglob("caller*.nbc"))
    folder.chmod(0o777)
    assert start() == (21, True)
    assert not (tmp_path / "__pycache__").exists()
