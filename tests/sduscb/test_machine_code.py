"""The cache of machine code, as one process after another finds it."""

import os
import re
import shutil
import stat
import subprocess
import sys

import pytest

from sduscb.release import PACKAGES
from tests.harness import AS_STRANGER, ROOT, STRANGER, need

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
# Each makes a Numba whose public cache works as ever, but which differs inside.
OTHER_NUMBAS = {
    "a method is gone": """
from numba.core.caching import Cache
load = Cache._load_overload
del Cache._load_overload
Cache.load_overload = lambda self, sig, context: context.refresh() or load(self, sig, context)
""",
}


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

    def start(first="", cwd=tmp_path, prefix=(), **variables):
        output = subprocess.check_output(
            [*prefix, sys.executable, "-B", "-c", first + START],
            cwd=cwd,
            env=environment | variables,
        )
        answer, compiled = map(int, output.split())
        return answer, bool(compiled)

    return start


def test_code_is_compiled_again_only_after_a_change_or_damage(start, tmp_path):
    assert [start(), start()] == [(21, True), (21, False)]
    (tmp_path / "called.py").write_text(CALLED.format(factor=3))
    assert start() == (31, True)
    damaged = [
        *(tmp_path / "cache").rglob("caller*/*.nbc"),
        *(tmp_path / "cache").rglob("called*/*.nbi"),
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
    assert any(folder.rglob("*.nbc"))
    folder.chmod(0o777)
    assert start() == (21, True)
    assert not (tmp_path / "__pycache__").exists()


def test_another_install_of_the_same_source_compiles_nothing(start, tmp_path):
    (other := tmp_path / "other").mkdir()
    for file in tmp_path.glob("*.py"):
        shutil.copy(file, other)
    assert [start(), start(cwd=other)] == [(21, True), (21, False)]


@pytest.mark.parametrize("change", OTHER_NUMBAS.values(), ids=OTHER_NUMBAS)
def test_another_numba_keeps_the_code_too_and_never_runs_stale_code(start, tmp_path, change):
    assert [start(change), start(change)] == [(21, True), (21, False)]
    (tmp_path / "called.py").write_text(CALLED.format(factor=3))
    assert start(change) == (31, True)


def test_a_setting_that_would_put_the_code_beside_the_source_is_overruled(start, tmp_path):
    elsewhere = {"NUMBA_CACHE_LOCATOR_CLASSES": "InTreeCacheLocator"}
    assert start(**elsewhere) == (21, True)
    (tmp_path / "called.py").write_text(CALLED.format(factor=3))
    assert [start(**elsewhere), start(**elsewhere)] == [(31, True), (31, False)]
    assert not (tmp_path / "__pycache__").exists()


def test_a_cache_that_numba_would_put_elsewhere_is_not_used(start, tmp_path):
    deaf = """
from numba.core import caching, config
class Deaf:
    def __getattr__(self, name):
        return "InTreeCacheLocator" if name == "CACHE_LOCATOR_CLASSES" else getattr(config, name)
caching.config = Deaf()
"""
    assert start(deaf) == (21, True)
    assert not any(tmp_path.rglob("*.nbc"))


@pytest.mark.root
def test_a_read_only_cache_serves_its_own_processor_and_no_other(start, tmp_path, capfd):
    need("unshare", root=True)
    image = {"NUMBA_CACHE_DIR": str(tmp_path / "image")}
    assert start(**image) == (21, True)
    built = sorted((tmp_path / "image").rglob("*"))
    for path in (tmp_path / "image", *built):
        path.chmod(0o555)
    (tmp_path / "cache").mkdir(0o555)
    (tmp_path / "tmp" / f"sduscb-compiled-{STRANGER}").mkdir(0o500)
    assert start(prefix=AS_STRANGER, **image) == (21, False)
    assert capfd.readouterr().err == ""
    other = image | {"NUMBA_CPU_NAME": "generic"}
    assert start(prefix=AS_STRANGER, **other) == (21, True)
    assert "Set SDUSCB_CACHE" in capfd.readouterr().err
    (tmp_path / "cache").chmod(0o755)
    assert [start(prefix=AS_STRANGER, **other) for _ in "12"] == [(21, True), (21, False)]
    assert sorted((tmp_path / "image").rglob("*")) == built


def test_two_processors_never_share_a_file(start, tmp_path):
    assert [start(), start(NUMBA_CPU_NAME="generic")] == [(21, True), (21, True)]
    assert start(NUMBA_CPU_FEATURES="") == (21, True)
    assert len({file.parent for file in (tmp_path / "cache").rglob("caller*/*.nbc")}) == 3


def test_loading_leaves_no_thread_and_no_open_file_so_a_process_may_then_fork(start):
    check = """
import os, caller
def held():
    return len(os.listdir("/proc/self/task")), len(os.listdir("/proc/self/fd"))
before = held()
caller.answer.machine_code
assert held() == before
"""
    assert [start(check, OPENBLAS_NUM_THREADS="1") for _ in "12"] == [(21, True), (21, False)]


def test_the_modules_that_are_compiled_ahead_import_every_compiled_function():
    ahead = (
        "import sys; from orchestrator.hosts.machine_code import _kernels; "
        "print(*{kernel.function.__module__ for kernel in _kernels()})"
    )
    found = subprocess.check_output([sys.executable, "-c", ahead], cwd=ROOT, text=True).split()
    wanted = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for package in PACKAGES
        for file in (ROOT / package).rglob("*.py")
        if re.search(r"^\s*@compiled|= compiled\w*\(", file.read_text(), re.MULTILINE)
    }
    assert len(wanted) > 20
    assert wanted - set(found) == set(), "add these to _MODULES in machine_code.py"


def test_a_table_in_another_module_is_part_of_the_code(start, tmp_path):
    (tmp_path / "called.py").write_text("import table" + CALLED.format(factor="table.ROW[0]"))
    for factor in (2, 3):
        (tmp_path / "table.py").write_text(f"import numpy; ROW = numpy.array([{factor}])")
        assert start() == (10 * factor + 1, True)


def test_checking_indices_never_gets_the_code_that_checks_none(start, tmp_path, capfd):
    past_the_end = CALLED.format(factor="numpy.arange(20)[:5][value]")
    (tmp_path / "called.py").write_text("import numpy" + past_the_end)
    assert start() == (101, True)
    with pytest.raises(subprocess.CalledProcessError):
        start(NUMBA_BOUNDSCHECK="1")
    assert "IndexError" in capfd.readouterr().err
    assert start() == (101, False)
