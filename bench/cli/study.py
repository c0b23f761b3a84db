"""`study`."""

import sys
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from bench.cli.app import app, exit_if_failed, notify
from bench.cli.shared import Shared, running, with_shared_options

_WIDE = 220  # columns for a pipe or a file


@app.command()
@with_shared_options(
    out="results/sweep",
    scheduler="Only the studies horizon, weeks, scale and metro take it, instead of their own.",
    seeds="The number of seeds, counted from 0. Default: 3, but 6 for validity and 1 for scale.",
    without=("cost", "metric"),
)
def study(
    shared: Shared,
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="The study to run: validity, sensitivity, repairs, information, horizon, weeks, "
            "scale, ablation or metro.",
        ),
    ],
) -> None:
    """Answer one question about the benchmark, with a figure and a table.

    The study is written to OUT/studies/NAME. If OUT holds a sweep, the study reuses its runs and
    is added to its report.
    """
    with running(shared) as config:
        from bench.experiments.studies import run_study
        from bench.experiments.studies.output import join_report

        record = run_study(name, config)
        where = join_report(name, config.out)
    print_study(record)
    notify(where)
    exit_if_failed(record["failures"])


def print_study(record: Mapping[str, Any]) -> None:
    """Print a study's question, its table, and how to read it."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from bench.analysis import wording

    console = Console(width=None if sys.stdout.isatty() else _WIDE, highlight=False)

    def text(words: object) -> Text:
        encoded = wording.printable(words).encode(console.encoding, "backslashreplace")
        return Text(encoded.decode(console.encoding))

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for heading in record["table"][0]:
        table.add_column(text(heading), overflow="fold")
    for row in record["table"]:
        table.add_row(*map(text, row.values()))
    for part in (text(record["question"]), table, text(record["reading"])):
        console.print()
        console.print(part, soft_wrap=isinstance(part, Text))
