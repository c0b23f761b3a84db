"""The ranking of an experiment's schedulers, at its reference point or on each track of a suite."""

from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.design import Design
from bench.analysis.pooling import by_track, by_unit, find_variant, with_variants
from bench.analysis.statistics import (
    FEWEST_FOR_SIGN_FLIPS,
    Estimate,
    estimate,
    percent_change,
    ratio_of_sums,
    sign_flip_test,
    with_ends,
)
from bench.analysis.tables import at, paired
from bench.runs.metrics import cost_columns
from bench.runs.record import ExperimentRecord
from envs.errors import InputError

_WITH_INTERVALS = ("score", "ratio", "cost", "score_vs_proposed", "percent_vs_proposed")
_MEANS = (
    *("rounds_completed", "requests_completed", "forced_share"),
    *("energy", "event_energy", "energy_cost", "emissions", "carbon_cost"),
    *("event_baseline", "event_energy_given_up", "event_relief"),
    *("decision_seconds", "route_seconds"),
)
_VERSUS = ("score_vs_baseline", "percent_vs_baseline")
BESIDE_THE_BILL = ("peak_grid_energy", "event_payment")

# The manual's reference page is generated from this.
LEADERBOARD_COLUMNS = {
    "track": "The track of the suite. Other experiments do not have this column.",
    "rank": "1 for the best online scheduler. Empty for OFFLINE, and for a scheduler that did not "
    "finish every scenario.",
    "scheduler": "The scheduler's name, as in runs.csv.",
    "weighs": "Which training costs the scheduler uses: those of the `current` frame, of the "
    "`last` frame, `none`, or all of them in `hindsight`.",
    "in_paper": "Whether the scheduler is one of the paper's six, with any options.",
    "seeds": "The number of seeds on which the scheduler finished every scenario.",
    "missing_seeds": "The number of seeds on which a run failed, was skipped or has not finished.",
    "total_ratio": "The total score divided by the total lower bound, over all weeks, instances or "
    "seeds. Its interval is Fieller's, and is empty if the total bound is too uncertain.",
    "ratio": "The mean of each scenario's score divided by its lower bound. Empty if any bound is "
    "missing or not positive.",
    "rounds_completed": "The mean share of training rounds that were completed, from 0 to 1.",
    "requests_completed": "The mean share of inference requests that were served, from 0 to 1.",
    "score_vs_proposed": "The mean of the score minus PROPOSED's score on the same scenario.",
    "percent_vs_proposed": "The mean of that difference as a percentage of PROPOSED's score.",
    "baseline": "The scheduler that the others are compared with, if there is one.",
    "score_vs_baseline": "The mean of the score minus the baseline's score on the same scenario.",
    "percent_vs_baseline": "The mean of that difference as a percentage of the baseline's score.",
    "variant": "The scheduler's name with the options that a grid varied, such as `lyno[v=3]`.",
    "remark": "For PROPOSED, `repaired` if it has our modifications, or `repaired and tuned` if "
    "it also has our step sizes.",
    "worst_ratio": "In a suite, the highest ratio of any week.",
    "worst_week": "In a suite, the week with that ratio.",
    "ranked_by": "The column that decides the rank: `total_ratio`, `ratio` or `score`.",
    "unit": "What counts as one independent sample: a `seed`, a `week` or an `instance`.",
    "units": "The number of those samples.",
    "lead": "The next scheduler's value of `ranked_by` minus this scheduler's value.",
    "tied_with_next": "True if a paired test at the 5% level finds no significant lead.",
    "tied_with_best": "True if the same test finds no significant difference from rank 1.",
    "METRIC": "Any other column is the mean of the column of runs.csv with the same name. This "
    "includes each part of the cost, and each cost or metric of your own.",
    "NAME_low, NAME_high": "The ends of the 95% confidence interval of the column NAME.",
    "provenance": "The suite's version, and whether the data is synthetic, the run was reduced or "
    "the results are incomplete.",
}
BILL_COLUMNS = {
    "track, scheduler, variant, provenance": "As in leaderboard.csv.",
    "NAME_cost": "The mean of each cost term per scenario, including each term of your own.",
    "penalty": "The mean penalty for unfinished rounds and dropped requests.",
    "score": "The sum of those columns.",
    "peak_grid_energy, event_payment": "The means of these columns of runs.csv. They are not part "
    "of the score.",
}
_latest: dict[tuple[object, ...], pd.DataFrame] = {}


