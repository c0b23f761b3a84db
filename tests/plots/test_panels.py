import re
import subprocess
import sys
import zlib

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from PIL import Image

from plots import Panel, draw_panels, save_figure
from plots.canvas import figure_format, plain
from tests.plots.legibility import faults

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
def test_the_legend_and_footer_cover_nothing_and_stay_on_the_page(names):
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
    assert plain("dir/my_file.py:Class[v=3]", columns=15) == "dir/my_file.py:\nClass[v=3]"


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


@pytest.mark.parametrize("width", [3, 3.5, 7.2])
def test_at_any_width_nothing_is_clipped_or_too_small(width):
    names = ["even", "W" * 70, "some/long/path/to/my_scheduler.py:Cheap[threshold=0.25]"]
    panel = Panel(tidy(names), "x", "A label that is rather long " * 2, "So is this one " * 3)
    long = "Many WIDE WORDS in a row. " * 5
    figure = draw_panels([panel] * 3, title=long, note=long, legend_title=long, width=width)
    assert figure.get_figwidth() == width
    assert not faults(figure)


def test_the_check_of_legibility_finds_faults():
    figure = draw_panels([Panel(tidy(["even"]), "x", "", "")], note="A note.")
    figure.text(0.99, 0.5, "off the sheet")
    figure.text(0.5, 0.5, "tiny", size=6)
    figure.text(0.01, 0.02, "on the note")
    assert [fault.split(":")[0] for fault in faults(figure)] == ["clipped", "small", "overlap"]


def test_mathtext_is_typeset_only_on_request_and_a_formula_is_never_split():
    def legend(**how):
        labels = {"even": r"Even, $\alpha = 1$, in $"}
        figure = draw_panels([Panel(tidy(["even"]), "x", "", "")], labels=labels, **how)
        FigureCanvasAgg(figure).draw()
        return figure.legends[0].get_texts()[0].get_text()

    assert legend(mathtext=True) == r"Even, $\alpha = 1$, in \$"
    assert legend() == r"Even, \$\alpha = 1\$, in \$"
    with figure_format(mathtext=True):
        assert plain("so $a + b + c$ is", columns=2) == "so\n$a + b + c$\nis"


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"width": 89}, "in inches"),
        ({"width": float("nan")}, "in inches"),
        ({"title": r"$\broken{$", "mathtext": True}, "not valid mathtext"),
        ({"series": "method"}, "no column 'method'"),
    ],
)
def test_what_cannot_be_drawn_is_refused(how, message):
    with pytest.raises(ValueError, match=message):
        draw_panels([Panel(tidy(["even"]), "x", "", "")], **how)


def test_a_notebook_gets_a_picture_without_pyplot():
    assert draw_panels([Panel(tidy(["even"]), "x", "", "")])._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("label", ["Café", "Шаг"])
def test_the_pdf_embeds_every_letter_and_saving_leaves_the_fonts_alone(label, tmp_path):
    table = tidy(["even"])
    figure = draw_panels([Panel(table, "x", "", "")], labels={"even": label})
    save_figure(figure, table, tmp_path / "f")  # a missing glyph would warn
    streams = re.findall(rb"stream\n(.*?)\nendstream", (tmp_path / "f.pdf").read_bytes(), re.DOTALL)
    unicode_maps = b"".join(each for each in map(zlib.decompress, streams) if b"begincmap" in each)
    assert all(f"{ord(letter):04x}".encode() in unicode_maps for letter in label)
    assert not any(text.get_fontproperties().get_file() for text in figure.findobj(Text))


def test_a_bare_figure_keeps_long_names_whole_and_its_y_label_on_the_page():
    groups = ["Image classifier", "Object detector", "Speech recogniser", "Language model"]
    panel = Panel(tidy(["even"], groups), "x", "Task", "Energy and delay cost (USD)", kind="bars")
    with figure_format(bare=True):
        figure = draw_panels([panel])
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == groups
    assert not faults(figure)
