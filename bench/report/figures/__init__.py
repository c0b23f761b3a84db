"""The figures of a report: which ones an experiment has, and saving them in a folder."""

import hashlib
from dataclasses import replace
from pathlib import Path

import plots
from bench.analysis import wording
from bench.report.figures import along, bill, paper, suite, weeks
from bench.report.figures.view import Drawing, FigureSpec, LeftOutError, View
from bench.report.figures.weeks import draw_comparison
from plots.files import files_of, fingerprint, is_saved, save_figure

__all__ = ["FIGURES", "draw_comparison", "draw_figures", "drawable", "figures_of"]

_GENERAL = (*suite.FIGURES, *bill.FIGURES, *weeks.FIGURES)
FIGURES = (*_GENERAL, *paper.FIGURES)  # there is also one along each axis


def figures_of(view: View) -> list[FigureSpec]:
    """The figures that belong in this experiment's report, in the page's order."""
    return [spec for spec in (*along.specs(view), *FIGURES) if spec.applies(view)]


def drawable(view: View) -> list[FigureSpec]:
    """Every figure that `bench.draw` knows by name."""
    numbered = paper.FIGURES
    if "tasks" not in view.design.reference or view.design.pools:
        numbered = tuple(replace(spec, draw=_needs_the_papers_axes) for spec in numbered)
    return [*along.specs(view), *_GENERAL, *numbered]


def _needs_the_papers_axes(view: View, title: str) -> Drawing:
    raise LeftOutError("it needs a sweep of tasks and noise, or a scenario from make_scenario")


def draw_figures(view: View, folder: Path) -> dict[str, str]:
    """Save every figure that there is data for, unless its files are up to date.

    Returns a notice for each figure that was left out, by name.
    """
    code, left_out, unchanged, changed = _source_digest(), {}, set(), []
    for spec in figures_of(view):
        try:
            drawing = spec.drawing(view)
        except LeftOutError as reason:
            left_out[spec.name] = f"Figure {spec.name} is left out: {reason}."
            continue
        table = drawing.table.assign(provenance=wording.signature(view.manifest))
        made_from = code + fingerprint(drawing.figure, table)
        if is_saved(folder / spec.name, made_from):
            unchanged.add(spec.name)
        else:
            changed.append((drawing.figure, table, folder / spec.name, made_from))
    # Delete outdated figures first, so that none remains if this run is interrupted.
    earlier = {path.stem for path in folder.glob(f"{along.PREFIX}*.csv")}
    for name in (earlier | {spec.name for spec in FIGURES}) - unchanged:
        for path in files_of(folder / name):
            path.unlink(missing_ok=True)
    for arguments in changed:
        save_figure(*arguments)
    return left_out


def _source_digest() -> str:
    """A digest of the source that decides how figures look."""
    folders = (Path(__file__).parent, Path(plots.__file__).parent)
    sources = [path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()
