"""`study`."""

from pathlib import Path
from typing import Annotated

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


@app.command()
def study(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="sensitivity, repairs, information, horizon, weeks, scale, ablation or metro.",
        ),
    ],
    scheduler: Annotated[
        list[str] | None,
        typer.Option(
            metavar="S",
            help="Replaces the schedulers of horizon, weeks, scale or metro. Repeat it for more.",
        ),
    ] = None,
    traces: TracesOption = None,
    config: ConfigOption = None,
    preset: PresetOption = None,
    overrides: SetOption = None,
    quick: QuickOption = False,
    seeds: SeedsOption = None,
    timeout: TimeoutOption = None,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    out: OutOption = Path("results/sweep"),
) -> None:
    """Answer one question with a figure and a table, and add them to the report."""
    with resumable(), printing_to_stderr():
        from bench.experiments.studies import run_study
        from bench.experiments.studies.context import Choices
        from bench.experiments.studies.output import join_report, print_study
        from bench.runs.backends import Execution

        choices = Choices(traces, config, overrides or (), preset, scheduler or (), seeds, quick)
        record = run_study(name, choices, out, Execution(jobs, cluster, timeout))
        where = join_report(name, out)
    print_study(record)
    notify(where)
    exit_if_failed(record["failures"])
