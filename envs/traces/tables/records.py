"""Finding the records in JSON, however deep its envelope."""

import json
import re
from collections.abc import Iterator
from typing import Any

from envs.errors import InputError

Record = dict[str, Any]
# What an envelope says once and holds for each of its records.
_SHARED = ("unit", "units", "currency")
_TIME_KEY = re.compile(r"\d{4}-\d\d-\d\d|\d{10,13}$")


def read_records(text: str, name: str) -> dict[str, list[Record]]:
    """Each list of flat records in a JSON or JSON Lines text, by its path in the envelope."""
    found: dict[str, list[Record]] = {}
    try:
        for path, record in _records(_parse(text), "", {}):
            found.setdefault(path, []).append(record)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not whole JSON ({error}). Download it again.") from None
    if not found and text.strip() != "[]":
        raise InputError(
            f'{name} is JSON, but not a list of records such as {{"time": ..., "value": ...}}. '
            "Save it in that form, or as CSV."
        )
    return found


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.splitlines() if line.strip()]


def _records(node: Any, path: str, outer: Record) -> Iterator[tuple[str, Record]]:
    if isinstance(node, dict):
        outer = outer | {k: v for k, v in node.items() if k in _SHARED and isinstance(v, str)}
        if rows := _rows_of_lists(node) or _rows_by_key(node):
            yield from ((path, outer | row) for row in rows)
            return
        for field, value in node.items():
            yield from _records(value, f"{path}.{field}".lstrip("."), outer)
    elif isinstance(node, list):
        for item in node:
            if isinstance(item, list) and _is_flat(item):
                yield path, {f"column {i}" if i > 1 else "time": v for i, v in enumerate(item, 1)}
            elif isinstance(item, dict):
                own = _flatten(item)
                # A record that holds a series lends it its labels, such as the name of an area.
                labels = {field: value for field, value in own.items() if isinstance(value, str)}
                inner = [] if _is_observation(own) else list(_records(item, path, outer | labels))
                yield from inner or [(path, outer | own)]


def _is_observation(record: Record) -> bool:
    """Whether a record has a date and a fraction of its own, so that its lists are details."""
    values = record.values()
    dated = any(isinstance(v, str) and v[:4].isdigit() and v[4:5] == "-" for v in values)
    return dated and any(isinstance(value, float) for value in values)


def _rows_of_lists(node: Record) -> list[Record]:
    """The rows of an object that has a list for each column, or names and lists for its rows."""
    names, data = node.get("columns") or node.get("fields"), node.get("data")
    if _is_flat(names) and isinstance(data, list) and all(map(_is_flat, data)):
        rows = [dict(zip(map(str, names or ()), row, strict=False)) for row in data]
        index = node.get("index") if _is_flat(node.get("index")) else None
        return [{"time": at} | row for at, row in zip(index, rows, strict=False)] if index else rows
    columns = {field: value for field, value in node.items() if value and _is_flat(value)}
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
    if not flat or not (timed or all(map(str.isdecimal, keys))):
        return []
    return [
        ({"time": at} if timed else {}) | {name: column.get(at) for name, column in node.items()}
        for at in keys
    ]


def _is_flat(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)


def _flatten(record: Record, prefix: str = "") -> Record:
    flat = {}
    for field, value in record.items():
        if isinstance(value, dict):
            flat.update(_flatten(value, f"{prefix}{field}."))
        elif not isinstance(value, list):
            flat[f"{prefix}{field}"] = value
    return flat
