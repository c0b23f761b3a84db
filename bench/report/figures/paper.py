"""The paper's figures: their names, how to read each, and which sweeps have them."""

from bench.report.figures import behaviour, costs
from bench.report.figures.lineup import Lineup
from bench.report.figures.view import Entry, View


def _in_papers_world(view: View) -> bool:
    return view.design.is_papers


def _with_proposed(view: View) -> bool:
    classes = [view.design.built_in(name)[0] for name in view.design.specs]
    timed = view.design.is_papers or bool(view.results.timings)
    return view.design.kind == "paper" and "proposed" in classes and timed


FIGURES: tuple[Entry, ...] = (
    Entry(
        "4a-total-cost",
        "Total cost",
        costs.total_cost,
        "Lower is better. Costs are divided by OFFLINE's on the same seed, which takes out most "
        "of the spread between seeds.",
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
        "The loss of real FedAvg, by round. No scheduler changes it.",
        _in_papers_world,
    ),
    Entry(
        "4f-regret",
        "Dynamic regret",
        behaviour.regret,
        "Cost so far above the optimum of each frame taken alone. Work done early raises it "
        "for a while, and it can be negative.",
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
        "A flat line means that noise does not matter.",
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
        "point past 1.",
    ),
    Entry(
        "regret-by-horizon",
        "Regret and fit as the horizon varies",
        behaviour.by_horizon,
        "Growth is sublinear if a line stays at or below zero, or rises more slowly than the "
        "horizon. The verdicts on regret and fit rest on these runs.",
        lambda view: bool(view.manifest.get("horizons")),
    ),
    Entry(
        "training-progress",
        "Federated training under a schedule",
        behaviour.training_progress,
        "Loss and accuracy, by round and by the hour in which PROPOSED ran that round; a flat "
        "stretch is a pause in training.",
        lambda view: view.design.is_papers and view.results.training_curves is not None,
    ),
    Entry(
        "other-schedulers",
        "The other schedulers",
        costs.other_schedulers,
        "The rows that the paper's figures leave out. Those that share PROPOSED's routing show "
        "what the schedule of training alone is worth.",
        lambda view: view.design.kind == "paper" and bool(Lineup(view).others),
    ),
)
