"""`tune`."""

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
    SetOption,
    TimeoutOption,
    TracesOption,
    app,
    notify,
    printing_to_stderr,
    resumable,
)


@app.command()
def tune(
    scheduler: Annotated[
        list[str] | None,
        typer.Option(
            metavar="S",
            help="NAME, NAME[OPTION=VALUE] or FILE.py:CLASS; options given here stay fixed. "
            "Repeat it for several. Default: every online scheduler of the sweep.",
        ),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="Trials for each scheduler. Default: 64.")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help="Scenarios in each trial. Default: 8.")
    ] = None,
    quick: QuickOption = False,
    traces: TracesOption = None,
    preset: PresetOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    timeout: TimeoutOption = None,
    out: OutOption = Path("results/tune"),
) -> None:
    """Search schedulers' options, with equal budgets, on seeds that no evaluation uses."""
    with resumable(), printing_to_stderr():
        from bench.analysis.tables import write_csv
        from bench.experiments import tuning
        from bench.experiments.sweeps import DEFAULT_SCHEDULERS, QUICK_SETTINGS
        from bench.runs.backends import Execution
        from envs.settings import load_settings
        from envs.traces import load_traces

        settings = load_settings(config, overrides, preset, QUICK_SETTINGS if quick else None)
        data = load_traces(traces, settings)
        provenance = data.describe() + " Reduced run." * quick + " Fitted preset." * settings.fitted
        notify(provenance)
        result = tuning.tune(
            scheduler or DEFAULT_SCHEDULERS,
            settings,
            data,
            out / "store",
            Execution(jobs=jobs, cluster=cluster, timeout=timeout),
            trials=(8 if quick else 64) if trials is None else trials,
            scenarios=(2 if quick else 8) if seeds is None else seeds,
            quick=quick,
        )
        write_csv(result.trials.assign(provenance=provenance), out / "trials.csv")
        write_csv(result.best.assign(provenance=provenance), out / "best.csv")
    print("Mean ratio to OFFLINE on the tuning scenarios: defaults, best trial, and its options.")
    for row in result.best.itertuples():
        print(f"{row.default_ratio:8.4f} {row.ratio:8.4f}  {row.spec}")
    notify(f"Every trial is in {out / 'trials.csv'}")
