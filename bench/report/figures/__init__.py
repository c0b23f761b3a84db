"""A sweep's figures: their names, how to read each, and drawing them all into a folder."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench.analysis import wording
from bench.report.figures import behaviour, costs
from bench.report.figures.view import Drawing, LeftOutError, View
from bench.runs.record import Results
from plots import save_figure
from plots.files import SUFFIXES


@dataclass(frozen=True)
class Entry:
    """One figure of a sweep."""

    name: str  # the stem of its files
    title: str
    draw: Callable[[View, str], Drawing]
    reading: str


FIGURES = (
    Entry(
        "week",
        "Each scheduler's week",
        behaviour.week,
        "A good scheduler trains when the price is low and gets its rounds done outside events; "
        "inference cannot wait.",
    ),
    Entry(
        "4a-total-cost",
        "Total cost",
        costs.total_cost,
        "Lower is better. The right panel divides by OFFLINE's cost on the same seed, which takes "
        "out most of the spread between seeds.",
    ),
    Entry(
        "4b-energy-cost",
        "Cumulative energy cost",
        costs.energy_cost,
        "The right end is the whole bill. Being below OFFLINE on the way may only mean that "
        "training was put off.",
    ),
    Entry(
        "4c-training-cost",
        "Cost of training, by kind of task",
        costs.training_cost,
        "Lower is better, provided that the rounds were completed.",
    ),
    Entry(
        "4d-inference-cost",
        "Cost of inference, by task",
        costs.inference_cost,
        "Lower is better, provided that the requests were served. Schedulers that route in the "
        "same way come out alike.",
    ),
    Entry(
        "4e-training-loss",
        "Federated training",
        behaviour.training_loss,
        "Real FedAvg, by round and by the hour in which PROPOSED ran that round; a flat stretch "
        "is a pause in training.",
    ),
    Entry(
        "4f-regret",
        "Dynamic regret",
        behaviour.regret,
        "Cost so far above the optimum of each frame taken alone. Growth is sublinear if the curve "
        "flattens before the dotted line; it can be negative.",
    ),
    Entry(
        "4g-fit",
        "Dynamic fit",
        behaviour.fit,
        "How far tasks are behind an even pace. It returns to zero if every task finishes.",
    ),
    Entry(
        "4h-run-time",
        "Run time of PROPOSED's algorithms",
        behaviour.run_time,
        "Further left is quicker. Algorithms 1 and 2 run once a frame, Algorithm 3 once a slot.",
    ),
    Entry(
        "5-efficiency",
        "Inference efficiency",
        costs.efficiency,
        "Requests served, weighted by accuracy, per unit of inference cost. Higher is better.",
    ),
    Entry(
        "6-noise-cost",
        "Total cost under noise",
        costs.noise_cost,
        "A flat line means that noise does not matter. The right panel compares each run with its "
        "own at the reference noise.",
    ),
    Entry(
        "7-noise-ratio",
        "Competitive ratio under noise",
        costs.noise_ratio,
        "No scheduler can go below 1. The ratio counts the penalties for work left undone.",
    ),
    Entry(
        "8-slo",
        "Delay of requests against their SLO",
        behaviour.slo,
        "No request is served later than its SLO, so the only misses are dropped requests: the "
        "bar past 1, and any gap below 100%.",
    ),
)


def draw_figures(results: Results, folder: Path) -> dict[str, str]:
    """Save every figure that the sweep has data for. Returns why each other one was left out."""
    # An earlier sweep's figures go first, so that none is left if this one stops halfway.
    for entry in FIGURES:
        for suffix in SUFFIXES:
            (folder / (entry.name + suffix)).unlink(missing_ok=True)
    view = View(results)
    left_out = {}
    for entry in FIGURES:
        try:
            drawing = entry.draw(view, entry.title)
        except LeftOutError as reason:
            left_out[entry.name] = f"Figure {entry.name} is left out: {reason}."
        else:
            table = drawing.table.assign(provenance=wording.provenance(results.manifest))
            save_figure(drawing.figure, table, folder / entry.name)
    return left_out
