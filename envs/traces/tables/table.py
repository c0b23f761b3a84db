"""Reading any supported source into rows of text, so that all sources get the same checks.

The sources are delimited text, JSON, Excel workbooks, Parquet and pandas objects.
"""

import csv
import hashlib
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np

from envs.errors import InputError, require_extra, unknown_name
from envs.text import check_size, decode, read_bytes
from envs.traces.publishers.forms import ExportFormat
from envs.traces.settings import Options
from envs.traces.tables.dates import is_stamp
from envs.traces.tables.names import key
from envs.traces.tables.numbers import EITHER_WAY, is_missing, is_number, read_numbers
from envs.traces.tables.records import likely_lists, read_records

if TYPE_CHECKING:
    import pandas as pd

MAX_CELLS = 30_000_000

# In order of preference: a comma also splits the decimals of a file with semicolons.
_SEPARATORS = "\t;|,"
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")
_NOT_DATA = re.compile(r"\.|~\$|readme|licen|notice|.*\.(md|pdf|png|html?|xsd)$", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|average|mean|min|max)\b", re.IGNORECASE)


@dataclass(frozen=True)
class RawTable:
    """A table of trimmed text cells, without blank rows and comments."""

    name: str
    rows: list[list[str]]
    lines: list[int]  # where each row is in the file
    separator: str = ","
    header: tuple[str, ...] = ()
    titles: str = ""  # what stands above the header
    time_column: int | None = None  # if the user chose it
    unchosen: tuple[str, ...] = ()  # columns whose filter the user has yet to choose
    form: ExportFormat = field(default_factory=ExportFormat)
    row_word: str = "line"  # what `lines` counts
    files: list[str] | None = None  # each row's file, if the table was joined from several

    def where(self, row: int) -> str:
        """The place of a row, for a message."""
        return f"{self.files[row] if self.files else self.name}, {self.row_word} {self.lines[row]}"

    def places(self, rows: Sequence[int]) -> str:
        """The number of some rows and the place of the first, for a message."""
        count = "1 row (" if len(rows) == 1 else f"{len(rows):,} rows (the first is "
        return f"{count}{self.where(rows[0])})"

    def sample(self, index: int) -> str:
        """The first cell of a column that has a value, or an empty string."""
        cells = (row[index] for row in self.rows if index < len(row))
        return next((cell for cell in cells if not is_missing(cell)), "")

    def column(self, index: int) -> list[str]:
        """A column's cells. A row that ends early has empty ones."""
        return [row[index] if index < len(row) else "" for row in self.rows]

    def keep(self, rows: Iterable[int], header: Sequence[str] | None = None) -> "RawTable":
        """A table of only these rows. With `header`, also check that every row fits it."""
        kept = list(rows)
        table = replace(
            self,
            rows=[self.rows[row] for row in kept],
            lines=[self.lines[row] for row in kept],
            files=self.files and [self.files[row] for row in kept],
            header=self.header if header is None else tuple(header),
        )
        for index, row in enumerate(table.rows if header else ()):
            if any(row[len(table.header) :]):
                raise InputError(
                    f"{table.where(index)} has {len(row)} cells, but the header has "
                    f"{len(table.header)}. If numbers have decimal commas, quote them or separate "
                    "the columns with semicolons."
                )
        return table

    def numbers(
        self, columns: Sequence[int], options: Options, *, small: bool = False
    ) -> np.ndarray:
        """(rows, columns) floats, NaN where a value is missing. `small` ones are below 1,000."""
        cells = [self.column(index) for index in columns]
        distinct = set().union(*cells)

        def describe(cell: str) -> str:
            row, index = min((c.index(cell), i) for i, c in enumerate(cells) if cell in c)
            name = f" in column {self.header[columns[index]]!r}" if self.header else ""
            return f"{self.where(row)}: {cell[:60]!r}{name}"

        nearby = (cell for row in self.rows[:1000] for cell in row)
        values = read_numbers(distinct, describe, nearby, self.separator, options, small=small)
        return np.array([[values[cell] for cell in column] for column in cells]).T

    def find(self, *names: str) -> int | None:
        """The column with the first of these names, ignoring case and punctuation."""
        keys = [key(name) for name in self.header]
        return next((keys.index(name) for name in names if name in keys), None)


