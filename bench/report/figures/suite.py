"""A suite's figures: performance profiles, and the ratio week by week."""

import pandas as pd

from bench.analysis import wording
from bench.analysis.pooling import by_track, by_unit
from bench.analysis.profiles import excess_over_best, profile
from bench.report.figures.view import Drawing, Entry, LeftOutError, View
from plots import Panel, draw_panels

_LEAST_EXCESS = 0.1  # percent, where the logarithmic axis starts
_WIDE_SPAN = 3  # of the highest ratio over the lowest, for a logarithmic axis


def profiles(view: View, title: str) -> Drawing:
    panels, left_out = [], 0
    for track, runs in _tracks(view).items():
        excesses = excess_over_best(runs)
        left_out += runs["seed"].nunique() - excesses["seed"].nunique()
        if not excesses.empty:
            panels.append(
                Panel(
                    profile(excesses, _LEAST_EXCESS).assign(track=track),
                    "percent_above_best",
                    "Score above the best (%)",
                    "Weeks within it (%)",
                    y="percent_of_weeks",
                    kind="steps",
                    title=track,
                    log_x=True,
                )
            )
    return _draw(
        view,
        title,
        panels,
        "The best is the lowest score on that scenario among the online schedulers shown. Every "
        "week weighs the same, and a failed run is within no distance.",
        f"Left out, with no positive best score: {wording.count(left_out, 'scenario')}."
        * (left_out > 0),
    )


def by_week(view: View, title: str) -> Drawing:
    panels = []
    for track, runs in _tracks(view).items():
        table = by_unit(runs, ["variant", "week"], ["ratio"]).reset_index()
        table = table.rename(columns={"variant": "scheduler"})
        table = table.assign(track=track, number=pd.factorize(table["week"])[0] + 1)
        ratios = table["ratio"]
        if ratios.notna().any():
            panels.append(
                Panel(
                    table,
                    "number",
                    "Week of the track",
                    "Score over OFFLINE's bound",
                    y="ratio",
                    title=track,
                    log_y=0 < _WIDE_SPAN * ratios.min() < ratios.max(),
                )
            )
    return _draw(
        view,
        title,
        panels,
        "The CSV file names the weeks. Seeds within a week are averaged; a gap is a failed run or "
        "a week without a ratio.",
    )


def _tracks(view: View) -> dict[str, pd.DataFrame]:
    if not _is_suite(view):
        raise LeftOutError("it needs the results of a suite")
    return by_track(view.shown(view.variants()), view.design)


def _draw(view: View, title: str, panels: list[Panel], *remarks: str) -> Drawing:
    if not panels:
        raise LeftOutError("no online scheduler has a finished run to compare")
    note = " ".join(filter(None, (*remarks, wording.signature(view.manifest))))
    labels = view.variant_labels(view.variants())
    figure = draw_panels(panels, title=title, note=note, columns=len(panels), labels=labels)
    return Drawing(figure, pd.concat(panel.table for panel in panels))


def _is_suite(view: View) -> bool:
    return view.design.kind == "suite"


FIGURES = (
    Entry(
        "profiles",
        "Performance profiles",
        profiles,
        "Higher and further left is better. The left end is how often a scheduler is the best, to "
        "within 0.1%; where it reaches the top is its worst week.",
        _is_suite,
    ),
    Entry(
        "ratio-by-week",
        "The ratio, week by week",
        by_week,
        "Lower is better. A week that is hard for all moves every line; `compare` explains one "
        "that is hard for a single scheduler.",
        _is_suite,
    ),
)
