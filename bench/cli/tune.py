"""`tune`."""

from typing import Annotated

import typer

from bench.cli.app import app, notify
from bench.cli.shared import InstancesOption, Shared, running, with_shared_options


@app.command()
@with_shared_options(
    out="results/tune",
    scheduler="Options given here stay fixed. Default: every built-in one, and its variants.",
    seeds="Scenarios in each trial. Default: 8.",
)
def tune(
    shared: Shared,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="Trials for each scheduler. Default: 64.")
    ] = None,
    track: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Tune on paper, fleet or emergency. Repeat it for more."),
    ] = None,
    instance: InstancesOption = None,
    write: Annotated[
        bool, typer.Option("--write", help="Store the best values as the track's tuned options.")
    ] = False,
) -> None:
    """Search schedulers' options, with equal budgets, on seeds that no evaluation uses."""
    with running(shared) as choices:
        from bench.experiments import tuning

        result = tuning.tune(choices, trials, track, instance, write)
    print("Mean ratio to OFFLINE on the tuning scenarios: defaults, best trial, and its options.")
    for row in result.best.itertuples():
        print(f"{row.default_ratio:8.4f} {row.ratio:8.4f}  {row.spec}")
    notify(f"Every trial is in {choices.out / 'trials.csv'}")
