"""Tables as text: what a command prints when it ends, and what `Results` shows as."""

import io
import re
import textwrap
from collections.abc import Iterable

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from bench.analysis import wording
from bench.report import findings
from bench.report.boards import Standings
from bench.report.cells import Board, Table
from bench.report.options import ReportOptions
from bench.runs.record import ExperimentRecord

WIDE = 200  # columns that the whole leaderboard needs; a pipe or file gets them
_NARROW_CELL = 20  # letters
_MOST_POINTS = 24  # more are left to the page and points.csv


def summary(results: ExperimentRecord, choices: ReportOptions, columns: int = WIDE) -> str:
    """The leaderboard, the points that it pools, the paper's claims and any failed runs."""
    standings = Standings(results, choices)
    parts = _board_parts(standings.board(), columns)
    points = standings.points()
    if points and len(points[1].rows) <= _MOST_POINTS:
        parts += [points[0], *_split(points[1], columns)]
    return render([*parts, *findings.for_terminal(results), *_failures(standings)], columns)


def leaderboard_text(results: ExperimentRecord, columns: int = 120) -> str:
    """The leaderboard and any failed runs."""
    standings = Standings(results)
    return render([*_board_parts(standings.board(), columns), *_failures(standings)], columns)


def _failures(standings: Standings) -> list[str]:
    return [
        f"{name}: {how_many}: {textwrap.shorten(error, WIDE)}"
        for name, how_many, error in standings.failed_runs()
    ]


def _board_parts(board: Board, columns: int) -> list[str | Table]:
    """The board in `columns`: minor figures go first, then names wrap, then the table is split."""
    if _width(_flat(board, narrow=False)) > columns:
        board = board.without(board.dispensable)
    table = _flat(board, narrow=_width(_flat(board, narrow=False)) > columns)
    tracks = [f"{heading}." for heading, _ in board.sections()] * (board.grouped_by == "Track")
    return [board.caption, *_split(table, columns), " ".join([*tracks, *board.notes])]


def _split(table: Table, columns: int) -> list[Table]:
    """Tables that fit, one under another. Each repeats the columns up to the last one of words."""
    names = list(range(max(table.left) + 1))
    blocks: list[list[int]] = [[]]
    for number in range(len(names), len(table.header)):
        if blocks[-1] and _width(table.of_columns([*names, *blocks[-1], number])) > columns:
            blocks.append([])
        blocks[-1].append(number)
    return [table.of_columns([*names, *block]) for block in blocks]


def _flat(board: Board, narrow: bool) -> Table:
    def fill(text: str, width: int) -> str:
        return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)

    def cell(text: str) -> str:
        pieces = re.split(r"(?=\[)|(?<=,)(?=\S+=)| (?=\()", text) if narrow else [text]
        return "\n".join(fill(piece, _NARROW_CELL if narrow else WIDE) for piece in pieces)

    rows = [[group, *map(cell, row)] for group, rows in board.groups.items() for row in rows]
    # A heading is no wider than its column's cells, if it can be.
    header = [
        fill(name, max(map(len, "\n".join(cells).split("\n"))))
        for name, *cells in zip([board.grouped_by, *board.header], *rows, strict=True)
    ]
    return Table(header, rows, left=(0, 2))


def _width(table: Table) -> int:
    columns = zip(table.header, *table.rows, strict=True)
    widths = [max(map(cell_len, "\n".join(cells).split("\n"))) for cells in columns]
    return sum(widths) + 2 * (len(widths) - 1)


def render(parts: Iterable[str | Table], columns: int = WIDE) -> str:
    """Paragraphs and tables, with a blank line between them. No name is read as markup."""
    blocks = [
        wording.printable(part) if isinstance(part, str) else _drawn(part, columns)
        for part in parts
    ]
    return "\n\n".join(blocks)


def _drawn(table: Table, columns: int) -> str:
    def text(cell: str) -> Text:
        return Text("\n".join(map(wording.printable, cell.split("\n"))))

    tight = _width(table) > columns
    made = RichTable(
        box=box.SIMPLE_HEAD, padding=(0, 0, 0, 0 if tight else 1), pad_edge=False, show_edge=False
    )
    for number, name in enumerate(table.header):
        made.add_column(
            text(name), justify="left" if number in table.left else "right", overflow="fold"
        )
    for row in table.rows:
        made.add_row(*map(text, row))
    drawn = io.StringIO()
    Console(file=drawn, width=columns, color_system=None, force_jupyter=False).print(made)
    return "\n".join(line.rstrip() for line in drawn.getvalue().splitlines())
