"""What every figure starts from: the runs that can be compared, their labels and captions."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bench.analysis import wording
from bench.analysis.design import Design
from bench.analysis.pooling import with_variants
from bench.analysis.statistics import summarise
from bench.analysis.tables import (
    COMPLETION,
    at,
    failures,
    offline_name,
    paired,
    unfold,
    with_all_seeds,
)
from bench.report.boards import Standings
from bench.report.options import ReportOptions
from bench.runs.record import ExperimentRecord
from envs.errors import InputError
from plots import Panel, Style, canvas, draw_panels, scheduler_styles

NOISE_LABEL = "Noise density (dBm/Hz)"
RATIO_LABEL = "Ratio to the optimum"


class LeftOutError(Exception):
    """The results have nothing to draw this figure from. The message says why."""


@dataclass(frozen=True)
class Drawing:
    """A figure and the numbers in it."""

    figure: Figure
    table: pd.DataFrame


@dataclass(frozen=True)
class FigureSpec:
    """One figure of a report: its name, how to draw it and how to read it."""

    name: str  # the stem of its files
    title: str
    draw: Callable[["View", str], Drawing]
    explanation: str  # shown above it in report.html
    # A figure that does not apply to an experiment is omitted without a notice.
    applies: Callable[["View"], bool] = lambda view: view.design.kind == "paper"

    def drawing(self, view: "View") -> Drawing:
        """Draw this figure in the format that the report's options ask for."""
        with view.figure_format():
            return self.draw(view, self.title)


class View:
    """The runs that a report shows, without the points at which a scheduler failed."""

    def __init__(self, results: ExperimentRecord, options: ReportOptions | None = None) -> None:
        self.results = results
        self.manifest = results.manifest
        self.design: Design = Design.of(results)
        self.options = options or ReportOptions()
        self.options.check(self.design)
        self.money = wording.money(self.manifest)
        self._done = with_all_seeds(results.runs, self.design.axes)
        self.offline = offline_name(self._done)

    def only(self, schedulers: Sequence[str]) -> "View":
        """The same view, showing other schedulers."""
        view = copy.copy(self)
        view.options = replace(self.options, schedulers=schedulers)
        vars(view).pop("standings", None)
        return view

    @contextmanager
    def figure_format(self) -> Iterator[None]:
        """Figures made inside have the width and the form that the report's options ask for."""
        options = self.options
        try:
            with canvas.figure_format(options.width, options.mathtext, options.bare_figures):
                yield
        except canvas.FigureError as error:
            raise InputError(str(error)) from None

    @cached_property
    def standings(self) -> Standings:
        """The leaderboard of the schedulers shown, with its tables and sentences."""
        return Standings(self.results, self.options)

    def ranking(self) -> pd.DataFrame:
        """The leaderboard as the figures' rows: by track, and by mean rank over the tracks.

        The column `scheduler` holds the variant, and `label` what to call it.
        """
        board = self.standings.ranking
        board = board.assign(
            track=board.get("track", ""),
            label=board["variant"].map(self.standings.label),
            scheduler=board["variant"],
            rank=board["rank"].astype(float),
        )
        usual = board["rank"].fillna(len(board)).groupby(board["variant"]).transform("mean")
        order = board.assign(usual=usual, place=pd.factorize(board["track"])[0])
        return board.loc[order.sort_values(["place", "usual", "variant"]).index]

    @cached_property
    def highlighted(self) -> set[str]:
        """The names and the variants of the user's own schedulers."""
        users = self.results.runs[self.results.runs["scheduler"].isin(self.design.users)]
        return {*self.design.users, *with_variants(users, self.design)["variant"]}

    def styles(self, names: Iterable[str]) -> dict[str, Style]:
        """The styles of these schedulers or variants, with the user's own highlighted."""
        return scheduler_styles(names, self.highlighted)

    def has_meters(self, runs: pd.DataFrame) -> bool:
        """Whether any of `runs` had a demand charge, a battery, an event price or a site load."""
        return any("grid_energy" in self.results.series.get(run, ()) for run in runs["run"])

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
        return {variant: self.options.variant_label(name, variant) for name, variant in pairs}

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
        """The rows of the schedulers that the report shows, and of those in `also`."""
        return table.loc[[self.options.shows(name) or name in also for name in table["scheduler"]]]

    def series(self, runs: pd.DataFrame, name: str, index: str) -> pd.DataFrame:
        """One series of `runs`, as rows."""
        having = runs[[name in self.results.series[run] for run in runs["run"]]]
        if having.empty:
            raise LeftOutError(f"no run stored the series {name}")
        return unfold(having, self.results.series, name, index)

    def of_offline(self, runs: pd.DataFrame, column: str) -> pd.Series:
        """For each of `runs`, OFFLINE's value on the same scenario."""
        return paired(runs, at(self._done, scheduler=self.offline), column, self.design.run_columns)

    def labels(self, runs: pd.DataFrame) -> dict[str, str]:
        """The label of each scheduler in `runs`."""
        return {name: self.options.label(name) for name in runs["scheduler"]}

    def completion_note(self, runs: pd.DataFrame, labels: Mapping[str, str] | None = None) -> str:
        """`completion_note` for the schedulers shown."""
        runs = self.shown(runs)
        return completion_note(runs, self.labels(runs) | dict(labels or {}), self.design.axes)

    def note(self, *remarks: str, over: str = "") -> str:
        """A caption: `remarks`, the settings, any failed runs, and where the data is from."""
        tried, fixed = self._along(self.results.runs, over), self._fixed(over)
        parts = [
            *remarks,
            f"Measured at {wording.point(fixed)}." if fixed else "",
            wording.intervals(tried["seed"].nunique()),
            failure_note(self.labels(self.shown(failures(tried))).values()),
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
            note=self.note(*remarks, self.completion_note(runs, labels), over=over),
            labels=labels or self.labels(runs),
            styles=self.styles(name for panel in panels for name in panel.table["scheduler"]),
        )
        table = pd.concat(panel.table.assign(quantity=panel.y_label) for panel in panels)
        return Drawing(figure, with_completion(table, runs, over))


