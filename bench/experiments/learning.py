"""Training `rl` on request: its policy file, its learning curves, and what each part is worth."""

from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

from bench.runs.metrics import measure
from envs.settings import Settings
from envs.world.generator import build_scenario
from plots import Panel, draw_panels
from schedulers.even import Even
from schedulers.registry import make_scheduler, with_options
from schedulers.rl import Rl
from schedulers.rl.cache import FULL_STEPS
from schedulers.rl.network import Network

# Each network, the scheduler that its curve is drawn as, and its panel.
_CURVES = {
    "rounds_last": ("rl", "DQN"),
    "rounds_current": ("rl[costs=current]", "DQN"),
    "routing": ("rl", "DDPG"),
}
_PANELS = {
    "DQN": ("DQN, rounds", "Training score over even pace"),
    "DDPG": ("DDPG, routing (shared)", "Inference score over the default"),
}
_PARTS: tuple[dict[str, str], ...] = (
    {},
    {"routes": "default"},
    {"rounds": "default"},
    {"rounds": "untrained", "routes": "untrained"},
    {"rounds": "random", "routes": "random"},
)


def train_networks(steps: int | None, seed: int, quick: bool) -> dict[str, Network]:
    """All three networks, through the cache that `sweep` and `run` read."""
    networks: dict[str, Network] = {}
    for costs in ("last", "current"):
        scheduler = Rl(costs=costs, steps=steps, training_seed=seed)
        scheduler.prepare(quick)
        networks |= scheduler.networks or {}
    return networks


def learning_curves(networks: dict[str, Network]) -> pd.DataFrame:
    rows = [
        (algorithm, scheduler, int(steps), score)
        for name, (scheduler, algorithm) in _CURVES.items()
        for steps, score in networks[name].curve
    ]
    return pd.DataFrame(rows, columns=["algorithm", "scheduler", "steps", "relative_score"])


def draw_curves(curves: pd.DataFrame) -> Figure:
    panels = [
        Panel(
            curves[curves["algorithm"] == algorithm],
            "steps",
            "Gradient steps",
            label,
            y="relative_score",
            kind="curves",
            title=title,
            y_marks=[1],
        )
        for algorithm, (title, label) in _PANELS.items()
    ]
    note = "Synthetic weeks that training never plays, with no exploration. Lower is better."
    if (steps := curves["steps"].max()) < FULL_STEPS:
        note += f" Small budget: {steps:,} of {FULL_STEPS:,} steps."
    return draw_panels(panels, title="Learning curves of RL", note=note)


def compare(policy: Path, training_seed: int, seeds: int, settings: Settings) -> pd.DataFrame:
    """The score of `policy`, its parts and its controls, each also over that of `even`."""
    lineup = {name: make_scheduler(name) for name in ("even", "greedy")}
    for costs, parts in product(({}, {"costs": "current"}), _PARTS):
        if costs and parts.get("rounds") in ("default", "random"):
            continue  # without a Q-network, nothing weighs costs
        options: dict[str, Any] = costs | parts
        name = with_options("rl", **options)
        if "untrained" in parts.values():
            options["training_seed"] = training_seed
        else:
            options["policy"] = str(policy)
        if "rounds" in parts:  # the tuned guard is too weak without the trained Q-network
            options["guard"] = Even.guard
        lineup[name] = Rl(**options)
    rows = []
    for seed in track(range(seeds), "Comparing", console=Console(stderr=True)):
        scenario = build_scenario(settings, seed=seed)
        rows += [
            measure(scenario, scheduler, name=name, seed=seed)[0].figures
            for name, scheduler in lineup.items()
        ]
    runs = pd.DataFrame(rows)
    even = runs[runs["scheduler"] == "even"].set_index("seed")["score"]
    kept = ["scheduler", "seed", "score", "unfinished_rounds", "dropped_requests", "forced_share"]
    return runs[kept].assign(over_even=runs["score"] / runs["seed"].map(even))
