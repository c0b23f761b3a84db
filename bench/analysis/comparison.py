"""Two schedulers on the same scenarios: by how much they differ, and where."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bench.analysis.design import Design
from bench.analysis.pooling import by_unit, find_variant, with_variants
from bench.analysis.statistics import Estimate, estimate, percent_change
from bench.analysis.tables import Series, at
from bench.runs.record import ExperimentRecord
from envs.errors import InputError

# Each of these adds up to the score.
BY_BILL = ("energy_cost", "carbon_cost", "training_delay_cost", "inference_delay_cost", "penalty")
BY_WORK = ("training", "inference", "unfinished", "dropped")
_SAME = 1e-9  # of a score: a smaller difference is round-off


@dataclass(frozen=True)
class Difference:
    """A minus B, over independent draws: seeds, weeks or instances."""

    unit: str
    won: int  # draws in which A's score is lower
    lost: int
    tied: int
    figures: dict[str, Estimate]  # "percent" of B's score, and each figure that both have

    @property
    def units(self) -> int:
        return self.won + self.lost + self.tied


class Pair:
    """The runs of schedulers `a` and `b`, on the scenarios that both finished."""

    def __init__(self, results: ExperimentRecord, a: str, b: str) -> None:
        self.design, self._series = Design.of(results), results.series
        runs = with_variants(results.runs, self.design)
        self.a, self.b = find_variant(runs, a), find_variant(runs, b)
        if self.a == self.b:
            raise InputError(f"Both schedulers are {self.a}. Name two different ones.")
        ours, theirs = (at(runs, variant=name, status="ok") for name in (self.a, self.b))
        world = self.design.world
        self._ours = _with_parts(ours.merge(theirs[world], on=world), results.series)
        self._theirs = _with_parts(self._ours[world].merge(theirs, on=world), results.series)
        self.left_out = len(at(runs, variant=self.a)) - len(self._ours)
        if self._ours.empty:
            raise InputError(
                f"There is no scenario that both {self.a} and {self.b} finished. The column "
                "`error` of runs.csv says why."
            )
        columns = ["score", "ratio", "emissions", *BY_BILL, *BY_WORK]
        self.scenarios = self._ours[world].join(self._ours[columns] - self._theirs[columns])
        self.scenarios["percent"] = percent_change(self._ours["score"], self._theirs["score"])
        self.scenarios["size"] = self._theirs["score"].abs()

    def difference(self, scenarios: pd.DataFrame) -> Difference:
        """Over some rows of `self.scenarios`. Those of one draw are averaged first."""
        unit = self.design.unit(scenarios)
        draws = by_unit(scenarios, [unit], scenarios.columns.drop(self.design.world))
        margin = _SAME * draws.pop("size")
        won, lost = int((draws["score"] < -margin).sum()), int((draws["score"] > margin).sum())
        figures = {name: estimate(values) for name, values in draws.items() if values.notna().all()}
        return Difference(unit, won, lost, len(draws) - won - lost, figures)

    def worst(self) -> pd.DataFrame:
        """The runs of A and of B on the scenario where A does worst, for its size."""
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


def _with_parts(runs: pd.DataFrame, series: Series) -> pd.DataFrame:
    """`runs` with every column of `BY_BILL` and `BY_WORK`: NaN where it was not recorded."""

    def total(name: str) -> list[float]:
        return [np.sum(series[run].get(name, np.nan)) for run in runs["run"]]

    runs = runs.reindex(columns=list(dict.fromkeys([*runs, *BY_BILL]))).assign(
        training=total("training_cost_by_kind"),
        inference=total("inference_cost_by_model"),
        unfinished=total("task_penalty"),
    )
    return runs.assign(dropped=runs["penalty"] - runs["unfinished"])


def _places(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    places = {"frame": series["cost"] + series.get("penalty", 0)}
    if "zone_cost" in series:
        places["zone"] = series["zone_cost"]  # (frames, zones)
        places["task"] = series["task_cost"] + series["task_penalty"]
    return places
