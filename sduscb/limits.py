"""The memory, cores and disk that this process may use.

A container, a systemd service or a Slurm job may allow less than the machine has. Such limits are
read from Linux control groups (cgroups) and from what Slurm tells its jobs. The argument `proc` is
the process's folder under /proc, which tests replace.
"""

import contextlib
import math
import os
import re
import resource
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from sduscb import __version__
from sduscb.release import LOADED_SOURCE

_PROC = Path("/proc/self")


def memory_available(proc: Path = _PROC) -> float:
    """Return the bytes of memory left: the least that the machine, a cgroup or Slurm allows."""
    limits = [
        float(psutil.virtual_memory().available),
        *map(_memory_left, _cgroups("memory", proc)),
    ]
    # Without this variable, the machine is not one of the job's.
    if cores := _slurm_number("SLURM_CPUS_ON_NODE"):
        mebibytes = (
            _slurm_number("SLURM_MEM_PER_NODE") or _slurm_number("SLURM_MEM_PER_CPU") * cores
        )
        limits.append(mebibytes * 2**20 or math.inf)  # a job that asks for 0 gets the whole machine
        # For `srun --mem`, those variables are unset or have the whole job's memory. Slurm records
        # the step's own as the hard limit on the resident set, which Linux does not enforce.
        if (resident := resource.getrlimit(resource.RLIMIT_RSS)[1]) != resource.RLIM_INFINITY:
            limits.append(resident)
    return min(limits)


def usable_cores(proc: Path = _PROC) -> int:
    """Return how many whole cores can be kept busy, which is at least one.

    It is the least that the affinity mask, any cgroup's quota and Slurm allow.
    """
    cores = len(_own_cores())
    allotted = _slurm_number("SLURM_CPUS_ON_NODE") or cores
    return max(int(min(cores, allotted, *map(_core_quota, _cgroups("cpu", proc)))), 1)


def runs_for_cores() -> int:
    """Return how many lockstep runs the cores allow at a time: one for every two, and one more."""
    return usable_cores() // 2 + 1


def allocation_name() -> str:
    """Return a word that is the same for this machine's processes with the same job and cores."""
    return f"{_slurm_number('SLURM_JOB_ID')}-{zlib.crc32(repr(_own_cores()).encode()):x}"


def host_facts() -> dict[str, Any]:
    """Return this machine's release, name, cores, memory and disk, for the check before a run.

    Without a usable temporary folder, `temp_free_bytes` is 0.
    """
    temp_free = 0
    with contextlib.suppress(OSError):
        temp_free = shutil.disk_usage(tempfile.gettempdir()).free
    return {
        "version": __version__,
        "source_digest": LOADED_SOURCE,
        "hostname": os.uname().nodename,
        "cores": usable_cores(),
        "memory_available_bytes": int(memory_available()),
        "temp_free_bytes": temp_free,
    }


def _own_cores() -> list[int]:
    """Return the numbers of the cores on which this process may run."""
    has_mask = hasattr(os, "sched_getaffinity")
    return sorted(os.sched_getaffinity(0) if has_mask else range(os.cpu_count() or 1))


def _cgroups(controller: str, proc: Path) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and all above it, whose limits all apply.

    `controller` is "memory" or "cpu". Both versions of cgroups are searched.
    """
    paths = {}
    for line in _read(proc / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _read(proc / "mountinfo").splitlines():
        mount, _, filesystem = line.partition(" - ")
        kind, options = filesystem.split(" ")[0], filesystem.split(" ")[-1].split(",")
        if kind in paths and (kind == "cgroup2" or controller in options):
            # A container may have only its own branch mounted. `root` is the cgroup at `top`.
            root, top = (Path(_unescape(field)) for field in mount.split(" ")[3:5])
            if paths[kind].is_relative_to(root):
                own = paths[kind].relative_to(root)
                yield from (top / level for level in (own, *own.parents))


def _memory_left(cgroup: Path) -> float:
    """Return a cgroup's memory limit less what it uses, in bytes.

    Cached files do not count as used, because the kernel drops them when it needs the room.
    """
    limits = _numbers(cgroup, "memory.max", "memory.high", "memory.limit_in_bytes")
    used = sum(_numbers(cgroup, "memory.current", "memory.usage_in_bytes"))
    counts = dict(re.findall(r"(\w+) (\d+)", _read(cgroup / "memory.stat")))
    cached = sum(
        int(counts.get(f"total_{key}", counts.get(key, 0)))
        for key in ("active_file", "inactive_file")
    )
    return max(min(limits, default=math.inf) - max(used - cached, 0), 0.0)


def _core_quota(cgroup: Path) -> float:
    """Return the cores' worth of processor time that a cgroup may use: quota over period.

    Without a quota only the period is a plain number, and the answer is infinite.
    """
    numbers = _numbers(cgroup, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return numbers[0] / numbers[1] if len(numbers) == 2 else math.inf


def _numbers(cgroup: Path, *files: str) -> list[float]:
    """Return the numbers in those `files` that exist, less `max` and -1, which mean no limit."""
    return [
        float(word) for file in files for word in _read(cgroup / file).split() if word.isdecimal()
    ]


def _slurm_number(variable: str) -> int:
    """Return a count from a Slurm job's environment, or 0.

    It is read because some clusters allot resources without enforcing them by a cgroup.
    """
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _unescape(field: str) -> str:
    """Decode a field of the mount table, which writes spaces and backslashes as octal codes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _read(file: Path) -> str:
    try:
        return file.read_text(errors="surrogateescape")
    except OSError:
        return ""
