"""What an experiment's tables say: the leaderboard, the points that it pools, and failures."""

import pandas as pd

from bench.analysis import wording
from bench.analysis.design import REPAIRED_AND_TUNED, Design
from bench.analysis.leaderboard import leaderboard
from bench.analysis.pooling import by_track, pooled, small_bounds, with_variants
from bench.analysis.tables import at, failures
from bench.report.cells import BLANK, Board, Table, number_format, plus_minus
from bench.report.columns import DISPENSABLE, Row, columns_of
from bench.report.headline import headline
from bench.report.options import ReportOptions
from bench.runs.record import ExperimentRecord

_FAILED = "(failed)"
_WEIGHS = {
    "current": "Weighs this frame's costs",
    "last": "Weighs the last frame's costs",
    "none": "Weighs no training costs",
    "hindsight": "Knows the future: the bound, not ranked",
    _FAILED: "Runs failed: not ranked, and not comparable",
}
_SCORE = "Score is cost plus penalties for work left undone."


class Standings:
    """The ranking of the schedulers that a reader asked for, and the words that go with it."""

    def __init__(self, results: ExperimentRecord, choices: ReportOptions | None = None) -> None:
        self._manifest = results.manifest
        self._design, self._choices = Design.of(results), choices or ReportOptions()
        self._choices.check(self._design)
        self._suite = self._design.kind == "suite"
        self.ranking = leaderboard(results, self._choices.baseline, self._choices.schedulers)
        self._runs = with_variants(results.runs, self._design)

    def board(self) -> Board:
        """The leaderboard, with only the columns that were measured."""
        rows = self.ranking.to_dict("records")
        versus = self.ranking["baseline"].iloc[0]
        versus = self._label(versus) if pd.notna(versus) else ""
        columns = columns_of(self.ranking, self._design.kind, self._manifest, versus)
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
            [columns[key].header for key in shown if key in DISPENSABLE],
        )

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
        notes += filter(None, [small_bounds(self._runs, self._design)])
        shown, everyone = ranking["scheduler"].nunique(), len(self._design.specs)
        if shown < everyone:
            notes.append(f"Shown and ranked: {shown} of the {everyone} schedulers that ran.")
        return notes

    def headline(self) -> str:
        """Who came first, in a sentence; for a suite, one for each track."""
        return headline(self.ranking, self._label)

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
        cells = {
            place: plus_minus(mean, high, spec)
            for place, mean, high in means[["mean", "high"]].itertuples()
        }
        variants = list(self.ranking["variant"])
        rows = [
            [
                *(wording.setting(row[axis]) for axis in axes),
                *(cells[row["point"], variant] for variant in variants),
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
