"""The memory and the cores that a job is granted, on made-up cgroup trees."""

import os
from types import SimpleNamespace

import pytest

from envs import limits
from envs.errors import InputError

GIB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A node of 64 cores and 512 GiB, with this membership and these files of cgroups."""
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=512 * GIB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def machine(membership, files):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in {"proc/self/cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return machine


TREES = {
    "no limit, version 2": ("0::/user", {"user/memory.max": "max", "user/cpu.max": "max 100000"}),
    "no limit, version 1": (
        "5:memory:/\n3:cpu,cpuacct:/",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ),
    "container, version 2": ("0::/", {"memory.max": 4 * GIB, "cpu.max": "250000 100000"}),
    "container, version 1": (
        "5:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
        {
            "memory/memory.limit_in_bytes": 4 * GIB,
            "cpu/cpu.cfs_quota_us": 150000,
            "cpu/cpu.cfs_period_us": 50000,
        },
    ),
    "job, version 2": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/memory.max": 4 * GIB,
            "slurm/job_7/cpu.max": "300000 100000",
            "slurm/job_8/memory.max": GIB,
            "slurm/memory.max": 400 * GIB,
        },
    ),
    "job, version 1": (
        "6:cpuset:/other\n5:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n0::/",
        {
            "memory/slurm/job_7/memory.limit_in_bytes": 4 * GIB,
            "cpu/slurm/job_7/cpu.cfs_quota_us": 300000,
            "cpu/slurm/job_7/cpu.cfs_period_us": 100000,
            "cpu/other/cpu.cfs_quota_us": 100000,
            "cpu/other/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.mark.parametrize("name", TREES)
def test_cgroups(machine, name):
    machine(*TREES[name])
    expected = (512 * GIB, 64) if name.startswith("no limit") else (4 * GIB, 3)
    assert (limits.machine_bytes(), limits.usable_cores()) == expected


@pytest.mark.parametrize(
    ("variables", "gibibytes", "cores"),
    [
        ({}, 512, 64),
        ({"MEM_PER_NODE": 8192, "CPUS_ON_NODE": 8, "CPUS_PER_TASK": 4}, 8, 4),
        ({"MEM_PER_CPU": 1024, "CPUS_ON_NODE": 6}, 6, 6),
        ({"MEM_PER_NODE": 0, "CPUS_ON_NODE": 128}, 512, 64),  # --mem=0 is the whole node
    ],
)
def test_slurm_s_grant_without_cgroups(machine, monkeypatch, variables, gibibytes, cores):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert (limits.machine_bytes(), limits.usable_cores()) == (gibibytes * GIB, cores)


def test_a_refusal_says_that_the_limit_is_the_job_s(machine):
    machine(*TREES["job, version 2"])
    limits.require_memory(4 * GIB, "This", "")
    with pytest.raises(InputError, match=r"5\.0 GB of memory.* 4\.3 GB for this job or container"):
        limits.require_memory(5e9, "This", "")