def score_parts(columns: Iterable[str]) -> list[str]:
    """The columns that add up to the score: every cost term among `columns`, and the penalty."""
    return [*cost_columns(columns), "penalty"]


def leaderboard(
    results: ExperimentRecord,
    baseline: str | None = None,
    schedulers: Collection[str] | None = None,
) -> pd.DataFrame:
    """Rank the schedulers: one row for each (on each track), best first.

    Only an online scheduler that finished every scenario has a rank. OFFLINE follows, and then the
    schedulers with seeds missing, whose values are means over the seeds that they have.
    `baseline` replaces the experiment's own, and `schedulers` are ranked without the others.
    `LEADERBOARD_COLUMNS` describes the columns.
    """
    runs, design = results.runs, Design.of(results)
    # A command's files, figures and terminal output all ask for the same table, so keep the last.
    content = pd.util.hash_pandas_object(runs).to_numpy().tobytes()
    key = (content, tuple(runs), repr(design), baseline, schedulers and tuple(schedulers))
    board = _latest.get(key)
    if board is None:
        board = _rank_tracks(runs, design, baseline, schedulers)
        _latest.clear()
        _latest[key] = board
    return board.copy()


def bill(board: pd.DataFrame) -> pd.DataFrame:
    """The columns of a leaderboard that split the score into parts. See `BILL_COLUMNS`."""
    names = [name for name in ("track", "scheduler", "variant") if name in board]
    return board[[*names, *score_parts(board), "score", *BESIDE_THE_BILL]]


def _rank_tracks(
    runs: pd.DataFrame, design: Design, baseline: str | None, schedulers: Collection[str] | None
) -> pd.DataFrame:
    runs = with_variants(runs, design)
    baseline = baseline or design.baseline
    baseline = baseline and find_variant(runs, baseline)
    for key, name in (("proposed", design.proposed), ("baseline", baseline)):
        theirs = paired(runs, at(runs, variant=name), "score", design.scenario_columns)
        runs[f"score_vs_{key}"] = runs["score"] - theirs
        runs[f"percent_vs_{key}"] = percent_change(runs["score"], theirs)
    if schedulers is not None:
        runs = runs[runs["scheduler"].isin(schedulers)]
    tracks = by_track(runs, design)
    if not any(map(len, tracks.values())):
        raise InputError(
            f"There is no run of {', '.join(schedulers or ['any scheduler'])} to rank: each was "
            "skipped or has not finished."
        )
    boards = []
    for track, part in tracks.items():
        board = _ranking(part, design, baseline)
        if track:
            board.insert(0, "track", track)
        boards.append(board)
    return pd.concat(boards, ignore_index=True)


