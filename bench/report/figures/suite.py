"""A suite's figures: the ranking, performance profiles, and the ratio week by week."""

import pandas as pd

from bench.analysis import wording
from bench.analysis.pooling import by_track, by_unit, small_bounds
from bench.analysis.profiles import excess_over_best, online_runs, profile
from bench.analysis.statistics import with_ends
from bench.report.figures.view import Drawing, FigureSpec, LeftOutError, View, failure_note
from plots import Panel, draw_panels
from plots.ranking import draw_ranking

_LEAST_EXCESS = 0.1  # percent, where the logarithmic axis starts
_WIDE_SPAN = 3  # the axis is logarithmic if its largest value is this many times its smallest


def _ranking(view: View, title: str) -> Drawing:
    runs = pd.concat(_tracks(view).values())
    board, column = view.ranking(), view.design.ratio_column
    online = board[board["variant"].isin(board.loc[board["rank"].notna(), "variant"])]
    if online[column].isna().all():
        raise LeftOutError("no online scheduler has a ratio for every week")
    # A mean of only the weeks that did not fail would flatter a scheduler.
    means = online[with_ends(column)].where(online["rank"].notna())
    table = online[["track", "scheduler", "rank", "units", "worst_ratio"]].join(means)
    table.columns = ["track", "scheduler", "rank", "draws", "worst", "mean", "low", "high"]
    table["label"] = online["label"]
    weeks = by_unit(runs, ["track", "variant", "week"], ["ratio"]).reset_index()
    weeks = weeks[weeks["variant"].isin(table["scheduler"])]
    remarks = dict(zip(online["label"], online["remark"], strict=True))
    note = (
        "Lower is better: 0% is the lowest score possible with perfect knowledge of the future, "
        "and a ratio of 1.03 is drawn at 3%.",
        wording.ratio_method(column),
        "A track with only one week has its interval over seeds."
        * bool(online["unit"].eq("seed").any()),
        "Each thin tick is one week, and an arrow stands for weeks beyond the axis. An interval "
        "that reaches an end of the axis is cut off there.",
        *(f"The row {label} is {wording.remark(each)}." for label, each in remarks.items() if each),
        failure_note(board.loc[board["missing_seeds"] > 0, "label"]),
        small_bounds(view.results.runs, view.design),
        wording.signature(view.manifest),
    )
    figure = draw_ranking(
        table,
        weeks.rename(columns={"variant": "scheduler"}),
        title=title,
        note=" ".join(filter(None, note)),
        highlight=view.highlighted,
    )
    return Drawing(figure, table)


def _profiles(view: View, title: str) -> Drawing:
    panels, left_out = [], 0
    for track, runs in _tracks(view).items():
        excesses = excess_over_best(runs)
        left_out += runs["seed"].nunique() - excesses["seed"].nunique()
        if not excesses.empty:
            panels.append(
                Panel(
                    profile(excesses, _LEAST_EXCESS).assign(track=track),
                    "percent_above_best",
                    "Margin above the best score (%)",
                    "Weeks within that margin (%)",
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
        "The best score is the lowest in that scenario among the online schedulers shown. All "
        "weeks count equally, and failed runs count as unsolved.",
        f"Left out because the best score is not positive: {wording.count(left_out, 'scenario')}."
        * (left_out > 0),
    )


def _by_week(view: View, title: str) -> Drawing:
    panels = []
    for track, runs in _tracks(view).items():
        table = by_unit(online_runs(runs), ["variant", "week"], ["ratio"]).reset_index()
        table = table.rename(columns={"variant": "scheduler"})
        table = table.assign(track=track, number=pd.factorize(table["week"])[0] + 1)
        table["percent_above_bound"] = excess = 100 * (table["ratio"] - 1)
        if excess.notna().any():
            panels.append(
                Panel(
                    table,
                    "number",
                    "Week of the track",
                    "Above the optimum (%)",
                    y="percent_above_bound",
                    title=track,
                    log_y=0 < _WIDE_SPAN * excess.min() < excess.max(),
                )
            )
    return _draw(
        view,
        title,
        panels,
        "The CSV file names the weeks. Seeds within a week are averaged. A gap means that a run "
        "failed, or that the week has no ratio.",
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
    figure = draw_panels(
        panels,
        title=title,
        note=note,
        columns=2 if len(panels) == 4 else 3,
        labels=labels,
        styles=view.styles(name for panel in panels for name in panel.table["scheduler"]),
    )
    return Drawing(figure, pd.concat(panel.table for panel in panels))


def _is_suite(view: View) -> bool:
    return view.design.kind == "suite"


FIGURES = (
    FigureSpec(
        "ranking",
        "How far each scheduler is from the optimum",
        _ranking,
        "Further left is better, and the best value on each track is in bold. Two intervals can "
        "overlap even if the leaderboard's paired test finds a significant difference.",
        _is_suite,
    ),
    FigureSpec(
        "profiles",
        "Performance profiles",
        _profiles,
        "Higher and further left is better. The left end of a line shows how often the scheduler "
        "is the best, to within 0.1%. The line reaches 100% at the scheduler's worst margin.",
        _is_suite,
    ),
    FigureSpec(
        "ratio-by-week",
        "Distance from the optimum, week by week",
        _by_week,
        "Lower is better. If a week is hard for only one scheduler, the command compare can show "
        "why.",
        _is_suite,
    ),
)
