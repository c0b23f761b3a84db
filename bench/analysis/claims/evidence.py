"""The measurements behind the claims, each made per seed so that schedulers are paired."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.claims import paper
from bench.analysis.claims.growth import growth_of
from bench.analysis.claims.paper_schedulers import PaperSchedulers
from bench.analysis.claims.verdicts import Measurement
from bench.analysis.statistics import percent_change
from bench.analysis.tables import COMPLETION, SCENARIO, Series, at, finished, offline_name

SAME_WORK = 0.01  # costs are comparable only if the completed shares differ by at most this
_POINTS = {"tasks": "at {:g} tasks", "noise": "at {:g} dBm/Hz"}


class NotMeasuredError(Exception):
    """The runs lack what a measurement needs. The message says what."""


class Evidence:
    """A table of runs, with a method for each kind of measurement that a claim needs."""

    def __init__(
        self,
        runs: pd.DataFrame,
        series: Series,
        schedulers: PaperSchedulers,
        *,
        reference: Mapping[str, Any] | None = None,
        timings: Mapping[str, np.ndarray] | None = None,
        horizons: pd.DataFrame | None = None,
    ) -> None:
        if reference is None and len(runs[["tasks", "noise"]].drop_duplicates()) > 1:
            raise ValueError("These runs cover several points. Pass reference={tasks, noise}.")
        if runs.duplicated(["scheduler", *SCENARIO]).any():
            raise ValueError("These runs repeat a scheduler and seed. Pass one scenario's runs.")
        self._tried, self._done = runs, finished(runs)
        self._series, self._timings, self._horizons = series, timings or {}, horizons
        self._reference = dict(reference or {})
        self._schedulers = schedulers
        self._names = schedulers.names | {"offline": offline_name(self._done)}

    def saving(self, baselines: Sequence[str], of: str = "cost", over: str = "") -> Measurement:
        """PROPOSED's saving on each of `baselines`, in percent.

        `of` is a metric, or a series whose entries are compared one by one. With `over`, each
        point of that axis is compared too.
        """
        ours = self._runs("proposed", over)
        present, absent = self._present(baselines)
        costs, savings, unequal = self._values(ours, of, over), [], []
        for role in present:
            theirs = self._runs(role, over)
            for where, cost in self._values(theirs, of, over).items():
                saving = 0.0 - percent_change(costs[where], cost)
                savings.append(saving.rename(f"{role.upper()} {where}".strip()))
            gaps = ours.set_index(SCENARIO)[COMPLETION] - theirs.set_index(SCENARIO)[COMPLETION]
            if gaps.groupby(["tasks", "noise"], dropna=False).mean().abs().max().max() > SAME_WORK:
                unequal.append(role.upper())
        doubt = (
            f"PROPOSED and {', '.join(unequal)} completed different amounts of work."
            if unequal
            else ""
        )
        found = Measurement(savings, _unfinished_work(ours), partial=absent, doubt=doubt)
        return self._with_caveat(found, "proposed", *present)

    def growth(self, name: str) -> Measurement:
        """The exponent of PROPOSED's `regret` or `fit`, as the horizon varies."""
        self._runs("proposed")
        if self._horizons is None or self._horizons.empty:
            raise NotMeasuredError("Only one horizon was run. See study horizon.")
        found = growth_of(at(self._horizons, scheduler=self._names["proposed"]), name)
        return self._with_caveat(found, "proposed")

    def milliseconds(self, algorithm: str) -> Measurement:
        """The time within which 99% of an algorithm's calls end."""
        seconds = self._timings.get(algorithm, np.empty(0))
        if not seconds.size or "proposed" not in self._names:
            raise NotMeasuredError(f"{algorithm} was not timed.")
        note = f"{seconds.size:,} calls of one run; the slowest took {1e3 * seconds.max():.3g} ms."
        excuse = "These are wall-clock times of our code, on a machine that may have been busy."
        slow = pd.Series([1e3 * np.quantile(seconds, 0.99)])
        return Measurement([slow], note, excuse=excuse, exact=True)

    def efficiency(self, roles: Sequence[str]) -> Measurement:
        """The efficiency of each of `roles`, divided by OFFLINE's."""
        offline = self._values(self._runs("offline"), "efficiency")[""]
        present, absent = self._present(roles)
        shares = [
            (self._values(self._runs(role), "efficiency")[""] / offline.where(offline > 0)).rename(
                role.upper()
            )
            for role in present
        ]
        return self._with_caveat(Measurement(shares, partial=absent), *present)

    def ratio(self) -> Measurement:
        """PROPOSED's score divided by OFFLINE's lower bound."""
        runs = self._runs("proposed")
        found = Measurement([self._values(runs, "ratio")[""]], _unfinished_work(runs))
        return self._with_caveat(found, "proposed")

    def over_noise(
        self, of: str, compare: Callable[[list[pd.Series]], list[pd.Series]]
    ) -> Measurement:
        """Apply `compare` to PROPOSED's values of the metric `of`, in order of rising noise."""
        levels = at(self._tried, **self._fixed("noise"))["noise"]
        values = self._values(self._runs("proposed", "noise"), of, "noise")
        if len(values) < 2:
            raise NotMeasuredError("Only one level of noise was run.")
        found = Measurement(compare(list(values.values())))
        least, most = levels.min(), levels.max()
        span = f"Noise ran from {least:g} to {most:g} dBm/Hz."
        if least > paper.NOISE[0] or most < paper.NOISE[1]:
            found = replace(found, partial=span)
        if least < paper.NOISE[0] or most > paper.NOISE[1]:
            found = replace(found, excuse=f"{span} The paper's claim covers a narrower range.")
        return self._with_caveat(found, "proposed")

    def delays(self, reduce: Callable[[Callable[[float, float], float]], float]) -> Measurement:
        """Measure `reduce(share)` on each of PROPOSED's runs.

        `share(a, b)` is the percentage of requests whose delay is from a to b times their SLO.
        """
        runs = self._runs("proposed")
        values = []
        for run, dropped in zip(runs["run"], runs["dropped_requests"], strict=True):
            served = self._series[run]["slo_histogram"]
            values.append(reduce(_share_between(served, served.sum() + dropped)))
        shares = self._values(runs.assign(share=values), "share")[""]
        return self._with_caveat(Measurement([shares]), "proposed")

    def _with_caveat(self, found: Measurement, *roles: str) -> Measurement:
        """`found`, with a caveat if another scheduler stands in for any of `roles`."""
        caveat = self._schedulers.caveat(*roles)
        if not caveat:
            return found
        excuse = found.excuse or "A substitute cannot refute the paper."
        return replace(found, note=f"{found.note} {caveat}".strip(), excuse=excuse)

    def _present(self, roles: Sequence[str]) -> tuple[Sequence[str], str]:
        """The `roles` that have runs (or all, if none has), and a note that names the others."""
        ran = set(self._done["scheduler"])
        present = [role for role in roles if self._names.get(role) in ran] or roles
        absent = [role for role in roles if role not in present]
        return present, f"No run of {', '.join(absent)}." if absent else ""

    def _runs(self, role: str, over: str = "") -> pd.DataFrame:
        """A scheduler's finished runs at the reference point, or along one axis through it."""
        runs = at(self._done, scheduler=self._names.get(role), **self._fixed(over))
        if runs.empty:
            raise NotMeasuredError(f"No finished run of {role}.")
        return runs

    def _fixed(self, over: str) -> dict[str, Any]:
        return {axis: value for axis, value in self._reference.items() if axis != over}

    def _values(self, runs: pd.DataFrame, of: str, over: str = "") -> dict[str, pd.Series]:
        """A metric by seed, for each point of the axis or each entry of a series.

        Each point has the seeds that were tried there. A failed run leaves NaN.
        """
        tried = at(self._tried, **self._fixed(over))

        def by_seed(rows: pd.DataFrame, values: Any, seeds: pd.Series) -> pd.Series:
            return pd.Series(np.asarray(values, float), rows["seed"]).reindex(sorted(set(seeds)))

        if over:
            found = {}
            for point, there in tried.groupby(over):
                rows = at(runs, **{over: point})
                found[_POINTS[over].format(point)] = by_seed(rows, rows[of], there["seed"])
        elif of in runs:
            found = {"": by_seed(runs, runs[of], tried["seed"])}
        else:
            entries = np.array([self._series[run][of] for run in runs["run"]]).T
            found = {
                f"on kind {number}": by_seed(runs, entry, tried["seed"])
                for number, entry in enumerate(entries, 1)
            }
        return {where: values.rename(where) for where, values in found.items()}


