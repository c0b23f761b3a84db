"""Reading times that are numbers: Unix time, Excel's days, or the time since some start."""

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import HOUR
from envs.traces.settings import FIRST_YEAR, LAST_YEAR, Options
from envs.traces.tables.names import seconds_in
from envs.traces.tables.table import RawTable

EXCEL_DAYS_TO_1970 = 25_569
_YEAR = 365 * 24 * HOUR
# Three years: no log counts that long from its start, and no data set is from before 1973.
_LEAST_UNIX_TIME = 1e8


def read_numeric_times(
    table: RawTable, column: int, options: Options
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's seconds, with its UTC offset or NaN. There are no offsets if there is no date."""
    name, chosen = table.header[column], options.get("time_unit")
    numbers = table.numbers([column], options, small=not chosen)[:, 0]
    typical, unit = np.nanmedian(numbers), seconds_in(chosen or name)
    if typical >= _LEAST_UNIX_TIME and not (chosen or (unit and unit < 1)):
        unit = 1 / 1000 ** int(np.log10(typical / 1e7) // 3)
        if options.get("count_rows") and typical * unit < 20 * _YEAR:
            unit = _ask_unit(table, column, options)
    offsets: np.ndarray | None = None
    whole = options.get("count_rows") and not (numbers % 1).any()
    if unit is None and 25_000 < typical < 75_000 and np.ptp(numbers) < 15_000 and not whole:
        seconds, offsets = from_excel_days(numbers), np.full(len(numbers), np.nan)
    else:
        unit = unit or _unnamed_unit(table, column, numbers, options)
        seconds = numbers * unit
        if typical * unit >= _LEAST_UNIX_TIME and unit <= 1:
            offsets = np.zeros(len(numbers))
            _refuse_rounded(table, column)
    earliest = 0 if offsets is None else (FIRST_YEAR - 1970) * _YEAR
    sound = (seconds >= earliest) & (seconds < (LAST_YEAR - 1969) * _YEAR)
    if not sound.all():
        row = int(sound.argmin())
        raise InputError(
            f"{table.where(row)}: {table.column(column)[row]!r} is not a time "
            f"{f'in {chosen}' if chosen else 'like those of the other rows'}. Correct it, or "
            "remove the row."
        )
    rounded = np.floor(seconds + 1e-6) if options.get("count_rows") else np.rint(seconds)
    return rounded.astype(np.int64), offsets


def read_numeric_pairs(
    table: RawTable, name: str, cells: list[str], options: Options
) -> np.ndarray:
    """(2, rows) Seconds, from every row's start followed by every row's end, in one unit."""
    both = RawTable(table.name, [[c] for c in cells], table.lines * 2, table.separator, (name,))
    return read_numeric_times(both, 0, options)[0].reshape(2, -1)


def from_excel_days(days: np.ndarray) -> np.ndarray:
    """Wall-clock seconds since 1970, to the nearest minute, from Excel's day numbers."""
    return np.round((days - EXCEL_DAYS_TO_1970) * 24 * 60) * 60


def _unnamed_unit(table: RawTable, column: int, numbers: np.ndarray, options: Options) -> float:
    """Hours, if the rows are an hour apart or less. Caps may list just the hours of events."""
    apart = np.diff(np.unique(numbers[~np.isnan(numbers)]))
    usual = np.median(apart) if len(apart) else 1
    if options.get("count_rows") or (usual >= 900 if options.kind == "caps" else usual > 1):
        return _ask_unit(table, column, options)
    options.warn(
        f"{table.name}: the column {table.header[column]!r} was read as hours from the start. "
        f"Name another unit with {options.how('time_unit', 'UNIT')}."
    )
    return HOUR


def _ask_unit(table: RawTable, column: int, options: Options) -> float:
    options.ask(
        "time_unit",
        f"{table.name} gives no unit for the times in {table.header[column]!r}. Name the "
        f"unit with {options.how('time_unit', 'seconds')}, or milliseconds, microseconds, "
        "minutes or hours.",
    )
    return 1.0


def _refuse_rounded(table: RawTable, column: int) -> None:
    if any("e+" in cell.lower() and len(cell) < 13 for cell in table.column(column)):
        raise InputError(
            f"{table.name} has times such as {table.column(column)[0]}, which a spreadsheet "
            "has rounded. Export the data again, and do not save it from the spreadsheet."
        )
