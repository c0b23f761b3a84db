"""How much memory a generated scenario takes."""

from envs.settings import Settings
from envs.world.workloads import WORKLOADS

_PROCESS_BYTES = 400e6  # the interpreter with numpy, numba and HiGHS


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
