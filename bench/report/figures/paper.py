"""The paper's figures 4 to 8, and three related figures of our own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.claims import horizon_runs, paper
from bench.analysis.claims.paper_schedulers import TUNED, PaperSchedulers
from bench.analysis.statistics import summarise
from bench.analysis.tables import at, finished, paired
from bench.report.figures.view import (
    NOISE_LABEL,
    RATIO_LABEL,
    Drawing,
    FigureSpec,
    LeftOutError,
    View,
    by_scheduler,
    clip_ratios,
    with_completion,
)
from plots import Panel, draw_panels, numbered_styles
from plots.federated import draw_loss, draw_training, with_hours
from plots.ranking import draw_bars

_MOST_LINES = 8  # that can be told apart in one panel
_QUANTILES = np.linspace(0, 1, 201)
_NORMALISED = "Normalised total cost"
_FIT = "Dynamic fit (rounds)"


class _Selection:
    """The schedulers that the paper's figures show, and their labels.

    They are the paper's six and any that the user named, unless the report's options list others.
    """

    def __init__(self, view: View) -> None:
        self.papers = PaperSchedulers.of(view.design.specs)
        names = list(view.design.specs)
        labels = {name: role.upper() for role, name in self.papers.names.items()}
        labels |= {view.offline: "OFFLINE"} if view.offline else {}
        shown = view.options.schedulers or [n for n in names if n in labels or n in _named(view)]
        self.view = view.only(shown or names)
        self.others = [] if view.options.schedulers else [n for n in names if n not in shown]
        labels |= {self.papers.tuned: TUNED} if self.papers.tuned else {}
        self.labels = {name: view.options.label(name, labels.get(name)) for name in names}

    @property
    def caveat(self) -> str:
        """For the caption: how the schedulers shown differ from the paper's."""
        roles = [role for role, name in self.papers.names.items() if self.view.options.shows(name)]
        printed = "proposed" in set(roles) - self.papers.stand_ins
        steps = "PROPOSED uses the paper's step sizes, with our modifications." * printed
        return f"{steps} {self.papers.caveat(*roles)}".strip()

    def draw(
        self, title: str, runs: pd.DataFrame, panel: Panel, *remarks: str, over: str = ""
    ) -> Drawing:
        """Draw one panel, as in the paper."""
        remarks = (*remarks, self.caveat)
        return self.view.draw(title, runs, [panel], *remarks, over=over, labels=self.labels)

    def draw_bars(
        self, title: str, runs: pd.DataFrame, table: pd.DataFrame, x_label: str, remark: str
    ) -> Drawing:
        """Draw one bar for each row of `table`."""
        view = self.view
        figure = draw_bars(
            table.assign(label=table["scheduler"].map(self.labels)),
            x_label,
            title=title,
            note=view.note(remark, self.caveat, view.completion_note(runs, self.labels)),
            highlight=view.highlighted,
        )
        return Drawing(figure, with_completion(table, runs))


def _named(view: View) -> Sequence[str]:
    """The schedulers that the user asked for by name. Release 0.1 did not record them."""
    if "named" in view.manifest:
        return view.manifest["named"]
    specs = view.design.specs
    return [name for name, spec in specs.items() if spec is None or len(specs) <= _MOST_LINES]


def _total_cost(view: View, title: str) -> Drawing:
    selection = _Selection(view)
    runs = selection.view.runs("tasks", with_offline=True)
    costs, unit = _normalised(view, runs, runs, ["seed", "tasks"])
    table = by_scheduler(runs, "tasks", costs)
    panel = Panel(table, "tasks", "Training tasks", _NORMALISED, kind="bars")
    remark = f"Each cost is divided by {unit} in the same scenario."
    return selection.draw(title, runs, panel, remark, over="tasks")


def _noise_cost(view: View, title: str) -> Drawing:
    selection, noise = _Selection(view), view.design.reference["noise"]
    runs = selection.view.runs("noise", with_offline=True)
    costs, unit = _normalised(view, runs, at(runs, noise=noise), ["seed"])
    panel = Panel(by_scheduler(runs, "noise", costs), "noise", NOISE_LABEL, _NORMALISED)
    remark = f"Each cost is divided by {unit} with the same seed at {noise:g} dBm/Hz."
    return selection.draw(title, runs, panel, remark, over="noise")


