"""Refusing, before any work, what this machine cannot hold."""

from pathlib import Path

import psutil

from envs.errors import InputError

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
