"""An experiment's figures, and drawing them all into a folder."""

import hashlib
from dataclasses import replace
from pathlib import Path

import plots
from bench.analysis import wording
from bench.report.figures import along, paper, suite, weeks
from bench.report.figures.view import Drawing, Entry, LeftOutError, View
from plots.files import files_of, fingerprint, is_saved, save_figure

FIGURES = (*suite.FIGURES, *weeks.FIGURES, *paper.FIGURES)  # and one along each axis


def figures_of(view: View) -> list[Entry]:
    """The figures that belong in this experiment's report, in the page's order."""
    return [entry for entry in (*along.entries(view), *FIGURES) if entry.applies(view)]


def drawable(view: View) -> list[Entry]:
    """Every figure that can be asked for by name. The paper's need its axes."""
    numbered = paper.FIGURES
    if "tasks" not in view.design.reference or view.design.pools:
        numbered = tuple(replace(entry, draw=_needs_the_papers_axes) for entry in numbered)
    return [*along.entries(view), *suite.FIGURES, *weeks.FIGURES, *numbered]


def _needs_the_papers_axes(view: View, title: str) -> Drawing:
    raise LeftOutError("it needs a sweep of tasks and noise, or a scenario from make_scenario")


def draw_figures(view: View, folder: Path) -> dict[str, str]:
    """Save every figure that there is data for, unless its files are up to date.

    Returns why each other one was left out.
    """
    code, left_out, unchanged, changed = _code(), {}, set(), []
    for entry in figures_of(view):
        try:
            drawing = entry.drawing(view)
        except LeftOutError as reason:
            left_out[entry.name] = f"Figure {entry.name} is left out: {reason}."
            continue
        table = drawing.table.assign(provenance=wording.signature(view.manifest))
        made_from = code + fingerprint(drawing.figure, table)
        if is_saved(folder / entry.name, made_from):
            unchanged.add(entry.name)
        else:
            changed.append((drawing.figure, table, folder / entry.name, made_from))
    # An earlier sweep's figures go first, so that none is left if this one stops halfway.
    earlier = {path.stem for path in folder.glob(f"{along.PREFIX}*.csv")}
    for name in (earlier | {entry.name for entry in FIGURES}) - unchanged:
        for path in files_of(folder / name):
            path.unlink(missing_ok=True)
    for arguments in changed:
        save_figure(*arguments)
    return left_out


def _code() -> str:
    """A digest of the source that decides how figures look."""
    folders = (Path(__file__).parent, Path(plots.__file__).parent)
    sources = [path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()