@dataclass(frozen=True, eq=False)
class PandasSource:
    """A pandas Series or DataFrame that is read in place of a file. Messages call it `name`."""

    name: str
    data: "pd.Series | pd.DataFrame"

    def sha256(self) -> str:
        """A checksum of the labels and values."""
        return hashlib.sha256(repr(_read_pandas(self.data, self.name).rows).encode()).hexdigest()


TableSource = Path | PandasSource


def join_tables(tables: Sequence[RawTable]) -> list[RawTable]:
    """Concatenate the tables that have the same columns, in any order, as if they were one file."""
    groups: dict[tuple[object, ...], list[RawTable]] = {}
    for table in tables:
        names = [name.casefold() for name in table.header]
        columns = sorted(names) if len(set(names)) == len(names) else names
        groups.setdefault((*columns, table.separator, repr(table.form)), []).append(table)
    return [_concatenated(group) if group[1:] else group[0] for group in groups.values()]


def _concatenated(tables: Sequence[RawTable]) -> RawTable:
    head, rows = tables[0], []
    wanted = [name.casefold() for name in head.header]
    for table in tables:
        names = [name.casefold() for name in table.header]
        if names == wanted:
            rows += table.rows
        else:
            rows += map(list, zip(*(table.column(names.index(n)) for n in wanted), strict=True))
    return replace(
        head,
        name=joint_name(tables),
        rows=rows,
        lines=[line for table in tables for line in table.lines],
        files=[table.name for table in tables for _ in table.rows],
    )


def joint_name(sources: Sequence[RawTable | TableSource]) -> str:
    """One name for several files, for a message."""
    return sources[0].name + (f" (with {len(sources) - 1} more)" if sources[1:] else "")


def is_summary(row: Sequence[str]) -> bool:
    """Whether a row holds totals or means of the rows above it."""
    return any(_SUMMARY.match(cell) for cell in row[:4])


def is_note(row: Sequence[str]) -> bool:
    """Whether a row is a single cell of text, such as a footnote."""
    return sum(map(bool, row)) == 1 and not is_number(max(row))


def read_table(source: TableSource, options: Options) -> RawTable:
    """Read a source of any supported format. A file's content decides its format, not its name."""
    if isinstance(source, PandasSource):
        table = _read_pandas(source.data, source.name)
        if not table.rows[1:] and options.kind != "events":  # an empty list means no events
            raise InputError(f"{source.name} is empty. Give it some rows, or leave it out.")
        return table
    content, name = read_bytes(source), source.name
    if content.startswith(b"PK\x03\x04"):
        content = _unzipped(content, name)
    if content.startswith(b"PAR1"):
        return _read_parquet(content, name)
    if content.startswith(b"PK\x03\x04"):
        table = _read_workbook(content, name, options)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    else:
        text = decode(content, name, options.get("encoding"), options.how("encoding", "NAME"))
        opening = text[:1000].lstrip()
        if opening.startswith("<"):
            raise InputError(f"{name} is a web page or XML. {options.plain_table}")
        is_json = re.match(r'\[\s*[\[{\]]|\{\s*["}]', opening)
        table = _read_json(text, name, options) if is_json else _read_delimited(text, name)
    # Excel, expecting another separator, puts each whole line in one cell and saves it so.
    if table.row_word == "line" and all(row[0] and not any(row[1:]) for row in table.rows):
        table = _read_delimited("\n".join(row[0] for row in table.rows), name)
    if not table.rows:
        raise InputError(f"{name} is empty. Export it again, or remove it.")
    return table


def _check_cells(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{name} has more than {MAX_CELLS:,} cells, which is the limit. "
            "Keep only the rows and columns that you need."
        )


