"""The measurements behind the claims, each made per seed so that schedulers are paired."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.claims import paper
from bench.analysis.claims.verdicts import Measurement
from bench.analysis.statistics import growth_exponent, percent_change
from bench.analysis.tables import SCENARIO, Series, at, finished, offline_name, unfold

SAME_WORK = 0.01  # costs compare only if shares of the work completed differ by no more
_COMPLETION = ["rounds_completed", "requests_completed"]


class NotMeasuredError(Exception):
    """The runs lack what a measurement needs. The message says what."""


class Evidence:
    """A table of runs, asked one claim's question at a time."""

    def __init__(
        self,
        runs: pd.DataFrame,
        series: Series,
        reference: Mapping[str, Any] | None,
        timings: Mapping[str, np.ndarray],
    ) -> None:
        if reference is None and len(runs[["tasks", "noise"]].drop_duplicates()) > 1:
            raise ValueError("These runs cover several points. Pass reference={tasks, noise}.")
        if runs.duplicated(["scheduler", *SCENARIO]).any():
            raise ValueError("These runs repeat a scheduler and seed. Pass one scenario's runs.")
        self._tried, self._done = runs, finished(runs)
        self._series, self._timings = series, timings
        self._reference = dict(reference or {})
        self._seeds = sorted(set(runs["seed"]))

    def saving(self, baselines: Sequence[str], of: str = "cost", over: str = "") -> Measurement:
        """PROPOSED's smallest saving on `baselines`, in percent.

        `of` is a figure or a series, and `over` an axis of the sweep to take the smallest over.
        """
        ours = self._runs("proposed", over)
        present = [name for name in baselines if (self._done["scheduler"] == name).any()]
        savings, unequal = [], []
        for name in present or baselines:
            theirs = self._runs(name, over)
            change = percent_change(self._grid(ours, of, over), self._grid(theirs, of, over))
            savings.append(0.0 - change)
            gaps = ours.set_index(SCENARIO)[_COMPLETION] - theirs.set_index(SCENARIO)[_COMPLETION]
            if gaps.groupby(["tasks", "noise"], dropna=False).mean().abs().max().max() > SAME_WORK:
                unequal.append(name)
        absent = [name for name in baselines if name not in present]
        return Measurement(
            pd.concat(savings, axis=1).min(axis=1, skipna=False),
            note=self._completion(ours),
            partial=f"No run of {', '.join(absent)}." if absent else "",
            doubt=f"proposed and {', '.join(unequal)} did unequal work." if unequal else "",
        )

    def exponent(self, name: str) -> Measurement:
        """The growth exponent of PROPOSED's `regret` or `fit`, while tasks still arrive."""
        runs = self._runs("proposed").dropna(subset="last_arrival")
        runs = runs[[name in self._series[run] for run in runs["run"]]]
        if runs.empty:
            raise NotMeasuredError(f"The runs of proposed have no {name}.")
        curves = [
            self._series[run][name][: int(last) + 1]
            for run, last in zip(runs["run"], runs["last_arrival"], strict=True)
        ]
        exponents = [growth_exponent(curve, len(curve) - 1) for curve in curves]
        flat = all((curve <= 0).all() for curve in curves)
        # An exponent says nothing of size: a curve that hovers near zero can have a large one.
        note = (
            f"At the last arrival it is {np.mean([curve[-1] for curve in curves]):.3g} on average. "
            "Work that builds up early in the horizon raises the exponent."
        )
        note = "It never rises above zero." if flat else note
        return Measurement(self._by_seed(runs, exponents), note, exact=flat)

    def milliseconds(self, algorithm: str) -> Measurement:
        """The time within which 99% of an algorithm's calls end."""
        seconds = self._timings.get(algorithm, np.empty(0))
        if not seconds.size:
            raise NotMeasuredError(f"{algorithm} was not timed.")
        note = f"{seconds.size:,} calls of one run; the slowest took {1e3 * seconds.max():.3g} ms."
        return Measurement(pd.Series([1e3 * np.quantile(seconds, 0.99)]), note, exact=True)

    def efficiency(self, names: Sequence[str]) -> Measurement:
        """The highest efficiency among `names`, over OFFLINE's."""
        offline = self._grid(self._runs(offline_name(self._done) or "offline"), "efficiency")
        present = [name for name in names if (self._done["scheduler"] == name).any()]
        shares = [
            self._grid(self._runs(name), "efficiency") / offline.where(offline > 0)
            for name in present or names
        ]
        absent = [name for name in names if name not in present]
        return Measurement(
            pd.concat(shares, axis=1).max(axis=1, skipna=False),
            partial=f"No run of {', '.join(absent)}." if absent else "",
        )

    def ratio(self) -> Measurement:
        """PROPOSED's score over OFFLINE's lower bound."""
        runs = self._runs("proposed")
        return Measurement(self._grid(runs, "ratio").iloc[:, 0])

    def over_noise(self, of: str, reduce: Callable[[np.ndarray], float]) -> Measurement:
        """`reduce` of PROPOSED's values of a figure, from the least noise to the most."""
        grid = self._grid(self._runs("proposed", "noise"), of, "noise")
        if grid.shape[1] < 2:
            raise NotMeasuredError("Only one level of noise was run.")
        least, most = grid.columns[0], grid.columns[-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            values = grid.apply(reduce, axis=1, raw=True).replace([np.inf, -np.inf], np.nan)
        found = Measurement(values)
        if (least, most) == paper.NOISE:
            return found
        span = f"Noise ran from {least:g} to {most:g} dBm/Hz."
        wider = least <= paper.NOISE[0] and most >= paper.NOISE[1]
        return replace(found, note=span) if wider else replace(found, partial=span)

    def delays(self, reduce: Callable[[Callable[[float, float], float]], float]) -> Measurement:
        """`reduce(share)`, where `share(a, b)` is the percentage served in a to b of the SLO."""
        runs = self._runs("proposed")
        values = []
        for run, dropped in zip(runs["run"], runs["dropped_requests"], strict=True):
            served = self._series[run]["slo_histogram"]
            values.append(reduce(_share_between(served, served.sum() + dropped)))
        return Measurement(self._by_seed(runs, values))

    def _runs(self, scheduler: str, over: str = "") -> pd.DataFrame:
        """A scheduler's finished runs at the reference point, or along one axis through it."""
        runs = at(self._done, scheduler=scheduler, **self._fixed(over))
        if runs.empty:
            raise NotMeasuredError(f"No finished run of {scheduler}.")
        return runs

    def _fixed(self, over: str) -> dict[str, Any]:
        return {axis: value for axis, value in self._reference.items() if axis != over}

    def _grid(self, runs: pd.DataFrame, of: str, over: str = "") -> pd.DataFrame:
        """Seeds by points of the axis, or by entries of a series. A failed run leaves NaN."""
        if of not in runs:
            grid = unfold(runs, self._series, of, "entry").pivot(
                index="seed", columns="entry", values=of
            )
        elif over:
            points = sorted(set(at(self._tried, **self._fixed(over))[over]))
            grid = runs.pivot(index="seed", columns=over, values=of).reindex(columns=points)
        else:
            grid = runs.set_index("seed")[[of]]
        return grid.reindex(self._seeds)

    def _by_seed(self, runs: pd.DataFrame, values: Sequence[float]) -> pd.Series:
        return pd.Series(values, index=runs["seed"], dtype=float).reindex(self._seeds)

    @staticmethod
    def _completion(runs: pd.DataFrame) -> str:
        rounds, requests = runs[_COMPLETION].mean()
        if min(rounds, requests) >= 1 - SAME_WORK / 10:
            return ""
        return f"proposed left {1 - rounds:.2%} of rounds and {1 - requests:.2%} of requests."


def _share_between(served: np.ndarray, requests: float) -> Callable[[float, float], float]:
    def share(least: float, most: float) -> float:
        bins = slice(round(least * len(served)), round(most * len(served)))
        return 100 * served[bins].sum() / requests if requests > 0 else np.nan

    return share
