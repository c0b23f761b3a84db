"""The figures about how schedulers behave over time: 4e to 4h, 8, and the week."""

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.tables import at, finished
from bench.report.figures.view import (
    BRACKETS,
    Drawing,
    LeftOutError,
    View,
    by_scheduler,
    with_completion,
)
from plots import Panel, draw_panels, numbered_styles
from plots.federated import draw_training, with_hours
from plots.week import draw_week

_QUANTILES = np.linspace(0, 1, 201)


def training_loss(view: View, title: str) -> Drawing:
    curves = view.results.training_curves
    if curves is None or curves.empty:
        raise LeftOutError("no federated training was run")
    trained = (view.manifest.get("federated") or {}).get("note", "")
    runs = at(finished(view.results.runs), scheduler="proposed", **view.manifest["reference"])
    if runs.empty:
        missing = "There is no run of PROPOSED to give the hours."
        note = f"{trained} {missing} {wording.provenance(view.manifest)}"
        return Drawing(draw_training(curves, note), curves)
    run = runs.sort_values("seed").iloc[0]
    rounds = pd.DataFrame(
        view.results.series[run["run"]]["example_rounds"], columns=view.manifest["workloads"]
    )
    schedule = rounds.reset_index(names="frame").melt(
        "frame", var_name="workload", value_name="rounds"
    )
    note = (
        f"{trained} Hours: the first task of each kind, on seed {run['seed']} at "
        f"{wording.reference_point(view.manifest)}, as far as rounds were trained. "
        f"{wording.provenance(view.manifest)}"
    )
    return Drawing(draw_training(curves, note, schedule), with_hours(curves, schedule))


def regret(view: View, title: str) -> Drawing:
    return _growth(view, title, "regret", f"Dynamic regret ({view.money})", floor=None)


def fit(view: View, title: str) -> Drawing:
    return _growth(view, title, "fit", "Dynamic fit (rounds)", floor=0)  # it is a norm


def _growth(view: View, title: str, name: str, label: str, floor: float | None) -> Drawing:
    runs = view.runs()
    table = view.series(runs, name, "hour")
    table["hour"] += 1
    curves = by_scheduler(table, "hour", table[name])
    curves["low"] = curves["low"].clip(lower=floor)
    last = runs["last_arrival"].max()
    marks = [last + 1] if last >= 0 else []
    parts = {"PROPOSED": at(curves, scheduler="proposed"), "Every scheduler": curves}
    panels = [
        Panel(part, "hour", "Hour", label, kind="curves", title=heading, x_marks=marks)
        for heading, part in parts.items()
        if not part.empty
    ]
    drawing = view.draw(title, runs, panels, "Dotted: the last task arrives." if marks else "")
    return Drawing(drawing.figure, drawing.table.drop_duplicates())


def run_time(view: View, title: str) -> Drawing:
    timings = {name: seconds for name, seconds in view.results.timings.items() if seconds.size}
    if not timings:
        raise LeftOutError("the algorithms of proposed were not timed")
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
        "Calls at most this long (%)",
        y="percent_of_calls",
        kind="steps",
        log_x=True,
    )
    figure = draw_panels(
        [panel],
        title=title,
        note=f"One run of PROPOSED at {wording.reference_point(view.manifest)}, made alone after "
        f"compilation. {wording.provenance(view.manifest)}",
        series="algorithm",
        styles=numbered_styles(table["algorithm"]),
        labels={name: f"{name} ({wording.count(len(timings[name]), 'call')})" for name in timings},
    )
    return Drawing(figure, table)


def slo(view: View, title: str) -> Drawing:
    runs = view.runs()
    served = view.series(runs, "slo_histogram", "bin").rename(columns={"slo_histogram": "count"})
    bins = served["bin"].max() + 1
    dropped = runs[["scheduler", "seed", "run"]].assign(bin=bins, count=runs["dropped_requests"])
    table = pd.concat([served, dropped], ignore_index=True)
    share = 100 * table["count"] / table.groupby("run")["count"].transform("sum")
    x = "delay_over_slo"
    histogram = by_scheduler(table.assign(**{x: (table["bin"] + 0.5) / bins}), x, share)
    within = table[table["bin"] < bins].assign(**{x: (served["bin"] + 1) / bins})
    cumulative = by_scheduler(within, x, share.groupby(table["run"]).cumsum())
    for shares in (histogram, cumulative):
        shares[["low", "high"]] = shares[["low", "high"]].clip(0, 100)
    panels = [
        Panel(
            at(histogram, scheduler="proposed"),
            x,
            "Delay over SLO (past 1: dropped)",
            "Requests in the bin (%)",
            kind="histogram",
            title="PROPOSED",
            x_marks=[1],
        ),
        Panel(
            cumulative,
            x,
            "Delay over SLO",
            "Requests served within it (%)",
            kind="curves",
            title="Every scheduler",
        ),
    ]
    return view.draw(title, runs, [panel for panel in panels if not panel.table.empty])


def week(view: View, title: str) -> Drawing:
    runs = view.runs()
    seed = runs["seed"].min()
    runs = at(runs, seed=seed)
    table = view.series(runs, "price", "hour").drop(columns="run")
    for name in ("cap", "inference_energy", "training_energy"):
        table[name] = view.series(runs, name, "hour")[name]
    figure = draw_week(
        table,
        f"Price ({view.money}/kWh)",
        title=title,
        note=view.note(f"{BRACKETS}.", f"Seed {seed}.", means=False),
        labels=view.labels(runs),
    )
    return Drawing(figure, with_completion(table, runs))
