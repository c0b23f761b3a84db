"""`fetch` against a server on loopback. No test calls a publisher."""

import gzip
import hashlib
import io
import json
import tarfile
import threading
from dataclasses import replace
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import openpyxl
import pytest
from typer.testing import CliRunner

import bench.cli.data  # noqa: F401  (adds the command)
from bench.cli.app import app
from bench.fetch import fetch_all, paper_sources, transfer
from envs.errors import InputError, RunError
from envs.traces import TraceSettings, load_traces

SITES = b"SITE_ID,LATITUDE,LONGITUDE\n1,-37.8,144.9\n2,-37.9,145.0\n"
SITES_PATH = "/sites/site.csv"
CIFAR_PATH = "/images/cifar-10-batches-bin/cifar-10-binary.tar.gz"
BATCHES = [f"data_batch_{number}.bin" for number in range(1, 6)] + ["test_batch.bin"]


def comed(days=14):
    first = int(datetime.fromisoformat("2023-06-11T00:00-05:00").timestamp())
    rows = [{"millisUTC": f"{first + 300 * i}000", "price": "2.5"} for i in range(days * 288)]
    return json.dumps(rows[::-1]).encode()


def elia():
    first = datetime.fromisoformat("2023-06-11T00:00+02:00")
    rows = (
        f"{(first + timedelta(minutes=15 * i)).isoformat()};PT15M;9000.5;1" for i in range(1344)
    )
    return "\r\n".join(["\ufeffDatetime;Resolution code;Total Load;Forecast", *rows]).encode()


def tfl():
    clocks = [f"{q // 4 % 24:02d}{q % 4 * 15:02d}" for q in range(20, 117)]
    book, saved = openpyxl.Workbook(), io.BytesIO()
    quarters = [f"{clocks[q]}-{clocks[q + 1]}" for q in range(96)]
    book.active.append(["Mode", "NLC", "Station", " day", " dir", *quarters])
    for day in ("MTF", "SAT", "SUN"):
        book.active.append(["LU", 500, "Here", day, "IN", *[1] * 96])
    book.save(saved)
    return saved.getvalue()


def shard(number):
    times = range(600 + 5000 * number, 5600 + 5000 * number, 1000)
    return gzip.compress("".join(f"{t}000000,,{t + 10**9},0,u,0,j,l\n" for t in times).encode())


def archive(names, link=None):
    saved = io.BytesIO()
    with tarfile.open(fileobj=saved, mode="w:gz") as packed:
        if link:
            member = tarfile.TarInfo(link)
            member.type, member.linkname = tarfile.SYMTYPE, "../../outside"
            packed.addfile(member)
        for name in names:
            member = tarfile.TarInfo(name)
            member.size = 3073
            packed.addfile(member, io.BytesIO(bytes(3073)))
    return saved.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        script = self.server.scripts.get(self.path)
        step = script.pop(0) if script else {}
        body = step.get("body", self.server.files.get(self.path))
        if step.get("stall"):
            self.server.finished.wait()
            return
        self.send_response(step.get("status", 404 if body is None else 200))
        if "wait" in step:
            self.send_header("Retry-After", step["wait"])
        self.send_header("Content-Length", str(step.get("length", len(body or b""))))
        self.end_headers()
        self.wfile.write(body or b"")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.scripts, server.asked, server.waits = {SITES_PATH: SITES}, {}, [], []
        server.finished = threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(transfer, "time", SimpleNamespace(sleep=server.waits.append))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "deep" / "down" / "traces"


@pytest.fixture
def fetch(server, folder):
    """Fetch from the server, whose small files stand in for those with published checksums."""

    def with_our_checksum(item):
        ours = hashlib.md5(server.files.get(urlsplit(item.url).path, b"")).hexdigest()
        return replace(item, md5=item.md5 and ours)

    def fetch(*only, timeout=30):
        sources = [
            replace(source, downloads=tuple(map(with_our_checksum, source.downloads)))
            for source in paper_sources(only, server.url)
        ]
        fetch_all(folder, sources, timeout=timeout, notify=lambda message: None)

    return fetch


def files(folder):
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if not p.is_dir())


def serve_images(server, cifar):
    labels = gzip.compress(b"\0\0\x08\x01\0\0\0\x02ab")
    for item in paper_sources(["images"], server.url)[0].downloads:
        server.files[urlsplit(item.url).path] = labels
    server.files[CIFAR_PATH] = cifar


