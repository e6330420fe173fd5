"""The cache's limit, its command, and its place when the user's home is of no use."""

import os
import re
import sys

import pytest
from click.testing import CliRunner

import orchestrator
from channel_server.models import open_world
from orchestrator.cache_command import cache
from orchestrator.planning import maps
from orchestrator.planning.cache import DEFAULT_LIMIT_MB, claim, entries, trim
from orchestrator.planning.maps import maps_in_memory, provide_maps
from orchestrator.watcher import Watcher
from sduscb.errors import InputError, RunError
from tests.harness import AS_STRANGER, ROOT, SMALL, STRANGER, need, scenario, sets

TINY = SMALL | {"cells": 2, "epochs": 2, "map.grid_m": 12.0}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, of which the tests' own machine code is no part."""
    (folder := tmp_path / "cache").mkdir()
    monkeypatch.setenv("SDUSCB_CACHE", str(folder))
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return folder


def world(number):
    return open_world(scenario(TINY, {"map.grid_m": 12.0 + number}))


def provide(number, watcher=None):
    return set(provide_maps(world(number), watcher or Watcher()).values())


def put(path, size=1000, used_s=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(size))
    os.utime(path, (used_s, used_s))
    return path


def command(*words):
    result = CliRunner().invoke(cache, words, catch_exceptions=False)
    return result.output


@pytest.mark.parametrize("use", [provide, lambda number: maps_in_memory(world(number))])
def test_the_least_recently_used_goes_first_and_stale_code_too(folder, monkeypatch, use):
    stale = put(folder / "compiled" / f"bs_node.users.old-{'0' * 16}" / "code.1.nbc")
    lock = put(folder / "compiled/bs_node.users.old.lock", 0)
    first, _ = provide(0), provide(1)
    use(0)
    monkeypatch.setenv("SDUSCB_CACHE_MB", str(sum(each.size_bytes for each in entries()) / 1e6))
    third = provide(2)
    assert set(folder.glob("*.ckm")) == first | third
    assert (stale.parent.exists(), lock.exists()) == (False, False)


def test_maps_stay_while_their_work_lasts_and_no_longer(folder, monkeypatch):
    monkeypatch.setenv("SDUSCB_CACHE_MB", "0")
    study = Watcher()
    needed = provide(0, study) | provide(1, study)
    assert provide(2) | needed == set(folder.glob("*.ckm"))
    assert re.search(r"Maps .* 4 +0\.\d +4\b", command("--clear"))
    assert set(folder.glob("*.ckm")) == needed
    del study
    assert provide(3) == set(folder.glob("*.ckm"))
    assert not list(folder.glob(".sduscb-claim*"))


def test_a_cached_map_that_the_scenario_names_stays_too(folder):
    files, run = sorted(map(str, provide(0))), Watcher()
    provide_maps(open_world(scenario(TINY, {"map.files": files})), run)
    assert trim(0) == []


def test_a_study_builds_each_map_once_however_low_the_limit(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("SDUSCB_CACHE_MB", "0")
    built, build = [], maps._build
    monkeypatch.setattr(maps, "_build", lambda *given: built.append(1) or build(*given))
    sweep = {"map.grid_m": [12.0, 13.0]}
    orchestrator.compare("sd-uscb", [0], sweep, scenario=TINY, out=tmp_path / "a", in_process=True)
    assert len(built) == 4


def test_another_process_protects_its_maps_until_it_is_killed(folder, shell):
    file = put(folder / f"{'a' * 32}.ckm")
    program = f"""
import pathlib, signal
from orchestrator.planning.cache import Watcher, claim
claim([pathlib.Path({str(file)!r})], watcher := Watcher())
print("claimed", flush=True)
signal.pause()
"""
    other = shell.program(sys.executable, "-c", program, env={"PYTHONPATH": str(ROOT)})
    other.says("claimed")
    assert trim(0) == []
    other.process.kill()
    other.ends(None)
    assert [entry.path for entry in trim(0)] == [file]
    assert not list(folder.glob(".sduscb-claim*"))


def test_clearing_deletes_only_what_is_ours(folder, tmp_path):
    digits = "0123456789abcdef"
    outside = put(tmp_path / "outside/code.nbi")
    (folder / f"{'b' * 32}.ckm").symlink_to(outside)
    (folder / f"a.link-{digits}").symlink_to(outside.parent)
    others = "node-0.ckm", "poetry.lock", "job.done", "runs/summary.json", "compiled/notes.txt"
    for name in (*others, f"my.run-{digits}/data.csv", f"{'c' * 32}.ckm/data", "x_1f/f-1.py3.nbi"):
        put(folder / name)
    theirs = {*tmp_path.rglob("*")}
    put(folder / f"{digits * 2}.ckm", 1_000_000)
    put(folder / f".{digits * 2}.ckm.0123abcd.tmp", 500_000)
    put(folder / f"compiled/a.b-{digits}/code.1.nbc", 200_000)
    put(folder / f"compiled/{digits}.done", 0)
    assert f"holds 1.7 MB. Its limit is {DEFAULT_LIMIT_MB} MB" in command()
    assert re.search(r"Deleted 1.7 MB.*holds 0.0 MB", command("--clear"), re.DOTALL)
    assert {path for path in tmp_path.rglob("*") if path.name != ".sduscb.lock"} == theirs
    for text in (cache.help, (ROOT / "docs/running/cache.md").read_text()):
        assert f"{DEFAULT_LIMIT_MB} MB" in text


def test_a_map_that_is_being_written_stays(folder):
    draft, run = put(folder / f".{'a' * 32}.ckm.0123abcd.tmp"), Watcher()
    claim([folder / f"{'a' * 32}.ckm"], run)
    assert (trim(0), draft.exists()) == ([], True)


@pytest.mark.parametrize("text", ["2GB", "-1", "nan"])
def test_a_limit_that_is_no_size_is_refused_before_anything_is_built(folder, monkeypatch, text):
    monkeypatch.setenv("SDUSCB_CACHE_MB", text)
    with pytest.raises(InputError, match=f"SDUSCB_CACHE_MB .* not '{text}'"):
        provide(0)
    assert not list(folder.iterdir())


def test_a_full_quota_is_told_with_its_cures(folder, monkeypatch):
    def refuse(_):
        raise OSError(122, "Disk quota exceeded")

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(RunError, match=r"\.ckm: Disk quota exceeded.*--clear.*SDUSCB_CACHE"):
        provide(0)


@pytest.mark.root
@pytest.mark.parametrize(
    ("home_mode", "words"),
    [
        (None, ["launch", "--out", "run"]),
        (None, ["maps", "--out", "maps"]),
        (0o555, ["compare", "--schemes", "sd-uscb", "--seeds", "0", "--in-process"]),
        (0o000, ["check", "--in-process"]),
    ],
)
def test_commands_work_without_a_home_that_can_be_written(shell, tmp_path, home_mode, words):
    need("unshare", root=True)
    prefix = *AS_STRANGER, "env", "-u", "SDUSCB_CACHE", "-u", "XDG_CACHE_HOME", f"TMPDIR={tmp_path}"
    if home_mode is not None:
        (tmp_path / "home").mkdir(home_mode)
        prefix += (f"HOME={tmp_path}/home",)
    output = shell.start("orchestrator", *words, *sets(TINY), prefix=prefix).ends()
    assert len(list((tmp_path / f"sduscb-maps-{STRANGER}").glob("*.ckm"))) == 2
    assert "SDUSCB_CACHE" in output
    assert not re.search("not built yet|/dev/null|Traceback", output), output
