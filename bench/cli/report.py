"""`report` and `compare`: the commands that read stored results."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli.app import app, notify
from bench.cli.shared import BaselineOption

FolderArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The output folder of a sweep or a suite.")
]


@app.command()
def report(
    folder: FolderArgument,
    scheduler: Annotated[
        list[str] | None,
        typer.Option(metavar="S", help="Show only this one. Repeat it for several."),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="S=TEXT", help="What to call a scheduler. Repeat it for several."),
    ] = None,
    width: Annotated[
        float | None,
        typer.Option(metavar="INCHES", help="The figures' width, such as 3.5 for one column."),
    ] = None,
    mathtext: Annotated[
        bool, typer.Option("--mathtext", help="Set what is between $ signs in a label as maths.")
    ] = False,
    baseline: BaselineOption = None,
) -> None:
    """Redraw the tables, the figures and the report from stored results."""
    from bench.experiments.results import redraw
    from bench.report import print_summary
    from bench.runs.entrants import split_assignment

    labels = dict(split_assignment("--label", text, "SCHEDULER=TEXT") for text in label or ())
    how: dict[str, Any] = {"schedulers": scheduler or None, "baseline": baseline}
    how |= {"labels": labels or None, "width": width, "mathtext": mathtext}
    print_summary(redraw(folder, **how), **how)
    notify(f"The report is {folder / 'report.html'}")


@app.command()
def compare(
    folder: FolderArgument,
    first: Annotated[str, typer.Argument(metavar="A", help="A scheduler, as runs.csv names it.")],
    second: Annotated[str, typer.Argument(metavar="B", help="The one to compare it with.")],
) -> None:
    """Say by how much A and B differ and why, and draw the scenario where A loses most."""
    from bench.experiments.results import load_sweep
    from bench.report import comparison
    from bench.runs.store import keeping_finished_runs

    results = load_sweep(folder)
    with keeping_finished_runs(folder):
        text = comparison.compare(results, first, second, folder)
    print(text)
