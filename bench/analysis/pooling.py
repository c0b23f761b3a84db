"""Pooling runs on many scenarios into independent samples, as confidence intervals need."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.design import Design, split_label
from bench.analysis.statistics import summarise, with_ends
from bench.analysis.tables import at, offline_name, with_completed
from bench.runs.record import ExperimentRecord
from envs.errors import InputError, unknown_name
from schedulers.spec_syntax import format_spec

POINT_METRICS = (
    *("score", "ratio", "cost", "emissions", "event_relief"),
    *("rounds_completed", "requests_completed"),
)


def comparable(
    results: ExperimentRecord, schedulers: Collection[str] | None = None
) -> ExperimentRecord:
    """Restrict incomplete results to the scenarios that all of `schedulers` (default: all) ran.

    A scheduler with no run on a track does not count there. A track on which the others have no
    scenario in common keeps its runs, and the leaderboard then leaves those schedulers unranked.
    """
    if not results.manifest.get("incomplete"):
        return results
    design = Design.of(results)
    runs = results.runs
    if not any(len(part) for part in by_track(runs, design).values()):
        raise InputError(
            "This experiment was interrupted before any run of its main table had finished. "
            "Repeat the command that started it, which continues from the finished runs."
        )
    variants = with_variants(runs, design)
    if schedulers is not None and variants["scheduler"].isin(schedulers).any():
        variants = variants[variants["scheduler"].isin(schedulers)]
    present = variants.groupby(design.scenario_columns, dropna=False)["variant"].transform("size")
    track = variants["track"] if design.kind == "suite" else np.zeros(len(variants))
    common = present == variants.groupby(track)["variant"].transform("nunique")
    ranked = common & common.index.isin(pd.concat(by_track(variants, design).values()).index)
    kept = variants[common | ~ranked.groupby(track).transform("any")]
    return replace(
        results,
        runs=runs.merge(
            kept[design.scenario_columns].drop_duplicates(), on=design.scenario_columns
        ),
    )


def with_variants(runs: pd.DataFrame, design: Design, along: str = "") -> pd.DataFrame:
    """Every run once, failed or not, with the column `variant`.

    A variant is a scheduler with the values of its varied options, as in "lyno[v=3]": a mean over
    those values would describe no scheduler. The option `along` stays an axis.
    """
    runs = with_completed(runs).assign(variant=runs["scheduler"])
    runs = runs.assign(**{name: np.nan for name in design.user_metrics if name not in runs})
    for axis, owners in design.option_axes.items():
        if axis != along:
            option = axis.rpartition(".")[2]
            runs["variant"] = [
                _with_option(variant, option, value) if name in owners else variant
                for name, variant, value in zip(
                    runs["scheduler"], runs["variant"], runs[axis], strict=True
                )
            ]
    # A scheduler has a row, though no run of its own, at each value of another's option.
    return runs.drop_duplicates(["variant", *design.scenario_columns, *filter(None, [along])])


def _with_option(spec: str, option: str, value: object) -> str:
    name, options = split_label(spec)
    options.pop(option, None)
    return format_spec(name, **options, **{option: wording.setting(value)})


def find_variant(runs: pd.DataFrame, name: str) -> str:
    """The variant called `name`, or else the first of the scheduler of that name."""
    variants = list(runs["variant"].unique())
    found = [name] if name in variants else list(at(runs, scheduler=name)["variant"])
    if not found:
        raise unknown_name("scheduler", name, variants)
    return found[0]


def by_track(runs: pd.DataFrame, design: Design) -> dict[str, pd.DataFrame]:
    """The runs at the reference point: a suite's by track, and any others under ""."""
    if design.kind == "suite":
        return {track: at(runs, track=track) for track in runs["track"].unique()}
    return {"": at(runs, **design.scenario_reference)}


def small_bounds(runs: pd.DataFrame, design: Design) -> str:
    """A caveat if negative prices shrink the bound of a scenario that is ranked; else empty."""
    ranked = pd.concat(by_track(runs, design).values())
    offline = at(ranked, scheduler=offline_name(ranked)).drop_duplicates(design.scenario_columns)
    paid = offline[offline["energy_cost"] < 0]
    if paid.empty:
        return ""
    where = design.scenario_name(paid.loc[paid["energy_cost"].idxmin()])
    return (
        f"OFFLINE's energy bill is negative in {len(paid)} of {len(offline)} scenarios, and "
        f"lowest at {where}. A small bound inflates the ratios there, and any mean of ratios."
    )


def by_unit(runs: pd.DataFrame, by: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """The means of `columns` within each group. One undefined value makes its mean undefined."""
    groups = runs.groupby(list(by), sort=False, dropna=False)[list(columns)]
    return groups.mean().where(groups.count().eq(groups.size(), axis=0))  # skipna needs pandas 3


def pooled(runs: pd.DataFrame, by: Sequence[str], unit: str, column: str) -> pd.DataFrame:
    """`summarise` over the values of `unit`, after averaging the rows that share one."""
    return summarise(by_unit(runs, [*by, unit], [column]).reset_index(), by, column)


def at_each_point(runs: pd.DataFrame, design: Design) -> pd.DataFrame:
    """A row per scheduler and point: `POINT_METRICS`, with intervals over that point's seeds."""
    runs = with_completed(runs)
    points = runs.groupby(["scheduler", *design.axes], sort=False, dropna=False)
    table = points.size().reset_index(name="seeds")
    numbered = runs.assign(point=points.ngroup())
    for column in (*POINT_METRICS, *(name for name in design.user_metrics if name in runs)):
        found = summarise(numbered, ["point"], column)[["mean", "low", "high"]]
        table[with_ends(column)] = found.to_numpy()
    return table
