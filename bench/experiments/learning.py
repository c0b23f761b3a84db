"""The work of `train`: training `rl`, drawing its learning curves, and scoring its parts."""

import logging
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bench.runs.metrics import measure
from envs.settings import Settings
from envs.world.generator import build_scenario
from plots import Panel, draw_panels
from schedulers.registry import make_scheduler
from schedulers.rl import Rl
from schedulers.rl.cache import FULL_STEPS, NetworkSpec, budget, trained
from schedulers.rl.network import Network
from schedulers.spec_syntax import with_options
from schedulers.tuned import Track, tuned_values

_log = logging.getLogger(__name__)

# Each network, the scheduler that its curve is drawn as, and its panel.
_CURVES = {
    "rounds_last": ("rl", "DQN"),
    "rounds_current": ("rl[costs=current]", "DQN"),
    "routing": ("rl", "DDPG"),
    "split": ("rl[routing=own]", "DDPG, own"),
}
_PANELS = {
    "DQN": ("DQN, rounds", "Training score relative to even pacing"),
    "DDPG": ("DDPG, routing (shared)", "Inference score relative to the default"),
    "DDPG, own": ("DDPG, routing=own", "Inference score relative to Algorithm 3"),
}
_PARTS: tuple[dict[str, str], ...] = (
    {},
    {"routes": "default"},
    {"rounds": "default"},
    {"rounds": "untrained", "routes": "untrained"},
    {"rounds": "random", "routes": "random"},
)
_OWN_ROUTES: tuple[dict[str, str], ...] = ({}, {"routes": "untrained"}, {"routes": "random"})


def train_networks(steps: int | None, seed: int, quick: bool, track: Track) -> dict[str, Network]:
    """Every network of a policy, through the cache that `rl[steps=N]` reads."""
    steps = budget(steps, quick, track)
    return {name: trained(NetworkSpec.within(steps, name, seed, track)) for name in _CURVES}


def learning_curves(networks: dict[str, Network]) -> pd.DataFrame:
    rows = [
        (algorithm, scheduler, int(steps), score)
        for name, (scheduler, algorithm) in _CURVES.items()
        for steps, score in networks[name].curve
    ]
    return pd.DataFrame(rows, columns=["algorithm", "scheduler", "steps", "relative_score"])


def draw_curves(curves: pd.DataFrame, track: Track) -> Figure:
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
    note = "Measured on synthetic weeks that training does not use. Lower is better."
    if (steps := curves["steps"].max()) < FULL_STEPS[track]:
        note += f" Small budget: {steps:,} of {FULL_STEPS[track]:,} steps."
    return draw_panels(panels, title="Learning curves of RL", note=note)


def compare(
    policy: Path, training_seed: int, seeds: int, settings: Settings, track: Track
) -> pd.DataFrame:
    """The score of `policy`, its parts and its controls, also divided by the score of `even`."""
    lineup = {name: make_scheduler(with_options(name, tuned=track)) for name in ("even", "greedy")}
    variants = [
        costs | parts
        for costs, parts in product(({}, {"costs": "current"}), _PARTS)
        # Without a Q-network, the option `costs` has no effect.
        if not (costs and parts.get("rounds") in ("default", "random"))
    ]
    # At pace, so that these rows differ from even's in their routes alone.
    variants += [{"routing": "own", "rounds": "default"} | parts for parts in _OWN_ROUTES]
    for variant in [*variants, {"routing": "own"}]:
        options: dict[str, Any] = {**variant, "tuned": track}
        if "untrained" in variant.values():
            options["training_seed"] = training_seed
        else:
            options["policy"] = str(policy)
        if "rounds" in variant:  # the tuned guard is too weak without the trained Q-network
            options["guard"] = tuned_values(track, "even", {})["guard"]
        lineup[with_options("rl", **variant)] = Rl(**options)
    rows = []
    for seed in range(seeds):
        _log.info("Comparing on week %d of %d.", seed + 1, seeds)
        scenario = build_scenario(settings, seed=seed)
        rows += [
            measure(scenario, scheduler, name=name, seed=seed)[0].metrics
            for name, scheduler in lineup.items()
        ]
    runs = pd.DataFrame(rows)
    even = runs[runs["scheduler"] == "even"].set_index("seed")["score"]
    kept = ["scheduler", "seed", "score", "unfinished_rounds", "dropped_requests", "forced_share"]
    return runs[kept].assign(
        over_even=runs["score"] / runs["seed"].map(even),
        served_share=1 - runs["dropped_requests"] / runs["requests"],
    )
