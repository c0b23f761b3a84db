"""Everything that a sweep leaves for people to read."""

import sys
from pathlib import Path

from bench.analysis import wording
from bench.analysis.claims import claims
from bench.analysis.leaderboard import leaderboard
from bench.analysis.tables import write_csv
from bench.report.cells import board_cells
from bench.report.figures import draw_figures
from bench.report.figures.view import View
from bench.report.markup import to_latex, to_markdown
from bench.report.page import render_page
from bench.report.terminal import print_summary
from bench.runs.record import Results
from envs.files import atomic_path

__all__ = ["print_summary", "publish"]


def publish(results: Results, out: Path) -> None:
    """Write runs.csv, claims.csv, the leaderboards, figures/ and report.html into `out`."""
    view = View(results)
    # The page comes last. Until then, an earlier sweep's must not stand beside these tables.
    (out / "report.html").unlink(missing_ok=True)
    provenance = wording.provenance(results.manifest)
    write_csv(results.runs.assign(provenance=provenance), out / "runs.csv")
    ranking, verdicts = leaderboard(results), claims(results)
    write_csv(ranking.assign(provenance=provenance), out / "leaderboard.csv")
    write_csv(verdicts.assign(provenance=provenance), out / "claims.csv")
    board = board_cells(ranking, results.manifest)
    _write_text(to_markdown(board), out / "leaderboard.md")
    _write_text(to_latex(board), out / "leaderboard.tex")
    left_out = draw_figures(view, out / "figures")
    said = " ".join(results.manifest.get("notices", ()))
    for name, notice in left_out.items():
        if f"Figure {name.partition('-')[0]}" not in said:  # the sweep has said why, and the remedy
            print(notice, file=sys.stderr)
    _write_text(render_page(view, ranking, out, left_out), out / "report.html")


def _write_text(text: str, path: Path) -> None:
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")
