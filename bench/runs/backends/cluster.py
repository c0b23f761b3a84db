"""Jobs on dask.distributed.

Each Dask thread hands its jobs to a worker process of ours. So time-outs and crashes are dealt
with as on one machine, and a faulty scheduler cannot take a shared cluster down.
"""

import logging
import threading
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import dask
import distributed

from bench.runs.backends.job import Job, Outcome
from bench.runs.backends.process import WorkerProcess
from envs.caching.sources import installation_digest
from envs.errors import InputError, RunError

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 600  # a batch system may hold them in its queue
IDLE_SECONDS = 5

# On a Dask worker: the processes that are between two jobs, each with its sweep and its expiry.
_idle: list[tuple[str, WorkerProcess, threading.Timer]] = []
_idle_lock = threading.Lock()


def require_cluster(address: str) -> None:
    """Fail now, and not after minutes of training, if nothing answers at `address`."""
    with _connect(address, workers=0):
        pass


def run_on_cluster(
    jobs: Sequence[Job], address: str, workers: int
) -> Generator[tuple[Job, Outcome], None, None]:
    sweep = uuid.uuid4().hex
    with _connect(address, workers) as client:
        _wait_for_a_worker(client, address)
        # As tasks, unlike scattered data, the inputs survive the loss of the worker that has them.
        blobs = {id(blob): blob for job in jobs for blob in job.inputs}
        inputs = {key: client.submit(bytes, blob, pure=False) for key, blob in blobs.items()}
        futures = {
            client.submit(
                _run,
                sweep,
                installation_digest(),
                replace(job, inputs=()),
                *(inputs[id(blob)] for blob in job.inputs),
                pure=False,
                priority=-position,
            ): job
            for position, job in enumerate(jobs)
        }
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], _outcome(future, address)
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel(list(futures))
                    client.run(_close_idle, sweep, on_error="ignore")


@contextmanager
def _connect(address: str, workers: int) -> Iterator[Any]:
    with ExitStack() as stack:
        # Silence the client's tracebacks, because we report the failure in one message.
        log = logging.getLogger("distributed.client")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        target = address
        if address == "local":
            stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
            target = stack.enter_context(_local_cluster(workers))
        try:
            if address != "local":  # a client that fails on this cannot be closed
                distributed.comm.get_address_host_port(address)
            client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address!r} ({error}). Give the address that "
                "`dask scheduler` prints, such as tcp://HOST:8786, or use --cluster local."
            ) from None
        stack.callback(client.close)
        yield client


def _local_cluster(workers: int) -> Any:
    # The Dask workers only pass jobs on, so they can live in this process, and end with it.
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


def _wait_for_a_worker(client: Any, address: str) -> None:
    if client.nthreads():
        return
    logging.getLogger(__name__).warning("The cluster at %s has no worker yet. Waiting.", address)
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise RunError(
            f"No worker joined the cluster. Start one with: dask worker {address}"
        ) from None


def _outcome(future: Any, address: str) -> Outcome:
    try:
        return future.result()
    except distributed.KilledWorker:
        return Outcome(error="Every Dask worker that tried this run died.")
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise RunError(
            f"The cluster at {address} failed ({cause}). Check that it "
            "is up and that edgeflex is installed on its scheduler and workers. "
            "The same command continues from the finished runs."
        ) from None


def _run(sweep: str, code: str, job: Job, *inputs: bytes) -> Outcome:
    """On a Dask worker: run one job in a process, and keep that a little while for the next."""
    worker = distributed.get_worker()
    if code != installation_digest():
        raise InputError(
            f"The Dask worker at {worker.address} has other edgeflex code or another Python than "
            "this machine, so its results could differ. Install the same there and restart it."
        )
    task = worker.state.tasks[worker.get_current_task()]
    process = _take_idle(sweep) or WorkerProcess()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(process.run, replace(job, inputs=inputs))
        while not wait([running], timeout=0.2).done:
            # Dask does not stop the tasks of a sweep that has gone; it only marks them.
            if task.state == "cancelled" or worker.status.name in ("closing", "closed"):
                process.interrupt()
                wait([running])
                process.close()
                raise distributed.Reschedule
    expiry = threading.Timer(IDLE_SECONDS, _close_idle, args=(sweep,))
    expiry.daemon = True
    with _idle_lock:
        _idle.append((sweep, process, expiry))
        expiry.start()
    return running.result()


def _take_idle(sweep: str) -> WorkerProcess | None:
    with _idle_lock:
        for position, (owner, process, expiry) in enumerate(_idle):
            if owner == sweep:
                del _idle[position]
                expiry.cancel()
                return process
    return None


def _close_idle(sweep: str) -> None:
    while process := _take_idle(sweep):
        process.close()