def _normalised(
    view: View, runs: pd.DataFrame, base: pd.DataFrame, on: list[str]
) -> tuple[pd.Series, str]:
    """Each cost divided by OFFLINE's in `base`, which removes most of the spread between seeds."""
    offline = paired(runs, at(base, scheduler=view.offline), "cost", on)
    if (offline > 0).all():
        return runs["cost"] / offline, "OFFLINE's cost"
    sizes = base.assign(cost=base["cost"].abs()).groupby(on, as_index=False)["cost"].max()
    largest = paired(runs, sizes, "cost", on)
    return runs["cost"] / largest.where(largest > 0), "the largest absolute cost"


def _energy_cost(view: View, title: str) -> Drawing:
    selection = _Selection(view)
    runs = selection.view.runs()
    table = view.series(runs, "energy_cost", "hour")
    table["hour"] += 1
    sums = by_scheduler(table, "hour", table.groupby("run")["energy_cost"].cumsum())
    label = f"Energy cost so far ({view.money})"
    return selection.draw(title, runs, Panel(sums, "hour", "Hour", label, kind="curves"))


def _training_cost(view: View, title: str) -> Drawing:
    return _by_workload(view, title, "training_cost_by_kind", "Kind of training task")


def _inference_cost(view: View, title: str) -> Drawing:
    return _by_workload(view, title, "inference_cost_by_model", "Inference task")


def _by_workload(view: View, title: str, name: str, x_label: str) -> Drawing:
    selection = _Selection(view)
    runs = selection.view.runs()
    table = view.series(runs, name, "workload")
    table["workload"] = table["workload"].map(dict(enumerate(view.manifest["workloads"])))
    costs = by_scheduler(table, "workload", table[name])
    label = f"Energy and delay cost ({view.money})"
    return selection.draw(title, runs, Panel(costs, "workload", x_label, label, kind="bars"))


def _efficiency(view: View, title: str) -> Drawing:
    selection = _Selection(view)
    runs = selection.view.runs()
    offline = view.of_offline(runs, "efficiency")
    shares = runs.assign(share=runs["efficiency"] / offline.where(offline > 0))
    table = summarise(shares, ["scheduler"], "share").sort_values("mean", ascending=False)
    names = selection.papers.names | {"offline": view.offline} if view.design.is_papers else {}
    reported = {name: paper.RELATIVE_EFFICIENCY[role] for role, name in names.items()}
    table["paper"] = table["scheduler"].map(reported).astype(float)
    circles = "Circles show the paper's results, relative to its own OFFLINE." * bool(reported)
    return selection.draw_bars(title, runs, table, "Efficiency relative to OFFLINE", circles)


def _other_schedulers(view: View, title: str) -> Drawing:
    selection = _Selection(view)
    proposed = filter(None, [selection.papers.names.get("proposed")])
    selection = _Selection(view.only([*selection.others, *proposed]))
    runs = selection.view.runs()
    table = clip_ratios(summarise(runs, ["scheduler"], "ratio")).sort_values("mean")
    remark = "Lower is better. Baselines without routing=own use the same routing as PROPOSED."
    return selection.draw_bars(title, runs, table, RATIO_LABEL, remark)


def _noise_ratio(view: View, title: str) -> Drawing:
    selection = _Selection(view)
    runs = selection.view.runs("noise")
    ratios = clip_ratios(by_scheduler(runs, "noise", runs["ratio"]))
    return selection.draw(
        title,
        runs,
        Panel(ratios, "noise", NOISE_LABEL, "Competitive ratio", y_marks=paper.RATIO),
        "The ratio is the score divided by OFFLINE's lower bound. The dotted lines show the range "
        "that the paper reports for PROPOSED.",
        "Where the bound is missing or not positive, the ratio is undefined and is not drawn."
        * bool(ratios["mean"].isna().any()),
        over="noise",
    )


def _training_loss(view: View, title: str) -> Drawing:
    curves, schedule, _ = _training(view)
    figure = draw_loss(curves, title, _training_note(view))
    return Drawing(figure, curves if schedule is None else with_hours(curves, schedule))


def _training_progress(view: View, title: str) -> Drawing:
    curves, schedule, remark = _training(view)
    table = curves if schedule is None else with_hours(curves, schedule)
    return Drawing(draw_training(curves, _training_note(view, remark), schedule), table)


def _training_note(view: View, *remarks: str) -> str:
    trained = (view.manifest.get("federated") or {}).get("note", "")
    return " ".join([trained, *remarks, wording.provenance(view.manifest)])


