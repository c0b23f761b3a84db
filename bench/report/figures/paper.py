"""The paper's figures: their names, how to read each, and which sweeps have them."""

from bench.report.figures import behaviour, costs
from bench.report.figures.view import Entry, View


def _in_papers_world(view: View) -> bool:
    return view.design.is_papers


def _with_proposed(view: View) -> bool:
    classes = [view.design.built_in(name)[0] for name in view.design.specs]
    return view.design.kind == "paper" and "proposed" in classes


FIGURES = (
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
        _in_papers_world,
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
        _with_proposed,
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
        _in_papers_world,
    ),
    Entry(
        "7-noise-ratio",
        "Competitive ratio under noise",
        costs.noise_ratio,
        "No scheduler can go below 1. The ratio counts the penalties for work left undone.",
        _in_papers_world,
    ),
    Entry(
        "8-slo",
        "Delay of requests against their SLO",
        behaviour.slo,
        "No request is served later than its SLO, so the only misses are dropped requests: the "
        "bar past 1, and any gap below 100%.",
    ),
)
