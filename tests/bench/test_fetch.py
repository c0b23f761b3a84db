"""`fetch` against a server on loopback. No test calls a publisher."""

import csv
import gzip
import hashlib
import io
import json
import tarfile
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

import bench.cli.data  # noqa: F401  (adds the command)
from bench.cli.app import app
from bench.fetch import fetch_all, paper_sources, transfer
from envs import Settings, build_scenario
from envs.errors import InputError, RunError
from envs.traces import TraceSettings, load_traces

SITES = b"SITE_ID,LATITUDE,LONGITUDE\n1,-37.8,144.9\n2,-37.9,145.0\n"
SITES_PATH = "/sites/site.csv"
CIFAR_PATH = "/images/cifar-10-batches-bin/cifar-10-binary.tar.gz"
BATCHES = [f"data_batch_{number}.bin" for number in range(1, 6)] + ["test_batch.bin"]


def comed(days=14, start="2023-06-11T00:00-05:00"):
    first = int(datetime.fromisoformat(start).timestamp())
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
        tag, wanted = step.get("tag", self.server.tag), self.headers["Range"]
        self.server.ranges.append(wanted)
        if wanted and step.get("ranges", True) and self.headers["If-Range"] in (None, tag):
            first = step.get("first", int(wanted.removeprefix("bytes=").rstrip("-")))
            self.send_response(206 if first < len(body) else 416)
            self.send_header("Content-Range", f"bytes {first}-{len(body) - 1}/{len(body)}")
            body = body[first:]
        else:
            self.send_response(step.get("status", 404 if body is None else 200))
        if tag:
            self.send_header("ETag", tag)
        if "wait" in step:
            self.send_header("Retry-After", step["wait"])
        self.send_header("Content-Length", str(step.get("length", len(body or b""))))
        self.end_headers()
        self.wfile.write((body or b"")[: step.get("cut")])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.scripts, server.asked, server.waits = {SITES_PATH: SITES}, {}, [], []
        server.tag, server.ranges = None, []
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
        body = server.files.get(urlsplit(item.url).path, b"")
        md5, sha256 = hashlib.md5(body).hexdigest(), hashlib.sha256(body).hexdigest()
        return replace(item, md5=item.md5 and md5, sha256=item.sha256 and sha256)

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
    with pytest.raises(RunError, match="2023-06-17 to 2023-06-24 are needed"):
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


def test_a_broken_download_goes_on_where_it_stopped_for_as_long_as_it_gains(server, fetch, folder):
    server.tag, server.scripts[SITES_PATH] = '"one"', [{"cut": 8}] * 6
    fetch("sites")
    assert server.ranges == [None, *(f"bytes={8 * n}-" for n in range(1, 7))]
    assert (folder / "sites/site.csv").read_bytes() == SITES


def test_a_later_call_resumes_a_file_that_has_a_checksum(server, fetch, folder):
    serve_images(server, archive(BATCHES))
    server.scripts[CIFAR_PATH] = [{"cut": 100}, *[{"cut": 0}] * 3]
    with pytest.raises(RunError, match="next call resumes from byte 100"):
        fetch("images")
    assert not (folder / "images/cifar-10-batches-bin").exists()
    server.ranges.clear()
    fetch("images")
    assert server.ranges == ["bytes=100-"]
    assert files(folder / "images/cifar-10-batches-bin") == BATCHES
    assert [path.name for path in folder.iterdir()] == ["images"]


@pytest.mark.parametrize(
    ("tag", "then"),
    [
        ('"one"', {"tag": '"two"'}),
        ('"one"', {"ranges": False}),
        ('"one"', {"first": 3}),
        (None, {}),
    ],
    ids=["the file changed", "no ranges", "another range", "no way to tell"],
)
def test_parts_that_may_not_belong_together_are_never_joined(server, fetch, folder, tag, then):
    server.tag = tag
    server.scripts[SITES_PATH] = [{"body": SITES.replace(b"-37.8", b"-11.1"), "cut": 40}, then]
    fetch("sites")
    assert (folder / "sites/site.csv").read_bytes() == SITES


@pytest.mark.parametrize("left", [b"wrong", b"too long" * 1000], ids=["wrong", "too long"])
def test_a_wrong_leftover_is_replaced(server, fetch, folder, left):
    serve_images(server, archive(BATCHES))
    (leftover := folder / f".unfinished{CIFAR_PATH}").parent.mkdir(parents=True)
    leftover.write_bytes(left)
    fetch("images")
    assert files(folder / "images/cifar-10-batches-bin") == BATCHES


