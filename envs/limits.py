"""The memory and cores that this process may use, and a check that planned work fits in them."""

import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from envs.errors import InputError

_ROOT = Path("/")
_MEBIBYTE = 2**20


def machine_bytes() -> float:
    """The memory that may be used: the least of the machine's, a cgroup's and SLURM's grant."""
    return min(float(psutil.virtual_memory().total), _slurm_bytes(), _cgroup_bytes(_ROOT))


def usable_cores() -> int:
    """The cores that may be used: the least of the affinity mask, a CPU quota and SLURM's grant."""
    affinity = getattr(os, "sched_getaffinity", None)
    visible = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, int(min(visible, _slurm_cores(), _cgroup_cores(_ROOT))))


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise an `InputError` with the estimate if `what` needs more bytes than may be used."""
    if needed > (limit := machine_bytes()):
        granted = " for this job or container" if _is_confined() else ""
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, "
            f"and this machine has {limit / 1e9:,.1f} GB{granted}. {remedy}"
        )


def _is_confined() -> bool:
    return min(_slurm_bytes(), _cgroup_bytes(_ROOT)) == machine_bytes()


def _slurm_bytes() -> float:
    """The memory that SLURM granted. Some clusters enforce it by polling, without a cgroup."""
    per_cpu = _limit(os.environ.get("SLURM_MEM_PER_CPU"))
    per_cpu *= _limit(os.environ.get("SLURM_CPUS_ON_NODE"))
    return min(_limit(os.environ.get("SLURM_MEM_PER_NODE")), per_cpu) * _MEBIBYTE


def _slurm_cores() -> float:
    return _limit(os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE"))


@functools.cache
def _cgroup_bytes(root: Path) -> float:
    names = ("memory.max", "memory.limit_in_bytes")
    limits = (_limit(_read(group / name)) for group in _groups(root, "memory") for name in names)
    return min(limits, default=math.inf)


@functools.cache
def _cgroup_cores(root: Path) -> float:
    cores = math.inf
    for group in _groups(root, "cpu"):
        quota, _, period = _read(group / "cpu.max").partition(" ")
        quota = quota or _read(group / "cpu.cfs_quota_us")
        period = period or _read(group / "cpu.cfs_period_us")
        if math.isfinite(_limit(quota) + _limit(period)):
            cores = min(cores, math.ceil(_limit(quota) / _limit(period)))
    return cores


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, any of which may set a limit.

    In a container, the top folder is often the process's own group, so that is included too.
    """
    top = root / "sys/fs/cgroup"
    yield top
    for controllers, group in re.findall(
        r"^\d+:(.*?):/(.*)", _read(root / "proc/self/cgroup"), re.M
    ):
        if not controllers or controller in controllers.split(","):  # version 2 names none
            mount, path = top / controller if controllers else top, PurePosixPath(group)
            yield from (mount / folder for folder in (path, *path.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except (OSError, UnicodeError):
        return ""


def _limit(text: str | None) -> float:
    """A positive whole number. Anything else, such as `max`, -1 or SLURM's 0, is no limit."""
    return float(text) if text and text.isdecimal() and int(text) else math.inf
