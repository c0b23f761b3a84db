"""How the leaderboard's columns are printed: headers, cells and notes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.analysis.design import Design
from bench.analysis.tables import COMPLETION, at
from bench.report.formatting import BLANK, number_format, or_blank, with_interval
from bench.runs.metrics import Metric, metric

Row = Mapping[str, Any]

_TIE = "≈"
_NOT_IN_RUNS = {
    each.name: each
    for each in (
        Metric("total_ratio", "Total ratio", "", "", ".3f"),
        Metric("worst_ratio", "Ratio in the worst week", "", "", ".3f"),
        Metric("rounds_completed", "Rounds done", "", ""),
        Metric("requests_completed", "Requests served", "", ""),
    )
}
_NOTES = {
    "score": "The score is the cost plus penalties for unfinished work.",
    "ratio": "A ratio is the score divided by OFFLINE's lower bound on the score with perfect "
    "knowledge of the future, so 1.03 means 3% above the optimum.",
    "event_relief": "Load reduction is a share of what the zone would usually have used during "
    "the events.",
    "forced_share": "The deadline guard adds rounds when a task would otherwise finish late.",
    "decision_seconds": "A decision is the plan for one frame. Other runs may have shared the "
    "processor while it was timed.",
    "peak_grid_energy": "Peak load is the sum of each edge's highest grid energy in one frame.",
    "event_payment": "The equivalent event payment is what a programme would pay for load below "
    "the baseline during events. It is not part of the score.",
}
_NOTES["total_ratio"] = _NOTES["ratio"]
_COSTS_USED = {"current": "this frame", "last": "last frame", "none": "none", "hindsight": "all"}


def header_of(name: str, manifest: Mapping[str, Any]) -> str:
    """A metric's label and its unit."""
    entry = _NOT_IN_RUNS.get(name) or metric(name)
    money, energy, mass = wording.units(manifest)
    units = {"money": money, "energy": energy, "mass": mass, "seconds": "ms", "share": ""}
    unit = units.get(entry.unit, entry.unit)
    label = "Mean ratio" if name == "ratio" and manifest.get("suite") else entry.label
    return label + f" ({unit})" * bool(unit)


@dataclass(frozen=True)
class Column:
    """How one value of a leaderboard's rows is printed."""

    header: str
    cell: Callable[[Row], str]
    note: str = ""


class ColumnFormats:
    """Makes the printed `Column` for each column of one leaderboard."""

    def __init__(
        self, ranking: pd.DataFrame, design: Design, manifest: Mapping[str, Any], baseline: str
    ) -> None:
        self.ranking, self.design, self.manifest = ranking, design, manifest
        self.baseline_label = baseline
        self.digits = cache(self._digits)

    def column(self, name: str, *, interval: bool = True) -> Column:
        """The column `name`, with its interval if it has one that says something."""
        special = {
            "lead": self._lead,
            "worst_week": self._worst_week,
            "percent_vs_baseline": self._versus,
            "weighs": self._costs_used,
            "tuning": self._tuning,
        }
        if name in special:
            return special[name]()
        entry = _NOT_IN_RUNS.get(name) or metric(name)
        scale = 1e3 if entry.unit == "seconds" else 1
        # Weeks and instances differ so much in size that a cost's interval would show only that.
        varies = entry.unit == "money" and self.design.kind in ("suite", "instances")
        has_interval = f"{name}_high" in self.ranking

        own_format = ",.2f" if scale > 1 else entry.format

        def cell(row: Row) -> str:
            if name in COMPLETION:
                return wording.completion(row[name])
            spec = own_format or self.digits(name, row.get("track"))
            if has_interval and interval and not varies:
                return with_interval(row, name, spec)
            return or_blank(scale * row[name], spec)

        return Column(header_of(name, self.manifest), cell, _NOTES.get(name, ""))

    def _digits(self, name: str, track: str | None) -> str:
        """The format that suits the column `name` on one track."""
        return number_format((at(self.ranking, track=track) if track else self.ranking)[name])

    def _lead(self) -> Column:
        def cell(row: Row) -> str:
            if pd.isna(row["lead"]):
                return BLANK
            # The interval of a lead in totals is often lopsided, and too long for this table.
            in_totals = row["ranked_by"] == "total_ratio"
            lead = f"{row['lead']:.3f}" if in_totals else with_interval(row, "lead", ".3f")
            return f"{_TIE} " * row["tied_with_next"] + lead

        note = (
            f"{_TIE} means that the lead over the next scheduler is not statistically significant "
            "(paired test at the 5% level)."
        )
        return Column("Lead over next", cell, note)

    def _worst_week(self) -> Column:
        def cell(row: Row) -> str:
            if pd.isna(row["worst_ratio"]):
                return wording.UNDEFINED
            return f"{row['worst_ratio']:.3f} ({wording.setting(row['worst_week'])})"

        return Column("Worst week", cell)

    def _versus(self) -> Column:
        def cell(row: Row) -> str:
            own = row["variant"] == row["baseline"]
            return BLANK if own else with_interval(row, "percent_vs_baseline", "+.1f")

        name = self.baseline_label
        note = f"The difference from {name} compares scores on the same scenarios."
        return Column(f"Vs {name} (%)", cell, note)

    def _costs_used(self) -> Column:
        note = (
            "A scheduler plans with this frame's training costs, with the last frame's as the "
            "paper's algorithm does, or with none. OFFLINE knows them all in advance."
        )
        return Column(
            metric("weighs").label, lambda row: _COSTS_USED.get(row["weighs"], BLANK), note
        )

    def _tuning(self) -> Column:
        def cell(row: Row) -> str:
            by_track = (self.manifest.get("tuning") or {}).get(row["scheduler"], {})
            return str((by_track.get(row.get("track")) or {}).get("trials") or BLANK)

        return Column("Tuning trials", cell)
