"""The command `train`, which trains the networks of the scheduler rl."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.cli.app import OutOption, app, notify

if TYPE_CHECKING:
    import pandas as pd

_QUICK_SCENARIO = {"edges": 20, "slots": 2, "tasks": 100}


@app.command()
def train(
    steps: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="The number of gradient steps of DQN. The default depends on the track.",
        ),
    ] = None,
    seed: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, help="The seed of the initial weights and of the training weeks."
        ),
    ] = 0,
    quick: Annotated[
        bool,
        typer.Option(
            "--quick", help="Train for only a few steps, and use small weeks for --compare."
        ),
    ] = False,
    compare: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=0,
            max=1000,
            help="After training, score the policy on N new weeks. Each network is also scored "
            "alone, beside untrained and random ones.",
        ),
    ] = 0,
    slots: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="The slots per frame in the weeks of --compare."),
    ] = None,
    track: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="The track to train on: paper, fleet, emergency or utility."
        ),
    ] = "paper",
    ship: Annotated[
        bool,
        typer.Option("--ship", help="Also replace the policy that edgeflex ships for this track."),
    ] = False,
    out: OutOption = Path("results/train"),
) -> None:
    """Train the scheduler rl on synthetic weeks, and draw its learning curves."""
    from bench.analysis.tables import write_csv
    from bench.experiments import learning
    from envs.errors import InputError, unknown_name
    from envs.files import require_writable
    from envs.settings import load_settings
    from plots import save_figure
    from schedulers.rl.cache import require_training
    from schedulers.rl.network import write_policy
    from schedulers.rl.scheduler import SHIPPED
    from schedulers.tuned import TRACKS

    if track not in TRACKS:
        raise unknown_name("track", track, TRACKS)
    if ship and (quick or steps or seed):
        raise InputError(
            "--ship trains with the standard steps and seed. Leave out --quick, --steps and --seed."
        )
    if slots and not compare:
        raise InputError("--slots concerns only the weeks of --compare. Add that, or drop it.")
    require_training()
    for folder in (out, SHIPPED) if ship else (out,):
        require_writable(folder)
    networks = learning.train_networks(steps, seed, quick, track)
    policy, comparison = out / "policy.npz", out / "comparison.csv"
    comparison.unlink(missing_ok=True)  # it would pass for this policy's
    write_policy(networks, policy)
    if ship:
        write_policy(networks, SHIPPED / f"{track}.npz")
    curves = learning.learning_curves(networks)
    save_figure(learning.draw_curves(curves, track), curves, out / "learning-curves")
    if compare:
        settings = load_settings(preset=None if track == "paper" else track)
        if quick:
            settings = settings.replace(**_QUICK_SCENARIO)
        if slots:
            settings = settings.replace(slots=slots)
        runs = learning.compare(policy, seed, compare, settings, track)
        write_csv(runs, comparison)
        _print_comparison(runs, f"{settings.edges} edges and {settings.tasks} tasks")
    spec = f"rl[policy={policy}{f',tuned={track}' * (track != 'paper')}]"
    notify(f'The policy and its curves are in {out}. Use it with "{spec}".')


def _print_comparison(runs: "pd.DataFrame", size: str) -> None:
    from bench.report.formatting import FormattedTable, print_text, to_text

    rows = []
    for name, own in runs.groupby("scheduler", sort=False):
        scores = own["over_even"].agg(["mean", "min", "max"])
        work = f"{own['unfinished_rounds'].mean():,.1f}", f"{own['served_share'].mean():.3%}"
        rows.append([name, *map("{:.4f}".format, scores), *work])
    header = ["Scheduler", "Mean", "Best", "Worst", "Unfinished rounds", "Requests served"]
    caption = f"Score divided by the score of even, on synthetic weeks of {size}"
    print_text(to_text([FormattedTable(header, rows, caption=caption)]))
