"""Reading one table as rows of a time and its values."""

import re
from dataclasses import dataclass, replace

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import HOUR
from envs.traces.settings import COUNTED_KINDS, METER_KINDS, PER_EDGE_KINDS, Options
from envs.traces.tables import columns, dates, intervals, logs, selection, stated_zones, units
from envs.traces.tables.interval_columns import find_time_columns, ignores_ends
from envs.traces.tables.names import is_label, words
from envs.traces.tables.numbers import is_missing
from envs.traces.tables.table import RawTable
from envs.traces.tables.times import Times

_REDUCTION = re.compile(
    r"redu[ckz]|réduc|curtail|shed|saving|saved|relief|turn ?down|decrease|effac|abschalt"
    r"|\b(?:cut|drop|procured|delivered|dispatched|required|flex\w*|response|dr|dfs)\b"
)
_LIMIT = re.compile(
    r"\b(?:caps?|limit\w*|ceiling|allow\w*|budget|firm|reduced to)\b"
    r"|\bmax(?!.*(?:reduction|shed|curtail|saving))"
)
_UNIT_SUFFIX = re.compile(r"[ _]*[\[(]?(?<![a-z])(?:[kmg] ?)?w ?h?[\])]?$", re.IGNORECASE)


@dataclass(frozen=True)
class Rows:
    """The rows of one table that have a value."""

    table: RawTable
    times: Times
    ends: np.ndarray | None  # (rows,) on the scale of `times.seconds`, if the table gives them
    values: np.ndarray  # (rows, columns); ones in a log
    unit: str
    columns: tuple[str, ...]  # the edges, if each has a column
    edges: list[str] | None  # each row's edge, if a column names it
    edge_order: tuple[str, ...]  # those edges as they first appear, even in a row without a value


def read_rows(table: RawTable, options: Options) -> Rows:
    """Read a table of data rows. Ambiguities are asked through `options`, and guessed meanwhile."""
    table = selection.where(table, options)
    if options.kind in COUNTED_KINDS and logs.is_undeclared_log(table, options):
        options = options.with_values(count_rows=True)
    table, timed = find_time_columns(table, options)
    taken = {*timed.all, *stated_zones.clock_columns(table)}
    per_edge = options.kind in PER_EDGE_KINDS
    label = columns.edge_label(table, [*timed.starts, *timed.ends], options) if per_edge else None
    taken |= set() if label is None else {label}
    by_column = per_edge and label is None and not options.get("count_rows")

    if options.get("count_rows"):
        chosen, table = [], _events(table, timed.starts[0], taken, options)
        values = np.ones((len(table.rows), 1))
    else:
        if by_column and not options.get("column"):
            chosen = columns.edge_columns(table, taken)
        else:
            chosen = columns.value_columns(table, taken, options)
        if options.kind == "caps":
            _refuse_reductions(table, chosen, options)
        if not per_edge:
            _refuse_prices(table, chosen, options)
            table = selection.one_node(table, {*taken, *chosen}, options)
        values = _values(table, chosen, options)

    edges = None if label is None else table.column(label)
    series = np.array(columns.pattern(edges or [""] * len(table.rows)))
    factor, unit = _unit(table, chosen, options, by_column=by_column)
    times, ends = intervals.read_spans(table, timed, values, series, options)
    if options.kind in ("prices", "carbon") and not times.dated:
        raise InputError(
            f"{table.name} has no dates, which {options.kind} need. {options.plain_table}"
        )
    if options.kind == "caps" and ends is None and times.dated and not ignores_ends(options):
        _check_hourly_caps(table, times, {*taken, *chosen}, options)
    empty = np.isnan(values).all(axis=1)
    if empty.any():
        options.note(
            f"Left out for having no value: {table.places(np.flatnonzero(empty).tolist())}."
        )
    kept = np.flatnonzero(~empty & ~np.array(times.padding))
    table = table.keep(kept)
    if not options.get("count_rows"):
        # While the column is open, any of the candidates may be what tells the rows apart.
        known = taken if options.is_open("column") else {*taken, *chosen}
        instants = (times.seconds + series * 2**33)[kept]
        selection.require_one_series(table, instants, values[kept], known, options)
        if options.kind in ("prices", "grid", "carbon"):
            selection.warn_of_alternating_series(table, instants, known, options)
    names = [table.header[index] for index in chosen] if by_column else []
    if options.kind in METER_KINDS:
        names = [_UNIT_SUFFIX.sub("", name) or name for name in names]
    return Rows(
        table=table,
        times=replace(times, seconds=times.seconds[kept], offsets=times.offsets[kept]),
        ends=None if ends is None else ends[kept],
        values=values[kept] * factor,
        unit=unit,
        columns=tuple(names),
        edges=edges and [edges[row] for row in kept],
        edge_order=tuple(dict.fromkeys(edges or ())),
    )


