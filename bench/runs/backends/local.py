"""Jobs on this machine: a few worker processes, each fed by a thread."""

import queue
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress

from bench.runs.backends.job import Job, Outcome
from bench.runs.backends.process import WorkerProcess


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Outcome], None, None]:
    backlog = _Backlog(jobs)
    finished: queue.SimpleQueue[tuple[Job, Outcome] | Exception] = queue.SimpleQueue()

    def feed(process: WorkerProcess) -> None:
        job = None
        try:
            while job := backlog.take(after=job):
                finished.put((job, process.run(job)))
        except Exception as error:
            finished.put(error)
        finally:
            process.close()

    processes = [WorkerProcess() for _ in range(workers)]
    threads = [threading.Thread(target=feed, args=(each,), daemon=True) for each in processes]
    try:
        for thread in threads:
            thread.start()
        for _ in jobs:
            item = None
            while item is None:  # on Windows, Ctrl-C cannot interrupt a wait without a timeout
                with suppress(queue.Empty):
                    item = finished.get(timeout=0.2)
            if isinstance(item, Exception):
                raise item
            yield item
    finally:
        backlog.clear()
        for process in processes:
            process.interrupt()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()


class _Backlog:
    """The waiting jobs. A worker finishes its group, starts another, or helps the longest."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._groups: dict[str, deque[Job]] = {}
        for job in jobs:
            self._groups.setdefault(job.group, deque()).append(job)
        self._unopened = deque(self._groups.values())
        self._lock = threading.Lock()

    def take(self, after: Job | None) -> Job | None:
        with self._lock:
            group = self._groups[after.group] if after else None
            if not group and self._unopened:
                group = self._unopened.popleft()
            group = group or max(self._groups.values(), key=len)
            return group.popleft() if group else None

    def clear(self) -> None:
        with self._lock:
            for group in self._groups.values():
                group.clear()