def _tidy(
    name: str, numbered: Iterable[tuple[int, Sequence[str]]], separator: str = ","
) -> RawTable:
    rows, lines, size = [], [], 0
    for line, cells in numbered:
        size += len(cells) + 1
        _check_cells(name, size)
        row = list(map(str.strip, cells))
        # A lone "#" heads a column of row numbers, and "#N/A" is a missing value.
        if any(row) and not (row[0].startswith("#") and not any(row[1:])):
            rows.append(row)
            lines.append(line)
    return RawTable(name, rows, lines, separator)


def _read_delimited(text: str, name: str) -> RawTable:
    text = _plain(text)
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):  # Excel's hint
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        table = _tidy(name, ((reader.line_num, row) for row in reader), separator)
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num} is not CSV ({error}). Look for an unclosed quote."
        ) from None
    for index in range(1, len(table.rows) if '"' in text else 0):
        runs_on = table.lines[index] - table.lines[index - 1] > 2 and any(
            cell.count("\n") > 1 and cell.count(separator) > 1 for cell in table.rows[index]
        )
        if runs_on and any(map(is_number, table.rows[index - 1])):
            raise InputError(
                f"A quote after {table.where(index - 1)} is not closed on its line, and would "
                "hide the rows that follow. Remove or close it."
            )
    return table


def _plain(text: str) -> str:
    """Text without invisible characters, no-break spaces and full-width digits."""
    return text if text.isascii() else unicodedata.normalize("NFKC", _INVISIBLE.sub("", text))


