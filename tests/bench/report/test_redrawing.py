"""A figure is saved again exactly when it would differ."""

import subprocess
import sys

import pytest

from bench.report import figures
from bench.report.figures.view import View
from bench.report.options import ReportOptions
from plots.files import save_figure

FEW = {"proposed": 1.2, "even": 1.3, "offline": 1.0}
NAMES = ("4g-fit", "5-efficiency")


@pytest.fixture
def redraw(monkeypatch, tmp_path):
    """Draws two of the figures into one folder, and returns the names of those that it saved."""
    monkeypatch.setattr(figures, "FIGURES", [e for e in figures.FIGURES if e.name in NAMES])

    def draw(results, **options):
        saved = []

        def save(figure, table, stem, made_from):
            saved.append(stem.name)
            save_figure(figure, table, stem, made_from)

        monkeypatch.setattr(figures, "save_figure", save)
        figures.draw_figures(View(results, ReportOptions(**options)), tmp_path)
        return tuple(saved)

    return draw


def test_only_what_changed_is_saved_again(redraw, make_results, monkeypatch):
    results = make_results(FEW)
    assert redraw(results) == NAMES
    assert redraw(results) == ()
    results.runs.loc[results.runs["scheduler"] == "even", "efficiency"] *= 2
    assert redraw(results) == ("5-efficiency",)
    results.runs["last_arrival"] = 5  # a mark, which is not in the figure's table
    assert redraw(results) == ("4g-fit",)
    assert redraw(results, labels={"even": "Paced"}) == NAMES
    monkeypatch.setattr(figures, "_source_digest", lambda: "another version")
    assert redraw(results, labels={"even": "Paced"}) == NAMES


def test_a_file_that_is_damaged_or_gone_is_made_again(redraw, make_results, tmp_path):
    results = make_results(FEW)
    redraw(results)
    whole = {path: path.read_bytes() for path in tmp_path.iterdir()}
    (tmp_path / "4g-fit.pdf").write_text("damaged")
    (tmp_path / "5-efficiency.png").write_bytes(whole[tmp_path / "5-efficiency.png"][:5000])
    assert redraw(results) == NAMES
    (tmp_path / "5-efficiency.csv").unlink()
    assert redraw(results) == ("5-efficiency",)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == whole


def test_printing_tables_does_not_wait_for_matplotlib():
    code = "import sys, bench.report; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_bare_figure_has_its_caption_beside_it_until_it_is_drawn_whole(
    redraw, make_results, tmp_path
):
    results, text = make_results(FEW), tmp_path / "4g-fit.txt"
    assert redraw(results, bare_figures=True) == NAMES
    assert text.read_text().startswith("Dynamic fit. ")
    assert "Synthetic traces: grid" in text.read_text()
    text.unlink()
    assert redraw(results, bare_figures=True) == ("4g-fit",)
    assert redraw(results) == NAMES
    assert not text.exists()
