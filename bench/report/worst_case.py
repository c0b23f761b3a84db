"""The scenario where one scheduler loses most to another: where it pays, and both schedules."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.comparison import Pair
from bench.report.cells import Table, number_format, signed_format
from bench.report.figures import weeks
from bench.report.figures.view import View
from plots import save_figure
from plots.week import draw_week

_MOST_NAMED = 5  # frames, zones or tasks
_LONGEST_NAME = 60  # letters of a scheduler in a file's name


def worst_case(view: View, pair: Pair, folder: Path) -> list[str | Table]:
    """Paragraphs and a table about that scenario. Its figure is saved in `folder`."""
    runs = pair.worst()
    ours, theirs = runs.to_dict("records")
    manifest = wording.of_track(view.manifest, ours.get("track", ""))
    money, losses = wording.money(manifest), pair.losses(runs)
    spec = number_format(runs["score"])
    opening = "loses most" if ours["score"] > theirs["score"] else "never loses, and comes closest"
    where = wording.point({column: ours[column] for column in pair.design.world})
    series = view.results.series[ours["run"]]
    rows = _dearest(losses, series, manifest)
    said = (
        f"Relative to the score, {pair.a} {opening} at {where}: {ours['score']:{spec}} against "
        f"{theirs['score']:{spec}} {money}."
    )
    if "task" in losses:
        note = (
            "Frames and tasks count from 0, and include penalties; an unfinished task's falls on "
            "its deadline. A zone has its energy at the tariff. Work that was only moved costs "
            "more in one frame and less in another."
        )
    else:
        note = (
            "Frames count from 0, and are without penalties. These runs were stored without their "
            "costs by zone and task: run the sweep again to get those."
        )
    stem = _draw(view, pair, runs, losses, folder)
    table = Table(["Where it costs most", f"Difference ({money})"], rows)
    dearest: list[str | Table] = [table, note] if rows else []
    return [said, *dearest, f"Both schedules are drawn in {stem}.png"]


def _dearest(
    losses: Mapping[str, np.ndarray], series: Mapping[str, np.ndarray], manifest: Mapping[str, Any]
) -> list[list[str]]:
    """The frames, zones and tasks in which the first scheduler pays most above the second."""
    totals = dict(losses)
    in_event = np.isfinite(series.get("zone_cap", series["cap"][:, None])).any(axis=1)
    names = {"frame": [f"frame {n}{', in an event' * bool(e)}" for n, e in enumerate(in_event)]}
    if "task" in losses:
        zones = weeks.zone_names(manifest, losses["zone"].shape[1])
        totals["zone"] = losses["zone"].sum(axis=0) if len(zones) > 1 else np.empty(0)
        names["zone"] = [f"zone {name.removeprefix('Zone ')}" for name in zones]
        names["task"] = [
            f"task {number}{', left unfinished' * bool(penalty > 0)}"
            for number, penalty in enumerate(series["task_penalty"])
        ]
    dearest = [
        (names[place][number], values[number])
        for place, values in totals.items()
        for number in np.argsort(-values, kind="stable")[:_MOST_NAMED]
        if values[number] > 1e-9 * np.abs(series["cost"]).sum()
    ]
    spec = signed_format([value for _, value in dearest] or [0.0])
    return [[name, format(value, spec)] for name, value in dearest]


def _draw(
    view: View, pair: Pair, runs: pd.DataFrame, losses: Mapping[str, np.ndarray], folder: Path
) -> Path:
    table, labels = weeks.hours_table(view, runs), weeks.week_labels(view, runs)
    zoned = table["zone"].nunique() > 1
    excess = np.cumsum(losses["zone"] if zoned else losses["frame"], axis=0)
    table.loc[table["scheduler"] == pair.a, "excess"] = excess.T.ravel()
    ours, theirs = (labels.schedulers[name] for name in (pair.a, pair.b))
    paid = "for energy in that zone" if zoned else "in score" if "task" in losses else "in cost"
    note = f"Bottom: what {ours} has paid above {theirs} so far, {paid}. "
    names = (
        re.sub(r"[^\w=-]+", "_", name).strip("_")[-_LONGEST_NAME:] for name in (pair.a, pair.b)
    )
    stem = folder / "-vs-".join(names)
    with view.choices.sheet():
        figure = draw_week(
            table, labels, f"{ours} against {theirs}", note + weeks.scenario_caption(view, runs)
        )
    save_figure(figure, table.assign(provenance=wording.signature(view.manifest)), stem)
    return stem
