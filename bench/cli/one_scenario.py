"""The commands that work on one scenario: `run`, `score` and `export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.cli.app import (
    SCHEDULER_FORMS,
    ConfigOption,
    CostOption,
    MetricOption,
    PresetOption,
    SetOption,
    TracesOption,
    app,
    notify,
    printing_to_stderr,
)
from envs.errors import InputError

if TYPE_CHECKING:
    from bench.runs.record import Run
    from envs.scenario import Scenario

InstanceOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.npz", help="Use this instance file instead of a generated scenario."
    ),
]
SeedOption = Annotated[
    int,
    typer.Option(
        metavar="N",
        help="The seed of the scenario and of the scheduler's random numbers. Seeds from "
        "1,000,000 up are reserved for training and tuning.",
    ),
]
JsonOption = Annotated[
    bool,
    typer.Option(
        "--json", help="Print the results as one JSON object. An undefined value is null."
    ),
]
RegretOption = Annotated[
    bool,
    typer.Option(
        "--regret/--no-regret",
        help="Whether to compute regret, which can take longer than the run. Regret is undefined "
        "with a demand charge, a battery or your own cost term.",
    ),
]


@app.command()
def run(
    scheduler: Annotated[
        list[str], typer.Option(metavar="S", help=f"The scheduler to run: {SCHEDULER_FORMS}.")
    ],
    instance: InstanceOption = None,
    seed: SeedOption = 0,
    decisions: Annotated[
        Path | None,
        typer.Option(metavar="OUT.npz", help="Write the scheduler's decisions to this file."),
    ] = None,
    as_json: JsonOption = False,
    regret: RegretOption = True,
    quick: Annotated[
        bool,
        typer.Option(
            "--quick",
            help="If the scheduler trains before it runs, shorten the training. The scenario is "
            "not reduced.",
        ),
    ] = False,
    traces: TracesOption = None,
    preset: PresetOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    cost: CostOption = None,
    metric: MetricOption = None,
) -> None:
    """Run one scheduler on one scenario, and print its costs and other metrics.

    The scheduler runs in this process, so a debugger can stop in it. Nothing is stored.
    """
    with printing_to_stderr():
        from bench.experiments.one_scenario import run_one
        from bench.runs.experiment import require_evaluation_seeds
        from bench.runs.spec import SchedulerSpec
        from envs.storage.decisions import require_room_for_decisions, write_decisions

        require_evaluation_seeds([seed])
        if unused := ", ".join(scheduler[:-1]):
            notify(f"Warning: Not run: {unused}. `run` takes one scheduler. Use `sweep` for more.")
        spec = SchedulerSpec.of(scheduler[-1])  # so that a wrong name is reported at once
        scenario = _scenario(instance, seed, traces, preset, config, overrides)
        if decisions is not None:
            require_room_for_decisions(scenario)
            _require_output(decisions, (".npz",), instance)
        result, schedule = run_one(
            spec,
            scenario,
            seed=seed,
            quick=quick,
            regret=regret,
            costs=cost,
            metrics=metric,
            keep_routes=decisions is not None,
        )
        if decisions is not None:
            write_decisions(schedule, decisions)
    _print(result, scenario, as_json)


@app.command()
def score(
    decisions: Annotated[
        Path, typer.Option(metavar="FILE.npz", help="The file of decisions to score.")
    ],
    instance: InstanceOption = None,
    relaxed: Annotated[
        bool,
        typer.Option("--relaxed", help="Allow fractional numbers of rounds, as in OFFLINE's plan."),
    ] = False,
    as_json: JsonOption = False,
    regret: RegretOption = True,
    seed: SeedOption = 0,
    traces: TracesOption = None,
    preset: PresetOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    cost: CostOption = None,
    metric: MetricOption = None,
) -> None:
    """Check and score decisions that another program made.

    The exit status is 1 if the decisions break a hard limit.
    """
    with printing_to_stderr():
        from bench.experiments.one_scenario import score_file
        from bench.runs.experiment import require_evaluation_seeds

        require_evaluation_seeds([seed])
        scenario = _scenario(instance, seed, traces, preset, config, overrides)
        result = score_file(
            scenario,
            decisions,
            seed=seed,
            relaxed=relaxed,
            regret=regret,
            costs=cost,
            metrics=metric,
        )
    _print(result, scenario, as_json)


@app.command()
def export(
    out: Annotated[
        Path,
        typer.Argument(
            metavar="OUT",
            help="The file to write. End its name with .npz for an instance file, or with .lp or "
            ".mps for the optimisation problem.",
        ),
    ],
    instance: InstanceOption = None,
    seed: SeedOption = 0,
    traces: TracesOption = None,
    preset: PresetOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    cost: CostOption = None,
) -> None:
    """Save a scenario as an instance file, or as an optimisation problem for a solver."""
    _require_output(out, (".npz", ".lp", ".mps"), instance)
    if cost and out.suffix.lower() == ".npz":
        raise InputError(
            "An instance file cannot hold a cost term. Leave out --cost here, and give it to the "
            "command that reads the file."
        )
    scenario = _scenario(instance, seed, traces, preset, config, overrides)
    if out.suffix.lower() == ".npz":
        from envs.storage.instance import write_instance

        write_instance(scenario, out)
    else:
        from bench.experiments.one_scenario import add_costs
        from schedulers.offline.formulation import export_problem

        export_problem(add_costs(scenario, cost), out)
    notify(f"Wrote {out}")


def _scenario(
    instance: Path | None,
    seed: int,
    traces: Path | None,
    preset: str | None,
    config: Path | None,
    overrides: list[str] | None,
) -> "Scenario":
    from bench.experiments.one_scenario import generate
    from envs import read_instance
    from envs.settings import given_settings

    if instance is not None:
        options = {"--traces": traces, "--preset": preset, "--config": config, "--set": overrides}
        if given := [name for name, value in options.items() if value]:
            raise InputError(
                f"An instance file is a whole scenario, so {given[0]} would have no effect. "
                f"Leave out {given[0]} or --instance."
            )
        return read_instance(instance)
    return generate(given_settings(config, overrides, preset), traces, seed)


def _require_output(path: Path, suffixes: tuple[str, ...], instance: Path | None) -> None:
    from envs.files import require_writable

    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"Cannot write {path}: give a file name ending in {', '.join(suffixes)}.")
    if instance is not None and path.resolve() == instance.resolve():
        raise InputError(f"{path} is the instance file, and would be lost. Give another name.")
    require_writable(path.parent)


def _print(result: "Run", scenario: "Scenario", as_json: bool) -> None:
    from envs.files import plain, strict_json

    fitted = scenario.settings is not None and scenario.settings.fitted
    metrics = result.metrics | {"fitted": fitted}
    if as_json:
        print(strict_json(metrics))
        return
    width = max(map(len, metrics))
    for name, value in plain(metrics).items():
        text = "-" if value is None else f"{value:.8g}" if isinstance(value, float) else value
        print(f"{name:<{width}}  {text}")
