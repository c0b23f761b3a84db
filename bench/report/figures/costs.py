"""The figures about cost: 4a to 4d, and 5 to 7."""

import pandas as pd

from bench.analysis.claims import paper
from bench.analysis.statistics import percent_change, summarise
from bench.analysis.tables import at, paired
from bench.report.figures.view import BRACKETS, Drawing, View, by_scheduler, with_completion
from plots import Panel
from plots.ranking import draw_ranking

_TASKS = "Training tasks"
_NOISE = "Noise density (dBm/Hz)"


def total_cost(view: View, title: str) -> Drawing:
    runs = view.runs("tasks")
    offline = view.of_offline(runs, "cost", ["tasks"])
    absolute = by_scheduler(runs, "tasks", runs["cost"])
    relative = by_scheduler(runs, "tasks", runs["cost"] / offline.where(offline > 0))
    panels = [
        Panel(absolute, "tasks", _TASKS, f"Total cost ({view.money})"),
        Panel(relative, "tasks", _TASKS, "Cost over OFFLINE's, same seed"),
    ]
    return view.draw(title, runs, panels, over="tasks")


def energy_cost(view: View, title: str) -> Drawing:
    runs = view.runs()
    table = view.series(runs, "energy_cost", "hour")
    table = table.assign(hour=table["hour"] + 1, sum=table.groupby("run")["energy_cost"].cumsum())
    excess = table["sum"] - view.of_offline(table, "sum", ["hour"])
    panels = [
        Panel(by_scheduler(table, "hour", values), "hour", "Hour", label, kind="curves")
        for values, label in (
            (table["sum"], f"Energy cost so far ({view.money})"),
            (excess, f"Above OFFLINE's, same seed ({view.money})"),
        )
    ]
    return view.draw(title, runs, panels)


def training_cost(view: View, title: str) -> Drawing:
    return _by_workload(view, title, "training_cost_by_kind", "Kind of training task")


def inference_cost(view: View, title: str) -> Drawing:
    return _by_workload(view, title, "inference_cost_by_model", "Inference task")


def _by_workload(view: View, title: str, name: str, x_label: str) -> Drawing:
    runs = view.runs()
    table = view.series(runs, name, "workload")
    table["workload"] = table["workload"].map(dict(enumerate(view.manifest["workloads"])))
    costs = by_scheduler(table, "workload", table[name])
    label = f"Energy and delay cost ({view.money})"
    return view.draw(title, runs, [Panel(costs, "workload", x_label, label, kind="bars")])


def efficiency(view: View, title: str) -> Drawing:
    runs = view.runs()
    offline = view.of_offline(runs, "efficiency", [])
    shares = runs.assign(share=runs["efficiency"] / offline.where(offline > 0))
    table = summarise(shares, ["scheduler"], "share")
    table["paper"] = table["scheduler"].map(paper.RELATIVE_EFFICIENCY).astype(float)
    figure = draw_ranking(
        table.assign(label=table["scheduler"].map(view.labels(runs))),
        "Inference efficiency over OFFLINE's, same seed",
        title=title,
        note=view.note("Circles: the paper's figures, over its OFFLINE's.", f"{BRACKETS}."),
    )
    return Drawing(figure, with_completion(table, runs))


def noise_cost(view: View, title: str) -> Drawing:
    runs = view.runs("noise")
    reference = at(runs, noise=view.manifest["reference"]["noise"])
    change = percent_change(runs["cost"], paired(runs, reference, "cost", ["scheduler", "seed"]))
    panels = [
        Panel(by_scheduler(runs, "noise", values), "noise", _NOISE, label)
        for values, label in (
            (runs["cost"], f"Total cost ({view.money})"),
            (change, f"Change from {view.manifest['reference']['noise']:g} dBm/Hz (%)"),
        )
    ]
    return view.draw(title, runs, panels, over="noise")


def noise_ratio(view: View, title: str) -> Drawing:
    runs = view.runs("noise")
    ratios = by_scheduler(runs, "noise", runs["ratio"])
    parts: dict[str, pd.DataFrame] = {
        "PROPOSED": at(ratios, scheduler="proposed"),
        "Every scheduler": ratios,
    }
    label = "Score over OFFLINE's lower bound"
    panels = [
        Panel(table, "noise", _NOISE, label, title=heading, y_marks=paper.RATIO)
        for heading, table in parts.items()
        if not table.empty
    ]
    undefined = "A ratio is undefined, and not drawn, where a bound is missing or not positive."
    drawing = view.draw(
        title,
        runs,
        panels,
        "Dotted: the paper's range for PROPOSED.",
        undefined if ratios["mean"].isna().any() else "",
        over="noise",
    )
    return Drawing(drawing.figure, drawing.table.drop_duplicates())
