"""Everything that an experiment leaves for people to read."""

import logging
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.analysis import wording
from bench.analysis.claims import claims
from bench.analysis.leaderboard import leaderboard
from bench.analysis.pooling import at_each_point
from bench.analysis.tables import write_csv
from bench.report import terminal
from bench.report.boards import Standings
from bench.report.markup import to_latex, to_markdown
from bench.report.options import ReportOptions
from bench.report.page import leaderboard_html, render_page
from bench.report.terminal import leaderboard_text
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
) -> None:
    """Write the CSV files, the printed leaderboards, figures/ and report.html.

    Args:
        results: Of any experiment.
        out: The folder to write in.
        schedulers: Those to show in figures and printed tables. The tables' CSV files keep all.
        labels: What to call some of them, by name.
        width: Of the figures, in inches.
        mathtext: Whether `$...$` in a label is a formula, in figures and in LaTeX.
        baseline: Whom the others are paired with, in place of the experiment's own choice.

    Raises:
        InputError: A name, a label or the width is not valid. No file has then been touched.
    """
    # These import matplotlib, which a command that only prints its tables need not wait for.
    from bench.report.figures import draw_figures, figures_of
    from bench.report.figures.view import View

    out, choices = (
        Path(out),
        ReportOptions(schedulers, labels, width, mathtext, baseline, bare_figures),
    )
    view, standings = View(results, choices), Standings(results, choices)
    tables = {
        "runs": results.runs,
        "leaderboard": leaderboard(results, baseline),
        "claims": claims(results),
    }
    if view.design.kind in ("grid", "instances"):
        tables["points"] = at_each_point(results.runs, view.design)
    out.mkdir(parents=True, exist_ok=True)
    # The page comes last. Until then, an earlier sweep's must not stand beside these tables.
    for name in ("report.html", "points.csv"):
        (out / name).unlink(missing_ok=True)
    provenance = wording.signature(results.manifest)
    for name, table in tables.items():
        write_csv(table.assign(provenance=provenance), out / f"{name}.csv")
    board = standings.board()
    typeset = labels.values() if labels and mathtext else ()
    _write_text(to_markdown(board), out / "leaderboard.md")
    _write_text(to_latex(board, typeset), out / "leaderboard.tex")
    left_out = draw_figures(view, out / "figures")
    said = results.manifest.get("left_out") or {}  # by the sweep, which knows the remedy too
    for name, notice in left_out.items():
        if name not in said:
            _log.info(notice)
    left_out = {name: said.get(name, notice) for name, notice in left_out.items()}
    page = render_page(results, standings, figures_of(view), out, left_out)
    _write_text(page, out / "report.html")


def print_summary(results: ExperimentRecord, **choices: Any) -> None:
    """Print a command's closing tables. `choices` are the keywords of `publish`."""
    columns = shutil.get_terminal_size().columns if sys.stdout.isatty() else terminal.WIDE
    text = terminal.summary(results, ReportOptions(**choices), columns)
    encoding = sys.stdout.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:  # not every console can show every sign and name
        text = text.replace("─", "-").replace("≈", "~")
    print("\n" + text.encode(encoding, "backslashreplace").decode(encoding))


def _write_text(text: str, path: Path) -> None:
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")
