"""A sweep as its figures see it: the runs that can be compared, with labels and footers."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from bench.analysis import wording
from bench.analysis.statistics import summarise
from bench.analysis.tables import (
    at,
    failures,
    finished,
    offline_name,
    paired,
    unfold,
    with_all_seeds,
)
from bench.runs.record import Results
from plots import Panel, draw_panels

COMPLETION = ["rounds_completed", "requests_completed"]
BRACKETS = "In brackets: rounds and requests completed"


class LeftOutError(Exception):
    """The sweep has nothing to draw this figure from. The message says why."""


@dataclass(frozen=True)
class Drawing:
    """A figure and the numbers in it."""

    figure: Figure
    table: pd.DataFrame


class View:
    """The finished runs of a sweep, without the points at which a scheduler lacks a seed."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.manifest = results.manifest
        self.money = wording.money(self.manifest)
        self._done = with_all_seeds(finished(results.runs), len(self.manifest["seeds"]))

    def runs(self, over: str = "", scheduler: str | None = None) -> pd.DataFrame:
        """The runs at the reference point, or along the axis `over` through it."""
        fixed = {axis: value for axis, value in self.manifest["reference"].items() if axis != over}
        runs = at(self._done, **fixed, **({"scheduler": scheduler} if scheduler else {}))
        if runs.empty:
            who = f"{scheduler} has no" if scheduler else "no scheduler has a"
            raise LeftOutError(f"{who} finished run for every seed")
        return runs.sort_values([over or "seed", "seed"], kind="stable")

    def series(self, runs: pd.DataFrame, name: str, index: str) -> pd.DataFrame:
        """One series of `runs`, as rows."""
        having = runs[[name in self.results.series[run] for run in runs["run"]]]
        if having.empty:
            raise LeftOutError(f"no run has its {name}")
        return unfold(having, self.results.series, name, index)

    def of_offline(self, table: pd.DataFrame, column: str, on: list[str]) -> pd.Series:
        """For each row, OFFLINE's value on the same seed."""
        offline = at(table, scheduler=offline_name(self._done))
        return paired(table, offline, column, ["seed", *on])

    def labels(self, runs: pd.DataFrame) -> dict[str, str]:
        """Each scheduler's name with the work that it completed at its worst point."""
        by_point = runs.groupby(["scheduler", "tasks", "noise"])[COMPLETION].mean()
        worst = by_point.groupby("scheduler").min()
        return {
            name: f"{name} ({wording.completion(rounds)}, {wording.completion(requests)})"
            for name, rounds, requests in worst.itertuples()
        }

    def note(self, *remarks: str, over: str = "", means: bool = True) -> str:
        """A footer: `remarks`, where the runs lie, what is missing, and where the data is from."""
        reference = self.manifest["reference"]
        where = {
            "": wording.reference_point(self.manifest),
            "tasks": f"{reference['noise']:g} dBm/Hz",
            "noise": wording.count(reference["tasks"], "task"),
        }[over]
        fixed = {axis: value for axis, value in reference.items() if axis != over}
        failed = dict.fromkeys(at(failures(self.results.runs), **fixed)["scheduler"])
        parts = [
            *remarks,
            f"At {where}.",
            wording.intervals(len(self.manifest["seeds"])) if means else "",
            f"Not drawn where a run failed: {', '.join(failed)}." if failed else "",
            wording.provenance(self.manifest),
        ]
        return " ".join(filter(None, parts))

    def draw(
        self, title: str, runs: pd.DataFrame, panels: Sequence[Panel], *remarks: str, over: str = ""
    ) -> Drawing:
        """Panels by scheduler, with the work that each completed in the legend and the table."""
        figure = draw_panels(
            panels,
            title=title,
            note=self.note(*remarks, over=over),
            labels=self.labels(runs),
            legend_title=BRACKETS + (", at the worst point" if over else ""),
        )
        table = pd.concat(panel.table.assign(quantity=panel.y_label) for panel in panels)
        return Drawing(figure, with_completion(table, runs, over))


def with_completion(table: pd.DataFrame, runs: pd.DataFrame, over: str = "") -> pd.DataFrame:
    """`table` with the mean shares of the work that each row's scheduler completed."""
    keys = ["scheduler", over] if over else ["scheduler"]
    return table.merge(runs.groupby(keys, as_index=False)[COMPLETION].mean(), on=keys, how="left")


def by_scheduler(table: pd.DataFrame, x: str, values: pd.Series) -> pd.DataFrame:
    """Means and intervals of `values`, one per row of `table`, for each scheduler and `x`."""
    return summarise(table.assign(value=values), ["scheduler", x], "value")
