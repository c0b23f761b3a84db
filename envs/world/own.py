"""Replaces generated models, edges and tasks with the user's own."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from envs.errors import DataWarning, InputError
from envs.settings import Settings
from envs.traces import Traces
from envs.traces.hourly import warn
from envs.traces.own.edges import Edge
from envs.traces.own.jobs import TrainingJob, window
from envs.traces.own.sheet import find_names, plain
from envs.world.workloads import WORKLOADS, Workload


@dataclass(frozen=True)
class OwnTasks:
    """A table's jobs, with models and edges by number."""

    arrival: np.ndarray
    deadline: np.ndarray
    kind: np.ndarray
    rounds: np.ndarray
    clients: list[list[int] | int | None]  # each job's edges, how many to sample, or neither


def workloads_of(settings: Settings, traces: Traces | None) -> tuple[Workload, ...]:
    """The models in models/, or else the built-in ones that `settings` name."""
    if traces is None or not traces.models:
        return WORKLOADS[settings.workloads]
    return tuple(
        Workload(
            m.name, round(m.parameters), m.gflop * 1e9, m.request_bits, m.slo, m.samples, m.share
        )
        for m in traces.models
    )


def table_sizes(settings: Settings, traces: Traces) -> dict[str, int]:
    """The values of `edges` and `tasks` that use every row of the user's tables.

    Args:
        settings: They give the horizon, outside which jobs do not count.
        traces: What `load_traces` read.

    Returns:
        `edges` if sites/ describes hardware, and `tasks` if there is a tasks/. They are the
        defaults of those settings, for `settings.replace`.

    Raises:
        InputError: No job falls within the horizon.

    >>> table_sizes(Settings(), Traces())
    {}
    """
    sizes = {}
    tables = [holder.edges for holder in traces.zones or (traces,)]
    if described := [len(rows) for rows in tables if any(e.has_hardware for e in rows)]:
        sizes["edges"] = min(described) * len(tables)
    if traces.jobs:
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the build gives them
            sizes["tasks"] = len(traces.jobs_within(settings, settings.frames))
    return sizes


def given_or(generated: np.ndarray, given: Sequence[float | None]) -> np.ndarray:
    """The user's value wherever there is one, and else the `generated` one."""
    values = np.array(given, dtype=float)
    return np.where(np.isnan(values), generated, values)


def hosts_of(
    edges: Sequence[Edge], workloads: Sequence[Workload], generated: np.ndarray
) -> np.ndarray:
    """(edges, models) The `generated` hosts, except for edges that list their models."""
    hosts, names = generated.copy(), [workload.name for workload in workloads]
    for number, edge in enumerate(edges):
        if edge.models is not None:
            hosts[number] = hosts_all = tuple(map(plain, edge.models)) == ("all",)
            if not hosts_all:
                hosts[number, find_names("model", edge.models, names, edge.where)] = True
    for name, hosted in zip(names, hosts.T, strict=True):
        if not hosted.any():
            raise InputError(
                f"None of the {len(edges)} edges hosts the model {name!r}. Add it to an edge's "
                "models in sites/, or use more edges."
            )
    return hosts


def own_tasks(
    settings: Settings,
    jobs: Sequence[TrainingJob],
    edges: Sequence[Edge],
    workloads: Sequence[Workload],
) -> OwnTasks:
    """All `jobs`, which have been placed in frames. A run takes the first `settings.tasks`."""
    if settings.tasks > len(jobs):
        raise InputError(
            f"{settings.tasks} tasks need as many jobs in tasks/, which has {len(jobs)} within the "
            f"horizon. Add more, or use --set tasks={len(jobs)}."
        )
    if settings.tasks < len(jobs):
        warn(
            f"Not used: the last {len(jobs) - settings.tasks} jobs of tasks/, since the setting "
            f"tasks is {settings.tasks}. For all of them, use --set tasks={len(jobs)}."
        )
    models = [workload.name for workload in workloads]
    kinds = [find_names("model", [job.model], models, job.where) for job in jobs]
    for job, kind in zip(jobs, kinds, strict=True):
        if len(kind) > 1:
            raise InputError(f"{job.where} names several models. Give each a row.")
    names = [edge.name or str(number) for number, edge in enumerate(edges)]
    # A single number is a count of clients, unless other rows list edges by number.
    counted = not any(
        not _is_number(job.clients) and any(map(str.isdecimal, " ".join(job.clients).split()))
        for job in jobs
    )
    arrival, deadline = np.array([window(job) for job in jobs]).T
    return OwnTasks(
        arrival,
        deadline,
        np.concatenate(kinds),
        np.array([job.rounds for job in jobs]),
        [_clients(job, names, counted) for job in jobs],
    )


def warn_of_infeasible_work(
    workloads: Sequence[Workload],
    slo: np.ndarray,
    least_delay: np.ndarray,
    jobs: Sequence[TrainingJob],
    room: np.ndarray,
) -> None:
    """Warn of models that no host can serve in time, and of jobs whose rounds exceed `room`."""
    for workload, limit, delay in zip(workloads, slo, least_delay, strict=True):
        if delay > limit:
            warn(
                f"Every request for {workload.name} will be dropped: the quickest takes "
                f"{delay:.3g} s, and its SLO is {limit:.3g} s. Check the speeds in sites/, and the "
                "links: the paper's are 25 kHz radio, and --preset fleet has wires."
            )
    if over := [(job, most) for job, most in zip(jobs, room, strict=False) if job.rounds > most]:
        job, most = over[0]
        warn(
            f"{len(over)} of the jobs cannot finish, under any scheduler. The first is "
            f"{job.where}: it needs {job.rounds} rounds, and {most:.0f} fit in its window."
        )


def _is_number(clients: tuple[str, ...]) -> bool:
    return len(clients) == 1 and clients[0].isdecimal()


def _clients(job: TrainingJob, names: Sequence[str], counted: bool) -> list[int] | int | None:
    if not job.clients:
        return None
    if counted and _is_number(job.clients):
        if not 1 <= int(job.clients[0]) <= len(names):
            raise InputError(
                f"{job.where} asks for {job.clients[0]} clients. Give 1 to {len(names)}, which is "
                "the number of edges, or list them."
            )
        return int(job.clients[0])
    found = find_names(f"edge (of the {len(names)} in use)", job.clients, names, job.where)
    if len(set(found)) < len(found):
        raise InputError(f"{job.where} lists a client twice. Remove one.")
    return found
