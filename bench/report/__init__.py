"""An experiment's report: its tables, figures and page, and the text that a command prints."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.analysis import wording
from bench.analysis.claims import claims
from bench.analysis.leaderboard import bill, leaderboard
from bench.analysis.pooling import at_each_point, comparable
from bench.analysis.tables import write_csv
from bench.report import manuscript
from bench.report.boards import Standings
from bench.report.formatting import print_text, to_latex, to_markdown
from bench.report.options import ReportOptions
from bench.report.terminal import leaderboard_html, leaderboard_text, summary
from bench.runs.record import ExperimentRecord
from envs.files import atomic_path

__all__ = ["leaderboard_html", "leaderboard_text", "print_summary", "publish"]

_log = logging.getLogger(__name__)


def publish(
    results: ExperimentRecord,
    out: str | Path,
    *,
    schedulers: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    width: float | None = None,
    mathtext: bool = False,
    baseline: str | None = None,
    bare_figures: bool = False,
    table_metrics: Sequence[str] | None = None,
) -> None:
    """Write the tables as CSV, Markdown and LaTeX, the methods text, figures/ and report.html.

    Args:
        results: The results of any experiment.
        out: The folder to write in.
        schedulers: The schedulers to show in figures and printed tables. CSV tables keep all.
        labels: Other names to show for some schedulers.
        width: The width of the figures, in inches.
        mathtext: Whether `$...$` in a label is a formula, in figures and in LaTeX.
        baseline: The scheduler to compare the others with, in place of the experiment's own.
        bare_figures: Whether to leave the title and the caption out of each figure.
        table_metrics: Up to three columns of the leaderboard, for the compact LaTeX table.

    Raises:
        InputError: A name, label, metric or width is not valid. No file has then been touched.
    """
    # These import matplotlib, which a command that only prints its tables need not wait for.
    from bench.report.figures import draw_figures
    from bench.report.figures.view import View
    from bench.report.page import render_page

    out = Path(out)
    options = ReportOptions(
        schedulers, labels, width, mathtext, baseline, bare_figures, table_metrics
    )
    view, compared = View(comparable(results, options.schedulers), options), comparable(results)
    standings = view.standings
    board = standings.ranking if schedulers is None else leaderboard(compared, baseline)
    tables = {
        "runs": results.runs,
        "leaderboard": board,
        "bill": bill(board),
        "claims": claims(compared),
    }
    if standings.design.kind in ("grid", "instances"):
        tables["points"] = at_each_point(compared.runs, standings.design)
    texts = text_files(standings)
    out.mkdir(parents=True, exist_ok=True)
    # The page comes last. Until then, an earlier sweep's must not stand beside these tables.
    for name in ("report.html", "points.csv", "bill.md", "bill.tex"):
        (out / name).unlink(missing_ok=True)
    provenance = wording.signature(results.manifest)
    for name, table in tables.items():
        write_csv(table.assign(provenance=provenance), out / f"{name}.csv")
    for name, text in texts.items():
        _write_text(text, out / name)
    left_out = draw_figures(view, out / "figures")
    said = results.manifest.get("left_out") or {}  # by the sweep, which knows the remedy too
    for name, notice in left_out.items():
        if name not in said:
            _log.info(notice)
    left_out = {name: said.get(name, notice) for name, notice in left_out.items()}
    page = render_page(view, out, left_out)
    _write_text(page, out / "report.html")


def text_files(standings: Standings) -> dict[str, str]:
    """The Markdown, LaTeX and BibTeX files of a report, by name."""
    options = standings.options
    labels = options.labels.values() if options.labels and options.mathtext else ()
    formulas = [found for label in labels for found in re.findall(r"\$[^$]+\$", label)]
    files = {}
    for name, table in (("leaderboard", standings.board()), ("bill", standings.bill())):
        if table:
            table = replace(table, notes=[*table.notes, *standings.caveats()])
            files[f"{name}.md"] = to_markdown(table)
            title, *details = re.split(r"(?<=\.) ", table.caption, maxsplit=1)
            table = replace(table, caption=title, notes=[*details, *table.notes])
            files[f"{name}.tex"] = to_latex(table, f"tab:edgeflex-{name}", formulas)
    compact, methods = manuscript.compact_table(standings), manuscript.methods(standings, formulas)
    return files | {
        "leaderboard-compact.tex": to_latex(compact, "tab:edgeflex", formulas, one_column=True),
        "methods.tex": methods,
        "references.bib": manuscript.bibliography(methods),
    }


def print_summary(results: ExperimentRecord, **options: Any) -> None:
    """Print a command's closing tables. `options` are the keywords of `publish`."""
    print_text("\n" + summary(results, ReportOptions(**options)))


def _write_text(text: str, path: Path) -> None:
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")
