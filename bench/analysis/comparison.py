"""Two schedulers on the same scenarios: by how much they differ, and where."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.design import Design
from bench.analysis.leaderboard import BESIDE_THE_BILL, paired_test, score_parts
from bench.analysis.pooling import by_unit, find_variant, with_variants
from bench.analysis.statistics import Estimate, estimate, percent_change
from bench.analysis.tables import Series, at, failures
from bench.runs.record import ExperimentRecord
from envs.errors import InputError

# These add up to the score, as the parts of the bill do. "shared" is what belongs to no task or
# request, such as the demand charge.
BY_WORK = ("training", "inference", "unfinished", "dropped", "shared")
_SAME = 1e-9  # as a share of a score: a smaller difference is rounding error


@dataclass(frozen=True)
class Difference:
    """A minus B, over independent samples: seeds, weeks or instances."""

    unit: str
    won: int  # samples in which A's score is lower
    lost: int
    tied: int
    metrics: dict[str, Estimate]  # "percent" of B's score, and each metric that both have
    tested: str  # the metric that the leaderboard ranks by
    significant: bool

    @property
    def units(self) -> int:
        """The number of samples."""
        return self.won + self.lost + self.tied


class Pair:
    """The runs of schedulers `a` and `b`, on the scenarios that both finished.

    Attributes:
        failed: The number of scenarios that are left out because a run failed.
        not_run: The number of other scenarios on which only one of the two has a run.
        skipped: Sentences that say where either scheduler was skipped, and why.
    """

    def __init__(self, results: ExperimentRecord, a: str, b: str) -> None:
        self.design, self._series = Design.of(results), results.series
        runs = with_variants(results.runs, self.design)
        for name in (a, b):
            _require_runs(name, results)
        self.a, self.b = find_variant(runs, a), find_variant(runs, b)
        if self.a == self.b:
            raise InputError(f"Both schedulers are {self.a}. Name two different ones.")
        ours, theirs = (at(runs, variant=name, status="ok") for name in (self.a, self.b))
        keys = self.design.scenario_columns
        self._ours = _with_parts(ours.merge(theirs[keys], on=keys), results.series)
        self._theirs = _with_parts(self._ours[keys].merge(theirs, on=keys), results.series)
        either = runs[runs["variant"].isin([self.a, self.b])]
        self.failed = len(failures(either).drop_duplicates(keys))
        self.not_run = len(either.drop_duplicates(keys)) - len(self._ours) - self.failed
        names, entries = set(either["scheduler"]), results.manifest.get("skipped") or ()
        self.skipped = wording.skipped(each for each in entries if each["scheduler"] in names)
        if self._ours.empty:
            said = [f"There is no scenario that both {self.a} and {self.b} finished."]
            if self.failed:
                said.append("The column `error` of runs.csv says why a run failed.")
            raise InputError(" ".join([*said, *self.skipped]))
        self.by_bill = score_parts(runs)
        columns = ["score", "ratio", "emissions", *BESIDE_THE_BILL, *self.design.user_metrics]
        columns += [*self.by_bill, *BY_WORK]
        self.scenarios = self._ours[keys].join(self._ours[columns] - self._theirs[columns])
        self.scenarios["percent"] = percent_change(self._ours["score"], self._theirs["score"])
        self.scenarios["size"] = self._theirs["score"].abs()
        self.scenarios["lower_bound"] = self._theirs["lower_bound"]

    def difference(self, scenarios: pd.DataFrame) -> Difference:
        """The difference on some rows of `self.scenarios`. Each sample is averaged first."""
        unit = self.design.unit(scenarios)
        samples = by_unit(scenarios, [unit], scenarios.columns.drop(self.design.scenario_columns))
        margin, bounds = _SAME * samples.pop("size"), samples.pop("lower_bound")
        shared = samples["shared"]  # a remainder, so rounding error is all that it has if unused
        samples["shared"] = shared.mask(shared.abs() <= margin, 0.0)
        won, lost = int((samples["score"] < -margin).sum()), int((samples["score"] > margin).sum())
        metrics = {name: estimate(own) for name, own in samples.items() if own.notna().all()}
        key = self.design.ratio_column if self.design.pools else "score"
        if key != "total_ratio" and key not in metrics:
            key = "score"
        found, significant = paired_test(samples.assign(lower_bound=bounds), key)
        if np.isnan(found.mean):
            key, (found, significant) = "score", paired_test(samples, "score")
        tied = len(samples) - won - lost
        return Difference(unit, won, lost, tied, metrics | {key: found}, key, significant)

    def worst(self) -> pd.DataFrame:
        """The runs of A and B on the scenario where A is furthest behind, in percent."""
        percent = self.scenarios["percent"]
        row = (percent if percent.notna().all() else self.scenarios["score"]).idxmax()
        return pd.DataFrame([self._ours.loc[row], self._theirs.loc[row]]).reset_index(drop=True)

    def losses(self, runs: pd.DataFrame) -> dict[str, np.ndarray]:
        """A minus B in two `runs`, by "frame", "zone" and "task", as far as they were recorded."""
        ours, theirs = (_places(self._series[run]) for run in runs["run"])
        return {place: ours[place] - theirs[place] for place in ours if place in theirs}


def pairs(results: ExperimentRecord, a: str, b: str) -> list[Pair]:
    """One pair; or, where a grid varied the options of `a` or `b`, one for each value."""
    runs = with_variants(results.runs, Design.of(results))
    ours, theirs = (list(at(runs, scheduler=name)["variant"].unique()) or [name] for name in (a, b))
    names = [(one, other) for one in ours for other in theirs if one != other and a != b]
    return [Pair(results, *both) for both in names or [(a, b)]]


def _require_runs(name: str, results: ExperimentRecord) -> None:
    """Explain why a scheduler that the folder knows has no runs in these results."""
    manifest = results.manifest
    if results.runs["scheduler"].eq(name).any():
        return
    if name in manifest.get("earlier", ()):
        raise InputError(
            f"{name} was run in this folder earlier, but a later command without it replaced the "
            "tables. Its runs are still stored. To get both schedulers, repeat that command with "
            "a --scheduler option for each, which reuses the stored runs. Results in separate "
            "folders can be joined with `merge`."
        )
    for each in manifest.get("skipped") or ():
        if each["scheduler"] == name:
            raise InputError(f"{name} has no runs, because it was skipped: {each['reason']}")
    if name in manifest["schedulers"]:
        raise InputError(f"No run of {name} has finished. Repeat the interrupted command.")


def _with_parts(runs: pd.DataFrame, series: Series) -> pd.DataFrame:
    """`runs` with the columns of `BY_WORK`, which are NaN where they were not recorded."""

    def total(name: str) -> list[float]:
        return [np.sum(series[run].get(name, np.nan)) for run in runs["run"]]

    runs = runs.assign(
        training=total("training_cost_by_kind"),
        inference=total("inference_cost_by_model"),
        unfinished=total("task_penalty"),
    )
    return runs.assign(
        dropped=runs["penalty"] - runs["unfinished"],
        shared=runs["cost"] - runs["training"] - runs["inference"],
    )


def _places(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    places = {"frame": series["cost"] + series.get("penalty", 0)}
    if "zone_cost" in series:
        places["zone"] = series["zone_cost"]  # (frames, zones)
        places["task"] = series["task_cost"] + series["task_penalty"]
    return places
