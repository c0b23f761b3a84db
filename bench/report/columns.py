"""The columns of a printed leaderboard: each one's header, cells and note."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.analysis.tables import at
from bench.report.cells import BLANK, number_format, or_blank, with_interval

DISPENSABLE = ("energy", "bill", "forced")  # in a narrow terminal
_OF_A_SWEEP = (
    *("score", "ratio", "versus", "cost", "emissions", "rounds", "requests", "given up"),
    *("forced", "energy", "bill"),
)
_OF_A_SUITE = (
    *("ratio", "lead", "worst", "versus", "rounds", "requests", "cost", "emissions", "given up"),
    "decision",
)
_TIE = "≈"

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Column:
    """How one figure of a leaderboard's rows is printed."""

    header: str
    cell: Callable[[Row], str]
    note: str = ""


def columns_of(
    ranking: pd.DataFrame, kind: str, manifest: Mapping[str, Any], versus: str
) -> dict[str, Column]:
    """The columns for that kind of experiment, in order. `versus` is the baseline's label."""
    money, energy, mass = wording.units(manifest)
    suite, baseline = kind == "suite", ranking["baseline"].iloc[0]

    def spec(row: Row, name: str) -> str:
        track = at(ranking, track=row["track"]) if suite else ranking
        return number_format(track[name])

    def plain(name: str) -> Callable[[Row], str]:
        return lambda row: or_blank(row[name], spec(row, name))

    def amount(name: str) -> Callable[[Row], str]:
        # Weeks and instances differ so much in size that an interval would show only that.
        if kind in ("suite", "instances"):
            return plain(name)
        return lambda row: with_interval(row, name, spec(row, name))

    def difference(row: Row) -> str:
        own = row["variant"] == baseline
        return BLANK if own else with_interval(row, "percent_vs_baseline", "+.1f")

    def lead(row: Row) -> str:
        if pd.isna(row["lead"]):
            return BLANK
        tie = f"{_TIE} " if row["tied_with_next"] else ""
        return tie + with_interval(row, "lead", ".3f")

    def worst(row: Row) -> str:
        if pd.isna(row["worst_ratio"]):
            return wording.UNDEFINED
        return f"{row['worst_ratio']:.3f} ({wording.setting(row['worst_week'])})"

    known = {
        "score": Column(f"Score ({money})", amount("score")),
        "ratio": Column(
            "Mean ratio" if suite else "Ratio",
            lambda row: with_interval(row, "ratio", ".3f"),
            "Ratio is score over OFFLINE's lower bound.",
        ),
        "lead": Column(
            "Lead over next",
            lead,
            f"{_TIE} marks a scheduler that a paired t test at 95% cannot tell apart from the "
            "next in rank.",
        ),
        "worst": Column("Worst week", worst),
        "versus": Column(
            f"Vs {versus} (%)",
            difference,
            f"The difference to {versus} is in score, paired by scenario.",
        ),
        "cost": Column(f"Cost ({money})", amount("cost")),
        "emissions": Column(f"Emissions ({mass})", plain("emissions")),
        "rounds": Column("Rounds done", lambda row: wording.completion(row["rounds_completed"])),
        "requests": Column(
            "Requests served", lambda row: wording.completion(row["requests_completed"])
        ),
        "given up": Column(
            "Given up in events",
            lambda row: or_blank(row["event_relief"], ".1%"),
            "Energy given up in events is a share of the baseline: a zone's expected requests "
            "served at home, and its training at an even pace.",
        ),
        "forced": Column("Forced by guard", lambda row: or_blank(row["forced_share"], ".1%")),
        "energy": Column(f"Energy ({energy})", plain("energy")),
        "bill": Column(f"Energy cost ({money})", plain("energy_cost")),
        "decision": Column(
            "Time per decision (ms)",
            lambda row: or_blank(1e3 * row["decision_seconds"], ",.2f"),
            "A decision is one frame's plan of rounds, timed while other workers may have run.",
        ),
    }
    return {key: known[key] for key in (_OF_A_SUITE if suite else _OF_A_SWEEP)}
