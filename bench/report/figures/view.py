"""A sweep as its figures see it: the runs that can be compared, with labels and footers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bench.analysis import wording
from bench.analysis.design import Design
from bench.analysis.pooling import with_variants
from bench.analysis.statistics import summarise
from bench.analysis.tables import (
    at,
    failures,
    offline_name,
    paired,
    unfold,
    with_all_seeds,
)
from bench.report.options import ReportOptions
from bench.runs.record import ExperimentRecord
from plots import Panel, draw_panels

COMPLETION = ["rounds_completed", "requests_completed"]


class LeftOutError(Exception):
    """The sweep has nothing to draw this figure from. The message says why."""


@dataclass(frozen=True)
class Drawing:
    """A figure and the numbers in it."""

    figure: Figure
    table: pd.DataFrame


@dataclass(frozen=True)
class Entry:
    """One figure of an experiment."""

    name: str  # the stem of its files
    title: str
    draw: Callable[["View", str], Drawing]
    reading: str
    # A figure that does not apply is not missed, so it gets no notice.
    applies: Callable[["View"], bool] = lambda view: view.design.kind == "paper"

    def drawing(self, view: "View") -> Drawing:
        """This figure, on the sheet that the reader asked for."""
        with view.choices.sheet():
            return self.draw(view, self.title)


class View:
    """The finished runs that a reader asked for, less the points at which a scheduler failed."""

    def __init__(self, results: ExperimentRecord, choices: ReportOptions | None = None) -> None:
        self.results = results
        self.manifest = results.manifest
        self.design: Design = Design.of(results)
        self.choices = choices or ReportOptions()
        self.choices.check(self.design)
        self.money = wording.money(self.manifest)
        self._done = with_all_seeds(results.runs, self.design.axes)
        self.offline = offline_name(self._done)

    def only(self, schedulers: Sequence[str]) -> "View":
        """This view with other schedulers shown."""
        return View(self.results, replace(self.choices, schedulers=schedulers))

    def runs(self, over: str = "", *, with_offline: bool = False) -> pd.DataFrame:
        """The runs at the reference point, or along the axis `over` through it.

        They are those of the schedulers shown. `with_offline` keeps OFFLINE's to compare with,
        even if it is not shown.
        """
        runs = self._along(self._done, over)
        if self.shown(runs).empty:
            raise LeftOutError("no scheduler has a finished run for every seed")
        runs = self.shown(runs, self.offline if with_offline else None)
        return runs.sort_values([over or "seed", "seed"], kind="stable")

    def variants(self, over: str = "") -> pd.DataFrame:
        """As `runs`, but with OFFLINE's and the failed ones, and with the column `variant`."""
        return with_variants(self._along(self.results.runs, over), self.design, over)

    def variant_labels(self, runs: pd.DataFrame) -> dict[str, str]:
        """The label of each variant in `runs`."""
        pairs = zip(runs["scheduler"], runs["variant"], strict=True)
        return {variant: self.choices.variant_label(name, variant) for name, variant in pairs}

    def _along(self, runs: pd.DataFrame, over: str) -> pd.DataFrame:
        if over not in self.design.reference:
            return at(runs, **self._fixed(over))
        # Seeds that only the reference point has would put a kink in every line.
        tried = at(self.results.runs, **self._fixed(over))
        points = tried.groupby("seed")[over].nunique(dropna=False)
        runs = at(runs, **self._fixed(over))
        return runs[runs["seed"].isin(points.index[points == points.max()])]

    def _fixed(self, over: str) -> dict[str, Any]:
        return {axis: value for axis, value in self.design.reference.items() if axis != over}

    def shown(self, table: pd.DataFrame, *also: str | None) -> pd.DataFrame:
        """The rows of the schedulers that the reader asked for, and of those in `also`."""
        return table.loc[[self.choices.shows(name) or name in also for name in table["scheduler"]]]

    def series(self, runs: pd.DataFrame, name: str, index: str) -> pd.DataFrame:
        """One series of `runs`, as rows."""
        having = runs[[name in self.results.series[run] for run in runs["run"]]]
        if having.empty:
            raise LeftOutError(f"no run has its {name}")
        return unfold(having, self.results.series, name, index)

    def of_offline(self, runs: pd.DataFrame, column: str) -> pd.Series:
        """For each of `runs`, OFFLINE's value on the same scenario."""
        return paired(runs, at(self._done, scheduler=self.offline), column, self.design.scenario)

    def label(self, name: str, default: str | None = None) -> str:
        """The reader's label for a scheduler, or else `default`, or else its name."""
        return self.choices.label(name, default)

    def labels(self, runs: pd.DataFrame) -> dict[str, str]:
        """The label of each scheduler in `runs`."""
        return {name: self.label(name) for name in runs["scheduler"]}

    def undone(self, runs: pd.DataFrame, labels: Mapping[str, str] | None = None) -> str:
        """The caption's caveat: who left work undone, at its worst point, and so cost less."""
        runs = self.shown(runs)
        return undone(runs, self.labels(runs) | dict(labels or {}), self.design.axes)

    def note(self, *remarks: str, over: str = "") -> str:
        """A caption: `remarks`, where the runs lie, what is missing, and where the data is from."""
        tried, fixed = self._along(self.results.runs, over), self._fixed(over)
        failed = [self.label(name) for name in self.shown(failures(tried))["scheduler"].unique()]
        parts = [
            *remarks,
            f"At {wording.point(fixed)}." if fixed else "",
            wording.intervals(tried["seed"].nunique()),
            f"Not drawn where a run failed: {', '.join(failed)}." if failed else "",
            wording.provenance(self.manifest),
        ]
        return " ".join(filter(None, parts))

    def draw(
        self,
        title: str,
        runs: pd.DataFrame,
        panels: Sequence[Panel],
        *remarks: str,
        over: str = "",
        labels: Mapping[str, str] | None = None,
    ) -> Drawing:
        """Panels of the schedulers shown, with their completed work in the caption and table."""
        panels = [replace(panel, table=self.shown(panel.table)) for panel in panels]
        figure = draw_panels(
            panels,
            title=title,
            note=self.note(*remarks, self.undone(runs, labels), over=over),
            labels=labels or self.labels(runs),
        )
        table = pd.concat(panel.table.assign(quantity=panel.y_label) for panel in panels)
        return Drawing(figure, with_completion(table, runs, over))


