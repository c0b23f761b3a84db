import os
import re
import signal
import socket
import subprocess
import sys
import time
import warnings
from contextlib import closing
from dataclasses import replace

import cloudpickle
import psutil
import pytest

from bench.runs.backends import Execution, Job, run_jobs
from bench.runs.backends.local import _Backlog
from envs.errors import InputError


def job(key, work, preload=int, **options):
    """`work` must be defined inside the test, so that it is sent by value. Linux forks for it."""
    return Job(key, lambda: work, preload=preload, **options)


def outcomes(jobs, workers=1, cluster=None):
    return {done.key: outcome for done, outcome in run_jobs(jobs, workers, cluster)}


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("cluster", "may_fork"), [(None, False), (None, True), ("local", True)])
def test_a_faulty_job_fails_alone(cluster, may_fork, tmp_path, capfd):
    if cluster:
        pytest.importorskip("distributed")

    def raises():
        return 1 / 0

    def dies_once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "second try"

    def talks():
        print("chatter")
        os.write(1, b"from C")
        warnings.warn("mind the gap", stacklevel=1)
        return sys.stdin.read(), os.environ["OMP_NUM_THREADS"], os.getpid()

    def slow_to_set_up():
        time.sleep(0.8)
        return lambda: "in time"

    jobs = [
        job("raises", raises),
        job("exits", lambda: sys.exit(3)),
        job("dies", lambda: os._exit(7)),
        job("dies once", dies_once),
        job("holds the GIL", lambda: re.match("(a+)+b", "a" * 99), timeout=0.3),
        Job("slow to set up", slow_to_set_up, timeout=0.6),
        job("talks", talks),
    ]
    done = outcomes([replace(each, may_fork=may_fork) for each in jobs], 2, cluster)
    assert done["raises"].error.startswith("ZeroDivisionError: division by zero")
    assert "SystemExit: 3" in done["exits"].error
    assert "died twice (exit status 7)" in done["dies"].error
    assert done["dies once"].value == "second try"
    assert "Timed out after 0.3 s" in done["holds the GIL"].error
    assert done["slow to set up"].value == "in time"
    assert done["talks"].value[:2] == ("", "1")
    assert done["talks"].warnings == ("mind the gap",)
    assert gone(done["talks"].value[2])
    printed = capfd.readouterr()
    assert (printed.out, "chatter" in printed.err) == ("", True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")
def test_a_forked_worker_is_like_a_new_process(tmp_path, monkeypatch):
    def look():
        import numpy as np

        left = vars(os).setdefault("left_by", os.getpid()) != os.getpid()
        return os.getppid(), os.environ.get("WORD"), os.listdir(), np.random.rand(), left  # noqa: NPY002, PTH208

    def seen():
        return outcomes([job("a", look, lambda: __import__("numpy.random"))])["a"].value

    server, _, _, number, _ = seen()
    monkeypatch.setenv("WORD", "new")
    monkeypatch.chdir(tmp_path)
    again = seen()
    assert again[:3] == (server, "new", [])
    assert (again[3] != number, again[4]) == (True, False)

    # An edit to our code, and the loss of the server, each lead to a new one.
    monkeypatch.setattr("bench.runs.backends.fork_server.installation_stamp", lambda: "edited")
    second = seen()[0]
    assert second != server
    wait_until(lambda: gone(server))
    os.kill(second, signal.SIGKILL)
    wait_until(lambda: gone(second))
    assert seen()[0] not in (second, os.getpid())


def test_closing_ends_a_job_that_is_running(tmp_path):
    def hangs():
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    with closing(run_jobs([job("a", hangs, group="a"), job("b", int)], 2)) as running:
        next(running)
        wait_until(lambda: any(tmp_path.iterdir()))
    assert gone(int(next(tmp_path.iterdir()).name))


def test_a_killed_script_leaves_no_worker_and_no_solver(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import pathlib, re, subprocess, sys\n"
        "from bench.runs.backends import Job, run_jobs\n"
        "def work():\n"
        "    subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(600)'])\n"
        "    pathlib.Path('busy').touch()\n"
        "    re.match('(a+)+b', 'a' * 99)\n"
        "list(run_jobs([Job('a', lambda: work, preload=int)], 1))\n"
    )
    with subprocess.Popen([sys.executable, script], cwd=tmp_path) as owner:
        wait_until((tmp_path / "busy").exists)
        family = psutil.Process(owner.pid).children(recursive=True)
        owner.kill()
    assert len(family) == 3 + (sys.platform == "linux")  # with the fork server
    wait_until(lambda: all(gone(process.pid) for process in family))


def test_workers_keep_to_their_scenario():
    backlog = _Backlog([job(key, int, group=key[0]) for key in ("a1", "b1", "a2", "a3", "c1")])
    first, second = backlog.take(None), backlog.take(None)
    order = [first, second, backlog.take(first), second := backlog.take(second)]
    order += [second := backlog.take(second)]
    assert [each.key for each in order] == ["a1", "b1", "a2", "c1", "a3"]
    assert backlog.take(second) is None


def test_memory_limits_the_default_workers():
    assert Execution().workers(bytes_each=1e15) == 1
    assert Execution().workers(bytes_each=1) == len(psutil.Process().cpu_affinity())
    assert Execution(jobs=7).workers(bytes_each=1e15) == 7


@pytest.mark.parametrize("options", [{"jobs": 0}, {"timeout": float("nan")}, {"cluster": ""}])
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        Execution(**options)


def test_the_local_cluster_listens_on_loopback_only():
    pytest.importorskip("distributed")
    with closing(run_jobs([job("a", int)], 1, "local")) as running:
        next(running)
        sockets = psutil.Process().net_connections()
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def workers(scheduler, tmp_path):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler, "--no-nanny"]
    command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    started = [subprocess.Popen([*command, "--nthreads=1"], cwd=tmp_path) for _ in range(2)]
    yield started
    for worker in started:
        worker.kill()
        worker.wait()


def test_a_killed_sweep_frees_the_cluster(scheduler, workers, tmp_path):
    script = (
        "import pathlib, time\n"
        "from bench.runs.backends import Job, run_jobs\n"
        "work = lambda: (pathlib.Path('busy').touch(), time.sleep(600))\n"
        f"list(run_jobs([Job('a', lambda: work)], 1, {scheduler!r}))"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as sweep:
        wait_until((tmp_path / "busy").exists)
        sweep.kill()
    wait_until(lambda: not any(psutil.Process(worker.pid).children() for worker in workers))
    assert [worker.poll() for worker in workers] == [None, None]


def test_a_dask_worker_with_other_code_is_refused(scheduler, workers, monkeypatch):
    monkeypatch.setattr("bench.runs.backends.cluster.installation_digest", lambda: "edited")
    with pytest.raises(InputError, match="other edgeflex code"):
        outcomes([job("a", int)], cluster=scheduler)


def test_killing_a_dask_worker_loses_nothing(scheduler, workers, tmp_path):
    def set_up(shared):
        def work():
            try:
                with (tmp_path / "victim").open("x") as file:
                    file.write(str(os.getpid()))
            except FileExistsError:
                return cloudpickle.loads(shared)
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(600)

        return work

    shared = cloudpickle.dumps("traces")
    done = outcomes([Job(key, set_up, (shared,)) for key in "abcd"], cluster=scheduler)
    assert [outcome.value for outcome in done.values()] == ["traces"] * 4
    assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}
    wait_until(lambda: gone(int((tmp_path / "victim").read_text())))


def test_a_wrong_address_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("bench.runs.backends.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at '{address}'"):
            outcomes([job("a", int)], cluster=address)
