"""Which processes are taken to read the same clock."""

import sys
import time

import pytest

from sduscb.process import clock
from sduscb.process.clock import clock_id
from tests.harness import need

PRINT = sys.executable, "-c", "from sduscb.process.clock import clock_id; print(clock_id())"


@pytest.fixture
def boot_id(tmp_path, monkeypatch):
    """The boot's id in a /proc of the test's own. The file does not exist yet."""
    monkeypatch.setattr(clock, "_PROC", tmp_path)
    (tmp_path / "sys/kernel/random").mkdir(parents=True)
    return tmp_path / "sys/kernel/random/boot_id"


@pytest.mark.root
def test_only_an_offset_of_the_monotonic_clock_parts_two_containers(shell):
    need("unshare", root=True)

    def inside(*options):
        renamed = "--uts", "--net", "--fork", "sh", "-c", 'hostname "c$$" && exec "$@"', "sh"
        return shell.program("unshare", *options, *renamed, *PRINT).ends().strip()

    assert {inside(), inside("--time"), inside("--time", "--boottime", 9)} == {clock_id()}
    five, again, six = (inside("--time", "--monotonic", seconds) for seconds in (5, 5, 6))
    assert (five, len({five, six, clock_id()})) == (again, 3)


def test_another_boot_is_another_clock(boot_id):
    boot_id.write_text("one\n")
    first, again = clock_id(), clock_id()
    boot_id.write_text("two\n")
    assert first == again != clock_id()


def test_without_a_boot_id_no_two_clocks_are_taken_for_one(boot_id):
    assert clock_id() != clock_id()
    boot_id.touch()  # as where it is masked with /dev/null
    assert clock_id() != clock_id()


def test_a_clone_of_this_boot_that_has_set_its_time_is_another_clock(monkeypatch):
    original, read = clock_id(), time.clock_gettime_ns
    assert clock._zero_ns() == pytest.approx(time.time_ns() - time.monotonic_ns(), abs=1e9)
    assert {clock_id() for _ in range(200)} == {original}
    monkeypatch.setattr(time, "clock_gettime_ns", lambda number: read(number) + (number == 5))
    assert clock_id() != original
