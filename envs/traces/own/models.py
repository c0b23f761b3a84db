"""The table of models/."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from envs.errors import InputError
from envs.traces.hourly import warn
from envs.traces.own import units
from envs.traces.own.sheet import Column, Sheet, listed, plain
from envs.traces.settings import Options

_COLUMNS = {
    "name": Column("name", "name|model|model name|workload"),
    "compute": Column(
        "GFLOP per request", "|compute|work|inference|forward", units.FLOP, units.gflop
    ),
    "size": Column("request size (kB)", "|size|input|input size|payload", units.SIZE, units.bits),
    "SLO": Column(
        "SLO (ms)", "slo|latency slo|slo latency|max (latency|delay)", units.DURATION, units.seconds
    ),
    "parameters": Column("parameters", "(parameters|params)( sent)?", units.MULTIPLE, units.count),
    "samples": Column("samples per round", "(training )?samples", units.MULTIPLE, units.count),
    "share": Column(
        "share of demand", "share|share demand|demand share", "percent|pct", units.fraction
    ),
}
_REQUIRED = ("name", "compute", "size", "SLO", "parameters")
_ROUNDING = 0.011  # three shares of 0.33


@dataclass(frozen=True)
class Model:
    """A kind of request, and of training task. None stands for what the user left open."""

    name: str
    gflop: float
    request_bits: float
    slo: float  # seconds
    parameters: float  # that a round sends each way
    samples: float | None  # per client and round
    share: float | None  # of the requests


def read_models(paths: Sequence[Path], options: Options) -> tuple[Model, ...]:
    """The models, in the order of the file. An impossible row raises `InputError` with its line."""
    sheet = Sheet.read(paths, _COLUMNS, _REQUIRED, options)
    names, seen = sheet.texts("name", required=True), set()
    for row, name in enumerate(names):
        if plain(name) in seen or listed(name) != (name,) or plain(name) == "all":
            raise InputError(
                f"{sheet.table.where(row)}: {name!r} cannot name this model. Give each a name of "
                "its own, other than 'all', and without commas, semicolons and bars."
            )
        seen.add(plain(name))
    columns: list[list] = [
        sheet.numbers("compute", required=True),
        sheet.numbers("size", required=True, zero=True),
        sheet.numbers("SLO", required=True),
        sheet.numbers("parameters", required=True, whole=True),
        sheet.numbers("samples"),
        _shares(sheet),
    ]
    sheet.name_unused("id")
    return tuple(map(Model, names, *columns))


def _shares(sheet: Sheet) -> list[float | None]:
    """They add up to 1. Models without one divide what the others leave."""
    shares = sheet.numbers("share", zero=True)
    total, open_rows = sum(filter(None, shares)), shares.count(None)
    if open_rows == len(shares):
        return shares
    if open_rows and total >= 1:
        raise InputError(
            f"{sheet.table.where(shares.index(None))} has no share of demand, and the others leave "
            "none. Fill it in; 0 is allowed."
        )
    if open_rows:
        return [(1 - total) / open_rows if share is None else share for share in shares]
    if total == 0:
        raise InputError(f"Every share of demand in {sheet.table.name} is 0. Raise one.")
    if not any(math.isclose(total, whole, rel_tol=_ROUNDING) for whole in (1, 100)):
        warn(
            f"The shares of demand in {sheet.table.name} add up to {total:g}, and are taken as "
            "proportions."
        )
    return [(share or 0) / total for share in shares]
