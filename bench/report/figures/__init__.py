"""An experiment's figures, and drawing them all into a folder."""

from pathlib import Path

from bench.analysis import wording
from bench.report.figures import paper, weeks
from bench.report.figures.view import Entry, LeftOutError, View
from plots import save_figure
from plots.files import SUFFIXES

FIGURES = (*weeks.FIGURES, *paper.FIGURES)


def figures_of(view: View) -> list[Entry]:
    """The figures that belong to this kind of experiment, in the page's order."""
    return [entry for entry in FIGURES if entry.applies(view)]


def draw_figures(view: View, folder: Path) -> dict[str, str]:
    """Save every figure that there is data for. Returns why each other one was left out."""
    # An earlier sweep's figures go first, so that none is left if this one stops halfway.
    for entry in FIGURES:
        for suffix in SUFFIXES:
            (folder / (entry.name + suffix)).unlink(missing_ok=True)
    left_out = {}
    for entry in figures_of(view):
        try:
            drawing = entry.draw(view, entry.title)
        except LeftOutError as reason:
            left_out[entry.name] = f"Figure {entry.name} is left out: {reason}."
        else:
            table = drawing.table.assign(provenance=wording.provenance(view.manifest))
            save_figure(drawing.figure, table, folder / entry.name)
    return left_out
