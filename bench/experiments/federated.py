"""Training curves for the paper's four kinds of task: trained once, then read from the cache."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from envs.caching.cache import Value, cached, digest
from envs.caching.sources import digest_sources, find_sources
from envs.errors import require_extra
from envs.federated.datasets import Dataset, load_datasets
from envs.federated.plan import LOSS_IMAGES, TRAINING_VERSION, TrainingPlan
from envs.limits import usable_cores
from envs.world.workloads import WORKLOADS, rounds_needed

FULL_ROUNDS = rounds_needed(
    edges=50, clients=TrainingPlan.clients, local_steps=TrainingPlan.local_steps
)
SWEEP_PLAN = TrainingPlan(rounds=25)
QUICK_PLAN = TrainingPlan(rounds=6, clients=4)

_QUICK_IMAGES = (1_000, 500)
_REPORT_EVERY = 25  # rounds

_log = logging.getLogger(__name__)


def training_curves(
    traces: Path | None,
    *,
    quick: bool = False,
    only: Sequence[str] | None = None,
    threads: int | None = None,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The sweep's curves (workload, round, loss, accuracy), and their entry in the manifest."""
    plan = QUICK_PLAN if quick else SWEEP_PLAN
    return train_workloads(traces, plan, reduced=quick, only=only, threads=threads)


def train_workloads(
    traces: Path | None,
    plan: TrainingPlan,
    *,
    reduced: bool = False,
    only: Sequence[str] | None = None,
    threads: int | None = None,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Train each kind of task that has images, or those of them in `only`, by default on all cores.

    `reduced` uses part of the images. The facts returned describe all kinds, whatever `only` is.
    """
    require_extra("learn", "Federated training", "torch")
    datasets = load_datasets(traces)
    if reduced:
        datasets = {name: dataset.sample(*_QUICK_IMAGES) for name, dataset in datasets.items()}
    data = {name: dataset.describe() for name, dataset in datasets.items()}
    kinds = {workload.name: workload.name.split() for workload in WORKLOADS["paper"]}
    absent = [name for name, (data_name, _) in kinds.items() if data_name not in datasets]
    settings = asdict(plan) | {"version": TRAINING_VERSION, "torch": version("torch")}
    note = _note(plan, data, absent, reduced)
    if only is None:
        _log.info(note)

    rows = []
    for name in kinds if only is None else only:
        if name in absent:
            continue
        data_name, model = kinds[name]
        key = digest(name, settings, data[data_name], _trainer_code())
        train = partial(_train, name, model, datasets[data_name], plan, threads)
        curve = cached("federated", key, train, f"the training curve of {name}")[1]
        rows += [(name, *point) for point in zip(*curve.values(), strict=True)]
    curves = pd.DataFrame(rows, columns=["workload", "round", "loss", "accuracy"])
    return curves, settings | {"reduced": reduced, "data": data, "absent": absent, "note": note}


@cache
def _trainer_code() -> str:
    """Read once, before the trainer is imported, so that it is the code that runs."""
    return digest_sources(find_sources(["envs.federated.fedavg"]))


def _train(
    name: str, model: str, dataset: Dataset, plan: TrainingPlan, threads: int | None
) -> Value:
    from envs.federated.fedavg import Point, train_curve

    def report(done: int) -> None:
        if done % _REPORT_EVERY == 0 or done == plan.rounds:
            _log.info("FedAvg, %s: round %d of %d.", name, done, plan.rounds)

    threads = threads or usable_cores()
    curve = train_curve(
        model, dataset.train, dataset.test, plan, threads=threads, after_round=report
    )
    return {}, dict(zip(Point._fields, map(np.array, zip(*curve, strict=True)), strict=True))


def _note(
    plan: TrainingPlan, data: dict[str, dict[str, Any]], absent: list[str], reduced: bool
) -> str:
    rounds = f"{plan.rounds} round{'s' * (plan.rounds != 1)}"
    if plan.rounds < FULL_ROUNDS:
        rounds += f" (the bound asks for {FULL_ROUNDS})"
    split = "IID" if plan.concentration is None else f"non-IID (Dirichlet {plan.concentration:g})"
    images = " and ".join(
        f"{name} ({facts['source']}; {facts['train_images']:,} training and "
        f"{facts['test_images']:,} test images)"
        for name, facts in data.items()
    )
    note = (
        f"{'Reduced run of ' if reduced else ''}FedAvg: {rounds} with {plan.clients} {split} "
        f"clients and {plan.local_steps} local steps, on {images}"
    )
    if any(facts["train_images"] > LOSS_IMAGES for facts in data.values()):
        note += f"; the loss is measured on at most {LOSS_IMAGES:,} training images"
    if absent:
        note += (
            ". The CIFAR-10 curves are absent: get the images with `python -m bench fetch DIR`, "
            "then pass `--traces DIR`"
        )
    return f"{note}."
