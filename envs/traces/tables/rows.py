"""One file as rows of a time and its values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from envs.errors import InputError
from envs.traces.settings import Options
from envs.traces.tables import columns, layout, logs, reshape, selection, stated_zones, units
from envs.traces.tables.form import Form, recognise
from envs.traces.tables.numbers import is_missing
from envs.traces.tables.table import Table, key, words
from envs.traces.tables.times import Times, read_times


@dataclass(frozen=True)
class Rows:
    """The rows of one file that have a value."""

    name: str
    times: Times
    values: np.ndarray  # (rows, columns); ones in a log
    lines: np.ndarray
    unit: str
    columns: tuple[str, ...]  # the edges, where each has a column
    edges: list[str] | None  # each row's edge, where a column names it


def read_rows(table: Table, forms: Sequence[Form], options: Options) -> Rows:
    """Read one table. What it leaves open is asked through `options`, and guessed meanwhile."""
    table = layout.data_rows(reshape.lengthened(reshape.with_dates(table)), options)
    table = replace(table, form=recognise(forms, list(map(key, table.header)), table.titles))
    table = selection.where(table, options)
    timed = columns.time_columns(table, options)
    if options.kind in logs.COUNTED_KINDS and _is_unannounced_log(table, timed, options):
        options = options.assuming(count_rows=True)
        timed = columns.time_columns(table, options)
    taken = {*timed, *stated_zones.clock_columns(table)}
    label = columns.edge_label(table, timed, options) if options.kind == "requests" else None
    taken |= set() if label is None else {label}
    by_column = options.kind == "requests" and label is None and not options.get("count_rows")

    if options.get("count_rows"):
        chosen, table = [], _events(table, timed[0], taken, options)
        values = np.ones((len(table.rows), 1))
    else:
        if by_column and not options.get("column"):
            chosen = columns.edge_columns(table, taken)
        else:
            chosen = columns.value_columns(table, taken, options)
        if options.kind != "requests":
            _refuse_prices(table, chosen, options)
            table = selection.one_node(table, {*taken, *chosen}, options)
        values = _values(table, chosen, options)

    edges = None if label is None else table.column(label)
    series = np.array(columns.pattern(edges or [""] * len(table.rows)))
    factor, unit = 1.0, ""
    if options.kind in units.EXAMPLES:
        factor, unit = units.read_unit(table, chosen, options)
    times = read_times(table, timed, values, series, options)
    if options.kind in ("prices", "carbon") and not times.dated:
        raise InputError(f"{table.name} has no dates. Give each row a date and a time.")
    kept = np.flatnonzero(~np.isnan(values).all(axis=1) & ~np.array(times.padding))
    if not options.get("count_rows"):
        # While the column is open, any of the candidates may be what tells the rows apart.
        known = taken if options.is_open("column") else {*taken, *chosen}
        instants = (times.seconds + series * 2**33)[kept]
        selection.require_one_series(table.keep(kept), instants, values[kept], known, options)
        if options.kind in ("prices", "grid", "carbon"):
            selection.warn_of_alternating_series(table.keep(kept), instants, known, options)
    return Rows(
        name=table.name,
        times=replace(times, seconds=times.seconds[kept], offsets=times.offsets[kept]),
        values=values[kept] * factor,
        lines=np.array(table.lines)[kept],
        unit=unit,
        columns=tuple(table.header[index] for index in chosen) if by_column else (),
        edges=edges and [edges[row] for row in kept],
    )


def _is_unannounced_log(table: Table, timed: list[int], options: Options) -> bool:
    """Ask for its rows to be counted if a table is a log. Naming a column insists on counts."""
    if options.get("count_rows") or options.get("column"):
        return False
    evidence = logs.describes_jobs(table, timed)
    numeric = columns.number_columns(table, set(timed))
    if not evidence and numeric:
        sole = len(table.header) == len(timed) + 1 and logs.names_count(table.header[numeric[0]])
        if sole and options.kind == "arrivals":
            return False
        ones, trial = np.ones((len(table.rows), 1)), options.on_trial()
        times = read_times(table, timed, ones, np.arange(len(ones)), trial)
        if not logs.is_irregular(times.seconds):
            return False
    elif not evidence:
        evidence = [index for index in range(len(table.header)) if index != timed[0]]
        if any(all(map(is_missing, table.column(index))) for index in evidence):
            return False
    logs.ask_to_count(table, evidence, options)
    return True


def _events(table: Table, time: int, taken: set[int], options: Options) -> Table:
    """The rows of a log that have a time."""
    for option in ("column", "interval", "duplicates"):
        if options.own(option):
            options.warn(f"The rows of {table.name} are counted, so the {option} was not used.")
    if options.kind == "arrivals" and options.get("node"):
        table = selection.one_node(table, taken, options)
    timeless = [is_missing(cell) for cell in table.column(time)]
    if all(timeless):
        raise InputError(f"{table.name} has no times in its column {table.header[time]!r}.")
    if any(timeless):
        options.warn(
            f"{sum(timeless)} of the rows have no time in {table.header[time]!r} and were not "
            f"counted. The first is in {table.where(timeless.index(True))}."
        )
    return table.keep(row for row, lacks in enumerate(timeless) if not lacks)


def _refuse_prices(table: Table, chosen: list[int], options: Options) -> None:
    name = table.header[chosen[0]]
    insists = options.kind == "prices" or options.get("column") or len(chosen) > 1
    if "price" in words(name) and not insists:
        raise InputError(
            f"{table.name} holds {name!r}, and not {options.kind}. Move it to prices/, or "
            f"insist with {options.how('column', 'NAME')}."
        )


def _values(table: Table, chosen: list[int], options: Options) -> np.ndarray:
    if options.is_open("column"):  # only whether rows agree matters now
        return np.array([columns.pattern(table.column(index)) for index in chosen], dtype=float).T
    values = table.numbers(chosen, options) if table.rows else np.empty((0, 1))
    if np.isnan(values).all():
        raise InputError(f"{table.name} has times but no values. Export it again.")
    if options.kind not in ("prices", "grid") and (negative := (values < 0).any(axis=1)).any():
        raise InputError(
            f"{table.where(int(negative.argmax()))} has a negative value, which {options.kind} "
            "cannot have. Correct it, or leave it empty."
        )
    return values
