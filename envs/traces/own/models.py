"""Reads models/, the user's own models."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from envs.errors import InputError
from envs.traces.hourly import warn
from envs.traces.own import units
from envs.traces.own.sheet import ColumnSpec, ColumnTable, listed, plain
from envs.traces.settings import Options
from envs.traces.tables.table import TableSource

_COLUMNS = {
    "name": ColumnSpec("name", "name|model|model name|workload"),
    "compute": ColumnSpec(
        "GFLOP per request", "|compute|work|inference|forward", units.FLOP, units.gflop
    ),
    "size": ColumnSpec(
        "request size (kB)", "|size|input|input size|payload", units.SIZE, units.bits
    ),
    "SLO": ColumnSpec(
        "SLO (ms)", "slo|latency slo|slo latency|max (latency|delay)", units.DURATION, units.seconds
    ),
    "parameters": ColumnSpec(
        "parameters", "(parameters|params)( sent)?", units.MULTIPLE, units.count
    ),
    "samples": ColumnSpec("samples per round", "(training )?samples", units.MULTIPLE, units.count),
    "share": ColumnSpec(
        "share of demand", "share|share demand|demand share", "percent|pct", units.fraction
    ),
}
_REQUIRED = ("name", "compute", "size", "SLO", "parameters")
_ROUNDING = 0.011  # three shares of 0.33


@dataclass(frozen=True)
class Model:
    """A model that is served and trained. None stands for a value that the user did not give."""

    name: str
    gflop: float
    request_bits: float
    slo: float  # seconds
    parameters: float  # that a round sends each way
    samples: float | None  # per client and round
    share: float | None  # of the requests


def read_models(paths: Sequence[TableSource], options: Options) -> tuple[Model, ...]:
    """The models, in the order of the file. An impossible row raises `InputError` with its line."""
    sheet = ColumnTable.read(paths, _COLUMNS, _REQUIRED, options)
    names, seen = sheet.texts("name", required=True), set()
    for row, name in enumerate(names):
        if plain(name) in seen or listed(name) != (name,) or plain(name) == "all":
            raise InputError(
                f"{sheet.table.where(row)}: {name!r} cannot name this model. Each model needs a "
                "unique name that is not 'all' and has no comma, semicolon or bar."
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


def _shares(sheet: ColumnTable) -> list[float | None]:
    """Each model's share of demand. Models without a share divide the remainder equally."""
    shares = sheet.numbers("share", zero=True)
    total, open_rows = sum(filter(None, shares)), shares.count(None)
    if open_rows == len(shares):
        return shares
    if open_rows and total >= 1:
        raise InputError(
            f"{sheet.table.where(shares.index(None))} has no share of demand, and the other shares "
            "already add up to 100%. Fill it in; 0 is allowed."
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
