"""`sweep` and `suite`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from bench.cli.app import app, exit_if_failed, notify
from bench.cli.shared import BaselineOption, InstancesOption, Shared, running, with_shared_options

if TYPE_CHECKING:
    from bench.experiments.results import Results

_Number = TypeVar("_Number", int, float)


@app.command()
@with_shared_options(
    out="results/sweep",
    scheduler="It replaces the default list; offline is always run.",
    seeds="How many seeds. Default: 3, and 10 where the paper's axes cross; 1 with --instance.",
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
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V,V",
            help="Values of a setting, or of SCHEDULER.OPTION. Several make a grid, which "
            "replaces --tasks and --noise.",
        ),
    ] = None,
    instance: InstancesOption = None,
    baseline: BaselineOption = None,
    federate: Annotated[
        bool, typer.Option("--federate/--no-federate", help="Train the models of Figure 4e.")
    ] = True,
) -> None:
    """Run every scheduler at every point, then draw the figures and the report."""
    with running(shared) as choices:
        from bench.experiments.sweeps import run_sweep

        results = run_sweep(
            choices,
            tasks=_numbers("--tasks", tasks, int, "whole numbers, as in --tasks 100,200"),
            noise=_numbers("--noise", noise, float, "numbers, as in --noise=-174,-164"),
            vary=vary,
            files=instance,
            baseline=baseline,
            federate=federate,
        )
    _conclude(results, choices.out)


@app.command()
@with_shared_options(
    out="results/suite",
    scheduler="even, mpc, planner and offline are added. Default: every built-in one.",
    seeds="Scenarios in each track. The standard suite has 12.",
)
def suite(
    shared: Shared,
    track: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="paper, fleet or emergency. Repeat it. Default: all."),
    ] = None,
    baseline: BaselineOption = None,
) -> None:
    """Rank schedulers on 12 weeks in each of three worlds."""
    with running(shared) as choices:
        from bench.experiments.suites import run_suite

        results = run_suite(choices, track, baseline)
    _conclude(results, choices.out)


def _conclude(results: "Results", out: Path) -> None:
    from bench.report import print_summary

    print_summary(results)
    notify(f"The report is {out / 'report.html'}")
    exit_if_failed(results.manifest["failures"])


def _numbers(
    option: str, text: str | None, kind: Callable[[str], _Number], wanted: str
) -> list[_Number] | None:
    from envs.errors import InputError

    try:
        return None if text is None else [kind(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise InputError(f"{option} is {text!r}. It takes {wanted}.") from None
