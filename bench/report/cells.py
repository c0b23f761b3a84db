"""The leaderboard and the claims as plain text cells, for each format to escape in its own way."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.analysis.tables import failures

_HEADINGS = {
    "current": "Weighs this frame's costs",
    "last": "Weighs the last frame's costs",
    "none": "Weighs no training costs",
    "hindsight": "Knows the future: the bound, not ranked",
    "(failed)": "Runs failed: not ranked, and not comparable",
}
_SIGNIFICANT = 4
_MOST_DECIMALS = 8
_BLANK = "-"


@dataclass(frozen=True)
class Table:
    """Rows of text under a header."""

    header: list[str]
    rows: list[list[str]]
    left: tuple[int, ...] = (0,)  # the columns of words; the others hold numbers


@dataclass(frozen=True)
class Board:
    """The leaderboard, ready to print. Each row starts with the rank and the scheduler."""

    caption: str
    header: list[str]
    groups: dict[str, list[list[str]]]  # by what their schedulers weigh
    notes: list[str]

    def sections(self) -> list[tuple[str, list[list[str]]]]:
        """Each group's heading and rows."""
        return [(_HEADINGS.get(key, f"Weighs: {key}"), rows) for key, rows in self.groups.items()]


def board_cells(board: pd.DataFrame, manifest: Mapping[str, Any]) -> Board:
    """Group the rows of `leaderboard` by what they weigh, with the best group first."""
    money = wording.money(manifest)
    formats = {name: _format(board[name]) for name in ("score", "cost", "energy", "energy_cost")}
    groups: dict[str, list[list[str]]] = {}
    for row in board.to_dict("records"):
        name = wording.printable(row["scheduler"]) + (" *" if row["in_paper"] is False else "")
        group = wording.printable(row["weighs"])
        if row["missing_seeds"]:
            group = "(failed)"
            name += f" ({row['seeds']} of {wording.count(len(manifest['seeds']), 'seed')})"
        versus = _with_interval(row, "percent_vs_proposed", "+.1f")
        figures = [
            _with_interval(row, "score", formats["score"]),
            _with_interval(row, "ratio", ".3f"),
            _BLANK if row["scheduler"] == "proposed" else versus,
            _with_interval(row, "cost", formats["cost"]),
            wording.completion(row["rounds_completed"]),
            wording.completion(row["requests_completed"]),
            _BLANK if math.isnan(row["forced_share"]) else f"{row['forced_share']:.1%}",
            format(row["energy"], formats["energy"]),
            format(row["energy_cost"], formats["energy_cost"]),
        ]
        rank = _BLANK if pd.isna(row["rank"]) else str(row["rank"])
        groups.setdefault(group, []).append(
            [rank, name, *(figures if row["seeds"] else [_BLANK] * len(figures))]
        )
    header = ["Rank", "Scheduler", f"Score ({money})", "Ratio", "Vs proposed (%)"]
    header += [f"Cost ({money})", "Rounds done", "Requests served", "Forced by guard"]
    header += ["Energy (kWh)", f"Energy cost ({money})"]
    caption = (
        f"Schedulers at {wording.reference_point(manifest)}, ranked by score: lower is better. "
        f"{wording.intervals(len(manifest['seeds']))} {wording.provenance(manifest)}"
    )
    notes = [
        "Score is cost plus penalties for work left undone. Ratio is score over OFFLINE's lower "
        "bound. The difference to proposed is in score, paired by seed."
    ]
    if not board["in_paper"].all():
        notes.append("A star marks a scheduler that is not from the paper.")
    if board.loc[board["seeds"] > 0, "ratio"].isna().any():
        notes.append("A ratio is undefined if on any seed the bound is missing or not positive.")
    return Board(caption, header, groups, notes)


def _format(column: pd.Series) -> str:
    """One format for a whole column, so that its digits line up."""
    typical = column.abs().median()
    if not typical > 0:
        return ".2f"
    decimals = max(0, _SIGNIFICANT - 1 - math.floor(math.log10(typical)))
    return f",.{decimals}f" if decimals <= _MOST_DECIMALS else ".3e"


def _with_interval(row: Mapping[str, Any], column: str, spec: str) -> str:
    mean, half = row[column], row[f"{column}_high"] - row[column]
    if math.isnan(mean):
        return wording.UNDEFINED
    return format(mean, spec) + ("" if math.isnan(half) else f" ± {half:{spec.lstrip('+')}}")


def headline(board: pd.DataFrame) -> str:
    """Who came first, in a sentence."""
    first = board[board["rank"].eq(1).fillna(False)]
    if first.empty:
        return "No online scheduler finished on every seed, so none is ranked."
    row = first.iloc[0]
    names = " and ".join(wording.printable(name) for name in first["scheduler"])
    sentence = f"The best score among online schedulers is that of {names}"
    if not math.isnan(row["ratio"]):
        sentence += f", at {row['ratio']:.3f} times OFFLINE's lower bound"
    if row["percent_vs_proposed"] < 0:
        sentence += f", {-row['percent_vs_proposed']:.1f}% below proposed"
        if not row["percent_vs_proposed_high"] < 0:
            sentence += " (these seeds do not show that this is more than chance)"
    return sentence + "."


def failed_runs(runs: pd.DataFrame) -> list[tuple[str, str, str]]:
    """For each scheduler with failed runs: its name, how many failed, and the first error."""
    rows = []
    for name, failed in failures(runs).groupby("scheduler", sort=False):
        first = failed.iloc[0]
        total = wording.count(int((runs["scheduler"] == name).sum()), "run")
        where = f"seed {first['seed']}, {first['tasks']} tasks, {first['noise']:g} dBm/Hz"
        summary = f"{len(failed)} of {total} failed; the first at {where}"
        rows.append((wording.printable(name), summary, str(first["error"])))
    return rows
