"""What would make a figure unfit to print."""

from itertools import combinations
from unittest import mock

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def faults(figure):
    """Each drawn text that is clipped or under 7 points, and each level pair that overlaps."""
    drawn = {}
    draw = Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn[text] = text.get_window_extent(renderer)
        draw(text, renderer)

    figure.set_dpi(200)
    canvas = FigureCanvasAgg(figure)
    with mock.patch.object(Text, "draw", record):
        canvas.draw()
    sheet = figure.bbox.padded(1)
    found = []
    for text, box in drawn.items():
        if not (sheet.contains(*box.min) and sheet.contains(*box.max)):
            found.append(f"clipped: {text.get_text()}")
        if text.get_fontsize() < 7:
            found.append(f"small: {text.get_text()}")
    level = {text: box.padded(-1) for text, box in drawn.items() if text.get_rotation() % 90 == 0}
    return found + [
        f"overlap: {one.get_text()} and {other.get_text()}"
        for one, other in combinations(level, 2)
        if level[one].overlaps(level[other])
    ]
