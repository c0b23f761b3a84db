"""Where jobs run: on this machine's cores, or on a Dask cluster."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import psutil

from bench.runs.backends.job import Job, Outcome
from envs.errors import InputError, require_extra

__all__ = ["Execution", "Job", "Outcome", "run_jobs"]


@dataclass(frozen=True)
class Execution:
    """Where jobs run, and for how long. None of these options changes a result."""

    jobs: int | None = None  # worker processes; by default what cores and memory allow
    cluster: str | None = None  # a Dask scheduler's address, or "local"
    timeout: float | None = None  # seconds for one run

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"--jobs must be at least 1, not {self.jobs}.")
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(f"--timeout must be a positive number of seconds, not {self.timeout}.")
        if self.cluster is not None:
            if not self.cluster.strip():
                raise InputError("--cluster is empty. Give a Dask scheduler's address, or `local`.")
            require_extra("cluster", "--cluster", "distributed")

    @property
    def remote(self) -> bool:
        return self.cluster not in (None, "local")

    def workers(self, bytes_each: float) -> int:
        """How many workers to start on this machine."""
        if self.jobs is not None:
            return self.jobs
        from envs.limits import machine_bytes, usable_cores

        memory = min(psutil.virtual_memory().available, machine_bytes())
        return max(1, min(usable_cores(), int(memory / bytes_each)))


def run_jobs(
    jobs: Sequence[Job], workers: int, cluster: str | None = None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome as it ends. Closing the generator stops all workers."""
    if not jobs:
        return
    workers = min(workers, len(jobs))
    if cluster is None:
        from bench.runs.backends.local import run_locally

        yield from run_locally(jobs, workers)
    else:
        from bench.runs.backends.cluster import run_on_cluster

        yield from run_on_cluster(jobs, cluster, workers)
