"""The commands for whole experiments: `sweep`, `suite`, `tune`, `study` and `merge`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from bench.cli.app import OutOption, app, exit_if_failed, notify
from bench.cli.shared import BaselineOption, InstancesOption, Shared, running, with_shared_options
from envs.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bench.experiments.results import Results

_Number = TypeVar("_Number", int, float)


@app.command()
@with_shared_options(
    out="results/sweep",
    scheduler="Your list replaces the default one, and offline is always added.",
    seeds="The number of seeds, counted from 0. Default: 3, but 10 at the reference point of the "
    "paper's sweep and 1 with --instance.",
)
def sweep(
    shared: Shared,
    tasks: Annotated[
        str | None,
        typer.Option(
            metavar="N,N",
            help="The numbers of training tasks to run. Default: 100,200,300,400,500. With fleet, "
            "emergency or utility, the default is 0.5, 1 and 1.5 times the preset's number.",
        ),
    ] = None,
    noise: Annotated[
        str | None,
        typer.Option(
            metavar="X,X",
            help="The levels of radio noise to run, in dBm/Hz. Write the flag with an equals "
            "sign. Default: --noise=-174,-169,-164,-159,-154.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V,V",
            help="Vary a setting, or a scheduler's option written as SCHEDULER.OPTION, instead of "
            "the tasks and the noise. Repeat it to run every combination of the values.",
        ),
    ] = None,
    instance: InstancesOption = None,
    baseline: BaselineOption = None,
    federate: Annotated[
        bool,
        typer.Option(
            "--federate/--no-federate",
            help="Whether to train the federated models for the paper's Figure 4e.",
        ),
    ] = True,
) -> None:
    """Run the paper's comparison, or vary any setting, and write a report.

    A sweep runs every scheduler on every scenario, stores each run as it finishes, and writes
    tables, figures and report.html. Run the same command again to continue an interrupted sweep.
    """
    with running(shared) as config:
        from bench.experiments.sweeps import run_sweep

        results = run_sweep(
            config,
            tasks=_numbers("--tasks", tasks, int, "whole numbers, as in --tasks 100,200"),
            noise=_numbers("--noise", noise, float, "numbers, as in --noise=-174,-164"),
            vary=vary,
            files=instance,
            baseline=baseline,
            federate=federate,
        )
    _conclude(results, config.out)


@app.command()
@with_shared_options(
    out="results/suite",
    scheduler="The suite adds even, mpc, planner, wait-awhile, roro and offline. Default: every "
    "built-in scheduler.",
    seeds="The number of scenarios on each track. Default: 12, or 3 with --quick.",
)
def suite(
    shared: Shared,
    track: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Run only this track: paper, fleet, emergency or utility. Repeat it for several.",
        ),
    ] = None,
    tuned: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="On each track, use the best options that `tune` wrote to this folder.",
        ),
    ] = None,
    suite_version: Annotated[
        int,
        typer.Option(
            metavar="N",
            help="The version of the suite. Version 1 is the suite of release 0.2, which has "
            "neither the utility track nor wait-awhile and roro.",
        ),
    ] = 2,
    baseline: BaselineOption = None,
) -> None:
    """Rank schedulers on the standard benchmark: 12 weeks on each of four tracks.

    Each track is a preset, so use --track instead of --preset. If you change a setting, the number
    of scenarios or the cost terms, the results are marked as modified.
    """
    with running(shared) as config:
        from bench.experiments.suites import run_suite

        results = run_suite(config, track, baseline, suite_version, tuned)
    _conclude(results, config.out)


@app.command()
@with_shared_options(
    out="results/tune",
    scheduler="Options that you give here stay fixed. Default: every built-in scheduler and its "
    "variants.",
    seeds="The number of scenarios in each trial. Default: 8, or 2 with --quick. With --instance, "
    "it is the number of seeds for each file, and the default is 1.",
)
def tune(
    shared: Shared,
    track: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Tune on this track of the suite: paper, fleet, emergency or utility. Repeat it "
            "for several. Default: the scenarios that your settings describe.",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The number of trials for each scheduler. Default: 64, or 8 with --quick.",
        ),
    ] = None,
    instance: InstancesOption = None,
    write: Annotated[
        bool,
        typer.Option(
            "--write",
            help="For maintainers: store the built-in schedulers' best values in "
            "schedulers/tuned.toml, as their defaults on the track.",
        ),
    ] = False,
) -> None:
    """Search for a scheduler's best options, on scenarios that no evaluation uses.

    Every scheduler gets the same trials on the same scenarios, and its default options count as a
    candidate. Pass the output folder to `suite --tuned`. Needs the `tune` extra.
    """
    with running(shared) as config:
        from bench.experiments.tuning import run_tuning

        result = run_tuning(config, trials, track, instance, write)
    _print_best(result.best)
    notify(f"Every trial is in {config.out / 'trials.csv'}")
    if track and not write:
        notify(f"To use these options, add --tuned {config.out} to `suite`.")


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
        from bench.experiments.studies.output import join_report, print_study

        record = run_study(name, config)
        where = join_report(name, config.out)
    print_study(record)
    notify(where)
    exit_if_failed(record["failures"])


@app.command()
def merge(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR DIR...", help="Two or more folders of sweeps or suites."),
    ],
    out: OutOption,
) -> None:
    """Join results folders that ran different schedulers on the same scenarios.

    Nothing is run, so you need neither the schedulers' code nor the data, and the folders are not
    changed. Folders are refused if their scenarios, suite versions or scoring differ, or if two
    different schedulers have the same name.
    """
    from bench.experiments import merging
    from bench.report import print_summary

    print_summary(merging.merge(folders, out))
    notify(f"The report is {out / 'report.html'}")


def _print_best(best: "pd.DataFrame") -> None:
    from bench.report.formatting import FormattedTable, print_text, to_text

    rows = [
        [row.track or "instances", f"{row.default_ratio:.4f}", f"{row.ratio:.4f}", row.spec]
        for row in best.itertuples()
    ]
    caption = "The mean ratio to the optimum on the tuning scenarios. Lower is better."
    kept = [
        f"On {row.track or 'the instances'}, no trial beat the defaults of {row.scheduler}."
        for row in best.query("ratio == default_ratio").itertuples()
    ]
    header = ["Track", "Defaults", "Best", "Best options"]
    print_text(to_text([FormattedTable(header, rows, left=(0, 3), caption=caption, notes=kept)]))


def _conclude(results: "Results", out: Path) -> None:
    from bench.report import print_summary

    print_summary(results)
    notify(f"The report is {out / 'report.html'}")
    exit_if_failed(results.manifest["failures"])


def _numbers(
    option: str, text: str | None, kind: Callable[[str], _Number], wanted: str
) -> list[_Number] | None:
    try:
        return None if text is None else [kind(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise InputError(f"{option} is {text!r}. It takes {wanted}.") from None