def _find_separator(text: str) -> str:
    """The separator that cuts numbers or dates out of the most lines."""
    sample = [line[:2000] for line in text[:1_000_000].split("\n", 300)[:300]]

    def lines_split(separator: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator), []) for line in sample)
        return sum(len(row) > 1 and any(map(_is_datum, map(str.strip, row))) for row in rows)

    scores = {separator: lines_split(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    return next(s for s in _SEPARATORS if scores[s] * 2 >= best) if best else ","


def _is_datum(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _read_json(text: str, name: str, options: Options) -> RawTable:
    lists = read_records(text, name, options)
    if not lists:
        return RawTable(name, [], [])
    tables = {}
    for path, found in lists.items():
        header = list(dict.fromkeys(column for record in found.records for column in record))
        rows = ([_text(record.get(column)) for column in header] for record in found.records)
        tables[path] = replace(_tidy(name, enumerate([header, *rows])), row_word="record")
    if named := [path for path in tables if key(path) == key(options.get("sheet") or "")]:
        return tables[named[0]]
    usable, likely = likely_lists(lists, options.kind)
    if not usable:
        return choose_sheet(name, tables, options)
    choose = options.how("sheet", "PATH")
    if len(likely) > 1 or (options.own("sheet") and len(usable) > 1):
        listed = "".join(f"\n  {path}: {lists[path].describe()}" for path in likely)
        raise InputError(
            f"{name} has several lists of records. Choose one by its path with {choose}:{listed}"
        )
    if others := [path for path in usable if path not in likely]:
        options.warn(
            f"{name}: read the list {likely[0]} ({lists[likely[0]].describe()}), and not "
            f"{' or '.join(others)}. To choose a list by its path, use {choose}."
        )
    return tables[likely[0]]


def _read_parquet(content: bytes, name: str) -> RawTable:
    require_extra("parquet", f"Reading the Parquet file {name}", "pyarrow")
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        _check_cells(name, file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas()
    except (pa.ArrowException, OSError):
        raise InputError(f"{name} is a damaged or incomplete Parquet file. Get it again.") from None
    return _read_pandas(frame, name)


def _read_pandas(data: "pd.Series | pd.DataFrame", name: str) -> RawTable:
    """The index and the columns as text. An index that only numbers the rows is left out."""
    import pandas as pd

    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"{name} is a {type(data).__name__}. Give a pandas Series or DataFrame.")
    _check_cells(name, data.size)
    levels = [data.index.get_level_values(level) for level in range(data.index.nlevels)]
    labelled: list[tuple[Any, Any]] = [
        (level.name or ("time" if level.dtype.kind in "Mm" else "name"), level)
        for level in levels
        if level.name or level.dtype.kind not in "iu"
    ]
    columns = []
    for label, values in [*labelled, *data.items()]:
        title = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        parts = {title: values.array}
        if isinstance(values.dtype, pd.IntervalDtype):
            parts = {"start": values.array.left, "end": values.array.right}
        elif isinstance(values.dtype, pd.PeriodDtype):
            parts = {"start": values.array.start_time, "end": (values.array + 1).start_time}
        elif values.dtype.kind == "m":
            parts = {f"{title} (seconds)": values.array.total_seconds()}
        for header, part in parts.items():
            cells = zip(part.tolist(), pd.isna(part), strict=True)
            columns.append([_plain(header), *("" if gap else _exact(cell) for cell, gap in cells)])
    return replace(_tidy(name, enumerate(zip(*columns, strict=True))), row_word="row")


def _exact(value: object) -> str:
    return value.isoformat() if isinstance(value, datetime) else _text(value)


def _unzipped(content: bytes, name: str) -> bytes:
    """The one table in a zip archive. A workbook, which is an archive too, stays as it is."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if any(member.startswith("xl/") for member in archive.namelist()):
                return content
            if "mimetype" in archive.namelist():
                raise InputError(f"{name} is an OpenDocument file. Save it as .xlsx or CSV.")
            members = [
                member
                for member in archive.infolist()
                if not member.is_dir() and not _NOT_DATA.match(PurePosixPath(member.filename).name)
            ]
            if len(members) != 1:
                listed = ", ".join(member.filename for member in members[:5])
                raise InputError(
                    f"{name} is a zip archive of {len(members)} tables"
                    f"{f' ({listed})' if 0 < len(members) <= 5 else ''}, and one is needed. Unpack "
                    "those that belong together into the folder, whose files are joined."
                )
            check_size(name, members[0].file_size)
            return archive.read(members[0])
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError):
        raise _unreadable_archive(name) from None


def _unreadable_archive(name: str) -> InputError:
    return InputError(
        f"{name} is not a readable .xlsx workbook or zip archive of a table. Get or save it "
        "again, without a password."
    )


def _read_workbook(content: bytes, name: str, options: Options) -> RawTable:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(name, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs declare a wrong size
                rows = ([_text(cell) for cell in row] for row in sheet.values)
                sheets[sheet.title] = _tidy(name, enumerate(rows, 1))
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, ValueError, SyntaxError):
        raise _unreadable_archive(name) from None
    return choose_sheet(name, sheets, options)


def choose_sheet(name: str, sheets: Mapping[str, RawTable], options: Options) -> RawTable:
    """The only table in a file that holds data, or else the table that the user names."""
    with_data = {
        title: sheet
        for title, sheet in sheets.items()
        if sum(sum(map(bool, row)) > 1 and any(map(is_number, row)) for row in sheet.rows[:300]) > 1
    }
    if len(with_data) < 2:
        largest = max(sheets.values(), key=lambda s: len(s.rows), default=RawTable(name, [], []))
        return next(iter(with_data.values()), largest)
    if (wanted := options.get("sheet")) is None:
        raise InputError(
            f"{name} has several sheets with data: {', '.join(with_data)}. "
            f"Choose one with {options.how('sheet', 'NAME')}."
        )
    for title, sheet in with_data.items():
        if key(title) == key(wanted):
            return sheet
    raise unknown_name(f"sheet of {name}", wanted, with_data)


def _text(value: object) -> str:
    """A typed cell as text that is parsed back to the same value."""
    if value is None:
        return ""
    if isinstance(value, datetime):  # Excel's fractions of a day miss the second slightly
        return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    text = _plain(str(value))
    return f"{text}0" if isinstance(value, float) and EITHER_WAY.fullmatch(text) else text