def serve_zones(server):
    """Four days either side of New Year, with values that count the hours from then in UTC."""
    new_year = datetime(2023, 1, 1, tzinfo=UTC)
    for source in paper_sources(["zones"], server.url):
        for item in source.downloads:
            hours = range(-96, 24) if "2022" in item.name else range(8, 96)
            if source.read_as == "grid":
                header, hours = (
                    "date_time,raw demand (MW),category,cleaned demand (MW)",
                    range(-96, 96),
                )
                rows = [
                    f"{new_year + timedelta(hours=h + 1):%F %T},MISSING,x,{500 + h}" for h in hours
                ]
                rows.insert(0, "2020-01-01 00:00:00,1,OKAY,1")
            elif source.read_as == "carbon":
                header = "Datetime (UTC),Zone Id,Carbon Intensity gCO\u2082eq/kWh (LCA)"
                hours = range(-96, 0) if "2022" in item.name else range(96)
                rows = [f"{new_year + timedelta(hours=h):%F %T},US,{300 + h}" for h in hours]
            else:
                header = "Datetime,Price (USD/MWh)"
                offset, shift = ("-06:00", -6) if "texas" in source.folder else ("", 0)
                stale = range(8, 24) if "2022" in item.name else ()
                rows = [
                    f"{new_year + timedelta(hours=h + shift):%F %T}{offset},"
                    f"{0 if h in stale else 100 + h}.004"
                    for h in hours
                ]
            server.files[urlsplit(item.url).path] = "\n".join([header, *rows]).encode()


@pytest.mark.filterwarnings("error::envs.errors.DataWarning")
def test_the_zones_are_written_on_their_own_clocks_and_agree_by_instant(server, fetch, folder):
    serve_zones(server)
    fetch("zones")
    assert files(folder / "zones/texas") == [
        "carbon/US-TEX-ERCO_2022_hourly.csv.gz",
        "carbon/US-TEX-ERCO_2023_hourly.csv.gz",
        "grid/hourly.csv",
        "prices/hourly.csv",
        "sites/cities.csv",
    ]
    load = (folder / "zones/new-york/grid/hourly.csv").read_text().splitlines()
    assert load[:2] == ["time,load (MW)", "2022-12-27T19:00-05:00,404"]

    settings = Settings(preset="fleet", frames=24, slots=1, prices_start="2022-12-31T16:00")
    traces = load_traces(folder, settings)
    got = traces.inputs(settings, edges=32, frames=24, slots=1, arrival_frames=9, seed=0)
    hours = np.tile(np.arange(24)[:, None], 4)
    assert (got.price == 100 + hours).all()
    assert (got.carbon == 300 + hours).all()
    assert (got.grid_load == 500 + hours).all()
    assert build_scenario(settings, traces).system.zone_names[2] == "texas"

    server.asked.clear()
    fetch("zones")
    assert server.asked == []


def test_a_zones_file_is_held_to_its_checksum_and_can_be_brought_by_hand(server, fetch, folder):
    serve_zones(server)
    path = "/zones/texas/grid/ERCO.csv"
    server.scripts[path] = [{"body": server.files[path].replace(b",500", b",501")}]
    with pytest.raises(RunError, match=r"1 of 16 .*\n.*SHA-256.*save it as .*ERCO.csv, and run"):
        fetch("zones")
    assert not (folder / "zones/texas/grid").exists()
    (by_hand := folder / f".unfinished{path}").parent.mkdir(parents=True)
    by_hand.write_bytes(server.files[path])
    server.asked.clear()
    fetch("zones")
    assert server.asked == []
    assert files(folder / "zones/texas/grid") == ["hourly.csv"]


def test_the_zones_addresses_and_cities_are_those_of_the_reference(shared, tmp_path):
    sources = paper_sources(["zones"])
    ours = {(s.folder, item.url, item.sha256) for s in sources for item in s.downloads}
    with (shared / "zone-sources.csv").open() as file:
        rows = csv.DictReader(file)
        assert ours == {(f"zones/{r['zone']}/{r['kind']}", r["url"], r["sha256"]) for r in rows}
    for source in sources:
        theirs = shared / "traces" / source.folder
        assert list(source.files) == files(theirs)
        if source.read_as == "sites":
            source.conversion.write([], tmp_path)
            assert (tmp_path / "cities.csv").read_text() == (theirs / "cities.csv").read_text()


def test_the_reference_data_has_its_own_periods_and_images_come_last():
    sources = paper_sources(reference=True)
    kinds = list(dict.fromkeys(source.kind for source in sources))
    assert kinds == ["sites", "prices", "grid", "requests", "arrivals", "zones", "images"]
    prices, load = (parse_qs(urlsplit(sources[i].downloads[0].url).query) for i in (1, 2))
    assert (prices["datestart"], prices["dateend"]) == (["202604181740"], ["202606171230"])
    assert "2022-01-01T00:00" in load["where"][0]
    assert {s.kind for s in paper_sources(reference=True, skip=["images"])} == set(kinds[:-1])
    with pytest.raises(InputError, match="nothing to download"):
        paper_sources(["images"], skip=["images"])


def test_the_reference_prices_must_cover_the_suite_s_weeks(server, folder):
    arguments = ["fetch", str(folder), "--reference", "--only", "prices", "--mirror", server.url]
    server.files["/prices/comed-5min-2026.json"] = comed(9, "2026-04-18T17:40-05:00")
    with pytest.raises(RunError, match="2026-04-19 to 2026-06-06 are needed"):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    server.files["/prices/comed-5min-2026.json"] = comed(50, "2026-04-18T17:40-05:00")
    CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert files(folder) == ["prices/comed-5min-2026.json"]
