"""Reports in which each row begins with a letter for its role, as AEMO's and ISO New England's."""

from dataclasses import replace

from envs.traces.settings import Options
from envs.traces.tables.table import Table, choose_sheet

_HEADERS, _DATA, _NOTES = {"I", "H"}, "D", {"C", "T", "F"}


def untagged(table: Table, options: Options) -> Table:
    """The header and data of a tagged report, without the tags. Other tables stay as they are."""
    tags = table.column(0)
    if not {_DATA} < set(tags) <= {*_HEADERS, _DATA, *_NOTES} or not _HEADERS & set(tags):
        return table
    parts: dict[str, list[int]] = {}
    rows: list[int] = []
    skipped = 4 if "I" in tags else 1  # AEMO repeats the table's name and version in each row
    for index, tag in enumerate(tags):
        if tag == "I":
            rows = parts.setdefault(" ".join(table.rows[index][1:3]), rows[:0])
        elif tag == "H" and not parts:
            rows = parts.setdefault("", [])
        if tag not in _NOTES:
            rows.append(index)
    part = choose_sheet(table.name, {title: table.keep(at) for title, at in parts.items()}, options)
    return replace(part, rows=[row[skipped:] or [""] for row in part.rows])
