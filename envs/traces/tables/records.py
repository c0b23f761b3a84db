"""Finding the lists of records in JSON, however deeply they are nested."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from envs.errors import InputError
from envs.traces.settings import OWN_KINDS, Options
from envs.traces.tables import dates, names
from envs.traces.tables.numbers import is_number

Record = dict[str, Any]
_TOP = "top"  # the path of the outermost list
# Fields that an envelope states once for all of its records.
_SHARED = ("unit", "units", "currency")
_TIME_KEY = re.compile(r"\d{4}-\d\d-\d\d|\d{10,13}$")
_VALUE_NAMES = {
    "prices": "price|lmp|tariff",
    "carbon": "intensity|carbon|co2",
    "grid": "load|demand",
    "caps": "cap|limit",
}


@dataclass
class RecordList:
    """The flat records at one path. They include the labels of the records around them."""

    records: list[Record] = field(default_factory=list)
    own: Record = field(default_factory=dict)  # a sample value of each field that is not inherited

    @property
    def values(self) -> list[str]:
        """Its own fields that hold measurements."""
        return [
            name
            for name, value in self.own.items()
            if is_number(str(value)) and not _is_time(name, value) and not names.is_label(name)
        ]

    @property
    def has_own_times(self) -> bool:
        """Whether its records say when they apply, without the records around them."""
        return any(_is_time(*item) for item in self.own.items())

    @property
    def is_subdaily(self) -> bool:
        """Whether its own times include a time of day."""
        stamps = (
            str(value)
            for item in self.records[:3]
            for name, value in item.items()
            if name in self.own and _is_time(name, value)
        )
        return not all(map(dates.is_midnight, stamps))

    def describe(self) -> str:
        """Its size and its fields, for a message."""
        return f"{len(self.records):,} records with {', '.join(list(self.own)[:8])}"


def read_records(text: str, name: str, options: Options) -> dict[str, RecordList]:
    """Each list of records in a JSON or JSON Lines text, by its path."""
    found: dict[str, RecordList] = {}
    try:
        for path, outer, own in _records(_parse(text), "", {}):
            entry = found.setdefault(path or _TOP, RecordList())
            entry.records.append(outer | own)
            entry.own.update((name, value) for name, value in own.items() if value is not None)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not complete JSON ({error}). Download it again.") from None
    if not found and text.strip() != "[]":
        raise InputError(f"{name} is JSON, but not a list of records. {options.plain_table}")
    return found


def likely_lists(lists: Mapping[str, RecordList], kind: str) -> tuple[list[str], list[str]]:
    """The paths of the lists that could be a time series, and those that are likely the one meant.

    A list is unlikely if it only summarises a list inside it, as a day does its hours, or if it
    only breaks down the records around it, as a fuel mix does a carbon intensity.
    """
    if kind in OWN_KINDS:
        return [], []
    if kind == "sites":
        located = [path for path, found in lists.items() if _has_latitude(found.own)]
        located = [path for path in located if len(lists[path].records) > 1] or located
        return located, located
    usable = [
        path
        for path, found in lists.items()
        if (found.has_own_times if kind == "events" else found.values)
        if any(_is_time(*item) for item in (found.records[0] | found.own).items())
    ]

    def is_inside(inner: str, outer: str) -> bool:
        return inner != outer and (outer == _TOP or inner.startswith(f"{outer}."))

    def names_kind(path: str) -> bool:
        return bool(re.search(_VALUE_NAMES.get(kind, kind), " ".join(lists[path].values).lower()))

    def is_measured(path: str) -> bool:
        found = lists[path]
        has_fractions = any(isinstance(found.own[name], float) for name in found.values)
        return names_kind(path) or (found.is_subdaily and has_fractions)

    unlikely = set()
    for outer, inner in ((a, b) for a in usable for b in usable if is_inside(b, a)):
        if lists[inner].has_own_times and not lists[outer].is_subdaily:
            unlikely.add(outer)
        elif not lists[inner].has_own_times and is_measured(outer) and not names_kind(inner):
            unlikely.add(inner)
    likely = [path for path in usable if path not in unlikely] or usable
    return usable, [path for path in likely if path.split(".")[-1].lower() == kind] or likely


def _is_time(name: str, value: Any) -> bool:
    if value is None or names.names_record_time(name):
        return False
    if is_number(text := str(value)):
        is_unix = len(text) > 9 and (names.names_beginning(name) or "time" in name.lower())
        return is_unix or names.names_time(name) or names.names_period(name)
    return dates.is_stamp(text) or bool(dates.time_of_day(text))


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.splitlines() if line.strip()]


def _records(node: Any, path: str, outer: Record) -> Iterator[tuple[str, Record, Record]]:
    """The path of each record under `node`, the fields that it inherits, and its own fields."""
    if isinstance(node, dict):
        outer = outer | {k: v for k, v in node.items() if k in _SHARED and isinstance(v, str)}
        if rows := _rows_of_lists(node) or _rows_by_key(node):
            yield from ((path, _inherited(outer, row), row) for row in rows)
        else:
            yield from ((path, outer, row) for row in _rows_by_name(node))
            days = {k: v for k, v in node.items() if dates.is_date(v) and not dates.has_clock(v)}
            day = days if len(days) == 1 and _is_time(*next(iter(days.items()))) else {}
            yield from _nested(node, path, outer | day)
    elif isinstance(node, list):
        for item in node:
            if isinstance(item, list) and _is_flat(item):
                row = {f"column {i}" if i > 1 else "time": v for i, v in enumerate(item, 1)}
                yield path, _inherited(outer, row), row
            elif isinstance(item, dict):
                yield from _record(item, path, outer)


def _nested(node: Record, path: str, outer: Record) -> Iterator[tuple[str, Record, Record]]:
    for name, value in node.items():
        yield from _records(value, f"{path}.{name}".lstrip("."), outer)


def _record(item: Record, path: str, outer: Record) -> Iterator[tuple[str, Record, Record]]:
    own = _flatten(item)
    outer = _inherited(outer, own)
    if not any(isinstance(value, dict | list) for value in item.values()):
        yield path, outer, own
        return
    labels = outer | {
        name: value
        for name, value in own.items()
        if (isinstance(value, str) and not is_number(value))
        or _is_time(name, value)
        or names.is_label(name)
    }
    if rows := _rows_of_lists(item):
        yield from ((path, _inherited(labels, row), row) for row in rows)
        return
    yield path, outer, own
    series = {
        name: value
        for name, value in item.items()
        if isinstance(value, list) or (isinstance(value, dict) and _holds_series(value))
    }
    yield from _nested(series, path, labels)
    if any(dates.is_date(value) and not dates.has_clock(value) for value in own.values()):
        for name, day in series.items():  # a day's values, as a bare list
            if _is_flat(day) and len(day) > 22:
                rows = [{"period": number, name: value} for number, value in enumerate(day, 1)]
                yield from ((f"{path}.{name}".lstrip("."), labels, row) for row in rows)


def _inherited(outer: Record, own: Record) -> Record:
    """The fields that a record takes from around it. It needs no other date than its own."""
    dated = [name for name, value in outer.items() if dates.is_date(value)]
    if dated and any(dates.is_date(value) or _TIME_KEY.match(str(value)) for value in own.values()):
        return {name: value for name, value in outer.items() if name not in dated}
    return outer


def _holds_series(node: Record) -> bool:
    return any(
        isinstance(value, list)
        or _TIME_KEY.match(name)
        or (isinstance(value, dict) and _holds_series(value))
        for name, value in node.items()
    )


def _rows_of_lists(node: Record) -> list[Record]:
    """The rows of an object that has a list for each column, or names and lists for its rows."""
    header, data = node.get("columns") or node.get("fields"), node.get("data")
    if _is_flat(header) and isinstance(data, list) and all(map(_is_flat, data)):
        rows = [dict(zip(map(str, header or ()), row, strict=False)) for row in data]
        index = node.get("index") if _is_flat(node.get("index")) else None
        return [{"time": at} | row for at, row in zip(index, rows, strict=False)] if index else rows
    columns = {name: value for name, value in node.items() if value and _is_flat(value)}
    nested = any(isinstance(v, list) and not _is_flat(v) for v in node.values())
    if nested or len(columns) < 2 or len({len(column) for column in columns.values()}) > 1:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _rows_by_key(node: Record) -> list[Record]:
    """The rows of an object whose keys are times, or of one with such an object for each column."""
    if len(node) > 1 and all(map(_TIME_KEY.match, node)):
        cells = (each if isinstance(each, dict) else {"value": each} for each in node.values())
        rows = [{"time": at} | _flatten(each) for at, each in zip(node, cells, strict=True)]
        return rows if any(len(row) > 1 for row in rows) else []
    if not node or not all(isinstance(each, dict) and each for each in node.values()):
        return []
    keys = dict.fromkeys(at for column in node.values() for at in column)
    timed = all(map(_TIME_KEY.match, keys))
    flat = all(_is_flat(list(column.values())) for column in node.values())
    if not flat or not (timed or all(map(str.isdecimal, keys)) or _has_latitude(node)):
        return []
    return [
        ({} if at.isdecimal() and not timed else {"time" if timed else "name": at})
        | {name: column.get(at) for name, column in node.items()}
        for at in keys
    ]


def _rows_by_name(node: Record) -> list[Record]:
    """The rows of an object that has a record under each name, such as the name of a site."""
    rows = {name: _flatten(each) for name, each in node.items() if isinstance(each, dict)}
    if not any(map(_has_latitude, rows.values())):
        common = set.intersection(*map(set, rows.values())) if len(rows) == len(node) > 1 else set()
        if len(common) < 2 or any(map(_holds_series, node.values())):
            return []
    elif any(sum(_has_latitude([name]) for name in row) > 1 for row in rows.values()):
        return []  # the records are one level further down
    label = (
        "id" if any(names.key(name) == "name" for row in rows.values() for name in row) else "name"
    )
    return [{label: name} | row for name, row in rows.items()]


def _has_latitude(fields: Iterable[str]) -> bool:
    return any(re.search(r"(^|[._ ])lat(itude)?$", name, re.IGNORECASE) for name in fields)


def _is_flat(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)


def _flatten(record: Record, prefix: str = "") -> Record:
    flat = {}
    if record.get("type") == "Point" and _is_flat(point := record.get("coordinates")):  # GeoJSON
        return dict(zip(("longitude", "latitude"), point or (), strict=False))
    for name, value in record.items():
        if isinstance(value, dict):
            if not any(map(_TIME_KEY.match, value)):
                flat.update(_flatten(value, f"{prefix}{name}."))
        elif not isinstance(value, list):
            flat[f"{prefix}{name}"] = value
        elif value and all(isinstance(each, str) and not each[:1].isdigit() for each in value):
            flat[f"{prefix}{name}"] = ";".join(value)
    return flat
