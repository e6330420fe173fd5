"""The memory, cores and disk that this process may use, under the limits of a container, a service or a Slurm job."""

import contextlib
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from sduscb import __version__
from sduscb.release import source_digest

_PROC = Path("/proc/self")


def memory_available(proc: Path = _PROC) -> float:
    """The bytes that can still be taken: the least that the machine, any enclosing cgroup, or Slurm leaves."""
    limits = [
        float(psutil.virtual_memory().available),
        *map(_memory_left, _cgroups("memory", proc)),
    ]
    if cores := _slurm_number(
        "SLURM_CPUS_ON_NODE"
    ):  # without it, this is not one of the job's machines
        mebibytes = (
            _slurm_number("SLURM_MEM_PER_NODE") or _slurm_number("SLURM_MEM_PER_CPU") * cores
        )
        limits.append(mebibytes * 2**20 or math.inf)  # a job that asks for 0 gets the whole machine
    return min(limits)


def usable_cores(proc: Path = _PROC) -> int:
    """How many whole cores can be kept busy, by the affinity mask, any cgroup's quota and Slurm. At least one."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    allotted = _slurm_number("SLURM_CPUS_ON_NODE") or cores
    return max(int(min(cores, allotted, *map(_core_quota, _cgroups("cpu", proc)))), 1)


def host_facts() -> dict[str, Any]:
    """What a pre-flight check wants to know of this machine. Without a usable temporary folder, its room is 0."""
    temp_free = 0
    with contextlib.suppress(OSError):
        temp_free = shutil.disk_usage(tempfile.gettempdir()).free
    return {
        "version": __version__,
        "source_digest": source_digest(),
        "hostname": os.uname().nodename,
        "cores": usable_cores(),
        "memory_available_bytes": int(memory_available()),
        "temp_free_bytes": temp_free,
    }


def _cgroups(controller: str, proc: Path) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, in version 1 and 2. Each one's limit applies."""
    paths = {}
    for line in _read(proc / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _read(proc / "mountinfo").splitlines():
        mount, _, filesystem = line.partition(" - ")
        kind, options = filesystem.split(" ")[0], filesystem.split(" ")[-1].split(",")
        if kind in paths and (kind == "cgroup2" or controller in options):
            # A container may have only its own branch mounted, so `root` says which cgroup is at `top`.
            root, top = (Path(_unescape(field)) for field in mount.split(" ")[3:5])
            if paths[kind].is_relative_to(root):
                own = paths[kind].relative_to(root)
                yield from (top / level for level in (own, *own.parents))


def _memory_left(cgroup: Path) -> float:
    """The cgroup's limit less what it uses. Cached files do not count as used, because the kernel drops them."""
    limits = _numbers(cgroup, "memory.max", "memory.high", "memory.limit_in_bytes")
    used = sum(_numbers(cgroup, "memory.current", "memory.usage_in_bytes"))
    counts = dict(re.findall(r"(\w+) (\d+)", _read(cgroup / "memory.stat")))
    cached = sum(
        int(counts.get(f"total_{key}", counts.get(key, 0)))
        for key in ("active_file", "inactive_file")
    )
    return max(min(limits, default=math.inf) - max(used - cached, 0), 0.0)


def _core_quota(cgroup: Path) -> float:
    """The cores' worth of time that the cgroup may use. With no quota, only the period is a plain number."""
    numbers = _numbers(cgroup, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return numbers[0] / numbers[1] if len(numbers) == 2 else math.inf


def _numbers(cgroup: Path, *files: str) -> list[float]:
    """The numbers in those of `files` that exist, leaving out `max` and -1, which mean no limit."""
    return [
        float(word) for file in files for word in _read(cgroup / file).split() if word.isdecimal()
    ]


def _slurm_number(variable: str) -> int:
    """A count from a Slurm job's environment, or 0. Some clusters allot resources without enforcing them."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _unescape(field: str) -> str:
    """The mount table writes spaces and backslashes as octal codes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _read(file: Path) -> str:
    try:
        return file.read_text(errors="surrogateescape")
    except OSError:
        return ""
