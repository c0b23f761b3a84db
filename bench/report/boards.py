"""The tables of an experiment: its leaderboard, its bills and its results at each point."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import pandas as pd

from bench.analysis import wording
from bench.analysis.claims.paper_schedulers import SPECS, PaperSchedulers
from bench.analysis.design import REPAIRED_AND_TUNED, Design
from bench.analysis.leaderboard import BESIDE_THE_BILL, leaderboard, score_parts
from bench.analysis.pooling import by_track, comparable, pooled, small_bounds, with_variants
from bench.analysis.tables import COMPLETION, at, failures, offline_name
from bench.report import headline
from bench.report.columns import Column, ColumnFormats, Row
from bench.report.formatting import BLANK, FormattedTable, number_format, or_blank, plus_minus
from bench.report.options import ReportOptions
from bench.runs.metrics import metric
from bench.runs.record import ExperimentRecord

# A narrow terminal or page leaves these out, starting with the first.
_OPTIONAL = (
    *("energy_cost", "energy", "forced_share", "decision_seconds", "event_relief", "tuning"),
    *("emissions", "cost", "weighs"),
)
_RATIO_NOTE = "OFFLINE knows the future, so a ratio of 1.03 means 3% above the optimum."


class Standings:
    """The ranking of the schedulers that a reader asked for, as tables and as sentences.

    Attributes:
        ranking: The leaderboard, from which every table and sentence is made.
        runs: The runs that are compared, with the column `variant`.
    """

    def __init__(self, results: ExperimentRecord, options: ReportOptions | None = None) -> None:
        self.options = options or ReportOptions()
        self.options.check(Design.of(results))
        results = comparable(results, self.options.schedulers)
        self.manifest, self.design = results.manifest, Design.of(results)
        self.ranking = leaderboard(results, self.options.baseline, self.options.schedulers)
        self.runs = with_variants(results.runs, self.design)
        self._suite = self.design.kind == "suite"
        self._schedulers = dict(zip(self.runs["variant"], self.runs["scheduler"], strict=True))
        baseline = self.ranking["baseline"].iloc[0]
        versus = self.label(baseline) if pd.notna(baseline) else ""
        self.formats = ColumnFormats(self.ranking, self.design, self.manifest, versus)

    @cached_property
    def paper_names(self) -> dict[str, str]:
        """The paper's name for each of its six schedulers, if this is the paper's comparison."""
        roles = PaperSchedulers.of(self.design.specs).names | {"offline": offline_name(self.runs)}
        shown = set(self.ranking["scheduler"])
        if not (self.design.is_papers and len(shown & set(roles.values())) > len(SPECS)):
            return {}
        names = {str(name): role.upper() for role, name in roles.items()}
        taken = {self.options.label(name) for name in shown - set(names)}
        return {} if taken & set(names.values()) else names

    def label(self, variant: str) -> str:
        """What the tables call a variant: the reader's label, the paper's name, or its own."""
        scheduler = self._schedulers[variant]
        if scheduler in self.paper_names:
            return wording.printable(self.options.label(scheduler, self.paper_names[scheduler]))
        return wording.printable(self.options.variant_label(scheduler, variant))

    def headline(self) -> str:
        """Which scheduler is best; for a suite, on each track."""
        return headline.headline(self.ranking, self.label)

    def user_summary(self) -> list[str]:
        """For each of the user's schedulers and each track, how it compares with the best."""
        return headline.user_summary(self.ranking, self.design, self.manifest, self.label)

    def caveats(self) -> list[str]:
        """What a reader must know before comparing the rows."""
        return headline.caveats(self.ranking, self.design, self.manifest, self.options)

    def tables(self) -> list[tuple[str, FormattedTable]]:
        """Every table that the experiment has, with its title."""
        titled = {
            "The paper's comparison": self.paper_table(),
            "Leaderboard": self.board(),
            "The bill": self.bill(),
            "Point by point": self.points(),
        }
        return [(title, table) for title, table in titled.items() if table]

    def board(self) -> FormattedTable:
        """The leaderboard in order of rank, with only the columns that were measured."""
        return self._leaderboard(self.ranking, self._caption("Schedulers"), ranks=True)

    def paper_table(self) -> FormattedTable | None:
        """The paper's six schedulers alone, if this is the paper's comparison."""
        if not self.paper_names:
            return None
        rows = self.ranking[self.ranking["scheduler"].isin(list(self.paper_names))]
        columns = self._columns(["score", "ratio", *COMPLETION])
        spec = Column("Name in edgeflex", lambda row: row["variant"])
        table = self._table(rows, {"variant": spec} | columns)
        caption = self._caption("The paper's six schedulers")
        return replace(table, left=(0, 1), caption=caption, notes=self._notes(rows, names=False))

    def other_rows(self) -> FormattedTable | None:
        """The leaderboard's rows that `paper_table` does not have."""
        rows = self.ranking[~self.ranking["scheduler"].isin(list(self.paper_names))]
        caption = "Other schedulers and variants on the same scenarios, best first."
        return self._leaderboard(rows, caption, ranks=False) if len(rows) else None

    def _leaderboard(self, rows: pd.DataFrame, caption: str, ranks: bool) -> FormattedTable:
        costs = [f"{name}_cost" for name in self.manifest.get("costs") or ()]
        costs = [name for name in costs if name in self.ranking]  # absent if every run failed
        own, main = [*self.design.user_metrics, *costs], self.design.ratio_column
        optional = list(_OPTIONAL)
        if self._suite:
            names = [main, "lead", "worst_week", "ratio", "percent_vs_baseline", *COMPLETION]
            names += [*own, "cost", "emissions", "event_relief", "decision_seconds", "tuning"]
            optional += ["ratio"] * (main != "ratio")
        else:
            names = ["score", "ratio", "percent_vs_baseline", *COMPLETION, *own, "weighs", "cost"]
            names += ["emissions", "event_relief", "forced_share", "energy", "energy_cost"]
        columns = self._columns(names)
        for name in {main, "ratio"} if self._suite else ():  # the caption defines the ratio
            columns[name] = replace(columns[name], note=_RATIO_NOTE)
        return replace(
            self._table(rows, columns, ranks=ranks),
            caption=caption,
            notes=self._notes(rows),
            optional=[columns[name].header for name in (*optional, *costs) if name in columns],
        )

    def bill_parts(self) -> list[str]:
        """The parts of the score that are not zero for every scheduler."""
        parts = score_parts(self.ranking)
        return [name for name in parts if self.ranking[name].fillna(0).any()]

    def bill(self, brief: bool = False) -> FormattedTable | None:
        """Each scheduler's mean score split into its parts, with its peak load.

        If it is `brief`, only the parts are kept where space is short.
        """
        if not self.bill_parts():
            return None

        def amount(name: str) -> Column:
            def cell(row: Row) -> str:
                return or_blank(row[name], self.formats.digits("score", row.get("track")))

            return Column(metric(name).label, cell)

        beside = [name for name in BESIDE_THE_BILL if self.ranking[name].fillna(0).any()]
        columns = {name: amount(name) for name in (*self.bill_parts(), "score")}
        caption = (
            f"The parts of each scheduler's score, in {wording.money(self.manifest)}, as means per "
            f"{'week' if self._suite else 'scenario'}. {wording.signature(self.manifest)}"
        )
        table = self._table(self.ranking, columns | self._columns(beside), remarks=False)
        optional = [self.formats.column(name).header for name in reversed(beside)] if brief else []
        return replace(table, caption=caption, optional=[*optional, metric("score").label])

    def _columns(self, names: Iterable[str]) -> dict[str, Column]:
        return {name: self.formats.column(name) for name in names}

    def _table(
        self,
        ranking: pd.DataFrame,
        columns: dict[str, Column],
        *,
        ranks: bool = False,
        remarks: bool = True,
    ) -> FormattedTable:
        """Rows of the leaderboard under their tracks' headings, without the empty columns."""
        records = ranking.to_dict("records")
        cells = [
            (column, [column.cell(row) if row["seeds"] else BLANK for row in records])
            for column in columns.values()
        ]
        cells = [(column, own) for column, own in cells if set(own) - {BLANK, wording.UNDEFINED}]
        rows = [
            [
                *[BLANK if pd.isna(row["rank"]) else str(row["rank"])] * ranks,
                self.row_name(row, remarks),
                *(own[number] for _, own in cells),
            ]
            for number, row in enumerate(records)
        ]
        tracks = [row["track"] for row in records] if self._suite else []
        return FormattedTable(
            [*["Rank"] * ranks, "Scheduler", *(column.header for column, _ in cells)],
            rows,
            left=(int(ranks),),
            column_notes={column.header: column.note for column, _ in cells},
            headings={tracks.index(track): self._heading(track) for track in dict.fromkeys(tracks)},
            highlighted=[
                n for n, row in enumerate(records) if row["scheduler"] in self.design.users
            ],
        )

    def row_name(self, row: Row, remarks: bool = True) -> str:
        """A row's label, with what a reader must know to compare that row."""
        name = self.label(row["variant"])
        if remarks and self._has_remark(row):
            name += f" ({wording.remark(row['remark'])})"
        if row["missing_seeds"]:
            tried = wording.count(row["seeds"] + row["missing_seeds"], "seed")
            name += f" ({row['seeds']} of {tried})"
        return name

    def _has_remark(self, row: Row) -> bool:
        as_in_paper = row["scheduler"] in self.paper_names and row["remark"] != REPAIRED_AND_TUNED
        labelled = row["scheduler"] in (self.options.labels or {})
        return bool(row["remark"]) and not (as_in_paper or labelled)

    def _caption(self, who: str) -> str:
        first, design = self.ranking.iloc[0], self.design
        keys = " or else ".join(wording.MEASURES[key] for key in self.ranking["ranked_by"].unique())
        order = f"ranked by {keys} (lower is better)."
        if self._suite:
            method = wording.ratio_method(design.ratio_column)
            opening = f"{wording.suite_name(self.manifest)}, {order} {method}"
        else:
            place = wording.point(design.scenario_reference)
            sizes = [(axis, len(design.axes[axis])) for axis in design.pooled_axes]
            spans = [wording.values_of(axis, size) for axis, size in sizes if size > 1]
            opening = (
                f"{who}{f' at {place}' if place else ''}"
                f"{f' over {wording.listed(spans)}' if spans else ''}, {order} "
                f"{wording.intervals(first['units'], first['unit'])}"
                f"{wording.pooling(design.kind, first['unit'], design.pools)}"
            )
        return f"{opening} {wording.provenance(self.manifest)}"

    def _heading(self, track: str) -> str:
        runs = at(self.runs, track=track)
        weeks, scenarios = runs["week"].nunique(), len(runs.drop_duplicates(["week", "seed"]))
        heading = f"{track}: {wording.count(weeks, 'week')}"
        if weeks == 1 < scenarios:
            heading += f" with {scenarios} seeds, so the intervals say nothing about other weeks"
        elif scenarios > weeks:
            heading += f" with {scenarios} seeds in all, averaged within each week"
        if len(wording.currencies(self.manifest)) > 1:
            heading += f"; costs in {wording.money(wording.of_track(self.manifest, track))}"
        return heading

    def _notes(self, rows: pd.DataFrame, names: bool = True) -> list[str]:
        notes = []
        if names and (own := [name for name in self.paper_names if name in set(rows["variant"])]):
            specs = [f"{self.label(name)} is {name}" for name in own if "[" in name]
            detail = f": {wording.listed(specs)}" * bool(specs)
            notes.append(f"Names in capitals are the paper's schedulers{detail}.")
        if (rows["remark"] == "repaired").any():
            notes.append(
                "The paper's algorithm runs with our modifications, because as printed it leaves "
                "much work unfinished."
            )
        marked = filter(self._has_remark, rows.to_dict("records"))
        if any(row["remark"] == REPAIRED_AND_TUNED for row in marked):
            notes.append(
                "The modified and tuned version of the paper's algorithm has step sizes that are "
                "far from the paper's."
            )
        if rows["missing_seeds"].any():
            notes.append("A scheduler that did not finish every scenario is not ranked.")
        finished = rows[rows["seeds"] > 0]
        if finished["ratio"].isna().any():
            notes.append("A scenario has no ratio if its lower bound is missing or not positive.")
        unbounded = finished["total_ratio_low"].isna() & (finished["units"] > 1)
        if self.design.ratio_column == "total_ratio" and unbounded.any():
            notes.append("A total ratio has no interval if the weeks are too few or too different.")
        if set(rows["variant"]) >= set(self.paper_names):
            notes.append(small_bounds(self.runs, self.design))
        shown, everyone = self.ranking["scheduler"].nunique(), self.runs["scheduler"].nunique()
        if self.options.schedulers and shown < everyone:
            notes.append(f"Only {shown} of the {everyone} schedulers are shown and ranked.")
        return [*notes, headline.tuning(rows, self.manifest, self.label)]

    def points(self) -> FormattedTable | None:
        """The results at each point of a grid that the leaderboard averages over."""
        if self._suite or not self.design.pools:
            return None
        axes = self.design.pooled_axes
        (runs,) = by_track(self.runs, self.design).values()
        key = self.ranking["ranked_by"].iloc[0]
        runs = runs.assign(point=runs.groupby(axes, sort=False, dropna=False).ngroup())
        means = pooled(runs, ["point", "variant"], "seed", key).set_index(["point", "variant"])
        spec = metric(key).format or number_format(means["mean"])
        cells = {
            place: plus_minus(mean, low, high, spec)
            for place, mean, low, high in means[["mean", "low", "high"]].itertuples()
        }
        variants = list(self.ranking["variant"])
        rows = [
            [
                *(wording.setting(row[axis]) for axis in axes),
                *(cells.get((row["point"], variant), BLANK) for variant in variants),
            ]
            for row in runs.drop_duplicates("point").to_dict("records")
        ]
        caption = f"The {key} at each point. {wording.intervals(runs['seed'].nunique())}"
        header = [*axes, *map(self.label, variants)]
        return FormattedTable(header, rows, tuple(range(len(axes))), caption)

    def failed_runs(self) -> list[tuple[str, str, str]]:
        """For each scheduler with failed runs: its name, how many failed, and the first error."""
        rows = []
        for variant, failed in failures(self.runs).groupby("variant", sort=False):
            first = failed.iloc[0]
            total = wording.count(len(at(self.runs, variant=variant)), "run")
            where = self.design.scenario_name(first)
            summary = f"{len(failed)} of {total} failed; the first at {where}"
            rows.append((self.label(variant), summary, str(first["error"])))
        return rows
