"""What a command prints when it ends, and how `Results` displays in a console or a notebook."""

import textwrap
from dataclasses import replace

from markupsafe import escape

from bench.analysis.leaderboard import score_parts
from bench.analysis.pooling import comparable
from bench.report import findings
from bench.report.boards import Standings
from bench.report.formatting import TEXT_WIDTH, FormattedTable, to_html, to_text
from bench.report.options import ReportOptions
from bench.runs.record import ExperimentRecord

_MOST_POINTS = 24  # a larger table is left to report.html and points.csv
_LONGEST_ERROR = 200
# With only these parts, as in the paper's model, the bill is left to the files.
_USUAL_PARTS = score_parts(
    ["energy_cost", "carbon_cost", "training_delay_cost", "inference_delay_cost"]
)


def summary(results: ExperimentRecord, options: ReportOptions, width: int | None = None) -> str:
    """The answer to the user's question first, then the tables, then any failed runs."""
    standings = Standings(results, options)
    found, first = findings.for_terminal(comparable(results)), standings.paper_table()
    parts: list[str | FormattedTable | None] = [*standings.caveats(), *standings.user_summary()]
    if first:
        others = standings.other_rows()
        parts += [first, *found, others and _without_notes_of(others, first)]
    else:
        parts += [standings.board(), *found]
    points = standings.points()
    if points and len(points.rows) <= _MOST_POINTS:
        parts.append(points)
    if set(standings.bill_parts()) - set(_USUAL_PARTS):
        parts.append(standings.bill(brief=True))
    return to_text(filter(None, [*parts, *_failures(standings)]), width)


def _without_notes_of(table: FormattedTable, earlier: FormattedTable) -> FormattedTable:
    return replace(
        table,
        notes=[note for note in table.notes if note not in earlier.notes],
        column_notes={k: v for k, v in table.column_notes.items() if k not in earlier.header},
    )


def leaderboard_text(results: ExperimentRecord, columns: int = TEXT_WIDTH) -> str:
    """The leaderboard and any failed runs, as text that is `columns` wide."""
    standings = Standings(results)
    return to_text([*standings.caveats(), standings.board(), *_failures(standings)], columns)


def leaderboard_html(results: ExperimentRecord) -> str:
    """The leaderboard and any failed runs, as a fragment of HTML for a notebook."""
    standings = Standings(results)
    return "\n".join(
        [
            *(f"<p>{escape(caveat)}</p>" for caveat in standings.caveats()),
            to_html(standings.board(), "Leaderboard"),
            *(
                f"<p><strong>{escape(name)}</strong>: {escape(how_many)}.</p>"
                for name, how_many, _ in standings.failed_runs()
            ),
        ]
    )


def _failures(standings: Standings) -> list[str]:
    return [
        f"{name}: {how_many}: {textwrap.shorten(error, _LONGEST_ERROR)}"
        for name, how_many, error in standings.failed_runs()
    ]
