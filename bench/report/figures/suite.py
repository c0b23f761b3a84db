"""A suite's figures: the ranking, performance profiles, and the ratio week by week."""

import pandas as pd

from bench.analysis import wording
from bench.analysis.leaderboard import leaderboard
from bench.analysis.pooling import by_track, by_unit, small_bounds
from bench.analysis.profiles import excess_over_best, online_runs, profile
from bench.analysis.tables import failures
from bench.report.figures.view import Drawing, Entry, LeftOutError, View
from bench.report.headline import headline
from plots import Panel, draw_panels
from plots.standings import draw_standings

_LEAST_EXCESS = 0.1  # percent, where the logarithmic axis starts
_WIDE_SPAN = 3  # of the highest excess over the lowest, for a logarithmic axis


def ranking(view: View, title: str) -> Drawing:
    runs = pd.concat(_tracks(view).values())
    labels = view.variant_labels(runs)
    board = leaderboard(view.results, schedulers=view.choices.schedulers)
    online = board[board["variant"].isin(board.loc[board["rank"].notna(), "variant"])]
    if online["ratio"].isna().all():
        raise LeftOutError("no online scheduler has a ratio for every week")
    # A mean of the weeks that did not fail would flatter.
    means = online[["ratio", "ratio_low", "ratio_high"]].where(online["rank"].notna())
    table = online[["track", "variant", "rank", "units", "worst_ratio"]].join(means)
    table.columns = ["track", "scheduler", "rank", "draws", "worst", "mean", "low", "high"]
    table = table.astype({"rank": float}).assign(label=table["scheduler"].map(labels))
    usual_rank = table["rank"].fillna(len(labels)).groupby(table["scheduler"]).transform("mean")
    order = table.assign(usual=usual_rank, place=pd.factorize(table["track"])[0])
    table = table.loc[order.sort_values(["place", "usual", "scheduler"]).index]
    weeks = by_unit(runs, ["track", "variant", "week"], ["ratio"]).reset_index()
    weeks = weeks[weeks["variant"].isin(table["scheduler"])]
    over = "/".join(f"{unit}s" for unit in online["unit"].unique())
    failed = view.variant_labels(failures(runs)).values()
    remarks = dict(zip(online["variant"], online["remark"], strict=True))
    note = (
        f"Mean and 95% t interval over {over}; a thin tick is one week. The axes are stretched "
        "near 1, the best possible with hindsight.",
        headline(board, labels.__getitem__),
        *(f"{labels[name]} is {remark}." for name, remark in remarks.items() if remark),
        f"No mean where a run failed: {', '.join(failed)}." * bool(failed),
        small_bounds(view.results.runs, view.design),
        wording.signature(view.manifest),
    )
    figure = draw_standings(
        table,
        weeks.rename(columns={"variant": "scheduler"}),
        "Score over OFFLINE's bound (lower is better)",
        title=title,
        note=" ".join(filter(None, note)),
    )
    return Drawing(figure, table)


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
                    "Above OFFLINE's bound (%)",
                    y="percent_above_bound",
                    title=track,
                    log_y=0 < _WIDE_SPAN * excess.min() < excess.max(),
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
        "ranking",
        "How far each scheduler is from the optimum",
        ranking,
        "Further left is better, and the first of each track is in bold. Intervals can overlap "
        "where the paired test of the leaderboard tells two schedulers apart.",
        _is_suite,
    ),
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