def changes_from_first(levels: list[pd.Series]) -> list[pd.Series]:
    """Each later level's change from the first, in percent, on the seeds that both have."""
    return [
        _upward(percent_change(*level.align(levels[0], join="inner"))).rename(level.name)
        for level in levels[1:]
    ]


def differences(levels: list[pd.Series]) -> list[pd.Series]:
    """The difference within each pair of levels, on the seeds that both have."""
    return [
        _upward(pd.Series.sub(*one.align(other, join="inner"))).rename(
            f"{one.name} and {other.name}"
        )
        for one, other in combinations(levels, 2)
    ]


def _upward(change: pd.Series) -> pd.Series:
    """`change`, negated if its mean is negative. Absolute values would count noise as change."""
    return -change if change.mean() < 0 else change


def _unfinished_work(runs: pd.DataFrame) -> str:
    rounds, requests = runs[COMPLETION].mean()
    if min(rounds, requests) >= 1 - SAME_WORK / 10:
        return ""
    return (
        f"PROPOSED left {1 - rounds:.2%} of rounds and {1 - requests:.2%} of requests unfinished."
    )


def _share_between(served: np.ndarray, requests: float) -> Callable[[float, float], float]:
    def share(least: float, most: float) -> float:
        bins = slice(round(least * len(served)), round(most * len(served)))
        return 100 * served[bins].sum() / requests if requests > 0 else np.nan

    return share
