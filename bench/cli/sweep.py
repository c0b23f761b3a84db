"""`sweep` and `report`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from bench.cli.app import (
    ClusterOption,
    ConfigOption,
    JobsOption,
    OutOption,
    PresetOption,
    QuickOption,
    SeedsOption,
    SetOption,
    TimeoutOption,
    TracesOption,
    app,
    exit_if_failed,
    notify,
    printing_to_stderr,
    resumable,
)

_Number = TypeVar("_Number", int, float)


@app.command()
def sweep(
    scheduler: Annotated[
        list[str] | None,
        typer.Option(
            metavar="S",
            help="NAME, NAME[OPTION=VALUE] or FILE.py:CLASS. Repeat it for several. It replaces "
            "the default list; offline is always run.",
        ),
    ] = None,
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
    seeds: SeedsOption = None,
    quick: QuickOption = False,
    traces: TracesOption = None,
    preset: PresetOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    timeout: TimeoutOption = None,
    out: OutOption = Path("results/sweep"),
) -> None:
    """Run every scheduler at every point, then draw the figures and the report."""
    with resumable(), printing_to_stderr():
        from bench.experiments import sweeps
        from bench.report import print_summary
        from envs.settings import load_settings

        base = sweeps.QUICK_SETTINGS if quick else None
        results = sweeps.sweep(
            scheduler or None,
            settings=load_settings(config, overrides, preset, base),
            traces=traces,
            tasks=_numbers("--tasks", tasks, int, "whole numbers, as in --tasks 100,200"),
            noise=_numbers("--noise", noise, float, "numbers, as in --noise=-174,-164"),
            seeds=seeds,
            quick=quick,
            out=out,
            jobs=jobs,
            cluster=cluster,
            timeout=timeout,
        )
    print_summary(results)
    notify(f"The report is {out / 'report.html'}")
    exit_if_failed(results.manifest["failures"])


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a sweep.")],
) -> None:
    """Redraw the tables, the figures and the report from stored results."""
    from bench.report import print_summary
    from bench.runs.folder import redraw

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