def _training(view: View) -> tuple[pd.DataFrame, pd.DataFrame | None, str]:
    """FedAvg's curves, PROPOSED's schedule if it ran, and a sentence about that schedule."""
    curves = view.results.training_curves
    if curves is None or curves.empty:
        raise LeftOutError("no federated training was run")
    selection = _Selection(view)
    name = selection.papers.names.get("proposed", "")
    runs = at(finished(view.results.runs), scheduler=name, **view.design.reference)
    if runs.empty:
        return curves, None, "There is no run of PROPOSED, so the curves are shown by round only."
    run = runs.sort_values("seed").iloc[0]
    rounds = pd.DataFrame(
        view.results.series[run["run"]]["example_rounds"], columns=view.manifest["workloads"]
    )
    schedule = rounds.reset_index(names="frame").melt(
        "frame", var_name="workload", value_name="rounds"
    )
    remark = (
        f"The hours are those in which {selection.labels[name]} ran the first task of each kind, "
        f"with seed {run['seed']} at {wording.point(view.design.reference)}. Each curve ends at "
        "the last round that was trained."
    )
    return curves, schedule, remark


def _has_regret(view: View) -> bool:
    return any("regret" in series for series in view.results.series.values())


def _regret(view: View, title: str) -> Drawing:
    if not _has_regret(view):
        raise LeftOutError(
            "no run has a regret. Either it was not computed, or it is undefined because a demand "
            "charge, a battery or your own cost term links the frames"
        )
    return _by_hour(view, title, "regret", f"Dynamic regret ({view.money})", floor=None)


def _fit(view: View, title: str) -> Drawing:
    return _by_hour(view, title, "fit", _FIT, floor=0)  # it is a norm


def _by_hour(view: View, title: str, name: str, label: str, floor: float | None) -> Drawing:
    selection = _Selection(view)
    runs = selection.view.runs()
    table = view.series(runs, name, "hour")
    table["hour"] += 1
    curves = by_scheduler(table, "hour", table[name])
    curves["low"] = curves["low"].clip(lower=floor)
    last = runs["last_arrival"].max()
    marks = [last + 1] if last >= 0 else []
    return selection.draw(
        title,
        runs,
        Panel(curves, "hour", "Hour", label, kind="curves", x_marks=marks),
        "Each curve follows runs of one length, in which the load builds up at first, so its "
        "shape does not show the rate of growth.",
        "The dotted line marks the arrival of the last task." if marks else "",
    )


def _by_horizon(view: View, title: str) -> Drawing:
    selection = _Selection(view)
    table = selection.view.shown(horizon_runs(view.results))
    if table.empty:
        raise LeftOutError("none of these schedulers ran on shorter horizons")
    regrets, fits = (by_scheduler(table, "frames", table[name]) for name in ("regret", "fit"))
    fits["low"] = fits["low"].clip(lower=0)
    panels = [
        Panel(means, "frames", "Horizon (hours)", label, y_marks=[0])
        for means, label in ((regrets, f"Dynamic regret ({view.money})"), (fits, _FIT))
        if means is fits or means["mean"].notna().any()
    ]
    view = view.only(list(table["scheduler"].unique()))
    remark = "Each point is the value at the end of a run of that length, under the same load."
    return view.draw(title, view.runs(), panels, remark, selection.caveat, labels=selection.labels)


def _run_time(view: View, title: str) -> Drawing:
    timings = {name: seconds for name, seconds in view.results.timings.items() if seconds.size}
    if not timings:
        raise LeftOutError("PROPOSED's algorithms were not timed")
    table = pd.concat(
        pd.DataFrame(
            {
                "algorithm": name,
                "milliseconds": 1e3 * np.quantile(seconds, _QUANTILES, method="inverted_cdf"),
                "percent_of_calls": 100 * _QUANTILES,
            }
        )
        for name, seconds in sorted(timings.items())
    )
    panel = Panel(
        table,
        "milliseconds",
        "Time per call (ms)",
        "Calls within this time (%)",
        y="percent_of_calls",
        kind="steps",
        log_x=True,
    )
    figure = draw_panels(
        [panel],
        title=title,
        note=f"Timed in one run of PROPOSED at {wording.point(view.design.reference)}, after "
        f"compilation and with no other run in progress. {wording.provenance(view.manifest)}",
        series="algorithm",
        styles=numbered_styles(table["algorithm"]),
        labels={name: f"{name} ({wording.count(len(timings[name]), 'call')})" for name in timings},
    )
    return Drawing(figure, table)


