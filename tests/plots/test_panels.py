import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from plots import Panel, draw_panels, save_figure
from plots.canvas import plain

pytestmark = pytest.mark.filterwarnings("error")


def tidy(names, x=(100, 200, 300)):
    rows = [(name, at, 1.0 + number) for number, name in enumerate(names) for at in x]
    table = pd.DataFrame(rows, columns=["scheduler", "x", "mean"])
    return table.assign(low=table["mean"] - 0.25, high=table["mean"] + 0.5)


def test_lines_show_each_mean_and_interval_in_order_of_x():
    table = tidy(["even"], x=(300, 100)).assign(mean=[1.2, 0.9])
    (axes,) = draw_panels([Panel(table, "x", "Tasks", "Cost")]).axes
    assert axes.lines[0].get_xydata().tolist() == [[100, 0.9], [300, 1.2]]
    assert axes.collections[0].get_segments()[0].tolist() == [[100, 0.75], [100, 1.5]]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Tasks", "Cost")


def test_bars_keep_their_group_when_a_scheduler_lacks_one():
    table = tidy(["proposed", "greedy"], x=("b", "a")).drop(index=2)
    (axes,) = draw_panels([Panel(table, "x", "", "", kind="bars")]).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["b", "a"]
    bars = [(round(bar.get_center()[0]), bar.get_height()) for bar in axes.patches]
    assert bars == [(0, 1), (1, 1), (1, 2)]


@pytest.mark.parametrize("table", [tidy([]), tidy(["even"]).assign(mean=np.nan)])
def test_a_panel_without_values_says_undefined(table):
    (axes,) = draw_panels([Panel(table, "x", "", "")]).axes
    assert [text.get_text() for text in axes.texts] == ["undefined"]


@pytest.mark.parametrize("names", [["even"], [f"some/long/{'x' * 9 * n}.py:C" for n in range(16)]])
def test_the_legend_and_footer_cover_nothing_and_stay_on_the_sheet(names):
    panel = Panel(tidy(names), "x", "Tasks", "Cost", kind="curves")
    figure = draw_panels([panel] * 3, title="T", note="A long note. " * 40, legend_title="Key")
    FigureCanvasAgg(figure).draw()
    legend, footer = figure.legends[0].get_window_extent(), figure.texts[1].get_window_extent()
    assert not legend.overlaps(footer)
    assert all(axes.get_tightbbox().y0 >= legend.y1 for axes in figure.axes)
    for box in (legend, footer):
        assert 0 <= box.x0 < box.x1 <= figure.bbox.x1


def test_names_stay_text_whatever_the_users_settings(tmp_path):
    names = ["_hidden", r"$\broken{$", "日本\x1b", "=1+1"]
    table = tidy(names, x=["$x^$"])
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):
        figure = draw_panels([Panel(table, "x", "$a_$", "$b^$", kind="bars")], note=names[1])
        save_figure(figure, table, tmp_path / "new" / "v1.5")
    shown = {text.get_text() for text in figure.legends[0].get_texts()}
    assert shown == {"_hidden", r"\$\broken{\$", r"\u65e5\u672c\x1b", "=1+1"}
    files = sorted((tmp_path / "new").iterdir())
    assert [path.name for path in files] == ["v1.5.csv", "v1.5.pdf", "v1.5.png"]
    assert list(pd.read_csv(files[0])["scheduler"]) == [*names[:3], "'=1+1"]
    assert b"/Type3" not in files[1].read_bytes()
    with Image.open(files[2]) as picture:
        assert picture.width == 1440
        assert picture.convert("RGB").getpixel((0, 0)) == (255, 255, 255)


def test_a_failed_save_leaves_the_earlier_files_alone(tmp_path):
    (tmp_path / "f.png").write_text("earlier")
    figure = draw_panels([Panel(tidy(["even"]), "x", "", "")])
    with pytest.raises(AttributeError):
        save_figure(figure, "not a table", tmp_path / "f")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("f.png", "earlier")]


def test_plain_wraps_long_text():
    assert plain("one two\nthree", columns=8) == "one two\nthree"


def test_pyplot_is_never_loaded():
    code = (
        "import sys, plots.federated, plots.ranking, plots.week;"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_line_is_drawn_at_its_true_x():
    panel = Panel(tidy(["proposed", "greedy"]), "x", "", "", log_y=True)
    (axes,) = draw_panels([panel]).axes
    assert {x for line in axes.lines for x in line.get_xdata()} == {100, 200, 300}


def test_the_png_keeps_the_exact_colours_of_lines_and_bands(tmp_path):
    table = tidy(["proposed", "greedy", "oasdr", "lyno", "rl", "even", "offline"])
    save_figure(draw_panels([Panel(table, "x", "", "", kind="curves")]), table, tmp_path / "f")
    with Image.open(tmp_path / "f.png") as picture:
        colours = {colour for _, colour in picture.convert("RGB").getcolors()}
    assert {(0, 114, 178), (213, 94, 0), (235, 235, 235)} <= colours  # two lines, and a black band
