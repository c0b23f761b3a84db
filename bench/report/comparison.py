"""`compare`: why one scheduler loses to another, in words, tables and one picture."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.comparison import BY_BILL, BY_WORK, Difference, Pair, pairs
from bench.analysis.pooling import by_track
from bench.analysis.statistics import Estimate
from bench.report.cells import Table, number_format, plus_minus
from bench.report.choices import Choices
from bench.report.figures import weeks
from bench.report.figures.view import View
from bench.report.terminal import render
from bench.runs.record import Results
from plots import save_figure
from plots.week import draw_week

_PARTS = {
    "energy_cost": "Energy",
    "carbon_cost": "Carbon",
    "training_delay_cost": "Delay of training",
    "inference_delay_cost": "Delay of inference",
    "penalty": "Penalties",
    "training": "Training",
    "inference": "Inference",
    "unfinished": "Unfinished rounds",
    "dropped": "Dropped requests",
}
_MOST_NAMED = 5  # frames, zones or tasks
_LONGEST_NAME = 60  # letters of a scheduler in a file's name


def compare(results: Results, a: str, b: str, out: str | Path, **choices: Any) -> str:
    """Compare two schedulers on the scenarios that both finished.

    Args:
        results: Of any sweep or suite.
        a: A scheduler's name, as in the column `scheduler`. If a grid varied its options, each
            value is compared in turn, unless one is named, as in "lyno[v=3]".
        b: The one that it is measured against.
        out: The figure of the scenario where `a` loses most goes into this folder's `compare/`.
        **choices: `labels`, `width` and `mathtext`, as for `publish`.

    Returns:
        The text to print.

    Raises:
        InputError: A name is unknown, both are the same, or no scenario was finished by both.
    """
    view = View(results, Choices(**choices))
    parts: list[str | Table] = []
    for pair in pairs(results, a, b):
        parts += [*_overall(view, pair), *_worst(view, pair, Path(out) / "compare")]
    return render([*parts, wording.signature(results.manifest)])


def _overall(view: View, pair: Pair) -> list[str | Table]:
    design = pair.design
    parts: list[str | Table] = [
        f"{pair.a} against {pair.b}. Each difference is the first minus the second, paired by "
        "scenario, with its 95% t interval: below 0 favours the first."
    ]
    if pair.left_out:
        parts.append(
            f"Left out, since one of them failed there: {wording.count(pair.left_out, 'scenario')}."
            " What follows may flatter the one that failed."
        )
    for track, scenarios in by_track(pair.scenarios, design).items():
        if not scenarios.empty:
            place = wording.point(design.world_reference)
            heading = f"Track {track}" if track else f"At {place}" if place else "All scenarios"
            found, manifest = pair.difference(scenarios), wording.of_track(view.manifest, track)
            parts += [f"{heading}. {_verdict(pair, found, manifest)}", _parts(found, manifest)]
            if not track and len(scenarios) < len(pair.scenarios):
                parts.append(_elsewhere(pair))
    return parts if len(parts) > 1 + bool(pair.left_out) else [*parts, _elsewhere(pair)]


def _shown(found: Estimate, spec: str) -> str:
    return plus_minus(found.mean, found.high, spec)


def _signed(values: object) -> str:
    return "+" + number_format(pd.Series(values))


def _verdict(pair: Pair, found: Difference, manifest: Mapping[str, Any]) -> str:
    money, _, mass = wording.units(manifest)
    figures, units = found.figures, wording.count(found.units, found.unit)
    score = figures["score"]
    said = [f"Paired difference in score: {_shown(score, _signed(score.mean))} {money}"]
    if "percent" in figures:
        said[0] += f", or {_shown(figures['percent'], '+.2f')}%"
    if "ratio" in figures:
        said.append(f"In ratio: {_shown(figures['ratio'], '+.4f')}")
    if emissions := figures.get("emissions"):
        said.append(f"In emissions: {_shown(emissions, _signed(emissions.mean))} {mass}")
    said.append(f"{pair.a} won {found.won} of {units}, lost {found.lost} and tied {found.tied}")
    if found.unit == "seed" and pair.design.kind != "instances":
        said[-1] += " (each seed is one draw of the week)"
    # The test is on what the leaderboard ranks by.
    key = "ratio" if pair.design.pools and "ratio" in figures else "score"
    if found.units == 1:
        said.append(f"One {found.unit} gives no interval")
    elif figures[key].low <= 0 <= figures[key].high:
        said.append(f"These {found.unit}s do not tell their {key}s apart")
    else:
        better = pair.a if figures[key].mean < 0 else pair.b
        said.append(f"The {key} of {better} is lower, by more than chance")
    pooled = wording.pooling(pair.design.kind, found.unit, pair.design.pools)
    return ". ".join(said) + "." + pooled


def _parts(found: Difference, manifest: Mapping[str, Any]) -> Table:
    """The score split in two ways, with the largest difference of each first."""
    figures = found.figures
    spec = _signed(max(abs(figures[name].mean) for name in ("score", *_PARTS) if name in figures))
    by_work = BY_WORK if "unfinished" in figures else ("training", "inference", "penalty")
    rows = []
    for split, names in (("By bill", BY_BILL), ("By work", by_work)):
        known = [name for name in names if name in figures]
        for number, name in enumerate(sorted(known, key=lambda name: -abs(figures[name].mean))):
            rows.append([split * (number == 0), _PARTS[name], _shown(figures[name], spec)])
    return Table(
        ["Split", "Part of the score", f"Difference ({wording.money(manifest)})"], rows, (0, 1)
    )


def _elsewhere(pair: Pair) -> Table:
    """The difference at every point of the paper's cross."""
    axes, rows = pair.design.world[1:], []
    for values, scenarios in pair.scenarios.groupby(axes, dropna=False):
        found = pair.difference(scenarios)
        percent = found.figures.get("percent", Estimate(np.nan, np.nan, np.nan))
        place = wording.point(dict(zip(axes, values, strict=True)))
        rows.append([place, _shown(percent, "+.2f"), f"{found.won} of {found.units}"])
    return Table(["At each point", "Difference (%)", "Seeds won"], rows)


def _worst(view: View, pair: Pair, folder: Path) -> list[str | Table]:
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
    return [said, *([table, note] if rows else []), f"Both schedules are drawn in {stem}.png"]


def _dearest(
    losses: Mapping[str, np.ndarray], series: Mapping[str, np.ndarray], manifest: Mapping[str, Any]
) -> list[list[str]]:
    """The frames, zones and tasks in which the first scheduler pays most above the second."""
    totals = dict(losses)
    in_event = np.isfinite(series.get("zone_cap", series["cap"][:, None])).any(axis=1)
    names = {"frame": [f"frame {n}{', in an event' * bool(e)}" for n, e in enumerate(in_event)]}
    if "task" in losses:
        totals["zone"] = losses["zone"].sum(axis=0)
        zones = weeks.zone_names(manifest, len(totals["zone"]))
        names["zone"] = [f"zone {name.removeprefix('Zone ') or 0}" for name in zones]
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
    spec = _signed([value for _, value in dearest] or [0.0])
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
