"""`report` and `compare`: the commands that read stored results."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli.app import app, notify
from bench.cli.shared import BaselineOption

FolderArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The output folder of a sweep, a suite or a merge.")
]
LabelOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SCHEDULER=TEXT", help="Show a scheduler under another name. Repeat it for several."
    ),
]
WidthOption = Annotated[
    float | None,
    typer.Option(
        metavar="INCHES",
        help="The width of the figures, from 3 to 30. Default: 7.2, or 3.15 (one column) with "
        "--bare-figures.",
    ),
]
MathtextOption = Annotated[
    bool, typer.Option("--mathtext", help="Typeset what is between $ signs in a label as maths.")
]
BareOption = Annotated[
    bool,
    typer.Option(
        "--bare-figures",
        help="Draw figures without a title or caption, for a paper. Each caption is in a text file "
        "beside its figure.",
    ),
]
IncompleteOption = Annotated[
    bool,
    typer.Option(
        "--incomplete",
        help="Use the finished runs of an interrupted command, even if the folder also holds the "
        "complete results of an earlier one.",
    ),
]


@app.command()
def report(
    folder: FolderArgument,
    scheduler: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Show and rank only this scheduler. Repeat it for several."
        ),
    ] = None,
    label: LabelOption = None,
    width: WidthOption = None,
    mathtext: MathtextOption = False,
    baseline: BaselineOption = None,
    bare_figures: BareOption = False,
    incomplete: IncompleteOption = False,
    table_metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="A column of leaderboard.csv to show in the compact LaTeX table, such as "
            "emissions. Give up to three. Default: the ratio, and in a sweep also the score.",
        ),
    ] = None,
) -> None:
    """Write the tables, figures, LaTeX files and report.html again from stored results."""
    from bench.experiments.results import redraw
    from bench.report import print_summary

    options = _figure_options(label, width, mathtext, bare_figures)
    options |= {
        "schedulers": scheduler or None,
        "baseline": baseline,
        "table_metrics": table_metric,
    }
    print_summary(redraw(folder, incomplete=incomplete, **options), **options)
    notify(f"The report is {folder / 'report.html'}")


@app.command()
def compare(
    folder: FolderArgument,
    first: Annotated[str, typer.Argument(metavar="A", help="A scheduler, as runs.csv names it.")],
    second: Annotated[str, typer.Argument(metavar="B", help="The scheduler to compare it with.")],
    label: LabelOption = None,
    width: WidthOption = None,
    mathtext: MathtextOption = False,
    bare_figures: BareOption = False,
    incomplete: IncompleteOption = False,
) -> None:
    """Explain the difference between two schedulers, and draw the scenario where A loses most."""
    from bench.experiments.results import load_sweep
    from bench.report import comparison
    from bench.report.formatting import print_text
    from envs.files import keeping_finished_runs

    options = _figure_options(label, width, mathtext, bare_figures)
    results = load_sweep(folder, incomplete=incomplete)
    with keeping_finished_runs(folder):
        text = comparison.compare(results, first, second, folder, **options)
    print_text(text)


def _figure_options(
    label: list[str] | None, width: float | None, mathtext: bool, bare: bool
) -> dict[str, Any]:
    from schedulers.spec_syntax import split_assignment

    labels = dict(split_assignment("--label", text, "SCHEDULER=TEXT") for text in label or ())
    return {"labels": labels or None, "width": width, "mathtext": mathtext, "bare_figures": bare}