@pytest.mark.filterwarnings("error::envs.errors.DataWarning")
def test_what_is_fetched_gives_the_papers_week_and_is_fetched_once(server, fetch, folder):
    serve_images(server, archive(f"cifar-10-batches-bin/{name}" for name in BATCHES))
    server.files["/prices/comed-5min-2023-06.json"] = comed()
    server.files["/grid/elia-load-2023-06.csv"] = elia()
    server.files["/requests/ByQhrEntryExit_2017.xlsx"] = tfl()
    server.files |= {f"/arrivals/part-{n:05d}-of-00500.csv.gz": shard(n) for n in range(80)}
    fetch()
    traces = load_traces(folder, TraceSettings())
    got = traces.inputs(TraceSettings(), edges=2, frames=168, slots=12, arrival_frames=100, seed=0)
    assert "synthetic" not in traces.describe()
    assert got.starts == {"prices": "2023-06-18", "grid": "2023-06-18"}
    assert got.past_price.tolist() == [25] * 168
    assert files(folder / "images/cifar-10-batches-bin") == BATCHES
    assert len(files(folder / "images/mnist")) == 4

    server.asked.clear()
    (folder / "sites/site.csv").unlink()
    fetch()
    assert server.asked == [SITES_PATH]


def test_the_addresses_ask_for_the_week_and_the_one_before():
    prices, grid = (
        parse_qs(urlsplit(s.downloads[0].url).query) for s in paper_sources(["prices,grid"])
    )
    assert prices["datestart"] + prices["dateend"] == ["202306110000", "202306242355"]
    assert grid["where"] == [
        "datetime >= date'2023-06-11T00:00:00+02:00' and datetime < date'2023-06-25T00:00:00+02:00'"
    ]


def test_passing_failures_are_retried_and_429_is_respected(server, fetch, folder):
    server.scripts[SITES_PATH] = [
        {"status": 429, "wait": "17"},
        {"status": 503, "wait": "Mon, 01 Jan 2001 00:00:00 GMT"},
        {"body": SITES[:41], "length": len(SITES)},
    ]
    fetch("sites")
    assert server.waits == [17, 2, 4]
    assert (folder / "sites/site.csv").read_bytes() == SITES


@pytest.mark.parametrize(
    ("step", "attempts", "message"),
    [
        ({"status": 500}, 4, "answered 500"),
        ({"status": 429, "wait": "86400"}, 1, "wait of 86,400 s"),
        ({"status": 404}, 1, "answered 404"),
        ({"body": b"<html>Sign in</html>"}, 1, "not the data .site.csv is a web page"),
        ({"length": 2**40}, 1, "larger than the limit"),
    ],
)
def test_a_failure_leaves_no_file_and_stops_no_other_source(
    server, fetch, folder, step, attempts, message
):
    server.scripts[SITES_PATH] = [step] * 9
    server.files["/grid/elia-load-2023-06.csv"] = elia()
    with pytest.raises(RunError, match=f"{message}.*By hand: get {server.url}{SITES_PATH}"):
        fetch("sites", "grid")
    assert server.asked.count(SITES_PATH) == attempts
    assert files(folder) == ["grid/elia-load-2023-06.csv"]


def test_a_server_that_stalls_is_given_up(server, fetch):
    server.scripts[SITES_PATH] = [{"stall": True}] * 4
    with pytest.raises(RunError, match="last of 4 attempts"):
        fetch("sites", timeout=0.05)


def test_prices_without_the_papers_week_are_not_kept(server, fetch, folder):
    server.files["/prices/comed-5min-2023-06.json"] = comed(days=10)
    with pytest.raises(RunError, match="without the whole week"):
        fetch("prices")
    assert files(folder) == []


def test_an_archive_writes_only_the_batches_and_only_in_their_folder(server, fetch, tmp_path):
    names = ["../../stray.bin", f"{tmp_path}/stray.bin", *(f"../../{name}" for name in BATCHES)]
    serve_images(server, archive(names, link="test_batch.bin"))
    fetch("images")
    written = [name for name in files(tmp_path) if "/mnist/" not in name]
    assert written == [f"deep/down/traces/images/cifar-10-batches-bin/{name}" for name in BATCHES]


@pytest.mark.parametrize(
    ("cifar", "message"),
    [(archive(BATCHES[1:]), "lacks data_batch_1"), (b"no archive", "damaged")],
    ids=["incomplete", "damaged"],
)
def test_a_bad_archive_leaves_nothing(server, fetch, folder, cifar, message):
    serve_images(server, cifar)
    with pytest.raises(RunError, match=message):
        fetch("images")
    assert not (folder / "images/cifar-10-batches-bin").exists()


def test_the_command_holds_files_to_their_published_checksums(server, folder):
    serve_images(server, archive(BATCHES))
    arguments = ["fetch", str(folder), "--only", "sites,images", "--mirror", server.url]
    with pytest.raises(RunError, match=r"2 of 3 sources failed(.|\n)*should be f68b3c2d"):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert files(folder) == ["sites/site.csv"]


def test_bad_arguments(server, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'prices'"):
        paper_sources(["price"])
    with pytest.raises(InputError, match="not an address"):
        paper_sources([], "some/folder")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot make the folder"):
        fetch_all(tmp_path / "file", paper_sources([], server.url), timeout=1, notify=print)
