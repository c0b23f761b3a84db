"""The schedulers of an experiment, ranked: at its reference point, or on each track of a suite."""

from collections.abc import Collection
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.design import Design
from bench.analysis.pooling import by_track, by_unit, find_variant, with_variants
from bench.analysis.statistics import estimate, percent_change
from bench.analysis.tables import at, paired
from bench.runs.record import ExperimentRecord

_WITH_INTERVALS = ("score", "ratio", "cost", "score_vs_proposed", "percent_vs_proposed")
_MEANS = (
    *("rounds_completed", "requests_completed", "forced_share"),
    *("energy", "event_energy", "energy_cost", "emissions", "carbon_cost"),
    *("event_baseline", "event_energy_given_up", "event_relief"),
    *("decision_seconds", "route_seconds"),
)
_VERSUS = ("score_vs_baseline", "percent_vs_baseline")
_LEAD = ["lead", "lead_low", "lead_high"]


def leaderboard(
    results: ExperimentRecord,
    baseline: str | None = None,
    schedulers: Collection[str] | None = None,
) -> pd.DataFrame:
    """One row per scheduler (and track), best first.

    Only an online scheduler that finished on every seed has a rank. After those come OFFLINE,
    then the schedulers with seeds missing, whose figures are means of the seeds that they have.
    `baseline` replaces the experiment's own, and `schedulers` are ranked without the others.
    """
    design = Design.of(results)
    runs = with_variants(results.runs, design)
    baseline = baseline or design.baseline
    baseline = baseline and find_variant(runs, baseline)
    for key, name in (("proposed", design.proposed), ("baseline", baseline)):
        theirs = paired(runs, at(runs, variant=name), "score", design.world)
        runs[f"score_vs_{key}"] = runs["score"] - theirs
        runs[f"percent_vs_{key}"] = percent_change(runs["score"], theirs)
    if schedulers is not None:
        runs = runs[runs["scheduler"].isin(schedulers)]
    boards = []
    for track, part in by_track(runs, design).items():
        board = _ranking(part, design).assign(baseline=baseline)
        if track:
            board.insert(0, "track", track)
        boards.append(board)
    return pd.concat(boards, ignore_index=True)


def _ranking(runs: pd.DataFrame, design: Design) -> pd.DataFrame:
    unit = design.unit(runs)
    order = {name: number for number, name in enumerate(design.specs)}
    runs = runs.sort_values("scheduler", key=lambda names: names.map(order), kind="stable")
    rows, draws = [], {}
    for variant, own in runs.groupby("variant", sort=False):
        sound = own["status"].eq("ok").groupby(own["seed"]).transform("all")
        draws[variant] = by_unit(own[sound], [unit], [*_WITH_INTERVALS, *_MEANS, *_VERSUS])
        rows.append(_row(own, own.loc[sound, "seed"].nunique(), draws[variant], design))
    board = pd.DataFrame(rows).astype({"in_paper": "boolean"})
    online = (board["missing_seeds"] == 0) & (board["weighs"] != "hindsight")
    # Where scenarios differ in size, the largest would decide a ranking by score.
    by_ratio = design.pools and online.any() and board.loc[online, "ratio"].notna().all()
    key = "ratio" if by_ratio else "score"
    board.insert(0, "rank", board[key].where(online).rank(method="min").astype("Int64"))
    board = board.sort_values(["missing_seeds", "rank", "score"], ignore_index=True)
    board = board.assign(ranked_by=key, unit=unit, units=runs[unit].nunique())
    ranked = [draws[variant][key] for variant in board.loc[board["rank"].notna(), "variant"]]
    leads = [tuple(estimate(second - first)) for first, second in pairwise(ranked)]
    board = board.join(pd.DataFrame(leads, columns=_LEAD, dtype=float))
    tied = ~(board["lead_low"] > 0)
    return board.assign(tied_with_next=tied.astype("boolean").where(board["lead"].notna()))


def _row(runs: pd.DataFrame, seeds: int, draws: pd.DataFrame, design: Design) -> dict[str, Any]:
    """One variant's figures. `draws` has a row for each seed, week or instance that it finished."""
    first = runs.sort_values("weighs").iloc[0]  # a failed run may not say what it weighs
    row = {column: first[column] for column in ("scheduler", "weighs", "in_paper")}
    row |= {"seeds": seeds, "missing_seeds": runs["seed"].nunique() - seeds}
    for column in (*_WITH_INTERVALS, *_MEANS, *_VERSUS):
        row[column], low, high = estimate(draws[column])
        if column not in _MEANS:
            row |= {f"{column}_low": low, f"{column}_high": high}
    row |= {
        "variant": first["variant"],
        "remark": design.remark(row["scheduler"], first["variant"]),
    }
    if design.kind == "suite":
        weeks = by_unit(runs, ["week"], ["ratio"])["ratio"]
        known = weeks.notna().all()
        row["worst_ratio"] = weeks.max() if known else np.nan
        row["worst_week"] = weeks.idxmax() if known else None
    return row
