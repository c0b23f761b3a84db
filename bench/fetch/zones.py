"""Where the four real zones are published, and how their files become those of zones/."""

import gzip
import tomllib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from importlib.resources import files
from pathlib import Path
from statistics import fmean
from zoneinfo import ZoneInfo

import numpy as np

from bench.fetch.items import Conversion, Download, PublicDataset
from bench.fetch.transfer import FetchError
from envs.errors import InputError
from envs.traces.hourly import HOUR
from envs.traces.settings import Options, TraceSettings
from envs.traces.tables.dates import read_stamps
from envs.traces.tables.numbers import is_number
from envs.traces.tables.table import read_table

YEARS = (2022, 2023)

_RAW = "https://raw.githubusercontent.com"
_MARKETS = "HewlettPackard/sustain-cluster"
_MARKETS_DATA = f"{_RAW}/{_MARKETS}/293fbd152dae52a4b77fee50362b0b61641f16d1/data"
_LOADS = "truggles/EIA_Cleaned_Hourly_Electricity_Demand_Data"
_LOADS_DATA = (
    f"{_RAW}/{_LOADS}/b80145df5f92aba56c52ed45281831b93543fb3b"
    "/data/release_2025_Jan_include_subregions"
)
_SERIES, _CITIES = "hourly.csv", "cities.csv"


def zone_sources() -> list[PublicDataset]:
    """Each zone's sites, prices, carbon and load, at fixed commits."""
    listed = tomllib.loads(files(__package__).joinpath("zones.toml").read_text("utf-8"))

    def downloads(*urls: str) -> tuple[Download, ...]:
        names = (url.rsplit("/", 1)[1] for url in urls)
        return tuple(
            Download(name, url, sha256=listed["sha256"][name])
            for name, url in zip(names, urls, strict=True)
        )

    sources = []
    for name, zone in listed["zones"].items():
        market, clock = zone["market"], ZoneInfo(zone["clock"])
        prices = downloads(*(
            f"{_MARKETS_DATA}/electricity_prices/processed/{market}/{year}/"
            f"{market}_electricity_prices_{year}.csv"
            for year in YEARS
        ))  # fmt: skip
        carbon = downloads(*(
            f"{_MARKETS_DATA}/carbon_intensity/{market}/{year}/{market}_{year}_hourly.csv"
            for year in YEARS
        ))  # fmt: skip
        load = downloads(f"{_LOADS_DATA}/{zone['load']}")
        for kind, repository, items, made, write in (
            ("sites", _MARKETS, (), [_CITIES], partial(_write_cities, zone["cities"])),
            ("prices", _MARKETS, prices, [_SERIES], partial(_write_prices, clock)),
            ("carbon", _MARKETS, carbon, [f"{item.name}.gz" for item in carbon], _compress),
            ("grid", _LOADS, load, [_SERIES], partial(_write_load, clock)),
        ):
            page, conversion = f"https://github.com/{repository}", Conversion(tuple(made), write)
            sources.append(
                PublicDataset(f"{name} {kind}", f"zones/{name}/{kind}", page, items, conversion)
            )
    return sources


def _write_cities(cities: Mapping[str, Sequence[float]], _: Sequence[Path], folder: Path) -> None:
    rows = (f"{name},{north:.2f},{east:.2f}\n" for name, (north, east) in cities.items())
    (folder / _CITIES).write_bytes("".join(["name,latitude,longitude\n", *rows]).encode())


def _compress(paths: Sequence[Path], folder: Path) -> None:
    for path in paths:
        (folder / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))


def _write_prices(clock: ZoneInfo, paths: Sequence[Path], folder: Path) -> None:
    """Where the files of two years overlap, an hour is taken from that of its own year."""
    prices: dict[int, str] = {}
    for year, path in zip(YEARS, paths, strict=True):
        for hour, price in _hours(path, "prices"):
            if hour not in prices or datetime.fromtimestamp(hour, clock).year == year:
                prices[hour] = str(round(price, 2))
    _write_series(folder, "price (USD/MWh)", prices, clock)


def _write_load(clock: ZoneInfo, paths: Sequence[Path], folder: Path) -> None:
    """The publisher names each hour by its end."""
    loads = {end - HOUR: f"{load:.12g}" for end, load in _hours(paths[0], "grid")}
    _write_series(folder, "load (MW)", loads, clock)


def _hours(path: Path, kind: str) -> Iterator[tuple[int, float]]:
    """Unix time and value, from the first column and the last. Times without an offset are UTC."""
    options = Options(kind, TraceSettings())
    try:
        table = read_table(path, options)
        width = len(table.rows[0])
        table = table.keep(i for i, cell in enumerate(table.column(width - 1)) if is_number(cell))
        if not table.rows:
            raise InputError(f"{path.name} has no numbers in its last column")
        wall, offsets = read_stamps(table.column(0), table.where, options, None)
        values = table.numbers([width - 1], options)[:, 0]
    except InputError as error:
        raise FetchError(f"the answer is not the data ({str(error).split('. ')[0]})") from None
    rows = defaultdict(list)
    for second, value in zip(wall - np.nan_to_num(offsets), values.tolist(), strict=True):
        rows[int(second // HOUR * HOUR)].append(value)
    return ((hour, fmean(found)) for hour, found in rows.items())


def _write_series(folder: Path, header: str, values: Mapping[int, str], clock: ZoneInfo) -> None:
    rows = (
        f"{datetime.fromtimestamp(hour, clock).isoformat(timespec='minutes')},{value}\n"
        for hour, value in sorted(values.items())
        if datetime.fromtimestamp(hour, UTC).year in YEARS
    )
    (folder / _SERIES).write_bytes("".join([f"time,{header}\n", *rows]).encode())
