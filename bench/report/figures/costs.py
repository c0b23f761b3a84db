"""The figures about cost: 4a to 4d, 5 to 7, and that of the schedulers which they leave out."""

import pandas as pd

from bench.analysis.claims import paper
from bench.analysis.statistics import summarise
from bench.analysis.tables import at, paired
from bench.report.figures.lineup import Lineup
from bench.report.figures.view import Drawing, View, by_scheduler, cut_at_one, with_completion
from plots import Panel
from plots.ranking import draw_ranking

_NOISE = "Noise density (dBm/Hz)"
_NORMALISED = "Normalised total cost"


def total_cost(view: View, title: str) -> Drawing:
    lineup = Lineup(view)
    runs = lineup.view.runs("tasks", with_offline=True)
    costs, unit = _normalised(view, runs, runs, ["seed", "tasks"])
    table = by_scheduler(runs, "tasks", costs)
    panel = Panel(table, "tasks", "Training tasks", _NORMALISED, kind="bars")
    return lineup.draw(title, runs, panel, f"1 is {unit} on the same seed and tasks.", over="tasks")


def noise_cost(view: View, title: str) -> Drawing:
    lineup, noise = Lineup(view), view.design.reference["noise"]
    runs = lineup.view.runs("noise", with_offline=True)
    costs, unit = _normalised(view, runs, at(runs, noise=noise), ["seed"])
    panel = Panel(by_scheduler(runs, "noise", costs), "noise", _NOISE, _NORMALISED)
    remark = f"1 is {unit} on the same seed at {noise:g} dBm/Hz."
    return lineup.draw(title, runs, panel, remark, over="noise")


def _normalised(
    view: View, runs: pd.DataFrame, base: pd.DataFrame, on: list[str]
) -> tuple[pd.Series, str]:
    """Each cost over OFFLINE's in `base`, which takes out most of the spread between seeds."""
    offline = paired(runs, at(base, scheduler=view.offline), "cost", on)
    if (offline > 0).all():
        return runs["cost"] / offline, "OFFLINE's cost"
    sizes = base.assign(cost=base["cost"].abs()).groupby(on, as_index=False)["cost"].max()
    largest = paired(runs, sizes, "cost", on)
    return runs["cost"] / largest.where(largest > 0), "the size of the largest cost"


def energy_cost(view: View, title: str) -> Drawing:
    lineup = Lineup(view)
    runs = lineup.view.runs()
    table = view.series(runs, "energy_cost", "hour")
    table["hour"] += 1
    sums = by_scheduler(table, "hour", table.groupby("run")["energy_cost"].cumsum())
    label = f"Energy cost so far ({view.money})"
    return lineup.draw(title, runs, Panel(sums, "hour", "Hour", label, kind="curves"))


def training_cost(view: View, title: str) -> Drawing:
    return _by_workload(view, title, "training_cost_by_kind", "Kind of training task")


def inference_cost(view: View, title: str) -> Drawing:
    return _by_workload(view, title, "inference_cost_by_model", "Inference task")


def _by_workload(view: View, title: str, name: str, x_label: str) -> Drawing:
    lineup = Lineup(view)
    runs = lineup.view.runs()
    table = view.series(runs, name, "workload")
    table["workload"] = table["workload"].map(dict(enumerate(view.manifest["workloads"])))
    costs = by_scheduler(table, "workload", table[name])
    label = f"Energy and delay cost ({view.money})"
    return lineup.draw(title, runs, Panel(costs, "workload", x_label, label, kind="bars"))


def efficiency(view: View, title: str) -> Drawing:
    lineup = Lineup(view)
    runs = lineup.view.runs()
    offline = view.of_offline(runs, "efficiency")
    shares = runs.assign(share=runs["efficiency"] / offline.where(offline > 0))
    table = summarise(shares, ["scheduler"], "share")
    names = lineup.cast.names | {"offline": view.offline} if view.design.is_papers else {}
    papers = {name: paper.RELATIVE_EFFICIENCY[role] for role, name in names.items()}
    table["paper"] = table["scheduler"].map(papers).astype(float)
    circles = "Circles: the paper's figures, over its OFFLINE's." if papers else ""
    return _ranking(lineup, title, runs, table, "Efficiency over OFFLINE's, same seed", circles)


def other_schedulers(view: View, title: str) -> Drawing:
    lineup = Lineup(view)
    beside = [name for name in [lineup.cast.names.get("proposed")] if name]
    lineup = Lineup(view.only([*lineup.others, *beside]))
    runs = lineup.view.runs()
    table = cut_at_one(summarise(runs, ["scheduler"], "ratio"))
    remark = "Lower is better. Baselines without routing=own share PROPOSED's routing."
    return _ranking(lineup, title, runs, table, "Score over OFFLINE's bound", remark, best="lowest")


def _ranking(
    lineup: Lineup,
    title: str,
    runs: pd.DataFrame,
    table: pd.DataFrame,
    x_label: str,
    remark: str,
    best: str = "highest",
) -> Drawing:
    view = lineup.view
    figure = draw_ranking(
        table.assign(label=table["scheduler"].map(lineup.labels)),
        x_label,
        title=title,
        note=view.note(remark, lineup.caveat, view.undone(runs, lineup.labels)),
        ascending=best == "lowest",
    )
    return Drawing(figure, with_completion(table, runs))


def noise_ratio(view: View, title: str) -> Drawing:
    lineup = Lineup(view)
    runs = lineup.view.runs("noise")
    ratios = cut_at_one(by_scheduler(runs, "noise", runs["ratio"]))
    panel = Panel(ratios, "noise", _NOISE, "Competitive ratio", y_marks=paper.RATIO)
    undefined = "A ratio is undefined, and not drawn, where a bound is missing or not positive."
    return lineup.draw(
        title,
        runs,
        panel,
        "Score over OFFLINE's lower bound. Dotted: the paper's range for PROPOSED.",
        undefined if ratios["mean"].isna().any() else "",
        over="noise",
    )