def _ranking(runs: pd.DataFrame, design: Design, baseline: str | None) -> pd.DataFrame:
    """The leaderboard of one track."""
    unit = design.unit(runs)
    order = {name: number for number, name in enumerate(design.specs)}
    runs = runs.sort_values("scheduler", key=lambda names: names.map(order), kind="stable")
    more = [name for name in (*score_parts(runs), *BESIDE_THE_BILL) if name not in _MEANS]
    averaged = [*_WITH_INTERVALS, *_MEANS, *_VERSUS, *more, *design.user_metrics, "lower_bound"]
    scenarios = runs.drop_duplicates(design.scenario_columns)["seed"].value_counts()
    rows, later, samples = [], {}, {}
    for variant, own in runs.groupby("variant", sort=False):
        finished = own["status"].eq("ok").groupby(own["seed"]).transform("sum")
        complete = own[finished == own["seed"].map(scenarios)]
        samples[variant] = sample = by_unit(complete, [unit], averaged)
        seeds = complete["seed"].nunique()
        rows.append(_row(own, seeds, len(scenarios) - seeds, sample, design))
        later[variant] = (
            ratio_of_sums(sample["score"], sample["lower_bound"]).named("total_ratio")
            | sample[more].mean(skipna=False).to_dict()
        )
        for name in design.user_metrics:
            later[variant] |= estimate(sample[name]).named(name)
    board = pd.DataFrame(rows).astype({"in_paper": "boolean"})
    added = pd.DataFrame.from_dict(later, orient="index")
    online = (board["missing_seeds"] == 0) & (board["weighs"] != "hindsight")
    values = board.join(added, on="variant")
    # Where scenarios differ in size, a score says little to a reader, and the largest decides.
    by_ratio = design.pools and online.any() and values[design.ratio_column][online].notna().all()
    key = design.ratio_column if by_ratio else "score"
    board.insert(0, "rank", values[key].where(online).rank(method="min").astype("Int64"))
    board = board.sort_values(["missing_seeds", "rank", "score"], ignore_index=True)
    board = board.assign(ranked_by=key, unit=unit, units=runs[unit].nunique())
    ranked = [samples[variant] for variant in board.loc[board["rank"].notna(), "variant"]]
    leads = [_compare(second, first, key) for first, second in pairwise(ranked)]
    board = board.join(
        pd.DataFrame([lead for lead, _ in leads], columns=with_ends("lead"), dtype=float)
    )
    tied = pd.Series([not significant for _, significant in leads], dtype="boolean")
    board = board.assign(tied_with_next=tied, baseline=baseline).join(added, on="variant")
    near = [not _compare(sample, ranked[0], key)[1] for sample in ranked]
    return board.assign(tied_with_best=pd.Series(near, dtype="boolean"))


def paired_test(differences: pd.DataFrame, key: str) -> tuple[Estimate, bool]:
    """The difference between two schedulers in `key`, and whether it is significant.

    `differences` has a row for each week, instance or seed, with the differences in `score` and
    `ratio` and the shared `lower_bound`. Two total ratios have the same denominator, so they differ
    exactly if the total scores do. Differences in weekly scores are skewed, and one large value can
    hide twelve wins from a t test, so they get a permutation test if there are enough weeks.
    """
    if key == "total_ratio":
        scores, bounds = differences["score"], differences["lower_bound"]
        if len(scores) >= FEWEST_FOR_SIGN_FLIPS:
            return sign_flip_test(scores, bounds)
        found, test = ratio_of_sums(scores, bounds), estimate(scores)
    else:
        found = test = estimate(differences[key])
    return found, bool(test.low > 0 or test.high < 0)


def _compare(first: pd.DataFrame, second: pd.DataFrame, key: str) -> tuple[Estimate, bool]:
    differences = first[["score", "ratio"]] - second[["score", "ratio"]]
    return paired_test(differences.assign(lower_bound=second["lower_bound"]), key)


def _row(
    runs: pd.DataFrame, seeds: int, missing: int, sample: pd.DataFrame, design: Design
) -> dict[str, Any]:
    """One variant's means. `sample` has a row for each seed, week or instance that it finished."""
    first = runs.sort_values("weighs").iloc[0]  # a failed run may have no value in `weighs`
    row = {column: first[column] for column in ("scheduler", "weighs", "in_paper")}
    row |= {"seeds": seeds, "missing_seeds": missing}
    for column in (*_WITH_INTERVALS, *_MEANS, *_VERSUS):
        found = estimate(sample[column])
        row |= {column: found.mean} if column in _MEANS else found.named(column)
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
