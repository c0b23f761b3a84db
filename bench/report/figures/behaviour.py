"""The figures about how schedulers behave over time: 4e to 4h, 8, and those that go with them."""

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.claims import horizon_runs
from bench.analysis.tables import at, finished
from bench.report.figures.lineup import Lineup
from bench.report.figures.view import Drawing, LeftOutError, View, by_scheduler
from plots import Panel, draw_panels, numbered_styles
from plots.federated import draw_loss, draw_training, with_hours

_QUANTILES = np.linspace(0, 1, 201)
_FIT = "Dynamic fit (rounds)"


def training_loss(view: View, title: str) -> Drawing:
    curves, schedule, _ = _training(view)
    figure = draw_loss(curves, title, f"{_trained(view)} {wording.provenance(view.manifest)}")
    return Drawing(figure, curves if schedule is None else with_hours(curves, schedule))


def training_progress(view: View, title: str) -> Drawing:
    curves, schedule, whose = _training(view)
    note = f"{_trained(view)} {whose} {wording.provenance(view.manifest)}"
    table = curves if schedule is None else with_hours(curves, schedule)
    return Drawing(draw_training(curves, note, schedule), table)


def _trained(view: View) -> str:
    return (view.manifest.get("federated") or {}).get("note", "")


def _training(view: View) -> tuple[pd.DataFrame, pd.DataFrame | None, str]:
    """FedAvg's curves, PROPOSED's schedule if it ran, and a remark on that."""
    curves = view.results.training_curves
    if curves is None or curves.empty:
        raise LeftOutError("no federated training was run")
    lineup = Lineup(view)
    name = lineup.cast.names.get("proposed", "")
    runs = at(finished(view.results.runs), scheduler=name, **view.design.reference)
    if runs.empty:
        return curves, None, "There is no run of PROPOSED to give the hours."
    run = runs.sort_values("seed").iloc[0]
    rounds = pd.DataFrame(
        view.results.series[run["run"]]["example_rounds"], columns=view.manifest["workloads"]
    )
    schedule = rounds.reset_index(names="frame").melt(
        "frame", var_name="workload", value_name="rounds"
    )
    whose = (
        f"Hours: the first task of each kind under {lineup.labels[name]}, on seed {run['seed']} "
        f"at {wording.point(view.design.reference)}, as far as rounds were trained."
    )
    return curves, schedule, whose


def regret(view: View, title: str) -> Drawing:
    return _by_hour(view, title, "regret", f"Dynamic regret ({view.money})", floor=None)


def fit(view: View, title: str) -> Drawing:
    return _by_hour(view, title, "fit", _FIT, floor=0)  # it is a norm


def _by_hour(view: View, title: str, name: str, label: str, floor: float | None) -> Drawing:
    lineup = Lineup(view)
    runs = lineup.view.runs()
    table = view.series(runs, name, "hour")
    table["hour"] += 1
    curves = by_scheduler(table, "hour", table[name])
    curves["low"] = curves["low"].clip(lower=floor)
    last = runs["last_arrival"].max()
    marks = [last + 1] if last >= 0 else []
    return lineup.draw(
        title,
        runs,
        Panel(curves, "hour", "Hour", label, kind="curves", x_marks=marks),
        "Within one run, where work builds up at first, so its shape is no test of growth.",
        "Dotted: the last task arrives." if marks else "",
    )


def by_horizon(view: View, title: str) -> Drawing:
    lineup = Lineup(view)
    table = lineup.view.shown(horizon_runs(view.results))
    if table.empty:
        raise LeftOutError("none of these schedulers ran on shorter horizons")
    regrets, fits = (by_scheduler(table, "frames", table[name]) for name in ("regret", "fit"))
    fits["low"] = fits["low"].clip(lower=0)
    panels = [
        Panel(means, "frames", "Horizon (hours)", label, y_marks=[0])
        for means, label in ((regrets, f"Dynamic regret ({view.money})"), (fits, _FIT))
    ]
    view = view.only(list(table["scheduler"].unique()))
    remark = "Each point is the end of a run of that length, under the same load."
    return view.draw(title, view.runs(), panels, remark, lineup.caveat, labels=lineup.labels)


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
        note=f"One run of PROPOSED at {wording.point(view.design.reference)}, made alone after "
        f"compilation. {wording.provenance(view.manifest)}",
        series="algorithm",
        styles=numbered_styles(table["algorithm"]),
        labels={name: f"{name} ({wording.count(len(timings[name]), 'call')})" for name in timings},
    )
    return Drawing(figure, table)


def slo(view: View, title: str) -> Drawing:
    lineup = Lineup(view)
    runs = lineup.view.runs()
    served = view.series(runs, "slo_histogram", "bin").rename(columns={"slo_histogram": "count"})
    bins = served["bin"].max() + 1
    dropped = runs[["scheduler", "seed", "run"]].assign(bin=bins, count=runs["dropped_requests"])
    table = pd.concat([served, dropped], ignore_index=True)
    share = 100 * table["count"] / table.groupby("run")["count"].transform("sum")
    x = "delay_over_slo"
    histogram = by_scheduler(table.assign(**{x: (table["bin"] + 0.5) / bins}), x, share)
    histogram[["low", "high"]] = histogram[["low", "high"]].clip(0, 100)
    panel = Panel(histogram, x, "Delay over SLO", "Requests (%)", kind="curves", x_marks=[1])
    remark = f"In bins of {1 / bins:g}. Past the dotted line: dropped requests, the only misses."
    return lineup.draw(title, runs, panel, remark)
