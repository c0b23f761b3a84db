"""The study `weeks`: the ranking on every whole week of the price data."""

import pandas as pd

from bench.analysis import wording
from bench.experiments.lineups import DEFAULT_SCHEDULERS
from bench.experiments.studies import display
from bench.experiments.studies.context import Context, Findings, Study
from bench.experiments.studies.display import GAP_CLOSED, cells, panel
from bench.experiments.studies.means import means, with_gap_closed
from bench.runs.experiment import Case
from envs.errors import InputError
from plots import Panel

_ALL = "mean"
_QUICK_WEEKS = 2
_SYNTHETIC_WEEKS = 4
_MOST_DATES = 7  # that fit under a panel
_AVERAGED = ["ratio", "percent_gap_closed"]


def _synthetic_weeks(context: Context) -> list[Case]:
    count, seeds = _QUICK_WEEKS if context.quick else _SYNTHETIC_WEEKS, len(context.seeds)
    context.notice(
        f"Prices are synthetic, so there are no real weeks. The study uses {count} samples of "
        f"{wording.count(seeds, 'seed')} each instead. Every seed has its own prices and scenario. "
        "Give --traces with a price file to test real weeks."
    )
    return [context.case(context.settings, n * seeds, week=f"draw {n + 1}") for n in range(count)]


def _real_weeks(context: Context) -> list[Case]:
    settings = context.settings
    cases = [
        context.case(settings.replace(prices_start=sunday), week=sunday)
        for sunday in context.usable_weeks(settings, settings.frames)
    ]
    if not cases:
        raise InputError(
            "No week can be run. Each needs a Sunday with a day of prices before it and "
            f"{settings.frames} hours after it, without a long gap. Add data."
        )
    if settings.prices_start:
        context.notice("The setting prices_start is not used, because weeks start on each Sunday.")
    if context.quick and len(cases) > _QUICK_WEEKS:
        context.notice(f"Only the first {_QUICK_WEEKS} of {len(cases)} weeks are run (--quick).")
        return cases[:_QUICK_WEEKS]
    return cases


def _tabulate(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of each week, followed by the means over all weeks."""
    weekly = means(runs, ["week", "scheduler"], [*_AVERAGED, "score", "cost"])
    weekly["rank"] = weekly.groupby("week")["score"].rank(method="min")
    # Prices differ between weeks far more than seeds do, so each week's mean is one sample.
    overall = means(weekly.assign(week=_ALL), ["week", "scheduler"], _AVERAGED)
    overall = overall.assign(weeks=overall["seeds"], seeds=weekly["seeds"].min())
    overall["rank"] = overall["percent_gap_closed"].rank(method="min", ascending=False)
    parts = [weekly.sort_values(["week", "rank"]), overall.sort_values("rank")]
    return pd.concat(parts, ignore_index=True).astype({"rank": "Int64", "weeks": "Int64"})


def _conduct(context: Context) -> Findings:
    synthetic = not context.traces.sources["prices"]["files"]
    cases = _synthetic_weeks(context) if synthetic else _real_weeks(context)
    runs = with_gap_closed(context.run(cases, context.line_up(DEFAULT_SCHEDULERS, "even")))
    table = _tabulate(runs[runs["weighs"] != "hindsight"])
    shown = {
        "Week": table["week"],
        "Rank": table["rank"].astype("string").fillna(display.BLANK),
        "Scheduler": table["scheduler"],
        "Ratio": cells(table, "ratio", ".3f"),
        GAP_CLOSED: cells(table, "percent_gap_closed", ".1f"),
        **display.unfinished_cells(table),
    }
    weekly = table[table["week"] != _ALL].astype({"rank": float})
    x = ("place", "Synthetic sample" if synthetic else "Week (month-day of its Sunday)")
    weekly["place"] = weekly["week"].str[5:]
    if len(cases) > _MOST_DATES and not synthetic:
        first = cases[0].labels["week"]
        days = pd.to_datetime(weekly["week"]) - pd.Timestamp(first)
        weekly["place"], x = days.dt.days // 7, ("place", f"Weeks after {first}")
    overall = table[table["week"] == _ALL].assign(week="Mean over weeks")
    panels = [
        panel(weekly, "ratio", display.RATIO, *x, y_marks=[1]),
        Panel(weekly, *x, "Rank (1 is best)", y="rank"),
        panel(weekly, "percent_gap_closed", GAP_CLOSED, *x, y_marks=[0, 100]),
        panel(overall, "percent_gap_closed", GAP_CLOSED, "week", "", kind="bars", y_marks=[0]),
        *display.unfinished_panels(weekly, *x),
    ]
    caption = (
        "Within a week, schedulers are ranked by their mean score. Over all weeks, they are "
        "ranked by the mean gap closed, which is 0% at the score of even and 100% at OFFLINE's "
        "lower bound. The interval of a mean over all weeks treats each week as one sample."
    )
    if not context.settings.wired:
        caption += f" The channel is {context.settings.channel}."
    firsts = weekly.loc[weekly["rank"] == 1, "scheduler"].value_counts()
    winners = ", ".join(f"{name} {wins}" for name, wins in firsts.items()) or "none"
    of = wording.count(len(cases), "sample" if synthetic else "week")
    conclusion = f"First places in {of}: {winners}."
    return Findings(table, pd.DataFrame(shown), caption, panels, conclusion=conclusion)


STUDY = Study("Is the ranking the same in every week of prices?", _conduct, takes_schedulers=True)
