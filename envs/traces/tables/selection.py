"""Choosing the rows of one series from a table that interleaves several."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import HOUR
from envs.traces.settings import EVENT_KINDS, Options, conditions
from envs.traces.tables import names
from envs.traces.tables.columns import listing, named_columns, pattern
from envs.traces.tables.names import key, words
from envs.traces.tables.numbers import is_number
from envs.traces.tables.table import RawTable

_CANCELLED = re.compile("cancell?ed|withdrawn", re.IGNORECASE)
_SHOWN = 10
_STEADY = 0.9  # the share of a series' rows that have another an hour or two later


def where(table: RawTable, options: Options) -> RawTable:
    """The rows that meet the user's conditions. Several values for one column are alternatives."""
    if table.form.current and (current := table.find(table.form.current)) is not None:
        cells = table.column(current)
        if superseded := [row for row, cell in enumerate(cells) if cell.lower() == "false"]:
            options.note(f"Left out as superseded: {table.places(superseded)}.")
        table = table.keep(row for row, cell in enumerate(cells) if cell.lower() != "false")
    everything = range(len(table.header))
    wanted: dict[int, list[str]] = {}
    for name, value in conditions(options.get("where") or ""):
        if len(found := named_columns(table.header, name, everything)) == 1:
            wanted.setdefault(found[0], []).append(value)
            continue
        options.ask(
            "where",
            f"{table.name} has {'several columns' if found else 'no column'} called {name!r}. It "
            f"has {listing(table, everything)}. Correct {options.how('where', f'{name}={value}')}.",
        )
    for index, values in wanted.items():
        cells = table.column(index)
        matching = {value: _matching(set(cells), value) for value in values}
        for value in (value for value in values if not matching[value]):
            condition = f"{table.header[index]}={value}"
            options.ask(
                "where",
                f"{table.name} has no row with {condition}"
                f"{' that meets the other conditions' if len(wanted) > 1 else ''}. That column "
                f"has {_some(cells)}. Correct {options.how('where', condition)}.",
            )
        if kept := set().union(*matching.values()):
            table = table.keep(row for row, cell in enumerate(cells) if cell in kept)
    if options.kind in EVENT_KINDS:
        _warn_of_cancelled(table, [i for i in everything if i not in wanted], options)
    return table


def filtered_columns(table: RawTable, options: Options) -> list[int]:
    """The columns that the user's conditions refer to."""
    return [
        index
        for name, _ in conditions(options.get("where") or "")
        for index in named_columns(table.header, name, range(len(table.header)))
    ]


def _warn_of_cancelled(table: RawTable, unfiltered: list[int], options: Options) -> None:
    for index in unfiltered:
        cells, name = table.column(index), table.header[index]
        if rows := [row for row, cell in enumerate(cells) if _CANCELLED.fullmatch(cell)]:
            options.warn(
                f"Marked as {cells[rows[0]]!r}, but used like the other events: "
                f"{table.places(rows)}. Choose the rows to read with "
                f"{options.how('where', f'{name}=VALUE')}."
            )


def one_node(table: RawTable, not_labels: set[int], options: Options) -> RawTable:
    """The rows of the node that the user chose, or all rows if they are of one node."""
    labels = {i: table.column(i) for i in range(len(table.header)) if i not in not_labels}
    nodes = [i for i in labels if _holds_nodes(table.header[i], labels[i])]
    nodes.sort(key=lambda i: ("name" not in words(table.header[i]), len(table.header[i])))
    if wanted := options.get("node"):
        for index in [*nodes, *labels]:
            if matching := _matching(set(labels[index]), wanted):
                return table.keep(row for row, cell in enumerate(labels[index]) if cell in matching)
    for index in nodes:
        cells, name = labels[index], table.header[index]
        found = set(cells) - {""}
        if len(found) > 1 or (found and wanted):
            options.ask(
                "node",
                f"{table.name} has {f'no node {wanted!r}' if wanted else 'several nodes'}. Its "
                f"column {name!r} has {_some(cells)}. Choose one with "
                f"{options.how('node', 'NAME')}, or with {options.how('where', f'{name}=VALUE')}.",
            )
            first = min(found)
            guess = table.keep(row for row, cell in enumerate(cells) if cell == first)
            return replace(guess, unchosen=(name,))
    if wanted:
        options.ask(
            "node", f"{table.name} has no node {wanted!r}. Leave out {options.how('node', wanted)}."
        )
    return table


