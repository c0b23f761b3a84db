"""What a table of sites says of each edge, beside its place."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import Hourly, warn
from envs.traces.own import units
from envs.traces.own.sheet import Column, Sheet, listed, plain, spelled
from envs.traces.settings import Options
from envs.traces.tables.table import Table

_RATE = f"{units.FLOP}|{units.PERIOD}"
_CAPACITY = "capacity|compute capacity"
_COLUMNS = {
    "energy": Column(
        "energy (mWh/GFLOP)",
        "energy|efficiency|energy efficiency|",
        rf"{units.ENERGY} per {units.FLOP}|(?<=per ){units.FLOP}(?: {units.ENERGY})?"
        rf"|{units.FLOP}(?: per s)? per (?:j|joule|w|watt)",
        units.kwh_per_gflop,
    ),
    "speed": Column("speed (GFLOP/s)", "speed|compute speed", _RATE, units.gflop_per_second),
    "capacity": Column("capacity (GFLOP/s)", _CAPACITY, _RATE, units.gflop_per_second),
    "models": Column("models", "models|hosted models|models hosted|hosts"),
}
_PER_SLOT = Column("capacity (GFLOP/slot)", _CAPACITY, _RATE, units.gflop_per_slot)
_NAMES = ("name", "site name", "edge name", "site", "edge", "site id", "edge id", "id", "city")
# What only describes a place, with the columns of the EUA data set.
_DESCRIPTIVE = (
    "address|city|town|state|region|country|postcode|zip|elevation|altitude|site precision"
    f"|licensing area id|hcis l2|{'|'.join(_NAMES)}"
)
_MOST_EDGES = 10_000  # EUA lists 95,562 sites, and every worker gets a copy of what is kept


@dataclass(frozen=True)
class Edge:
    """One row of sites/. None stands for what the user left open."""

    name: str = ""
    energy_per_gflop: float | None = None  # kWh
    speed: float | None = None  # GFLOP/s on one request or round
    capacity: float | None = None  # GFLOP/s
    slot_capacity: float | None = None  # GFLOP per slot, in place of that
    models: tuple[str, ...] | None = None
    where: str = field(default="", compare=False)

    @property
    def given(self) -> dict[str, bool]:
        """Whether the user gave each of its properties."""
        return {
            "energy per GFLOP": self.energy_per_gflop is not None,
            "speed": self.speed is not None,
            "capacity": self.capacity is not None or self.slot_capacity is not None,
            "hosted models": self.models is not None,
        }


def read_edges(table: Table, coordinates: Sequence[int], options: Options) -> tuple[Edge, ...]:
    """An edge for each row, or none if the table has neither names nor hardware."""
    table = table.keep(range(min(len(table.rows), _MOST_EDGES)))
    headers = [spelled(name) for name in table.header]
    per_slot = any(re.search(r"capacity.* per slot\b", header) for header in headers)
    sheet = Sheet(table, _COLUMNS | ({"capacity": _PER_SLOT} if per_slot else {}), options)
    named = next((headers.index(name) for name in _NAMES if name in headers), None)
    nothing = [None] * len(sheet)
    capacity = sheet.numbers("capacity", zero=True)
    columns: list[list] = [
        [""] * len(sheet) if named is None else table.column(named),
        sheet.numbers("energy"),
        sheet.numbers("speed"),
        nothing if per_slot else capacity,
        capacity if per_slot else nothing,
        list(map(listed, sheet.texts("models"))) if "models" in sheet.places else nothing,
        list(map(table.where, range(len(sheet)))),
    ]
    sheet.name_unused(_DESCRIPTIVE, coordinates)
    return tuple(map(Edge, *columns)) if sheet.places or named is not None else ()


def first_edges(tables: Sequence[Sequence[Edge]], sizes: Sequence[int]) -> tuple[Edge, ...]:
    """The first rows of each zone's table, zone after zone. A zone without one leaves all open."""
    edges: list[Edge] = []
    for rows, size in zip(tables, sizes, strict=True):
        edges += rows[:size] or [Edge()] * size
        if unused := [edge for edge in rows[size:] if any(edge.given.values())]:
            warn(
                f"Not used: the hardware of {len(unused)} of the sites, from {unused[0].where}, "
                f"since the setting edges is {sum(sizes)}."
            )
    return tuple(edges)


def request_columns(requests: Hourly, edges: Sequence[Edge], name_unused: bool) -> np.ndarray:
    """(edges,) The column with each edge's name, if all have one. Else column j is edge j."""
    columns, names = list(map(plain, requests.columns)), [plain(edge.name) for edge in edges]
    chosen = list(range(len(edges)))
    if len(set(names)) == len(names) and set(names) <= set(columns):
        chosen = [columns.index(name) for name in names]
    for place, name in zip(chosen, names, strict=True):
        if (column := columns[place]) != name and column in names and not column.isdecimal():
            lacking = next((edge.name for edge in edges if plain(edge.name) not in columns), name)
            raise InputError(
                f"The columns of {requests.name} are named after sites, in another order, but "
                f"{lacking!r} has none to itself. Give each edge a column with its name."
            )
    if name_unused and (others := sorted(set(range(len(columns))) - set(chosen))):
        warn(
            f"Not used: {len(others)} of the columns of {requests.name}, such as "
            f"{requests.columns[others[0]]!r}, since there are {len(edges)} edges."
        )
    return np.array(chosen)
