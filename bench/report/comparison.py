"""`compare`: why one scheduler loses to another, in words, tables and one picture."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bench.analysis import wording
from bench.analysis.comparison import BY_WORK, Difference, Pair, pairs
from bench.analysis.leaderboard import BESIDE_THE_BILL
from bench.analysis.pooling import by_track
from bench.analysis.statistics import Estimate
from bench.report import headline
from bench.report.columns import header_of
from bench.report.figures import draw_comparison
from bench.report.figures.view import View
from bench.report.formatting import (
    FormattedTable,
    number_format,
    plus_minus,
    signed_format,
    to_text,
)
from bench.report.hourly import zone_names
from bench.report.options import ReportOptions
from bench.runs.metrics import metric
from bench.runs.record import ExperimentRecord

_MOST_NAMED = 5  # frames, zones or tasks
_WORK_LABELS = {
    "training": "Training",
    "inference": "Inference",
    "unfinished": "Unfinished rounds",
    "dropped": "Dropped requests",
    "shared": "Costs that belong to no task or request",
}


def compare(results: ExperimentRecord, a: str, b: str, out: str | Path, **options: Any) -> str:
    """Compare two schedulers on the scenarios that both finished.

    Args:
        results: The results of any sweep or suite.
        a: A scheduler's name, as in the column `scheduler`. If a grid varied its options, each
            value is compared in turn, unless one is named, as in "lyno[v=3]".
        b: The scheduler to compare it with.
        out: The figure of the scenario where `a` loses most goes into this folder's `compare/`.
        **options: `labels`, `width`, `mathtext` and `bare_figures` for the figure, as in `publish`.

    Returns:
        The text to print.

    Raises:
        InputError: A name is unknown, both are the same, no scenario was finished by both, or a
            label or the width is not valid.
    """
    compared, view = pairs(results, a, b), View(results, ReportOptions(**options))
    parts: list[str | FormattedTable] = [*headline.added_costs(results.manifest)]
    for pair in compared:
        parts += _overall(results.manifest, pair)
        parts += _worst_case(view, pair, Path(out) / "compare")
    return to_text([*parts, wording.signature(results.manifest)])


def _overall(manifest: Mapping[str, Any], pair: Pair) -> list[str | FormattedTable]:
    design = pair.design
    opening: list[str | FormattedTable] = [
        f"Each difference is {pair.a} minus {pair.b} on the same scenarios, with its 95% "
        f"confidence interval. A negative difference in cost favours {pair.a}."
    ]
    if pair.failed:
        opening.append(
            f"Left out because only one of the two finished, or neither did: "
            f"{wording.count(pair.failed, 'scenario')}. This may flatter a scheduler that failed."
        )
    if pair.not_run:
        not_run = wording.count(pair.not_run, "scenario")
        opening.append(f"Left out because only one of the two has a run: {not_run}.")
    opening += pair.skipped
    parts: list[str | FormattedTable] = []
    for track, scenarios in by_track(pair.scenarios, design).items():
        if not scenarios.empty:
            place = wording.point(design.scenario_reference)
            where = wording.on_tracks([track]) or (f"At {place}, " if place else "Overall, ")
            found, own = pair.difference(scenarios), wording.of_track(manifest, track)
            parts += [f"{where}{_verdict(pair, found)}", _differences(pair, found, own)]
            if not track and len(scenarios) < len(pair.scenarios):
                parts.append(_at_each_point(pair))
    return [*opening, *(parts or [_at_each_point(pair)])]


def _verdict(pair: Pair, found: Difference) -> str:
    measure, value = wording.MEASURES[found.tested], found.metrics[found.tested].mean
    better = pair.a if value < 0 else pair.b
    if not (value and found.won + found.lost):
        said = f"both have the same {measure}."
    elif found.units == 1:
        said = f"{better} has the lower {measure}, but one {found.unit} allows no test."
    else:
        significant = "is" if found.significant else "is not"
        said = (
            f"{better} has the lower {measure}, and the difference {significant} statistically "
            "significant."
        )
    return (
        f"{said} {pair.a} won {found.won} of {wording.count(found.units, found.unit)}, lost "
        f"{found.lost} and tied {found.tied}."
        f"{wording.pooling(pair.design.kind, found.unit, pair.design.pools)}"
    )


def _differences(pair: Pair, found: Difference, manifest: Mapping[str, Any]) -> FormattedTable:
    """The overall differences, and then the score split in two ways with the largest part first."""
    metrics, money = found.metrics, wording.money(manifest)
    differing = [name for name, each in metrics.items() if each.mean != 0 or each.high > 0]
    rows = []
    for name in ("total_ratio", "ratio", "score", "percent", "emissions", *BESIDE_THE_BILL):
        if name in (differing if name in BESIDE_THE_BILL else metrics):
            label = "Score (%)" if name == "percent" else header_of(name, manifest)
            spec = "+.4f" if "ratio" in name else "+.2f" if name == "percent" else ""
            rows.append(
                [label, plus_minus(*metrics[name], spec or signed_format(metrics[name][0]))]
            )
    for name in pair.design.user_metrics:
        if name in metrics:
            rows.append([name, plus_minus(*metrics[name], signed_format(metrics[name].mean))])
    by_work = BY_WORK if "unfinished" in metrics else ("training", "inference", "penalty")
    sizes = {name: abs(metrics[name].mean) for name in (*pair.by_bill, *by_work) if name in metrics}
    spec, headings = signed_format(max(abs(metrics["score"].mean), 0, *sizes.values())), {}
    for split, names in (("part of the bill", pair.by_bill), ("kind of work", by_work)):
        if known := [name for name in names if name in differing]:
            headings[len(rows)] = f"The score by {split} ({money})"
        for name in sorted(known, key=lambda name: -sizes[name]):
            label = _WORK_LABELS.get(name) or metric(name).label
            rows.append([label, plus_minus(*metrics[name], spec)])
    return FormattedTable(["Metric", "Difference"], rows, headings=headings)


def _at_each_point(pair: Pair) -> FormattedTable:
    """The difference at every point of the paper's axes."""
    axes, rows = pair.design.scenario_columns[1:], []
    for values, scenarios in pair.scenarios.groupby(axes, dropna=False):
        found = pair.difference(scenarios)
        percent = found.metrics.get("percent", Estimate(np.nan, np.nan, np.nan))
        place = wording.point(dict(zip(axes, values, strict=True)))
        rows.append([place, plus_minus(*percent, "+.2f"), f"{found.won} of {found.units}"])
    return FormattedTable(["At each point", "Difference (%)", "Seeds won"], rows)


