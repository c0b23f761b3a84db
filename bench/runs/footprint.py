"""Measuring a run's peak memory, in a worker process that was started for it."""

import importlib
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import psutil

from bench.runs import in_worker
from bench.runs.record import Run


def set_up(spec: in_worker.RunSpec, *inputs: bytes) -> Callable[[], Run]:
    """Like `in_worker.set_up_run`. The peak is the run's own only if the process is new."""
    importlib.import_module("scipy.cluster.hierarchy")  # or a clustered run is timed loading it
    idle = psutil.Process().memory_info().rss
    timed = in_worker.set_up_run(spec, *inputs)

    def measured() -> Run:
        run = timed()
        return replace(run, metrics=run.metrics | {"peak_bytes": peak_bytes(), "idle_bytes": idle})

    return measured


def peak_bytes() -> int:
    """The most resident memory that this process has had."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    # Linux's getrusage starts from the peak of the parent process; this value does not.
    status = Path("/proc/self/status")
    for line in status.read_text().splitlines() if status.exists() else ():
        if line.startswith("VmHWM:"):
            return 1024 * int(line.split()[1])
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