def undone(runs: pd.DataFrame, labels: Mapping[str, str], axes: Iterable[str] = ()) -> str:
    """Who left work undone, at its worst point along `axes`."""
    by_point = runs.groupby(["scheduler", *axes], dropna=False)[COMPLETION].mean()
    worst = by_point.groupby("scheduler").min().map(wording.completion)
    short = [
        f"{labels[name]} ({rounds}, {requests})"
        for name, rounds, requests in worst.itertuples()
        if {rounds, requests} != {"100%"}
    ]
    if not short:
        return "All work was completed."
    where = ", at the worst point" if len(by_point) > len(worst) else ""
    others = "; the others completed all" if len(short) < len(worst) else ""
    return f"Rounds and requests completed{where}: {', '.join(short)}{others}."


def with_completion(table: pd.DataFrame, runs: pd.DataFrame, over: str = "") -> pd.DataFrame:
    """`table` with the mean shares of the work that each row's scheduler completed."""
    keys = ["scheduler", over] if over else ["scheduler"]
    return table.merge(runs.groupby(keys, as_index=False)[COMPLETION].mean(), on=keys, how="left")


def by_scheduler(table: pd.DataFrame, x: str, values: pd.Series) -> pd.DataFrame:
    """Means and intervals of `values`, one per row of `table`, for each scheduler and `x`."""
    return summarise(table.assign(value=values), ["scheduler", x], "value")


def cut_at_one(ratios: pd.DataFrame) -> pd.DataFrame:
    """Means of ratios, without the part of each interval that no scheduler could reach."""
    return ratios.assign(low=ratios["low"].clip(lower=ratios["mean"].clip(upper=1)))
