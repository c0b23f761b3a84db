"""How much memory a generated scenario takes."""

from envs.settings import Settings
from envs.world.training import Timeline, calibration_tasks
from envs.world.workloads import WORKLOADS

_PROCESS_BYTES = 400e6  # the interpreter with numpy, numba and HiGHS


def scenario_bytes(settings: Settings, models: int = 0) -> float:
    """The peak memory of a process that builds this scenario and runs OFFLINE on it.

    `models` is the number of models, if the user supplies them.
    """
    edges, frames, slots = settings.edges, settings.frames, settings.slots
    models, zones = models or len(WORKLOADS[settings.workloads]), settings.zone_count
    pool = max(settings.tasks, *calibration_tasks(settings))
    replicas = models * max(zones * settings.least_hosts, edges * settings.host_share_max)
    numbers = (
        10 * edges * edges  # distances and one frame's channel
        + 3 * slots * edges * replicas  # one frame's delays and costs
        + 16 * frames * slots * edges * models  # demand, and OFFLINE's sparse routes
        + (9 + 3 * zones) * frames * settings.tasks
        + (8 + 2 * zones) * pool * Timeline.of(settings).longest
        + 6 * pool * edges
        + 4 * frames * edges
        + 4 * frames * settings.price_notice * zones * bool(settings.forecast_error)
    )
    return _PROCESS_BYTES + 8 * numbers
