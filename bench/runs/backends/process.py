"""Starting, feeding and stopping one worker process. The parent process is called its owner.

Workers are plain subprocesses, or on Linux forks of one. `multiprocessing` would run an unguarded
script again in each of them, cannot start inside a Dask worker, and leaves orphans after `kill -9`.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from typing import IO, cast

import cloudpickle

from bench.logs import say_once
from bench.runs.backends.fork_server import ForkedProcess
from bench.runs.backends.job import Job, Outcome

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
    ),
    "1",
)
_WORKER = (
    "import sys; sys.path[:] = sys.argv[1:]; from bench.runs.backends.worker import serve; serve()"
)
# The guard's input closes when the owner lets go or dies. Being a process of its own, it can then
# end a worker that is stuck in compiled code, together with any solver that the worker started.
_GUARD = """
import os, sys
sys.stdin.read()
try:
    getattr(os, "killpg", os.kill)(int(sys.argv[1]), 9)
except OSError:
    pass
"""


class WorkerProcess:
    """Runs one job at a time, and starts afresh after a time-out or a crash."""

    def __init__(self) -> None:
        self._child: _Child | None = None
        self._closed = False
        self._lock = threading.Lock()

    def run(self, job: Job) -> Outcome:
        """Run `job`. If the process dies, try once more: the job may not be the cause."""
        status = None
        for _ in range(2):
            with self._lock:
                if self._closed:
                    break
                child = self._child = self._child or _Child(job)
            outcome = child.run(job)
            if outcome is None or child.timed_out:
                status = child.reap()
                self._child = None
            if outcome is not None:
                return outcome
            if child.timed_out:
                return Outcome(error=f"Timed out after {job.timeout:g} s (--timeout).")
        return Outcome(error=f"Its worker process died twice ({_describe_exit(status)}).")

    def interrupt(self) -> None:
        """From any thread: end the current job, and refuse further ones."""
        with self._lock:
            self._closed = True
            if child := self._child:
                child.kill()

    def close(self) -> None:
        """Once no job is running: end the process and wait until it has gone."""
        self.interrupt()
        if self._child:
            self._child.reap()
            self._child = None


def _start_worker(job: Job) -> "subprocess.Popen[bytes] | ForkedProcess":
    environment = os.environ | _ONE_THREAD
    # System libraries on macOS are not safe to fork, and Windows cannot fork at all.
    if sys.platform == "linux" and job.preload and job.may_fork:
        with contextlib.suppress(EOFError, OSError):  # the server has died
            return ForkedProcess(cloudpickle.dumps(job.preload), environment)
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,
    )


class _Child:
    def __init__(self, job: Job) -> None:
        self.timed_out = False
        # Both are in other sessions than the owner, so only the owner receives Ctrl-C.
        self._worker = _start_worker(job)
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _GUARD, str(self._worker.pid)],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )

    def run(self, job: Job) -> Outcome | None:
        """The job's outcome, or None if the process ended first."""
        requests = cast(IO[bytes], self._worker.stdin)
        replies = cast(IO[bytes], self._worker.stdout)
        message = cloudpickle.dumps(job)
        clock = threading.Timer(min(job.timeout or 0, threading.TIMEOUT_MAX), self._time_out)
        clock.daemon = True
        try:
            pickle.dump(message, requests)
            requests.flush()
            while not isinstance(reply := pickle.load(replies), Outcome):
                if reply is not None:
                    say_once(reply)
                elif job.timeout is not None:  # it is set up, and about to start
                    clock.start()
        except (EOFError, OSError, pickle.UnpicklingError):
            return None
        finally:
            clock.cancel()
        return reply

    def kill(self) -> None:
        if self._worker.returncode is None:
            with contextlib.suppress(OSError):
                getattr(os, "killpg", os.kill)(self._worker.pid, 9)

    def reap(self) -> int | None:
        """End both processes, and return the worker's exit status."""
        self.kill()
        self._guard.kill()
        for process in (self._guard, self._worker):
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with contextlib.suppress(OSError):
                    pipe.close()
        return self._worker.returncode

    def _time_out(self) -> None:
        self.timed_out = True
        self.kill()


def _describe_exit(status: int | None) -> str:
    if status is None or status >= 0:
        return f"exit status {status}"
    hint = ", perhaps for lack of memory" if status == -9 else ""
    return f"signal {-status}: {signal.strsignal(-status)}{hint}"
