"""`report` and `compare`: the commands that read stored results."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli.app import app, notify
from bench.cli.shared import BaselineOption

FolderArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The output folder of a sweep or a suite.")
]
LabelOption = Annotated[
    list[str] | None,
    typer.Option(metavar="S=TEXT", help="What to call a scheduler. Repeat it for several."),
]
WidthOption = Annotated[
    float | None,
    typer.Option(metavar="INCHES", help="The figures' width, such as 3.5 for one column."),
]
MathtextOption = Annotated[
    bool, typer.Option("--mathtext", help="Set what is between $ signs in a label as maths.")
]


@app.command()
def report(
    folder: FolderArgument,
    scheduler: Annotated[
        list[str] | None,
        typer.Option(metavar="S", help="Show only this one. Repeat it for several."),
    ] = None,
    label: LabelOption = None,
    width: WidthOption = None,
    mathtext: MathtextOption = False,
    baseline: BaselineOption = None,
) -> None:
    """Redraw the tables, the figures and the report from stored results."""
    from bench.experiments.results import redraw
    from bench.report import print_summary

    how = _looks(label, width, mathtext) | {"schedulers": scheduler or None, "baseline": baseline}
    print_summary(redraw(folder, **how), **how)
    notify(f"The report is {folder / 'report.html'}")


@app.command()
def compare(
    folder: FolderArgument,
    first: Annotated[str, typer.Argument(metavar="A", help="A scheduler, as runs.csv names it.")],
    second: Annotated[str, typer.Argument(metavar="B", help="The one to compare it with.")],
    label: LabelOption = None,
    width: WidthOption = None,
    mathtext: MathtextOption = False,
) -> None:
    """Say by how much A and B differ and why, and draw the scenario where A loses most."""
    from bench.experiments.results import load_sweep
    from bench.report import comparison
    from bench.runs.store import keeping_finished_runs

    looks, results = _looks(label, width, mathtext), load_sweep(folder)
    with keeping_finished_runs(folder):
        text = comparison.compare(results, first, second, folder, **looks)
    print(text)


def _looks(label: list[str] | None, width: float | None, mathtext: bool) -> dict[str, Any]:
    from bench.runs.entrants import split_assignment

    labels = dict(split_assignment("--label", text, "SCHEDULER=TEXT") for text in label or ())
    return {"labels": labels or None, "width": width, "mathtext": mathtext}