def _worst_case(view: View, pair: Pair, folder: Path) -> list[str | FormattedTable]:
    """Describe the scenario where the first scheduler loses most, and draw it in `folder`."""
    runs = pair.worst()
    ours, theirs = runs.to_dict("records")
    manifest = wording.of_track(view.manifest, ours.get("track", ""))
    money, losses = wording.money(manifest), pair.losses(runs)
    spec = number_format(runs["score"])
    opening = "loses most" if ours["score"] > theirs["score"] else "never loses, and comes closest"
    where = f"at {pair.design.scenario_name(ours)}"
    if pair.design.kind == "suite":
        where = f"on the {ours['track']} track, in the week {ours['week']} (seed {ours['seed']})"
    series = view.results.series[ours["run"]]
    rows = _most_expensive(losses, series, manifest)
    said = (
        f"Relative to the score, {pair.a} {opening} {where}: {ours['score']:{spec}} against "
        f"{theirs['score']:{spec}} {money}."
    )
    if "task" in losses:
        note = (
            "Frames and tasks are numbered from 0, and their amounts include penalties. The "
            "penalty of an unfinished task falls in the frame of its deadline. A zone's amount is "
            "its energy at the tariff. Work that was only moved costs more in one frame and less "
            "in another."
        )
    else:
        note = (
            "Frames are numbered from 0, and their amounts exclude penalties. These runs were "
            "stored without their costs by zone and task. Run the sweep again to get those."
        )
    stem = draw_comparison(view, pair, runs, losses, folder)
    table = FormattedTable([f"Where {pair.a} pays most", f"Difference ({money})"], rows)
    places: list[str | FormattedTable] = [table, note] if rows else []
    return [said, *places, f"Both schedules are drawn in {stem}.png"]


def _most_expensive(
    losses: Mapping[str, np.ndarray], series: Mapping[str, np.ndarray], manifest: Mapping[str, Any]
) -> list[list[str]]:
    """The frames, zones and tasks in which the first scheduler pays most above the second."""
    totals = dict(losses)
    in_event = np.isfinite(series.get("zone_cap", series["cap"][:, None])).any(axis=1)
    names = {"frame": [f"frame {n}{', in an event' * bool(e)}" for n, e in enumerate(in_event)]}
    if "task" in losses:
        zones = zone_names(manifest, losses["zone"].shape[1])
        totals["zone"] = losses["zone"].sum(axis=0) if len(zones) > 1 else np.empty(0)
        names["zone"] = [f"zone {name.removeprefix('Zone ')}" for name in zones]
        names["task"] = [
            f"task {number}{', left unfinished' * bool(penalty > 0)}"
            for number, penalty in enumerate(series["task_penalty"])
        ]
    places = [
        (names[place][number], values[number])
        for place, values in totals.items()
        for number in np.argsort(-values, kind="stable")[:_MOST_NAMED]
        if values[number] > 1e-9 * np.abs(series["cost"]).sum()
    ]
    spec = signed_format([value for _, value in places] or [0.0])
    return [[name, format(value, spec)] for name, value in places]
