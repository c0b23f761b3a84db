"""Edge sites: EUA's files, or any table with latitude and longitude."""

from collections.abc import Sequence

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import warn
from envs.traces.own.edges import Edge, read_edges
from envs.traces.own.sheet import with_units
from envs.traces.settings import Options
from envs.traces.tables.numbers import is_number
from envs.traces.tables.table import Table, is_summary, words

_NAMES = ({"latitude", "lat"}, {"longitude", "lon", "long", "lng"})
_LIMITS = (90, 180)


def read_sites(tables: Sequence[Table], options: Options) -> np.ndarray:
    """(sites, 2) latitude and longitude in degrees, in the order of the file."""
    return _located(tables, options)[0]


def read_sites_and_edges(
    tables: Sequence[Table], options: Options
) -> tuple[np.ndarray, tuple[Edge, ...]]:
    """The same, and what the other columns say of each site."""
    sites, table, columns = _located(tables, options)
    return sites, read_edges(table, columns, options)


def _located(tables: Sequence[Table], options: Options) -> tuple[np.ndarray, Table, list[int]]:
    """The coordinates, the rows that have both, and the two columns."""
    if len(tables) > 1:
        raise InputError(
            f"There are several files of sites: {', '.join(table.name for table in tables)}. "
            "Edges are the first sites of one file, so keep only one."
        )
    table, columns = _below_header(tables[0])
    sites = table.numbers(columns, options, small=True)
    if (outside := (np.abs(sites) > _LIMITS).any(axis=1)).any():
        row = int(outside.argmax())
        raise InputError(
            f"{table.where(row)}: latitude {sites[row, 0]:g} and longitude {sites[row, 1]:g} are "
            "not a place on Earth. Give degrees, and check that the columns are not swapped."
        )
    unknown = np.isnan(sites).any(axis=1)
    if unknown.all():
        raise InputError(f"{table.name} has no site with both coordinates. Add a row for each.")
    if unknown.any():
        warn(
            f"{unknown.sum()} of the sites lack a coordinate and were left out. "
            f"The first is in {table.where(int(unknown.argmax()))}."
        )
    return sites[~unknown], table.keep(np.flatnonzero(~unknown).tolist()), columns


def _below_header(table: Table) -> tuple[Table, list[int]]:
    for index, header in enumerate(table.rows[:100]):
        found = [
            [i for i, name in enumerate(header) if names & set(words(name))] for names in _NAMES
        ]
        if not all(found) or found[0] == found[1]:
            continue
        if any(len(columns) > 1 for columns in found):
            raise InputError(
                f"{table.where(index)} names several latitudes or longitudes. Keep one of each."
            )
        columns = [found[0][0], found[1][0]]
        names, first = with_units(table, index)
        rows = [
            at
            for at in range(first, len(table.rows))
            if not _is_note(table.rows[at], header, columns)
        ]
        return table.keep(rows, names), columns
    raise InputError(
        f"{table.name} has no header with latitude and longitude. Name those two columns."
    )


def _is_note(row: list[str], header: list[str], columns: list[int]) -> bool:
    """A repeated header, a footnote or a row of totals. A site may well be called Total."""
    if row == header or (sum(map(bool, row)) == 1 and not is_number(max(row))):
        return True
    return is_summary(row[:1]) and (
        0 in columns or row[0].casefold().rstrip(":") in ("total", "sum", "average", "mean")
    )