def require_one_series(
    table: RawTable, times: np.ndarray, values: np.ndarray, not_labels: set[int], options: Options
) -> None:
    """If one of the `times` has several values, ask for a filter on the columns that differ."""
    _, firsts, groups, sizes = np.unique(
        times, return_index=True, return_inverse=True, return_counts=True
    )
    agree = np.isclose(values, values[firsts[groups]], rtol=1e-9, atol=0, equal_nan=True)
    rows = np.flatnonzero(np.isin(groups, groups[~agree.all(axis=1)]))
    if not len(rows):
        return
    differing = []
    for index in (i for i in range(len(table.header)) if i not in not_labels):
        cells = table.column(index)
        if all(cells[row] == cells[firsts[groups[row]]] for row in rows):
            continue
        distinct = set(cells) - {""}
        if words(table.header[index])[-1:] == ["position"] and all(map(str.isdecimal, distinct)):
            raise InputError(
                f"{table.name} numbers its rows within longer periods, in {table.header[index]!r}. "
                f"No option can give each row its time. {options.plain_table}"
            )
        # Numbers that name something recur at every time, and measurements do not.
        recur = all(map(str.isdecimal, distinct)) and len(distinct) <= sizes.max() < len(rows)
        if recur or names.is_label(table.header[index]) or not any(map(is_number, distinct)):
            differing.append(index)
    alike: dict[tuple[int, ...], list[int]] = {}
    for index in sorted(differing, key=lambda i: is_number(table.column(i)[0])):
        alike.setdefault(pattern(table.column(index)), []).append(index)
    if not alike:
        return
    described = "; ".join(
        f"{table.header[first]!r} ({_some(table.column(first))})"
        + (f", and with it {listing(table, same)}" if same else "")
        for first, *same in alike.values()
    )
    open_columns = [*table.unchosen, *(table.header[first] for first, *_ in alike.values())]
    given = _other_conditions(open_columns, options)
    needed = [f"{name}=VALUE" for name in open_columns]
    problem = f"{table.name} has several rows for one time, which differ in {described}."
    choose = f"Choose the rows to read with {options.how('where', *given, *needed)}."
    if (rule := options.get("duplicates")) is None:
        options.ask(
            "where",
            f"{problem} {choose} Only if they are versions or parts of one value, use "
            f"{options.how('duplicates', 'RULE')}: first, last, mean or sum.",
        )
    elif rule != "sum":
        options.warn(f"{problem} The {rule} of them was taken, as you set. {choose}")


def warn_of_alternating_series(
    table: RawTable, times: np.ndarray, not_labels: set[int], options: Options
) -> None:
    """Warn if a column separates series whose rows alternate, and so never share a time."""
    times, firsts = np.unique(times, return_index=True)
    confirmed = {pattern(table.column(index)) for index in filtered_columns(table, options)}
    for index in (i for i in range(len(table.header)) if i not in not_labels):
        cells, name = table.column(index), table.header[index]
        distinct = set(cells)
        if not 1 < len(distinct) <= len(times) / 2 or (labels := pattern(cells)) in confirmed:
            continue
        is_code = all(map(str.isdecimal, distinct)) and len(distinct) <= _SHOWN
        is_name = names.is_label(name) or not any(map(is_number, distinct))
        if not (is_code or is_name) or names.names_period(name):
            continue
        if any(_take_turns(times, np.array(labels)[firsts], span) for span in (HOUR, 2 * HOUR)):
            needed = [*_other_conditions([name], options), f"{name}=VALUE"]
            options.warn(
                f"{table.name} seems to hold several series whose rows alternate: they differ in "
                f"{name!r} ({_some(cells)}). They were read as one series. Choose the rows to "
                f"read with {options.how('where', *needed)}, or list every value to confirm."
            )
            return


def _take_turns(times: np.ndarray, labels: np.ndarray, span: int) -> bool:
    """Whether some label recurs every `span`, and usually shares that span with another label.

    A flag on scattered rows does not recur, and one that rarely changes shares few spans.
    """
    _, starts, stretch = np.unique(
        (times - times[0]) // span, return_index=True, return_inverse=True
    )
    mixed = np.minimum.reduceat(labels, starts) != np.maximum.reduceat(labels, starts)
    for label in np.argsort(-np.bincount(labels), kind="stable")[:_SHOWN]:
        own, stretches = times[labels == label], np.unique(stretch[labels == label])
        if len(stretches) < 3 or own[-1] - own[0] < span:
            continue
        steady = np.isin(own[own + span <= own[-1]] + span, own).mean() >= _STEADY
        if steady and mixed[stretches].mean() >= 0.5:
            return True
    return False


def _other_conditions(columns: Sequence[str], options: Options) -> list[str]:
    """The user's conditions, except those on these `columns`."""
    return [
        f"{name}={value}"
        for name, value in conditions(options.get("where") or "")
        if key(name) not in map(key, columns)
    ]


def _matching(cells: set[str], wanted: str) -> set[str]:
    """The cells that spell `wanted`. Punctuation counts in a number: 1.5 is not 15."""
    if is_number(wanted):
        return {cell for cell in cells if _plain_number(cell) == _plain_number(wanted)}
    folded = {cell for cell in cells if cell.casefold() == wanted.casefold()}
    return folded or {cell for cell in cells if key(cell) == key(wanted) != ""}


def _plain_number(cell: str) -> str:
    return cell.removesuffix(".0").lstrip("0") if cell else " "


def _some(cells: Sequence[str]) -> str:
    found = sorted(set(cells) - {""})
    more = f", ... ({len(found):,} in all)" if len(found) > _SHOWN else ""
    return ", ".join(found[:_SHOWN]) + more or "only empty cells"


def _holds_nodes(name: str, cells: list[str]) -> bool:
    """Whether a column says which node a row is of. `zone_a` with numbers holds a node's values."""
    if not names.names_node(name):
        return False
    return names.is_label(name) or "name" in words(name) or not any(map(is_number, cells[:20]))
