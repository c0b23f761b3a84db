"""`sweep` and `report`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from bench.cli.app import app, exit_if_failed, notify
from bench.cli.shared import Shared, running, with_shared_options

_Number = TypeVar("_Number", int, float)


@app.command()
@with_shared_options(
    out="results/sweep", scheduler="It replaces the default list; offline is always run."
)
def sweep(
    shared: Shared,
    tasks: Annotated[
        str | None,
        typer.Option(metavar="N,N", help="Numbers of tasks. Default: 100,200,300,400,500."),
    ] = None,
    noise: Annotated[
        str | None,
        typer.Option(
            metavar="X,X", help="Noise in dBm/Hz. Default: --noise=-174,-169,-164,-159,-154."
        ),
    ] = None,
) -> None:
    """Run every scheduler at every point, then draw the figures and the report."""
    with running(shared) as choices:
        from bench.experiments.sweeps import run_sweep
        from bench.report import print_summary

        results = run_sweep(
            choices,
            tasks=_numbers("--tasks", tasks, int, "whole numbers, as in --tasks 100,200"),
            noise=_numbers("--noise", noise, float, "numbers, as in --noise=-174,-164"),
        )
    print_summary(results)
    notify(f"The report is {choices.out / 'report.html'}")
    exit_if_failed(results.manifest["failures"])


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a sweep.")],
) -> None:
    """Redraw the tables, the figures and the report from stored results."""
    from bench.experiments.results import redraw
    from bench.report import print_summary

    print_summary(redraw(folder))
    notify(f"The report is {folder / 'report.html'}")


def _numbers(
    option: str, text: str | None, kind: Callable[[str], _Number], wanted: str
) -> list[_Number] | None:
    from envs.errors import InputError

    try:
        return None if text is None else [kind(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise InputError(f"{option} is {text!r}. It takes {wanted}.") from None
