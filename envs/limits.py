"""Refusing, before any work, what this machine cannot hold."""

from pathlib import Path

import psutil

from envs.errors import InputError
from envs.settings import Settings
from envs.workloads import WORKLOADS

_PROCESS_BYTES = 400e6  # the interpreter with numpy, numba and HiGHS
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def machine_bytes() -> float:
    """The machine's memory, or the container's where that is less."""
    total = float(psutil.virtual_memory().total)
    try:
        return min(total, float(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):
        return total


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise with the estimate if `what` needs more bytes than the machine has."""
    if needed > machine_bytes():
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, "
            f"and this machine has {machine_bytes() / 1e9:,.1f} GB. {remedy}"
        )


def scenario_bytes(settings: Settings) -> float:
    """The peak memory of a process that builds this scenario and runs OFFLINE on it."""
    edges, frames, slots = settings.edges, settings.frames, settings.slots
    models = len(WORKLOADS[settings.workloads])
    weeks = max(1.0, (frames - settings.window_max) / 100)
    tasks = max(settings.tasks, weeks * settings.capacity_tasks, weeks * settings.reference_tasks)
    replicas = models * max(settings.least_hosts, edges * settings.host_share_max)
    numbers = (
        10 * edges * edges  # distances and one frame's channel
        + 3 * slots * edges * replicas  # one frame's delays and costs
        + 16 * frames * slots * edges * models  # demand, and OFFLINE's sparse routes
        + 12 * frames * tasks
        + 6 * tasks * edges
        + 4 * frames * edges
    )
    return _PROCESS_BYTES + 8 * numbers