def _slo(view: View, title: str) -> Drawing:
    selection = _Selection(view)
    runs = selection.view.runs()
    served = view.series(runs, "slo_histogram", "bin").rename(columns={"slo_histogram": "count"})
    bins = served["bin"].max() + 1
    dropped = runs[["scheduler", "seed", "run"]].assign(bin=bins, count=runs["dropped_requests"])
    table = pd.concat([served, dropped], ignore_index=True)
    share = 100 * table["count"] / table.groupby("run")["count"].transform("sum")
    x = "delay_over_slo"
    histogram = by_scheduler(table.assign(**{x: (table["bin"] + 0.5) / bins}), x, share)
    histogram[["low", "high"]] = histogram[["low", "high"]].clip(0, 100)
    x_label = "Delay as a fraction of the SLO"
    panel = Panel(histogram, x, x_label, "Requests (%)", kind="curves", x_marks=[1])
    remark = (
        f"The SLO is a request's delay limit, and each bin is {1 / bins:g} wide. The point to the "
        "right of the dotted line is the share of requests that were dropped."
    )
    return selection.draw(title, runs, panel, remark)


def _is_papers(view: View) -> bool:
    return view.design.is_papers


def _with_proposed(view: View) -> bool:
    classes = [view.design.built_in(name)[0] for name in view.design.specs]
    timed = view.design.is_papers or bool(view.results.timings)
    return view.design.kind == "paper" and "proposed" in classes and timed


FIGURES: tuple[FigureSpec, ...] = (
    FigureSpec(
        "4a-total-cost",
        "Total cost",
        _total_cost,
        "Lower is better. Each cost is divided by OFFLINE's cost in the same scenario, which "
        "removes most of the variation between seeds.",
    ),
    FigureSpec(
        "4b-energy-cost",
        "Cumulative energy cost",
        _energy_cost,
        "The right end of a curve is the total energy cost. A scheduler that is below OFFLINE "
        "before the end may only have postponed its training.",
    ),
    FigureSpec(
        "4c-training-cost",
        "Cost of training, by kind of task",
        _training_cost,
        "Lower is better, provided that the rounds were completed.",
    ),
    FigureSpec(
        "4d-inference-cost",
        "Cost of inference, by task",
        _inference_cost,
        "Lower is better, provided that the requests were served. Schedulers that use the same "
        "routing have similar costs.",
    ),
    FigureSpec(
        "4e-training-loss",
        "Federated training",
        _training_loss,
        "The loss of a real FedAvg training run after each round. It does not depend on the "
        "scheduler.",
        _is_papers,
    ),
    FigureSpec(
        "4f-regret",
        "Dynamic regret",
        _regret,
        "The cost so far, minus the cost of optimising each frame separately. Training early "
        "raises it for a while, and it can be negative.",
        lambda view: view.design.kind == "paper" and _has_regret(view),
    ),
    FigureSpec(
        "4g-fit",
        "Dynamic fit",
        _fit,
        "How far the tasks are behind an even pace. It returns to zero if every task finishes.",
    ),
    FigureSpec(
        "4h-run-time",
        "Run time of PROPOSED's algorithms",
        _run_time,
        "Further left is faster. Algorithms 1 and 2 run once per frame, and Algorithm 3 runs once "
        "per slot.",
        _with_proposed,
    ),
    FigureSpec(
        "5-efficiency",
        "Inference efficiency",
        _efficiency,
        "Efficiency is the number of requests served, weighted by accuracy, per unit of inference "
        "cost. Higher is better.",
    ),
    FigureSpec(
        "6-noise-cost",
        "Total cost as radio noise increases",
        _noise_cost,
        "A flat line means that noise does not affect that scheduler's cost.",
        _is_papers,
    ),
    FigureSpec(
        "7-noise-ratio",
        "Competitive ratio as radio noise increases",
        _noise_ratio,
        "Lower is better, and no scheduler can go below 1. The ratio includes the penalties for "
        "unfinished work.",
        _is_papers,
    ),
    FigureSpec(
        "8-slo",
        "Delay of requests, compared with their limit",
        _slo,
        "A request is never served later than its delay limit (SLO), so the only requests that "
        "miss the limit are those that were dropped.",
    ),
    FigureSpec(
        "regret-by-horizon",
        "Regret and fit for different horizons",
        _by_horizon,
        "Growth is sublinear if a line stays at or below zero, or rises more slowly than the "
        "horizon. The verdicts on regret and fit are based on these runs.",
        lambda view: bool(view.manifest.get("horizons")),
    ),
    FigureSpec(
        "training-progress",
        "Federated training under a schedule",
        _training_progress,
        "Loss and accuracy by round, and by the hour in which PROPOSED ran that round. A flat "
        "stretch is a pause in training.",
        lambda view: view.design.is_papers and view.results.training_curves is not None,
    ),
    FigureSpec(
        "other-schedulers",
        "The other schedulers",
        _other_schedulers,
        "The schedulers that are not in the paper's figures. Where they use the same routing, any "
        "difference comes from when they train.",
        lambda view: view.design.kind == "paper" and bool(_Selection(view).others),
    ),
)