def _unit(
    table: RawTable, chosen: list[int], options: Options, *, by_column: bool
) -> tuple[np.ndarray | float, str]:
    """The factor of each chosen column to the kind's own unit, and that unit."""
    if options.kind not in units.EXAMPLES:
        return 1.0, ""
    if not by_column:
        return units.read_unit(table, chosen, options)
    factors, found = zip(*(units.read_unit(table, [i], options) for i in chosen), strict=True)
    if len(set(found)) > 1:
        raise InputError(f"{table.name} mixes power and energy. Give all columns in kW, or in kWh.")
    return np.array(factors), found[0]


def _events(table: RawTable, time: int, taken: set[int], options: Options) -> RawTable:
    """The rows of a log that have a time."""
    for option in ("column", "interval", "duplicates", "end_column"):
        if options.own(option):
            options.warn(f"The rows of {table.name} are counted, so the {option} was not used.")
    if options.kind == "arrivals" and options.get("node"):
        table = selection.one_node(table, taken, options)
    timeless = [is_missing(cell) for cell in table.column(time)]
    if all(timeless):
        raise InputError(f"{table.name} has no times in its column {table.header[time]!r}.")
    if any(timeless):
        options.warn(
            f"{'1 row has' if sum(timeless) == 1 else f'{sum(timeless):,} rows have'} no time in "
            f"{table.header[time]!r}, and could not be counted. The first is "
            f"{table.where(timeless.index(True))}."
        )
    return table.keep(row for row, lacks in enumerate(timeless) if not lacks)


def _refuse_prices(table: RawTable, chosen: list[int], options: Options) -> None:
    name = table.header[chosen[0]]
    insists = options.kind == "prices" or options.get("column") or len(chosen) > 1
    if "price" in words(name) and not insists:
        raise InputError(
            f"{table.name} holds {name!r}, and not {options.kind}. Move it to prices/, or "
            f"insist with {options.how('column', 'NAME')}."
        )


def _refuse_reductions(table: RawTable, chosen: list[int], options: Options) -> None:
    """Refuse columns that are not caps. Programmes usually publish the load to be shed."""
    names = [" ".join(words(table.header[index])) for index in chosen]
    if all(_REDUCTION.search(name) and not _LIMIT.search(name) for name in names):
        raise InputError(
            f"{table.name} holds {columns.listing(table, chosen)}, which are reductions and not "
            "caps. A cap is the most energy that may be used. Subtract the reductions from a "
            "baseline and call the column 'cap (kW)', or put the file in events/ with a column "
            "'reduction (%)'."
        )
    if all("%" in table.header[index] for index in chosen):
        raise InputError(
            f"{table.name} gives {columns.listing(table, chosen)} as a percentage, but caps/ needs "
            "kW or kWh. Put the file in events/, with a column 'reduction (%)' that says how far "
            "below the baseline each cap is."
        )
    name = _UNIT_SUFFIX.sub("", names[0])
    if (
        len(names) == 1
        and name not in ("", "value", "values by time of day")
        and not (_LIMIT.search(name) or options.get("column"))
    ):
        options.warn(
            f"{table.name}: {columns.listing(table, chosen)} was read as the most that may be "
            "used, and not as a reduction. To confirm this, call the column 'cap'."
        )


def _check_hourly_caps(table: RawTable, times: Times, known: set[int], options: Options) -> None:
    """Check caps that have no ends, in case the hours of their events were not understood.

    In other series this would leave gaps, which are reported, but caps may skip hours.
    """
    first = table.column(times.columns[0])
    if not times.columns[1:] and all(map(dates.is_bare_date, first)):
        raise InputError(
            f"{table.name} has dates, but no times of day that can be read, so it does not say "
            f"when each cap applies. {options.plain_table}"
        )
    unread = [
        index
        for index, name in enumerate(table.header)
        if index not in known and not is_label(name) and table.sample(index)[:1].isdigit()
    ]
    if unread and (np.diff(np.unique(times.seconds)) > HOUR).all():
        options.warn(
            f"{table.name} gives no end or duration that was recognised, so each cap lasts one "
            f"hour. If one of {columns.listing(table, unread)} gives it, name that column with "
            f"{options.how('end_column', 'NAME')}. Otherwise, confirm with the name none."
        )


def _values(table: RawTable, chosen: list[int], options: Options) -> np.ndarray:
    if options.is_open("column"):  # only whether rows agree matters now
        return np.array([columns.pattern(table.column(index)) for index in chosen], dtype=float).T
    values = table.numbers(chosen, options) if table.rows else np.empty((0, 1))
    if np.isnan(values).all():
        raise InputError(f"{table.name} has times but no values. Export it again.")
    if options.kind == "solar" and (negative := np.nansum(values, axis=0) < 0).any():
        options.warn(
            f"{table.name}: {table.header[chosen[negative.argmax()]]!r} is negative on average, so "
            "it adds to the load. Write solar generation as a positive number."
        )
    if (
        options.kind not in ("prices", "grid", *METER_KINDS)
        and (negative := (values < 0).any(axis=1)).any()
    ):
        raise InputError(
            f"{table.where(int(negative.argmax()))} has a negative value, which {options.kind} "
            "cannot have. Correct it, or leave it empty."
        )
    return values
