"""What an experiment's tables say: the leaderboard's columns, captions and notes, and failures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.analysis.design import REPAIRED_AND_TUNED, Design
from bench.analysis.leaderboard import leaderboard
from bench.analysis.pooling import by_track, pooled, with_variants
from bench.analysis.tables import at, failures
from bench.report.cells import (
    BLANK,
    Board,
    Table,
    number_format,
    or_blank,
    plus_minus,
    with_interval,
)
from bench.report.choices import Choices
from bench.runs.record import Results

_FAILED = "(failed)"
_WEIGHS = {
    "current": "Weighs this frame's costs",
    "last": "Weighs the last frame's costs",
    "none": "Weighs no training costs",
    "hindsight": "Knows the future: the bound, not ranked",
    _FAILED: "Runs failed: not ranked, and not comparable",
}
_SWEEP_COLUMNS = (
    *("score", "ratio", "versus", "cost", "emissions", "rounds", "requests", "given up"),
    *("forced", "energy", "bill"),
)
_SUITE_COLUMNS = (
    *("ratio", "lead", "worst", "versus", "rounds", "requests", "cost", "emissions", "given up"),
    "decision",
)
_DISPENSABLE = ("energy", "bill", "forced")
_SCORE = "Score is cost plus penalties for work left undone."
_TIE = "≈"

Row = Mapping[str, Any]


@dataclass(frozen=True)
class _Column:
    header: str
    cell: Callable[[Row], str]
    note: str = ""


class Standings:
    """The ranking of the schedulers that a reader asked for, and the words that go with it."""

    def __init__(self, results: Results, choices: Choices | None = None) -> None:
        self._results, self._manifest = results, results.manifest
        self._design, self._choices = Design.of(results), choices or Choices()
        self._choices.check(self._design)
        self._suite = self._design.kind == "suite"
        self.ranking = leaderboard(results, self._choices.baseline, self._choices.schedulers)
        self._runs = with_variants(results.runs, self._design)

    def board(self) -> Board:
        """The leaderboard, with only the columns that were measured."""
        rows = self.ranking.to_dict("records")
        known = self._columns()
        columns = {key: known[key] for key in (_SUITE_COLUMNS if self._suite else _SWEEP_COLUMNS)}
        cells = {
            key: [column.cell(row) if row["seeds"] else BLANK for row in rows]
            for key, column in columns.items()
        }
        shown = [key for key in columns if set(cells[key]) - {BLANK, wording.UNDEFINED}]
        groups: dict[str, list[list[str]]] = {}
        for number, row in enumerate(rows):
            rank = BLANK if pd.isna(row["rank"]) else str(row["rank"])
            group = row.get("track") or (_FAILED if row["missing_seeds"] else row["weighs"])
            groups.setdefault(wording.printable(group), []).append(
                [rank, self._name(row), *(cells[key][number] for key in shown)]
            )
        return Board(
            self._caption(),
            ["Rank", "Scheduler", *(columns[key].header for key in shown)],
            groups,
            [_SCORE, *filter(None, (columns[key].note for key in shown)), *self._notes()],
            "Track" if self._suite else "Weighs",
            self._tracks() if self._suite else _WEIGHS,
            [known[key].header for key in _DISPENSABLE],
        )

    def _columns(self) -> dict[str, _Column]:
        money, energy, mass = wording.units(self._manifest)
        baseline = self.ranking["baseline"].iloc[0]
        versus = self._label(baseline) if pd.notna(baseline) else ""

        def spec(row: Row, name: str) -> str:
            track = at(self.ranking, track=row["track"]) if self._suite else self.ranking
            return number_format(track[name])

        def plain(name: str) -> Callable[[Row], str]:
            return lambda row: or_blank(row[name], spec(row, name))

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

        return {
            "score": _Column(
                f"Score ({money})", lambda row: with_interval(row, "score", spec(row, "score"))
            ),
            "ratio": _Column(
                "Mean ratio" if self._suite else "Ratio",
                lambda row: with_interval(row, "ratio", ".3f"),
                "Ratio is score over OFFLINE's lower bound.",
            ),
            "lead": _Column(
                "Lead over next",
                lead,
                f"{_TIE} marks a scheduler that a paired t test at 95% cannot tell apart from the "
                "next in rank.",
            ),
            "worst": _Column("Worst week", worst),
            "versus": _Column(
                f"Vs {versus} (%)",
                difference,
                f"The difference to {versus} is in score, paired by scenario.",
            ),
            "cost": _Column(
                f"Cost ({money})",
                plain("cost")
                if self._suite
                else lambda row: with_interval(row, "cost", spec(row, "cost")),
            ),
            "emissions": _Column(f"Emissions ({mass})", plain("emissions")),
            "rounds": _Column(
                "Rounds done", lambda row: wording.completion(row["rounds_completed"])
            ),
            "requests": _Column(
                "Requests served", lambda row: wording.completion(row["requests_completed"])
            ),
            "given up": _Column(
                "Given up in events",
                lambda row: or_blank(row["event_relief"], ".1%"),
                "Energy given up in events is a share of the baseline: a zone's expected requests "
                "served at home, and its training at an even pace.",
            ),
            "forced": _Column("Forced by guard", lambda row: or_blank(row["forced_share"], ".1%")),
            "energy": _Column(f"Energy ({energy})", plain("energy")),
            "bill": _Column(f"Energy cost ({money})", plain("energy_cost")),
            "decision": _Column(
                "Time per decision (ms)",
                lambda row: or_blank(1e3 * row["decision_seconds"], ",.2f"),
                "A decision is one frame's plan of rounds, timed while other workers may have run.",
            ),
        }

    def _label(self, variant: str) -> str:
        scheduler = at(self._runs, variant=variant)["scheduler"].iloc[0]
        return wording.printable(self._choices.variant_label(scheduler, variant))

    def _name(self, row: Row) -> str:
        name = self._label(row["variant"])
        if self._remarks_on(row):
            name += f" ({row['remark']})"
        if row["in_paper"] is False:
            name += " *"
        if row["missing_seeds"]:
            tried = wording.count(row["seeds"] + row["missing_seeds"], "seed")
            name += f" ({row['seeds']} of {tried})"
        return name

    def _remarks_on(self, row: Row) -> bool:
        return bool(row["remark"]) and row["scheduler"] not in (self._choices.labels or {})

    def _caption(self) -> str:
        first, design = self.ranking.iloc[0], self._design
        keys = " or else ".join(sorted(set(self.ranking["ranked_by"])))
        order = f"ranked by {'mean ' * design.pools}{keys}: lower is better."
        if self._suite:
            means = "Means with 95% t intervals over weeks; seeds within a week are averaged first."
            opening = f"{wording.suite_name(self._manifest)}, {order} {means}"
        else:
            place = wording.point(design.world_reference)
            sizes = [(axis, len(design.axes[axis])) for axis in design.pooled_axes]
            spans = [wording.values_of(axis, size) for axis, size in sizes if size > 1]
            opening = (
                f"Schedulers{f' at {place}' if place else ''}"
                f"{f' over {wording.listed(spans)}' if spans else ''}, {order} "
                f"{wording.intervals(first['units'], first['unit'])}"
                f"{wording.pooling(design.kind, first['unit'], design.pools)}"
            )
        return f"{opening} {wording.provenance(self._manifest)}"

    def _tracks(self) -> dict[str, str]:
        headings = {}
        for track, runs in by_track(self._runs, self._design).items():
            weeks, scenarios = runs["week"].nunique(), len(runs.drop_duplicates(["week", "seed"]))
            heading = f"{track}: {wording.count(weeks, 'week')}"
            if scenarios > weeks:
                heading += f", with seeds added to make {scenarios} scenarios"
            if weeks == 1 < scenarios:
                heading += "; the intervals are over seeds, and say nothing of other weeks"
            if len(wording.currencies(self._manifest)) > 1:
                heading += f"; in {wording.money(wording.of_track(self._manifest, track))}"
            headings[track] = heading
        return headings

    def _notes(self) -> list[str]:
        ranking = self.ranking
        notes = []
        if not ranking["in_paper"].all():
            notes.append("A star marks a scheduler that is not from the paper.")
        remarks = [row["remark"] for row in ranking.to_dict("records") if self._remarks_on(row)]
        if REPAIRED_AND_TUNED in remarks:
            notes.append(
                "Repaired and tuned: PROPOSED with our repairs, and with step sizes that were "
                "tuned here and are far from the paper's."
            )
        if ranking.loc[ranking["seeds"] > 0, "ratio"].isna().any():
            notes.append("There is no ratio if on any seed the bound is missing or not positive.")
        shown, everyone = ranking["scheduler"].nunique(), len(self._design.specs)
        if shown < everyone:
            notes.append(f"Shown and ranked: {shown} of the {everyone} schedulers that ran.")
        return notes

    def headline(self) -> str:
        """Who came first, in a sentence; for a suite, one for each track."""
        if not self._suite:
            return self._winner(self.ranking)
        tracks = self.ranking.groupby("track", sort=False)
        return " ".join(self._track_winner(track, ranking) for track, ranking in tracks)

    def _first(self, ranking: pd.DataFrame) -> str:
        first = ranking.loc[ranking["rank"].eq(1).fillna(False), "variant"]
        return wording.listed([self._label(variant) for variant in first])

    def _winner(self, ranking: pd.DataFrame) -> str:
        if not (names := self._first(ranking)):
            return "No online scheduler finished on every seed, so none is ranked."
        row = ranking.iloc[0]
        sentence = f"The best {row['ranked_by']} among online schedulers is that of {names}"
        if pd.notna(row["ratio"]):
            sentence += f", at {row['ratio']:.3f} times OFFLINE's lower bound"
        if row["percent_vs_baseline"] < 0:
            sentence += f", {-row['percent_vs_baseline']:.1f}% below {self._label(row['baseline'])}"
            if not row["percent_vs_baseline_high"] < 0:
                sentence += f" (these {row['unit']}s do not show that this is more than chance)"
        return sentence + "."

    def _track_winner(self, track: str, ranking: pd.DataFrame) -> str:
        if not (names := self._first(ranking)):
            return f"On {track}, none is ranked."
        row = ranking.to_dict("records")[0]
        sentence = f"First on {track}: {names}"
        if pd.notna(row["ratio"]):
            sentence += f", at {row['ratio']:.3f}"
        if row["tied_with_next"] is True and ranking["rank"].iloc[1] > 1:
            sentence += f", not told apart from {self._label(ranking['variant'].iloc[1])}"
        return sentence + "."

    def points(self) -> tuple[str, Table] | None:
        """What a sweep's leaderboard pools, point by point: a caption and a table."""
        if self._suite or not self._design.pools:
            return None
        axes = self._design.pooled_axes
        (runs,) = by_track(self._runs, self._design).values()
        key = self.ranking["ranked_by"].iloc[0]
        runs = runs.assign(point=runs.groupby(axes, sort=False, dropna=False).ngroup())
        means = pooled(runs, ["point", "variant"], "seed", key).set_index(["point", "variant"])
        spec = ".3f" if key == "ratio" else number_format(means["mean"])
        variants = list(self.ranking["variant"])
        rows = [
            [
                *(wording.setting(row[axis]) for axis in axes),
                *(
                    plus_minus(*means.loc[(row["point"], variant), ["mean", "high"]], spec)
                    for variant in variants
                ),
            ]
            for row in runs.drop_duplicates("point").to_dict("records")
        ]
        caption = f"The {key} at each point. {wording.intervals(runs['seed'].nunique())}"
        header = [*axes, *map(self._label, variants)]
        return caption, Table(header, rows, tuple(range(len(axes))))

    def failed_runs(self) -> list[tuple[str, str, str]]:
        """For each scheduler with failed runs: its name, how many failed, and the first error."""
        rows = []
        for variant, failed in failures(self._runs).groupby("variant", sort=False):
            first = failed.iloc[0]
            total = wording.count(len(at(self._runs, variant=variant)), "run")
            where = wording.point({column: first[column] for column in self._design.world})
            summary = f"{len(failed)} of {total} failed; the first at {where}"
            rows.append((self._label(variant), summary, str(first["error"])))
        return rows
