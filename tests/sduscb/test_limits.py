"""Limits of cgroups and Slurm, read from made-up copies of the kernel's files."""

import os
import resource

import pytest

from sduscb.limits import memory_available, usable_cores

V1 = (
    "30 1 0:1 {root} {top}/mem rw - cgroup no rw,memory\n"
    "31 1 0:2 {root} {top}/cpu rw - cgroup no rw,cpu,cpuacct\n"
)
V2 = "32 1 0:3 {root} {top}/all rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
NO_V1_LIMIT = 9223372036854771712


@pytest.fixture(autouse=True)
def sixteen_cores_and_no_job(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)
    for variable in ("SLURM_CPUS_ON_NODE", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(variable, raising=False)


@pytest.mark.parametrize(
    ("mounts", "root", "cgroup", "files"),
    [
        pytest.param(
            V2,
            "/",
            "0::/job/step/task",
            {
                "all/job/memory.max": 9000,
                "all/job/memory.current": 5000,
                "all/job/memory.stat": "anon 4000\nactive_file 300\ninactive_file 700",
                "all/job/cpu.max": "max 100000",
                "all/job/step/memory.max": "max",
                "all/job/step/cpu.max": "350000 100000",
                "all/job/step/task/memory.max": 8000,
            },
            id="nested v2",
        ),
        pytest.param(
            V2,
            "/",
            "0::/",
            {"all/memory.high": 5000, "all/cpu.max": "150000 50000"},
            id="v2 container",
        ),
        pytest.param(
            V1 + V2,
            "/",
            "4:memory:/slurm/job\n3:cpuset:/other\n2:cpu,cpuacct:/slurm/job\n0::/",
            {
                "mem/slurm/memory.limit_in_bytes": 6000,
                "mem/slurm/memory.usage_in_bytes": 3000,
                "mem/slurm/memory.stat": "inactive_file 0\ntotal_inactive_file 2000",
                "mem/slurm/job/memory.limit_in_bytes": NO_V1_LIMIT,
                "cpu/slurm/cpu.cfs_quota_us": -1,
                "cpu/slurm/cpu.cfs_period_us": 100000,
                "cpu/slurm/job/cpu.cfs_quota_us": 300000,
                "cpu/slurm/job/cpu.cfs_period_us": 100000,
            },
            id="v1 beside v2",
        ),
        pytest.param(
            V1,
            "/docker/abc",
            "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
            {
                "mem/memory.limit_in_bytes": 5000,
                "cpu/cpu.cfs_quota_us": 3000,
                "cpu/cpu.cfs_period_us": 1000,
            },
            id="v1 container",
        ),
    ],
)
def test_the_tightest_enclosing_cgroup_counts(tmp_path, mounts, root, cgroup, files):
    (tmp_path / "cgroup").write_text(cgroup)
    (tmp_path / "mountinfo").write_text(mounts.format(root=root, top=f"{tmp_path}/sys\\040fs"))
    for name, content in files.items():
        (tmp_path / "sys fs" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "sys fs" / name).write_text(f"{content}\n")
    assert (memory_available(tmp_path), usable_cores(tmp_path)) == (5000, 3)


def test_a_slurm_job_counts_without_cgroups_but_only_on_its_own_machines(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "7")
    assert memory_available(tmp_path) > 2**24 and usable_cores(tmp_path) == 16
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert (memory_available(tmp_path), usable_cores(tmp_path)) == (7 * 2**20, 4)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert memory_available(tmp_path) > 2**24
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "2")
    assert memory_available(tmp_path) == 8 * 2**20


def test_the_limit_on_the_resident_set_counts_only_in_a_slurm_job(tmp_path, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", {resource.RLIMIT_RSS: (1000, 5000)}.get)
    assert memory_available(tmp_path) > 2**24
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert memory_available(tmp_path) == 5000
