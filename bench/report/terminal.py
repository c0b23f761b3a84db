"""The closing tables of a sweep, on standard output."""

import re
import sys
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bench.analysis import wording
from bench.analysis.leaderboard import leaderboard
from bench.report import cells, findings
from bench.runs.record import Results

_WIDE = 170  # columns that the whole leaderboard needs; a pipe or file gets them
_ONE_LINE = 110  # with fewer, a scheduler's options go under its name
_ESSENTIAL = (0, 1, 2, 3, 4, 6, 7)  # rank to the difference, and completion


def print_summary(results: Results) -> None:
    """Print the leaderboard, the claims and any failed runs."""
    console = Console(width=None if sys.stdout.isatty() else _WIDE, highlight=False)

    def text(words: str, style: str = "") -> Text:
        # A Text is never read as markup. Not every console can encode every name.
        encoded = wording.printable(words).encode(console.encoding, "backslashreplace")
        return Text(encoded.decode(console.encoding), style)

    def table(header: list[str], left: tuple[int, ...]) -> Table:
        made = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
        for number, name in enumerate(header):
            made.add_column(
                Text("\n").join(map(text, name.splitlines())),
                justify="left" if number in left else "right",
                overflow="fold",
            )
        return made

    ranking = leaderboard(results)
    board = cells.board_cells(ranking, results.manifest)
    shown = range(len(board.header)) if console.width >= _WIDE else _ESSENTIAL
    # Narrow headings leave the width to the names.
    header = [board.header[column].replace(" ", "\n", 1) for column in shown]
    ranks = table(["Weighs", *header], left=(0, 2))
    if console.width < _ONE_LINE:
        ranks.padding = 0
        ranks.columns[2].width = len("[costs=current]")
    for weighs, rows in board.groups.items():
        for rank, name, *figures in ([row[column] for column in shown] for row in rows):
            parts = [name] if console.width >= _ONE_LINE else re.split(r"(?=\[)", name)
            ranks.add_row(
                text(weighs), rank, Text("\n").join(map(text, parts)), *map(text, figures)
            )
    said: list[Text | Table] = []
    for item in findings.for_terminal(results):
        if isinstance(item, str):
            said.append(text(item))
        else:
            said.append(made := table(item.header, item.left))
            for row in item.rows:
                made.add_row(*map(text, row))
    for part in (
        text(board.caption),
        ranks,
        text(" ".join(board.notes)),
        *said,
        *(
            text(f"{name}: {summary}: {textwrap.shorten(error, _WIDE)}", "bold")
            for name, summary, error in cells.failed_runs(results.runs)
        ),
    ):
        console.print()
        console.print(part, soft_wrap=isinstance(part, Text))