def failure_note(labels: Iterable[str]) -> str:
    """For a caption: the schedulers that are missing somewhere, if there are any."""
    names = wording.listed(list(dict.fromkeys(labels)))
    return f"Not drawn where a run failed or is missing: {names}." if names else ""


def completion_note(runs: pd.DataFrame, labels: Mapping[str, str], axes: Iterable[str] = ()) -> str:
    """For a caption: the schedulers that left work unfinished, which lowers their cost."""
    by_point = runs.groupby(["scheduler", *axes], dropna=False)[COMPLETION].mean()
    worst = by_point.groupby("scheduler").min().map(wording.completion)
    short = [
        f"{labels[name]} completed {rounds} of rounds and {requests} of requests"
        for name, rounds, requests in worst.itertuples()
        if {rounds, requests} != {"100%"}
    ]
    if not short:
        return "All work was completed."
    where = ", at the worst point" if len(by_point) > len(worst) else ""
    others = " The others completed all work." if len(short) < len(worst) else ""
    return f"Unfinished work{where}: {'; '.join(short)}.{others}"


def with_completion(table: pd.DataFrame, runs: pd.DataFrame, over: str = "") -> pd.DataFrame:
    """`table` with the mean shares of the work that each row's scheduler completed."""
    keys = ["scheduler", over] if over else ["scheduler"]
    return table.merge(runs.groupby(keys, as_index=False)[COMPLETION].mean(), on=keys, how="left")


def by_scheduler(table: pd.DataFrame, x: str, values: pd.Series) -> pd.DataFrame:
    """Means and intervals of `values`, one per row of `table`, for each scheduler and `x`."""
    return summarise(table.assign(value=values), ["scheduler", x], "value")


def clip_ratios(ratios: pd.DataFrame) -> pd.DataFrame:
    """Means of ratios, without the part of each interval that no scheduler could reach."""
    return ratios.assign(low=ratios["low"].clip(lower=ratios["mean"].clip(upper=1)))
