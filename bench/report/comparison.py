"""`compare`: why one scheduler loses to another, in words, tables and one picture."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bench.analysis import wording
from bench.analysis.comparison import BY_BILL, BY_WORK, Difference, Pair, pairs
from bench.analysis.pooling import by_track
from bench.analysis.statistics import Estimate
from bench.report.cells import Table, plus_minus, signed_format
from bench.report.figures.view import View
from bench.report.options import ReportOptions
from bench.report.terminal import render
from bench.report.worst_case import worst_case
from bench.runs.record import ExperimentRecord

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


def compare(results: ExperimentRecord, a: str, b: str, out: str | Path, **choices: Any) -> str:
    """Compare two schedulers on the scenarios that both finished.

    Args:
        results: Of any sweep or suite.
        a: A scheduler's name, as in the column `scheduler`. If a grid varied its options, each
            value is compared in turn, unless one is named, as in "lyno[v=3]".
        b: The one that it is measured against.
        out: The figure of the scenario where `a` loses most goes into this folder's `compare/`.
        **choices: `labels`, `width` and `mathtext`, as for `publish`. They apply to the figure.

    Returns:
        The text to print.

    Raises:
        InputError: A name is unknown, both are the same, no scenario was finished by both, or a
            label or the width is not valid.
    """
    view = View(results, ReportOptions(**choices))
    parts: list[str | Table] = []
    for pair in pairs(results, a, b):
        parts += [*_overall(view, pair), *worst_case(view, pair, Path(out) / "compare")]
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
            parts.append(f"{heading}. {_verdict(pair, found, manifest)}")
            split = _parts(found, manifest)
            parts.append(split if split.rows else "No part of the score differs.")
            if not track and len(scenarios) < len(pair.scenarios):
                parts.append(_elsewhere(pair))
    return parts if len(parts) > 1 + bool(pair.left_out) else [*parts, _elsewhere(pair)]


def _shown(found: Estimate, spec: str) -> str:
    return plus_minus(found.mean, found.high, spec)


def _verdict(pair: Pair, found: Difference, manifest: Mapping[str, Any]) -> str:
    money, _, mass = wording.units(manifest)
    figures, units = found.figures, wording.count(found.units, found.unit)
    score = figures["score"]
    said = [f"Paired difference in score: {_shown(score, signed_format(score.mean))} {money}"]
    if "percent" in figures:
        said[0] += f", or {_shown(figures['percent'], '+.2f')}%"
    if "ratio" in figures:
        said.append(f"In ratio: {_shown(figures['ratio'], '+.4f')}")
    if emissions := figures.get("emissions"):
        said.append(f"In emissions: {_shown(emissions, signed_format(emissions.mean))} {mass}")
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
    """The score split in two ways, largest difference first, less the parts that never differ."""
    figures = found.figures
    spec = signed_format(
        max(abs(figures[name].mean) for name in ("score", *_PARTS) if name in figures)
    )
    by_work = BY_WORK if "unfinished" in figures else ("training", "inference", "penalty")
    rows = []
    for split, names in (("By bill", BY_BILL), ("By work", by_work)):
        known = [name for name in names if name in figures and _differs(figures[name])]
        for number, name in enumerate(sorted(known, key=lambda name: -abs(figures[name].mean))):
            rows.append([split * (number == 0), _PARTS[name], _shown(figures[name], spec)])
    return Table(
        ["Split", "Part of the score", f"Difference ({wording.money(manifest)})"], rows, (0, 1)
    )


def _differs(found: Estimate) -> bool:
    return found.mean != 0 or found.high > 0


def _elsewhere(pair: Pair) -> Table:
    """The difference at every point of the paper's cross."""
    axes, rows = pair.design.world[1:], []
    for values, scenarios in pair.scenarios.groupby(axes, dropna=False):
        found = pair.difference(scenarios)
        percent = found.figures.get("percent", Estimate(np.nan, np.nan, np.nan))
        place = wording.point(dict(zip(axes, values, strict=True)))
        rows.append([place, _shown(percent, "+.2f"), f"{found.won} of {found.units}"])
    return Table(["At each point", "Difference (%)", "Seeds won"], rows)
